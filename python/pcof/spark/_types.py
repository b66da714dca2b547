"""Between the types of Arrow and those of Spark."""

from __future__ import annotations

import json
import re

import pyarrow as pa
from pyspark.errors import PySparkTypeError
from pyspark.sql import types as spark
from pyspark.sql.pandas.types import from_arrow_type, to_arrow_schema, to_arrow_type

from ._options import find_name

# Spark's Parquet writer keeps its schema under this key. Since we do the same, types that Arrow
# cannot tell apart survive `pcof convert` in both directions.
SPARK_SCHEMA_KEY = b"org.apache.spark.sql.parquet.row.metadata"

_MOST_DIGITS = 38
_WIDER = {
    pa.uint8(): spark.ShortType(),
    pa.uint16(): spark.IntegerType(),
    pa.uint32(): spark.LongType(),
    pa.uint64(): spark.DecimalType(20, 0),
    pa.float16(): spark.FloatType(),
    pa.string_view(): spark.StringType(),
    pa.binary_view(): spark.BinaryType(),
    pa.date64(): spark.DateType(),
    pa.time32("s"): spark.TimeType(),
    pa.time32("ms"): spark.TimeType(),
}
_LISTS = (
    pa.ListType,
    pa.LargeListType,
    pa.FixedSizeListType,
    pa.ListViewType,
    pa.LargeListViewType,
)


def to_spark(fields: list[pa.Field], metadata: dict[bytes, bytes]) -> spark.StructType:
    """The columns as Spark shows them. It fails, by name, on a type that Spark cannot hold."""
    written = _written_by_spark(metadata)
    columns = []
    for field in fields:
        try:
            column = spark.StructField(field.name, _spark_type(field.type))
            _arrow_type(column.dataType)
        except PySparkTypeError:
            raise TypeError(
                f"Spark has no type for the column {field.name!r}, which is {field.type}. "
                "Leave it out with the option `columns`, or declare its type with .schema(...)"
            ) from None
        exact = written.get(field.name)
        is_same = exact and _arrow_type(exact.dataType) == _arrow_type(column.dataType)
        columns.append(exact if exact and is_same else column)
    return spark.StructType(columns)


def to_arrow(schema: spark.StructType) -> pa.Schema:
    """The schema of the batches that Spark exchanges with Python."""
    for column in schema:
        try:
            to_arrow_type(column.dataType, timezone="UTC")
        except PySparkTypeError:
            raise TypeError(
                f"Spark cannot pass the column {column.name!r} to or from Python, "
                f"since it is {column.dataType.simpleString()}"
            ) from None
    return to_arrow_schema(schema, timezone="UTC")


def spelled_as_stored(wanted: pa.Field, stored: list[pa.Field]) -> pa.Field:
    """Gives a declared field, and those within it, the case that their names have in the files.

    `stored` has the fields of all the files, so a name may be there several times.
    """
    name = find_name(wanted.name, sorted({field.name for field in stored}))
    types = [field.type for field in stored if field.name == name]
    return _spelled_within(wanted.with_name(name), types) if name else wanted


def _spelled_within(wanted: pa.Field, stored: list[pa.DataType]) -> pa.Field:
    of = wanted.type
    if isinstance(of, pa.StructType):
        fields = [field for it in stored if pa.types.is_struct(it) for field in it]
        of = pa.struct([spelled_as_stored(field, fields) for field in of])
    elif isinstance(of, pa.MapType):
        maps = [it for it in stored if pa.types.is_map(it)]
        of = pa.map_(
            _spelled_within(of.key_field, [it.key_type for it in maps]),
            _spelled_within(of.item_field, [it.item_type for it in maps]),
        )
    elif isinstance(of, pa.ListType):
        items = [it.value_type for it in stored if isinstance(it, _LISTS)]
        of = pa.list_(_spelled_within(of.value_field, items))
    return wanted.with_type(of)


def _spark_type(of: pa.DataType) -> spark.DataType:
    if isinstance(of, pa.BaseExtensionType):
        return _spark_type(of.storage_type)
    if isinstance(of, pa.DictionaryType | pa.RunEndEncodedType):
        return _spark_type(of.value_type)
    if isinstance(of, pa.MapType):
        return spark.MapType(_spark_type(of.key_type), _spark_type(of.item_type))
    if isinstance(of, _LISTS):
        return spark.ArrayType(_spark_type(of.value_type))
    if isinstance(of, pa.StructType) and not _is_tagged_by_spark(of):
        return spark.StructType(
            [spark.StructField(field.name, _spark_type(field.type)) for field in of]
        )
    if pa.types.is_decimal(of):
        scale = max(of.scale, 0)
        digits = max(of.precision - min(of.scale, 0), scale)
        if digits > _MOST_DIGITS:
            raise PySparkTypeError(f"a decimal of {digits} digits")
        return spark.DecimalType(digits, scale)
    return _WIDER.get(of) or from_arrow_type(of)


def _is_tagged_by_spark(struct: pa.StructType) -> bool:
    """Spark passes a variant or a shape as a struct, with a tag on one of its fields."""
    tags = {key for field in struct for key in field.metadata or {}}
    return not tags.isdisjoint({b"variant", b"geometry", b"geography"})


def _arrow_type(of: spark.DataType) -> pa.DataType:
    """It is the same for two types of Spark if their values are stored alike."""
    plain = _spark_type(to_arrow_type(of, timezone="UTC"))
    return to_arrow_type(plain, timezone="UTC")


def _written_by_spark(metadata: dict[bytes, bytes]) -> dict[str, spark.StructField]:
    """The columns as the Spark that wrote the files had them, where that is known."""
    text = metadata.get(SPARK_SCHEMA_KEY, b"{}").decode(errors="replace")
    # Reading a user-defined type runs code that the file names, so only Spark's own are read.
    foreign = re.compile(
        r'"serializedClass"|"pyClass": "(?!pyspark\.(ml|mllib)\.linalg\.)'
    )
    columns = {}
    try:
        for described in json.loads(text).get("fields", []):
            if not foreign.search(json.dumps(described)):
                (column,) = spark.StructType(
                    [spark.StructField.fromJson(described)]
                ).toNullable()
                _arrow_type(column.dataType)
                columns[column.name] = column
    except Exception:
        # The stored types are enough to read the files.
        return {}
    return columns
