"""The columns of a schema (columns.md)."""

from dataclasses import dataclass
from enum import Enum, auto

import pyarrow as pa

from .conventions import MAX_COLUMNS, MAX_NESTING, Rejected, require

INNER_DICTIONARY = b"pcof:inner_dictionary"


class Kind(Enum):
    """Arrow types that are stored alike."""

    NULL = auto()
    BOOLEAN = auto()
    FIXED_WIDTH = auto()
    TEXT = auto()
    STRUCT = auto()
    FIXED_SIZE_LIST = auto()
    LIST = auto()
    UNION = auto()
    RUN_END = auto()
    DICTIONARY = auto()


UTF8_TYPES = (pa.string(), pa.large_string(), pa.string_view())
BINARY_TYPES = (pa.binary(), pa.large_binary(), pa.binary_view())
KINDS = (
    (pa.types.is_null, Kind.NULL),
    (pa.types.is_boolean, Kind.BOOLEAN),
    ((UTF8_TYPES + BINARY_TYPES).__contains__, Kind.TEXT),
    (pa.types.is_fixed_size_binary, Kind.TEXT),
    (pa.types.is_struct, Kind.STRUCT),
    (pa.types.is_fixed_size_list, Kind.FIXED_SIZE_LIST),
    (pa.types.is_list, Kind.LIST),
    (pa.types.is_large_list, Kind.LIST),
    (pa.types.is_list_view, Kind.LIST),
    (pa.types.is_large_list_view, Kind.LIST),
    (pa.types.is_map, Kind.LIST),
    (pa.types.is_union, Kind.UNION),
    (pa.types.is_run_end_encoded, Kind.RUN_END),
    (pa.types.is_dictionary, Kind.DICTIONARY),
)


@dataclass
class Column:
    number: int
    name: str
    field: pa.Field
    type: pa.DataType
    """The field's type, or the storage type of an extension."""
    kind: Kind
    record: int | None
    """The number of the column that starts its record; None if it is row-aligned."""
    children: list["Column"]

    @property
    def row_aligned(self) -> bool:
        return self.record is None

    def __str__(self) -> str:
        return f"column {self.number} ({self.name!r})"


def storage_type(type_: pa.DataType) -> pa.DataType:
    return type_.storage_type if isinstance(type_, pa.BaseExtensionType) else type_


def kind_of(type_: pa.DataType) -> Kind:
    return next((kind for test, kind in KINDS if test(type_)), Kind.FIXED_WIDTH)


def largest_key(dictionary: pa.DataType) -> int:
    keys = dictionary.index_type
    return (1 << int(keys.bit_width - pa.types.is_signed_integer(keys))) - 1


def wraps_dictionary(type_: pa.DataType) -> bool:
    """Whether this is the struct that lets IPC hold a dictionary of a dictionary."""
    return (
        pa.types.is_struct(type_)
        and type_.num_fields == 1
        and INNER_DICTIONARY in (type_.field(0).metadata or {})
    )


def child_fields(type_: pa.DataType) -> list[pa.Field]:
    if pa.types.is_dictionary(type_):
        if wraps_dictionary(type_.value_type):
            return [type_.value_type.field(0).with_nullable(True)]
        return [pa.field("values", type_.value_type)]
    if pa.types.is_run_end_encoded(type_):
        return [type_.field(1)]
    return [type_.field(i) for i in range(type_.num_fields)]


def number_columns(schema: pa.Schema) -> tuple[list[Column], list[Column]]:
    """The top-level columns, and all the columns depth-first."""
    columns: list[Column] = []

    def visit(field: pa.Field, level: int, record: int | None) -> Column:
        require(level <= MAX_NESTING, "the schema is nested too deeply")
        require(len(columns) < MAX_COLUMNS, "the schema has too many columns")
        type_ = storage_type(field.type)
        try:
            name = field.name
        except UnicodeDecodeError:
            raise Rejected("a field's name is not UTF-8") from None
        column = Column(len(columns), name, field, type_, kind_of(type_), record, [])
        columns.append(column)
        for child in child_fields(type_):
            below = record if column.kind is Kind.STRUCT else len(columns)
            column.children.append(visit(child, level + 1, below))
        return column

    return [visit(field, 1, None) for field in schema], columns
