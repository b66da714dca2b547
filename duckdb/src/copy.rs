//! `COPY` with `FORMAT pcof`.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use arrow_array::RecordBatch;
use pcof::arrow_schema::{Fields, Schema, SchemaRef};
use pcof::store::{AsyncWriter, Location, wait_for_aborts};
use pcof::{WriteOptions, Writer, limits};

use crate::error::{Class, Error, Result};
use crate::ffi::{Chunk, Context, CopyFormat, CopyOutput, CopyStatement, Kind, Table, Value};
use crate::runtime::{runtime, thread_count, wait};
use crate::types::{StoredType, vector_to_arrow};
use crate::{locations, read};

/// The writer gathers row groups itself, so DuckDB need not hold many rows for it.
const BATCH_ROWS: u64 = 16_384;
/// How long a failed statement waits for its unfinished upload to be removed.
const ABORT_PATIENCE: Duration = Duration::from_secs(10);

pub struct PcofFormat {
    columns: Vec<StoredType>,
    schema: SchemaRef,
    options: WriteOptions,
    metadata: BTreeMap<String, String>,
    /// Whether the user gave the option `ROW_GROUP_SIZE`. DuckDB does not pass that option on to us,
    /// but makes its batches of that size. Only when the option is absent does it ask for our
    /// [`BATCH_ROWS`], so this starts as true and is cleared if DuckDB asks.
    has_row_group_size: AtomicBool,
}

impl CopyFormat for PcofFormat {
    const NAME: &str = "pcof";
    type Batch = Vec<RecordBatch>;
    type Output = PcofOutput;

    fn open(context: Context, path: &Value) -> Result<Box<dyn Table>> {
        read::open(context, path, read::Options::default())
    }

    fn bind(context: Context, statement: &CopyStatement) -> Result<Self> {
        locations::output(context, &statement.path)?;
        let columns =
            statement.columns.iter().map(|(name, of)| StoredType::of_column(context, name, of));
        let columns = columns.collect::<Result<Vec<_>>>()?;
        let fields: Fields = columns.iter().map(|column| Arc::clone(&column.field)).collect();
        let mut format = Self {
            columns,
            schema: Arc::new(Schema::new(fields)),
            options: WriteOptions::new(),
            metadata: BTreeMap::new(),
            has_row_group_size: AtomicBool::new(true),
        };
        for (name, value) in &statement.options {
            let name = name.to_ascii_uppercase();
            let in_option =
                |error: Error| Error { message: format!("{name}: {}", error.message), ..error };
            format.set_option(context, &name, value).map_err(in_option)?;
        }
        // A trial writer checks the options, so that bad ones fail before the query runs.
        Writer::new(io::sink(), Arc::clone(&format.schema), format.options.clone())?;

        // If DuckDB may use every core, all files share the default thread pool. Otherwise the
        // writer keeps to DuckDB's number of threads.
        let threads = thread_count(context)?;
        if std::thread::available_parallelism().is_ok_and(|cores| threads < cores.get()) {
            format.options = format.options.with_threads(threads);
        }
        Ok(format)
    }

    fn batch_rows(&self) -> u64 {
        self.has_row_group_size.store(false, Relaxed);
        BATCH_ROWS
    }

    fn prepare(
        &self,
        context: Context,
        chunk: &mut Chunk,
        batches: &mut Self::Batch,
    ) -> Result<()> {
        let rows = chunk.row_count()?;
        self.convert(context, chunk, 0..rows, batches)
    }

    fn create(&self, context: Context, path: &str) -> Result<PcofOutput> {
        Ok(PcofOutput {
            location: Some(locations::output(context, path)?),
            writer: None,
            size: (0, 0),
        })
    }
}

