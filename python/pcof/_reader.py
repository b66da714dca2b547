"""Reading into pyarrow."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Iterator

import pyarrow as pa

from . import _arguments, _pcof
from ._arguments import BATCH_ROWS, StorageOptions, Where
from ._arrow_filter import Filters
from ._table import Table


class Reader:
    """A pcof file, or the files of a directory or glob in order of path. See `pcof.open`.

    It has the Arrow stream interface, so `pyarrow.table`, `polars.DataFrame` and others take it.
    A reader of one file keeps to the version that it opened.
    """

    def __init__(
        self, where: Where, *, storage_options: StorageOptions | None = None
    ) -> None:
        file = _pcof.File.open(
            _arguments.location(where), _arguments.storage(storage_options)
        )
        self._source = file or Table(where, storage_options, None, None)

    @property
    def schema(self) -> pa.Schema:
        """The Arrow schema, with its metadata."""
        return self._source.schema

    @property
    def num_rows(self) -> int:
        """How many rows there are. No page is read."""
        source = self._source
        return source.count_rows() if isinstance(source, Table) else source.num_rows

    @property
    def metadata(self) -> dict[str, str]:
        """The `metadata` that the file was written with. A directory or glob has none."""
        return {} if isinstance(self._source, Table) else self._source.metadata

    def read(
        self, columns: Iterable[str] | None = None, *, use_threads: bool = True
    ) -> pa.Table:
        """Reads every row. `"s.x"` in `columns` gives the struct `s` with only its field `x`."""
        return self._scan(columns, BATCH_ROWS, use_threads).read_all()

    def iter_batches(
        self,
        batch_size: int = BATCH_ROWS,
        columns: Iterable[str] | None = None,
        *,
        use_threads: bool = True,
    ) -> Iterator[pa.RecordBatch]:
        """Yields the rows in order, at most `batch_size` at a time, in bounded memory."""
        batch_size = _arguments.positive("batch_size", batch_size)
        return iter(self._scan(columns, batch_size, use_threads))

    def take(
        self,
        row_numbers: Iterable[int],
        columns: Iterable[str] | None = None,
        *,
        use_threads: bool = True,
    ) -> pa.Table:
        """Reads the rows with these numbers, counted from 0, in the order given.

        It decodes only the pages that hold them.
        """
        if isinstance(row_numbers, pa.Array | pa.ChunkedArray):
            row_numbers = row_numbers.to_pylist()
        rows = [operator.index(row) for row in row_numbers]
        if outside := [row for row in rows if not 0 <= row < 2**63]:
            raise ValueError(f"there is no row {outside[0]}")
        source = self._source
        native = source.native if isinstance(source, Table) else source
        threads = _arguments.threads(use_threads)
        return native.take(rows, _names(columns), threads).read_all()

    def __arrow_c_schema__(self) -> object:
        return self.schema.__arrow_c_schema__()

    def __arrow_c_stream__(self, requested_schema: object | None = None) -> object:
        """A new stream of every row, which reads no page until it is asked for a batch."""
        source, threads = self._source, _arguments.threads(True)
        if isinstance(source, Table):
            batches = source.scan_for(None, None, BATCH_ROWS, threads)
        else:
            batches = source.scan(None, BATCH_ROWS, threads)
        return batches.to_reader().__arrow_c_stream__(requested_schema)

    def _scan(
        self, columns: Iterable[str] | None, batch_rows: int, use_threads: bool
    ) -> _pcof.Batches | pa.RecordBatchReader:
        return self._source.scan(
            _names(columns), batch_rows, _arguments.threads(use_threads)
        )


def open(where: Where, *, storage_options: StorageOptions | None = None) -> Reader:
    """Reads the footer of a file, or those of a directory or glob.

    `where` is a path or a URL, and `storage_options` configure its object store.

    Raises `FileNotFoundError` if nothing is there, and `CorruptFileError` if it is not pcof.
    """
    return Reader(where, storage_options=storage_options)


def read_table(
    where: Where,
    columns: Iterable[str] | None = None,
    filters: Filters | None = None,
    *,
    schema: pa.Schema | None = None,
    partitioning: pa.Schema | None = None,
    use_threads: bool = True,
    storage_options: StorageOptions | None = None,
) -> pa.Table:
    """Reads a file, directory or glob into a table, with the rows in order.

    Args:
        where: A path or a URL.
        columns: The columns to read. `"s.x"` gives the struct `s` with only its field `x`.
        filters: A pyarrow expression, or tuples such as `[("year", ">=", 2020)]` as
            `pyarrow.parquet` takes them. Pages that cannot match are not read.
        schema: The columns of the table. Each file's are matched by name and cast.
        partitioning: The columns whose values are in `name=value` folders. Unless this or `schema`
            is given, each such folder level becomes a text column.
        use_threads: Whether to decode on `pyarrow.cpu_count()` threads.
        storage_options: Settings of the object store, such as `region` and `endpoint`.

    Raises:
        FileNotFoundError: There is no pcof file at `where`.
        CorruptFileError: Something that had to be read is damaged.
        ValueError: A column does not exist.
    """
    if filters is None and schema is None and partitioning is None:
        return Reader(where, storage_options=storage_options).read(
            columns, use_threads=use_threads
        )
    table = Table(where, storage_options, schema, partitioning)
    threads = _arguments.threads(use_threads)
    return table.scan(_names(columns), BATCH_ROWS, threads, filters).read_all()


def _names(columns: Iterable[str] | None) -> list[str] | None:
    return None if columns is None else _arguments.names(columns)
