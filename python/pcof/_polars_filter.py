"""Finds the condition in a Polars predicate."""

from __future__ import annotations

import json
from typing import Any

import polars as pl
import pyarrow as pa

from ._conditions import MIRRORED, OPPOSITE, Conditions, Path, combine
from ._pcof import Condition
from ._polars_types import to_arrow

# A node of an expression's JSON form, whose shape Polars may change. An unknown one keeps all rows.
_Node = Any

_OPERATORS = {
    "Eq": "==",
    "NotEq": "!=",
    "Lt": "<",
    "LtEq": "<=",
    "Gt": ">",
    "GtEq": ">=",
}
_BETWEEN = {
    "Both": (">=", "<="),
    "Left": (">=", "<"),
    "Right": (">", "<="),
    "None": (">", "<"),
}
_AND, _OR = ("And", "LogicalAnd"), ("Or", "LogicalOr")


def condition_of(predicate: pl.Expr, schema: pa.Schema) -> Condition | None:
    try:
        return _Translator(predicate, schema).translate(_tree(predicate), negated=False)
    except (pl.exceptions.PolarsError, RecursionError):
        return None


def _tree(expression: pl.Expr) -> _Node:
    return json.loads(expression.meta.serialize(format="json"))


def _path(node: _Node) -> Path | None:
    match node:
        case {"Column": str(name)}:
            return (name,)
        case {
            "Function": {
                "input": [of],
                "function": {"StructExpr": {"FieldByName": str(name)}},
            }
        }:
            parent = _path(of)
            return parent and (*parent, name)
    return None


class _Translator:
    def __init__(self, predicate: pl.Expr, schema: pa.Schema) -> None:
        self._conditions = Conditions(schema)
        # Polars evaluates the literals, so that their JSON need not be understood.
        self._leaves: dict[str, pl.Expr] = {}
        waiting = [predicate]
        while waiting:
            expression = waiting.pop()
            if inputs := expression.meta.pop():
                waiting += inputs
            else:
                self._leaves[json.dumps(_tree(expression))] = expression

    def translate(self, node: _Node, *, negated: bool) -> Condition | None:
        """Keeps the rows for which `node` is true, or false if `negated`."""
        if path := _path(node):
            return self._conditions.is_true(path, negated=negated)
        match node:
            case {"BinaryExpr": {"left": left, "op": str(op), "right": right}}:
                if op in _AND + _OR:
                    parts = (
                        self.translate(part, negated=negated) for part in (left, right)
                    )
                    return combine(parts, all_hold=(op in _AND) != negated)
                if op in _OPERATORS and _path(left):
                    return self._compare(left, _OPERATORS[op], right, negated)
                if op in _OPERATORS:
                    return self._compare(right, MIRRORED[_OPERATORS[op]], left, negated)
            case {"Function": {"input": [inner], "function": {"Boolean": "Not"}}}:
                return self.translate(inner, negated=not negated)
            case {
                "Function": {
                    "input": [column, *rest],
                    "function": {"Boolean": function},
                }
            }:
                return self._test(column, function, rest, negated)
        return None

    def _test(
        self, column: _Node, function: _Node, arguments: list[_Node], negated: bool
    ) -> Condition | None:
        if not (path := _path(column)):
            return None
        match function, arguments:
            case "IsNull" | "IsNotNull", []:
                return self._conditions.is_null(
                    path, negated=(function == "IsNull") == negated
                )
            case "IsNan", [] if not negated:
                return self._conditions.is_nan(path)
            case {"IsBetween": {"closed": str(closed)}}, [_, _] if closed in _BETWEEN:
                bounds = zip(_BETWEEN[closed], arguments, strict=True)
                parts = (
                    self._compare(column, op, bound, negated) for op, bound in bounds
                )
                return combine(parts, all_hold=not negated)
            case {"IsIn": _}, [{"Literal": {"Scalar": {"List": _}}} as listed]:
                if (values := self._literal(listed)) is not None:
                    return self._conditions.is_in(
                        path, values.flatten(), negated=negated
                    )
        return None

    def _compare(
        self, column: _Node, operator: str, literal: _Node, negated: bool
    ) -> Condition | None:
        path, value = _path(column), self._literal(literal)
        operator = OPPOSITE[operator] if negated else operator
        if path is None or value is None:
            return None
        # An enum is in the order of its categories, not of their text.
        if self._conditions.is_dictionary(path) and operator not in ("==", "!="):
            return None
        # Polars ranks every NaN above infinity.
        return self._conditions.compare(
            path, operator, value, nan_matches=operator[0] == ">"
        )

    def _literal(self, node: _Node) -> pa.Array | None:
        match node:
            # JSON writes NaN and both infinities as null, so such literals cannot be
            # told apart and are not translated.
            case {"Literal": {"Scalar": dict(scalar)}} if None not in scalar.values():
                leaf = self._leaves.get(json.dumps(node))
                if leaf is not None:
                    return to_arrow(pl.select(leaf)).column(0).combine_chunks()
        return None
