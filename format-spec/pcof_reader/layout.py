"""The trailer, footer and indexes (file.md), down to the checked bytes of each chunk."""

from collections import defaultdict
from dataclasses import dataclass

import pyarrow as pa
from pcodec.wrapped import FileDecompressor

from .conventions import (
    MAX_COUNT,
    MAX_FOOTER,
    MAX_PAGE_ROWS,
    MAX_PREDICTORS,
    MAX_TEXT,
    Cursor,
    Region,
    Rejected,
    decompress,
    require,
    utf8,
    within,
)
from .schema import Column, number_columns

MAGIC = b"PCOF"
TRAILER_SIZE = 16
KEPT_DICTIONARY = 17
WITHIN_ITEMS = 23
ENCODING_COUNT = 26


@dataclass
class Statistics:
    slots: int
    nulls: int
    null_entries: int
    text_size: int
    min: bytes | None
    max: bytes | None
    min_inexact: bool
    max_inexact: bool
    negative_nan: bool
    positive_nan: bool


@dataclass
class Chunk:
    encodings: int
    predictors: list[int]
    head: bytes
    pages: list[bytes]
    statistics: list[Statistics]
    bloom_filter: bytes

    @property
    def kept_dictionary(self) -> bool:
        return bool(self.encodings >> KEPT_DICTIONARY & 1)

    @property
    def within_items(self) -> bool:
        return bool(self.encodings >> WITHIN_ITEMS & 1)


@dataclass
class RowGroup:
    page_rows: list[int]
    chunks: list[Chunk]


@dataclass
class File:
    schema: pa.Schema
    top_level: list[Column]
    columns: list[Column]
    statistics: list[Statistics]
    row_groups: list[RowGroup]
    pco: FileDecompressor
    sort_order: list[int]
    user_metadata: dict[str, str]


class Message:
    """A Protocol Buffers message, by field number."""

    def __init__(self, data: bytes) -> None:
        self.fields: dict[int, list[bytes]] = defaultdict(list)
        cursor = Cursor(data)
        while cursor.remaining:
            number, wire_type = divmod(cursor.varint(), 8)
            start = cursor.position
            match wire_type:
                case 0:
                    # As bytes, a lone number is a packed list of one.
                    cursor.varint()
                    value = data[start : cursor.position]
                case 1 | 5:
                    value = cursor.take(8 if wire_type == 1 else 4)
                case 2:
                    value = cursor.sized()
                case _:
                    raise Rejected(f"unknown wire type {wire_type}")
            self.fields[number].append(value)

    def last(self, number: int) -> bytes:
        return self.fields[number][-1] if self.fields[number] else b""

    def numbers(self, number: int) -> list[int]:
        cursor = Cursor(b"".join(self.fields[number]))
        values = []
        while cursor.remaining:
            values.append(cursor.varint())
        return values

    def map(self, number: int) -> dict[str, str]:
        entries = map(Message, self.fields[number])
        return {utf8(entry.last(1)): utf8(entry.last(2)) for entry in entries}


