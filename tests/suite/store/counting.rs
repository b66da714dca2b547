//! A store that records what is asked of it, and can be slow.

use std::fmt;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use async_trait::async_trait;
use futures::StreamExt;
use futures::stream::{self, BoxStream};
use object_store::path::Path;
use object_store::{
    CopyOptions, GetOptions, GetRange, GetResult, GetResultPayload, ListResult, MultipartUpload,
    ObjectMeta, ObjectStore, PutMultipartOptions, PutOptions, PutPayload, PutResult, Result,
};

#[derive(Clone, Debug, Default)]
pub struct Counts {
    /// Requests that read: GET, HEAD and LIST, whether or not they succeed.
    pub requests: usize,
    pub gets: usize,
    pub heads: usize,
    pub lists: usize,
    /// Single PUTs, and multipart uploads begun.
    pub puts: usize,
    pub bytes: u64,
    pub ranges: Vec<(Path, Range<u64>)>,
    pub peak_in_flight: usize,
}

/// Behaves as a remote store does: `get_ranges` merges into GETs, and no answer is a local file.
#[derive(Debug)]
pub struct CountingStore {
    inner: Arc<dyn ObjectStore>,
    latency: Duration,
    serves_suffixes: bool,
    counts: Mutex<Counts>,
    in_flight: AtomicUsize,
}

impl CountingStore {
    pub fn new(inner: Arc<dyn ObjectStore>) -> Arc<Self> {
        Self::with_latency(inner, Duration::ZERO)
    }

    /// Delays every request that reads.
    pub fn with_latency(inner: Arc<dyn ObjectStore>, latency: Duration) -> Arc<Self> {
        let (counts, in_flight) = Default::default();
        Arc::new(Self { inner, latency, serves_suffixes: true, counts, in_flight })
    }

    /// Refuses suffix ranges, as Azure does.
    pub fn without_suffixes(inner: Arc<dyn ObjectStore>) -> Arc<Self> {
        let store = Arc::into_inner(Self::new(inner)).unwrap();
        Arc::new(Self { serves_suffixes: false, ..store })
    }

    /// The counts since the last call.
    pub fn take(&self) -> Counts {
        std::mem::take(&mut self.counts.lock().unwrap())
    }

    fn count(&self, counter: fn(&mut Counts) -> &mut usize) {
        let mut counts = self.counts.lock().unwrap();
        *counter(&mut counts) += 1;
        counts.requests = counts.gets + counts.heads + counts.lists;
        counts.peak_in_flight = counts.peak_in_flight.max(self.in_flight.load(SeqCst));
    }
}

async fn pause(latency: Duration) {
    if !latency.is_zero() {
        tokio::time::sleep(latency).await;
    }
}

impl fmt::Display for CountingStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "counted {}", self.inner)
    }
}

#[async_trait]
impl ObjectStore for CountingStore {
    async fn get_opts(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        let is_head = options.head;
        self.in_flight.fetch_add(1, SeqCst);
        self.count(if is_head { |counts| &mut counts.heads } else { |counts| &mut counts.gets });
        pause(self.latency).await;
        self.in_flight.fetch_sub(1, SeqCst);
        if !self.serves_suffixes && matches!(options.range, Some(GetRange::Suffix(_))) {
            return Err(object_store::Error::NotSupported { source: "suffix ranges".into() });
        }

        let answer = self.inner.get_opts(path, options).await?;
        if is_head {
            return Ok(answer);
        }
        let (meta, range) = (answer.meta.clone(), answer.range.clone());
        let mut counts = self.counts.lock().unwrap();
        counts.bytes += range.end - range.start;
        counts.ranges.push((path.clone(), range.clone()));
        let payload = GetResultPayload::Stream(stream::once(answer.bytes()).boxed());
        Ok(GetResult { payload, meta, range, attributes: Default::default() })
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        self.count(|counts| &mut counts.lists);
        let delay = stream::once(pause(self.latency)).filter_map(|()| async { None });
        delay.chain(self.inner.list(prefix)).boxed()
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        self.count(|counts| &mut counts.lists);
        pause(self.latency).await;
        self.inner.list_with_delimiter(prefix).await
    }

    async fn put_opts(&self, path: &Path, body: PutPayload, put: PutOptions) -> Result<PutResult> {
        self.count(|counts| &mut counts.puts);
        self.inner.put_opts(path, body, put).await
    }

    async fn put_multipart_opts(
        &self,
        path: &Path,
        put: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        self.count(|counts| &mut counts.puts);
        self.inner.put_multipart_opts(path, put).await
    }

    fn delete_stream(
        &self,
        doomed: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        self.inner.delete_stream(doomed)
    }

    async fn copy_opts(&self, from: &Path, to: &Path, options: CopyOptions) -> Result<()> {
        self.inner.copy_opts(from, to, options).await
    }
}
