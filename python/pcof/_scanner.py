"""A scan of a dataset, as a subclass of pyarrow's scanner."""

from __future__ import annotations

import bisect
import functools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pyarrow as pa
import pyarrow.dataset as ds

from . import _arguments
from ._table import Columns, Table
from ._views import cast_views, without_views


class Scanner(ds.Scanner):  # type: ignore[misc]
    """Each use starts a new scan, which reads only a little ahead of its consumer.

    pyarrow's own scanner over a stream can be used once, and reads ahead without limit. So this one
    has no C++ scanner behind it, and must override every method of its base.
    """

    def __init__(
        self,
        table: Table,
        columns: Columns | None,
        filter: ds.Expression | None,
        batch_rows: int,
        threads: int,
    ) -> None:
        self._columns: list[str] | dict[str, ds.Expression] | None = (
            dict(columns)
            if isinstance(columns, Mapping)
            else _arguments.optional_names(columns)
        )
        self._table, self._filter = table, filter
        self._batch_rows, self._threads = batch_rows, threads
        # This checks the arguments, and reads nothing.
        self._schema = self.to_reader().schema

    def __reduce__(self) -> tuple[Any, ...]:
        sizes = self._batch_rows, self._threads
        return Scanner, (self._table, self._columns, self._filter, *sizes)

    @property
    def dataset_schema(self) -> pa.Schema:
        """The columns that there are."""
        return without_views(self._table.schema)

    @property
    def projected_schema(self) -> pa.Schema:
        """The columns that it gives."""
        return self._schema

    @functools.cached_property
    def _gives_stored_columns(self) -> bool:
        if not isinstance(columns := self._columns, list):
            return columns is None
        return len(set(columns) & set(self._table.schema.names)) == len(columns)

    def to_reader(self) -> pa.RecordBatchReader:
        """A new stream of the rows, in order."""
        columns, table = self._columns, self._table
        rest = self._batch_rows, self._threads, self._filter
        if columns is None or self._gives_stored_columns:
            return cast_views(table.scan(columns, *rest))
        return table.compute(columns, *rest)

    def __arrow_c_stream__(self, requested_schema: object | None = None) -> object:
        return self.to_reader().__arrow_c_stream__(requested_schema)

    def to_batches(self) -> Iterator[pa.RecordBatch]:
        """Yields the rows in order."""
        yield from self.to_reader()

    def scan_batches(self) -> Iterator[ds.TaggedRecordBatch]:
        """Yields each batch with None for its fragment, since there are no fragments."""
        for batch in self.to_reader():
            yield ds.TaggedRecordBatch(batch, None)

    def to_table(self) -> pa.Table:
        """Reads all the rows."""
        return self.to_reader().read_all()

    def count_rows(self) -> int:
        """Counts the rows, and reads only the columns of the filter."""
        return self._table.count_rows(self._filter)

    def head(self, num_rows: int) -> pa.Table:
        """Reads the first rows."""
        if (left := _arguments.integer("num_rows", num_rows)) < 0:
            raise ValueError("num_rows cannot be negative")
        batches, kept = self.to_batches(), []
        while left and (batch := next(batches, None)) is not None:
            kept.append(batch.slice(0, left))
            left -= min(left, batch.num_rows)
        return pa.Table.from_batches(kept, self._schema)

    def take(self, indices: Iterable[int]) -> pa.Table:
        """Reads the rows with these numbers, which count the rows that pass the filter."""
        rows = _arguments.row_numbers(indices)
        rising = sorted(set(rows))
        batches, kept, start, found = self.to_batches(), [], 0, 0
        while found < len(rising):
            if (batch := next(batches, None)) is None:
                raise pa.ArrowIndexError(f"there is no row {rising[found]}")
            end = bisect.bisect_left(rising, start + batch.num_rows)
            if end > found:
                kept.append(batch.take([row - start for row in rising[found:end]]))
            start, found = start + batch.num_rows, end
        order = pa.array([bisect.bisect_left(rising, row) for row in rows], pa.int64())
        return pa.Table.from_batches(kept, self._schema).take(order)
