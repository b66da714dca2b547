"""Planning a scan into tasks, and reading one task's rows."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress

import pyarrow as pa
from pyspark.sql.datasource import DataSourceReader, Filter, InputPartition
from pyspark.sql.types import StructType

from .._arguments import BATCH_ROWS
from .._source import Source, to_read
from .._table import Table
from ._filters import to_condition
from ._options import TAKES_FILTERS, Options, SessionSettings
from ._types import spelled_as_stored, to_arrow, to_spark

_OPTIONS = ("columns", "task_bytes")
# Spark's own tasks read up to 128 MiB of Parquet, which holds about as many rows as the larger.
_TASK_BYTES = [mebibytes << 20 for mebibytes in (64, 32, 16, 8, 4)]
_PLAIN_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def table_schema(given: Mapping[str, str], session: SessionSettings) -> StructType:
    options = Options(given, _OPTIONS)
    table = Table(_source(options, session), partitioning="hive")
    partitions = table.native.partition_values()
    fields = {field.name: field for field in table.schema}
    for name, values in zip(partitions.schema.names, partitions.columns):
        fields[name] = fields[name].with_type(_partition_type(values))
    if len(fields) < len(table.schema):
        raise ValueError("Spark cannot read files in which two columns have one name")
    chosen = options.columns("columns", table.schema.names) or table.schema.names
    return to_spark([fields[name] for name in chosen], table.schema.metadata or {})


def make_reader(
    given: Mapping[str, str], session: SessionSettings, schema: StructType
) -> Reader:
    options = Options(given, _OPTIONS)
    kind = FilteringReader if options.text(TAKES_FILTERS) == "true" else Reader
    return kind(options, session, schema)


class Reader(DataSourceReader):
    def __init__(
        self, options: Options, session: SessionSettings, schema: StructType
    ) -> None:
        options.check_lists("columns", schema.names)
        self._source = _source(options, session)
        self._cores = session.cores
        self._task_bytes = options.count("task_bytes")
        self._schema = to_arrow(schema)
        self._filters: list[Filter] = []

    def partitions(self) -> list[InputPartition]:
        table, names = self._open()
        condition = to_condition(self._filters, table.schema)
        table = table.pinned()
        for size in [self._task_bytes] if self._task_bytes else _TASK_BYTES:
            pieces = table.pieces_meeting(size, condition)
            if len(pieces) >= self._cores:
                break
        return [InputPartition((piece, names)) for piece in pieces]

    def read(self, partition: InputPartition) -> Iterator[pa.RecordBatch]:
        # Spark makes one task with no value if there are no pieces.
        if partition.value is None:
            return
        piece, names = partition.value
        condition = to_condition(self._filters, piece.schema)
        for batch in piece.native.scan(None, condition, None, None, BATCH_ROWS, 1):
            columns = [
                _as(batch[name], to.type) for name, to in zip(names, self._schema)
            ]
            yield pa.RecordBatch.from_arrays(columns, schema=self._schema)

    def _open(self) -> tuple[Table, list[str]]:
        """The files as a table of just Spark's columns and types, and its names for those columns.

        Under a declared schema, no footer is read of a file whose partition is ruled out.
        """
        listing = Table(self._source, pa.schema([]), "hive")
        partitions = list(listing.schema)
        # One file shows how the names are spelled, unless it lacks some of them.
        first = listing.native.first_schema(to_condition(self._filters, listing.schema))
        stored = partitions + [
            it for it in first or () if it.name not in listing.schema.names
        ]
        spelled = [spelled_as_stored(field, stored) for field in self._schema]
        if first is None or not all(is_stored for _, is_stored in spelled):
            stored = list(Table(self._source, partitioning="hive").schema)
            spelled = [spelled_as_stored(field, stored) for field in self._schema]

        fields = [field for field, _ in spelled]
        in_folders = [field for field in fields if field.name in listing.schema.names]
        table = Table(self._source, pa.schema(fields), pa.schema(in_folders))
        return table, [field.name for field in fields]


class FilteringReader(Reader):
    def pushFilters(self, filters: list[Filter]) -> Iterable[Filter]:
        """All are given back, which tells Spark to check them too."""
        self._filters = list(filters)
        return filters


def _source(options: Options, session: SessionSettings) -> Source:
    source = to_read(options.paths(), session.storage_options, None)
    # As in Spark's own formats, only the folders beneath each path are partitions.
    source.is_list = False
    return source


def _partition_type(values: pa.Array) -> pa.DataType:
    """The type that Spark would find for the folders' values, where that changes none of them."""
    with suppress(pa.ArrowInvalid):
        if values.type == pa.int64():
            return values.cast(pa.int32()).type
        texts = values.drop_null().to_pylist()
        if values.type == pa.string() and all(map(_PLAIN_DATE.fullmatch, texts)):
            return values.cast(pa.date32()).type
    return values.type


def _as(column: pa.Array, wanted: pa.DataType) -> pa.Array:
    """The types differ at most in the case of the names of struct fields."""
    return column if column.type == wanted else column.view(wanted)
