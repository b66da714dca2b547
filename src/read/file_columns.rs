//! How the columns of one file make those of a table, whose columns and types may differ.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{
    Array, ArrayRef, BooleanArray, RecordBatch, RecordBatchOptions, UInt32Array, new_null_array,
};
use arrow_schema::{DataType, Field, FieldRef, Fields, SchemaRef};

use super::fields::{Match, fields_along, match_fields, struct_fields};
use crate::{Error, Result};

/// Where one file gets a column of the table from.
#[derive(Clone)]
pub(crate) enum Origin {
    /// The position of a top-level field of the file, then those of any struct fields below it.
    Stored(Vec<usize>),
    /// An array of one value that holds for every row, such as that of a `name=value` folder.
    Constant(ArrayRef),
    /// The file lacks the column, so it is null.
    Missing,
    /// The row's number in the file, which the scan gives as its last column.
    RowNumber,
}

impl Origin {
    /// That of a top-level column.
    pub fn of_match(found: Match) -> Result<Self> {
        match found {
            Match::At(at) => Ok(Self::Stored(vec![at])),
            Match::Missing => Ok(Self::Missing),
            Match::Ambiguous => Err(Error::invalid_argument(
                "more than one column has this name, and a table finds them by name",
            )),
        }
    }

    /// That of the column or struct field which `names` lead to among the fields of a file.
    pub fn of_names(file: &Fields, names: &[String]) -> Result<Self> {
        let mut named = file.iter().enumerate().filter(|(_, field)| *field.name() == names[0]);
        let Some((at, field)) = named.next() else { return Ok(Self::Missing) };
        match struct_fields(field) {
            _ if named.next().is_some() => Self::of_match(Match::Ambiguous),
            _ if names.len() == 1 => Ok(Self::Stored(vec![at])),
            Some(children) => Ok(match Self::of_names(children, &names[1..])? {
                Self::Stored(below) => Self::Stored([vec![at], below].concat()),
                missing => missing,
            }),
            None if field.data_type().is_null() => Ok(Self::Missing),
            None => Err(Error::invalid_argument(
                "the table has a struct where the file has another type",
            )),
        }
    }
}

/// How stored values get the types that a table has for them.
#[derive(Clone, Copy)]
pub(crate) struct Casting {
    pub cast: fn(&ArrayRef, &DataType) -> Result<ArrayRef>,
    /// Fails if a stored field, which comes first, does not mean what the table's does.
    pub check_field: fn(&Field, &Field) -> Result<()>,
}

/// Makes batches of some of a table's columns from the batches of one file, of any format.
#[derive(Clone)]
pub(crate) struct FileColumns {
    /// That of the batches that are made.
    pub schema: SchemaRef,
    /// One for each field of `schema`.
    pub origins: Vec<Origin>,
    /// The positions of the file's top-level fields that have to be read, rising.
    pub stored_columns: Vec<usize>,
    file: Fields,
    casting: Casting,
}

impl FileColumns {
    /// `origins` has an entry for each field of `schema`. It fails, with the column's name, if one
    /// is an error or cannot serve its field.
    pub fn new(
        schema: &SchemaRef,
        origins: impl Iterator<Item = Result<Origin>>,
        file: &Fields,
        casting: Casting,
    ) -> Result<Self> {
        let mut stored_columns = Vec::new();
        let mut check = |origin: Result<Origin>, field: &Field| match origin? {
            Origin::Stored(path) => {
                stored_columns.push(path[0]);
                (casting.check_field)(field_at_path(file, &path), field)?;
                Ok(Origin::Stored(path))
            }
            Origin::Constant(value) => {
                (casting.cast)(&value, field.data_type()).map(Origin::Constant)
            }
            Origin::Missing if !field.is_nullable() => Err(Error::invalid_argument(
                "the file lacks this column, and the table declares it NOT NULL",
            )),
            other => Ok(other),
        };
        let origins = (origins.zip(schema.fields()))
            .map(|(origin, field)| check(origin, field).map_err(|it| it.in_column(field.name())))
            .collect::<Result<_>>()?;
        stored_columns.sort_unstable();
        stored_columns.dedup();
        Ok(Self {
            schema: Arc::clone(schema),
            origins,
            stored_columns,
            file: file.clone(),
            casting,
        })
    }

