//! How the columns of one file make those of the table.

use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch, UInt32Array, new_null_array};
use arrow_schema::{DataType, Field, FieldRef, Fields, SchemaRef};
use arrow_select::take::take;

use super::fields::{Match, match_fields};
use super::{Selection, cast_exactly, check_extension_types};
use crate::read::batch_of;
use crate::{Error, Result};

/// Where one file gets a column of the table from.
#[derive(Clone)]
pub(crate) enum ColumnOrigin {
    /// The file's top-level field at this position, cast to the table's type.
    Stored(usize),
    /// The value of a `name=value` folder, as an array of one row in the table's type.
    Partition(ArrayRef),
    /// The file lacks the column, so it is null.
    Missing,
}

/// The origin in one file of each selected column of the table.
#[derive(Clone)]
pub(crate) struct FileColumns {
    /// That of the batches that are made.
    pub schema: SchemaRef,
    /// One for each field of `schema`.
    pub origins: Vec<ColumnOrigin>,
}

impl FileColumns {
    /// `partition` gives the value of a column that comes from the file's folders. It is told
    /// whether the file holds a column of that name as well.
    pub fn new(
        selection: &Selection,
        file: &Fields,
        partition: impl Fn(&Field, bool) -> Result<Option<ArrayRef>>,
    ) -> Result<Self> {
        let matches = match_fields(&selection.table, file);
        let origin = |field: &Field, found| {
            if let Some(value) = partition(field, found != Match::Missing)? {
                return Ok(ColumnOrigin::Partition(value));
            }
            match found {
                Match::At(at) => {
                    check_extension_types(&file[at], field).map(|()| ColumnOrigin::Stored(at))
                }
                Match::Missing if field.is_nullable() => Ok(ColumnOrigin::Missing),
                Match::Missing => Err(Error::invalid_argument(
                    "the file lacks this column, and the table declares it NOT NULL",
                )),
                Match::Ambiguous => Err(Error::invalid_argument(
                    "more than one column has this name, and a table finds them by name",
                )),
            }
        };
        let origins =
            selection.schema.fields().iter().zip(&selection.columns).map(|(field, &at)| {
                origin(field, matches[at]).map_err(|error| error.in_column(field.name()))
            });
        Ok(Self { schema: Arc::clone(&selection.schema), origins: origins.collect::<Result<_>>()? })
    }

    /// The positions of the file's top-level fields that have to be read, rising.
    pub fn stored_columns(&self) -> Vec<usize> {
        let mut columns: Vec<usize> = self.stored().map(|(at, _)| at).collect();
        columns.sort_unstable();
        columns.dedup();
        columns
    }

    /// As [`stored_columns`](Self::stored_columns), but down to the fields of structs, and in the
    /// form that [`Projection::by_paths`](crate::Projection::by_paths) takes.
    pub(super) fn stored_paths(&self, file: &Fields) -> Vec<Vec<usize>> {
        let mut paths: Vec<_> = self
            .stored()
            .flat_map(|(at, field)| needed_paths(vec![at], &file[at], field))
            .collect();
        paths.sort_unstable();
        paths
    }

    fn stored(&self) -> impl Iterator<Item = (usize, &FieldRef)> {
        self.origins.iter().zip(self.schema.fields()).filter_map(|(origin, field)| match origin {
            ColumnOrigin::Stored(at) => Some((*at, field)),
            _ => None,
        })
    }

    /// Makes rows of the table from a batch of the [stored columns](Self::stored_columns).
    pub fn assemble(&self, stored: &RecordBatch) -> Result<RecordBatch> {
        let (columns, rows) = (self.stored_columns(), stored.num_rows());
        let array = |(origin, field): (&ColumnOrigin, &FieldRef)| match origin {
            ColumnOrigin::Stored(at) => {
                let array = stored.column(columns.partition_point(|other| other < at));
                cast_exactly(array, field.data_type())
                    .map_err(|error| error.in_column(field.name()))
            }
            ColumnOrigin::Partition(value) => {
                Ok(take(value, &UInt32Array::from_value(0, rows), None)?)
            }
            ColumnOrigin::Missing => Ok(new_null_array(field.data_type(), rows)),
        };
        let arrays = self.origins.iter().zip(self.schema.fields()).map(array);
        batch_of(&self.schema, arrays.collect::<Result<_>>()?, rows)
    }
}

/// The paths to what `wanted` needs of the stored field, which lies at `path`.
fn needed_paths(path: Vec<usize>, stored: &Field, wanted: &Field) -> Vec<Vec<usize>> {
    let (DataType::Struct(stored), DataType::Struct(wanted)) =
        (stored.data_type(), wanted.data_type())
    else {
        return vec![path];
    };
    let below = |at: usize| [&path[..], &[at]].concat();
    let mut paths = Vec::new();
    for (field, found) in wanted.iter().zip(match_fields(wanted, stored)) {
        match found {
            Match::At(at) => paths.extend(needed_paths(below(at), &stored[at], field)),
            Match::Missing => {}
            Match::Ambiguous => return vec![path],
        }
    }
    if paths.is_empty() {
        // Any one field tells where the struct itself is null.
        paths.push(if stored.is_empty() { path } else { below(0) });
    }
    paths
}
