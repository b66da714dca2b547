"""Conditions that let a scan drop rows early.

Engines disagree about NaN, nulls and casts, so each applies its own filter to what the
scan returns. A condition therefore only has to keep every row that the filter keeps,
and may keep more. `None` in place of a condition keeps all rows, and stands for
whatever cannot be translated safely.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import pyarrow as pa

from ._pcof import Condition

Path = tuple[str, ...]

OPPOSITE = {"==": "!=", "!=": "==", "<": ">=", "<=": ">", ">": "<=", ">=": "<"}
MIRRORED = {"==": "==", "!=": "!=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}

# An engine may compare an integer with a float as float32, which is exact below this.
_EXACT_IN_ANY_FLOAT = 2**24


def combine(parts: Iterable[Condition | None], *, all_hold: bool) -> Condition | None:
    """The AND of the parts if `all_hold`, else their OR."""
    given = list(parts)
    known = [part for part in given if part is not None]
    if all_hold:
        return Condition.all(known) if known else None
    return Condition.any(known) if len(known) == len(given) else None


class Conditions:
    """Makes the conditions on single columns of one schema."""

    def __init__(self, schema: pa.Schema) -> None:
        self._root = pa.struct(list(schema))

    def is_dictionary(self, path: Path) -> bool:
        stored = self._stored_type(path)
        return stored is not None and bool(pa.types.is_dictionary(stored))

    def compare(
        self, path: Path, operator: str, value: pa.Array, *, nan_matches: bool = False
    ) -> Condition | None:
        """Compares a column with `value`, which is an array of one element.

        `nan_matches` says whether NaN passes, if the operator is `<`, `<=`, `>` or
        `>=`.
        """
        target = self._value_type(path)
        if target is None or value.null_count or _has_nan(value):
            return None
        literal = _cast_exactly(value, target)
        if literal is None and operator not in ("==", "!="):
            literal, operator = _nearest(value, target), operator[0] + "="
        if literal is None:
            return None
        condition = Condition.compare(path, operator, literal)
        if nan_matches and pa.types.is_floating(target):
            return combine([condition, self.is_nan(path)], all_hold=False)
        return condition

    def is_in(self, path: Path, values: pa.Array, *, negated: bool) -> Condition | None:
        target = self._value_type(path)
        if target is None or _has_nan(values):
            return None
        literals = _cast_exactly(values.drop_null(), target)
        if literals is None:
            return None
        # An engine may tell -0.0 from 0.0 in a list, and the scan does not.
        if negated and pa.types.is_floating(target):
            return None
        condition = Condition.compare(path, "not in" if negated else "in", literals)
        if negated or values.null_count:
            return combine(
                [condition, self.is_null(path, negated=False)], all_hold=False
            )
        return condition

    def starts_with(self, path: Path, prefix: str) -> Condition | None:
        target = self._value_type(path)
        is_text = target is not None and _family(target) == "text"
        return Condition.starts_with(path, prefix) if is_text else None

    def is_true(self, path: Path, *, negated: bool) -> Condition | None:
        return self.compare(path, "==", pa.array([not negated]))

    def is_null(self, path: Path, *, negated: bool) -> Condition | None:
        # Engines disagree on whether a key that points at a null is itself null.
        if self._value_type(path) is None or (negated and self.is_dictionary(path)):
            return None
        return Condition.is_null(path, negated)

    def is_nan(self, path: Path) -> Condition | None:
        target = self._value_type(path)
        if target is None or not pa.types.is_floating(target):
            return None
        return Condition.compare(path, "==", pa.array([math.nan], target))

    def _stored_type(self, path: Path) -> pa.DataType | None:
        found = self._root
        for name in path:
            if not pa.types.is_struct(found) or found.get_field_index(name) < 0:
                return None
            found = found.field(name).type
        return found

    def _value_type(self, path: Path) -> pa.DataType | None:
        found = self._stored_type(path)
        if found is not None and pa.types.is_dictionary(found):
            found = found.value_type
        return found if found is not None and _family(found) else None


def _family(of: pa.DataType) -> str | None:
    """Values of one family compare alike in every engine."""
    types = pa.types
    if types.is_timestamp(of):
        return "instant" if of.tz else "local time"
    families = {
        "boolean": [types.is_boolean],
        "integer": [types.is_integer],
        "float": [types.is_float32, types.is_float64],
        "decimal": [types.is_decimal],
        "text": [types.is_string, types.is_large_string, types.is_string_view],
        "bytes": [
            types.is_binary,
            types.is_large_binary,
            types.is_binary_view,
            types.is_fixed_size_binary,
        ],
        "date": [types.is_date],
        "time": [types.is_time],
        "duration": [types.is_duration],
    }
    return next(
        (name for name, tests in families.items() if any(it(of) for it in tests)), None
    )


def _has_nan(values: pa.Array) -> bool:
    return bool(pa.types.is_floating(values.type)) and any(
        map(math.isnan, values.drop_null().to_pylist())
    )


def _cast_exactly(values: pa.Array, target: pa.DataType) -> pa.Array | None:
    families = (_family(values.type), _family(target))
    if families == ("integer", "decimal"):
        values = values.cast(pa.decimal128(38, 0))
    elif families[0] != families[1] and families != ("integer", "float"):
        return None
    try:
        cast = values.cast(target)
        return cast if cast.cast(values.type).equals(values) else None
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None


def _nearest(value: pa.Array, target: pa.DataType) -> pa.Array | None:
    """A value such that the target type has no other between it and `value`."""
    families = (_family(value.type), _family(target))
    if families == ("float", "float"):
        return value.cast(target, safe=False)
    if families == ("float", "integer") and abs(value[0].as_py()) < _EXACT_IN_ANY_FLOAT:
        return _cast_exactly(pa.array([math.floor(value[0].as_py())]), target)
    if families[0] == families[1] and pa.types.is_timestamp(target):
        units = ["s", "ms", "us", "ns"]
        if units.index(target.unit) < units.index(value.type.unit):
            return value.cast(target, safe=False)
    return None
