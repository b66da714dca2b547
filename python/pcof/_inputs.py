"""Whatever can be written, as a stream of Arrow batches."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import pyarrow as pa

from . import _pandas
from ._views import without_views

if TYPE_CHECKING:
    import polars as pl
    import pyarrow.dataset as ds


class ArrowStream(Protocol):
    def __arrow_c_stream__(self, requested_schema: object | None = None) -> object: ...


Data: TypeAlias = "ArrowStream | pl.LazyFrame | ds.Dataset | ds.Scanner"


def is_a(value: object, module: str, *names: str) -> bool:
    """`isinstance`, without importing a library that the caller does not use."""
    loaded = sys.modules.get(module)
    return loaded is not None and any(
        isinstance(value, getattr(loaded, name)) for name in names
    )


def batches_of(data: Any, schema: pa.Schema | None = None) -> pa.RecordBatchReader:
    """`schema` guides the conversion of a pandas frame, whose own types say too little."""
    if is_a(data, "pandas", "DataFrame"):
        data = _pandas.to_table(data, schema)
    elif is_a(data, "polars", "DataFrame", "LazyFrame"):
        from ._polars_types import to_reader

        data = to_reader(data)
    elif is_a(data, "pcof._arrow_dataset", "Dataset"):
        data = data.to_batches()
    elif is_a(data, "pyarrow.dataset", "Dataset"):
        # With threads, pyarrow gets hundreds of megabytes ahead of the writer.
        data = data.scanner(
            use_threads=False, batch_readahead=1, fragment_readahead=1
        ).to_reader()
    elif is_a(data, "pyarrow.dataset", "Scanner"):
        data = data.to_reader()
    # A reader is returned as it is. Passing it through the C interface would lose the
    # types of the exceptions that its source raises.
    if isinstance(data, pa.RecordBatchReader):
        return data
    if not hasattr(data, "__arrow_c_stream__"):
        raise TypeError(
            f"a {type(data).__name__} does not have the Arrow stream interface"
        )
    return pa.RecordBatchReader.from_stream(data)


def schema_of(given: Any) -> pa.Schema:
    """A schema of any library as pyarrow's, or that of a data frame."""
    if is_a(given, "pandas", "DataFrame") or is_a(given, "polars", "DataFrame"):
        return batches_of(given).schema
    if is_a(given, "polars", "Schema"):
        return batches_of(given.to_frame()).schema
    return pa.schema(given)


def checked(
    batches: pa.RecordBatchReader, schema: pa.Schema
) -> Iterator[pa.RecordBatch]:
    """The batches as the native writers take them.

    Fails at once if the batches' columns differ from the schema's. Views and the large
    types are accepted in place of each other, since Polars may give either.
    """
    given, expected = _columns(batches.schema), _columns(schema)
    if given != expected and (
        _columns(without_views(batches.schema)) != _columns(without_views(schema))
    ):
        raise ValueError(
            f"the data has {_describe(given)}; the file has {_describe(expected)}"
        )

    def check(batch: pa.RecordBatch) -> pa.RecordBatch:
        for field, column in zip(batch.schema, batch.columns, strict=True):
            _check_text(field.name, column)
        return batch if given == expected else batch.cast(schema)

    return map(check, batches)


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


def _columns(schema: pa.Schema) -> list[tuple[str, pa.DataType]]:
    return [(field.name, field.type) for field in schema]


def _describe(columns: list[tuple[str, pa.DataType]]) -> str:
    return "(" + ", ".join(f"{name}: {of}" for name, of in columns) + ")"
