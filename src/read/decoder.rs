//! Turns the windows of a scan into batches, in order, on the caller's thread or ahead of it.

use std::collections::VecDeque;
use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use arrow_array::RecordBatch;
use rayon::prelude::*;

use super::scan::Plan;
use super::{RowGroupReader, Window};
use crate::Result;
use crate::threads::{Started, Threads};

/// How far each thread may run ahead: enough to carry on while another is held up. The lead is
/// only taken when the caller falls behind, so otherwise batches are used while in the cache.
const WINDOWS_AHEAD: RangeInclusive<usize> = 2..=16;
const BYTES_AHEAD: usize = 48 << 20;

/// A row group whose pages are at hand.
pub(super) struct Fetched {
    pub plan: Arc<Plan>,
    pub reader: RowGroupReader,
    /// The file's rows in each page.
    pub page_rows: Vec<Range<u64>>,
}

/// One window of a row group.
pub(super) struct Job(Arc<Fetched>, Window);

impl Fetched {
    pub fn into_jobs(self, windows: Vec<Window>) -> impl Iterator<Item = Job> + Send + Sync {
        let shared = Arc::new(self);
        if let Some(threads) = &shared.plan.threads {
            // Each window would parse the heads in the same order, and so wait for the others.
            // A head that fails here fails again for the window that needs it.
            let shared = shared.clone();
            threads.start(move || {
                let columns = shared.plan.projection.columns().par_iter();
                columns.for_each(|&column| drop(shared.reader.head(column)));
            });
        }
        windows.into_iter().map(move |window| Job(shared.clone(), window))
    }
}

impl Job {
    fn run(self) -> Result<Vec<RecordBatch>> {
        let Self(row_group, mut window) = self;
        let Fetched { plan, reader, page_rows } = &*row_group;
        let (mut selected, mut start) = (Vec::new(), 0);
        for &page in window.pages() {
            let page = &page_rows[page];
            let within = plan.rows.within(page.clone());
            selected.extend(within.map(|range| start + range.start..start + range.end));
            start += (page.end - page.start) as u32;
        }
        let count: usize = selected.iter().map(Range::len).sum();
        let size = window.size.saturating_add(1);
        let fitting = (window.row_count() as u128 * plan.batch_bytes as u128 / size as u128)
            .clamp(1, count as u128) as usize;
        window.will_be_reread = fitting < count;
        let mut batches = Vec::new();
        if fitting == window.row_count() {
            batches = reader.read(&mut window, &plan.projection, None)?;
        } else {
            for rows in selected.into_iter().flatten().collect::<Vec<u32>>().chunks(fitting) {
                batches.extend(reader.read(&mut window, &plan.projection, Some(rows))?);
            }
        }
        Ok(batches.into_iter().flat_map(|batch| cut(batch, plan.batch_rows)).collect())
    }
}

fn cut(batch: RecordBatch, most: usize) -> Vec<RecordBatch> {
    let rows = batch.num_rows();
    if rows <= most {
        return vec![batch];
    }
    (0..rows).step_by(most).map(|start| batch.slice(start, most.min(rows - start))).collect()
}

/// The batches of some jobs. It ends after an error.
pub(super) struct Decoder {
    jobs: Box<dyn Iterator<Item = Result<Job>> + Send + Sync>,
    threads: Option<Threads>,
    /// Each with its window's size.
    started: VecDeque<(Started<Result<Vec<RecordBatch>>>, usize)>,
    ready: std::vec::IntoIter<RecordBatch>,
}

impl Decoder {
    pub fn new(
        plan: &Plan,
        jobs: impl Iterator<Item = Result<Job>> + Send + Sync + 'static,
    ) -> Self {
        Self {
            jobs: Box::new(jobs.fuse()),
            threads: plan.threads.clone(),
            started: VecDeque::new(),
            ready: Default::default(),
        }
    }

    fn next_window(&mut self) -> Option<Result<Vec<RecordBatch>>> {
        let Some(threads) = &self.threads else {
            return Some(self.jobs.next()?.and_then(Job::run));
        };
        while self.has_room(threads.count())
            && let Some(job) = self.jobs.next()
        {
            if job.is_err() {
                self.jobs = Box::new(std::iter::empty());
            }
            let size = job.as_ref().map_or(0, |Job(_, window)| window.size);
            self.started.push_back((threads.start(|| job?.run()), size));
        }
        Some(self.started.pop_front()?.0.wait())
    }

    fn has_room(&self, threads: usize) -> bool {
        let bytes = self.started.iter().map(|(_, size)| *size).fold(0, usize::saturating_add);
        let windows = self.started.len() / threads;
        windows < *WINDOWS_AHEAD.start()
            || (windows < *WINDOWS_AHEAD.end() && bytes / threads < BYTES_AHEAD)
    }
}

impl Iterator for Decoder {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some(batch) = self.ready.next() {
                return Some(Ok(batch));
            }
            match self.next_window()? {
                Ok(batches) => self.ready = batches.into_iter(),
                Err(error) => {
                    (self.jobs, self.started) = (Box::new(std::iter::empty()), VecDeque::new());
                    return Some(Err(error));
                }
            }
        }
    }
}
