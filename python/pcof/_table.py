"""Any number of files as one table, with pyarrow's filters."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence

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
        self.schema = self.native.schema

    def scan_for(
        self,
        columns: Iterable[str] | None,
        row_filter: ArrowFilter | None,
        batch_rows: int,
        threads: int,
    ) -> _pcof.Batches:
        """At least these top-level columns and the filter's, and at least the filter's rows."""
        also = row_filter.columns if row_filter else set()
        needed = (
            set(self.schema.names)
            if columns is None or also is None
            else also.union(columns)
        )
        indices = [
            index for index, name in enumerate(self.schema.names) if name in needed
        ]
        condition = row_filter.condition if row_filter else None
        return self.native.scan(indices, condition, None, batch_rows, threads)

    def scan(
        self,
        columns: Sequence[str] | None,
        batch_rows: int,
        threads: int,
        filters: Filters | None = None,
    ) -> pa.RecordBatchReader:
        """Exactly these columns, of exactly the rows that pass the filters."""
        schema = self.schema if columns is None else _project(self.schema, columns)
        row_filter = None if filters is None else ArrowFilter(filters, self.schema)
        scanned = self.scan_for(schema.names, row_filter, batch_rows, threads)

        def batches() -> Iterator[pa.RecordBatch]:
            for batch in scanned:
                kept = batch if columns is None else batch.select(schema.names)
                if row_filter:
                    mask = row_filter.mask(pa.Table.from_batches([batch]))
                    if mask.true_count < len(mask):
                        kept = _pcof.keep_rows(kept, mask)
                if kept.num_rows:
                    yield _conform(kept, schema)

        return pa.RecordBatchReader.from_batches(schema, batches())

    def count_rows(self, filters: Filters | None = None) -> int:
        batches = self.scan([], BATCH_ROWS, _arguments.threads(True), filters)
        return sum(batch.num_rows for batch in batches)

    def take(
        self, rows: Sequence[int], columns: Sequence[str] | None, threads: int
    ) -> pa.RecordBatchReader:
        """Scans as far as the last row that is wanted."""
        rising = sorted(set(rows))
        batches = self.scan(columns, BATCH_ROWS, threads)
        found: dict[int, pa.RecordBatch] = {}
        start = 0
        while len(found) < len(rising):
            batch = next(batches, None)
            if batch is None:
                raise ValueError(f"there is no row {rising[-1]}: the table has {start}")
            wanted = rising[len(found) : bisect_left(rising, start + batch.num_rows)]
            for row in wanted:
                found[row] = _copy(batch.slice(row - start, 1))
            start += batch.num_rows
        return pa.RecordBatchReader.from_batches(
            batches.schema, [found[row] for row in rows]
        )


def _copy(batch: pa.RecordBatch) -> pa.RecordBatch:
    """Lets go of the batch that this was cut from."""
    return pa.concat_batches([batch])


def _conform(batch: pa.RecordBatch, schema: pa.Schema) -> pa.RecordBatch:
    batch = batch if batch.schema.equals(schema) else batch.cast(schema)
    return batch.replace_schema_metadata(schema.metadata)


def _project(schema: pa.Schema, columns: Sequence[str]) -> pa.Schema:
    """Columns come in order of first mention; `s.x` is the struct `s` with only its field `x`."""
    paths = [_find(list(schema), name) or _missing(name) for name in columns]
    return pa.schema(_keep(list(schema), paths, in_order=False), schema.metadata)


def _find(fields: list[pa.Field], name: str) -> list[int] | None:
    named = [index for index, field in enumerate(fields) if field.name == name]
    if len(named) > 1:
        raise ValueError(f"more than one column is named {name!r}")
    if named:
        return named
    for index, field in enumerate(fields):
        is_within = pa.types.is_struct(field.type) and name.startswith(f"{field.name}.")
        if is_within and (rest := _find(list(field.type), name[len(field.name) + 1 :])):
            return [index, *rest]
    return None


def _missing(name: str) -> list[int]:
    raise ValueError(f"there is no column {name!r}")


def _keep(
    fields: list[pa.Field], paths: list[list[int]], *, in_order: bool
) -> list[pa.Field]:
    below: dict[int, list[list[int]]] = {}
    for index, *rest in sorted(paths) if in_order else paths:
        below.setdefault(index, []).append(rest)
    return [
        fields[index].with_type(
            pa.struct(_keep(list(fields[index].type), rests, in_order=True))
        )
        if all(rests)
        else fields[index]
        for index, rests in below.items()
    ]
