"""Keeps the index of a pandas frame, which pyarrow describes in a schema's metadata."""

from __future__ import annotations

import json
from typing import Any

import pyarrow as pa

from ._views import without_views


def _index_of(schema: pa.Schema) -> list[Any] | None:
    """The name of a column for each level, or a dictionary for a range that is not stored."""
    described = schema.pandas_metadata
    return None if described is None else list(described.get("index_columns", []))


def to_table(frame: Any, schema: pa.Schema | None) -> pa.Table:
    if schema is None:
        return pa.Table.from_pandas(frame)
    names = [str(name) for name in frame.columns]
    if extra := set(names) - set(schema.names):
        raise ValueError(f"the file has no column {min(extra)!r}")
    # The schema says which levels of the index are stored.
    return pa.Table.from_pandas(
        frame.set_axis(names, axis=1), schema, preserve_index=True
    )


def with_index_columns(names: list[str], schema: pa.Schema) -> list[str]:
    levels = _index_of(schema) or []
    return names + [it for it in levels if it in schema.names and it not in names]


def convertible(table: pa.Table) -> pa.Table:
    """The table without nested views, or the unsigned keys that pyarrow 21 cannot convert."""

    def fitted(field: pa.Field, without: pa.Field) -> pa.Field:
        of, types = field.type, pa.types
        if types.is_dictionary(of) and types.is_unsigned_integer(of.index_type):
            return field.with_type(
                pa.dictionary(pa.int32(), without.type.value_type, of.ordered)
            )
        return without if types.is_nested(of) else field

    fields = map(fitted, table.schema, without_views(table.schema))
    schema = pa.schema(fields, table.schema.metadata)
    return table if schema == table.schema else table.cast(schema)


def counts_rows(index: Any, first: int = 0) -> bool:
    """Whether an index says nothing but the positions of the rows."""
    import pandas as pd

    return (
        list(index.names) == [None]
        and pd.api.types.is_integer_dtype(index.dtype)
        and bool(index.equals(pd.RangeIndex(first, first + len(index))))
    )


def check_index(frame: Any, schema: pa.Schema, rows_written: int) -> None:
    """Refuses a frame whose index would not be read back from a file of this schema."""
    import pandas as pd

    index, levels = frame.index, _index_of(schema)
    if levels is None:
        # The schema is not from pandas. A level of the index that has a name counts as
        # data and needs a column; one without a name may be dropped.
        is_kept = all(it is None or str(it) in schema.names for it in index.names)
    elif not levels or not len(index):
        # With no levels, the schema was made with `preserve_index=False`.
        is_kept = True
    elif isinstance(span := levels[0], dict):
        known = pd.RangeIndex(
            span["start"], span["stop"], span["step"], name=span["name"]
        )
        if counts_rows(known):
            is_kept = counts_rows(index) or counts_rows(index, rows_written)
        else:
            # The schema describes the index as a range. On reading, pyarrow uses such a
            # range only if it is as long as the whole file.
            is_same = index.equals(known) and list(index.names) == [known.name]
            is_kept = is_same and not rows_written
    else:
        is_kept = index.nlevels <= len(levels)
    if not is_kept:
        raise ValueError(
            "the file has no column for this frame's index. Make the writer's schema with "
            "pyarrow.Schema.from_pandas(frame, preserve_index=True) to keep the index, "
            "or with preserve_index=False to drop it"
        )


def for_partitions(schema: pa.Schema, partition_columns: list[str]) -> pa.Schema:
    """The schema without the pandas types of columns that go into the names of folders.

    Those are read back as text or integers, and `to_pandas` would fail to convert them
    to their original types. An index that is described as a range is removed too, since
    the rows are read back in a different order.
    """
    if (described := schema.pandas_metadata) is None or not partition_columns:
        return schema
    levels = [it for it in _index_of(schema) or [] if isinstance(it, str)]
    columns = []
    for column in described["columns"]:
        if column.get("field_name") in partition_columns:
            plain = {"pandas_type": "object", "numpy_type": "object", "metadata": None}
            column = {**column, **plain}
        columns.append(column)
    text = json.dumps({**described, "index_columns": levels, "columns": columns})
    return schema.with_metadata({**schema.metadata, b"pandas": text.encode()})
