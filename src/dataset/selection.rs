//! The columns of the table that a read returns.

use std::sync::Arc;

use arrow_schema::{DataType, Field, FieldRef, Fields, Schema, SchemaRef};

use crate::Result;
use crate::read::as_view;
use crate::read::fields::find_dotted;

/// Some of the table's columns, each whole or with only some of its struct fields.
#[derive(Clone)]
pub(super) struct Selection {
    /// The position in the table of each field of `schema`.
    pub columns: Vec<usize>,
    pub schema: SchemaRef,
}

impl Selection {
    pub fn all(table: &SchemaRef) -> Self {
        Self { columns: (0..table.fields().len()).collect(), schema: Arc::clone(table) }
    }

    /// Names mean what they do for one file: see [`Projection::by_names`](crate::Projection).
    pub fn by_names(table: &Schema, names: &[String]) -> Result<Self> {
        let fields = table.fields();
        let paths =
            names.iter().map(|name| find_dotted(fields, name)).collect::<Result<Vec<_>>>()?;
        let paths: Vec<&[usize]> = paths.iter().map(Vec::as_slice).collect();
        let mut is_taken = vec![false; fields.len()];
        let is_new = |&at: &usize| !std::mem::replace(&mut is_taken[at], true);
        let columns: Vec<usize> = paths.iter().map(|path| path[0]).filter(is_new).collect();
        let kept: Fields = columns.iter().filter_map(|&at| pruned(fields, at, &paths)).collect();
        let schema = Arc::new(Schema::new_with_metadata(kept, table.metadata().clone()));
        Ok(Self { columns, schema })
    }

    pub fn with_views(self) -> Self {
        Self { schema: Arc::new(with_views(&self.schema)), ..self }
    }
}

/// The schema with its top-level text and binary columns as views.
pub(crate) fn with_views(schema: &Schema) -> Schema {
    let convert = |field: &FieldRef| match field.extension_type_name() {
        // An extension type may allow only the layout that it came with.
        Some(_) => Arc::clone(field),
        None => as_view(field),
    };
    let fields: Fields = schema.fields().iter().map(convert).collect();
    Schema::new_with_metadata(fields, schema.metadata().clone())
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
