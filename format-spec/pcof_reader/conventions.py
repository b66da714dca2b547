"""The conventions and limits of README.md."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import zstandard

MAX_FOOTER = 2**28
MAX_COLUMNS = 200_000
MAX_NESTING = 32
MAX_PAGE_ROWS = 2**20
MAX_COUNT = 2**24
MAX_TEXT = 2**31 - 1
MAX_PREDICTORS = 8
MAX_STREAM_LEVEL = 8


class Rejected(Exception):
    """The file is damaged, or needs something that version 1 lacks."""


def require(condition: object, fault: str) -> None:
    if not condition:
        raise Rejected(fault)


@contextmanager
def within(part: str) -> Iterator[None]:
    """Name `part` in any rejection."""
    try:
        yield
    except Rejected as error:
        raise Rejected(f"{part}: {error}") from None


@dataclass(frozen=True)
class Region:
    size: int
    checksum: int


class Cursor:
    """Reads bytes from the front, and never past their end."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.position = 0

    @property
    def remaining(self) -> int:
        return len(self.data) - self.position

    def finish(self) -> None:
        require(self.remaining == 0, "bytes are left over")

    def take(self, size: int) -> bytes:
        require(size <= self.remaining, "it ends early")
        self.position += size
        return self.data[self.position - size : self.position]

    def u8(self) -> int:
        return self.take(1)[0]

    def u32(self) -> int:
        return int.from_bytes(self.take(4), "little")

    def varint(self) -> int:
        value = 0
        for shift in range(0, 70, 7):
            byte = self.u8()
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                require(value < 2**64, "a varint has more than 64 bits")
                return value
        raise Rejected("a varint has more than 10 bytes")

    def at_most(self, limit: int, what: str) -> int:
        """A varint that has a limit."""
        value = self.varint()
        require(value <= limit, f"{what} is {value}, above {limit}")
        return value

    def signed(self) -> int:
        value = self.varint()
        return (value >> 1) ^ -(value & 1)

    def sized(self) -> bytes:
        return self.take(self.varint())

    def region(self) -> Region:
        size = self.varint()
        return Region(size, self.u32() if size else 0)

    def checked(self, region: Region) -> bytes:
        """The bytes that `region` describes, which come next."""
        data = self.take(region.size)
        require(zlib.crc32(data) == region.checksum, "the checksum fails")
        return data


def decompress(frame: bytes, limit: int) -> bytes:
    """The content of exactly one zstd frame, which may be at most `limit` bytes."""
    try:
        size = zstandard.frame_content_size(frame)
        require(size <= limit, f"a zstd frame holds {size} bytes, above {limit}")
        return zstandard.ZstdDecompressor().decompress(
            frame, max_output_size=limit, allow_extra_data=False
        )
    except zstandard.ZstdError as error:
        raise Rejected(f"zstd: {error}") from None


def utf8(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        raise Rejected("text is not UTF-8") from None
