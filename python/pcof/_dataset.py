"""Files as the pyarrow dataset that DuckDB scans."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pyarrow as pa

from ._arguments import StorageOptions, Where
from ._table import Table

if TYPE_CHECKING:
    from ._arrow_dataset import Dataset


def dataset(
    where: Where,
    *,
    schema: pa.Schema | None = None,
    partitioning: pa.Schema | None = None,
    storage_options: StorageOptions | None = None,
) -> Dataset:
    """Opens a file, directory or glob for DuckDB, which then reads only what a query needs.

        flights = pcof.dataset("flights/")
        duckdb.sql("SELECT avg(delay) FROM flights WHERE origin = 'JFK'")

    The arguments are those of `read_table`. Each query sees the files that are there at the time.
    """
    # Importing pyarrow's datasets is slow, and few programs need it.
    from ._arrow_dataset import Dataset

    return Dataset(Table(where, storage_options, schema, partitioning))
