"""Writing one file."""

from __future__ import annotations

import warnings
import weakref
from collections.abc import Mapping
from types import TracebackType
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from . import _inputs, _pandas, _pcof
from ._arguments import StorageOptions, also_takes
from ._inputs import Data
from ._source import FileSystem, Output, to_write
from ._write_options import SYNONYMS, EncodingOptions, native_options

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack


class WriteOptions(EncodingOptions, total=False):
    """The keywords of `Writer`."""

    metadata: Mapping[str, str] | None
    overwrite: bool
    filesystem: FileSystem
    storage_options: StorageOptions | None


class Writer:
    """Writes one file, which appears whole when the writer is closed, or not at all.

    Use it in a `with` block. If the block raises, whatever was at `where` stays as it was.

    Args:
        where: A path, a URL or a binary file object. Missing folders are made. A file object gets
            its bytes when the writer is closed, and is left open.
        schema: The schema of every batch.
        preset: Trades writing time for size: `"fast"`, `"default"` or `"small"`.
        readable_by: The oldest release of pcof that must read the file, such as `"0.1"`.
        page_rows: The most rows in a page, which is the unit of skipping.
        page_bytes: The most bytes of one column in a page, unencoded.
        row_group_rows: The most rows in a row group.
        row_group_bytes: The most bytes in a row group, unencoded. It bounds the writer's memory.
        bloom_filters: Columns whose lookups should skip row groups where statistics cannot.
        independent_columns: Columns that must be readable without reading any other.
        sorted_by: The order that the rows are in, as names or `(name, "descending")`, with nulls
            last. It is checked: if the rows break it, it is not recorded and there is a warning.
        metadata: Keys and values for the footer. The attribute can be changed until closing.
        overwrite: Whether to replace a file, rather than raise `FileExistsError`.
        use_threads: Whether to encode on `pyarrow.cpu_count()` threads.
        filesystem: The file system of pyarrow or fsspec that holds the path.
        storage_options: Settings of the object store, such as `region` and `endpoint`.

    >>> with pcof.Writer("twice.pcof", flights.schema, preset="small") as writer:
    ...     writer.write(flights)
    ...     writer.write(flights)
    >>> pcof.open("twice.pcof").num_rows
    6
    """

    @also_takes(**SYNONYMS)
    def __init__(
        self,
        where: Output,
        schema: pa.Schema,
        *,
        metadata: Mapping[str, str] | None = None,
        overwrite: bool = True,
        filesystem: FileSystem = None,
        storage_options: StorageOptions | None = None,
        **options: Unpack[EncodingOptions],
    ) -> None:
        self.schema = _inputs.schema_of(schema)
        self.metadata = _checked_metadata(metadata or {})
        encoding = native_options(self.schema, options)
        to = to_write(where, storage_options, filesystem)
        self._native = _pcof.Writer(
            to.locations[0], to.store, self.schema, encoding, overwrite
        )
        self._claims_order = bool(encoding["sort_order"])
        self._rows = 0
        self._is_published = False
        self._unclosed = weakref.finalize(self, _discard_unclosed, self._native)

    def write(self, data: Data) -> None:
        """Appends a table, batch, data frame, dataset or any Arrow stream, one batch at a time.

        Data of another schema is refused, as is a pandas frame whose index would be lost, and the
        writer goes on. Any later failure discards the file, since a part of the data may be in it.

        >>> with pcof.Writer("frames.pcof", flights.schema) as writer:
        ...     writer.write(flights.to_pandas())
        >>> pcof.read_table("frames.pcof") == flights
        True
        """
        if _inputs.is_a(data, "pandas", "DataFrame"):
            _pandas.check_index(data, self.schema, self._rows)
        batches = _inputs.checked(_inputs.batches_of(data, self.schema), self.schema)
        if not self._unclosed.alive:
            raise ValueError("the writer is closed")
        try:
            for batch in batches:
                self._native.write(batch)
                self._rows += batch.num_rows
        except BaseException:
            # `self.abort` would mark the writer as closed. If the caller then caught
            # this exception, leaving the `with` block would raise nothing though no
            # file was written.
            self._native.abort()
            raise

    write_table = write
    write_batch = write

    def add_key_value_metadata(self, key_value_metadata: Mapping[str, str]) -> None:
        """Adds to the attribute `metadata`.

        >>> with pcof.Writer("noted.pcof", flights.schema) as writer:
        ...     writer.add_key_value_metadata({"source": "BTS"})
        >>> pcof.open("noted.pcof").metadata
        {'source': 'BTS'}
        """
        self.metadata.update(_checked_metadata(key_value_metadata))

    def close(self) -> None:
        """Ends the file and publishes it. Closing again does nothing.

        >>> writer = pcof.Writer("empty.pcof", flights.schema)
        >>> writer.close()
        >>> pcof.open("empty.pcof").num_rows
        0
        """
        if self._is_published:
            return
        try:
            is_sorted = self._native.finish(_checked_metadata(self.metadata))
        finally:
            self.abort()
        self._is_published = True
        if self._claims_order and not is_sorted:
            warnings.warn("the rows are not in the order of sorted_by", stacklevel=2)

    def abort(self) -> None:
        """Discards all that was written, unless the file has been published.

        >>> pcof.Writer("flights.pcof", flights.schema).abort()
        >>> pcof.open("flights.pcof").num_rows
        3
        """
        self._unclosed.detach()
        self._native.abort()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if error is None and self._unclosed.alive:
            self.close()
        else:
            self.abort()


@also_takes(table="data")
def write_table(
    data: Data,
    where: Output,
    row_group_size: int | None = None,
    **options: Unpack[WriteOptions],
) -> None:
    """Writes a table, data frame, lazy frame, dataset or any Arrow stream, a batch at a time.

    The file appears whole or not at all. A pandas frame keeps its index and its categories.
    `options` are the keywords of `Writer`, and `row_group_size` is its `row_group_rows`.

    >>> pcof.write_table(flights, "small.pcof", preset="small")
    >>> pcof.read_table("small.pcof") == flights
    True
    """
    batches = _inputs.batches_of(data)
    keywords: dict[str, Any] = {**options, "row_group_size": row_group_size}
    with Writer(where, batches.schema, **keywords) as writer:
        writer.write(batches)


def _checked_metadata(metadata: Mapping[str, str]) -> dict[str, str]:
    if not all(isinstance(text, str) for pair in metadata.items() for text in pair):
        raise TypeError("the keys and values of metadata must be strings")
    return dict(metadata)


def _discard_unclosed(native: _pcof.Writer) -> None:
    native.abort()
    warnings.warn("a pcof.Writer was never closed, so it wrote no file", stacklevel=1)
