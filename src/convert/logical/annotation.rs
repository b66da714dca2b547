//! Parquet's annotations that have no Arrow type, as Arrow extension types.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_schema::extension::{EXTENSION_TYPE_METADATA_KEY, EXTENSION_TYPE_NAME_KEY};
use arrow_schema::{DataType, Field};
use parquet::basic::{ConvertedType, LogicalType};
use parquet::errors::ParquetError;
use parquet::schema::types::{Type, TypePtr};

use super::{geometry, is_bytes, set_extension};
use crate::convert::types::unpacked;

const UUID: &str = "arrow.uuid";
const JSON: &str = "arrow.json";
const VARIANT: &str = "arrow.parquet.variant";
/// Arrow has no name for these two, so the names are ours.
const ENUM: &str = "parquet.enum";
const BSON: &str = "parquet.bson";
/// The key by which the `parquet` crate knows, when it writes, that a time of day is in UTC.
const ADJUSTED_TO_UTC: &str = "adjusted_to_utc";
const VARIANT_VERSION: i8 = 1;

/// Records the annotation of a Parquet node in its field, unless that has an extension type.
///
/// `file` is the file's key-value metadata, where a geometry may keep its reference system.
pub fn record(node: &Type, file: &HashMap<String, String>, field: &mut Field) {
    let info = node.get_basic_info();
    let (name, details) = match (info.logical_type_ref(), info.converted_type()) {
        (Some(LogicalType::Time(time)), _) if time.is_adjusted_to_u_t_c => {
            field.metadata_mut().entry(ADJUSTED_TO_UTC.into()).or_default();
            return;
        }
        (Some(LogicalType::Uuid), _) => (UUID, None),
        (Some(LogicalType::Variant(_)), _) => (VARIANT, Some(String::new())),
        (Some(shape @ (LogicalType::Geometry(_) | LogicalType::Geography(_))), _) => {
            (geometry::EXTENSION, Some(geometry::details(shape, file)))
        }
        // The `parquet` crate fills in the old form of an annotation (the converted type) when a
        // file has only the new form, so these three arms cover both.
        (_, ConvertedType::JSON) => (JSON, Some(String::new())),
        (_, ConvertedType::ENUM) => (ENUM, None),
        (_, ConvertedType::BSON) => (BSON, None),
        _ => return,
    };
    set_extension(field, name, details);
}

/// The annotation that a field's extension type stands for, if its values are of the right type.
pub fn of(field: &Field) -> Option<LogicalType> {
    let values = unpacked(field.data_type());
    let is_binary = is_bytes(&values) && !values.is_string();
    match field.extension_type_name()? {
        UUID if values == DataType::FixedSizeBinary(16) => Some(LogicalType::Uuid),
        JSON if values.is_string() => Some(LogicalType::Json),
        ENUM if values.is_string() => Some(LogicalType::Enum),
        BSON if is_binary => Some(LogicalType::Bson),
        geometry::EXTENSION if is_binary => {
            Some(geometry::annotation(field.extension_type_metadata()))
        }
        VARIANT if matches!(&values, DataType::Struct(parts) if parts.find("metadata").is_some()) => {
            Some(LogicalType::variant(Some(VARIANT_VERSION)))
        }
        _ => None,
    }
}

pub fn is_uuid(field: &Field) -> bool {
    field.extension_type_name() == Some(UUID)
}

/// Removes an extension type that would mislead readers of the Arrow schema in a Parquet file: one
/// that only we know, or one that a cast has left on values of another type.
pub fn remove_misleading(field: &mut Field) {
    let misleads = match field.extension_type_name() {
        Some(ENUM | BSON) => true,
        Some(UUID | JSON | VARIANT | geometry::EXTENSION) => of(field).is_none(),
        _ => false,
    };
    if misleads {
        field.metadata_mut().remove(EXTENSION_TYPE_NAME_KEY);
        field.metadata_mut().remove(EXTENSION_TYPE_METADATA_KEY);
    }
}

/// A copy of a leaf with a different annotation, given in the new form, the old form or both. The
/// leaf must not be a decimal, since precision and scale are not copied.
pub fn annotated_leaf(
    leaf: &Type,
    logical: Option<LogicalType>,
    converted: ConvertedType,
) -> Result<TypePtr, ParquetError> {
    let Type::PrimitiveType { basic_info: info, physical_type, type_length, .. } = leaf else {
        unreachable!("only leaves are passed");
    };
    let leaf = Type::primitive_type_builder(info.name(), *physical_type)
        .with_repetition(info.repetition())
        .with_id(info.has_id().then(|| info.id()))
        .with_length(*type_length)
        .with_logical_type(logical)
        .with_converted_type(converted);
    leaf.build().map(Arc::new)
}

/// A group with other members.
pub fn with_children(group: &Type, fields: Vec<TypePtr>) -> TypePtr {
    Arc::new(Type::GroupType { basic_info: group.get_basic_info().clone(), fields })
}

/// A group with another annotation.
pub fn annotated_group(group: &Type, logical: LogicalType) -> Result<TypePtr, ParquetError> {
    let info = group.get_basic_info();
    let group = Type::group_type_builder(info.name())
        .with_repetition(info.repetition())
        .with_id(info.has_id().then(|| info.id()))
        .with_fields(group.get_fields().to_vec())
        .with_logical_type(Some(logical));
    group.build().map(Arc::new)
}
