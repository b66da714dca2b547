"""Arrow batches from decoded pages. Nothing here is part of the format.

A `Slots` holds all the slots of one column, through the whole file. Its arrays have the layout of
the column's type but not its meaning: every fixed-width value is fixed-size binary, a map is a list.
They take their real types at the end, through Arrow's C interface. That keeps every bit, and serves
the interval types for which pyarrow has no array class.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from .conventions import Rejected
from .layout import File
from .pages import DecodedChunk, no_values
from .schema import Column, Kind, largest_key, wraps_dictionary
from .streams import Array

Groups = list[list[DecodedChunk]]


class TooManySlots(Rejected):
    """An array would be longer than its run ends or offsets can count."""


def to_arrow(file: File, groups: Groups) -> tuple[pa.Schema, Iterator[pa.RecordBatch]]:
    columns = [gather(column, groups) for column in file.top_level]
    schema = pa.schema([column.field() for column in columns], file.schema.metadata)

    def batches(rows: Array) -> Iterator[pa.RecordBatch]:
        try:
            arrays = [column.take(rows) for column in columns]
        except TooManySlots:
            if len(rows) == 1:
                raise
            for half in np.array_split(rows, 2):
                yield from batches(half)
        else:
            yield pa.record_batch(
                Retyped(struct_array(len(rows), None, arrays), schema)
            )

    def pages() -> Iterator[pa.RecordBatch]:
        start = 0
        for group in file.row_groups:
            for rows in group.page_rows:
                yield from batches(np.arange(start, start + rows))
                start += rows

    return schema, pages()


@dataclass
class Retyped:
    """The buffers of a struct array or a batch, under another schema of the same layout."""

    data: Any
    schema: pa.Schema

    def __arrow_c_array__(
        self, requested_schema: object = None
    ) -> tuple[object, object]:
        return self.schema.__arrow_c_schema__(), self.data.__arrow_c_array__()[1]


def with_children(type_: pa.DataType, fields: list[pa.Field]) -> pa.DataType:
    """A nested type other than a dictionary, with other fields for its child columns."""
    if pa.types.is_struct(type_):
        return pa.struct(fields)
    if pa.types.is_union(type_):
        return pa.union(fields, type_.mode, type_.type_codes)
    (field,) = fields
    if pa.types.is_run_end_encoded(type_):
        return pa.run_end_encoded(type_.run_end_type, field.type)
    if pa.types.is_map(type_):
        return pa.map_(field.type.field(0), field.type.field(1), type_.keys_sorted)
    if pa.types.is_fixed_size_list(type_):
        return pa.list_(field, type_.list_size)
    lists = (
        make(field)
        for make in (pa.list_, pa.large_list, pa.list_view, pa.large_list_view)
    )
    return next(candidate for candidate in lists if candidate.id == type_.id)


def struct_array(
    length: int, validity: pa.Buffer | None, children: list[pa.Array]
) -> pa.Array:
    type_ = pa.struct([(str(i), child.type) for i, child in enumerate(children)])
    return pa.Array.from_buffers(type_, length, [validity], children=children)


def bitmap(bits: Array) -> pa.Buffer:
    return pa.py_buffer(np.packbits(bits, bitorder="little"))


def offsets_of(lengths: Array) -> Array:
    return np.concatenate([[0], np.cumsum(lengths)])


class Slots(ABC):
    def __init__(self, column: Column, groups: Groups) -> None:
        self.column = column
        self.children = [gather(child, groups) for child in column.children]
        pages = [page for group in groups for page in group[column.number].pages]
        self.present = np.concatenate(
            [np.empty(0, bool), *(page.present for page in pages)]
        )
        self.stored = np.concatenate(
            [no_values(column).values, *(page.values for page in pages)]
        )

    def spread(self, values: Array) -> Array:
        """From a value for each present slot, a value for each slot."""
        slots = np.zeros((len(self.present), *values.shape[1:]), values.dtype)
        slots[self.present] = values
        return slots

    def validity(self, slots: Array) -> pa.Buffer:
        return bitmap(self.present[slots])

    def field(self) -> pa.Field:
        """The column's own field, unless a dictionary at or below it has had to change."""
        type_ = self.type()
        unchanged = type_ == self.column.type
        return self.column.field if unchanged else self.column.field.with_type(type_)

    def type(self) -> pa.DataType:
        if not self.children:
            return self.column.type
        return with_children(
            self.column.type, [child.field() for child in self.children]
        )

    def identity(self, slot: int) -> Hashable:
        """Something that is equal for two slots just if their values have the same bits."""
        return self.value(slot) if self.present[slot] else None

    def value(self, slot: int) -> Hashable:
        return tuple(child.identity(slot) for child in self.children)

    @abstractmethod
    def take(self, slots: Array) -> pa.Array:
        """An array of these slots."""


