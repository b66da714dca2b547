//! Ranged reads of one version of one object.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Duration;
use std::{fmt, io};

use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use object_store::{GetOptions, GetRange, GetResult, GetResultPayload, ObjectMeta};
use tokio::io::AsyncWriteExt;
use tokio::sync::OnceCell;

use super::errors::{changed, with_remark};
use super::open_file::OpenFile;
use super::ranges::{RangePolicy, total_length};
use super::{Location, Task, odd_names};
use crate::{Error, ErrorKind, FileBytes, Metadata, Opened, Result};

/// The most requests that one call of `fetch` runs at the same time.
const REQUESTS_IN_FLIGHT: usize = 16;
const STREAM_READ_AHEAD: usize = 4;
/// How long to spend on asking whether a failed read was due to a change.
const DIAGNOSIS_TIME: Duration = Duration::from_secs(2);

/// Reads ranges of one version of a file of any format.
///
/// Neighbouring ranges are merged, large ones are split, and the requests run together. If the
/// file is replaced, a read gives the old bytes or an error saying that the file changed.
#[derive(Clone)]
pub struct Fetcher(Arc<Shared>);

struct Shared {
    location: Location,
    meta: ObjectMeta,
    /// The ETag of the version that is being read. It comes from `meta` or, if that has none, from
    /// the first answer that has one.
    e_tag: OnceLock<String>,
    /// A local file that serves all further reads. It is set when the store answers with an open
    /// file, or when the server cannot serve ranges and the whole file has been downloaded.
    file: OnceCell<Arc<OpenFile>>,
    bytes_fetched: AtomicU64,
}

impl Fetcher {
    /// A fetcher of the version of the file that `meta` describes, as found by a listing. No request
    /// is sent.
    pub fn new(location: &Location, meta: ObjectMeta) -> Self {
        Self(Arc::new(Shared {
            location: location.clone(),
            e_tag: meta.e_tag.clone().map_or_else(OnceLock::new, OnceLock::from),
            meta,
            file: OnceCell::new(),
            bytes_fetched: AtomicU64::new(0),
        }))
    }

    /// A fetcher of the version of the file that is there now.
    ///
    /// # Errors
    ///
    /// As for `Location::head`.
    pub async fn open(location: &Location) -> Result<Self> {
        Ok(Self::new(location, location.head().await?))
    }

    /// Where the file is.
    pub fn location(&self) -> &Location {
        &self.0.location
    }

    /// The size, time and version of the file.
    pub fn meta(&self) -> &ObjectMeta {
        &self.0.meta
    }

    /// The bytes received so far, with the gaps between merged ranges.
    pub fn bytes_fetched(&self) -> u64 {
        self.0.bytes_fetched.load(Relaxed)
    }

    /// Fetches ranges, which may overlap and come in any order.
    ///
    /// # Errors
    ///
    /// `Io` if the store fails, or if the file has changed or is gone. `Corrupt` if a range lies
    /// past the end of the file.
    pub async fn fetch(&self, ranges: &[Range<u64>]) -> Result<FileBytes> {
        let spans = self.policy().merge(ranges);
        Ok(file_bytes(&spans, self.read_spans(&spans).await?))
    }

    /// For a local file, a [`fetch`](Self::fetch) that blocks the calling thread and needs no other.
    pub(crate) async fn blocking(
        &self,
    ) -> Result<Option<impl Fn(Vec<Range<u64>>) -> Result<FileBytes> + Send + use<>>> {
        self.open_if_local(&(0..self.meta().size)).await?;
        let Some(file) = self.0.file.get().cloned() else { return Ok(None) };
        let fetcher = self.clone();
        Ok(Some(move |ranges: Vec<Range<u64>>| {
            let spans = RangePolicy::LOCAL.merge(&ranges);
            fetcher.0.bytes_fetched.fetch_add(total_length(&spans), Relaxed);
            let parts = file.read(&spans).map_err(|error| fetcher.location().error(error))?;
            Ok(file_bytes(&spans, parts))
        }))
    }

    /// If the file is local and not yet open, opens it for all later reads. The store answers a
    /// request for any range with the open file itself.
    async fn open_if_local(&self, range: &Range<u64>) -> Result<()> {
        if self.location().local_path().is_some() && !self.0.file.initialized() {
            let opened = self.request(range).await.and_then(|answer| self.keep_file(answer));
            self.diagnosed(opened.map(drop), range).await?;
        }
        Ok(())
    }

    /// Fetches one range.
    ///
    /// # Errors
    ///
    /// As for `fetch`.
    pub async fn read(&self, range: Range<u64>) -> Result<Bytes> {
        Ok(self.read_spans(&self.policy().merge(&[range])).await?.pop().unwrap_or_default())
    }

