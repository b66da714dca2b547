"""Read and write pcof files: Arrow tables in less space than Parquet, and faster to read.

    pcof.write_table(table, "flights.pcof")
    pcof.read_table("flights.pcof", columns=["delay"], filters=[("origin", "==", "JFK")])

`dataset`, `scan_polars` and `TableProvider` give the same files to DuckDB, Polars and DataFusion.
"""

import os as _os

from . import _pcof
from ._dataset import dataset
from ._pcof import CorruptFileError, __version__
from ._polars import scan_polars
from ._provider import TableProvider
from ._reader import Reader, open, read_table
from ._writer import Writer, write_table

__all__ = [
    "CorruptFileError",
    "Reader",
    "TableProvider",
    "Writer",
    "__version__",
    "dataset",
    "open",
    "read_table",
    "scan_polars",
    "write_table",
]

if hasattr(_os, "register_at_fork"):
    _os.register_at_fork(
        before=_pcof.before_fork,
        after_in_parent=_pcof.after_fork_in_parent,
        after_in_child=_pcof.after_fork_in_child,
    )
