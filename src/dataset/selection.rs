//! The columns of the table that a read returns.

use std::sync::Arc;

use arrow_schema::{DataType, Field, FieldRef, Fields, Schema, SchemaRef};

use crate::column::no_such_column;
use crate::{Error, Result};

/// Some of the table's columns, each whole or with only some of its struct fields.
#[derive(Clone)]
pub(crate) struct Selection {
    /// All the columns of the table.
    pub(super) table: Fields,
    /// The position in `table` of each field of `schema`.
    pub(super) columns: Vec<usize>,
    pub(super) schema: SchemaRef,
}

impl Selection {
    pub fn all(table: &SchemaRef) -> Self {
        let columns = (0..table.fields().len()).collect();
        Self { table: table.fields().clone(), columns, schema: Arc::clone(table) }
    }

    /// Names mean what they do for one file: see [`Projection::by_names`](crate::Projection).
    pub(super) fn by_names(table: &Schema, names: &[String]) -> Result<Self> {
        let fields = table.fields();
        let all_names = || fields.iter().map(|field| field.name().as_str());
        let path_to = |name: &String| match &find(fields, name)[..] {
            [path] => Ok(path.clone()),
            [] => Err(no_such_column(name, all_names())),
            _ => Err(Error::invalid_argument(format!("more than one column is named {name:?}"))),
        };
        let paths = names.iter().map(path_to).collect::<Result<Vec<_>>>()?;
        let paths: Vec<&[usize]> = paths.iter().map(Vec::as_slice).collect();
        let mut is_taken = vec![false; fields.len()];
        let is_new = |&at: &usize| !std::mem::replace(&mut is_taken[at], true);
        let columns: Vec<usize> = paths.iter().map(|path| path[0]).filter(is_new).collect();
        let kept: Fields = columns.iter().filter_map(|&at| pruned(fields, at, &paths)).collect();
        let schema = Arc::new(Schema::new_with_metadata(kept, table.metadata().clone()));
        Ok(Self { table: fields.clone(), columns, schema })
    }

    pub(super) fn with_views(self) -> Self {
        Self { schema: Arc::new(with_views(&self.schema)), ..self }
    }
}

/// The schema with its top-level text and binary columns as views.
pub(crate) fn with_views(schema: &Schema) -> Schema {
    let as_view = |field: &FieldRef| {
        let view = match field.data_type() {
            // An extension type may allow only the layout that it came with.
            _ if field.extension_type_name().is_some() => return Arc::clone(field),
            DataType::Utf8 | DataType::LargeUtf8 => DataType::Utf8View,
            DataType::Binary | DataType::LargeBinary => DataType::BinaryView,
            _ => return Arc::clone(field),
        };
        Arc::new(Field::clone(field).with_data_type(view))
    };
    let fields: Fields = schema.fields().iter().map(as_view).collect();
    Schema::new_with_metadata(fields, schema.metadata().clone())
}

/// The paths of the fields with this very name, or else of the struct fields with this dotted one.
fn find(fields: &Fields, name: &str) -> Vec<Vec<usize>> {
    let named = fields.iter().enumerate().filter(|(_, field)| field.name() == name);
    let mut paths: Vec<_> = named.map(|(at, _)| vec![at]).collect();
    if paths.is_empty() {
        for (at, field) in fields.iter().enumerate() {
            let rest = name.strip_prefix(field.name()).and_then(|rest| rest.strip_prefix('.'));
            if let (Some(rest), DataType::Struct(children)) = (rest, field.data_type()) {
                paths.extend(find(children, rest).iter().map(|path| [&[at], &path[..]].concat()));
            }
        }
    }
    paths
}

/// The field at a position with only what the paths reach of it, or `None` if none leads there.
fn pruned(fields: &Fields, at: usize, paths: &[&[usize]]) -> Option<FieldRef> {
    let below: Vec<&[usize]> = paths.iter().filter_map(|path| path.strip_prefix(&[at])).collect();
    match fields[at].data_type() {
        _ if below.is_empty() => None,
        DataType::Struct(children) if below.iter().all(|rest| !rest.is_empty()) => {
            let kept = (0..children.len()).filter_map(|child| pruned(children, child, &below));
            Some(Arc::new(
                Field::clone(&fields[at]).with_data_type(DataType::Struct(kept.collect())),
            ))
        }
        _ => Some(Arc::clone(&fields[at])),
    }
}
