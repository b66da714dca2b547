"""Large types in place of views, which few of pyarrow's functions take."""

import pyarrow as pa


def without_views(schema: pa.Schema) -> pa.Schema:
    return pa.schema(map(_field_without_views, schema), schema.metadata)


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
    elif types.is_dictionary(of):
        values = _field_without_views(pa.field("", of.value_type)).type
        of = pa.dictionary(of.index_type, values, of.ordered)
    return field.with_type(of)
