//! The streaming writer.

use std::fmt;
use std::io::Write;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;

use super::batch_check::check_batch;
use super::buffer::RowGroupBuffer;
use super::pipeline::Pipeline;
use super::row_group::Columns;
use super::{SortCheck, WriteOptions};
use crate::codec::Header;
use crate::column::Tree;
use crate::column::prepare::Encoded;
use crate::format::{ColumnEntry, Encodings, Footer, Order, Region, RowGroup, schema, trailer};
use crate::{Error, Result};

/// What a writer wrote.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct WriteSummary {
    /// The rows in the file.
    pub rows: u64,
    /// The size of the file.
    pub bytes: u64,
    /// The row groups in the file.
    pub row_groups: usize,
    /// Whether a sort order was stated, held for all the rows, and so was recorded.
    pub sorted: bool,
}

/// Writes batches of any size as a pcof file, within the memory budget of its options.
///
/// The output is not a valid file until [`finish`](Self::finish) has returned. For a local path use
/// [`FileWriter`](crate::FileWriter), which leaves nothing behind on failure.
///
/// ```
/// use std::sync::Arc;
/// use pcof::arrow_array::{ArrayRef, Float64Array, RecordBatch};
/// use pcof::{WriteOptions, Writer};
///
/// let prices: ArrayRef = Arc::new(Float64Array::from(vec![9.99, 4.5, 9.99]));
/// let batch = RecordBatch::try_from_iter([("price", prices)])?;
///
/// let mut writer = Writer::new(Vec::new(), batch.schema(), WriteOptions::new())?;
/// writer.write(&batch)?;
/// writer.set_metadata("currency", "EUR");
/// let (bytes, summary) = writer.finish()?;
/// assert_eq!((summary.rows, summary.bytes), (3, bytes.len() as u64));
/// # Ok::<(), pcof::Error>(())
/// ```
pub struct Writer<W: Write> {
    sink: W,
    tree: Arc<Tree>,
    options: WriteOptions,
    buffer: RowGroupBuffer,
    pipeline: Pipeline,
    sort_check: SortCheck,
    footer: Footer,
    /// The bytes of each column's index, which grow with every row group.
    indexes: Vec<Vec<u8>>,
    /// The encodings that any chunk has used so far. They decide which release can read the file.
    encodings: Encodings,
    rows: u64,
    bytes: u64,
    /// Set while a batch is being added, so it stays set if that fails partway. The writer then
    /// refuses to go on, because the file would lack some of the rows.
    is_broken: bool,
}

impl<W: Write> Writer<W> {
    /// Starts a file of this schema in `sink`. Each page is a separate write, so wrap the sink in a
    /// `BufWriter` if small writes are slow.
    ///
    /// # Errors
    ///
    /// - `InvalidArgument` if an option is out of range, names a column that the schema lacks, or
    ///   asks for a Bloom filter on a column of a nested or null type.
    /// - `Unsupported` if the schema exceeds the format's limits, has an invalid type, or cannot be
    ///   stored as Arrow IPC.
    /// - `Io` if the sink fails.
    pub fn new(sink: W, schema: SchemaRef, options: WriteOptions) -> Result<Self> {
        options.check()?;
        let tree = Arc::new(Tree::new(&schema)?);
        if let Some(key) = options.sort_order.iter().find(|key| key.field >= tree.roots.len()) {
            let message =
                format!("the sort order names field {} of {}", key.field, tree.roots.len());
            return Err(Error::invalid_argument(message));
        }
        let schema_bytes = schema::to_bytes(&schema)?;
        schema::parse(&schema_bytes)
            .map_err(|_| Error::unsupported("Arrow IPC cannot hold this schema"))?;
        let footer = Footer {
            pco_header: Header::CURRENT,
            schema: schema_bytes.into(),
            row_groups: Vec::new(),
            columns: vec![ColumnEntry::default(); tree.columns.len()],
            sort_order: Vec::new(),
            user_metadata: Default::default(),
            written_by: concat!("pcof ", env!("CARGO_PKG_VERSION")).into(),
            readable_by: String::new(),
        };
        let mut writer = Self {
            sink,
            buffer: RowGroupBuffer::new(&tree),
            pipeline: Pipeline::new(tree.clone(), &options)?,
            sort_check: SortCheck::new(&options.sort_order),
            footer,
            indexes: vec![Vec::new(); tree.columns.len()],
            tree,
            options,
            encodings: Encodings::default(),
            rows: 0,
            bytes: 0,
            is_broken: false,
        };
        writer.emit(trailer::MAGIC)?;
        Ok(writer)
    }

