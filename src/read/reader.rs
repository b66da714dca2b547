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
    ///
    /// # Errors
    ///
    /// - `Io` if the file cannot be opened or read.
    /// - `Corrupt` if it is not a pcof file, was cut short or has a damaged footer.
    /// - `Unsupported` if it needs a later version of the format, or its schema exceeds the format's
    ///   limits.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let name = path.as_ref().display().to_string();
        Self::new(&name, File::open(path).map_err(|error| Error::from(error).in_file(&name))?)
    }

    /// Opens a file that is in memory.
    ///
    /// # Errors
    ///
    /// `Corrupt` or `Unsupported`, as for `Reader::open`.
    pub fn from_bytes(bytes: impl Into<Bytes>) -> Result<Self> {
        Self::new("", bytes.into())
    }

    /// Opens a file in any source of bytes. `name` is what error messages call the file.
    ///
    /// # Errors
    ///
    /// As for `Reader::open`. A failure of `source` has the kind `Io`.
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

    /// Loads the indexes of these columns into the metadata, which can then describe their chunks
    /// and pages. Scans load the indexes that they need themselves.
    ///
    /// # Errors
    ///
    /// `Io` if an index cannot be read, and `Corrupt` if one is damaged. A number that is not a
    /// column's is ignored.
    pub fn load_indexes(&self, columns: &[usize]) -> Result<()> {
        self.metadata.load_indexes(columns, &self.fetch(self.metadata.index_ranges(columns))?)
    }

    /// A histogram of a column's values in one row group, found without reading any page.
    ///
    /// It comes from the bins that Pco keeps in the chunk's head. The result is `None` unless those
    /// bins describe the values themselves, rather than something derived from them.
    ///
    /// # Errors
    ///
    /// - `InvalidArgument` if there is no such column or row group.
    /// - `Io` or `Corrupt` if the column's index or the chunk's head cannot be read or is damaged.
    /// - `Unsupported` if the chunk has an encoding that this release does not know.
    pub fn distribution(&self, column: usize, row_group: usize) -> Result<Option<Vec<Bin>>> {
        self.load_indexes(&[column])?;
        let reader = RowGroupReader::new(self.metadata.clone(), row_group);
        let head = self.fetch(vec![reader.chunk(column)?.head.range()])?;
        reader.distribution(column, head)
    }

    /// Reads batches in file order. It fetches the bytes of one row group at a time.
    ///
    /// # Errors
    ///
    /// - `InvalidArgument` if the options do not suit the file: they name a column or row that it
    ///   lacks, the filter does not suit the columns' types, or a batch size or the number of
    ///   threads is 0.
    /// - `Io` or `Corrupt` if an index cannot be read or is damaged.
    ///
    /// An error that is met later, such as a damaged page, is the last item that the iterator
    /// returns.
    pub fn scan(&self, options: &ReadOptions) -> Result<Batches> {
        let plan = Plan::new(self.metadata.clone(), options)?;
        self.load_indexes(&plan.indexed_columns)?;
        Ok(Batches {
            schema: plan.projection.schema().clone(),
            scanner: Scanner::new(Arc::new(plan), ReadAhead::default()),
            reader: self.clone(),
        })
    }

    /// Reads rows by number, in the order given. A number that is given twice yields its row twice.
    /// The row selection and limit of `options` are not used.
    ///
    /// The rows come as one batch, unless they are large or hold dictionaries, run-end arrays or
    /// unions, which Arrow cannot always concatenate.
    ///
    /// # Errors
    ///
    /// `InvalidArgument` if `options` has a filter or a row is past the end of the file. It also
    /// returns any error of `Reader::scan` or of its batches.
    pub fn take(&self, row_numbers: &[u64], options: &ReadOptions) -> Result<Vec<RecordBatch>> {
        let batches = self.scan(&options.for_taking(row_numbers)?)?;
        reorder(&batches.collect::<Result<Vec<_>, _>>()?, row_numbers)
    }

    /// Checks every checksum, decodes every page and confirms the statistics against the values.
    ///
    /// Returns a list with an error for each damaged part. The list is empty if the file is sound.
    ///
    /// # Errors
    ///
    /// `Io` if the file cannot be read. Damage is reported in the list, and never by an `Err`.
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
/// Its errors are of the type `ArrowError`, because [`RecordBatchReader`] requires that. Each wraps
/// a pcof error, which [`Error::from`] or `?` gives back.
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
