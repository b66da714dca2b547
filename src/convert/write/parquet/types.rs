//! Decides how each Arrow type is stored in Parquet, so that readers who ignore Arrow's schema
//! see the same values as those who use it.

use arrow_schema::{DataType, Field, FieldRef, Schema, TimeUnit};
use parquet::arrow::ArrowSchemaConverter;
use parquet::basic::{ConvertedType, LogicalType, Type as Physical};
use parquet::errors::ParquetError;
use parquet::schema::types::{SchemaDescriptor, Type, TypePtr};

use super::failed;
use crate::convert::logical::annotation::{self, annotated_group, annotated_leaf, with_children};
use crate::convert::logical::geometry::{GeoParquet, NOT_ANNOTATED};
use crate::convert::logical::values::STORED_INTERVAL;
use crate::convert::logical::wide_integer::{self, WideInteger};
use crate::convert::logical::{is_bytes, members, with_members, without_views};
use crate::convert::types::unpacked;
use crate::{Error, Result};

pub(super) struct Types {
    /// What the `parquet` crate is given.
    pub stored: Schema,
    /// What readers of Arrow are told.
    pub hint: Schema,
    pub parquet: SchemaDescriptor,
    /// What is not kept, one line each.
    pub notes: Vec<String>,
}

impl Types {
    /// Fails if Parquet has no type for a column.
    pub fn of(schema: &Schema) -> Result<Self> {
        let mut metadata = schema.metadata().clone();
        GeoParquet::keep_columns(&mut metadata, |name| {
            schema.field_with_name(name).is_ok_and(|field| is_bytes(field.data_type()))
        });
        let geo = GeoParquet::of(&metadata);
        let (mut stored, mut hints, mut nodes, mut notes) = (vec![], vec![], vec![], vec![]);
        let root_of =
            |fields: Vec<Field>| ArrowSchemaConverter::new().convert(&Schema::new(fields));
        for field in schema.fields() {
            let named = |error: Error| error.in_column(field.name());
            let mut lost_order = false;
            let (column, hint) = plan(field, true, &mut lost_order).map_err(named)?;
            let plain = root_of(vec![column.clone()]).map_err(failed).map_err(named)?;
            let plain = &plain.root_schema().get_fields()[0];
            nodes.push(
                match field.metadata().contains_key(NOT_ANNOTATED) && geo.describes(field) {
                    true => plain.clone(),
                    false => annotate(plain, &column, &hint).map_err(failed).map_err(named)?,
                },
            );
            notes.extend(lost_order.then(|| {
                format!(
                    "column {:?}: Parquet keeps the order of categories only for a top-level \
                     column of text, so these are written as unordered",
                    field.name()
                )
            }));
            stored.push(column);
            hints.push(hint);
        }
        let root = with_children(root_of(Vec::new()).map_err(failed)?.root_schema(), nodes);
        Ok(Self {
            stored: Schema::new(stored),
            hint: Schema::new_with_metadata(hints, metadata),
            parquet: SchemaDescriptor::new(root),
            notes,
        })
    }
}

