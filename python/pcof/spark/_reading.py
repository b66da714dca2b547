"""Planning a scan into tasks, and reading one task's rows."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

import pyarrow as pa
from pyspark.sql.datasource import DataSourceReader, Filter, InputPartition
from pyspark.sql.types import StructType

from .._arguments import BATCH_ROWS
from .._source import Source, to_read
from .._table import Table
from ._collector import exempt_loaded_modules
from ._filters import column_of, to_condition
from ._options import TAKES_FILTERS, Options, SessionSettings
from ._types import spelled_as_stored, to_arrow, to_spark

_OPTIONS = ("columns", "task_bytes")
# Spark's own tasks read up to 128 MiB of Parquet, which holds about as many rows as the larger.
_TASK_BYTES = [mebibytes << 20 for mebibytes in (64, 32, 16, 8, 4)]
# What Spark tries for a partition of Parquet, less the types that can change a value.
_PARTITION_TYPES = (pa.int32(), pa.int64(), pa.date32())


def table_schema(given: Mapping[str, str], session: SessionSettings) -> StructType:
    options = Options(given, _OPTIONS)
    source = _source(options, session)
    table = Table(source, partitioning="hive", partition_types=_PARTITION_TYPES)
    fields = {field.name: field for field in table.schema}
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
        for size in [self._task_bytes] if self._task_bytes else _TASK_BYTES:
            pieces = table.pieces(size)
            if len(pieces) >= self._cores:
                break
        exempt_loaded_modules()
        return [InputPartition((piece, names)) for piece in pieces]

    def read(self, partition: InputPartition) -> Iterator[pa.RecordBatch]:
        # Spark makes one task with no value if there are no pieces.
        if partition.value is None:
            return
        piece, names = partition.value
        condition = to_condition(self._filters, piece.schema)
        exempt_loaded_modules()
        for batch in piece.native.scan(None, condition, None, None, BATCH_ROWS, 1):
            columns = [
                _as(batch[name], to.type) for name, to in zip(names, self._schema)
            ]
            yield pa.RecordBatch.from_arrays(columns, schema=self._schema)

    def _open(self) -> tuple[Table, list[str]]:
        """The files that may hold a match as a table of Spark's types, and its names for the columns.

        The files are listed once. No footer is read of a file whose partition is ruled out.
        """
        listed = Table(self._source, pa.schema([]), "hive")
        in_folders = listed.schema.names
        table = listed.with_columns(
            [], [it for it in self._schema if it.name in in_folders]
        )
        if not table.file_names():
            # The path may be misspelled. Without a declared schema, opening it says so.
            Table(self._source)
        on_folders = [it for it in self._filters if column_of(it) in table.schema.names]
        table = table.matching(to_condition(on_folders, table.schema))

        schemas = [listed.schema, *table.native.stored_schemas()]
        stored = [field for schema in schemas for field in schema]
        fields = [spelled_as_stored(field, stored) for field in self._schema]
        table = table.with_columns(
            fields, [it for it in fields if it.name in in_folders]
        )
        table = table.matching(to_condition(self._filters, table.schema))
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


def _as(column: pa.Array, wanted: pa.DataType) -> pa.Array:
    """The types differ at most in the case of the names of struct fields."""
    return column if column.type == wanted else column.view(wanted)
