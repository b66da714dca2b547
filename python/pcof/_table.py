"""Any number of files as one table, with pyarrow's filters."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import pyarrow as pa

from . import _arguments, _pcof
from ._arguments import BATCH_ROWS, StorageOptions, Where
from ._arrow_filter import ArrowFilter, Filters


class Table:
    """The schema is fixed when it is opened. Each scan lists the files anew."""

    def __init__(
        self,
        where: Where,
        storage_options: StorageOptions | None,
        schema: pa.Schema | None,
        partitioning: pa.Schema | None,
        *,
        views: bool = False,
    ) -> None:
        location, storage = (
            _arguments.location(where),
            _arguments.storage(storage_options),
        )
        self.native = _pcof.Table(location, storage, views, schema, partitioning)
        self.schema = self.native.schema(None)

    def in_order(self, names: Collection[str]) -> list[str] | None:
        """Those of the table's columns that are among `names`, or None if all are."""
        found = [name for name in self.schema.names if name in names]
        return None if len(found) == len(self.schema) else found

    def scan_for(
        self,
        columns: Collection[str] | None,
        row_filter: ArrowFilter | None,
        batch_rows: int,
        threads: int,
    ) -> _pcof.Batches:
        """At least these top-level columns and the filter's, and at least the filter's rows."""
        also = row_filter.columns if row_filter else set()
        needed = (
            None
            if columns is None or also is None
            else self.in_order({*columns, *also})
        )
        condition = row_filter.condition if row_filter else None
        return self.native.scan(needed, condition, None, batch_rows, threads)

    def scan(
        self,
        columns: list[str] | None,
        batch_rows: int,
        threads: int,
        filters: Filters | None = None,
    ) -> pa.RecordBatchReader:
        """Exactly these columns, of exactly the rows that pass the filters."""
        schema = self.native.schema(columns)
        if filters is None:
            scanned = self.native.scan(columns, None, None, batch_rows, threads)
            return pa.RecordBatchReader.from_batches(schema, scanned)
        row_filter = ArrowFilter(filters, self.schema)
        scanned = self.scan_for(schema.names, row_filter, batch_rows, threads)

        def batches() -> Iterator[pa.RecordBatch]:
            for batch in scanned:
                kept = batch if columns is None else batch.select(schema.names)
                mask = row_filter.mask(pa.Table.from_batches([batch]))
                if mask.true_count < len(mask):
                    kept = _pcof.keep_rows(kept, mask)
                if kept.num_rows:
                    yield _conform(kept, schema)

        return pa.RecordBatchReader.from_batches(schema, batches())

    def count_rows(self, filters: Filters | None = None) -> int:
        if filters is None:
            return self.native.num_rows()
        batches = self.scan([], BATCH_ROWS, _arguments.threads(True), filters)
        return sum(batch.num_rows for batch in batches)


def _conform(batch: pa.RecordBatch, schema: pa.Schema) -> pa.RecordBatch:
    batch = batch if batch.schema.equals(schema) else batch.cast(schema)
    return batch.replace_schema_metadata(schema.metadata)
