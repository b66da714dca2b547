//! Turns the windows of a scan into batches, in order, on the caller's thread or ahead of it.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::RecordBatch;
use rayon::prelude::*;

use super::scan::Plan;
use super::{RowGroupReader, Window};
use crate::Result;
use crate::threads::{Started, Threads};

/// Enough that no thread waits for the caller, and few enough that batches stay in the cache.
const WINDOWS_PER_THREAD: usize = 3;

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
        let sizes = reader.decoded_sizes(&plan.projection, window.pages())?;
        let size = sizes.into_iter().fold(1, usize::saturating_add);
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
    started: VecDeque<Started<Result<Vec<RecordBatch>>>>,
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
        while self.started.len() < threads.count() * WINDOWS_PER_THREAD
            && let Some(job) = self.jobs.next()
        {
            if job.is_err() {
                self.jobs = Box::new(std::iter::empty());
            }
            self.started.push_back(threads.start(|| job?.run()));
        }
        Some(self.started.pop_front()?.wait())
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
