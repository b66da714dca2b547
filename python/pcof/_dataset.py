"""Files as a pyarrow dataset, which DuckDB scans too."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pyarrow as pa

from ._arguments import StorageOptions, also_takes
from ._source import FileSystem, Input, to_read
from ._table import Partitioning, Table

if TYPE_CHECKING:
    from ._arrow_dataset import Dataset


@also_takes(source="where")
def dataset(
    where: Input,
    *,
    schema: pa.Schema | None = None,
    format: str = "pcof",
    partitioning: Partitioning | None = None,
    filesystem: FileSystem = None,
    storage_options: StorageOptions | None = None,
) -> Dataset:
    """Opens files as a pyarrow dataset, of which a scan or a query reads only what it needs.

    The arguments are those of `read_table`. Each scan sees the files that are there at the time.

    >>> import duckdb
    >>> data = pcof.dataset("flights.pcof")
    >>> duckdb.sql("SELECT avg(delay) FROM data WHERE origin = 'JFK'").fetchall()
    [(29.5,)]
    """
    # Importing pyarrow's datasets is slow, and few programs need it.
    from ._arrow_dataset import Dataset

    if format != "pcof":
        raise ValueError(f"format must be 'pcof', not {format!r}")
    source = to_read(where, storage_options, filesystem)
    # As in pyarrow, if `where` names a file, the `name=value` folders in its path
    # become partition columns.
    whole_paths = isinstance(partitioning, str) and source.locations[0].endswith(
        ".pcof"
    )
    return Dataset(Table(source, schema, partitioning, whole_paths=whole_paths))
