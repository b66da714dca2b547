"""The top of a head, quotes and predictions (encodings.md)."""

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
    IntegerStream,
    Lane,
    Patches,
    Skeletons,
    Template,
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


class Product(Prediction):
    id = 21

    def __init__(self, head: Head, lane: Lane) -> None:
        self.factor = np.array(head.cursor.varint(), np.uint64).view(np.float64)

    def apply(self, stream: Array, keys: Array) -> Array:
        float_type = f"<f{stream.itemsize}"
        with np.errstate(all="ignore"):
            floats = keys.astype(stream.dtype).view(float_type).astype(np.float64)
            products = (floats * self.factor).astype(float_type)
        stream += np.where(np.isnan(products), 0, products.view(stream.dtype))
        return stream


PREDICTIONS: dict[int, type[Prediction]] = {
    p.id: p for p in (Sum, Lookup, Rank, Product)
}


def follow(slots: Array, distances: Array, present: Array) -> Array:
    """The slots that distances from `slots` lead to, in a page that has `present`."""
    return in_range(slots + distances, len(present), "a distance")


class Reference:
    """The prediction that has a part in each page, and replaces some of the stream's values."""

    id = 22

    def __init__(self, head: Head) -> None:
        self.distances = Patches(head, LANE_4)


class Latest:
    """The prediction that has a stream of its own, for each key's first integer in a page."""

    id = 24

    def __init__(self, head: Head, lane: Lane) -> None:
        self.firsts = head.integer_stream(lane)

    def part(self, page: Cursor, keys: Array, stream: IntegerStream) -> Array:
        distinct = len(np.unique(keys))
        firsts = iter(self.firsts.read(page, distinct).tolist())
        differences = iter(stream.read(page, len(keys) - distinct).tolist())
        latest: dict[int, int] = {}
        integers = []
        for key in keys.tolist():
            integer = latest[key] + next(differences) if key in latest else next(firsts)
            latest[key] = integer % 2**64
            integers.append(latest[key])
        return np.array(integers, np.uint64).astype(stream.lane)


@dataclass
class Page:
    present: Array
    """For each slot, whether it is not null."""
    values: Array
    """The present values, if the column stores any."""
    integers: Array | None
    """The integers of the head's *integers*, if it has any."""

    def contribution(self) -> Array:
        """What it contributes to the key of each slot."""
        slots = np.zeros(len(self.present), LANE_8)
        if self.integers is not None:
            slots[self.present] = self.integers
        return slots

    def quotes(self, slots: Array) -> list[bytes]:
        require(self.present[slots].all(), "a string quotes a null")
        positions = np.cumsum(self.present)[slots] - 1
        if self.values.dtype == object or self.integers is None:
            return list(self.values[positions])
        return [b"%d" % integer for integer in self.integers[positions].tolist()]


@dataclass
class Request:
    """What decoding the present values of a page needs, besides its bytes."""

    n: int
    text_size: int
    present: Array
    """For each slot, whether it is not null."""
    predictors: list[Page]
    """The same page of each predictor."""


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
        self.prediction: Prediction | Reference | Latest | None = None
        if predictors:
            id_ = cursor.u8()
            require(
                id_ in PREDICTIONS or id_ in (Reference.id, Latest.id),
                f"encoding {id_} is not a prediction",
            )
            self.weights = [cursor.signed() for _ in range(predictors)]
            if id_ == Reference.id:
                self.prediction = Reference(head)
            elif id_ == Latest.id:
                self.prediction = Latest(head, self.lane)
            else:
                self.prediction = PREDICTIONS[id_](head, self.lane)
        self.stream = head.integer_stream(self.lane)

    def part(self, page: Cursor, request: Request) -> Array:
        if self.prediction is None:
            return self.stream.read(page, request.n)
        keys = np.zeros(len(request.present), LANE_8)
        for predictor, weight in zip(request.predictors, self.weights):
            require(len(predictor.present) == len(keys), "a predictor has other slots")
            keys += predictor.contribution() * weight
        if isinstance(self.prediction, Latest):
            return self.prediction.part(page, keys[request.present], self.stream)
        if not isinstance(self.prediction, Reference):
            stream = self.stream.read(page, request.n)
            return self.prediction.apply(stream, keys[request.present])
        positions, distances = self.prediction.distances.part(page, request.n)
        slots = np.flatnonzero(request.present)[positions]
        integers, is_stored = np.empty(request.n, self.lane), np.ones(request.n, bool)
        integers[positions] = keys[follow(slots, distances, request.present)].astype(
            self.lane
        )
        is_stored[positions] = False
        integers[is_stored] = self.stream.read(page, request.n - len(positions))
        return integers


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


class TopTemplate(Top):
    id = Template.id

    def __init__(self, head: Head, predictors: int) -> None:
        self.skeletons = Skeletons(head.inner())
        self.main = Integers(head, predictors)
        require(self.main.lane == LANE_8, "a template's fields need 8-byte lanes")

    def part(self, page: Cursor, request: Request) -> Values:
        strings, main = self.skeletons.part(
            page, request.n, request.text_size, lambda: self.main.part(page, request)
        )
        return Values(np.array(strings, object), main)


class Quotes(Top):
    id = 20

    def __init__(self, head: Head, predictors: int) -> None:
        self.sources = [
            [head.integer_stream(LANE_4), head.integer_stream(LANE_4)]
            for _ in range(predictors)
        ]
        self.rests = head.text_stream()

    def part(self, page: Cursor, request: Request) -> Values:
        sources, size = [], 0
        for (place_stream, distance_stream), predictor in zip(
            self.sources, request.predictors
        ):
            places = place_stream.read(page, request.n)
            slots = np.flatnonzero(request.present)[places != 0]
            distances = distance_stream.read(page, len(slots))
            quotes = predictor.quotes(follow(slots, distances, predictor.present))
            size = check_size(size + sum(map(len, quotes)), request.text_size)
            sources.append((places.tolist(), iter(quotes)))
        strings = []
        for at, rest in enumerate(self.rests.read(page, request.n, request.text_size)):
            string = b""
            for string_places, quotes_left in sources:
                if place := string_places[at]:
                    before = place - 1 if place > 0 else len(rest) + place + 1
                    require(0 <= before <= len(rest), "a place lies outside its string")
                    string += rest[:before] + next(quotes_left)
                    rest = rest[before:]
            strings.append(string + rest)
        return Values(np.array(strings, object))


class Text(Top):
    """Any other text stream."""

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
        elif id_ == TopTemplate.id:
            head.cursor.u8()
            top = TopTemplate(head, predictors)
        elif id_ == Quotes.id:
            head.cursor.u8()
            top = Quotes(head, predictors)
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
