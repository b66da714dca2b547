//! What writing a dataset can be told.

use std::fmt;
use std::io::Write;
use std::sync::Arc;

use arrow_array::RecordBatchWriter;
use arrow_schema::SchemaRef;

use super::file::{Encoder, ForeignEncoder, NewEncoder};
use crate::dataset::EXTENSION;
use crate::store::is_hidden;
use crate::{Error, Result, WriteOptions};

const DEFAULT_MEMORY_LIMIT: usize = 512 << 20;
/// What stands for a file's number in a template of names.
pub(super) const FILE_NUMBER: &str = "{i}";

/// How a [`DatasetWriter`](super::DatasetWriter) lays out its files. By default it writes one.
#[derive(Clone)]
pub struct DatasetWriteOptions {
    pub(super) partition_columns: Vec<String>,
    pub(super) keeps_partition_columns: bool,
    pub(super) file_rows: u64,
    /// `None` makes up names that are new.
    pub(super) file_names: Option<String>,
    pub(super) memory_limit: usize,
    pub(super) pcof: WriteOptions,
    pub(super) extension: String,
    /// `None` writes pcof.
    pub(super) new_encoder: Option<NewEncoder>,
    /// The location names the one file, which replaces any that is there.
    pub(crate) is_single_file: bool,
}

impl Default for DatasetWriteOptions {
    fn default() -> Self {
        Self {
            partition_columns: Vec::new(),
            keeps_partition_columns: false,
            file_rows: u64::MAX,
            file_names: None,
            memory_limit: DEFAULT_MEMORY_LIMIT,
            pcof: WriteOptions::default(),
            extension: EXTENSION.to_owned(),
            new_encoder: None,
            is_single_file: false,
        }
    }
}

impl DatasetWriteOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Puts rows into a level of `name=value` folders for each of these columns.
    pub fn with_partition_columns(
        self,
        names: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        Self { partition_columns: names.into_iter().map(Into::into).collect(), ..self }
    }

    /// Whether the files hold the partition columns as well. By default they do not.
    pub fn with_keep_partition_columns(self, keeps_partition_columns: bool) -> Self {
        Self { keeps_partition_columns, ..self }
    }

    /// The most rows in a file. By default there is no limit.
    pub fn with_file_rows(self, file_rows: u64) -> Self {
        Self { file_rows, ..self }
    }

    /// Names the files by a template such as `part-{i}.pcof`, in which `{i}` counts from 0 in each
    /// folder. A file that has such a name already is replaced. By default all names are new.
    pub fn with_file_names(self, template: impl Into<String>) -> Self {
        Self { file_names: Some(template.into()), ..self }
    }

    /// Refuses a template whose files would replace each other, or be missed by a listing.
    pub(super) fn check_file_names(&self) -> Result<()> {
        let Some(template) = &self.file_names else { return Ok(()) };
        let problem = if !template.contains(FILE_NUMBER) {
            format!("must hold {FILE_NUMBER}")
        } else if !template.ends_with(&format!(".{}", self.extension)) {
            format!("must end in .{}", self.extension)
        } else if template.contains('/') || is_hidden(template) {
            "must hold no slash, and start with neither . nor _".to_owned()
        } else {
            return Ok(());
        };
        Err(Error::invalid_argument(format!("the template {template:?} of file names {problem}")))
    }

    /// About the most bytes of rows that are held for all partitions together. Past it, files are
    /// closed early and their partitions get further ones. The default is 512 MiB.
    pub fn with_memory_limit(self, memory_limit: usize) -> Self {
        Self { memory_limit, ..self }
    }

    /// How each pcof file is written. Columns and positions in these options are those of the
    /// files, which lack the partition columns unless they are kept.
    pub fn with_write_options(self, pcof: WriteOptions) -> Self {
        Self { pcof, ..self }
    }
}

/// Makes a writer write another format, to files with this extension. `begin` makes the writer of
/// one file from its sink and schema. It and its writers are called on threads that may block.
pub fn with_format<W: RecordBatchWriter + Send + 'static>(
    options: DatasetWriteOptions,
    extension: impl Into<String>,
    begin: impl Fn(Box<dyn Write + Send>, SchemaRef) -> Result<W> + Send + Sync + 'static,
) -> DatasetWriteOptions {
    let new_encoder: NewEncoder = Arc::new(move |sink, schema| {
        Ok(Box::new(ForeignEncoder(begin(sink, schema)?)) as Box<dyn Encoder>)
    });
    DatasetWriteOptions { extension: extension.into(), new_encoder: Some(new_encoder), ..options }
}

impl fmt::Debug for DatasetWriteOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DatasetWriteOptions")
            .field("partition_columns", &self.partition_columns)
            .field("extension", &self.extension)
            .finish_non_exhaustive()
    }
}
