//! Walks over nested Arrow types.

use std::sync::Arc;

use arrow_schema::{DataType, FieldRef};

/// The type with each of its leaves replaced, in depth-first order. Dictionaries, run-end arrays
/// and unions count as leaves, as they do in Parquet's eyes.
pub(super) fn map_leaves(
    data_type: &DataType,
    replace: &mut impl FnMut(&DataType) -> DataType,
) -> DataType {
    let mut member = |field: &FieldRef| {
        Arc::new(field.as_ref().clone().with_data_type(map_leaves(field.data_type(), replace)))
    };
    match data_type {
        DataType::Struct(fields) => DataType::Struct(fields.iter().map(member).collect()),
        DataType::List(item) => DataType::List(member(item)),
        DataType::LargeList(item) => DataType::LargeList(member(item)),
        DataType::ListView(item) => DataType::ListView(member(item)),
        DataType::LargeListView(item) => DataType::LargeListView(member(item)),
        DataType::FixedSizeList(item, size) => DataType::FixedSizeList(member(item), *size),
        DataType::Map(entries, sorted) => DataType::Map(member(entries), *sorted),
        leaf => replace(leaf),
    }
}

/// The type of the values themselves, with no dictionary or run-end layout at any depth.
pub(super) fn unpacked(data_type: &DataType) -> DataType {
    map_leaves(data_type, &mut |leaf| match leaf {
        DataType::Dictionary(_, values) => unpacked(values),
        DataType::RunEndEncoded(_, values) => unpacked(values.data_type()),
        other => other.clone(),
    })
}
