"""Files as a table of the `datafusion` package."""

from __future__ import annotations

import pyarrow as pa

from ._arguments import StorageOptions, Where
from ._pcof import DATAFUSION_VERSION
from ._table import Table


class TableProvider:
    """A file, directory or glob for `datafusion.SessionContext.register_table`.

        context.register_table("flights", pcof.TableProvider("flights/"))

    The arguments are those of `read_table`. Queries skip the pages that their filters rule out,
    and `INSERT INTO` adds files to a directory. Text and binary columns are views.
    """

    def __init__(
        self,
        where: Where,
        *,
        schema: pa.Schema | None = None,
        partitioning: pa.Schema | None = None,
        storage_options: StorageOptions | None = None,
    ) -> None:
        self._table = Table(where, storage_options, schema, partitioning, views=True)

    @property
    def schema(self) -> pa.Schema:
        """The table's columns."""
        return self._table.schema

    def __datafusion_table_provider__(self, session: object = None) -> object:
        import datafusion

        # The layout of what crosses differs between major versions, and a mismatch would crash.
        needed, found = DATAFUSION_VERSION.partition(".")[0], datafusion.__version__
        if found.partition(".")[0] != needed:
            raise ImportError(f"pcof needs version {needed} of datafusion, not {found}")
        return self._table.native.provider()
