"""Spark's filters as conditions on a scan. Spark checks the rows again, so any may be left out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pyarrow as pa
from pyspark.sql import datasource as spark

from .._conditions import OPPOSITE, Conditions, Path, combine
from .._pcof import Condition
from ._options import find_name

# Spark and pcof order floats alike: NaN equals NaN and lies above all else, and the zeros are equal.
_OPERATORS: dict[type, str] = {
    spark.EqualTo: "==",
    spark.LessThan: "<",
    spark.LessThanOrEqual: "<=",
    spark.GreaterThan: ">",
    spark.GreaterThanOrEqual: ">=",
}


def to_condition(
    filters: Sequence[spark.Filter], schema: pa.Schema
) -> Condition | None:
    return combine((_translate(it, schema) for it in filters), all_hold=True)


def column_of(given: Any) -> str:
    """The top-level column that a filter tests."""
    return (
        column_of(given.child)
        if isinstance(given, spark.Not)
        else str(given.attribute[0])
    )


def _translate(
    given: Any, schema: pa.Schema, negated: bool = False
) -> Condition | None:
    if isinstance(given, spark.Not):
        return _translate(given.child, schema, not negated)
    conditions, path = Conditions(schema), _stored_path(given.attribute, schema)
    if isinstance(given, spark.IsNull | spark.IsNotNull):
        is_not_null = isinstance(given, spark.IsNotNull)
        return conditions.is_null(path, negated=is_not_null != negated)
    if isinstance(given, spark.In):
        return conditions.is_in(path, pa.array(given.value), negated=negated)
    if type(given) in _OPERATORS:
        operator = _OPERATORS[type(given)]
        operator = OPPOSITE[operator] if negated else operator
        return conditions.compare(path, operator, pa.array([given.value]))
    if isinstance(given, spark.EqualNullSafe) and not negated:
        return conditions.compare(path, "==", pa.array([given.value]))
    if isinstance(given, spark.StringStartsWith) and not negated:
        return conditions.starts_with(path, given.value)
    return None


def _stored_path(attribute: Path, schema: pa.Schema) -> Path:
    path, fields = [], list(schema)
    for name in attribute:
        path.append(find_name(name, [field.name for field in fields]) or name)
        structs = (
            it.type
            for it in fields
            if it.name == path[-1] and pa.types.is_struct(it.type)
        )
        fields = list(next(structs, ()))
    return tuple(path)
