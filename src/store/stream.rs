//! A scan in which fetching, decoding and the consumer all run at once.

use std::collections::VecDeque;
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use futures::stream::{self, BoxStream};
use futures::{Stream, StreamExt, TryStreamExt};

use super::ranges::total_length;
use super::{Fetcher, Task};
use crate::{Result, RowGroupBatches, RowGroupScan, RowGroupScans, Scan};

/// Fetching runs ahead of decoding until it reaches either limit.
const READ_AHEAD_ROW_GROUPS: usize = 16;
const READ_AHEAD_BYTES: u64 = 64 << 20;
/// Batches are decoded in slabs of about this size, to spread the cost of changing threads.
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

    pub(super) fn of_scan(scan: Scan, fetcher: Fetcher) -> Self {
        let schema = Arc::clone(scan.schema());
        let slabs = async move {
            let indexes = fetcher.fetch(&scan.index_ranges()).await?;
            let waiting = Task::blocking(move || scan.row_groups(&indexes)).await?;
            let mut pipeline =
                Pipeline { fetcher, waiting, fetching: VecDeque::new(), decoding: None };
            pipeline.start_row_group();
            Result::<_>::Ok(stream::try_unfold(pipeline, Pipeline::next_slab))
        };
        let slabs = stream::once(slabs).try_flatten();
        Self::new(schema, slabs.map_ok(|slab| stream::iter(slab).map(Ok)).try_flatten())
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

/// Each row group waits, is fetched and is decoded. No thread is held while the consumer is busy.
struct Pipeline {
    fetcher: Fetcher,
    waiting: RowGroupScans,
    fetching: VecDeque<Fetching>,
    decoding: Option<Task<Result<Slab>>>,
}

struct Fetching {
    size: u64,
    task: Task<Result<RowGroupBatches>>,
}

/// Some batches of a row group, and the rest of it if there may be more.
struct Slab {
    batches: Vec<RecordBatch>,
    rest: Option<RowGroupBatches>,
}

impl Pipeline {
    /// Starts on the slab after this one before it returns.
    async fn next_slab(mut self) -> Result<Option<(Vec<RecordBatch>, Self)>> {
        let Some(decoding) = self.decoding.take() else { return Ok(None) };
        let Slab { batches, rest } = decoding.await?;
        match rest {
            Some(rest) => self.decoding = Some(Task::blocking(|| decode_slab(rest))),
            None => self.start_row_group(),
        }
        Ok(Some((batches, self)))
    }

    fn start_row_group(&mut self) {
        // The first in the queue is the one about to be decoded, and so is not ahead.
        while self.fetching.len() <= READ_AHEAD_ROW_GROUPS
            && self.fetching.iter().skip(1).map(|ahead| ahead.size).sum::<u64>() < READ_AHEAD_BYTES
            && let Some(row_group) = self.waiting.next()
        {
            let ranges = row_group.as_ref().map(RowGroupScan::ranges).unwrap_or_default();
            let fetcher = self.fetcher.clone();
            let size = total_length(&ranges);
            let fetch = async move { Ok(row_group?.decode(fetcher.fetch(&ranges).await?)) };
            self.fetching.push_back(Fetching { size, task: Task::spawn(fetch) });
        }
        self.decoding = self.fetching.pop_front().map(|fetching| {
            Task::spawn(async move {
                let row_group = fetching.task.await?;
                Task::blocking(|| decode_slab(row_group)).await
            })
        });
    }
}

fn decode_slab(mut row_group: RowGroupBatches) -> Result<Slab> {
    let (mut batches, mut size) = (Vec::new(), 0);
    while size < SLAB_BYTES {
        let Some(batch) = row_group.next().transpose()? else {
            return Ok(Slab { batches, rest: None });
        };
        size += batch.get_array_memory_size() + size_of::<RecordBatch>();
        batches.push(batch);
    }
    Ok(Slab { batches, rest: Some(row_group) })
}