impl PcofFormat {
    fn set_option(&mut self, context: Context, name: &str, value: &Value) -> Result<()> {
        let count = || {
            let text = value.to_text(context)?;
            text.parse().map_err(|_| Error::invalid_input(format!("{text} is no number of rows")))
        };
        let options = self.options.clone();
        self.options = match name {
            "PRESET" => options.with_preset(value.to_text(context)?.parse()?),
            "READABLE_BY" => options.with_readable_by(value.to_text(context)?.parse()?),
            "PAGE_ROWS" => options.with_page_rows(count()?),
            "ROW_GROUP_ROWS" => options.with_row_group_rows(count()?),
            "BLOOM_FILTERS" => {
                let listed = value.children()?;
                let names = if listed.is_empty() { std::slice::from_ref(value) } else { &listed };
                let add = |options: WriteOptions, name: &Value| {
                    Result::Ok(options.with_bloom_filter(name.to_text(context)?))
                };
                names.iter().try_fold(options, add)?
            }
            "KV_METADATA" => {
                let pairs = value.own_type()?;
                if pairs.kind()? != Kind::Struct {
                    return Err(Error::invalid_input(
                        "it must be a struct, such as {source: 'census'}",
                    ));
                }
                for (at, text) in value.children()?.iter().enumerate() {
                    self.metadata.insert(pairs.parameter(at)?.0, text.to_text(context)?);
                }
                options
            }
            _ => {
                return Err(Error::invalid_input(
                    "pcof has no such option; it has PRESET, PAGE_ROWS, ROW_GROUP_ROWS, BLOOM_FILTERS, KV_METADATA and READABLE_BY",
                ));
            }
        };
        Ok(())
    }

    /// Adds these rows of a chunk as one batch, or as several if they are too large for one.
    fn convert(
        &self,
        context: Context,
        chunk: &mut Chunk,
        rows: Range<usize>,
        batches: &mut Vec<RecordBatch>,
    ) -> Result<()> {
        let numbers: Vec<_> = rows.clone().collect();
        let array = |(at, column): (usize, &StoredType)| {
            vector_to_arrow(context, column, chunk.vector(at)?, &numbers)
                .map_err(|error| error.in_column(column.field.name()))
        };
        match self.columns.iter().enumerate().map(array).collect() {
            Err(Error { class: Class::TooLarge, .. }) if rows.len() > 1 => {
                let middle = rows.start + rows.len() / 2;
                self.convert(context, chunk, rows.start..middle, batches)?;
                self.convert(context, chunk, middle..rows.end, batches)?;
            }
            arrays => batches.push(RecordBatch::try_new(Arc::clone(&self.schema), arrays?)?),
        }
        Ok(())
    }
}

pub struct PcofOutput {
    /// Where to write, kept until the writer is made. The writer is made only when the first rows
    /// arrive, because their number may be the size that the user chose for row groups.
    location: Option<Location>,
    writer: Option<AsyncWriter>,
    size: (u64, u64),
}

impl PcofOutput {
    /// Takes the writer out, making it first if need be. The caller puts it back only if the write
    /// succeeds, so that a file cannot be finished after a failure.
    async fn writer(
        &mut self,
        format: &PcofFormat,
        batch_rows: usize,
    ) -> pcof::Result<AsyncWriter> {
        let Some(location) = self.location.take() else {
            return self
                .writer
                .take()
                .ok_or_else(|| pcof::Error::invalid_argument("an earlier write failed"));
        };
        let mut options = format.options.clone();
        if format.has_row_group_size.load(Relaxed) && batch_rows > 0 {
            options = options.with_row_group_rows(batch_rows.min(limits::CHUNK_VALUES));
        }
        AsyncWriter::create(&location, Arc::clone(&format.schema), options).await
    }
}

impl CopyOutput<PcofFormat> for PcofOutput {
    fn write(
        &mut self,
        context: Context,
        format: &PcofFormat,
        batches: Vec<RecordBatch>,
    ) -> Result<()> {
        wait(context, async {
            let mut writer =
                self.writer(format, batches.iter().map(RecordBatch::num_rows).sum()).await?;
            for batch in &batches {
                writer.write(batch).await?;
            }
            self.writer = Some(writer);
            Ok(())
        })
    }

    fn finish(&mut self, context: Context, format: &PcofFormat) -> Result<()> {
        // DuckDB calls this even when one of the query's scans has failed to start. The query counts
        // as interrupted then, and the incomplete file must not be published.
        context.check_interrupt()?;
        wait(context, async {
            let mut writer = self.writer(format, 0).await?;
            format.metadata.iter().for_each(|(key, value)| writer.set_metadata(key, value));
            writer.finish().await.map(|summary| self.size = (summary.rows, summary.bytes))
        })
    }

    fn size(&self) -> (u64, u64) {
        self.size
    }
}

/// Waits for an unfinished upload to be aborted. That happens in the background, and the process
/// might otherwise end before it is done.
impl Drop for PcofOutput {
    fn drop(&mut self) {
        let Ok(runtime) = runtime() else { return };
        runtime.block_on(async {
            self.writer = None;
            let _ = tokio::time::timeout(ABORT_PATIENCE, wait_for_aborts()).await;
        });
    }
}
