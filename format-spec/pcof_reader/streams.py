"""Integer and text streams (encodings.md).

Each class is one encoding. Its constructor reads the head after the id, and `part` reads a page.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pcodec.wrapped import FileDecompressor

from .conventions import (
    MAX_COUNT,
    MAX_STREAM_LEVEL,
    MAX_TEXT,
    Cursor,
    Rejected,
    decompress,
    require,
)
from .fields import TEXT, Field, read_skeleton

Array = NDArray[Any]
Lane = np.dtype[Any]
LANE_4: Lane = np.dtype("<i4")
LANE_8: Lane = np.dtype("<i8")


@dataclass(frozen=True)
class Head:
    """The bytes of a head, and what reading them needs to know."""

    cursor: Cursor
    pco: FileDecompressor
    slots: int
    text_size: int
    level: int = 0

    def inner(self) -> "Head":
        require(self.level < MAX_STREAM_LEVEL, "streams are nested too deeply")
        return replace(self, level=self.level + 1)

    def integer_stream(self, lane: Lane) -> "IntegerStream":
        id_ = self.cursor.u8()
        require(id_ in INTEGER_STREAMS, f"encoding {id_} is not an integer stream")
        return INTEGER_STREAMS[id_](self.inner(), lane)

    def text_stream(self) -> "TextStream":
        id_ = self.cursor.u8()
        require(id_ in TEXT_STREAMS, f"encoding {id_} is not a text stream")
        return TEXT_STREAMS[id_](self.inner())

    @property
    def max_entries(self) -> int:
        return min(self.slots + self.text_size, MAX_COUNT)

    def integer_table(self, lane: Lane, entries: int) -> Array:
        require(entries <= self.max_entries, "a table has too many entries")
        return self.integer_stream(lane).read(self.cursor, entries)

    def text_table(self, max_entries: int, max_size: int) -> list[bytes]:
        entries = self.cursor.at_most(
            min(max_entries, self.max_entries), "a table's entry count"
        )
        size = self.cursor.at_most(min(max_size, MAX_TEXT), "a table's size")
        table = self.text_stream().read(self.cursor, entries, size)
        require(sum(map(len, table)) == size, "a table differs from its recorded size")
        return table


def in_range(values: Array, end: int | Array, what: str) -> Array:
    require(((values >= 0) & (values < end)).all(), f"{what} is out of range")
    return values


def total(counts: Array) -> int:
    require((counts >= 0).all(), "a length or count is negative")
    return int(counts.sum(dtype=np.int64))


def cut_to_lane(value: int, lane: Lane) -> Array:
    return np.array(value, LANE_8).astype(lane)


class IntegerStream(ABC):
    id: ClassVar[int]

    def __init__(self, head: Head, lane: Lane) -> None:
        self.lane = lane

    def read(self, page: Cursor, n: int) -> Array:
        require(n <= MAX_COUNT, "a stream has too many numbers")
        return self.part(page, n) if n else np.empty(0, self.lane)

    @abstractmethod
    def part(self, page: Cursor, n: int) -> Array:
        """`n` integers, where `n` is above 0."""


class Constant(IntegerStream):
    id = 1

    def __init__(self, head: Head, lane: Lane) -> None:
        super().__init__(head, lane)
        self.value = cut_to_lane(head.cursor.signed(), lane)

    def part(self, page: Cursor, n: int) -> Array:
        return np.full(n, self.value)


class Pco(IntegerStream):
    id = 2

    def __init__(self, head: Head, lane: Lane) -> None:
        super().__init__(head, lane)
        cursor = head.cursor
        floats = cursor.u8()
        require(floats <= 1, "a Pco stream is of neither integers nor floats")
        kind = "f" if floats else "i"
        self.number_type = np.dtype(f"{kind}{lane.itemsize}")
        try:
            self.chunk, size = head.pco.chunk_decompressor(
                cursor.data[cursor.position :], f"{kind}{8 * lane.itemsize}"
            )
        except RuntimeError as error:
            raise Rejected(str(error)) from None
        self.metadata = cursor.take(size)

    def part(self, page: Cursor, n: int) -> Array:
        data, numbers = page.sized(), np.empty(n, self.number_type)
        try:
            _, size = self.chunk.read_page_into(data, n, numbers)
        except RuntimeError as error:
            raise Rejected(str(error)) from None
        require(size == len(data), "a Pco page has bytes left over")
        return numbers.view(self.lane)


class Runs(IntegerStream):
    id = 4

    def __init__(self, head: Head, lane: Lane) -> None:
        super().__init__(head, lane)
        self.values = head.integer_stream(lane)
        self.lengths = head.integer_stream(LANE_4)

    def part(self, page: Cursor, n: int) -> Array:
        runs = page.at_most(n, "the run count")
        values, lengths = self.values.read(page, runs), self.lengths.read(page, runs)
        require(total(lengths) == n, "run lengths do not add up to the values")
        return np.repeat(values, lengths)


class Sequences(IntegerStream):
    id = 25

    def __init__(self, head: Head, lane: Lane) -> None:
        super().__init__(head, lane)
        self.base = cut_to_lane(head.cursor.signed(), lane)
        self.width = head.cursor.u8()
        require(self.width in (1, 2, 4, 8, 16), "sequences have no such width")

    def part(self, page: Cursor, n: int) -> Array:
        size = (n * self.width + 7) // 8
        data = decompress(page.sized(), size)
        require(len(data) == size, "a zstd frame is shorter than its numbers")
        bits = np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little")
        numbers = bits[: n * self.width].reshape(n, self.width)
        offsets = numbers @ (1 << np.arange(self.width))
        integers: Array = offsets.astype(self.lane) + self.base
        return integers


class Patches:
    def __init__(self, head: Head, lane: Lane) -> None:
        self.gaps = head.integer_stream(LANE_4)
        self.values = head.integer_stream(lane)

    def part(self, page: Cursor, n: int) -> tuple[Array, Array]:
        """The positions of the patches among `n` values, and their values."""
        count = page.at_most(n, "the patch count")
        gaps, values = self.gaps.read(page, count), self.values.read(page, count)
        require(total(gaps) + count <= n, "a patch lies outside its page")
        return np.cumsum(gaps + 1) - 1, values


class Sparse(IntegerStream):
    id = 5

    def __init__(self, head: Head, lane: Lane) -> None:
        super().__init__(head, lane)
        self.usual = cut_to_lane(head.cursor.signed(), lane)
        self.patches = Patches(head, lane)

    def part(self, page: Cursor, n: int) -> Array:
        positions, patches = self.patches.part(page, n)
        values = np.full(n, self.usual)
        values[positions] = patches
        return values


class IntegerDictionary(IntegerStream):
    id = 6

    def __init__(self, head: Head, lane: Lane) -> None:
        super().__init__(head, lane)
        self.table = head.integer_table(lane, head.cursor.varint())
        self.codes = head.integer_stream(LANE_4)

    def part(self, page: Cursor, n: int) -> Array:
        return self.table[in_range(self.codes.read(page, n), len(self.table), "a code")]


class TextStream(ABC):
    id: ClassVar[int]

    @abstractmethod
    def __init__(self, head: Head) -> None: ...

    def read(self, page: Cursor, n: int, limit: int) -> list[bytes]:
        return self.part(page, n, limit) if n else []

    @abstractmethod
    def part(self, page: Cursor, n: int, limit: int) -> list[bytes]:
        """`n` strings, where `n` is above 0. More than `limit` bytes are never built."""


def check_size(size: int, limit: int) -> int:
    require(size <= limit, "text is longer than its recorded size")
    return size


def split(data: bytes, lengths: Array) -> list[bytes]:
    return [data[a:b] for a, b in pairwise(accumulate(lengths.tolist(), initial=0))]


class Plain(TextStream):
    id = 8

    def __init__(self, head: Head) -> None:
        self.lengths = head.integer_stream(LANE_4)

    def part(self, page: Cursor, n: int, limit: int) -> list[bytes]:
        lengths = self.lengths.read(page, n)
        return split(self.joined(page, check_size(total(lengths), limit)), lengths)

    def joined(self, page: Cursor, size: int) -> bytes:
        return page.take(size)


class Zstd(Plain):
    id = 9

    def joined(self, page: Cursor, size: int) -> bytes:
        data = decompress(page.sized(), size) if size else b""
        require(len(data) == size, "a zstd frame is shorter than its strings")
        return data


class Tokens(TextStream):
    id = 10

    def __init__(self, head: Head) -> None:
        self.table = head.text_table(4096, 4096 * 16)
        self.sizes = np.array([len(token) for token in self.table], LANE_4)
        in_range(self.sizes - 1, 16, "a token's length")
        self.counts = head.integer_stream(LANE_4)
        self.codes = head.integer_stream(LANE_4)

    def part(self, page: Cursor, n: int, limit: int) -> list[bytes]:
        counts = self.counts.read(page, n)
        codes = self.codes.read(page, check_size(total(counts), limit))
        check_size(total(self.sizes[in_range(codes, len(self.table), "a code")]), limit)
        tokens = [self.table[code] for code in codes.tolist()]
        bounds = pairwise(accumulate(counts.tolist(), initial=0))
        return [b"".join(tokens[a:b]) for a, b in bounds]


class FrontCoded(TextStream):
    id = 11

    def __init__(self, head: Head) -> None:
        self.lengths = head.integer_stream(LANE_4)
        self.rests = head.text_stream()

    def part(self, page: Cursor, n: int, limit: int) -> list[bytes]:
        lengths = self.lengths.read(page, n)
        rests = self.rests.read(page, n, limit - check_size(total(lengths), limit))
        strings, string = [], b""
        for length, rest in zip(lengths.tolist(), rests):
            require(
                length <= len(string), "a string shares more than the one before it has"
            )
            string = string[:length] + rest
            strings.append(string)
        return strings


class Pattern(TextStream):
    id = 12

    def __init__(self, head: Head) -> None:
        self.prefix = head.cursor.sized()
        self.suffix = head.cursor.sized()
        self.digits = head.cursor.at_most(18, "a pattern's digit count")
        self.numbers = head.integer_stream(LANE_8)

    def part(self, page: Cursor, n: int, limit: int) -> list[bytes]:
        numbers = in_range(self.numbers.read(page, n), 10**18, "a pattern's number")
        middles = [b"%0*d" % (self.digits, number) for number in numbers.tolist()]
        check_size(n * len(self.prefix + self.suffix) + sum(map(len, middles)), limit)
        return [self.prefix + middle + self.suffix for middle in middles]


class Skeletons:
    """A template, short of its main stream."""

    def __init__(self, head: Head) -> None:
        count = head.cursor.u8()
        self.table = [read_skeleton(s, count) for s in head.text_table(4096, 2**20)]
        self.codes = head.integer_stream(LANE_4)
        self.texts = head.text_stream()
        self.streams = [head.integer_stream(LANE_8) for _ in range(count)]

    def part(
        self, page: Cursor, n: int, limit: int, read_main: Callable[[], Array]
    ) -> tuple[list[bytes], Array]:
        """The strings, and the main values, which `read_main` takes from the page."""
        codes = in_range(self.codes.read(page, n), len(self.table), "a code").tolist()
        uses: Counter[int] = Counter()
        text_fields = 0
        for code, count in Counter(codes).items():
            for piece in self.table[code]:
                if isinstance(piece, Field) and piece.kind == TEXT:
                    text_fields += count
                elif isinstance(piece, Field):
                    uses[piece.stream] += count
        check_size(max(uses.total(), text_fields - n), limit)
        texts = iter(self.texts.read(page, text_fields, limit))
        values = {
            number: iter(stream.read(page, uses[number]).tolist())
            for number, stream in enumerate(self.streams, 1)
        }
        main = read_main()

        def spell(piece: bytes | Field, own: int) -> bytes:
            if isinstance(piece, bytes):
                return piece
            if piece.kind == TEXT:
                return next(texts)
            return piece.spell(next(values[piece.stream]) if piece.stream else own)

        strings, size = [], 0
        for code, own in zip(codes, main.tolist()):
            strings.append(b"".join(spell(piece, own) for piece in self.table[code]))
            size = check_size(size + len(strings[-1]), limit)
        return strings, main


class Template(TextStream):
    id = 18

    def __init__(self, head: Head) -> None:
        self.skeletons = Skeletons(head)
        self.main = head.integer_stream(LANE_8)

    def part(self, page: Cursor, n: int, limit: int) -> list[bytes]:
        return self.skeletons.part(page, n, limit, lambda: self.main.read(page, n))[0]


class Repeats(TextStream):
    id = 19

    def __init__(self, head: Head) -> None:
        cursor, stream, bytes_left = head.cursor, head.text_stream(), head.text_size
        self.table: list[bytes] = []
        for _ in range(cursor.at_most(head.max_entries, "the block count")):
            entries = cursor.at_most(
                head.max_entries - len(self.table), "a block's entry count"
            )
            size = cursor.at_most(min(bytes_left, MAX_TEXT), "a block's size")
            block = Cursor(cursor.sized())
            strings = stream.read(block, entries, size)
            block.finish()
            require(
                sum(map(len, strings)) == size, "a block differs from its recorded size"
            )
            self.table += strings
            bytes_left -= size
        self.codes = Patches(head, LANE_4)
        self.others = head.text_stream()

    def part(self, page: Cursor, n: int, limit: int) -> list[bytes]:
        positions, codes = self.codes.part(page, n)
        in_range(codes, len(self.table), "a code")
        entries = {at: self.table[code] for at, code in zip(positions.tolist(), codes)}
        others = iter(self.others.read(page, n - len(entries), limit))
        strings = [entries[at] if at in entries else next(others) for at in range(n)]
        check_size(sum(map(len, strings)), limit)
        return strings


INTEGER_STREAMS: dict[int, type[IntegerStream]] = {
    stream.id: stream
    for stream in (Constant, Pco, Runs, Sparse, IntegerDictionary, Sequences)
}
TEXT_STREAMS: dict[int, type[TextStream]] = {
    stream.id: stream
    for stream in (Plain, Zstd, Tokens, FrontCoded, Pattern, Template, Repeats)
}
