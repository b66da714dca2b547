//! Gives a scan's batches their sizes, and ends them at its limit.

use std::collections::VecDeque;

use arrow_array::RecordBatch;
use arrow_select::concat::concat_batches;

use super::plan::Plan;
use crate::read::take::can_join;

/// A batch is a scrap if it has fewer rows than the most that are allowed, divided by this. Scraps
/// are joined to their neighbours.
const SCRAP_DIVISOR: usize = 4;

/// Cuts long batches and joins the scraps that a filter leaves, keeping the rows in order.
pub(super) struct Batcher {
    most_rows: usize,
    most_bytes: usize,
    is_filtered: bool,
    joins_scraps: bool,
    rows_left: u64,
    scraps: Vec<RecordBatch>,
    scrap_rows: usize,
    scrap_bytes: usize,
    ready: VecDeque<RecordBatch>,
}

impl Batcher {
    pub fn new(plan: &Plan) -> Self {
        let fields = plan.projection.schema().fields();
        Self {
            most_rows: plan.batch_rows,
            most_bytes: plan.batch_bytes,
            is_filtered: plan.is_filtered(),
            joins_scraps: plan.is_filtered() && fields.iter().all(can_join),
            rows_left: plan.limit.unwrap_or(u64::MAX),
            scraps: Vec::new(),
            scrap_rows: 0,
            scrap_bytes: 0,
            ready: VecDeque::new(),
        }
    }

    pub fn has_reached_limit(&self) -> bool {
        self.rows_left == 0
    }

    pub fn pop(&mut self) -> Option<RecordBatch> {
        self.ready.pop_front()
    }

    pub fn push(&mut self, batch: RecordBatch) {
        let rows = self.rows_left.min(batch.num_rows() as u64) as usize;
        self.rows_left -= rows as u64;
        if rows == 0 {
            return;
        }
        let batch = if rows < batch.num_rows() { batch.slice(0, rows) } else { batch };
        if self.joins_scraps && rows * SCRAP_DIVISOR < self.most_rows {
            let bytes = batch.get_array_memory_size();
            if self.scrap_rows + rows > self.most_rows || self.scrap_bytes + bytes > self.most_bytes
            {
                self.flush();
            }
            (self.scrap_rows, self.scrap_bytes) =
                (self.scrap_rows + rows, self.scrap_bytes + bytes);
            return self.scraps.push(batch);
        }
        self.flush();
        if rows <= self.most_rows {
            return self.ready.push_back(batch);
        }
        // After a filter a batch can have any number of rows. It is cut into equal parts, so that
        // the last part is not a scrap.
        let size = match self.is_filtered {
            true => rows.div_ceil(rows.div_ceil(self.most_rows)),
            false => self.most_rows,
        };
        let starts = (0..rows).step_by(size);
        self.ready.extend(starts.map(|start| batch.slice(start, size.min(rows - start))));
    }

    /// Makes ready the scraps that were waiting for more.
    pub fn flush(&mut self) {
        let scraps = std::mem::take(&mut self.scraps);
        (self.scrap_rows, self.scrap_bytes) = (0, 0);
        // Joining fails if it would overflow the arrays' offsets. The scraps are then returned
        // separately.
        match scraps.get(1).and_then(|any| concat_batches(any.schema_ref(), &scraps).ok()) {
            Some(joined) => self.ready.push_back(joined),
            None => self.ready.extend(scraps),
        }
    }
}
