"""The nulls and values of pages, and how a column's slots give its children's (columns.md)."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from .conventions import Cursor, Rejected, decompress, require, utf8, within
from .heads import (
    Counts,
    FixedWidth,
    Page,
    Quotes,
    Request,
    Top,
    Values,
    read_head,
    value_width,
)
from .layout import Chunk, File, RowGroup, Statistics
from .schema import UTF8_TYPES, Column, Kind, largest_key
from .streams import LANE_4, Array, Head, in_range, total


@dataclass
class DecodedChunk:
    chunk: Chunk
    head: Top | None
    pages: list[Page]


def read_row_groups(file: File) -> list[list[DecodedChunk]]:
    """For each row group, the chunk of each column."""
    groups = []
    for number, group in enumerate(file.row_groups):
        with within(f"row group {number}"):
            groups.append(read_row_group(file, group))
    return groups


def read_row_group(file: File, group: RowGroup) -> list[DecodedChunk]:
    # A predictor has no predictors itself, so two rounds are enough.
    predictors: dict[int, DecodedChunk] = {}
    decoded: dict[int, DecodedChunk] = {}
    for predicted in (False, True):
        for column, chunk in zip(file.columns, group.chunks):
            if bool(chunk.predictors) == predicted:
                with within(str(column)):
                    if column.row_aligned:
                        slots = [statistics.slots for statistics in chunk.statistics]
                        require(slots == group.page_rows, "its slots are not the rows")
                    decoded[column.number] = read_chunk(file, column, chunk, predictors)
        predictors = dict(decoded)

    chunks = [decoded[column.number] for column in file.columns]
    for number, rows in enumerate(group.page_rows):
        with within(f"page {number}"):
            for column in file.top_level:
                check_slots(column, chunks, number, np.ones(rows, bool))
    return chunks


def stores_values(column: Column, chunk: Chunk) -> bool:
    if column.kind is Kind.DICTIONARY:
        return chunk.kept_dictionary
    return column.kind not in (
        Kind.NULL,
        Kind.STRUCT,
        Kind.FIXED_SIZE_LIST,
        Kind.RUN_END,
    )


def can_predict(column: Column, predictor: DecodedChunk, top: Top | None) -> bool:
    """Whether the head of `predictor` is one that `top` can use."""
    if not isinstance(top, Quotes):
        return any(page.integers is not None for page in predictor.pages)
    if column.kind is Kind.TEXT:
        return predictor.head is not None and not isinstance(predictor.head, Quotes)
    return isinstance(predictor.head, Counts | FixedWidth)


def read_chunk(
    file: File, column: Column, chunk: Chunk, candidates: dict[int, DecodedChunk]
) -> DecodedChunk:
    require(
        column.kind is Kind.DICTIONARY or not chunk.kept_dictionary,
        "only a dictionary can be kept",
    )
    slots = sum(s.slots for s in chunk.statistics)
    top = None
    with within("head"):
        if stores_values(column, chunk) and slots > sum(
            s.nulls for s in chunk.statistics
        ):
            text_size = sum(s.text_size for s in chunk.statistics)
            head = Head(Cursor(chunk.head), file.pco, slots, text_size)
            top = read_head(head, column, len(chunk.predictors))
        else:
            require(
                not chunk.head and not chunk.predictors,
                "the chunk has no values to encode",
            )
    records = [column.record, None] if isinstance(top, Quotes) else [column.record]
    for number in chunk.predictors:
        require(
            number in candidates
            and file.columns[number].record in records
            and can_predict(file.columns[number], candidates[number], top),
            f"column {number} cannot be a predictor",
        )

    pages = []
    for number, (data, statistics) in enumerate(zip(chunk.pages, chunk.statistics)):
        with within(f"page {number}"):
            predictors = [candidates[n].pages[number] for n in chunk.predictors]
            pages.append(read_page(Cursor(data), column, top, statistics, predictors))
    return DecodedChunk(chunk, top, pages)


def read_page(
    page: Cursor,
    column: Column,
    top: Top | None,
    statistics: Statistics,
    predictors: list[Page],
) -> Page:
    n = statistics.slots - statistics.nulls
    if column.kind is Kind.NULL:
        require(n == 0, "a slot of the Null type is present")
    if column.kind in (Kind.UNION, Kind.RUN_END):
        require(statistics.nulls == 0, "a union or run-end column has nulls")
    present = read_bitmap(page, statistics.slots, n)
    if top is None or n == 0:
        values = no_values(column)
    else:
        values = top.part(page, Request(n, statistics.text_size, present, predictors))
    page.finish()
    if column.kind is Kind.TEXT:
        check_text(column.type, values.values.tolist(), statistics)
    return Page(present, values.values, values.integers)


def read_bitmap(page: Cursor, slots: int, n: int) -> Array:
    """Which `n` of the slots are present."""
    if n in (0, slots):
        return np.full(slots, n > 0)
    match page.u8():
        case (0 | 2) as form:
            size = (slots + 7) // 8
            data = decompress(page.sized(), size) if form == 2 else page.take(size)
            require(len(data) == size, "a zstd frame is shorter than its bitmap")
            bits = np.frombuffer(data, np.uint8)
            present = np.unpackbits(bits, count=slots, bitorder="little").astype(bool)
        case 1:
            present = np.zeros(slots, bool)
            position = counted = 0
            while counted < n:
                position += page.at_most(slots - position, "a run of nulls")
                run = page.at_most(slots - position, "a run of present slots")
                present[position : position + run] = True
                position += run
                counted += run
        case form:
            raise Rejected(f"unknown form of bitmap {form}")
    require(
        np.count_nonzero(present) == n, "the bitmap disagrees with the count of nulls"
    )
    return present


def no_values(column: Column) -> Values:
    if column.kind in (Kind.BOOLEAN, Kind.FIXED_WIDTH):
        return Values(np.empty((0, value_width(column)), np.uint8))
    return Values(np.empty(0, object if column.kind is Kind.TEXT else LANE_4))


def check_text(
    type_: pa.DataType, strings: list[bytes], statistics: Statistics
) -> None:
    size = sum(map(len, strings))
    if pa.types.is_fixed_size_binary(type_):
        require(
            set(map(len, strings)) <= {type_.byte_width}, "a value has the wrong width"
        )
        size += statistics.nulls * type_.byte_width
    require(size == statistics.text_size, "text differs from its recorded size")
    if type_ in UTF8_TYPES:
        # A separator keeps the halves of a character in two strings from joining.
        utf8(b" ".join(strings))


def check_slots(
    column: Column, chunks: list[DecodedChunk], number: int, bound: Array
) -> None:
    """Check page `number` of a column and of those below it.

    `bound` has an item for each slot that the column above calls for: whether it must be present
    if its field is not nullable.
    """
    page = chunks[column.number].pages[number]
    with within(str(column)):
        require(
            len(page.present) == len(bound), "its slots disagree with the column above"
        )
        if not column.field.nullable and column.kind is not Kind.NULL:
            require(page.present[bound].all(), "it has nulls, but is not nullable")
        below = slots_below(column, chunks, number)
    for child, child_bound in zip(column.children, below):
        check_slots(child, chunks, number, child_bound)


def slots_below(column: Column, chunks: list[DecodedChunk], number: int) -> list[Array]:
    """For each child, the `bound` of `check_slots`."""
    decoded = chunks[column.number]
    page = decoded.pages[number]
    items = (
        len(chunks[column.children[0].number].pages[number].present)
        if column.children
        else 0
    )
    match column.kind:
        case Kind.STRUCT:
            return [page.present] * len(column.children)
        case Kind.FIXED_SIZE_LIST:
            size = column.type.list_size
            require(size * len(page.present) == items, "its lengths are not its items")
            return [np.repeat(page.present, size)]
        case Kind.LIST:
            require(total(page.values) == items, "its lengths are not its items")
            return [np.ones(items, bool)]
        case Kind.UNION:
            ids, codes = page.values, column.type.type_codes
            require(np.isin(ids, codes).all(), "a type id is not in the union")
            dense = column.type.mode == "dense"
            counts = [(ids == code).sum() if dense else len(ids) for code in codes]
        case Kind.RUN_END:
            counts = [len(page.present)]
        case Kind.DICTIONARY if decoded.chunk.kept_dictionary:
            entries = len(chunks[column.children[0].number].pages[0].present)
            in_range(page.values, min(entries, largest_key(column.type) + 1), "a key")
            counts = [entries if number == 0 else 0]
        case Kind.DICTIONARY:
            require(not column.type.ordered, "an ordered dictionary is not kept")
            counts = [page.present.sum()]
        case _:
            counts = []
    return [np.zeros(count, bool) for count in counts]
