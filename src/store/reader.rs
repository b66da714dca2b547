//! The async reader.

use std::fmt;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use futures::TryStreamExt;
use object_store::ObjectMeta;

use super::{BatchStream, Fetcher, Location, Task};
use crate::read::scan::Plan;
use crate::read::{RowGroupReader, Verifier, reorder};
use crate::{Bin, Error, Metadata, ReadOptions, Result};

/// Reads one version of a pcof file from any location.
///
/// It keeps the footer and each index that it has loaded, and its clones share them, so a second
/// read fetches only pages.
///
/// ```
/// use std::sync::Arc;
///
/// use futures::TryStreamExt;
/// use pcof::arrow_array::record_batch;
/// use pcof::object_store::memory::InMemory;
/// use pcof::store::{AsyncReader, AsyncWriter, Location};
/// use pcof::{ReadOptions, WriteOptions};
///
/// # tokio::runtime::Runtime::new()?.block_on(async {
/// let location = Location::new(Arc::new(InMemory::new()), "delays.pcof".into());
/// let batch = record_batch!(("delay", Int32, [3, -7, 41]))?;
/// let mut writer = AsyncWriter::create(&location, batch.schema(), WriteOptions::new()).await?;
/// writer.write(&batch).await?;
/// writer.finish().await?;
///
/// let reader = AsyncReader::open(&location).await?;
/// let batches: Vec<_> = reader.scan(&ReadOptions::new())?.try_collect().await?;
/// assert_eq!(batches, [batch]);
/// # Ok::<(), pcof::Error>(()) })?;
/// # Ok::<(), pcof::Error>(())
/// ```
#[derive(Clone)]
pub struct AsyncReader {
    fetcher: Fetcher,
    metadata: Arc<Metadata>,
}

impl AsyncReader {
    /// Reads the footer, usually with one request.
    ///
    /// # Errors
    ///
    /// - `Io` if the store fails, there is no such file, or the location is a directory.
    /// - `InvalidArgument` if the location is a glob.
    /// - `Corrupt` if the file is not a pcof file, was cut short or has a damaged footer.
    /// - `Unsupported` if it needs a later version of the format, or its schema exceeds the format's
    ///   limits.
    pub async fn open(location: &Location) -> Result<Self> {
        let (fetcher, metadata) = Fetcher::open_with_metadata(location).await?;
        Ok(Self { fetcher, metadata: Arc::new(metadata) })
    }

    /// Opens the version that [`Location::list`] or [`Location::head`] found.
    ///
    /// # Errors
    ///
    /// `Io` if the store fails, or if the file has changed or is gone. `Corrupt` or `Unsupported`,
    /// as for `AsyncReader::open`.
    pub async fn open_listed(location: &Location, meta: ObjectMeta) -> Result<Self> {
        let fetcher = Fetcher::new(location, meta);
        Ok(Self { metadata: Arc::new(fetcher.read_metadata().await?), fetcher })
    }

    /// A reader of a file whose footer is at hand. No request is sent.
    pub(crate) fn from_parts(fetcher: Fetcher, metadata: Arc<Metadata>) -> Self {
        Self { fetcher, metadata }
    }

    pub(crate) fn fetcher(&self) -> &Fetcher {
        &self.fetcher
    }

    /// The footer, and the indexes loaded so far.
    pub fn metadata(&self) -> &Arc<Metadata> {
        &self.metadata
    }

    /// The schema of the whole file.
    pub fn schema(&self) -> &SchemaRef {
        self.metadata.schema()
    }

    /// The bytes that this reader and its clones have received, with the gaps between ranges that
    /// were merged into one request.
    pub fn bytes_fetched(&self) -> u64 {
        self.fetcher.bytes_fetched()
    }

    /// Loads the indexes of these columns into the [`metadata`](Self::metadata). Scans load the
    /// indexes that they need themselves.
    ///
    /// # Errors
    ///
    /// `Io` if the store fails or the file has changed, and `Corrupt` if an index is damaged.
    pub async fn load_indexes(&self, columns: &[usize]) -> Result<()> {
        self.fetcher.load_indexes(&self.metadata, columns).await
    }

    /// A histogram of a column's values in one row group, found without fetching any page. The
    /// result is `None` if the chunk's encoding does not provide one. See `Reader::distribution`.
    ///
    /// # Errors
    ///
    /// As for `Reader::distribution`.
    pub async fn distribution(&self, column: usize, row_group: usize) -> Result<Option<Vec<Bin>>> {
        self.load_indexes(&[column]).await?;
        let reader = RowGroupReader::new(Arc::clone(&self.metadata), row_group);
        let head = self.fetcher.fetch(&[reader.chunk(column)?.head.range()]).await?;
        reader.distribution(column, head)
    }

    /// The chosen rows and columns, in file order.
    ///
    /// # Errors
    ///
    /// `InvalidArgument` if the options do not suit the file, as for `Reader::scan`. An error that
    /// is met later, such as a failed request or a damaged index or page, is the last item of the
    /// stream.
    pub fn scan(&self, options: &ReadOptions) -> Result<BatchStream> {
        Ok(self.run(Plan::new(Arc::clone(&self.metadata), options)?))
    }

    /// Scans by a plan that was made for this file.
    pub(crate) fn run(&self, plan: Plan) -> BatchStream {
        BatchStream::of_plan(plan, self.fetcher.clone())
    }

    /// The rows with these numbers, in the order given. The row selection and limit of `options` are
    /// not used.
    ///
    /// # Errors
    ///
    /// `InvalidArgument` if `options` has a filter or a row is past the end of the file. It also
    /// returns any error of `AsyncReader::scan` or of its stream.
    pub async fn take(&self, rows: &[u64], options: &ReadOptions) -> Result<Vec<RecordBatch>> {
        let batches: Vec<_> = self.scan(&options.for_taking(rows)?)?.try_collect().await?;
        let rows = rows.to_vec();
        Task::blocking(move || reorder(&batches, &rows)).await
    }

    /// Reads and checks every byte, and returns a list with an error for each damaged part.
    ///
    /// # Errors
    ///
    /// `Io` if the store fails or the file has changed. Damage is reported in the list, and never by
    /// an `Err`.
    pub async fn verify(&self) -> Result<Vec<Error>> {
        let mut verifier = Verifier::new(Arc::clone(&self.metadata));
        while let Some(ranges) = verifier.next_ranges() {
            let bytes = self.fetcher.fetch(&ranges).await?;
            let check = move || {
                verifier.check(&bytes);
                verifier
            };
            verifier = Task::blocking(check).await;
        }
        Ok(verifier.finish())
    }
}

impl fmt::Debug for AsyncReader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("AsyncReader").field(self.fetcher.location()).finish()
    }
}
