"""Any number of files as one table, with pyarrow's filters and expressions."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import pyarrow as pa

from . import _arguments, _pcof
from ._arguments import BATCH_ROWS
from ._arrow_filter import ArrowFilter, Filters, columns_in
from ._source import Source
from ._views import cast_views

if TYPE_CHECKING:
    from pyarrow.compute import Expression
    from pyarrow.dataset import HivePartitioning

Columns: TypeAlias = "Iterable[str] | Mapping[str, Expression]"
Partitioning: TypeAlias = "Literal['hive'] | pa.Schema | HivePartitioning"


class Table:
    """The schema is fixed when it is opened. Each scan lists the files anew, unless it is pinned."""

    def __init__(
        self,
        source: Source,
        schema: pa.Schema | None = None,
        partitioning: Partitioning | None = None,
        *,
        views: bool = False,
        whole_paths: bool = False,
        partition_types: Sequence[pa.DataType] = (pa.int64(),),
    ) -> None:
        if schema is not None and not hasattr(schema, "__arrow_c_schema__"):
            raise TypeError(f"schema must be a pyarrow schema, not {schema!r}")
        self._source, self._views, self._is_pinned = source, views, False
        # A list names files, so its partitions lie above them.
        self._whole_paths = whole_paths or (source.is_list and partitioning is not None)
        declared = declared_partitions(partitioning)
        is_inferred = partitioning is not None and declared is None
        layout = {
            "schema": schema,
            "partitioning": declared,
            "partition_types": partition_types if is_inferred else None,
            "whole_paths": self._whole_paths,
        }
        self.native = _pcof.Table(source.locations, source.store, views, layout)
        self.schema = self.native.schema(None)

    def __getstate__(self) -> dict[str, Any]:
        """Only what the caller passed says how to reach the store, so no other secret leaves."""
        state = {**vars(self), "native": None}
        if not self._is_pinned:
            return {**state, "partitions": self.native.partition_columns}
        # Its bytes have the schema and the files, which may be a few of a long list.
        source = Source([], self._source.store)
        return {**state, "_source": source, "schema": None, "saved": self.native.save()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        saved, partitions = state.pop("saved", None), state.pop("partitions", None)
        vars(self).update(state)
        if saved is not None:
            self.native = _pcof.Table.restore(saved, self._source.store, self._views)
            self.schema = self.native.schema(None)
        else:
            self.native = Table(
                self._source,
                self.schema,
                partitions,
                views=self._views,
                whole_paths=self._whole_paths,
            ).native

    def file_names(self) -> list[str]:
        return [self._source.full_name(name) for name in self.native.file_names()]

    def pinned(self) -> Table:
        """The same table over the files and versions that are there at present."""
        return self._pinned_to(self.native.pinned())

    def pieces(self, size: int, filters: Filters | None = None) -> list[Table]:
        condition = None if filters is None else self._filter(filters).condition
        return [
            self._pinned_to(it) for it in self.matching(condition).native.pieces(size)
        ]

    def matching(self, condition: _pcof.Condition | None) -> Table:
        """The same table over only the files in which a row may meet the condition."""
        if condition is None:
            return self
        return self._pinned_to(self.native.matching(condition))

    def with_columns(self, fields: list[pa.Field], partitions: list[pa.Field]) -> Table:
        """The files that were listed on opening, with these columns. Partitions come last."""
        native = self.native.with_columns(pa.schema(fields), pa.schema(partitions))
        table = self._pinned_to(native)
        table.schema = native.schema(None)
        return table

    def _pinned_to(self, native: _pcof.Table) -> Table:
        table = object.__new__(Table)
        vars(table).update(vars(self), native=native, _is_pinned=True)
        return table

    def _filter(self, filters: Filters) -> ArrowFilter:
        return ArrowFilter(filters, self.schema)

    def in_order(self, names: Collection[str]) -> list[str] | None:
        """Those of the table's columns that are among `names`, or None if all are."""
        found = [name for name in self.schema.names if name in names]
        return None if len(found) == len(self.schema) else found

    def scan(
        self,
        columns: Columns | None,
        batch_rows: int,
        threads: int,
        filters: Filters | None = None,
    ) -> pa.RecordBatchReader:
        """Exactly these columns, of exactly the rows that pass the filters."""
        if isinstance(columns, Mapping):
            return self.compute(columns, batch_rows, threads, filters)
        names = _arguments.optional_names(columns)
        schema = self.native.schema(names)
        if filters is None:
            scanned = self.native.scan(names, None, None, None, batch_rows, threads)
            return pa.RecordBatchReader.from_batches(schema, scanned)
        row_filter = self._filter(filters)
        needed = None
        if names is not None and row_filter.columns is not None:
            needed = self.in_order({*schema.names, *row_filter.columns})
        condition = row_filter.condition
        scanned = self.native.scan(needed, condition, None, None, batch_rows, threads)

        def batches() -> Iterator[pa.RecordBatch]:
            for batch in scanned:
                kept = batch if names is None else batch.select(schema.names)
                mask = row_filter.mask(pa.Table.from_batches([batch]))
                if mask.true_count < len(mask):
                    kept = _pcof.keep_rows(kept, mask)
                if kept.num_rows:
                    yield _conform(kept, schema)

        return pa.RecordBatchReader.from_batches(schema, batches())

    def compute(
        self,
        columns: list[str] | Mapping[str, Expression],
        batch_rows: int,
        threads: int,
        filters: Filters | None,
    ) -> pa.RecordBatchReader:
        """As `scan`, but pyarrow makes the columns, as it does for a dataset of its own."""
        import pyarrow.dataset as ds

        needed: list[str] | None
        if isinstance(columns, Mapping):
            columns = dict(columns)
            for name, expression in columns.items():
                if not isinstance(expression, ds.Expression):
                    raise TypeError(f"columns[{name!r}] must be a pyarrow expression")
            found = columns_in(columns.values())
            needed = None if found is None else self.native.schema(found).names
        else:
            needed = columns
        stored = cast_views(self.scan(needed, batch_rows, threads, filters))

        def computed(batches: list[pa.RecordBatch]) -> pa.Table:
            rows = ds.InMemoryDataset(batches, stored.schema)
            return rows.to_table(columns, batch_size=batch_rows, use_threads=False)

        results = (it for batch in stored for it in computed([batch]).to_batches())
        return pa.RecordBatchReader.from_batches(computed([]).schema, results)

    def count_rows(self, filters: Filters | None = None) -> int:
        if filters is None:
            return self.native.num_rows()
        batches = self.scan([], BATCH_ROWS, _arguments.threads(True), filters)
        return sum(batch.num_rows for batch in batches)


def declared_partitions(partitioning: Partitioning | None) -> pa.Schema | None:
    """The partition columns, or None if they are to be found from the folders."""
    if partitioning is None or (
        isinstance(partitioning, str) and partitioning == "hive"
    ):
        return None
    if hasattr(partitioning, "__arrow_c_schema__"):
        return pa.schema(partitioning)

    import pyarrow.dataset as ds

    if isinstance(partitioning, ds.HivePartitioning):
        # Its null text and its encoding can be told only by comparing.
        usual = ds.HivePartitioning(partitioning.schema)
        if not any(partitioning.dictionaries or []) and partitioning == usual:
            return partitioning.schema
    raise ValueError(
        "partitioning must be 'hive', a schema of the name=value folders, or a "
        f"HivePartitioning that has only a schema, not {partitioning!r}"
    )


def _conform(batch: pa.RecordBatch, schema: pa.Schema) -> pa.RecordBatch:
    batch = batch if batch.schema.equals(schema) else batch.cast(schema)
    return batch.replace_schema_metadata(schema.metadata)
