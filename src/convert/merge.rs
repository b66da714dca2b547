//! One schema for many files, with their `key=value` folders as columns.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_schema::{DataType, Field, Schema, SchemaRef};

use crate::store::percent_decode;
use crate::{Error, Result};

/// Where one file gets a column of the table from.
#[derive(Clone)]
pub(super) enum Origin {
    Column(usize),
    /// A folder's name.
    Partition(String),
    Null,
}

pub(super) struct Part<'a> {
    pub name: &'a str,
    pub relative_path: &'a str,
    pub schema: &'a SchemaRef,
}

/// The table's schema, and for each file the origin of each column. Columns match by name.
pub(super) fn merge(parts: &[Part]) -> Result<(SchemaRef, Vec<Vec<Origin>>)> {
    let first = parts[0].schema;
    let mut fields: Vec<Field> =
        first.fields().iter().map(|field| field.as_ref().clone()).collect();
    let mut positions: HashMap<_, _> =
        fields.iter().enumerate().map(|(at, field)| (field.name().clone(), at)).collect();
    let mut origins = Vec::new();
    for part in parts {
        let mut found = HashMap::new();
        for (column, field) in part.schema.fields().iter().enumerate() {
            let at = match first.fields().get(column) {
                Some(same) if same.name() == field.name() => column,
                _ => *positions.entry(field.name().clone()).or_insert_with(|| {
                    fields.push(field.as_ref().clone());
                    fields.len() - 1
                }),
            };
            let (ours, theirs) = (fields[at].data_type(), field.data_type());
            let refuse = |message: String| {
                Error::invalid_argument(message).in_file(part.name).in_column(field.name())
            };
            let data_type = common_type(ours, theirs).ok_or_else(|| {
                refuse(format!("the type is {theirs} here and {ours} in an earlier file; convert the files separately"))
            })?;
            if found.insert(at, Origin::Column(column)).is_some() {
                return Err(refuse(
                    "the name is used twice, so it cannot be matched with other files".into(),
                ));
            }
            let nullable = fields[at].is_nullable() || field.is_nullable();
            fields[at] = fields[at].clone().with_data_type(data_type).with_nullable(nullable);
        }
        origins.push(found);
    }

    let stored = fields.len();
    for (part, found) in parts.iter().zip(&mut origins) {
        for (key, value) in partition_values(part.relative_path) {
            let at = *positions.entry(key.clone()).or_insert_with(|| {
                fields.push(Field::new(key, DataType::Int64, true));
                fields.len() - 1
            });
            let Some(value) = value else { continue };
            if at >= stored && !value.parse::<i64>().is_ok_and(|number| number.to_string() == value)
            {
                fields[at].set_data_type(DataType::Utf8);
            }
            // A column that the file holds too is taken from the file.
            found.entry(at).or_insert(Origin::Partition(value));
        }
    }

    let mut complete = |mut found: HashMap<usize, Origin>| -> Vec<Origin> {
        let origin = |(at, field): (usize, &mut Field)| {
            found.remove(&at).unwrap_or_else(|| {
                field.set_nullable(true);
                Origin::Null
            })
        };
        fields.iter_mut().enumerate().map(origin).collect()
    };
    let origins = origins.into_iter().map(&mut complete).collect();
    let mut metadata = first.metadata().clone();
    metadata.retain(|key, value| {
        parts.iter().all(|part| part.schema.metadata().get(key) == Some(value))
    });
    Ok((Arc::new(Schema::new_with_metadata(fields, metadata)), origins))
}

/// A type that holds every value of both exactly.
fn common_type(a: &DataType, b: &DataType) -> Option<DataType> {
    let holds = |wide: &DataType, narrow: &DataType| {
        let (wide_bytes, narrow_bytes) = (wide.primitive_width(), narrow.primitive_width());
        match (wide, narrow) {
            (_, DataType::Null) => true,
            (DataType::LargeUtf8 | DataType::Utf8View, _) => narrow.is_string(),
            (
                DataType::LargeBinary | DataType::BinaryView,
                DataType::Binary | DataType::LargeBinary,
            ) => true,
            (_, DataType::Dictionary(_, values)) => wide == values.as_ref(),
            _ if wide.is_floating() => {
                (narrow.is_floating() || narrow.is_integer()) && wide_bytes > narrow_bytes
            }
            _ if wide.is_signed_integer() => narrow.is_integer() && wide_bytes > narrow_bytes,
            _ => {
                wide.is_unsigned_integer()
                    && narrow.is_unsigned_integer()
                    && wide_bytes > narrow_bytes
            }
        }
    };
    if a == b || holds(a, b) { Some(a.clone()) } else { holds(b, a).then(|| b.clone()) }
}

/// The keys and values of the `key=value` folders in a path; `None` is Hive's null.
fn partition_values(path: &str) -> impl Iterator<Item = (String, Option<String>)> {
    let folders = path.rsplit_once('/').map_or("", |(folders, _)| folders).split('/');
    folders.filter_map(|folder| folder.split_once('=')).map(|(key, value)| {
        (
            percent_decode(key),
            (value != "__HIVE_DEFAULT_PARTITION__").then(|| percent_decode(value)),
        )
    })
}
