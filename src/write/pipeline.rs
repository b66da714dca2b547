//! Decides which row groups are encoded in the background, while the caller fills the next one.

use std::sync::{Arc, Mutex};

use super::WriteOptions;
use super::row_group::{Columns, RowGroupEncoder};
use crate::Result;
use crate::column::Tree;
use crate::column::prepare::Encoded;
use crate::column::shred::Shredded;
use crate::threads::{Started, Threads, lock};

/// Finished row groups, in order.
type Done = Vec<Columns<Encoded>>;

pub(super) struct Pipeline {
    tree: Arc<Tree>,
    threads: Threads,
    /// The lock is never contended, because each call to the encoder ends before the next starts. It
    /// is there only so that a background thread can make the call.
    encoder: Arc<Mutex<RowGroupEncoder>>,
    /// A row group smaller than this is encoded in the background. A larger one is encoded while the
    /// caller waits, since holding several of that size would exceed the memory budget.
    overlap_bytes: usize,
    step: Option<Started<Result<Done>>>,
}

impl Pipeline {
    pub fn new(tree: Arc<Tree>, options: &WriteOptions) -> Result<Self> {
        let threads = Threads::new(options.threads)?;
        Ok(Self {
            encoder: Arc::new(Mutex::new(RowGroupEncoder::new(&tree, options)?)),
            overlap_bytes: if threads.count() > 1 { options.row_group_bytes / 2 } else { 0 },
            step: None,
            tree,
            threads,
        })
    }

    /// The threads, if there are several and they have nothing to do.
    pub fn idle_threads(&self) -> Option<&Threads> {
        (self.threads.count() > 1 && self.step.is_none()).then_some(&self.threads)
    }

    pub fn push(&mut self, next: Columns<Shredded>) -> Result<Done> {
        let mut done = self.wait()?;
        if next.columns.iter().map(Shredded::size).sum::<usize>() < self.overlap_bytes {
            let (tree, encoder) = (self.tree.clone(), self.encoder.clone());
            let step = move || lock(&encoder).push(&tree, next).map(Vec::from_iter);
            self.step = Some(self.threads.start(step));
        } else {
            done.extend(self.flush()?);
            self.threads.run(|| lock(&self.encoder).push(&self.tree, next))?;
            done.extend(self.flush()?);
        }
        Ok(done)
    }

    /// Finishes all the row groups that it was given.
    pub fn flush(&mut self) -> Result<Done> {
        let mut done = self.wait()?;
        done.extend(self.threads.run(|| lock(&self.encoder).flush(&self.tree))?);
        Ok(done)
    }

    fn wait(&mut self) -> Result<Done> {
        self.step.take().map_or(Ok(Vec::new()), Started::wait)
    }
}
