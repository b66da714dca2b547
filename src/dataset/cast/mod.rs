//! Casting a file's values to the table's types, exactly or not at all.
//!
//! This file takes nested and encoded arrays apart. The values in them are cast in `values`.

mod lists;
mod values;

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, StructArray, make_array, new_null_array};
use arrow_buffer::{BooleanBuffer, NullBuffer};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_data::ArrayData;
use arrow_schema::{DataType, Field, Fields, UnionFields};

use super::fields::{check_extension_types, list_item};
use crate::column::value_type;
use crate::read::fields::{Match, match_fields};
use crate::read::file_columns::Casting;
use crate::{Error, Result};

/// How every table of many files gives their values its own types.
pub(crate) const EXACT_CASTING: Casting =
    Casting { cast: cast_exactly, check_field: check_extension_types };

/// Casts an array to the table's type. Struct fields are matched by name at any depth: those that
/// the array lacks are null, and those that the table lacks are left out.
///
/// It fails if a value would be rounded, cut or lost, and the error names that value.
pub(crate) fn cast_exactly(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    cast(array, to, None)
}

/// `shown` is null at the slots that no row shows, such as those under a null struct. They may hold
/// anything, so they cannot make the cast fail.
fn cast(array: &ArrayRef, to: &DataType, shown: Option<&NullBuffer>) -> Result<ArrayRef> {
    use DataType::{Dictionary, Map, Null, RunEndEncoded, Struct, Union};
    let from = array.data_type();
    match (from, to) {
        _ if from == to => Ok(Arc::clone(array)),
        (Null, _) => Ok(new_null_array(to, array.len())),
        (Dictionary(..), Dictionary(keys, values)) => {
            // Keys that are too large for the new type may fit once unused entries are gone.
            cast_dictionary(array, keys, values, shown).or_else(|_| repack(array, to, shown))
        }
        (RunEndEncoded(..), RunEndEncoded(ends, values)) => {
            cast_children(array, to, [ends, values])
        }
        (Union(stored, mode), Union(fields, to_mode))
            if mode == to_mode && members(stored).eq(members(fields)) =>
        {
            cast_children(array, to, fields.iter().map(|(_, field)| field))
        }
        (Dictionary(..) | RunEndEncoded(..), _) | (_, Dictionary(..) | RunEndEncoded(..)) => {
            repack(array, to, shown)
        }
        (Struct(_), Struct(fields)) => cast_struct(array.as_struct(), fields, shown),
        (Map(_, is_sorted), Map(entries, sorts)) if *is_sorted || !sorts => {
            lists::cast_map(array.as_map(), entries, *sorts, shown)
        }
        _ => match (list_item(from), list_item(to)) {
            (Some(stored), Some(item)) => lists::cast_list(array, stored, item, to, shown),
            // Arrow makes a list of each value, or a value of each list of one.
            (None, Some(item)) => strictly(&cast(array, item.data_type(), shown)?, to),
            (Some(item), None) if matches!(from, DataType::FixedSizeList(_, 1)) => {
                cast(&strictly(array, item.data_type())?, to, shown)
            }
            _ => values::cast_values(array, to, shown),
        },
    }
}

fn cast_field(
    array: &ArrayRef,
    stored: &Field,
    table: &Field,
    shown: Option<&NullBuffer>,
) -> Result<ArrayRef> {
    check_extension_types(stored, table)?;
    cast(array, table.data_type(), shown)
}

/// Arrow's cast, for changes of layout alone.
fn strictly(array: &dyn Array, to: &DataType) -> Result<ArrayRef> {
    let options = CastOptions { safe: false, ..CastOptions::default() };
    cast_with_options(array, to, &options)
        .map_err(|cause| cannot_read(array.data_type(), to, cause))
}

fn cannot_read(from: &DataType, to: &DataType, cause: impl std::fmt::Display) -> Error {
    Error::invalid_argument(format!("cannot read {from} as {to}: {cause}"))
}

/// Casts by way of the plain values.
fn repack(array: &ArrayRef, to: &DataType, shown: Option<&NullBuffer>) -> Result<ArrayRef> {
    let plain = strictly(array, value_type(array.data_type()))?;
    let packed = strictly(&cast(&plain, value_type(to), shown)?, to)?;
    // Arrow gives its own names to the two fields of a run-end array.
    Ok(make_array(packed.to_data().into_builder().data_type(to.clone()).build()?))
}

/// Keeps the entries in their order, which matters for ordered categories.
fn cast_dictionary(
    array: &ArrayRef,
    keys: &DataType,
    values: &DataType,
    shown: Option<&NullBuffer>,
) -> Result<ArrayRef> {
    let dictionary = array.as_any_dictionary();
    let mut entries = Arc::clone(dictionary.values());
    if entries.data_type() != values {
        let shown = NullBuffer::union(shown, array.nulls());
        let mut is_used = vec![false; entries.len()];
        if !entries.is_empty() {
            for (slot, key) in dictionary.normalized_keys().into_iter().enumerate() {
                is_used[key] |= shown.as_ref().is_none_or(|shown| shown.is_valid(slot));
            }
        }
        entries = cast(&entries, values, Some(&BooleanBuffer::from(is_used).into()))?;
    }
    let to = DataType::Dictionary(keys.clone().into(), values.clone().into());
    let data = strictly(dictionary.keys(), keys)?.to_data().into_builder();
    Ok(make_array(data.data_type(to).child_data(vec![entries.to_data()]).build()?))
}

fn members(union: &UnionFields) -> impl Iterator<Item = (i8, &String)> {
    union.iter().map(|(id, field)| (id, field.name()))
}

/// Casts the children of an array in place, each to the field at its position.
fn cast_children<'a>(
    array: &ArrayRef,
    to: &DataType,
    fields: impl IntoIterator<Item = &'a Arc<Field>>,
) -> Result<ArrayRef> {
    let data = array.to_data();
    let children = data.child_data().iter().zip(fields).map(|(child, field)| {
        Ok(cast(&make_array(child.clone()), field.data_type(), None)?.to_data())
    });
    let children = children.collect::<Result<Vec<ArrayData>>>()?;
    Ok(make_array(data.into_builder().data_type(to.clone()).child_data(children).build()?))
}

fn cast_struct(array: &StructArray, to: &Fields, shown: Option<&NullBuffer>) -> Result<ArrayRef> {
    let (stored, shown) = (array.fields(), NullBuffer::union(shown, array.nulls()));
    let is_repeated = |name| stored.iter().filter(|field| field.name() == name).count() > 1;
    let mut children = Vec::with_capacity(to.len());
    for (field, found) in to.iter().zip(match_fields(to, stored)) {
        let refuse = |cause: &str| Error::invalid_argument(format!("{cause} {:?}", field.name()));
        children.push(match found {
            // A field that changes type may have changed places with its namesake too.
            Match::At(at)
                if stored[at].data_type() == field.data_type() || !is_repeated(field.name()) =>
            {
                cast_field(array.column(at), &stored[at], field, shown.as_ref())?
            }
            Match::At(_) | Match::Ambiguous => return Err(refuse("more than one field is named")),
            Match::Missing if field.is_nullable() => new_null_array(field.data_type(), array.len()),
            Match::Missing => return Err(refuse("the file lacks the NOT NULL field")),
        });
    }
    // Hidden slots become null, since the children may have no values there.
    Ok(Arc::new(StructArray::try_new_with_length(to.clone(), children, shown, array.len())?))
}
