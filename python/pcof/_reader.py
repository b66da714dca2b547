"""An open file, or several as one."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from . import _arguments, _display, _pandas, _pcof
from ._arguments import BATCH_ROWS, PYARROW_TUNING, StorageOptions, also_takes
from ._metadata import FileMetaData, item_at
from ._source import FileSystem, Input, to_read
from ._table import Table

if TYPE_CHECKING:
    from typing_extensions import Self


class FooterMetadata(dict[str, str]):
    """A footer's keys and values, with the attributes of what `pcof.read_metadata` gives."""

    _described: FileMetaData

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._described, name)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


class Reader:
    """A pcof file, or several files one after another. See `pcof.open`.

    It has the Arrow stream interface, so `pyarrow.table`, `polars.DataFrame` and others take it.
    A reader of one file keeps to the version that it opened, also after pickling.

    >>> with pcof.Reader("flights.pcof") as reader:
    ...     pa.table(reader) == flights
    True
    """

    @also_takes(PYARROW_TUNING, source="where")
    def __init__(
        self,
        where: Input,
        *,
        filesystem: FileSystem = None,
        storage_options: StorageOptions | None = None,
    ) -> None:
        self._source = source = to_read(where, storage_options, filesystem)
        file = None
        if not source.is_list:
            file = _pcof.File.open(source.locations[0], source.store)
        self._opened: _pcof.File | Table | None = file or Table(source)
        self._described: FileMetaData | None = None

    @property
    def _data(self) -> _pcof.File | Table:
        if self._opened is None:
            raise ValueError("the reader is closed")
        return self._opened

    @property
    def schema(self) -> pa.Schema:
        """The Arrow schema, with its metadata.

        >>> pcof.open("flights.pcof").schema.names
        ['origin', 'delay']
        """
        return self._data.schema

    schema_arrow = schema

    @property
    def num_rows(self) -> int:
        """How many rows there are. No page is read.

        >>> pcof.open("flights.pcof").num_rows
        3
        """
        data = self._data
        return data.count_rows() if isinstance(data, Table) else data.num_rows

    @property
    def num_row_groups(self) -> int:
        """How many row groups there are, in all the files.

        >>> pcof.open("flights.pcof").num_row_groups
        1
        """
        return sum(len(file.row_group_rows) for file in _files(self._data))

    @property
    def metadata(self) -> FooterMetadata:
        """A dictionary of the `metadata` that the file was written with. Several files have none.

        It also has the attributes of what `read_metadata` gives, as it does in pyarrow.

        >>> metadata = pcof.open("flights.pcof").metadata
        >>> metadata, metadata.row_group(0).num_rows
        ({}, 3)
        """
        metadata = FooterMetadata(self._footer_pairs())
        metadata._described = self._describe()
        return metadata

    def read(
        self,
        columns: Iterable[str] | None = None,
        *,
        use_threads: bool = True,
        use_pandas_metadata: bool = False,
    ) -> pa.Table:
        """Reads every row. `"s.x"` in `columns` gives the struct `s` with only its field `x`.

        With `use_pandas_metadata`, the columns of a pandas index are read too.

        >>> pcof.open("flights.pcof").read(["delay"]).to_pydict()
        {'delay': [12, -3, 47]}
        """
        names = self._names(columns, use_pandas_metadata)
        data = self._data
        batch_rows = BATCH_ROWS
        if not isinstance(data, Table):
            # Fewer batches are quicker to hand to pyarrow, but each thread needs several.
            share = data.num_rows // (4 * _arguments.threads(use_threads))
            batch_rows *= min(max(share // BATCH_ROWS, 1), 4)
        return _scan(data, names, None, batch_rows, use_threads).read_all()

    def read_row_group(
        self,
        i: int,
        columns: Iterable[str] | None = None,
        use_threads: bool = True,
        use_pandas_metadata: bool = False,
    ) -> pa.Table:
        """Reads one row group, or raises `IndexError`. The other arguments are those of `read`.

        >>> pcof.open("flights.pcof").read_row_group(0) == flights
        True
        """
        return self.read_row_groups([i], columns, use_threads, use_pandas_metadata)

    def read_row_groups(
        self,
        row_groups: Iterable[int],
        columns: Iterable[str] | None = None,
        use_threads: bool = True,
        use_pandas_metadata: bool = False,
    ) -> pa.Table:
        """Reads row groups in the order given.

        >>> pcof.open("flights.pcof").read_row_groups([0, 0]).num_rows
        6
        """
        names = self._names(columns, use_pandas_metadata)
        return self._scan_groups(row_groups, names, BATCH_ROWS, use_threads).read_all()

    def iter_batches(
        self,
        batch_size: int = BATCH_ROWS,
        columns: Iterable[str] | None = None,
        *,
        row_groups: Iterable[int] | None = None,
        use_threads: bool = True,
        use_pandas_metadata: bool = False,
    ) -> Iterator[pa.RecordBatch]:
        """Yields the rows in order, at most `batch_size` at a time, in bounded memory.

        >>> [len(batch) for batch in pcof.open("flights.pcof").iter_batches(2)]
        [2, 1]
        """
        batch_size = _arguments.positive("batch_size", batch_size)
        names = self._names(columns, use_pandas_metadata)
        if row_groups is None:
            return iter(_scan(self._data, names, None, batch_size, use_threads))
        groups = self._scan_groups(row_groups, names, batch_size, use_threads)
        return (batch for batch in groups)

    def take(
        self,
        row_numbers: Iterable[int],
        columns: Iterable[str] | None = None,
        *,
        use_threads: bool = True,
    ) -> pa.Table:
        """Reads the rows with these numbers, counted from 0, in the order given.

        It decodes only the pages that hold them. A mask of booleans raises `TypeError`.

        >>> pcof.open("flights.pcof").take([2, 0], ["delay"]).to_pydict()
        {'delay': [47, 12]}
        """
        rows, data = _arguments.row_numbers(row_numbers), self._data
        native = data.native if isinstance(data, Table) else data
        names = _arguments.optional_names(columns)
        return native.take(rows, names, _arguments.threads(use_threads)).read_all()

    def close(self) -> None:
        """Lets go of the file, as dropping the reader does. A file object is left open.

        >>> reader = pcof.open("flights.pcof")
        >>> reader.close()
        >>> reader.closed
        True
        """
        self._opened = self._described = None

    @property
    def closed(self) -> bool:
        """Whether `close` has been called.

        >>> pcof.open("flights.pcof").closed
        False
        """
        return self._opened is None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __arrow_c_schema__(self) -> object:
        return self.schema.__arrow_c_schema__()

    def __arrow_c_stream__(self, requested_schema: object | None = None) -> object:
        """A new stream of every row, which reads no page until it is asked for a batch."""
        batches = _scan(self._data, None, None, BATCH_ROWS, True)
        if isinstance(self._source.store, dict):
            reader = batches.to_reader()
        else:
            # A store that is implemented in Python needs the GIL, which the consumer of
            # the stream may be holding. Going through a Python iterator lets us release
            # it while we wait.
            reader = pa.RecordBatchReader.from_batches(batches.schema, batches)
        return reader.__arrow_c_stream__(requested_schema)

    def __getstate__(self) -> tuple[Any, ...]:
        data = self._data
        return self._source, data if isinstance(data, Table) else _version(data)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        (self._source, saved), self._described = state, None
        if isinstance(saved, Table):
            self._opened = saved
            return
        self._opened = file = _pcof.File.open(
            self._source.locations[0], self._source.store
        )
        if file is None or _version(file) != saved:
            raise OSError("the file has changed since the pickled reader opened it")

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()

    def _summary(self) -> _display.Summary:
        try:
            return _display.of_files(
                _files(self._data), self.schema, self._footer_pairs()
            )
        except (OSError, ValueError, NotImplementedError) as error:
            return _display.of_failure(error)

    def _footer_pairs(self) -> dict[str, str]:
        return {} if isinstance(data := self._data, Table) else data.metadata

    def _describe(self) -> FileMetaData:
        data = self._data
        described = self._described or FileMetaData(
            _files(data), data.schema, self._footer_pairs()
        )
        # The files of a table may change from one call to the next.
        self._described = None if isinstance(data, Table) else described
        return described

    def _names(
        self, columns: Iterable[str] | None, use_pandas_metadata: bool
    ) -> list[str] | None:
        names = _arguments.optional_names(columns)
        if names is None or not use_pandas_metadata:
            return names
        return _pandas.with_index_columns(names, self.schema)

    def _scan_groups(
        self,
        row_groups: Iterable[int],
        names: list[str] | None,
        batch_rows: int,
        use_threads: bool,
    ) -> pa.RecordBatchReader:
        data = self._data.pinned() if isinstance(self._data, Table) else self._data
        lengths = (rows for file in _files(data) for rows in file.row_group_rows)
        spans = list(itertools.pairwise(itertools.accumulate(lengths, initial=0)))
        numbers = _arguments.listed("row_groups", row_groups, "numbers")
        chosen = [item_at("row group", spans, number) for number in numbers]
        scans = (_scan(data, names, rows, batch_rows, use_threads) for rows in chosen)
        schema = _scan(data, names, (0, 0), batch_rows, False).schema
        return pa.RecordBatchReader.from_batches(
            schema, itertools.chain.from_iterable(scans)
        )


def _scan(
    data: _pcof.File | Table,
    names: list[str] | None,
    rows: tuple[int, int] | None,
    batch_rows: int,
    use_threads: bool,
) -> _pcof.Batches:
    threads = _arguments.threads(use_threads)
    if isinstance(data, Table):
        return data.native.scan(names, None, rows, None, batch_rows, threads)
    return data.scan(names, rows, batch_rows, threads)


def _files(data: _pcof.File | Table) -> list[_pcof.File]:
    return data.native.open_files() if isinstance(data, Table) else [data]


def _version(file: _pcof.File) -> tuple[int, int]:
    return file.size, file.footer_checksum
