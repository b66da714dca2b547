"""Finds the types of `name=value` folders as Polars does. pyarrow recognises fewer types."""

from __future__ import annotations

import re

import pyarrow as pa

from ._table import Table

_DATE, _TIME = r"\d{4}-\d\d-\d\d", r"[T ]\d\d:\d\d:\d\d(\.\d{1,6}0*)?"
_NUMBERS = {
    r"(?i)true|false": pa.bool_(),
    r"-?\d{1,18}": pa.int64(),
    # An integer that a float would round stays text.
    r"-?(\d{1,15}|\d*\.\d+([eE][-+]?\d+)?|\d+[eE][-+]?\d+|inf|NaN)": pa.float64(),
}
_DATES = {
    _DATE: pa.date32(),
    _DATE + _TIME: pa.timestamp("us"),
    _DATE + _TIME + r"(Z|[-+]\d\d:\d\d)": pa.timestamp("us", "UTC"),
}


def partition_types(table: Table, *, parses_dates: bool) -> pa.Schema:
    """The table's partition columns, with the first type that suits all the values of each."""
    values = table.native.partition_values()
    patterns = {**_NUMBERS, **(_DATES if parses_dates else {})}

    def typed(field: pa.Field) -> pa.Field:
        texts = {str(it) for it in values[field.name].drop_null().to_pylist()}
        for pattern, of in patterns.items():
            if texts and all(re.fullmatch(pattern, text) for text in texts):
                return field.with_type(of)
        return field

    return pa.schema(map(typed, values.schema))
