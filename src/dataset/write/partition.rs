//! The rows and files of one partition.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use arrow_array::{RecordBatch, RecordBatchOptions, UInt32Array};
use arrow_schema::SchemaRef;
use arrow_select::take::take_arrays;

use super::DatasetWriteOptions;
use super::file::FileInProgress;
use super::local_names::{check_case, escape_for_windows};
use super::options::FILE_NUMBER;
use crate::Result;
use crate::store::internal::is_known_to_exist;
use crate::store::{Location, StagedFile, Task};
use crate::threads::lock;

/// What an open file is taken to hold at most, since it passes its row groups on as they fill.
const OPEN_FILE_BYTES: usize = 64 << 20;

/// What the partitions of one writer share.
pub(super) struct Destination {
    pub location: Location,
    pub file_schema: SchemaRef,
    pub options: DatasetWriteOptions,
    /// Unique to the writer, and rising with time so that files list in the order written.
    name: String,
    /// For each folder if names come from a template, and otherwise for all under the empty name.
    files_begun: Mutex<HashMap<String, u64>>,
    /// The finished files, each with its number of rows.
    pub staged: Mutex<Vec<(StagedFile, u64)>>,
}

impl Destination {
    pub fn new(location: Location, file_schema: SchemaRef, options: DatasetWriteOptions) -> Self {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros();
        let name = format!("{now:014x}-{:012x}", RandomState::new().hash_one(now) >> 16);
        let (files_begun, staged) = Default::default();
        Self { location, file_schema, options, name, files_begun, staged }
    }

    pub async fn begin_file(&self, folders: &str) -> Result<FileInProgress> {
        let folders = match cfg!(windows) && self.location.local_path().is_some() {
            true => &escape_for_windows(folders),
            false => folders,
        };
        let (location, replaces) = if self.options.is_single_file {
            (self.location.clone(), true)
        } else if let Some(template) = &self.options.file_names {
            let name = template.replace(FILE_NUMBER, &self.next_number(folders).to_string());
            let location = self.location.join(&format!("{folders}{name}"))?;
            let exists = is_known_to_exist(&location).await?;
            (location, exists)
        } else {
            let (number, extension) = (self.next_number(""), &self.options.extension);
            let name = format!("{folders}{}-{number:08}.{extension}", self.name);
            (self.location.join(&name)?, false)
        };
        let schema = Arc::clone(&self.file_schema);
        let file = FileInProgress::begin(location, replaces, schema, self.options.clone()).await?;
        // The folders exist by now, so of two partitions that begin together, one sees the other's.
        if cfg!(any(windows, target_os = "macos"))
            && let Some(top) = self.location.local_path()
        {
            let (top, folders) = (top.to_owned(), folders.to_owned());
            Task::blocking(move || check_case(top, &folders)).await?;
        }
        Ok(file)
    }

    fn next_number(&self, folders: &str) -> u64 {
        let mut begun = lock(&self.files_begun);
        let count = begun.entry(folders.to_owned()).or_default();
        std::mem::replace(count, *count + 1)
    }

    async fn stage(&self, file: FileInProgress) -> Result<()> {
        let rows = file.rows;
        let staged = file.stage().await?;
        lock(&self.staged).push((staged, rows));
        Ok(())
    }
}

/// The batches whose rows wait for their files.
#[derive(Default)]
pub(super) struct HeldBatches {
    pub batches: Vec<RecordBatch>,
    pub rows: usize,
    pub bytes: usize,
}

/// A row of the [`HeldBatches`].
#[derive(Clone, Copy)]
pub(super) struct HeldRow {
    pub batch: u32,
    pub row: u32,
}

#[derive(Default)]
pub(super) struct Partition {
    /// Its `name=value` folders, each followed by a slash.
    pub folders: String,
    /// Rows are copied out of their batches only when they are written. With thousands of
    /// partitions, a copy of each one's few rows in a batch would take far more room than the rows.
    pub waiting: Vec<HeldRow>,
    pub file: Option<FileInProgress>,
    /// The number of the last batch that had rows for it.
    pub last_batch: u64,
}

impl Partition {
    /// About the memory that its open file takes.
    pub fn file_bytes(&self) -> usize {
        self.file.as_ref().map_or(0, |file| file.bytes_given.min(OPEN_FILE_BYTES))
    }

    /// Writes the rows that wait, and begins and closes files as they need.
    pub async fn write_waiting(&mut self, held: &Arc<HeldBatches>, to: &Destination) -> Result<()> {
        let waiting = std::mem::take(&mut self.waiting);
        let mut rest = &waiting[..];
        while !rest.is_empty() {
            let file = match self.file.take() {
                Some(file) => file,
                None => to.begin_file(&self.folders).await?,
            };
            let count = (to.options.file_rows - file.rows).min(rest.len() as u64) as usize;
            let rows;
            (rows, rest) = rest.split_at(count);
            let mut file = file.write(gather(Arc::clone(held), rows.to_vec())).await?;
            file.rows += count as u64;
            file.bytes_given += count * held.bytes.div_ceil(held.rows);
            match file.rows == to.options.file_rows {
                true => to.stage(file).await?,
                false => self.file = Some(file),
            }
        }
        Ok(())
    }

    pub async fn close(&mut self, to: &Destination) -> Result<()> {
        match self.file.take() {
            Some(file) => to.stage(file).await,
            None => Ok(()),
        }
    }
}

/// The rows, as one batch for each of the held batches that they lie in.
fn gather(held: Arc<HeldBatches>, rows: Vec<HeldRow>) -> impl Iterator<Item = Result<RecordBatch>> {
    let mut done = 0;
    std::iter::from_fn(move || {
        let run = rows[done..].chunk_by(|one, next| one.batch == next.batch).next()?;
        done += run.len();
        let batch = &held.batches[run[0].batch as usize];
        if (run[run.len() - 1].row - run[0].row) as usize == run.len() - 1 {
            return Some(Ok(batch.slice(run[0].row as usize, run.len())));
        }
        let numbers = UInt32Array::from_iter_values(run.iter().map(|held| held.row));
        let options = RecordBatchOptions::new().with_row_count(Some(run.len()));
        let taken = take_arrays(batch.columns(), &numbers, None)
            .and_then(|arrays| RecordBatch::try_new_with_options(batch.schema(), arrays, &options));
        Some(taken.map_err(Into::into))
    })
}
