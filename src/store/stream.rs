//! Drives a scan asynchronously, so that fetching, decoding and the consumer all run at once.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use futures::stream::{self, BoxStream, FuturesUnordered};
use futures::{FutureExt, Stream, StreamExt, TryStreamExt};

use super::{Fetcher, Task};
use crate::read::scan::{Plan, ReadAhead, Request, Scanner, Step};
use crate::{FileBytes, Result};

/// A local read takes less time than decoding what it read, so there is little to gain from reading
/// far ahead.
const LOCAL_SLICES_AHEAD: usize = 2;
const REMOTE_SLICES_AHEAD: usize = 16;
const BYTES_AHEAD: u64 = 64 << 20;
/// A slab is the batches that one trip to a blocking thread decodes. It has about this size, so that
/// the cost of changing threads is shared by many small batches.
const SLAB_BYTES: usize = 2 << 20;

/// A [`Stream`] of batches that are being read. Nothing is fetched until it is polled, it ends at
/// its first error, and dropping it stops the reading.
pub struct BatchStream {
    schema: SchemaRef,
    batches: BoxStream<'static, Result<RecordBatch>>,
}

impl BatchStream {
    pub(crate) fn new(
        schema: SchemaRef,
        batches: impl Stream<Item = Result<RecordBatch>> + Send + 'static,
    ) -> Self {
        Self { schema, batches: batches.fuse().boxed() }
    }

    pub(super) fn of_plan(plan: Plan, fetcher: Fetcher) -> Self {
        let schema = Arc::clone(plan.projection.schema());
        let start = async move {
            let indexes = fetcher.fetch(&plan.metadata.index_ranges(&plan.indexed_columns)).await?;
            let load =
                move || plan.metadata.load_indexes(&plan.indexed_columns, &indexes).map(|()| plan);
            let plan = Arc::new(Task::blocking(load).await?);
            let scanner = Scanner::new(plan, read_ahead(&fetcher, BYTES_AHEAD));
            Result::<_>::Ok(ScanDriver::new(scanner, fetcher).on_blocking_threads())
        };
        Self::new(schema, stream::once(start).try_flatten())
    }

    /// The schema of every batch.
    pub fn schema(&self) -> &SchemaRef {
        &self.schema
    }
}

impl Stream for BatchStream {
    type Item = Result<RecordBatch>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.batches.poll_next_unpin(context)
    }
}

impl fmt::Debug for BatchStream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BatchStream").field("schema", &self.schema).finish_non_exhaustive()
    }
}

/// How far to fetch ahead in this file, within so many bytes.
pub(crate) fn read_ahead(fetcher: &Fetcher, bytes: u64) -> ReadAhead {
    let is_local = fetcher.location().local_path().is_some();
    ReadAhead { slices: if is_local { LOCAL_SLICES_AHEAD } else { REMOTE_SLICES_AHEAD }, bytes }
}

/// Fetches what a [`Scanner`] asks for in background tasks, which end when this is dropped.
pub(crate) struct ScanDriver {
    scanner: Scanner,
    fetcher: Fetcher,
    requests: FuturesUnordered<Task<(Request, Result<FileBytes>)>>,
}

/// Some batches, and the scan if it has more.
type Slab = (Vec<Result<RecordBatch>>, Option<ScanDriver>);

impl ScanDriver {
    pub fn new(scanner: Scanner, fetcher: Fetcher) -> Self {
        Self { scanner, fetcher, requests: FuturesUnordered::new() }
    }

    /// Decodes on the task that polls the stream, as an engine with threads of its own expects.
    pub fn in_place(self) -> impl Stream<Item = Result<RecordBatch>> + Send {
        stream::unfold(self, async |mut driver| {
            loop {
                match driver.step() {
                    Step::Yield(batch) => return Some((batch, driver)),
                    Step::End => return None,
                    Step::Wait => driver.wait().await,
                    Step::Fetch(..) | Step::Continue => tokio::task::coop::consume_budget().await,
                }
            }
        })
    }

    /// Decodes off the runtime's threads, one slab ahead of the consumer. No thread is held while
    /// the consumer is busy or bytes are on their way.
    fn on_blocking_threads(self) -> impl Stream<Item = Result<RecordBatch>> + Send {
        let start = |driver: Self| Task::spawn(driver.next_slab());
        let slabs = stream::unfold(Some(start(self)), move |decoding| async move {
            let (batches, rest) = decoding?.await;
            Some((stream::iter(batches), rest.map(start)))
        });
        slabs.flatten()
    }

    async fn next_slab(mut self) -> Slab {
        loop {
            match Task::blocking(|| self.decode_slab()).await {
                (batches, Some(rest)) if batches.is_empty() => self = rest,
                slab => return slab,
            }
            self.wait().await;
        }
    }

    /// The slab is empty only if the scan has to wait for bytes, or has ended.
    fn decode_slab(mut self) -> Slab {
        let (mut batches, mut size) = (Vec::new(), 0);
        while size < SLAB_BYTES {
            match self.step() {
                Step::Yield(batch) => {
                    let bytes = batch.as_ref().map_or(0, RecordBatch::get_array_memory_size);
                    size += bytes + size_of::<RecordBatch>();
                    batches.push(batch);
                }
                // A new fetch ends the slab. Otherwise, in a file of many small row groups, one slab
                // could run through any number of them before the consumer saw a batch.
                Step::Fetch(..) if !batches.is_empty() => break,
                Step::Fetch(..) | Step::Continue => {}
                Step::Wait => break,
                Step::End => return (batches, None),
            }
        }
        (batches, Some(self))
    }

    /// Supplies what has arrived, takes a step, and starts any fetch that the step asks for.
    fn step(&mut self) -> Step {
        while let Some(Some((request, fetched))) = self.requests.next().now_or_never() {
            self.scanner.supply(request, fetched);
        }
        let step = self.scanner.step();
        if let Step::Fetch(request, ranges) = &step {
            let (request, ranges, fetcher) = (*request, ranges.clone(), self.fetcher.clone());
            self.requests.push(Task::spawn(async move { (request, fetcher.fetch(&ranges).await) }));
        }
        step
    }

    async fn wait(&mut self) {
        if let Some((request, fetched)) = self.requests.next().await {
            self.scanner.supply(request, fetched);
        }
    }
}
