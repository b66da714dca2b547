//! The files of one statement, none of which is visible until all are whole.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::time::SystemTime;

use arrow_array::RecordBatch;
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};

use super::PcofSink;
use crate::store::{AsyncWriter, Location, StagedFile, UploadOptions};

/// A partition's rows wait until they come to this much, so that small ones hold no open file.
const WAITING_BYTES: usize = 4 << 20;
/// What an open writer is taken to hold at most.
const WRITER_BYTES: usize = 64 << 20;
/// Past this, or the session's memory limit, the largest partitions' files are closed early.
const TOTAL_BYTES: usize = 512 << 20;

/// The file being made for one partition.
#[derive(Default)]
struct Part {
    waiting: Vec<RecordBatch>,
    waiting_bytes: usize,
    writer: Option<AsyncWriter>,
    rows: usize,
    bytes_held: usize,
}

pub struct Files<'a> {
    sink: &'a PcofSink,
    /// Unique to the statement, and rising with time so that files list in the order written.
    name: String,
    files_begun: usize,
    rows_per_file: usize,
    /// By the folders of the partition.
    parts: BTreeMap<Vec<String>, Part>,
    bytes_held: usize,
    reservation: MemoryReservation,
    staged: Vec<StagedFile>,
}

impl<'a> Files<'a> {
    pub fn new(sink: &'a PcofSink, context: &TaskContext) -> Self {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros();
        let execution = &context.session_config().options().execution;
        let mut parts = BTreeMap::new();
        if sink.destination.is_single_file {
            parts.insert(Vec::new(), Part::default());
        }
        Self {
            sink,
            name: format!("{now:014x}-{:012x}", RandomState::new().hash_one(now) >> 16),
            files_begun: 0,
            rows_per_file: execution.soft_max_rows_per_output_file.get(),
            parts,
            bytes_held: 0,
            reservation: MemoryConsumer::new("PcofSink").register(context.memory_pool()),
            staged: Vec::new(),
        }
    }

    /// Adds rows, which take about `bytes` of memory, to the partition in `folders`.
    pub async fn write(
        &mut self,
        folders: Vec<String>,
        batch: RecordBatch,
        bytes: usize,
    ) -> Result<()> {
        let mut part = self.parts.remove(&folders).unwrap_or_default();
        let growth = bytes.min(WRITER_BYTES - part.bytes_held);
        part.rows += batch.num_rows();
        part.waiting.push(batch);
        part.waiting_bytes += bytes;
        part.bytes_held += growth;
        self.bytes_held += growth;
        if part.waiting_bytes >= WAITING_BYTES || folders.is_empty() {
            part.writer = Some(self.pass_to_writer(&folders, &mut part).await?);
        }
        if part.rows >= self.rows_per_file && !self.sink.destination.is_single_file {
            self.close(&folders, part).await
        } else {
            self.parts.insert(folders, part);
            Ok(())
        }
    }

    /// Closes files until what is held fits. One file may always stay open.
    pub async fn limit_memory(&mut self) -> Result<()> {
        while (self.bytes_held > TOTAL_BYTES
            || self.reservation.try_resize(self.bytes_held).is_err())
            && self.parts.len() > 1
            && let Some((largest, _)) = self.parts.iter().max_by_key(|(_, part)| part.bytes_held)
            && let Some((folders, part)) = self.parts.remove_entry(&largest.clone())
        {
            self.close(&folders, part).await?;
        }
        Ok(())
    }

    pub async fn close_all(&mut self) -> Result<()> {
        while let Some((folders, part)) = self.parts.pop_first() {
            self.close(&folders, part).await?;
        }
        Ok(())
    }

    pub async fn publish(self) -> Result<()> {
        Ok(StagedFile::publish_all(self.staged).await?)
    }

    pub async fn abort(self) {
        for writer in self.parts.into_values().filter_map(|part| part.writer) {
            writer.abort().await;
        }
        for file in self.staged.into_iter().rev() {
            file.abort().await;
        }
    }

    async fn close(&mut self, folders: &[String], mut part: Part) -> Result<()> {
        let (file, summary) = self.pass_to_writer(folders, &mut part).await?.stage().await?;
        self.staged.push(file);
        self.bytes_held -= part.bytes_held;
        self.sink.rows_written.add(summary.rows as usize);
        self.sink.bytes_written.add(summary.bytes as usize);
        Ok(())
    }

    /// Takes the part's writer, or makes one, and gives it the rows that wait.
    async fn pass_to_writer(&mut self, folders: &[String], part: &mut Part) -> Result<AsyncWriter> {
        let mut writer = match part.writer.take() {
            Some(writer) => writer,
            None => {
                let (schema, options) = (self.sink.file_schema.clone(), self.sink.options.clone());
                // Files known to be new are withdrawn if a later one cannot be published.
                let replaces =
                    UploadOptions::new().with_overwrite(self.sink.destination.is_single_file);
                let location = self.next_location(folders);
                AsyncWriter::create_with(&location, schema, options, &replaces).await?
            }
        };
        part.waiting_bytes = 0;
        for batch in std::mem::take(&mut part.waiting) {
            if let Err(error) = writer.write(&batch).await {
                writer.abort().await;
                return Err(error.into());
            }
        }
        Ok(writer)
    }

    fn next_location(&mut self, folders: &[String]) -> Location {
        let base = &self.sink.destination.location;
        if self.sink.destination.is_single_file {
            return base.clone();
        }
        let name = format!("{}-{:05}.pcof", self.name, self.files_begun);
        self.files_begun += 1;
        // Joining escapes whatever a segment may not hold.
        let segments = folders.iter().chain([&name]);
        let path = segments.fold(base.path().clone(), |path, segment| path.join(segment.as_str()));
        base.with_path(path)
    }
}
