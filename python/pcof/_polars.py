"""Files as a Polars lazy frame."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pyarrow as pa

from . import _arguments
from ._arguments import BATCH_ROWS, StorageOptions, Where
from ._table import Table

if TYPE_CHECKING:
    import polars as pl


def scan_polars(
    where: Where,
    *,
    schema: pa.Schema | None = None,
    partitioning: pa.Schema | None = None,
    storage_options: StorageOptions | None = None,
) -> pl.LazyFrame:
    """Opens a file, directory or glob as a lazy frame, which reads only what a query needs.

    The arguments are those of `read_table`. Each query sees the files that are there at the time.
    """
    import polars as pl
    from polars.io.plugins import register_io_source

    from ._polars_filter import condition_of

    table = Table(where, storage_options, schema, partitioning, views=True)
    names = table.schema.names
    empty = pl.DataFrame(pa.Table.from_batches([], table.schema))

    def frames(
        columns: list[str] | None,
        predicate: pl.Expr | None,
        limit: int | None,
        batch_size: int | None,
    ) -> Iterator[pl.DataFrame]:
        wanted = names if columns is None else columns
        needed = {*wanted, *([] if predicate is None else predicate.meta.root_names())}
        # The limit counts rows before the predicate, so under one the scan may drop none.
        pushed = predicate if limit is None else None
        condition = None if pushed is None else condition_of(pushed, table.schema)
        read = table.in_order(needed)
        threads = pl.thread_pool_size()
        batch_rows = _arguments.positive("batch_size", batch_size or BATCH_ROWS)
        yield empty.select(wanted)
        for batch in table.native.scan(read, condition, limit, batch_rows, threads):
            frame = pl.DataFrame(batch)
            yield (frame if predicate is None else frame.filter(predicate)).select(
                wanted
            )

    return register_io_source(frames, schema=empty.schema)
