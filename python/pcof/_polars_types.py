"""Frames of Polars to and from Arrow.

Arrow has no integers of 128 bits. As in `pcof convert`, they are stored as decimals,
and a mark in the field's metadata records the original type. They pass between Polars
and pyarrow as text, which is the only form that both can cast them to.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import polars as pl
import pyarrow as pa

_MARK = b"polars.type"
_WIDE = {b"Int128": pl.Int128, b"UInt128": pl.UInt128}
# Not every version of Polars has maps.
_MAP: Any = getattr(pl, "Map", ())
_DECIMAL = pa.decimal256(39, 0)
# Text is copied on its way out of Polars, so a frame is converted in slices.
_ROWS_AT_ONCE = 1 << 18


def to_reader(frame: pl.DataFrame | pl.LazyFrame) -> pa.RecordBatchReader:
    """A lazy frame is run once the first batch is asked for, on the streaming engine."""

    def batches() -> Iterator[pa.RecordBatch]:
        parts = frame.collect_batches() if isinstance(frame, pl.LazyFrame) else [frame]
        for part in parts:
            for rows in part.iter_slices(_ROWS_AT_ONCE):
                yield from to_arrow(rows).to_batches()

    schema = to_arrow(frame.collect_schema().to_frame()).schema
    return pa.RecordBatchReader.from_batches(schema, batches())


def to_arrow(frame: pl.DataFrame) -> pa.Table:
    """Text has the large types, as in Polars' Parquet files. pyarrow can do little with views."""
    for name, of in frame.schema.items():
        if of == pl.Object:
            raise TypeError(f"column {name!r} holds Python objects")
    as_text = _changed(frame.schema, lambda _, of: _with_text(of))
    if not as_text:
        return frame.to_arrow()
    table = frame.cast(as_text).to_arrow()
    return table.cast(pa.schema(map(_marked, table.schema, frame.dtypes)))


def from_arrow(rows: pa.RecordBatch | pa.Table) -> pl.DataFrame:
    """The frame that `to_arrow` was given."""
    as_text = pa.schema(map(_field_with_text, rows.schema))
    if as_text == rows.schema:
        return pl.DataFrame(rows)
    frame = pl.DataFrame(rows.cast(as_text))
    field = rows.schema.field
    return frame.cast(_changed(frame.schema, lambda it, of: _restored(of, field(it))))


def _changed(schema: pl.Schema, change: Callable[[str, Any], Any]) -> dict[Any, Any]:
    types = {name: change(name, of) for name, of in schema.items()}
    return {name: of for name, of in types.items() if of != schema[name]}


def _inner_types(of: Any) -> list[Any]:
    if isinstance(of, pl.Struct):
        return [field.dtype for field in of.fields]
    if isinstance(of, _MAP):
        return [of.key, of.value]
    return [of.inner] if isinstance(of, pl.List | pl.Array) else []


def _with_inner_types(of: Any, inner: list[Any]) -> Any:
    if isinstance(of, pl.Struct):
        return pl.Struct({field.name: it for field, it in zip(of.fields, inner)})
    if isinstance(of, _MAP):
        return _MAP(*inner)
    if isinstance(of, pl.Array):
        return pl.Array(inner[0], of.size)
    return pl.List(inner[0]) if isinstance(of, pl.List) else of


def _children(field: pa.Field) -> list[pa.Field]:
    if pa.types.is_map(field.type):
        return [field.type.key_field, field.type.item_field]
    return [field.type.field(at) for at in range(field.type.num_fields)]


def _with_children(field: pa.Field, children: list[pa.Field]) -> pa.Field:
    of, types = field.type, pa.types
    if types.is_struct(of):
        of = pa.struct(children)
    elif types.is_map(of):
        of = pa.map_(*children, keys_sorted=of.keys_sorted)
    elif types.is_large_list(of):
        of = pa.large_list(children[0])
    elif types.is_list(of):
        of = pa.list_(children[0])
    elif types.is_fixed_size_list(of):
        of = pa.list_(children[0], of.list_size)
    return field.with_type(of)


def _with_text(of: Any) -> Any:
    if of in _WIDE.values():
        return pl.String
    return _with_inner_types(of, list(map(_with_text, _inner_types(of))))


def _marked(field: pa.Field, of: Any) -> pa.Field:
    if of in _WIDE.values():
        return field.with_type(_DECIMAL).with_metadata({_MARK: str(of)})
    children = list(map(_marked, _children(field), _inner_types(of)))
    return _with_children(field, children) if children else field


def _wide_type(field: pa.Field) -> Any:
    mark = (field.metadata or {}).get(_MARK, b"")
    return _WIDE.get(mark) if field.type == _DECIMAL else None


def _field_with_text(field: pa.Field) -> pa.Field:
    if _wide_type(field):
        return field.with_type(pa.large_string())
    children = list(map(_field_with_text, _children(field)))
    return field if children == _children(field) else _with_children(field, children)


def _restored(of: Any, field: pa.Field) -> Any:
    inner = list(map(_restored, _inner_types(of), _children(field)))
    return _wide_type(field) or (_with_inner_types(of, inner) if inner else of)
