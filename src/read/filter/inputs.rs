//! Where the columns that an expression reads are found in one file.
//!
//! An expression reads a flat list of inputs in a table's types, in which a struct's field is an
//! input like any other. The files of a table then differ only in where each input comes from.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{
    Array, ArrayRef, BooleanArray, RecordBatch, RecordBatchOptions, UInt32Array, new_null_array,
};
use arrow_schema::{DataType, Field, FieldRef, Fields, SchemaRef};

use super::bounds::{Bounds, NanOrder};
use crate::{Error, Metadata, Projection, Result, Statistics};

/// Something that an expression reads.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum Input {
    /// A column of the table, then the struct fields that lead down from it.
    Field(Vec<String>),
    /// The row's number in its file.
    RowNumber,
}

/// Gives stored values the type that the table has for them.
type Cast = fn(&ArrayRef, &DataType) -> Result<ArrayRef>;

/// One file, as part of a table whose columns may differ from its own.
#[derive(Clone)]
pub(crate) struct FileInTable {
    pub metadata: Arc<Metadata>,
    /// The columns that have one value throughout the file, such as those of its partition.
    pub constants: HashMap<String, ArrayRef>,
    pub cast: Cast,
    /// Fails if a stored field, which comes first, does not mean what the table's does.
    pub check_field: fn(&Field, &Field) -> Result<()>,
}

impl FileInTable {
    /// A file that is a table by itself. Its values change at most their layout.
    pub fn alone(metadata: Arc<Metadata>) -> Self {
        let cast = super::kernels::cast_keeping_nulls;
        Self { metadata, constants: HashMap::new(), cast, check_field: |_, _| Ok(()) }
    }

    /// `schema` has a field for each of `inputs`.
    pub fn reader(&self, inputs: &[Input], schema: &SchemaRef) -> Result<InputReader> {
        let (mut origins, mut paths) = (Vec::new(), Vec::new());
        for (input, field) in inputs.iter().zip(schema.fields()) {
            origins.push(match input {
                Input::RowNumber => Origin::RowNumber,
                Input::Field(names) => match self.constants.get(&names[0]) {
                    Some(value) => Origin::Constant((self.cast)(value, field.data_type())?),
                    None => self.locate(names, field, &mut paths)?,
                },
            });
        }
        let is_view = |field: &FieldRef| {
            matches!(field.data_type(), DataType::Utf8View | DataType::BinaryView)
        };
        let projection = Projection::by_paths(&self.metadata, &paths)?
            .with_views(schema.fields().iter().any(is_view))
            .with_row_numbers(inputs.contains(&Input::RowNumber));
        for (origin, input) in origins.iter_mut().zip(inputs) {
            if let (Origin::Stored { route, .. }, Input::Field(names)) = (origin, input) {
                *route = follow(projection.schema().fields(), names).0;
            }
        }
        let (metadata, cast) = (Arc::clone(&self.metadata), self.cast);
        Ok(InputReader { schema: Arc::clone(schema), projection, origins, metadata, cast })
    }

    /// Adds the field's path to `paths`, if the file has it.
    fn locate(
        &self,
        names: &[String],
        field: &Field,
        paths: &mut Vec<Vec<usize>>,
    ) -> Result<Origin> {
        let located = |error: Error| error.in_column(field.name()).in_file(self.metadata.name());
        let fail = |cause: &str| Err(located(Error::invalid_argument(cause)));
        if is_ambiguous(self.metadata.schema().fields(), names) {
            return fail("more than one column has this name, and a table finds them by name");
        }
        let (path, last) = follow(self.metadata.schema().fields(), names);
        if let Some(column) = self.metadata.column_at(&path).filter(|_| path.len() == names.len()) {
            (self.check_field)(self.metadata.columns()[column].field(), field).map_err(located)?;
            paths.push(path);
            return Ok(Origin::Stored { column, route: Vec::new() });
        }
        if last.is_some_and(|last| struct_fields(last).is_none() && !last.data_type().is_null()) {
            return fail("the table has a struct where the file has another type");
        }
        if !field.is_nullable() {
            return fail("the file lacks this column, and the table declares it NOT NULL");
        }
        Ok(Origin::Missing)
    }
}

enum Origin {
    /// A column of the file, and the field numbers that lead to it in a decoded batch.
    Stored {
        column: usize,
        route: Vec<usize>,
    },
    /// An array of one value.
    Constant(ArrayRef),
    Missing,
    RowNumber,
}

/// Makes some inputs from the columns of one file.
pub(crate) struct InputReader {
    /// A field for each input.
    pub schema: SchemaRef,
    /// What has to be decoded for them.
    pub projection: Projection,
    origins: Vec<Origin>,
    metadata: Arc<Metadata>,
    cast: Cast,
}