    /// As `stored_columns`, but down to the fields of structs, and in the form that
    /// [`Projection::by_paths`](crate::Projection::by_paths) takes.
    pub fn stored_paths(&self) -> Vec<Vec<usize>> {
        let mut paths = Vec::new();
        for (origin, field) in self.origins.iter().zip(self.schema.fields()) {
            if let Origin::Stored(path) = origin {
                paths.extend(needed_paths(path.clone(), field_at_path(&self.file, path), field));
            }
        }
        paths.sort_unstable();
        paths
    }

    /// Makes rows of the table from a batch of the stored columns.
    pub fn assemble(&self, stored: &RecordBatch) -> Result<RecordBatch> {
        let rows = stored.num_rows();
        let array = |(origin, field): (&Origin, &FieldRef)| match origin {
            Origin::Stored(path) => self.cast(self.array_at(stored, path)?, field),
            Origin::Constant(value) => {
                Ok(arrow_select::take::take(value, &UInt32Array::from_value(0, rows), None)?)
            }
            Origin::Missing => Ok(new_null_array(field.data_type(), rows)),
            Origin::RowNumber => Ok(Arc::clone(stored.column(stored.num_columns() - 1))),
        };
        let arrays = self.origins.iter().zip(self.schema.fields()).map(array);
        batch_of(&self.schema, arrays.collect::<Result<_>>()?, rows)
    }

    /// Gives stored values the type of one of the table's fields.
    pub fn cast(&self, array: ArrayRef, field: &Field) -> Result<ArrayRef> {
        if array.data_type() == field.data_type() {
            return Ok(array);
        }
        (self.casting.cast)(&array, field.data_type()).map_err(|it| it.in_column(field.name()))
    }

    /// The values of a stored field, which are null wherever a struct above it is.
    fn array_at(&self, stored: &RecordBatch, path: &[usize]) -> Result<ArrayRef> {
        let column = self.stored_columns.partition_point(|&other| other < path[0]);
        let mut array = Arc::clone(stored.column(column));
        // A struct may have been read with only some of its fields, so positions would not do here.
        for field in fields_along(&self.file, path).skip(1) {
            let parent = array.as_struct();
            let child = &parent[field.name().as_str()];
            array = match parent.nulls().filter(|nulls| nulls.null_count() > 0) {
                Some(nulls) if has_validity(child.data_type()) => {
                    arrow_select::nullif::nullif(child, &BooleanArray::new(!nulls.inner(), None))?
                }
                _ => Arc::clone(child),
            };
        }
        Ok(array)
    }
}

fn field_at_path<'a>(fields: &'a Fields, path: &'a [usize]) -> &'a Field {
    fields_along(fields, path).last().expect("a path has at least one step")
}

/// The paths to what `wanted` needs of the stored field, which lies at `path`.
fn needed_paths(path: Vec<usize>, stored: &Field, wanted: &Field) -> Vec<Vec<usize>> {
    let structs = struct_fields(stored).zip(struct_fields(wanted));
    let Some((stored, wanted)) = structs.filter(|(stored, wanted)| stored != wanted) else {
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

fn has_validity(data_type: &DataType) -> bool {
    !matches!(data_type, DataType::Null | DataType::Union(..) | DataType::RunEndEncoded(..))
}

/// A batch that knows its length even without columns.
pub(crate) fn batch_of(
    schema: &SchemaRef,
    arrays: Vec<ArrayRef>,
    rows: usize,
) -> Result<RecordBatch> {
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(Arc::clone(schema), arrays, &options)?)
}