class Nulls(Slots):
    def take(self, slots: Array) -> pa.Array:
        return pa.nulls(len(slots))


class FixedWidth(Slots):
    def __init__(self, column: Column, groups: Groups) -> None:
        super().__init__(column, groups)
        self.rows = self.spread(
            self.stored & 1 if column.kind is Kind.BOOLEAN else self.stored
        )

    def value(self, slot: int) -> Hashable:
        return bytes(self.rows[slot])

    def take(self, slots: Array) -> pa.Array:
        rows = self.rows[slots]
        if self.column.kind is Kind.BOOLEAN:
            type_, data = pa.bool_(), bitmap(rows.ravel())
        else:
            type_, data = pa.binary(rows.shape[1]), pa.py_buffer(rows.ravel())
        return pa.Array.from_buffers(type_, len(slots), [self.validity(slots), data])


class Text(Slots):
    def __init__(self, column: Column, groups: Groups) -> None:
        super().__init__(column, groups)
        self.strings = np.full(len(self.present), None, object)
        self.strings[self.present] = self.stored

    def value(self, slot: int) -> Hashable:
        return bytes(self.strings[slot])

    def take(self, slots: Array) -> pa.Array:
        array = pa.array(self.strings[slots].tolist(), self.column.type)
        if isinstance(array, pa.ChunkedArray):
            raise TooManySlots(f"{self.column} has too much text for one array")
        return array


class Struct(Slots):
    def take(self, slots: Array) -> pa.Array:
        children = [child.take(slots) for child in self.children]
        return struct_array(len(slots), self.validity(slots), children)


class List(Slots):
    def __init__(self, column: Column, groups: Groups) -> None:
        super().__init__(column, groups)
        if column.kind is Kind.LIST:
            self.lengths = self.spread(self.stored)
        else:
            self.lengths = np.full(len(self.present), column.type.list_size)
        self.offsets = offsets_of(self.lengths)

    def value(self, slot: int) -> Hashable:
        items = range(self.offsets[slot], self.offsets[slot + 1])
        return tuple(map(self.children[0].identity, items))

    def take(self, slots: Array) -> pa.Array:
        type_, lengths = self.column.type, self.lengths[slots]
        offsets = offsets_of(lengths)
        shifts = np.repeat(self.offsets[slots] - offsets[:-1], lengths)
        items = self.children[0].take(np.arange(offsets[-1]) + shifts)

        if pa.types.is_fixed_size_list(type_):
            parts = []
        elif pa.types.is_list_view(type_) or pa.types.is_large_list_view(type_):
            parts = [offsets[:-1], lengths]
        else:
            parts = [offsets]
        large = pa.types.is_large_list(type_) or pa.types.is_large_list_view(type_)
        buffers = [
            pa.py_buffer(part.astype(np.int64 if large else np.int32)) for part in parts
        ]
        item = pa.field("item", items.type)
        layout = (
            pa.list_(item) if pa.types.is_map(type_) else with_children(type_, [item])
        )
        return pa.Array.from_buffers(
            layout, len(slots), [self.validity(slots), *buffers], children=[items]
        )


