"""Writing from anything that speaks Arrow."""

from __future__ import annotations

import sys
import warnings
import weakref
from collections.abc import Iterable, Mapping
from types import TracebackType
from typing import TYPE_CHECKING, Literal, Protocol, TypeAlias, TypedDict

import pyarrow as pa

from . import _arguments, _pcof
from ._arguments import StorageOptions, Where

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack


class ArrowStream(Protocol):
    def __arrow_c_stream__(self, requested_schema: object | None = None) -> object: ...


Preset: TypeAlias = Literal["fast", "default", "small"]
SortKey: TypeAlias = str | tuple[str, Literal["ascending", "descending"]]


class WriteOptions(TypedDict, total=False):
    """The keywords of `Writer`."""

    preset: Preset
    page_rows: int | None
    page_bytes: int | None
    row_group_rows: int | None
    row_group_bytes: int | None
    bloom_filters: Iterable[str]
    independent_columns: Iterable[str]
    sorted_by: Iterable[SortKey]
    metadata: Mapping[str, str] | None
    overwrite: bool
    use_threads: bool
    storage_options: StorageOptions | None


class Writer:
    """Writes one file, which appears whole when the writer is closed, or not at all.

    Use it in a `with` block. If the block raises, whatever was at `where` stays as it was.

    Args:
        where: A path or a URL. Missing folders are made.
        schema: The schema of every batch.
        preset: Trades writing time for size: `"fast"`, `"default"` or `"small"`.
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
        storage_options: Settings of the object store, such as `region` and `endpoint`.
    """

    def __init__(
        self,
        where: Where,
        schema: pa.Schema,
        *,
        preset: Preset = "default",
        page_rows: int | None = None,
        page_bytes: int | None = None,
        row_group_rows: int | None = None,
        row_group_bytes: int | None = None,
        bloom_filters: Iterable[str] = (),
        independent_columns: Iterable[str] = (),
        sorted_by: Iterable[SortKey] = (),
        metadata: Mapping[str, str] | None = None,
        overwrite: bool = True,
        use_threads: bool = True,
        storage_options: StorageOptions | None = None,
    ) -> None:
        self.schema = pa.schema(schema)
        self.metadata = _checked_metadata(metadata or {})
        sizes = {
            "page_rows": page_rows,
            "page_bytes": page_bytes,
            "row_group_rows": row_group_rows,
            "row_group_bytes": row_group_bytes,
        }
        for name, size in sizes.items():
            if size is not None:
                _arguments.positive(name, size)
        keys = [sorted_by] if isinstance(sorted_by, str) else sorted_by
        sort_order = [_sort_key(self.schema, key) for key in keys]
        options = {
            **sizes,
            "preset": preset,
            "threads": _arguments.threads(use_threads),
            "bloom_filters": _arguments.names(bloom_filters),
            "independent_columns": _arguments.names(independent_columns),
            "sort_order": sort_order,
            "overwrite": overwrite,
        }
        location, storage = (
            _arguments.location(where),
            _arguments.storage(storage_options),
        )
        self._native = _pcof.Writer(location, storage, self.schema, options)
        self._claims_order = bool(sort_order)
        self._is_published = False
        self._unclosed = weakref.finalize(self, _discard_unclosed, self._native)

    def write(self, data: ArrowStream) -> None:
        """Appends a table, batch, data frame or any Arrow stream, one batch at a time.

        Data of another schema is refused, and the writer goes on. Any later failure discards the
        file, since a part of the data may be in it.
        """
        batches = _batches(data, self.schema)
        given, expected = _columns(batches.schema), _columns(self.schema)
        if given != expected:
            raise ValueError(
                f"the data has {_describe(given)}; the file has {_describe(expected)}"
            )
        if not self._unclosed.alive:
            raise ValueError("the writer is closed")
        try:
            for batch in batches:
                for field, column in zip(batch.schema, batch.columns, strict=True):
                    _check_text(field.name, column)
                self._native.write(batch)
        except BaseException:
            # Not `self.abort`, after which leaving a `with` block would raise nothing.
            self._native.abort()
            raise

    write_table = write
    write_batch = write

    def close(self) -> None:
        """Ends the file and publishes it. Closing again does nothing."""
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
        """Discards all that was written, unless the file has been published."""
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


def write_table(
    data: ArrowStream, where: Where, **options: Unpack[WriteOptions]
) -> None:
    """Writes a table, batch, data frame or any Arrow stream to one file, a batch at a time.

    The file appears whole or not at all. A pandas frame keeps its index and its categories.
    `options` are the keywords of `Writer`.
    """
    batches = _batches(data, None)
    with Writer(where, batches.schema, **options) as writer:
        writer.write(batches)


def _batches(data: ArrowStream, schema: pa.Schema | None) -> pa.RecordBatchReader:
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(data, pandas.DataFrame):
        if schema is not None and (
            extra := set(map(str, data.columns)) - set(schema.names)
        ):
            raise ValueError(f"the file has no column {min(extra)!r}")
        data = pa.Table.from_pandas(data, schema=schema)
    # Passing a reader through the C interface would lose the type of what its source raises.
    if isinstance(data, pa.RecordBatchReader):
        return data
    if not hasattr(data, "__arrow_c_stream__"):
        raise TypeError(
            f"a {type(data).__name__} does not have the Arrow stream interface"
        )
    return pa.RecordBatchReader.from_stream(data)


def _check_text(name: str, values: pa.Array) -> None:
    """pyarrow lets text that is not UTF-8 through, and a reader would take it for damage."""
    of, types = values.type, pa.types
    if types.is_string(of) or types.is_large_string(of) or types.is_string_view(of):
        try:
            values.validate(full=True)
        except pa.ArrowInvalid as error:
            raise ValueError(f"column {name!r}: {error}") from None
    elif isinstance(values, pa.ExtensionArray):
        _check_text(name, values.storage)
    elif types.is_dictionary(of):
        _check_text(name, values.dictionary)
    elif types.is_struct(of) or types.is_union(of):
        for index in range(of.num_fields):
            _check_text(name, values.field(index))
    elif types.is_map(of) or types.is_run_end_encoded(of):
        _check_text(name, values.values)
    elif types.is_nested(of):
        _check_text(name, values.flatten())


def _checked_metadata(metadata: Mapping[str, str]) -> dict[str, str]:
    if not all(isinstance(text, str) for pair in metadata.items() for text in pair):
        raise TypeError("the keys and values of metadata must be strings")
    return dict(metadata)


def _sort_key(schema: pa.Schema, key: SortKey) -> tuple[int, bool, bool]:
    name, direction = (key, "ascending") if isinstance(key, str) else key
    if direction not in ("ascending", "descending"):
        raise ValueError(
            f"a direction is 'ascending' or 'descending', not {direction!r}"
        )
    if (index := schema.get_field_index(name)) < 0:
        raise ValueError(f"sorted_by needs exactly one column named {name!r}")
    return index, direction == "descending", False


def _columns(schema: pa.Schema) -> list[tuple[str, pa.DataType]]:
    return [(field.name, field.type) for field in schema]


def _describe(columns: list[tuple[str, pa.DataType]]) -> str:
    return "(" + ", ".join(f"{name}: {of}" for name, of in columns) + ")"


def _discard_unclosed(native: _pcof.Writer) -> None:
    native.abort()
    warnings.warn("a pcof.Writer was never closed, so it wrote no file", stacklevel=1)
