//! Many files as one table, with no query engine.
//!
//! A [`Dataset`] reads a file, a list of files, a folder or a glob, and a [`DatasetWriter`] writes
//! a folder. Both need a Tokio runtime.
//!
//! ```
//! use futures::TryStreamExt;
//! use pcof::ReadOptions;
//! use pcof::arrow_array::record_batch;
//! use pcof::dataset::{Dataset, DatasetOptions, DatasetWriteOptions, DatasetWriter};
//! use pcof::store::Location;
//!
//! # tokio::runtime::Runtime::new()?.block_on(async {
//! # let temporary = tempfile::tempdir()?;
//! let folder = Location::from_path(temporary.path())?;
//! let batch = record_batch!(("delay", Int32, [3, -7, 41]), ("year", Int32, [2023, 2024, 2024]))?;
//! let options = DatasetWriteOptions::new().with_partition_columns(["year"]);
//! let mut writer = DatasetWriter::new(&folder, batch.schema(), options)?;
//! writer.write(&batch).await?;
//! assert_eq!(writer.finish().await?.len(), 2);
//!
//! let dataset = Dataset::open(&[folder], &DatasetOptions::new()).await?;
//! let batches: Vec<_> = dataset.scan(&ReadOptions::new())?.try_collect().await?;
//! assert_eq!(batches.iter().map(|batch| batch.num_rows()).sum::<usize>(), 3);
//! # Ok::<(), pcof::Error>(()) })?;
//! # Ok::<(), pcof::Error>(())
//! ```

mod cast;
mod fields;
mod file;
mod filter;
#[doc(hidden)]
pub mod internal;
pub(crate) mod listing;
mod merge;
mod options;
mod partition;
mod pieces;
mod scan;
pub(crate) mod schema;
pub(crate) mod selection;
mod serial;
mod shared_scan;
mod write;

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_schema::{FieldRef, SchemaRef};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};

pub(crate) use self::cast::{EXACT_CASTING, cast_exactly};
pub use self::file::DatasetFile;
pub(crate) use self::merge::{Merger, with_room_for};
pub use self::options::DatasetOptions;
pub use self::partition::PartitionType;
pub(crate) use self::partition::partition_value;
use self::schema::TableColumns;
use self::selection::Selection;
pub use self::write::{DatasetWriteOptions, DatasetWriter, WrittenFile};
use crate::store::{ListedFile, Location};
use crate::{Metadata, Result};

pub(crate) const EXTENSION: &str = "pcof";

/// How many listings or footers are asked for at a time.
pub(crate) const REQUESTS_AT_ONCE: usize = 32;

/// The rows of some pcof files, one file after another, under one schema.
///
/// It keeps to the files and versions that it found: a file that is replaced gives its old rows or
/// an error. Cloning it is cheap, and the clones share the footers that have been read.
#[derive(Clone, Debug)]
pub struct Dataset {
    columns: TableColumns,
    files: Arc<[DatasetFile]>,
    /// `None` if the files were chosen in some other way than by listing.
    search: Option<Arc<Search>>,
}

/// How the files are found.
#[derive(Debug)]
struct Search {
    locations: Vec<Location>,
    whole_paths: bool,
}

impl Search {
    /// With `needs_files`, a folder that has none is an error, since it may be misspelled.
    async fn run(&self, needs_files: bool) -> Result<Vec<ListedFile>> {
        let listings = listing::list(&self.locations).await?;
        if let Some(at) = listings.iter().position(Vec::is_empty).filter(|_| needs_files) {
            return Err(listing::no_files(&self.locations[at]));
        }
        let mut files: Vec<_> = listings.into_iter().flatten().collect();
        if self.whole_paths {
            files.iter_mut().for_each(|file| file.relative_path = file.location.path().to_string());
        }
        Ok(files)
    }
}

impl Dataset {
    /// Lists each file, folder or glob in the order given, and reads every footer unless the schema
    /// is declared. A folder stands for the `.pcof` files beneath it, in order of path.
    ///
    /// # Errors
    ///
    /// A file or glob finds nothing, or a folder finds nothing and no schema is declared. A
    /// footer cannot be read. No type holds the values that the files have in some column.
    pub async fn open(locations: &[Location], options: &DatasetOptions) -> Result<Self> {
        let search = Search { locations: locations.to_vec(), whole_paths: options.whole_paths };
        let listed = search.run(options.schema.is_none()).await?;
        let files: Arc<[_]> = listed.iter().cloned().map(DatasetFile::new).collect();
        let columns = TableColumns::resolve(locations, &listed, footers(&files), options).await?;
        Ok(Self { columns, files, search: Some(Arc::new(search)) })
    }

    /// The same columns over the files that are at the locations by now. Footers of unchanged files
    /// are not read again.
    ///
    /// A piece, a choice of files and a dataset from bytes have no locations, and stay as they are.
    ///
    /// # Errors
    ///
    /// The listing fails, or a file or glob finds nothing.
    pub async fn relist(&self) -> Result<Self> {
        let Some(search) = &self.search else { return Ok(self.clone()) };
        let known: HashMap<_, _> =
            self.files.iter().map(|file| (file.location().to_string(), file)).collect();
        let files = search.run(false).await?.into_iter().map(|listed| {
            match known.get(&listed.location.to_string()) {
                Some(&file) if file.is_same_version(&listed) => file.with(Arc::new(listed), None),
                _ => DatasetFile::new(listed),
            }
        });
        Ok(Self { files: files.collect(), ..self.clone() })
    }

    /// The table's columns. Those that come from folders are last.
    pub fn schema(&self) -> &SchemaRef {
        &self.columns.schema
    }

    /// The columns that come from `name=value` folders.
    pub fn partition_columns(&self) -> &[FieldRef] {
        self.columns.partition_columns()
    }

    /// A file's value for each of the [partition columns](Self::partition_columns), as an array of
    /// one row.
    ///
    /// # Errors
    ///
    /// The file lies in no folder for one of them, or the folder's value is not of its type.
    pub fn partition_values(&self, file: &DatasetFile) -> Result<Vec<ArrayRef>> {
        schema::partition_values(&file.listed, self.partition_columns())
    }

    /// The files, in the order that they are read.
    pub fn files(&self) -> &[DatasetFile] {
        &self.files
    }

    /// The same columns over other files: some of its own, or those of another dataset.
    pub fn with_files(&self, files: impl IntoIterator<Item = DatasetFile>) -> Self {
        Self { columns: self.columns.clone(), files: files.into_iter().collect(), search: None }
    }

    /// The number of rows. It takes every footer, and no page.
    ///
    /// # Errors
    ///
    /// A footer cannot be read.
    pub async fn row_count(&self) -> Result<u64> {
        let footers = self.footers().await?;
        let rows = self.files.iter().zip(&footers).map(|(file, footer)| file.rows_in(footer));
        Ok(rows.map(|rows| rows.end - rows.start).fold(0, u64::saturating_add))
    }

    /// One for each file.
    async fn footers(&self) -> Result<Vec<Arc<Metadata>>> {
        footers(&self.files).try_collect().await
    }
}

fn footers(files: &[DatasetFile]) -> BoxStream<'static, Result<Arc<Metadata>>> {
    let reads = stream::iter(files.to_vec()).map(|file| async move { file.metadata().await });
    reads.buffered(REQUESTS_AT_ONCE).boxed()
}
