"""A table as a subclass of pyarrow's dataset."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NoReturn

import pyarrow as pa
import pyarrow.dataset as ds
from pyarrow.fs import LocalFileSystem

from . import _arguments
from ._arguments import BATCH_ROWS
from ._arrow_filter import ArrowFilter, Filters
from ._table import Table
from ._views import without_views

_NOT_NATIVE = (
    "pyarrow cannot read a pcof dataset itself: pass its scanner().to_reader()"
)


class Dataset(ds.UnionDataset):  # type: ignore[misc]
    """DuckDB pushes filters only to a true subclass of pyarrow's dataset."""

    def __init__(self, table: Table) -> None:
        self._table = table
        # DuckDB pushes no filter to a table that has views.
        schema = without_views(table.schema)
        # Parts of pyarrow reach for the C++ dataset behind this one. With none they would crash,
        # and with an empty one find no rows. This one fails, naming its one missing "file".
        unreadable = ds.FileSystemDataset.from_paths(
            [_NOT_NATIVE], schema, ds.IpcFileFormat(), LocalFileSystem()
        )
        super().__init__(schema, [unreadable])

    def scanner(
        self,
        columns: Sequence[str] | Mapping[str, ds.Expression] | None = None,
        filter: ds.Expression | None = None,
        batch_size: int = BATCH_ROWS,
        use_threads: bool = True,
        **options: object,
    ) -> ds.Scanner:
        """A scanner that can be read once. It skips the pages that cannot pass the filter."""
        table = self._table
        row_filter = None if filter is None else ArrowFilter(filter, table.schema)
        are_stored = isinstance(columns, list) and set(columns) <= set(
            table.schema.names
        )
        batch_size = _arguments.positive("batch_size", batch_size)
        threads = _arguments.threads(use_threads)
        batches = table.scan_for(
            columns if are_stored else None, row_filter, batch_size, threads
        )
        reader = batches.to_reader()
        if (schema := without_views(reader.schema)) != reader.schema:
            reader = reader.cast(schema)
        return ds.Scanner.from_batches(
            reader,
            columns=columns,
            filter=filter,
            batch_size=batch_size,
            use_threads=use_threads,
            **options,
        )

    def to_batches(
        self,
        columns: Sequence[str] | None = None,
        filter: Filters | None = None,
        batch_size: int = BATCH_ROWS,
        use_threads: bool = True,
    ) -> Iterator[pa.RecordBatch]:
        """Yields the rows that pass the filter, in order and in bounded memory."""
        batches: Iterator[pa.RecordBatch] = self._scan(
            columns, filter, batch_size, use_threads
        )
        return batches

    def to_table(
        self,
        columns: Sequence[str] | None = None,
        filter: Filters | None = None,
        batch_size: int = BATCH_ROWS,
        use_threads: bool = True,
    ) -> pa.Table:
        """Reads the rows that pass the filter."""
        return self._scan(columns, filter, batch_size, use_threads).read_all()

    def count_rows(self, filter: Filters | None = None) -> int:
        """Counts the rows that pass the filter."""
        return self._table.count_rows(filter)

    def _unsupported(self, *arguments: object, **keywords: object) -> NoReturn:
        raise NotImplementedError(_NOT_NATIVE)

    filter = get_fragments = join = join_asof = replace_schema = sort_by = (
        __reduce__
    ) = _unsupported

    def _scan(
        self,
        columns: Sequence[str] | None,
        filters: Filters | None,
        batch_size: int,
        use_threads: bool,
    ) -> pa.RecordBatchReader:
        names = None if columns is None else _arguments.names(columns)
        batch_size = _arguments.positive("batch_size", batch_size)
        reader = self._table.scan(
            names, batch_size, _arguments.threads(use_threads), filters
        )
        if (schema := without_views(reader.schema)) == reader.schema:
            return reader
        return pa.RecordBatchReader.from_batches(
            schema, (batch.cast(schema) for batch in reader)
        )