impl InputReader {
    /// The file's column behind an input.
    pub fn column(&self, input: usize) -> Option<usize> {
        match self.origins.get(input)? {
            Origin::Stored { column, .. } => Some(*column),
            _ => None,
        }
    }

    /// The bounds of each input, from the statistics of the file, its row groups or some pages.
    pub fn bounds(
        &self,
        nan_order: NanOrder,
        statistics: impl Fn(usize) -> Result<Statistics>,
    ) -> Result<Vec<Bounds>> {
        let of = |(origin, field): (&Origin, &FieldRef)| {
            Ok(match origin {
                Origin::Stored { column, .. } => {
                    Bounds::from_statistics(&statistics(*column)?, field.data_type(), nan_order)
                }
                Origin::Constant(value) => Bounds::constant(value, nan_order),
                Origin::Missing => Bounds::constant(&new_null_array(&DataType::Null, 1), nan_order),
                Origin::RowNumber => Bounds::unknown(),
            })
        };
        self.origins.iter().zip(self.schema.fields()).map(of).collect()
    }

    /// The inputs, from a batch of the [`projection`](Self::projection).
    pub fn inputs(&self, decoded: &RecordBatch) -> Result<RecordBatch> {
        let rows = decoded.num_rows();
        let array = |(origin, field): (&Origin, &FieldRef)| match origin {
            Origin::Stored { route, .. } => self.cast(descend(decoded, route)?, field),
            Origin::Constant(value) => {
                Ok(arrow_select::take::take(value, &UInt32Array::from_value(0, rows), None)?)
            }
            Origin::Missing => Ok(new_null_array(field.data_type(), rows)),
            Origin::RowNumber => Ok(Arc::clone(decoded.column(decoded.num_columns() - 1))),
        };
        let arrays = self.origins.iter().zip(self.schema.fields()).map(array);
        batch_of(&self.schema, arrays.collect::<Result<_>>()?, rows)
    }

    /// Gives decoded values the type of an input's field.
    pub fn cast(&self, array: ArrayRef, field: &Field) -> Result<ArrayRef> {
        if array.data_type() == field.data_type() {
            return Ok(array);
        }
        (self.cast)(&array, field.data_type())
            .map_err(|error| error.in_column(field.name()).in_file(self.metadata.name()))
    }
}

/// The field at the end of `names`, as an input: named by its path, and nullable if a struct above it is.
pub(crate) fn field_at(fields: &Fields, names: &[String]) -> Option<Field> {
    let (name, below) = names.split_first()?;
    let field = fields.find(name)?.1;
    if below.is_empty() {
        return Some(field.as_ref().clone());
    }
    let inner = field_at(struct_fields(field)?, below)?;
    let nullable = field.is_nullable() || inner.is_nullable();
    Some(inner.with_name(names.join(".")).with_nullable(nullable))
}

pub(super) fn struct_fields(field: &Field) -> Option<&Fields> {
    match field.data_type() {
        DataType::Struct(fields) => Some(fields),
        _ => None,
    }
}

/// The field numbers that lead along `names`, as far as they exist, and the last field reached.
fn follow<'a>(fields: &'a Fields, names: &[String]) -> (Vec<usize>, Option<&'a FieldRef>) {
    let (mut fields, mut numbers, mut last) = (Some(fields), Vec::new(), None);
    for name in names {
        let Some((number, field)) = fields.and_then(|fields| fields.find(name)) else { break };
        numbers.push(number);
        (fields, last) = (struct_fields(field), Some(field));
    }
    (numbers, last)
}

/// Whether some step along `names` could lead to more than one field.
fn is_ambiguous(fields: &Fields, names: &[String]) -> bool {
    let Some((name, rest)) = names.split_first() else { return false };
    let mut named = fields.iter().filter(|field| field.name() == name);
    let below = named.next().and_then(|field| struct_fields(field));
    named.next().is_some() || below.is_some_and(|below| is_ambiguous(below, rest))
}

/// A field within structs, which is null wherever a struct above it is.
fn descend(batch: &RecordBatch, route: &[usize]) -> Result<ArrayRef> {
    let mut array = Arc::clone(batch.column(route[0]));
    for &number in &route[1..] {
        let parent = array.as_struct();
        let child = parent.column(number);
        array = match parent.nulls().filter(|nulls| nulls.null_count() > 0) {
            Some(nulls) if has_validity(child.data_type()) => {
                arrow_select::nullif::nullif(child, &BooleanArray::new(!nulls.inner(), None))?
            }
            _ => Arc::clone(child),
        };
    }
    Ok(array)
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
