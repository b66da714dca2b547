//! Drives the slices of a file: reads ahead within bounds, and evens out batch sizes.

use std::collections::VecDeque;
use std::sync::Arc;

use arrow_array::RecordBatch;
use datafusion::common::Result;
use futures::future::BoxFuture;
use futures::stream::{BoxStream, FuturesOrdered};
use futures::{FutureExt, StreamExt};

use super::file_scan::FileScan;
use super::schedule::Slice;
use super::slice::SliceScan;

/// No further slice is started while those ahead of the decoder hold this much.
const READ_AHEAD_BYTES: u64 = 32 << 20;
const LOCAL_SLICES_AHEAD: usize = 2;
const REMOTE_SLICES_AHEAD: usize = 16;

pub struct ScanStream {
    scan: Arc<FileScan>,
    waiting: VecDeque<Slice>,
    /// The scan may end early or its filter tighten: at first it does nothing before it must.
    cautious: bool,
    slices_done: usize,
    ahead: FuturesOrdered<BoxFuture<'static, Result<SliceScan>>>,
    sizes_ahead: VecDeque<u64>,
    current: Option<SliceScan>,
    output: Rebatcher,
}

impl ScanStream {
    pub fn start(
        scan: Arc<FileScan>,
        waiting: VecDeque<Slice>,
        cautious: bool,
    ) -> BoxStream<'static, Result<RecordBatch>> {
        let stream = Self {
            output: Rebatcher { target: scan.batch_rows, ..Rebatcher::default() },
            scan,
            waiting,
            cautious,
            slices_done: 0,
            ahead: FuturesOrdered::new(),
            sizes_ahead: VecDeque::new(),
            current: None,
        };
        let next = |mut stream: Self| async move {
            Ok(stream.next_batch().await?.map(|batch| (batch, stream)))
        };
        futures::stream::try_unfold(stream, next).boxed()
    }

    async fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        loop {
            if let Some(batch) = self.output.ready.pop_front() {
                return Ok(Some(batch));
            }
            if let Some(slice) = &mut self.current {
                match slice.next_batches()? {
                    Some(batches) => batches.into_iter().for_each(|batch| self.output.push(batch)),
                    None => (self.current, self.slices_done) = (None, self.slices_done + 1),
                }
                if self.cautious || self.current.is_none() {
                    self.output.flush();
                }
                tokio::task::coop::consume_budget().await;
                continue;
            }
            self.read_ahead(1)?;
            let Some(slice) = self.ahead.next().await else { return Ok(None) };
            self.sizes_ahead.pop_front();
            self.current = Some(slice?);
            self.read_ahead(0)?;
        }
    }

    fn read_ahead(&mut self, at_least: usize) -> Result<()> {
        let local = self.scan.file.fetcher().location().local_path().is_some();
        let most = if local { LOCAL_SLICES_AHEAD } else { REMOTE_SLICES_AHEAD };
        let wanted = if self.cautious { most.min(self.slices_done / 2) } else { most };
        while self.ahead.len() < wanted.max(at_least)
            && self.sizes_ahead.iter().sum::<u64>() < READ_AHEAD_BYTES
            && let Some(slice) = self.waiting.pop_front()
        {
            if let Some(slice) = SliceScan::plan(&self.scan, slice)? {
                self.sizes_ahead.push_back(slice.size()?);
                self.ahead.push_back(slice.start().boxed());
            }
        }
        Ok(())
    }
}

/// Joins the scraps that a filter leaves and cuts long batches evenly, keeping row order.
#[derive(Default)]
struct Rebatcher {
    target: usize,
    scraps: Vec<RecordBatch>,
    scrap_rows: usize,
    ready: VecDeque<RecordBatch>,
}

impl Rebatcher {
    fn push(&mut self, batch: RecordBatch) {
        let rows = batch.num_rows();
        let is_scrap = rows * 4 < self.target;
        if !is_scrap || self.scrap_rows + rows > self.target {
            self.flush();
        }
        if is_scrap {
            self.scrap_rows += rows;
            self.scraps.extend((rows > 0).then_some(batch));
        } else if rows <= self.target {
            self.ready.push_back(batch);
        } else {
            let size = rows.div_ceil(rows.div_ceil(self.target));
            let starts = (0..rows).step_by(size);
            self.ready.extend(starts.map(|start| batch.slice(start, size.min(rows - start))));
        }
    }

    fn flush(&mut self) {
        let scraps = std::mem::take(&mut self.scraps);
        self.scrap_rows = 0;
        // Joining can overflow offsets or dictionary keys, and then the scraps go as they are.
        let joined = match scraps.as_slice() {
            [first, _, ..] => {
                arrow_select::concat::concat_batches(first.schema_ref(), &scraps).ok()
            }
            _ => None,
        };
        match joined {
            Some(joined) => self.ready.push_back(joined),
            None => self.ready.extend(scraps),
        }
    }
}