def read_layout(data: bytes) -> File:
    footer, footer_start = read_footer(data)
    with within("footer"):
        features = utf8(footer.last(1))
        require(not features, f"unknown required features: {features}")
        pco = read_pco_header(footer.last(2))
        schema = read_schema(footer.last(3))
        top_level, columns = number_columns(schema)
        sizes = footer.numbers(4)
        groups = read_page_rows(footer.numbers(5), footer.numbers(6))
        require(len(sizes) == len(groups), "the counts of row groups disagree")
        sort_order = footer.numbers(8)
        require(
            all(key // 4 < len(schema) for key in sort_order), "a sort key is no field"
        )
        user_metadata = footer.map(9)

        rows = sum(sum(group.page_rows) for group in groups)
        entries = Cursor(footer.last(7))
        indexes, predictors, statistics = [], [], []
        for _ in columns:
            indexes.append(entries.region())
            predictors.append(read_predictors(entries, len(columns)))
            statistics.append(read_statistics(entries, rows))
        entries.finish()
        item_predictors = read_item_predictors(
            Cursor(footer.last(12)), len(columns), len(groups)
        )

    require(
        len(MAGIC) + sum(sizes) + sum(index.size for index in indexes) == footer_start,
        "the parts do not add up to the size of the file",
    )
    body = Cursor(data)
    require(body.take(len(MAGIC)) == MAGIC, "the file does not start with PCOF")
    contents = [Cursor(body.take(size)) for size in sizes]
    for column, region, listed in zip(columns, indexes, predictors):
        with within(f"{column}: index"):
            index = Cursor(body.checked(region))
        for number, (group, content) in enumerate(zip(groups, contents)):
            with within(f"{column}: row group {number}"):
                chunk = read_chunk(index, content, group.page_rows)
                require(
                    set(chunk.predictors) <= set(listed),
                    "a predictor is not in the footer",
                )
                require(
                    not (chunk.within_items if column.row_aligned else listed),
                    "its predictors are listed in the wrong place",
                )
                if chunk.within_items:
                    for first, named in item_predictors[column.number]:
                        if first <= number:
                            chunk.predictors = named
                group.chunks.append(chunk)
        with within(f"{column}: index"):
            index.finish()
    for number, content in enumerate(contents):
        with within(f"row group {number}"):
            content.finish()
    return File(
        schema, top_level, columns, statistics, groups, pco, sort_order, user_metadata
    )


def read_footer(data: bytes) -> tuple[Message, int]:
    """The footer, and its offset in the file."""
    require(
        len(data) >= TRAILER_SIZE and data.endswith(MAGIC),
        "not a pcof file, or cut short: it does not end with a trailer",
    )
    trailer = Cursor(data[-TRAILER_SIZE:])
    region, version = Region(trailer.u32(), trailer.u32()), trailer.u32()
    require(version == 1, f"unknown version {version}")
    with within("footer"):
        start = len(data) - TRAILER_SIZE - region.size
        require(start >= len(MAGIC) and region.size <= MAX_FOOTER, "it is too large")
        frame = Cursor(data[start:]).checked(region)
        return Message(decompress(frame, MAX_FOOTER)), start


def read_pco_header(header: bytes) -> FileDecompressor:
    try:
        pco, size = FileDecompressor.new(header)
    except RuntimeError as error:
        raise Rejected(f"Pco header: {error}") from None
    require(size == len(header), "the Pco header has bytes left over")
    return pco


def read_schema(message: bytes) -> pa.Schema:
    try:
        return pa.ipc.read_schema(pa.py_buffer(message))
    except (pa.ArrowException, OSError) as error:
        raise Rejected(f"schema: {error}") from None


def read_page_rows(page_counts: list[int], page_rows: list[int]) -> list[RowGroup]:
    require(sum(page_counts) == len(page_rows), "the counts of pages disagree")
    require(
        all(1 <= n <= MAX_PAGE_ROWS for n in page_rows),
        "a page has no rows or too many",
    )
    groups, start = [], 0
    for count in page_counts:
        rows = page_rows[start : start + count]
        require(1 <= sum(rows) <= MAX_COUNT, "a row group has no rows or too many")
        groups.append(RowGroup(rows, []))
        start += count
    return groups


def read_predictors(cursor: Cursor, limit: int) -> list[int]:
    return [
        cursor.varint() for _ in range(cursor.at_most(limit, "the predictor count"))
    ]


def read_item_predictors(
    cursor: Cursor, columns: int, groups: int
) -> list[list[tuple[int, list[int]]]]:
    """For each column, rising row groups and the predictors from each on."""
    entries: list[list[tuple[int, list[int]]]] = [[] for _ in range(columns)]
    while cursor.remaining:
        listed = entries[cursor.at_most(columns - 1, "a predicted column")]
        group = cursor.at_most(groups - 1, "a predicted chunk's row group")
        require(not listed or listed[-1][0] < group, "the row groups do not rise")
        listed.append((group, read_predictors(cursor, MAX_PREDICTORS)))
    return entries


def read_statistics(cursor: Cursor, rows: int) -> Statistics:
    flags = cursor.varint()
    require(flags < 2**10, "statistics have an unknown flag")
    bit = [bool(flags >> i & 1) for i in range(10)]
    statistics = Statistics(
        slots=cursor.varint() if bit[3] else rows,
        nulls=cursor.varint() if bit[2] else 0,
        null_entries=cursor.varint() if bit[9] else 0,
        text_size=cursor.varint() if bit[4] else 0,
        min=cursor.sized() if bit[0] else None,
        max=cursor.sized() if bit[1] else None,
        min_inexact=bit[5],
        max_inexact=bit[6],
        negative_nan=bit[7],
        positive_nan=bit[8],
    )
    require(statistics.nulls <= statistics.slots, "there are more nulls than slots")
    return statistics


def read_chunk(index: Cursor, content: Cursor, page_rows: list[int]) -> Chunk:
    """The next chunk of a column's `index`, which is also next in its row group's `content`."""
    with within("index"):
        require(index.varint() == content.position, "the chunk is out of place")
        encodings = index.varint()
        require(
            encodings < 2**ENCODING_COUNT,
            f"unknown encoding {encodings.bit_length() - 1}",
        )
        predictors = read_predictors(index, MAX_PREDICTORS)
        regions = {"head": index.region()}
        statistics = []
        for number, rows in enumerate(page_rows):
            regions[f"page {number}"] = index.region()
            statistics.append(read_statistics(index, rows))
        regions["Bloom filter"] = index.region()
        require(
            sum(s.slots for s in statistics) <= MAX_COUNT,
            "the chunk has too many slots",
        )
        require(
            all(s.text_size <= MAX_TEXT for s in statistics), "a page has too much text"
        )

    parts = []
    for name, region in regions.items():
        with within(name):
            parts.append(content.checked(region))
    head, *pages, bloom_filter = parts
    require(len(bloom_filter) % 32 == 0, "the Bloom filter is not whole blocks")
    return Chunk(encodings, predictors, head, pages, statistics, bloom_filter)
