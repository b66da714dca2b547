//! Writing rows into a tree of files, none of which is visible until all are whole.

mod file;
mod keys;
mod local_names;
mod options;
mod partition;

use std::cmp::Reverse;
use std::sync::Arc;
use std::{fmt, io};

use arrow_array::{ArrayRef, RecordBatch, RecordBatchOptions};
use arrow_data::ArrayData;
use arrow_schema::{DataType, SchemaRef};
use futures::future::join_all;
use hashbrown::HashMap;

use self::keys::KeyColumn;
pub use self::options::{DatasetWriteOptions, with_format};
use self::partition::{Destination, HeldBatches, HeldRow, Partition};
use super::cast_exactly;
use super::partition::check_column;
use crate::column::{is_same_type, no_such_column};
use crate::store::{Location, StagedFile, wait_for_aborts};
use crate::threads::lock;
use crate::{Error, Result};

/// Rows wait until there are this many bytes of them for each partition, so that thousands of small
/// partitions do not each hold an open file.
const BYTES_WORTH_A_FILE: usize = 4 << 20;
const PARTITIONS_WRITTEN_AT_ONCE: usize = 8;
/// Rows are numbered in 32 bits, so a longer batch is taken in slices.
const MOST_BATCH_ROWS: usize = u32::MAX as usize;

/// A file that a [`DatasetWriter`] has published.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct WrittenFile {
    /// Where it is.
    pub location: Location,
    /// The number of rows in it.
    pub rows: u64,
    /// Its size in bytes.
    pub bytes: u64,
}

/// Adds files to a folder, in `name=value` folders if it is given partition columns.
///
/// No file is visible before [`finish`](Self::finish), and the files that the folder has are left
/// alone unless [their names are asked for](DatasetWriteOptions::with_file_names). After an error it
/// cannot finish. Dropping it discards all that it wrote: see [`wait_for_aborts`].
pub struct DatasetWriter {
    schema: SchemaRef,
    partition_columns: Vec<usize>,
    file_columns: Vec<usize>,
    destination: Destination,
    held: HeldBatches,
    /// Those with waiting rows or an open file, by the bytes of their values.
    partitions: HashMap<Vec<u8>, Partition>,
    batches_seen: u64,
    /// Set while a step is under way, and so left set by one that failed or was cancelled.
    is_broken: bool,
}

impl DatasetWriter {
    /// Prepares to write batches of this schema. No request is sent.
    ///
    /// # Errors
    ///
    /// The folder is a glob. A partition column does not exist, is named twice or makes no folder
    /// name. The options allow no rows in a file, have a bad template of names, or do not suit the
    /// files' columns.
    pub fn new(folder: &Location, schema: SchemaRef, options: DatasetWriteOptions) -> Result<Self> {
        if folder.glob().is_some() {
            return Err(Error::invalid_argument("cannot write to a glob").in_file(folder));
        }
        if options.file_rows == 0 {
            return Err(Error::invalid_argument("a file must be allowed at least 1 row"));
        }
        options.check_file_names()?;
        let mut partition_columns = Vec::new();
        for name in &options.partition_columns {
            let names = schema.fields().iter().map(|field| field.name().as_str());
            let (at, field) =
                schema.fields().find(name).ok_or_else(|| no_such_column(name, names.clone()))?;
            if partition_columns.contains(&at) || names.filter(|other| other == name).count() > 1 {
                let message = format!("cannot partition by {name}: the name is used twice");
                return Err(Error::invalid_argument(message));
            }
            check_column(field)?;
            partition_columns.push(at);
        }
        let file_columns: Vec<usize> = (0..schema.fields().len())
            .filter(|at| options.keeps_partition_columns || !partition_columns.contains(at))
            .collect();
        let file_schema = Arc::new(schema.project(&file_columns)?);
        // Bad options are reported here, and not once the first rows have been computed.
        options.encoder(Box::new(io::sink()), Arc::clone(&file_schema))?;
        Ok(Self {
            schema,
            partition_columns,
            file_columns,
            destination: Destination::new(folder.clone(), file_schema, options),
            held: HeldBatches::default(),
            partitions: HashMap::new(),
            batches_seen: 0,
            is_broken: false,
        })
    }

