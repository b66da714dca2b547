//! The blocking reader.

use std::fmt;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_schema::{ArrowError, SchemaRef};
use bytes::Bytes;

use super::scan::{Plan, ReadAhead, Scanner};
use super::{FileBytes, Metadata, Opened, ReadAt, ReadOptions, RowGroupReader, Verifier, reorder};
use crate::{Bin, Error, Result};

/// Reads a pcof file from disk or memory. Every page is checked before it is decoded.
///
/// Cloning is cheap, and clones can scan at the same time.
///
/// ```
/// # use std::sync::Arc;
/// # use pcof::arrow_array::{ArrayRef, Int64Array, RecordBatch};
/// use pcof::{ReadOptions, Reader};
///
/// # let ids: ArrayRef = Arc::new(Int64Array::from_iter_values(0..100_000));
/// # let batch = RecordBatch::try_from_iter([("id", ids)])?;
/// # let mut writer = pcof::Writer::new(Vec::new(), batch.schema(), Default::default())?;
/// # writer.write(&batch)?;
/// # let bytes = writer.finish()?.0;
/// let reader = Reader::from_bytes(bytes)?;
/// let mut rows = 0;
/// for batch in reader.scan(&ReadOptions::new().with_columns(["id"]))? {
///     rows += batch?.num_rows();
/// }
/// assert_eq!(rows, 100_000);
///
/// // This decodes two pages.
/// let two = reader.take(&[99_999, 7], &ReadOptions::new())?;
/// assert_eq!(two[0].column(0).as_ref(), &Int64Array::from(vec![99_999, 7]));
/// # Ok::<(), pcof::Error>(())
/// ```
#[derive(Clone)]
pub struct Reader {
    source: Arc<dyn ReadAt>,
    metadata: Arc<Metadata>,
}

impl Reader {
    /// Opens a local file and reads its footer.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let name = path.as_ref().display().to_string();
        Self::new(&name, File::open(path).map_err(|error| Error::from(error).in_file(&name))?)
    }

    /// Opens a file that is in memory.
    pub fn from_bytes(bytes: impl Into<Bytes>) -> Result<Self> {
        Self::new("", bytes.into())
    }

    /// Opens any source. `name` stands in errors.
    pub fn new(name: &str, source: impl ReadAt) -> Result<Self> {
        let in_file = |error| Error::from(error).in_file(name);
        let size = source.size().map_err(in_file)?;
        let mut tail_size = size.min(Metadata::TAIL_BYTES);
        loop {
            match Metadata::parse(
                name,
                size,
                source.read_range(size - tail_size..size).map_err(in_file)?,
            )? {
                Opened::Ready(metadata) => {
                    return Ok(Self { source: Arc::new(source), metadata: Arc::new(metadata) });
                }
                Opened::NeedTail(needed) if needed > tail_size => tail_size = needed,
                Opened::NeedTail(_) => return Err(in_file(io::ErrorKind::UnexpectedEof.into())),
            }
        }
    }

    /// The footer, and the indexes that have been loaded.
    pub fn metadata(&self) -> &Arc<Metadata> {
        &self.metadata
    }

    /// The schema of the whole file.
    pub fn schema(&self) -> &SchemaRef {
        self.metadata.schema()
    }

    /// Loads these columns' indexes, which their chunks and page statistics come from.
    pub fn load_indexes(&self, columns: &[usize]) -> Result<()> {
        self.metadata.load_indexes(columns, &self.fetch(self.metadata.index_ranges(columns))?)
    }

    /// A histogram of one chunk from its head alone, if its Pco bins are of the values themselves.
    pub fn distribution(&self, column: usize, row_group: usize) -> Result<Option<Vec<Bin>>> {
        self.load_indexes(&[column])?;
        let reader = RowGroupReader::new(self.metadata.clone(), row_group);
        let head = self.fetch(vec![reader.chunk(column)?.head.range()])?;
        reader.distribution(column, head)
    }

    /// Reads batches in file order, a row group's bytes at a time.
    ///
    /// Fails if the options do not fit the file or an index cannot be read. Any later failure is the
    /// last item of the batches.
    pub fn scan(&self, options: &ReadOptions) -> Result<Batches> {
        let plan = Plan::new(self.metadata.clone(), options)?;
        self.load_indexes(&plan.indexed_columns)?;
        Ok(Batches {
            schema: plan.projection.schema().clone(),
            scanner: Scanner::new(Arc::new(plan), ReadAhead::default()),
            reader: self.clone(),
        })
    }

    /// Reads rows by number, in the order given and with any repeats. The row selection and limit of
    /// `options` are not used, and a filter is an error.
    ///
    /// They come as one batch unless they are large or hold dictionaries, runs or unions, which
    /// Arrow cannot always join.
    pub fn take(&self, row_numbers: &[u64], options: &ReadOptions) -> Result<Vec<RecordBatch>> {
        let batches = self.scan(&options.for_taking(row_numbers)?)?;
        reorder(&batches.collect::<Result<Vec<_>, _>>()?, row_numbers)
    }

    /// Checks every checksum, decodes every page and confirms the statistics against the values.
    ///
    /// Returns an error for each damaged part; none if the file is sound.
    pub fn verify(&self) -> Result<Vec<Error>> {
        let mut verifier = Verifier::new(self.metadata.clone());
        while let Some(ranges) = verifier.next_ranges() {
            verifier.check(&self.fetch(ranges)?);
        }
        Ok(verifier.finish())
    }

    fn fetch(&self, ranges: Vec<Range<u64>>) -> Result<FileBytes> {
        let mut fetched = FileBytes::default();
        for range in ranges {
            let bytes = self.source.read_range(range.clone());
            fetched.insert(
                range.start,
                bytes.map_err(|error| Error::from(error).in_file(self.metadata.name()))?,
            );
        }
        Ok(fetched)
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Reader").field(&self.metadata).finish()
    }
}

/// The batches of [`Reader::scan`]. It ends after an error.
///
/// Its errors are Arrow's, as a [`RecordBatchReader`]'s must be. [`Error::from`] gives back the
/// pcof error inside, and so does `?`.
pub struct Batches {
    schema: SchemaRef,
    scanner: Scanner,
    reader: Reader,
}

impl Iterator for Batches {
    type Item = Result<RecordBatch, ArrowError>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(
            self.scanner
                .next_blocking(|ranges| self.reader.fetch(ranges))?
                .map_err(ArrowError::from),
        )
    }
}

impl fmt::Debug for Batches {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Batches").field("schema", &self.schema).finish_non_exhaustive()
    }
}

impl RecordBatchReader for Batches {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }
}
