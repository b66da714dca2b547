"""Files as a table of the `datafusion` package."""

from __future__ import annotations

import pyarrow as pa

from . import _arguments, _pcof
from ._arguments import StorageOptions, Where
from ._source import Source
from ._table import Partitioning, Table, declared_partitions


class TableProvider:
    """A file, directory or glob for `datafusion.SessionContext.register_table`.

    The arguments are those of `read_table`, but `where` is one path or URL. Queries skip the pages
    that their filters rule out, and `INSERT INTO` adds files to a directory. Text and binary
    columns are views.

    Raises `ImportError` in the light build of pcof.

    >>> import datafusion
    >>> context = datafusion.SessionContext()
    >>> context.register_table("t", pcof.TableProvider("flights.pcof"))
    >>> context.sql("SELECT origin FROM t WHERE delay < 0").to_pydict()
    {'origin': ['LGA']}
    """

    def __init__(
        self,
        where: Where,
        *,
        schema: pa.Schema | None = None,
        partitioning: Partitioning | None = None,
        storage_options: StorageOptions | None = None,
    ) -> None:
        if not hasattr(_pcof, "Provider"):
            raise ImportError(
                "this is the light build of pcof, which has no TableProvider; "
                "install pcof again without --no-default-features"
            )
        location = _arguments.location(where)
        storage = _arguments.storage(storage_options)
        declared = declared_partitions(partitioning)
        if partitioning is not None and declared is None:
            table = Table(Source([location], storage), schema, partitioning)
            declared = table.native.partition_columns
        self._native = _pcof.Provider(location, storage, schema, declared)

    @property
    def schema(self) -> pa.Schema:
        """The table's columns."""
        return self._native.schema

    def __datafusion_table_provider__(self, session: object = None) -> object:
        import datafusion

        # The layout of the structures that cross DataFusion's FFI differs between major
        # versions, and a mismatch would crash.
        needed = self._native.DATAFUSION_VERSION.partition(".")[0]
        found = datafusion.__version__
        if found.partition(".")[0] != needed:
            raise ImportError(f"pcof needs version {needed} of datafusion, not {found}")
        return self._native.capsule()
