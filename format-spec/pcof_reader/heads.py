"""The top of a head, and predictions (encodings.md)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pyarrow as pa

from .conventions import Cursor, require
from .schema import Column, Kind
from .streams import (
    LANE_4,
    LANE_8,
    Array,
    Head,
    Lane,
    Patches,
    check_size,
    in_range,
    total,
)


class Prediction(ABC):
    id: ClassVar[int]

    @abstractmethod
    def __init__(self, head: Head, lane: Lane) -> None: ...

    @abstractmethod
    def apply(self, stream: Array, keys: Array) -> Array:
        """The integers, from the stream's values and each one's key."""


class Sum(Prediction):
    id = 13

    def __init__(self, head: Head, lane: Lane) -> None:
        self.shift = head.cursor.at_most(63, "a sum's shift")

    def apply(self, stream: Array, keys: Array) -> Array:
        stream += (keys >> self.shift).astype(stream.dtype)
        return stream


class KeyTable:
    def __init__(self, head: Head) -> None:
        self.keys = head.integer_table(LANE_8, head.cursor.varint())
        require(
            (self.keys[1:] > self.keys[:-1]).all(), "a prediction's keys do not rise"
        )

    def __len__(self) -> int:
        return len(self.keys)

    def find(self, keys: Array) -> tuple[Array, Array]:
        """Whether each key is listed, and the positions of those that are."""
        listed = np.isin(keys, self.keys)
        return listed, np.searchsorted(self.keys, keys[listed])


class Lookup(Prediction):
    id = 14

    def __init__(self, head: Head, lane: Lane) -> None:
        self.keys = KeyTable(head)
        self.values = head.integer_table(lane, len(self.keys))

    def apply(self, stream: Array, keys: Array) -> Array:
        listed, positions = self.keys.find(keys)
        stream[listed] += self.values[positions]
        return stream


class Rank(Prediction):
    id = 15

    def __init__(self, head: Head, lane: Lane) -> None:
        self.keys = KeyTable(head)
        self.counts = head.integer_table(LANE_4, len(self.keys))
        self.values = head.integer_table(lane, total(self.counts))
        self.starts = np.cumsum(self.counts) - self.counts

    def apply(self, stream: Array, keys: Array) -> Array:
        listed, positions = self.keys.find(keys)
        require(listed.all(), "a rank's key is not listed")
        ranks = in_range(stream, self.counts[positions], "a rank")
        slots: Array = self.starts[positions] + ranks
        return self.values[slots]


PREDICTIONS: dict[int, type[Prediction]] = {p.id: p for p in (Sum, Lookup, Rank)}


@dataclass
class Request:
    """What decoding the present values of a page needs, besides its bytes."""

    n: int
    text_size: int
    contributions: list[Array]
    """From each predictor, an 8-byte integer for each present value."""


@dataclass
class Values:
    values: Array
    """`bytes` objects for text, a row of bytes for each fixed-width value, else integers."""
    integers: Array | None = None
    """The integers of the head's *integers*, which other chunks may be predicted from."""


class Top(ABC):
    """An encoding at the top of a head."""

    @abstractmethod
    def part(self, page: Cursor, request: Request) -> Values: ...


class Integers:
    """The encoding *integers*, with its id."""

    id = 0

    def __init__(self, head: Head, predictors: int) -> None:
        cursor = head.cursor
        id_, width = cursor.u8(), cursor.u8()
        require(id_ == self.id, f"encoding {id_} is not allowed here")
        require(width in (4, 8), f"a lane is {width} bytes wide")
        self.lane = LANE_4 if width == 4 else LANE_8
        self.prediction = None
        if predictors:
            id_ = cursor.u8()
            require(id_ in PREDICTIONS, f"encoding {id_} is not a prediction")
            self.weights = [cursor.signed() for _ in range(predictors)]
            self.prediction = PREDICTIONS[id_](head, self.lane)
        self.stream = head.integer_stream(self.lane)

    def part(self, page: Cursor, request: Request) -> Array:
        stream = self.stream.read(page, request.n)
        if self.prediction is None:
            return stream
        keys = np.zeros(request.n, LANE_8)
        for contribution, weight in zip(request.contributions, self.weights):
            keys += contribution * weight
        return self.prediction.apply(stream, keys)