    /// The whole file in order, a few requests ahead of its consumer.
    pub fn stream(&self) -> BoxStream<'static, Result<Bytes>> {
        let fetcher = self.clone();
        let pieces = stream::iter(RangePolicy::REMOTE.split(0..self.meta().size));
        let reads = pieces.map(move |piece| {
            let fetcher = fetcher.clone();
            Task::spawn(async move { fetcher.read(piece).await })
        });
        reads.buffered(STREAM_READ_AHEAD).boxed()
    }

    /// Reads the footer of a pcof file: one request, or two for a long footer.
    pub(crate) async fn read_metadata(&self) -> Result<Metadata> {
        let size = self.meta().size;
        self.parse_tail(self.read(size.saturating_sub(Metadata::TAIL_BYTES)..size).await?).await
    }

    /// Opens a pcof file of unknown size. If the store can serve a suffix (the last so many bytes),
    /// the same request gives both the size and the footer.
    pub(super) async fn open_with_metadata(location: &Location) -> Result<(Self, Metadata)> {
        location.expect_file()?;
        let suffix = GetOptions::new().with_range(Some(GetRange::Suffix(Metadata::TAIL_BYTES)));
        let answer = location.store().get_opts(location.path(), suffix).await;
        match answer.map_err(|error| location.error(error)) {
            Ok(answer) => {
                let fetcher = Self::new(location, answer.meta.clone());
                let range = answer.range.clone();
                let tail = fetcher.receive(answer, range.clone()).await;
                let metadata = fetcher.parse_tail(fetcher.diagnosed(tail, &range).await?).await?;
                Ok((fetcher, metadata))
            }
            // Stores refuse a suffix with many different errors, and some do so for an empty file.
            // So after any unspecific error, ask for the size and then for an ordinary range.
            Err(error) if may_be_suffix_refusal(&error) => {
                let fetcher = Self::open(location).await?;
                let metadata = fetcher.read_metadata().await?;
                Ok((fetcher, metadata))
            }
            Err(error) => Err(error),
        }
    }

    async fn parse_tail(&self, mut tail: Bytes) -> Result<Metadata> {
        let size = self.meta().size;
        loop {
            let (name, bytes) = (self.location().to_string(), tail.clone());
            let needed = match Task::blocking(move || Metadata::parse(&name, size, bytes)).await? {
                Opened::Ready(metadata) => return Ok(metadata),
                Opened::NeedTail(needed) => needed,
            };
            let before = self.read(size - needed..size - tail.len() as u64).await?;
            tail = [before, tail].concat().into();
        }
    }

    /// Fetches and parses those indexes of the columns that are not yet loaded.
    pub(crate) async fn load_indexes(&self, metadata: &Metadata, columns: &[usize]) -> Result<()> {
        metadata.load_indexes(columns, &self.fetch(&metadata.index_ranges(columns)).await?)
    }

    fn policy(&self) -> RangePolicy {
        let is_local = self.0.file.initialized() || self.location().local_path().is_some();
        if is_local { RangePolicy::LOCAL } else { RangePolicy::REMOTE }
    }

    /// The bytes of each of the sorted spans.
    async fn read_spans(&self, spans: &[Range<u64>]) -> Result<Vec<Bytes>> {
        let (Some(first), Some(last)) = (spans.first(), spans.last()) else {
            return Ok(Vec::new());
        };
        if last.end > self.meta().size {
            let size = self.meta().size;
            let message = format!("bytes {last:?} lie beyond the end of the file, at {size}");
            return Err(self.location().error(Error::corrupt(message)));
        }
        self.open_if_local(first).await?;
        if self.0.file.initialized() {
            return self.read_file(spans.to_vec()).await.map_err(|e| self.location().error(e));
        }

        let policy = self.policy();
        let requests: Vec<_> = spans.iter().flat_map(|span| policy.split(span.clone())).collect();
        // Each request runs as a task of its own. Otherwise it would make no progress while our
        // caller is busy elsewhere, and could time out.
        let answers = stream::iter(requests).map(|range| Task::spawn(self.clone().get(range)));
        let answers: Vec<Bytes> = answers.buffered(REQUESTS_IN_FLIGHT).try_collect().await?;
        let mut answers = answers.into_iter();
        let whole = |span: &Range<u64>| {
            let mut pieces: Vec<_> =
                answers.by_ref().take(policy.split(span.clone()).count()).collect();
            if pieces.len() == 1 { pieces.remove(0) } else { pieces.concat().into() }
        };
        Ok(spans.iter().map(whole).collect())
    }

    async fn read_file(&self, spans: Vec<Range<u64>>) -> Result<Vec<Bytes>> {
        let file = Arc::clone(self.0.file.get_or_try_init(|| self.download()).await?);
        self.0.bytes_fetched.fetch_add(total_length(&spans), Relaxed);
        Task::blocking(move || file.read(&spans)).await
    }

    async fn get(self, range: Range<u64>) -> Result<Bytes> {
        let bytes = match self.request(&range).await {
            Ok(answer) => self.receive(answer, range.clone()).await,
            Err(error) if error.kind() == ErrorKind::Unsupported && self.location().is_http() => {
                self.read_file(vec![range.clone()]).await.map(|mut parts| parts.remove(0))
            }
            Err(error) => Err(error),
        };
        self.diagnosed(bytes, &range).await
    }

    async fn request(&self, range: &Range<u64>) -> Result<GetResult> {
        self.request_with(GetOptions::new().with_range(Some(range.clone()))).await
    }

    /// Asks for our version, and checks the answer too, as some servers ignore the condition.
    async fn request_with(&self, mut options: GetOptions) -> Result<GetResult> {
        odd_names::check_readable(self.location().path())?;
        // The version is pinned by its ETag where possible, because asking S3 for a version by its
        // id needs an extra permission.
        match self.0.e_tag.get() {
            Some(weak) if weak.starts_with("W/") => {}
            Some(e_tag) => options.if_match = Some(e_tag.clone()),
            None => options.version = self.meta().version.clone(),
        }
        let answer = self.location().store().get_opts(self.location().path(), options).await?;
        if self.is_our_version(&answer.meta) { Ok(answer) } else { Err(changed()) }
    }

    fn is_our_version(&self, found: &ObjectMeta) -> bool {
        let bare = |e_tag: &str| e_tag.trim_start_matches("W/").trim_matches('"').to_owned();
        // Times are compared in whole seconds, since headers are no more precise than that though
        // listings are. A time of 0 means unknown.
        let times = [self.meta(), found].map(|meta| meta.last_modified.timestamp());
        let same_time = times[0] == times[1] || times.contains(&0);
        found.size == self.meta().size
            && (same_time || (self.meta().e_tag.is_some() && found.e_tag.is_some()))
            && found.e_tag.as_ref().is_none_or(|theirs| {
                bare(self.0.e_tag.get_or_init(|| theirs.clone())) == bare(theirs)
            })
    }

    /// If the answer is an open local file, keeps it for all later reads and returns `None`. Any
    /// other answer is returned unchanged.
    fn keep_file(&self, answer: GetResult) -> Result<Option<GetResult>> {
        let GetResultPayload::File(file, _) = answer.payload else { return Ok(Some(answer)) };
        // If another read got there first, its file serves as well.
        let _ = self.0.file.set(Arc::new(OpenFile::new(file)?));
        Ok(None)
    }

    async fn receive(&self, answer: GetResult, range: Range<u64>) -> Result<Bytes> {
        let Some(answer) = self.keep_file(answer)? else {
            return Ok(self.read_file(vec![range]).await?.remove(0));
        };
        let bytes = answer.bytes().await?;
        self.0.bytes_fetched.fetch_add(bytes.len() as u64, Relaxed);
        if bytes.len() as u64 != range.end - range.start {
            let message = format!("the store sent {} bytes", bytes.len());
            return Err(Error::io(io::ErrorKind::UnexpectedEof, message));
        }
        Ok(bytes)
    }

    /// Copies the file to a temporary one, for an HTTP server that does not serve ranges.
    ///
    /// Our own HTTP store does this itself, so it is needed only for a store that the caller built.
    async fn download(&self) -> Result<Arc<OpenFile>> {
        let mut body = self.request_with(GetOptions::new()).await?.into_stream();
        let mut file = tokio::fs::File::from_std(tempfile::tempfile()?);
        while let Some(bytes) = body.try_next().await? {
            file.write_all(&bytes).await?;
        }
        file.flush().await?;
        Ok(Arc::new(OpenFile::new(file.into_std().await)?))
    }

    /// Finds the true cause of a failed read: a file that became shorter, say, shows up as an
    /// invalid range.
    async fn diagnosed<T>(&self, result: Result<T>, range: &Range<u64>) -> Result<T> {
        let error = match result {
            Ok(value) => return Ok(value),
            Err(error) => error,
        };
        let error = if error.message() == changed().message() {
            error
        } else if error.io_kind() == Some(io::ErrorKind::NotFound) {
            with_remark(changed(), "it is gone")
        } else {
            match tokio::time::timeout(DIAGNOSIS_TIME, self.location().head()).await {
                Ok(Ok(now)) if !self.is_our_version(&now) => changed(),
                _ => with_remark(error, format_args!("reading bytes {range:?}")),
            }
        };
        Err(self.location().error(error))
    }
}

fn file_bytes(spans: &[Range<u64>], parts: Vec<Bytes>) -> FileBytes {
    let mut fetched = FileBytes::default();
    spans.iter().zip(parts).for_each(|(span, bytes)| fetched.insert(span.start, bytes));
    fetched
}

/// Whether an error leaves hope that another sort of request would succeed.
fn may_be_suffix_refusal(error: &Error) -> bool {
    error.io_kind().is_none_or(|kind| kind == io::ErrorKind::Other)
}

impl fmt::Debug for Fetcher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Fetcher").field(self.location()).finish()
    }
}
