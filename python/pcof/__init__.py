"""Read and write pcof files: Arrow tables in less space than Parquet, and faster to read.

    pcof.write_table(table, "flights.pcof")
    pcof.read_table("flights.pcof", columns=["delay"], filters=[("origin", "==", "JFK")])

`dataset`, `scan_polars` and `TableProvider` give the same files to DuckDB, Polars and DataFusion.
"""

import os as _os

from . import _pcof
from ._cache import cache_size, set_cache_limit
from ._dataset import dataset
from ._dataset_writer import write_to_dataset
from ._pcof import CorruptFileError, __version__
from ._polars import read_polars, scan_polars
from ._provider import TableProvider
from ._reader import Reader
from ._reading import open, read_metadata, read_pandas, read_schema, read_table
from ._writer import Writer, write_table

# So that `import pcof as pq` is the only line that a program has to change.
ParquetFile = Reader
ParquetWriter = Writer

__all__ = [
    "CorruptFileError",
    "ParquetFile",
    "ParquetWriter",
    "Reader",
    "TableProvider",
    "Writer",
    "__version__",
    "cache_size",
    "dataset",
    "open",
    "read_metadata",
    "read_pandas",
    "read_polars",
    "read_schema",
    "read_table",
    "scan_polars",
    "set_cache_limit",
    "write_table",
    "write_to_dataset",
]

if hasattr(_os, "register_at_fork"):
    _os.register_at_fork(
        before=_pcof.before_fork,
        after_in_parent=_pcof.after_fork_in_parent,
        after_in_child=_pcof.after_fork_in_child,
    )
