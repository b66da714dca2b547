//! What Parquet's types mean in Arrow, where the `parquet` crate would lose a value or its meaning.
//!
//! Reading and writing work in the same way. The crate is given a schema of plainer types that it
//! handles well, and [`values`] converts between those and the table's types. Whatever has no Arrow
//! type is kept in the metadata of a field, by [`annotation`].

pub(super) mod annotation;
pub(super) mod geometry;
pub(super) mod hint;
mod interval;
pub(super) mod values;
pub(super) mod wide_integer;

use std::sync::Arc;

use arrow_schema::extension::{EXTENSION_TYPE_METADATA_KEY, EXTENSION_TYPE_NAME_KEY};
use arrow_schema::{DataType, Field, FieldRef};

/// How the footer of a Parquet file that we wrote names its writer, before the version.
pub(super) const WRITER_NAME: &str = "pcof version";

/// The fields directly beneath a struct, a list or a map. Any other type is a leaf in Parquet.
pub(super) fn members(data_type: &DataType) -> &[FieldRef] {
    use DataType::*;
    match data_type {
        Struct(fields) => fields,
        List(item) | LargeList(item) | ListView(item) | LargeListView(item) => {
            std::slice::from_ref(item)
        }
        FixedSizeList(item, _) | Map(item, _) => std::slice::from_ref(item),
        _ => &[],
    }
}

/// The same kind of struct, list or map, with other [`members`].
pub(super) fn with_members(data_type: &DataType, mut members: Vec<Field>) -> DataType {
    use DataType::*;
    let mut item = || Arc::new(members.pop().expect("a list or a map has one member"));
    match data_type {
        List(_) => List(item()),
        LargeList(_) => LargeList(item()),
        ListView(_) => ListView(item()),
        LargeListView(_) => LargeListView(item()),
        FixedSizeList(_, size) => FixedSizeList(item(), *size),
        Map(_, sorted) => Map(item(), *sorted),
        Struct(_) => Struct(members.into()),
        leaf => leaf.clone(),
    }
}

/// The leaves of the fields, in the order of Parquet's columns.
pub(super) fn leaves(fields: &[FieldRef]) -> Vec<&FieldRef> {
    let of_field = |field| match members(Field::data_type(Arc::as_ref(field))) {
        [] => vec![field],
        members => leaves(members),
    };
    fields.iter().flat_map(of_field).collect()
}

/// Whether this is text or binary of varying length, in any layout.
pub(super) fn is_bytes(data_type: &DataType) -> bool {
    use DataType::*;
    data_type.is_string() || matches!(data_type, Binary | LargeBinary | BinaryView)
}

/// The same text or binary type with offsets, for places that cannot take views.
pub(super) fn without_views(data_type: &DataType) -> DataType {
    match data_type {
        DataType::Utf8View => DataType::LargeUtf8,
        DataType::BinaryView => DataType::LargeBinary,
        other => other.clone(),
    }
}

/// Gives a field an extension type, unless it has one.
fn set_extension(field: &mut Field, name: &str, details: Option<String>) {
    if field.extension_type_name().is_none() {
        let metadata = field.metadata_mut();
        metadata.insert(EXTENSION_TYPE_NAME_KEY.into(), name.into());
        metadata.extend(details.map(|details| (EXTENSION_TYPE_METADATA_KEY.into(), details)));
    }
}