class Union(Slots):
    def __init__(self, column: Column, groups: Groups) -> None:
        super().__init__(column, groups)
        self.dense = column.type.mode == "dense"
        self.by_id = dict(zip(column.type.type_codes, self.children))
        self.child_slots = self.positions(self.stored)

    def positions(self, ids: Array) -> Array:
        """For each of a sequence of type ids, its slot in its child."""
        positions = np.arange(len(ids))
        if self.dense:
            for id_ in self.by_id:
                positions[ids == id_] = np.arange(np.count_nonzero(ids == id_))
        return positions

    def value(self, slot: int) -> Hashable:
        id_ = int(self.stored[slot])
        return id_, self.by_id[id_].identity(self.child_slots[slot])

    def take(self, slots: Array) -> pa.Array:
        ids = self.stored[slots]
        buffers = [None, pa.py_buffer(ids.astype(np.int8))]
        if self.dense:
            buffers.append(pa.py_buffer(self.positions(ids).astype(np.int32)))
        children = [
            child.take(self.child_slots[slots[ids == id_]] if self.dense else slots)
            for id_, child in self.by_id.items()
        ]
        fields = [pa.field(str(i), child.type) for i, child in enumerate(children)]
        layout = with_children(self.column.type, fields)
        return pa.Array.from_buffers(layout, len(slots), buffers, children=children)


class RunEnd(Slots):
    def take(self, slots: Array) -> pa.Array:
        end_type = self.column.type.run_end_type
        if len(slots) >= 2 ** (end_type.bit_width - 1):
            raise TooManySlots(
                f"{self.column} has more slots than its run ends can count"
            )
        values = [self.identity(slot) for slot in slots.tolist()]
        ends = [
            i + 1 for i, value in enumerate(values) if values[i + 1 : i + 2] != [value]
        ]
        last_slots = slots[np.array(ends, np.int64) - 1]
        return pa.RunEndEncodedArray.from_arrays(
            pa.array(ends, end_type), self.children[0].take(last_slots)
        )


class Dictionary(Slots):
    """Merges the dictionaries of all the row groups, kept or expanded, into one."""

    def __init__(self, column: Column, groups: Groups) -> None:
        super().__init__(column, groups)
        (child,) = self.children
        self.ordered = column.type.ordered
        merged: dict[
            Hashable, tuple[int, int]
        ] = {}  # To the entry's key and its first slot.
        keys, start = [np.empty(0, np.int64)], 0
        for group in groups:
            chunk = group[column.number]
            kept = chunk.chunk.kept_dictionary
            end = start + sum(
                len(page.present) for page in group[child.column.number].pages
            )
            # A kept dictionary may repeat an entry, and each repeat stays an entry of its own.
            repeats: Counter[Hashable] = Counter()
            new_keys = np.empty(end - start, np.int64)
            for slot in range(start, end):
                value = child.identity(slot)
                entry = merged.setdefault((value, repeats[value]), (len(merged), slot))
                new_keys[slot - start] = entry[0]
                repeats[value] += kept
            self.ordered &= bool((np.diff(new_keys) > 0).all())
            keys += (
                [new_keys[page.values] for page in chunk.pages] if kept else [new_keys]
            )
            start = end

        self.keys = self.spread(np.concatenate(keys))
        self.entry_slots = np.array([slot for _, slot in merged.values()], np.int64)
        self.entries = child.take(self.entry_slots)
        self.wrapped = wraps_dictionary(column.type.value_type)
        if self.wrapped:
            self.entries = struct_array(len(merged), None, [self.entries])
        fits = len(merged) <= largest_key(column.type) + 1
        self.key_type = column.type.index_type if fits else pa.int64()

    def type(self) -> pa.DataType:
        field = self.children[0].field()
        value_type = pa.struct([field]) if self.wrapped else field.type
        return pa.dictionary(self.key_type, value_type, self.ordered)

    def value(self, slot: int) -> Hashable:
        return int(self.keys[slot])

    def take(self, slots: Array) -> pa.Array:
        keys = pa.array(self.keys[slots], self.key_type, mask=~self.present[slots])
        return pa.DictionaryArray.from_arrays(keys, self.entries)


SLOTS: dict[Kind, type[Slots]] = {
    Kind.NULL: Nulls,
    Kind.BOOLEAN: FixedWidth,
    Kind.FIXED_WIDTH: FixedWidth,
    Kind.TEXT: Text,
    Kind.STRUCT: Struct,
    Kind.FIXED_SIZE_LIST: List,
    Kind.LIST: List,
    Kind.UNION: Union,
    Kind.RUN_END: RunEnd,
    Kind.DICTIONARY: Dictionary,
}


def gather(column: Column, groups: Groups) -> Slots:
    return SLOTS[column.kind](column, groups)