def as_rows(values: Array) -> Array:
    """A row of little-endian bytes for each value."""
    return values.view(np.uint8).reshape(len(values), -1)


class Counts(Top):
    """*Integers* as lengths, type ids or keys."""

    def __init__(self, head: Head, predictors: int) -> None:
        self.integers = Integers(head, predictors)
        require(
            self.integers.lane == LANE_4,
            "lengths, type ids and codes need 4-byte lanes",
        )

    def part(self, page: Cursor, request: Request) -> Values:
        integers = self.integers.part(page, request)
        require((integers >= 0).all(), "a length, type id, key or code is negative")
        return Values(integers, integers)


class FixedWidth(Top):
    """*Integers* as values, cut or sign-extended to `width` bytes."""

    def __init__(self, head: Head, predictors: int, width: int) -> None:
        self.integers = Integers(head, predictors)
        self.width = width

    def part(self, page: Cursor, request: Request) -> Values:
        integers = self.integers.part(page, request)
        low = integers.astype(LANE_8)
        words = [low] + [low >> 63] * (self.width // 8 - 1)
        return Values(as_rows(np.stack(words, axis=1))[:, : self.width], integers)


class Decimal(Top):
    id = 7

    def __init__(self, head: Head, predictors: int, width: int) -> None:
        self.exponent = head.cursor.u8()
        require(self.exponent <= 22, "a decimal's exponent is above 22")
        self.patches = Patches(head, LANE_8)
        self.integers = Integers(head, predictors)
        self.width = width

    def part(self, page: Cursor, request: Request) -> Values:
        positions, patches = self.patches.part(page, request.n)
        integers = self.integers.part(page, request)
        floats = integers.astype(np.float64) / float(10**self.exponent)
        bits = floats.astype(f"<f{self.width}").view(f"<i{self.width}")
        bits[positions] = patches.astype(bits.dtype)
        return Values(as_rows(bits), integers)


class Words(Top):
    id = 16

    def __init__(self, head: Head, width: int) -> None:
        self.streams = [head.integer_stream(LANE_8) for _ in range(width // 8)]

    def part(self, page: Cursor, request: Request) -> Values:
        words = [stream.read(page, request.n) for stream in self.streams]
        return Values(as_rows(np.stack(words, axis=1)))


class TextDictionary(Top):
    id = 6

    def __init__(self, head: Head, predictors: int) -> None:
        table = head.text_table(head.max_entries, head.text_size)
        self.table = np.array(table, object)
        self.sizes = np.array([len(entry) for entry in table], LANE_4)
        self.codes = Counts(head, predictors)

    def part(self, page: Cursor, request: Request) -> Values:
        codes = in_range(
            self.codes.part(page, request).values, len(self.table), "a code"
        )
        check_size(total(self.sizes[codes]), request.text_size)
        return Values(self.table[codes], codes)


class Text(Top):
    """Any text stream."""

    def __init__(self, head: Head) -> None:
        self.stream = head.text_stream()

    def part(self, page: Cursor, request: Request) -> Values:
        return Values(
            np.array(self.stream.read(page, request.n, request.text_size), object)
        )


def value_width(column: Column) -> int:
    return 1 if column.kind is Kind.BOOLEAN else int(column.type.byte_width)


def read_head(head: Head, column: Column, predictors: int) -> Top:
    """The head of a chunk that stores values."""
    require(head.cursor.remaining, "it is empty, but the chunk has values")
    id_ = head.cursor.data[0]
    top: Top
    if column.kind is Kind.TEXT:
        if id_ == TextDictionary.id:
            head.cursor.u8()
            top = TextDictionary(head, predictors)
        else:
            require(not predictors, "a text stream has predictors")
            top = Text(head)
    elif column.kind not in (Kind.BOOLEAN, Kind.FIXED_WIDTH):
        top = Counts(head, predictors)
    elif id_ == Decimal.id and column.type in (pa.float32(), pa.float64()):
        head.cursor.u8()
        top = Decimal(head, predictors, value_width(column))
    elif id_ == Words.id and value_width(column) in (16, 32):
        require(not predictors, "words have predictors")
        head.cursor.u8()
        top = Words(head, value_width(column))
    else:
        top = FixedWidth(head, predictors, value_width(column))
    head.cursor.finish()
    return top