    /// Adds rows. Within a partition they keep their order.
    ///
    /// # Errors
    ///
    /// The batch has other columns than the schema, a partition value would not read back from a
    /// folder's name, or a file cannot be written.
    pub async fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        self.begin_step()?;
        let batch = self.conform(batch)?;
        for start in (0..batch.num_rows()).step_by(MOST_BATCH_ROWS) {
            self.hold(&batch.slice(start, MOST_BATCH_ROWS.min(batch.num_rows() - start)))?;
        }
        if self.partition_columns.is_empty()
            || self.held.bytes >= BYTES_WORTH_A_FILE.saturating_mul(self.partitions.len())
        {
            self.write_waiting(|_| false).await?;
        }
        self.is_broken = false;
        while self.memory_size() > self.destination.options.memory_limit
            && self.release_memory().await?
        {}
        Ok(())
    }

    /// Ends every file, and then publishes them one after another. It gives them in order of path.
    /// With no rows there are no files.
    ///
    /// # Errors
    ///
    /// A file cannot be written or published. Those that were published by then are deleted again,
    /// unless they replaced a file.
    pub async fn finish(mut self) -> Result<Vec<WrittenFile>> {
        if let Err(error) = self.close_all().await {
            self.abort().await;
            return Err(error);
        }
        let mut staged = std::mem::take(&mut *lock(&self.destination.staged));
        staged.sort_by(|(a, _), (b, _)| a.location().path().cmp(b.location().path()));
        let describe = |(file, rows): (StagedFile, u64)| {
            (WrittenFile { location: file.location().clone(), rows, bytes: file.size() }, file)
        };
        let (written, staged) = staged.into_iter().map(describe).unzip();
        StagedFile::publish_all(staged).await.map(|()| written)
    }

    /// Discards all that was written, as dropping does, and waits for that.
    pub async fn abort(self) {
        drop(self);
        wait_for_aborts().await;
    }

    /// About the bytes that waiting rows and open files take.
    pub(crate) fn memory_size(&self) -> usize {
        self.held.bytes + self.partitions.values().map(Partition::file_bytes).sum::<usize>()
    }

    /// Frees some memory at the price of smaller files. It gives false if there is none to free,
    /// since one file may always stay open.
    pub(crate) async fn release_memory(&mut self) -> Result<bool> {
        self.begin_step()?;
        let (is_alone, held_bytes) = (self.partitions.len() <= 1, self.held.bytes);
        let in_files = self.memory_size() - held_bytes;
        if held_bytes > in_files || is_alone {
            self.write_waiting(|partition| partition.file.is_none() && !is_alone).await?;
        } else {
            // In sorted rows, the file that has been idle for longest is complete.
            let open = self.partitions.values_mut().filter(|partition| partition.file.is_some());
            if let Some(idle) = open.max_by_key(|it| (Reverse(it.last_batch), it.file_bytes())) {
                idle.close(&self.destination).await?;
            }
            self.forget_closed_partitions();
        }
        self.is_broken = false;
        Ok(held_bytes > 0 || !is_alone)
    }

    fn begin_step(&mut self) -> Result<()> {
        match std::mem::replace(&mut self.is_broken, true) {
            true => Err(Error::invalid_argument("an earlier write failed or was cancelled")),
            false => Ok(()),
        }
    }

    /// Checks a batch's columns, and gives them the names and metadata of the writer's schema.
    fn conform(&self, batch: &RecordBatch) -> Result<RecordBatch> {
        let (given, wanted) = (batch.schema_ref().fields(), self.schema.fields());
        if given.len() != wanted.len() {
            let counts = format!("{} columns and the schema {}", given.len(), wanted.len());
            return Err(Error::invalid_argument(format!("the batch has {counts}")));
        }
        let mut arrays = Vec::with_capacity(wanted.len());
        for ((given, wanted), array) in given.iter().zip(wanted).zip(batch.columns()) {
            let (name, of) = (given.name(), given.data_type());
            if name != wanted.name() || !is_same_type(of, wanted.data_type()) {
                let message = format!("the batch has {name:?} of type {of} in its place");
                return Err(Error::invalid_argument(message).in_column(wanted.name()));
            }
            arrays.push(cast_exactly(array, wanted.data_type())?);
        }
        let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
        Ok(RecordBatch::try_new_with_options(Arc::clone(&self.schema), arrays, &options)?)
    }

    /// Keeps a batch, and notes each of its rows with its partition.
    fn hold(&mut self, batch: &RecordBatch) -> Result<()> {
        let keys = self.partition_columns.iter();
        let keys = keys.map(|&at| KeyColumn::new(&self.schema.fields()[at], batch.column(at)));
        let keys = keys.collect::<Result<Vec<_>>>()?;
        let (number, rows) = (self.held.batches.len() as u32, batch.num_rows());
        self.batches_seen += 1;
        let mut key = Vec::new();
        for row in 0..rows {
            key.clear();
            keys.iter().for_each(|column| column.append_key(row, &mut key));
            let partition = match self.partitions.get_mut(&key) {
                Some(partition) => partition,
                None => {
                    let folders = keys.iter().map(|column| Ok(column.folder_name(row)? + "/"));
                    let folders = folders.collect::<Result<_>>()?;
                    let new = Partition { folders, ..Partition::default() };
                    self.partitions.entry(key.clone()).or_insert(new)
                }
            };
            partition.waiting.push(HeldRow { batch: number, row: row as u32 });
            partition.last_batch = self.batches_seen;
        }
        let stored = batch.project(&self.file_columns)?;
        self.held.bytes += stored.columns().iter().map(own_bytes).sum::<usize>();
        self.held.bytes += rows * size_of::<HeldRow>();
        self.held.rows += rows;
        self.held.batches.push(stored);
        Ok(())
    }

    /// Writes all the rows that wait, and closes the files of the partitions that `closes` picks.
    async fn write_waiting(&mut self, closes: impl Fn(&Partition) -> bool) -> Result<()> {
        let (held, destination) = (&Arc::new(std::mem::take(&mut self.held)), &self.destination);
        let mut writes = Vec::with_capacity(self.partitions.len());
        for partition in self.partitions.values_mut() {
            let closes = closes(partition);
            writes.push(async move {
                partition.write_waiting(held, destination).await?;
                if closes { partition.close(destination).await } else { Ok(()) }
            });
        }
        // A round runs to its end even after a failure, so that no file is left in mid-creation.
        while !writes.is_empty() {
            let round = writes.split_off(writes.len().saturating_sub(PARTITIONS_WRITTEN_AT_ONCE));
            join_all(round).await.into_iter().collect::<Result<()>>()?;
        }
        drop(writes);
        self.forget_closed_partitions();
        Ok(())
    }

    fn forget_closed_partitions(&mut self) {
        self.partitions.retain(|_, it| it.file.is_some() || !it.waiting.is_empty());
    }

    async fn close_all(&mut self) -> Result<()> {
        self.begin_step()?;
        if self.destination.options.is_single_file && self.partitions.is_empty() {
            let file = Some(self.destination.begin_file("").await?);
            self.partitions.insert(Vec::new(), Partition { file, ..Partition::default() });
        }
        self.write_waiting(|_| true).await
    }
}

/// The size of an array's own rows, though it may be a slice of larger buffers.
fn own_bytes(array: &ArrayRef) -> usize {
    let data = array.to_data();
    let known = data.get_slice_memory_size().map(|size| size + viewed_bytes(&data));
    known.unwrap_or_else(|_| array.get_array_memory_size())
}

/// The text that views point to, which Arrow leaves out of a slice's size.
fn viewed_bytes(data: &ArrayData) -> usize {
    match data.data_type() {
        // A view begins with its length.
        DataType::Utf8View | DataType::BinaryView => {
            data.buffer::<u128>(0)[..data.len()].iter().map(|&view| view as u32 as usize).sum()
        }
        _ => data.child_data().iter().map(viewed_bytes).sum(),
    }
}

impl fmt::Debug for DatasetWriter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("DatasetWriter").field(&self.destination.location).finish()
    }
}