/// The field as it is stored, and as it is hinted.
fn plan(field: &Field, is_top_level: bool, lost_order: &mut bool) -> Result<(Field, Field)> {
    use DataType::*;
    use TimeUnit::{Millisecond, Second};
    let values = unpacked(field.data_type());
    let wide = WideInteger::marked_on(field).filter(|_| values == wide_integer::DECIMAL);
    let (stored, hint) = match (field.data_type(), &values) {
        (_, Union(..)) => return Err(refused("union type")),
        (_, Struct(fields)) if fields.is_empty() => return Err(refused("struct without fields")),
        (_, FixedSizeBinary(0)) => return Err(refused("fixed-size binary of no bytes")),
        (_, Decimal32(_, ..0) | Decimal64(_, ..0) | Decimal128(_, ..0) | Decimal256(_, ..0)) => {
            return Err(refused("decimal with a negative scale"));
        }
        (Dictionary(keys, entries), _) if is_bytes(entries) => {
            let hint = Dictionary(keys.clone(), without_views(entries).into());
            // The crate panics on a dictionary of views, so that is unpacked, which is cheap for
            // views.
            let is_views = without_views(entries) != **entries;
            let is_kept = !is_views || (is_top_level && field.dict_is_ordered() == Some(true));
            (if is_kept { field.data_type().clone() } else { values.clone() }, hint)
        }
        // Arrow's Parquet readers can make a dictionary of these numbers again, so the hint keeps
        // the type. They cannot do that for the remaining types of value.
        (Dictionary(..), _) if is_plain_number(&values) => {
            (values.clone(), field.data_type().clone())
        }
        (Dictionary(..) | RunEndEncoded(..), _) => {
            *lost_order |= field.dict_is_ordered() == Some(true);
            return plan(&field.clone().with_data_type(values), false, lost_order);
        }
        (nested, _) if !members(nested).is_empty() => {
            let each = members(nested).iter().map(|member| plan(member, false, lost_order));
            let (stored, hints) = each.collect::<Result<_>>()?;
            (with_members(nested, stored), with_members(nested, hints))
        }
        (_, Timestamp(Second, zone)) => (Timestamp(Millisecond, zone.clone()), values.clone()),
        (_, Time32(Second)) => (Time32(Millisecond), values.clone()),
        (_, Date64) => (Date32, values.clone()),
        (_, Interval(_)) => (STORED_INTERVAL, values.clone()),
        _ => match wide {
            Some(wide) => (wide_integer::STORED, wide.stand_in()),
            None => (values.clone(), values.clone()),
        },
    };
    let is_ordered = field.dict_is_ordered() == Some(true);
    let keeps_order = is_ordered && is_top_level && matches!(stored, Dictionary(..));
    // Polars keeps the order of an enum in the field's metadata.
    let is_enum = field.metadata().keys().any(|key| key.starts_with("_PL_ENUM_VALUES"));
    *lost_order |= is_ordered && !keeps_order && !is_enum;
    let [stored, mut hint] = [stored, hint].map(|data_type| {
        let mut metadata = field.metadata().clone();
        metadata
            .retain(|key, _| key != NOT_ANNOTATED && (key != wide_integer::MARK || wide.is_some()));
        let planned = Field::new(field.name(), data_type, field.is_nullable());
        planned.with_metadata(metadata).with_dict_is_ordered(keeps_order)
    });
    annotation::remove_misleading(&mut hint);
    Ok((stored, hint))
}

/// Whether the type is stored as it is, in 32 or 64 bits.
fn is_plain_number(data_type: &DataType) -> bool {
    use DataType::*;
    match data_type {
        // In a dictionary, pyarrow drops a timestamp's zone and takes a duration for an integer.
        Timestamp(unit, None) | Time32(unit) => *unit != TimeUnit::Second,
        _ => data_type.is_integer() || matches!(data_type, Float32 | Float64 | Date32 | Time64(_)),
    }
}

fn refused(what: &str) -> Error {
    Error::unsupported(format!(
        "Parquet has no {what}; write .pcof or .arrow, or leave the column out with --columns"
    ))
}

/// Adds the annotations that the crate does not know to the node that it made for `stored`.
fn annotate(node: &TypePtr, stored: &Field, hint: &Field) -> Result<TypePtr, ParquetError> {
    let each = |group: &TypePtr, stored: &[FieldRef], hints: &[FieldRef]| {
        let children = group.get_fields().iter().zip(stored).zip(hints);
        let children = children.map(|((node, stored), hint)| annotate(node, stored, hint));
        children.collect::<Result<_, _>>().map(|children| with_children(group, children))
    };
    let (parts, hints) = (members(stored.data_type()), members(hint.data_type()));
    match (hint.data_type(), annotation::of(stored)) {
        (DataType::Interval(_), _) => annotated_leaf(node, None, ConvertedType::INTERVAL),
        (&DataType::Decimal32(1, scale), _) => one_digit_decimal(node, scale.into()),
        (DataType::Struct(_), Some(variant)) => {
            annotated_group(&*each(node, parts, hints)?, variant)
        }
        (DataType::Struct(_) | DataType::Map(..), _) => each(node, parts, hints),
        // A list has a repeated group between it and its item.
        _ if node.is_group() => {
            Ok(with_children(node, vec![each(&node.get_fields()[0], parts, hints)?]))
        }
        (_, None) => Ok(node.clone()),
        (_, logical) => annotated_leaf(node, logical, ConvertedType::NONE),
    }
}

/// A decimal of one digit, stored in 32 bits. The crate would choose 64 bits for it, and then be
/// unable to write a `Decimal32` into them.
fn one_digit_decimal(leaf: &Type, scale: i32) -> Result<TypePtr, ParquetError> {
    let info = leaf.get_basic_info();
    let leaf = Type::primitive_type_builder(info.name(), Physical::INT32)
        .with_repetition(info.repetition())
        .with_id(info.has_id().then(|| info.id()))
        .with_logical_type(Some(LogicalType::decimal(scale, 1)))
        .with_precision(1)
        .with_scale(scale);
    leaf.build().map(TypePtr::new)
}
