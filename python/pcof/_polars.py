"""Files as a frame of Polars."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from . import _arguments, _inputs
from ._arguments import BATCH_ROWS, POLARS_TUNING, StorageOptions, also_takes
from ._polars_hive import partition_types
from ._source import FileSystem, Input, to_read
from ._table import Partitioning, Table

if TYPE_CHECKING:
    import polars as pl


@also_takes(POLARS_TUNING, source="where", hive_schema="partitioning")
def scan_polars(
    where: Input,
    *,
    n_rows: int | None = None,
    row_index_name: str | None = None,
    row_index_offset: int = 0,
    schema: pa.Schema | Mapping[str, Any] | None = None,
    partitioning: Partitioning | Mapping[str, Any] | None = None,
    hive_partitioning: bool | None = None,
    try_parse_hive_dates: bool = True,
    filesystem: FileSystem = None,
    storage_options: StorageOptions | None = None,
) -> pl.LazyFrame:
    """Opens files as a lazy frame, which reads only what a query needs.

    The arguments are those of `read_table` and of `polars.scan_parquet`, and a schema may be of
    either library. Partitions are text unless they are declared or `hive_partitioning` is given.
    Each query sees the files that are there at the time.

    >>> import polars as pl
    >>> pcof.scan_polars("flights.pcof").filter(pl.col("delay") > 30).collect().rows()
    [('JFK', 47)]
    """
    from polars.io.plugins import register_io_source

    if hive_partitioning is not None and not hive_partitioning:
        if partitioning is not None:
            raise ValueError("partitions are declared, but hive_partitioning is False")
        partitioning = pa.schema([])
    opened = functools.partial(
        Table,
        to_read(where, storage_options, filesystem),
        views=True,
        whole_paths=bool(hive_partitioning),
    )
    if hive_partitioning and partitioning is None:
        table = opened(_for_arrow(schema), "hive")
        found = partition_types(table, parses_dates=try_parse_hive_dates)
        table = opened(table.schema, found)
    else:
        table = opened(_for_arrow(schema), _for_arrow(partitioning))
    frames = _Frames(table, partitioning if isinstance(partitioning, Mapping) else {})
    frame = register_io_source(frames, schema=frames.empty().schema)
    if n_rows is not None:
        if _arguments.integer("n_rows", n_rows) < 0:
            raise ValueError("n_rows cannot be negative")
        frame = frame.head(n_rows)
    if row_index_name is not None:
        frame = frame.with_row_index(row_index_name, row_index_offset)
    return frame


@also_takes(source="where")
def read_polars(
    where: Input,
    *,
    columns: Iterable[str] | Iterable[int] | None = None,
    **options: Any,
) -> pl.DataFrame:
    """Reads files into a frame, as `polars.read_parquet` does.

    `columns` are names or positions, and `options` are the keywords of `scan_polars`.

    >>> pcof.read_polars("flights.pcof", columns=["delay"], n_rows=2).rows()
    [(12,), (-3,)]
    """
    import polars as pl

    frame = scan_polars(where, **options)
    if columns is not None:
        chosen = _arguments.listed("columns", columns, "names or positions")
        frame = frame.select(
            it if isinstance(it, str) else pl.nth(_arguments.integer("columns", it))
            for it in chosen
        )
    return frame.collect()


def _for_arrow(schema: Any) -> Any:
    import polars as pl

    return (
        _inputs.schema_of(pl.Schema(schema)) if isinstance(schema, Mapping) else schema
    )


class _Frames:
    """What Polars calls for each query. It is pickled with the lazy frame."""

    def __init__(self, table: Table, declared: Mapping[str, Any]) -> None:
        """`declared` has the Polars types of the partition columns.

        They are kept because a Polars enum cannot be recovered from its Arrow type.
        """
        self._table, self._declared = table, dict(declared)

    def empty(self) -> pl.DataFrame:
        return self._frame(pa.Table.from_batches([], self._table.schema))

    def _frame(self, rows: pa.RecordBatch | pa.Table) -> pl.DataFrame:
        from ._polars_types import from_arrow

        frame = from_arrow(rows)
        casts: dict[Any, Any] = {
            it: of for it, of in self._declared.items() if it in frame
        }
        return frame.cast(casts) if casts else frame

    def __call__(
        self,
        columns: list[str] | None,
        predicate: pl.Expr | None,
        limit: int | None,
        batch_size: int | None,
    ) -> Iterator[pl.DataFrame]:
        import polars as pl

        from ._polars_filter import condition_of

        def chosen(frame: pl.DataFrame) -> pl.DataFrame:
            # Selecting no columns would lose the number of rows.
            return frame[wanted] if wanted else pl.DataFrame(height=frame.height)

        table = self._table
        wanted = table.schema.names if columns is None else columns
        needed = {*wanted, *([] if predicate is None else predicate.meta.root_names())}
        # Polars applies the limit before the predicate. So if there is a limit, the
        # scan must not drop any rows.
        pushed = predicate if limit is None else None
        condition = None if pushed is None else condition_of(pushed, table.schema)
        read = table.in_order(needed)
        threads = pl.thread_pool_size()
        batch_rows = _arguments.positive("batch_size", batch_size or BATCH_ROWS)
        yield chosen(self.empty())
        for batch in table.native.scan(
            read, condition, None, limit, batch_rows, threads
        ):
            frame = self._frame(batch)
            yield chosen(frame if predicate is None else frame.filter(predicate))
