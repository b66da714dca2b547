//! What opening a dataset can be told.

use arrow_schema::{DataType, SchemaRef};

use super::PartitionType;

/// How files become a [`Dataset`](super::Dataset). By default everything is inferred from them.
#[derive(Clone, Debug, Default)]
pub struct DatasetOptions {
    pub(crate) schema: Option<SchemaRef>,
    pub(crate) partition_columns: Option<Vec<(String, DataType)>>,
    pub(super) partition_type: Option<PartitionType>,
    pub(super) whole_paths: bool,
    /// A file alone has the types that it was written with, unless this is set. An engine sets it,
    /// since it joins the dictionaries of one file's row groups as it does those of several files.
    pub(crate) widens_keys_of_one_file: bool,
}

impl DatasetOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Declares the columns, so that opening reads no file. Each file's columns are matched by name
    /// and cast, and those that it lacks are null.
    pub fn with_schema(self, schema: SchemaRef) -> Self {
        Self { schema: Some(schema), ..self }
    }

    /// Declares the columns whose values are in `name=value` folders. Other folders are ignored, so
    /// an empty list turns partitions off.
    pub fn with_partition_columns(self, columns: Vec<(String, DataType)>) -> Self {
        Self { partition_columns: Some(columns), ..self }
    }

    /// Makes a column of this type from each level of `name=value` folders, unless the partition
    /// columns are declared. A column that a declared schema has keeps the type that it has there.
    ///
    /// Without this, folders make [dictionaries](PartitionType::Dictionary), or no columns if the
    /// schema is declared.
    pub fn with_partition_type(self, partition_type: PartitionType) -> Self {
        Self { partition_type: Some(partition_type), ..self }
    }

    /// Whether every `name=value` folder in a file's path counts. By default only those below the
    /// location that was given do, so a list of files has no partitions.
    pub fn with_whole_paths(self, whole_paths: bool) -> Self {
        Self { whole_paths, ..self }
    }
}