    /// Adds rows. Their columns must have the names and types of the writer's schema.
    ///
    /// # Errors
    ///
    /// - `InvalidArgument` if the batch's columns differ from the schema's, if it has nulls where
    ///   the schema allows none, or if an earlier call left the writer unusable.
    /// - `Unsupported` if a single row or dictionary exceeds the format's limits.
    /// - `Io` if the sink fails. Rows are buffered, so this may concern those of an earlier call.
    ///
    /// The names, types and nulls of the top-level columns are checked before any row is taken. A
    /// batch that fails that check is refused whole, and the writer can still be used. After any
    /// other error the writer is unusable, and the file cannot be finished.
    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        self.check_usable()?;
        check_batch(&self.tree, batch)?;
        self.is_broken = true;
        let keys: Vec<_> =
            self.options.sort_order.iter().map(|key| batch.column(key.field).clone()).collect();
        self.sort_check.check(&keys)?;
        let mut rows = 0..batch.num_rows();
        while !rows.is_empty() {
            let threads = self.pipeline.idle_threads();
            self.buffer.fill(&self.tree, batch, &mut rows, &self.options, threads)?;
            if !rows.is_empty() {
                self.end_row_group()?;
            }
        }
        self.rows += batch.num_rows() as u64;
        self.is_broken = false;
        Ok(())
    }

    /// Sets a key of the file's user metadata. That is stored separately from the schema's metadata.
    pub fn set_metadata(&mut self, key: impl Into<String>, value: impl Into<String>) {
        self.footer.user_metadata.insert(key.into(), value.into());
    }

    /// The sink, for taking out what has been written so far. Writing to it breaks the file.
    pub fn sink_mut(&mut self) -> &mut W {
        &mut self.sink
    }

    /// The rows that it has been given.
    pub fn rows_written(&self) -> u64 {
        self.rows
    }

    /// The bytes that it has given the sink.
    pub fn bytes_written(&self) -> u64 {
        self.bytes
    }

    /// Writes the last row group, the indexes and the footer, and flushes the sink.
    ///
    /// # Errors
    ///
    /// - `Io` if the sink fails.
    /// - `Unsupported` if the footer, or a dictionary in the last row group, exceeds the format's
    ///   limits.
    /// - `InvalidArgument` if an earlier `write` left the writer unusable.
    pub fn finish(mut self) -> Result<(W, WriteSummary)> {
        self.check_usable()?;
        self.end_row_group()?;
        self.pipeline.flush()?.into_iter().try_for_each(|last| self.write_row_group(last))?;
        for (column, index) in std::mem::take(&mut self.indexes).into_iter().enumerate() {
            self.footer.columns[column].index = Region::of(&index);
            self.emit(&index)?;
        }
        if self.sort_check.holds() {
            self.footer.sort_order = self.options.sort_order.clone();
        }
        self.footer.readable_by = self.encodings.oldest_reader().to_string();
        let mut tail = self.footer.to_bytes()?;
        tail.extend(trailer::to_bytes(&tail));
        self.emit(&tail)?;
        self.sink.flush()?;
        let summary = WriteSummary {
            rows: self.rows,
            bytes: self.bytes,
            row_groups: self.footer.row_groups.len(),
            sorted: !self.footer.sort_order.is_empty(),
        };
        Ok((self.sink, summary))
    }

    fn emit(&mut self, bytes: &[u8]) -> Result<()> {
        self.sink.write_all(bytes)?;
        self.bytes += bytes.len() as u64;
        Ok(())
    }

    fn end_row_group(&mut self) -> Result<()> {
        let buffer = std::mem::replace(&mut self.buffer, RowGroupBuffer::new(&self.tree));
        if buffer.is_empty() {
            return Ok(());
        }
        let done = self.pipeline.push(buffer.finish(&self.tree)?)?;
        done.into_iter().try_for_each(|row_group| self.write_row_group(row_group))
    }

    fn write_row_group(&mut self, Columns { page_rows, columns }: Columns<Encoded>) -> Result<()> {
        let start = self.bytes;
        for (id, encoded) in columns.into_iter().enumerate() {
            encoded.chunk.write(self.bytes - start, &page_rows, &mut self.indexes[id]);
            encoded.parts.iter().try_for_each(|part| self.emit(part))?;
            let entry = &mut self.footer.columns[id];
            let order = self.tree.columns[id].order().unwrap_or(Order::Bytes);
            encoded
                .chunk
                .pages
                .iter()
                .for_each(|page| entry.statistics.merge(&page.statistics, order));
            entry.add_predictors(self.footer.row_groups.len(), &encoded.chunk);
            self.encodings = self.encodings.union(encoded.chunk.encodings);
        }
        self.footer.row_groups.push(RowGroup::after(
            &self.footer.row_groups,
            page_rows,
            self.bytes - start,
        ));
        Ok(())
    }

    fn check_usable(&self) -> Result<()> {
        match self.is_broken {
            true => Err(Error::invalid_argument(
                "an earlier write failed, so the file cannot be completed",
            )),
            false => Ok(()),
        }
    }
}

impl<W: Write> fmt::Debug for Writer<W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Writer")
            .field("rows", &self.rows)
            .field("bytes", &self.bytes)
            .finish_non_exhaustive()
    }
}
