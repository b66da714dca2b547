"""Replaces view types with the large types, since few of pyarrow's functions take views."""

import pyarrow as pa


def without_views(schema: pa.Schema) -> pa.Schema:
    return pa.schema(map(_field_without_views, schema), schema.metadata)


def cast_views(reader: pa.RecordBatchReader) -> pa.RecordBatchReader:
    if (schema := without_views(reader.schema)) == reader.schema:
        return reader
    # `reader.cast` would lose the types of the exceptions that the source raises.
    return pa.RecordBatchReader.from_batches(
        schema, (batch.cast(schema) for batch in reader)
    )


def _field_without_views(field: pa.Field) -> pa.Field:
    of, types = field.type, pa.types
    if types.is_string_view(of):
        of = pa.large_string()
    elif types.is_binary_view(of):
        of = pa.large_binary()
    elif types.is_struct(of):
        of = pa.struct(map(_field_without_views, of))
    elif types.is_list(of):
        of = pa.list_(_field_without_views(of.value_field))
    elif types.is_large_list(of):
        of = pa.large_list(_field_without_views(of.value_field))
    elif types.is_fixed_size_list(of):
        of = pa.list_(_field_without_views(of.value_field), of.list_size)
    elif types.is_map(of):
        key, item = map(_field_without_views, (of.key_field, of.item_field))
        if (key, item) != (of.key_field, of.item_field):
            of = pa.map_(key, item, of.keys_sorted)
    elif types.is_dictionary(of):
        values = _field_without_views(pa.field("", of.value_type)).type
        of = pa.dictionary(of.index_type, values, of.ordered)
    return field.with_type(of)
