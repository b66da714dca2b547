"""Finds the columns and the condition in a pyarrow filter."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias

import pyarrow as pa

from ._conditions import MIRRORED, OPPOSITE, Conditions, Path, combine
from ._pcof import Condition, ipc_metadata
from ._views import without_views

if TYPE_CHECKING:
    from pyarrow.compute import Expression

Comparison: TypeAlias = tuple[str | Path, str, Any]
Filters: TypeAlias = (
    "Expression | Sequence[Comparison] | Sequence[Sequence[Comparison]]"
)

_OPERATORS = {
    "equal": "==",
    "not_equal": "!=",
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
}
_AND, _OR = ("and", "and_kleene"), ("or", "or_kleene")


def expression_of(filters: Filters) -> Expression:
    from pyarrow.compute import Expression
    from pyarrow.parquet import filters_to_expression

    if not isinstance(filters, Expression | Sequence) or isinstance(filters, str):
        raise TypeError(
            "filters must be a pyarrow expression or a list of tuples, "
            f"not {type(filters).__name__}"
        )
    return filters_to_expression(filters)


def columns_in(expressions: Iterable[Expression]) -> list[str] | None:
    """The top-level columns that the expressions read, or None if they are not known."""
    found: set[str] = set()
    for expression in expressions:
        if not (parsed := _parse(expression)):
            return None
        found |= parsed[1]
    return sorted(found)


class ArrowFilter:
    """A filter on one schema.

    `columns` are the top-level columns that it reads, or None if they are not known.
    """

    def __init__(self, filters: Filters, schema: pa.Schema) -> None:
        self.expression = expression_of(filters)
        self.columns: set[str] | None = None
        self.condition: Condition | None = None
        if parsed := _parse(self.expression):
            root, self.columns = parsed
            try:
                self.condition = _translate(root, Conditions(schema), negated=False)
            except RecursionError:
                self.condition = None
        # A filter that makes no sense must fail even if no row reaches it.
        if not pa.types.is_boolean(
            found := self.mask(pa.Table.from_batches([], schema)).type
        ):
            raise TypeError(f"a filter must give booleans, not {found}")

    def mask(self, rows: pa.Table) -> pa.Array:
        """What the filter gives for each row."""
        from pyarrow import acero

        if self.columns is not None:
            names = enumerate(rows.column_names)
            rows = rows.select([index for index, name in names if name in self.columns])
        if (schema := without_views(rows.schema)) != rows.schema:
            rows = rows.cast(schema)
        source = acero.Declaration("table_source", acero.TableSourceNodeOptions(rows))
        plan = acero.Declaration(
            "project", acero.ProjectNodeOptions([self.expression]), [source]
        )
        return plan.to_table(use_threads=False).column(0).combine_chunks()


@dataclass
class _Call:
    function: str
    arguments: list[_Node] = field(default_factory=list)
    options: pa.StructScalar | None = None


# A literal is an array of one element.
_Node: TypeAlias = "_Call | Path | pa.Array"


def _parse(expression: Expression) -> tuple[_Node, set[str]] | None:
    """Parses an expression from its pickled form, the only way to see its parts.

    That form is an IPC file whose metadata lists the nodes in order, and whose columns
    hold the values. Returns the root node and the columns that it reads.
    """
    try:
        _, (pickled,) = expression.__reduce__()
        values = pa.ipc.open_file(pickled).get_batch(0)
    except (pa.ArrowException, ValueError):
        return None
    tokens = iter(ipc_metadata(pickled.to_pybytes()) or [])
    stack = [_Call("")]
    columns = set()
    for kind, text in tokens:
        if kind == "literal":
            stack[-1].arguments.append(values.column(int(text)))
        elif kind == "field_ref":
            stack[-1].arguments.append((text,))
            columns.add(text)
        elif kind == "nested_field_ref":
            path = tuple(next(tokens)[1] for _ in range(int(text)))
            stack[-1].arguments.append(path)
            columns.add(path[0])
        elif kind == "call":
            stack.append(_Call(text))
        elif kind == "options":
            stack[-1].options = values.column(int(text))[0]
        elif kind == "end":
            call = stack.pop()
            in_chain = (
                call.function in _AND + _OR and call.function == stack[-1].function
            )
            stack[-1].arguments += call.arguments if in_chain else [call]
        else:
            return None
    return (stack[0].arguments[0], columns) if stack[0].arguments else None


def _translate(
    node: _Node, conditions: Conditions, *, negated: bool
) -> Condition | None:
    """Keeps the rows for which `node` is true, or false if `negated`."""
    match node:
        case tuple(path):
            return conditions.is_true(path, negated=negated)
        case _Call("invert", [inner]):
            return _translate(inner, conditions, negated=not negated)
        case _Call(function, arguments) if function in _AND + _OR:
            parts = (
                _translate(part, conditions, negated=negated) for part in arguments
            )
            return combine(parts, all_hold=(function in _AND) != negated)
        # DuckDB wraps IN in an `if_else` like this, so that a null input gives null.
        case _Call("if_else", [guard, inner, pa.Array() as otherwise]) if (
            otherwise.null_count
        ):
            guarded = _translate(inner, conditions, negated=negated)
            return combine(
                [_translate(guard, conditions, negated=False), guarded], all_hold=True
            )
        case _Call(function, [tuple(path), pa.Array() as value]) if (
            function in _OPERATORS
        ):
            return _compare(conditions, path, _OPERATORS[function], value, negated)
        case _Call(function, [pa.Array() as value, tuple(path)]) if (
            function in _OPERATORS
        ):
            return _compare(
                conditions, path, MIRRORED[_OPERATORS[function]], value, negated
            )
        case _Call("is_in", [tuple(path)], options) if options is not None:
            return conditions.is_in(path, options["value_set"].values, negated=negated)
        case _Call("is_valid", [tuple(path)]):
            return conditions.is_null(path, negated=not negated)
        case _Call("is_null", [tuple(path)], options):
            is_null = conditions.is_null(path, negated=negated)
            if not negated and options is not None and options["nan_is_null"].as_py():
                return combine([is_null, conditions.is_nan(path)], all_hold=False)
            return is_null
        case _Call("is_nan", [tuple(path)]) if not negated:
            return conditions.is_nan(path)
    return None


def _compare(
    conditions: Conditions, path: Path, operator: str, value: pa.Array, negated: bool
) -> Condition | None:
    # In pyarrow, `<`, `<=`, `>` and `>=` are false for NaN, so their negations are true
    # for it.
    nan_matches = negated and operator not in ("==", "!=")
    operator = OPPOSITE[operator] if negated else operator
    return conditions.compare(path, operator, value, nan_matches=nan_matches)
