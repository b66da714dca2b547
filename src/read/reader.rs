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

use super::{
    FileBytes, Metadata, Opened, ReadOptions, RowGroupBatches, RowGroupReader, RowGroupScan,
    RowSelection, Scan, Verifier, reorder,
};
use crate::{Bin, Error, Result};

/// Bytes that can be read at any offset, from any thread.
pub trait ReadAt: Send + Sync + 'static {
    /// How many there are.
    fn size(&self) -> io::Result<u64>;

    /// Exactly the bytes in `range`.
    fn read(&self, range: Range<u64>) -> io::Result<Bytes>;
}

impl ReadAt for Bytes {
    fn size(&self) -> io::Result<u64> {
        Ok(self.len() as u64)
    }

    fn read(&self, range: Range<u64>) -> io::Result<Bytes> {
        if range.start > range.end || range.end > self.len() as u64 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        Ok(self.slice(range.start as usize..range.end as usize))
    }
}

impl ReadAt for File {
    fn size(&self) -> io::Result<u64> {
        let metadata = self.metadata()?;
        if metadata.is_dir() { Err(io::ErrorKind::IsADirectory.into()) } else { Ok(metadata.len()) }
    }

    fn read(&self, range: Range<u64>) -> io::Result<Bytes> {
        read_range(self, range)
    }
}

/// Reads without moving the file's cursor, so that threads can share the file.
pub(crate) fn read_range(file: &File, range: Range<u64>) -> io::Result<Bytes> {
    let mut bytes =
        vec![0; usize::try_from(range.end.saturating_sub(range.start)).map_err(io::Error::other)?];
    let mut filled = 0;
    while filled < bytes.len() {
        let offset = range.start + filled as u64;
        #[cfg(unix)]
        let read = std::os::unix::fs::FileExt::read_at(file, &mut bytes[filled..], offset);
        #[cfg(windows)]
        let read = std::os::windows::fs::FileExt::seek_read(file, &mut bytes[filled..], offset);
        match read {
            Ok(0) => {
                return Err(io::Error::new(
                    io::ErrorKind::UnexpectedEof,
                    "the file changed: it has become shorter",
                ));
            }
            Ok(count) => filled += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(bytes.into())
}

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
                source.read(size - tail_size..size).map_err(in_file)?,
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
        let head = self.metadata.chunk(column, row_group)?.head.range();
        let mut reader = RowGroupReader::new(self.metadata.clone(), row_group);
        reader.supply(self.fetch(vec![head])?);
        reader.distribution(column)
    }

    /// Reads batches in file order, a row group's bytes at a time.
    pub fn scan(&self, options: &ReadOptions) -> Result<Batches> {
        let scan = Scan::new(self.metadata.clone(), options)?;
        let (schema, indexes) = (scan.schema().clone(), self.fetch(scan.index_ranges())?);
        Ok(Batches {
            reader: self.clone(),
            schema,
            row_groups: scan.row_groups(&indexes)?.into_iter(),
            current: None,
        })
    }

    /// Reads rows by number, in the order given and with any repeats. The row selection and limit of
    /// `options` are not used.
    ///
    /// They come as one batch unless they are large or hold dictionaries, runs or unions, which
    /// Arrow cannot always join.
    pub fn take(&self, row_numbers: &[u64], options: &ReadOptions) -> Result<Vec<RecordBatch>> {
        let rows = Some(RowSelection::from_rows(row_numbers.iter().copied()));
        let batches = self.scan(&ReadOptions { rows, limit: None, ..options.clone() })?;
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
            let bytes = self.source.read(range.clone());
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
#[derive(Debug)]
pub struct Batches {
    reader: Reader,
    schema: SchemaRef,
    row_groups: std::vec::IntoIter<RowGroupScan>,
    current: Option<RowGroupBatches>,
}

impl Batches {
    fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        loop {
            if let Some(batch) = self.current.as_mut().and_then(Iterator::next) {
                return batch.map(Some);
            }
            self.current = None;
            let Some(row_group) = self.row_groups.next() else { return Ok(None) };
            let fetched = self.reader.fetch(row_group.ranges())?;
            self.current = Some(row_group.decode(fetched));
        }
    }
}

impl Iterator for Batches {
    type Item = Result<RecordBatch, ArrowError>;

    fn next(&mut self) -> Option<Self::Item> {
        let next = self.next_batch();
        if next.is_err() {
            self.row_groups = Vec::new().into_iter();
        }
        next.map_err(ArrowError::from).transpose()
    }
}

impl RecordBatchReader for Batches {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }
}
