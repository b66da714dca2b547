//! Hive's layout, in which a folder named `year=2024` gives a column's value to the files below it.

use std::collections::HashSet;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, StringArray, new_null_array};
use arrow_schema::{DataType, Field, FieldRef};
use object_store::path::PathPart;

use super::cast_exactly;
use super::merge::with_room_for;
use crate::column::value_type;
use crate::store::percent_decode;
use crate::{Error, Result};

/// The text that stands for null in a folder's name.
const NULL: &str = "__HIVE_DEFAULT_PARTITION__";

/// The type of the columns that come from `name=value` folders and are not declared.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum PartitionType {
    /// `Utf8`.
    Text,
    /// A dictionary of `Utf8`, which takes little memory. Its keys are `UInt16` while that is enough.
    #[default]
    Dictionary,
    /// The first of these types that has every value and spells it just as the folders do, or else
    /// `Utf8`. So `7` can be a number, but `007` stays text.
    FirstOf(Vec<DataType>),
}

impl PartitionType {
    /// The columns that the folders of these paths make, in order of first appearance.
    pub(crate) fn columns<'a>(&self, paths: impl IntoIterator<Item = &'a str>) -> Vec<FieldRef> {
        let mut found: Vec<(String, HashSet<String>)> = Vec::new();
        for (name, value) in paths.into_iter().flat_map(folders) {
            match found.iter_mut().find(|(known, _)| *known == name) {
                Some((_, values)) => values.extend(value),
                None => found.push((name, value.into_iter().collect())),
            }
        }
        found.iter().map(|(name, values)| self.column(name, values)).collect()
    }

    pub(crate) fn column(&self, name: &str, values: &HashSet<String>) -> FieldRef {
        let data_type = match self {
            Self::Text => DataType::Utf8,
            Self::Dictionary => {
                DataType::Dictionary(DataType::UInt16.into(), DataType::Utf8.into())
            }
            Self::FirstOf(types) => {
                let texts: ArrayRef = Arc::new(StringArray::from_iter_values(values));
                let spells_all = |of: &&DataType| {
                    let back =
                        cast_exactly(&texts, of).and_then(|it| cast_exactly(&it, &DataType::Utf8));
                    back.is_ok_and(|back| *back == *texts)
                };
                types.iter().find(spells_all).cloned().unwrap_or(DataType::Utf8)
            }
        };
        with_room_for(&Arc::new(Field::new(name, data_type, true)), values.len() as u64)
    }
}

/// The names and values of the `name=value` folders in a file's path. `None` is null.
fn folders(path: &str) -> impl Iterator<Item = (String, Option<String>)> {
    let folders = path.rsplit_once('/').map_or("", |(folders, _)| folders).split('/');
    let pairs = folders.filter_map(|folder| folder.split_once('='));
    pairs.map(|(name, value)| {
        (percent_decode(name), Some(percent_decode(value)).filter(|value| value != NULL))
    })
}

/// The value that a file's path gives to a column, as an array of one row. It is `None` if no
/// folder has the column's name.
pub(crate) fn partition_value(path: &str, column: &Field) -> Result<Option<ArrayRef>> {
    let (name, data_type) = (column.name(), column.data_type());
    let value = folders(path).find(|(found, _)| found == name).map(|(_, text)| match text {
        None => Ok(new_null_array(data_type, 1)),
        Some(text) => parse(&text, data_type).map_err(|_| {
            Error::invalid_argument(format!("the folder {name}={text} holds no {data_type}"))
        }),
    });
    value.transpose()
}

fn parse(text: &str, data_type: &DataType) -> Result<ArrayRef> {
    cast_exactly(&(Arc::new(StringArray::from(vec![text])) as ArrayRef), data_type)
}

/// Refuses a column whose name or values cannot be spelled as folder names.
pub(super) fn check_column(field: &Field) -> Result<()> {
    let of = value_type(field.data_type());
    // A listing passes over hidden folders, and cuts the others at their first `=`.
    if field.name().starts_with('.') || field.name().contains('=') {
        Err(refusal(field, "its folders would not be read back"))
    } else if of.is_primitive() || of.is_string() || of.is_null() || *of == DataType::Boolean {
        Ok(())
    } else {
        Err(refusal(field, &format!("a {of} makes no folder name")))
    }
}

/// The name of the folder for a value of a column, with the signs escaped that a path may not hold.
/// `value` is a plain array of one row.
pub(super) fn folder_name(field: &Field, value: &ArrayRef) -> Result<String> {
    let mut text = NULL.to_owned();
    if value.logical_null_count() == 0 {
        text = cast_exactly(value, &DataType::Utf8)?.as_string::<i32>().value(0).to_owned();
        if text == NULL || !parse(&text, value.data_type()).is_ok_and(|read| *read == **value) {
            return Err(refusal(field, &format!("{text:?} would read back as another value")));
        }
    }
    Ok(PathPart::from(format!("{}={text}", field.name())).as_ref().to_owned())
}

fn refusal(field: &Field, cause: &str) -> Error {
    Error::invalid_argument(format!("cannot partition by {}: {cause}", field.name()))
}
