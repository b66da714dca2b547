//! Where the columns that an expression reads are found in one pcof file.
//!
//! An expression reads a flat list of inputs in a table's types, in which a struct's field is an
//! input like any other. The files of a table then differ only in where each input comes from.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch, new_null_array};
use arrow_schema::{DataType, FieldRef, SchemaRef};

use super::bounds::{Bounds, NanOrder};
use super::kernels::cast_keeping_nulls;
use crate::read::file_columns::{Casting, FileColumns, Origin};
use crate::{Metadata, Projection, Result, Statistics};

/// Something that an expression reads.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum Input {
    /// A column of the table, then the struct fields that lead down from it.
    Field(Vec<String>),
    /// The row's number in its file.
    #[cfg_attr(not(feature = "sql"), expect(dead_code, reason = "only SQL asks for it"))]
    RowNumber,
}

/// One file, as part of a table whose columns may differ from its own.
#[derive(Clone)]
pub(crate) struct FileInTable {
    pub metadata: Arc<Metadata>,
    /// The columns that have one value throughout the file, such as those of its partition.
    pub constants: HashMap<String, ArrayRef>,
    pub casting: Casting,
}

impl FileInTable {
    /// A file that is a table by itself. Its values change at most their layout.
    pub fn alone(metadata: Arc<Metadata>) -> Self {
        let casting = Casting { cast: cast_keeping_nulls, check_field: |_, _| Ok(()) };
        Self { metadata, constants: HashMap::new(), casting }
    }

    /// `schema` has a field for each of `inputs`.
    pub fn reader(&self, inputs: &[Input], schema: &SchemaRef) -> Result<InputReader> {
        let origin = |input: &Input| match input {
            Input::RowNumber => Ok(Origin::RowNumber),
            Input::Field(names) => match self.constants.get(&names[0]) {
                Some(value) => Ok(Origin::Constant(Arc::clone(value))),
                None => Origin::of_names(self.metadata.schema().fields(), names),
            },
        };
        self.reader_of(inputs.iter().map(origin), schema)
    }

    /// As [`reader`](Self::reader), for a caller that has found each input's origin itself.
    pub fn reader_of(
        &self,
        origins: impl Iterator<Item = Result<Origin>>,
        schema: &SchemaRef,
    ) -> Result<InputReader> {
        let metadata = Arc::clone(&self.metadata);
        let columns = FileColumns::new(schema, origins, metadata.schema().fields(), self.casting)
            .map_err(|error| error.in_file(metadata.name()))?;
        let is_view = |field: &FieldRef| {
            matches!(field.data_type(), DataType::Utf8View | DataType::BinaryView)
        };
        let projection = Projection::by_paths(&metadata, &columns.stored_paths())?
            .with_views(schema.fields().iter().any(is_view))
            .with_row_numbers(columns.origins.iter().any(|it| matches!(it, Origin::RowNumber)));
        Ok(InputReader { columns, projection, metadata })
    }
}

/// Makes some inputs from the columns of one pcof file.
#[derive(Clone)]
pub(crate) struct InputReader {
    pub columns: FileColumns,
    /// What has to be decoded for them.
    pub projection: Projection,
    metadata: Arc<Metadata>,
}

impl InputReader {
    /// The file's column behind an input.
    pub fn column(&self, input: usize) -> Option<usize> {
        match self.columns.origins.get(input)? {
            Origin::Stored(path) => self.metadata.column_at(path),
            _ => None,
        }
    }

    /// The bounds of each input, from the statistics of the file, its row groups or some pages.
    pub fn bounds(
        &self,
        nan_order: NanOrder,
        statistics: impl Fn(usize) -> Result<Statistics>,
    ) -> Result<Vec<Bounds>> {
        let of = |(input, field): (usize, &FieldRef)| {
            Ok(match (self.column(input), &self.columns.origins[input]) {
                (Some(column), _) => {
                    Bounds::from_statistics(&statistics(column)?, field.data_type(), nan_order)
                }
                (_, Origin::Constant(value)) => Bounds::constant(value, nan_order),
                (_, Origin::Missing) => {
                    Bounds::constant(&new_null_array(&DataType::Null, 1), nan_order)
                }
                _ => Bounds::unknown(),
            })
        };
        self.columns.schema.fields().iter().enumerate().map(of).collect()
    }

    /// The inputs, from a batch of the [`projection`](Self::projection).
    pub fn inputs(&self, decoded: &RecordBatch) -> Result<RecordBatch> {
        self.columns.assemble(decoded).map_err(|error| error.in_file(self.metadata.name()))
    }
}
