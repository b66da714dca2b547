//! The threads that decode for one scan: the one that drives the scan, and a pool of the others.
//!
//! The driving thread takes a share of the work whenever it would otherwise wait. With a pool of the
//! full size, it would be one thread too many for the cores, and would be woken for every batch.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread;

use crate::Result;
use crate::threads::{Threads, lock};

pub(super) struct Team {
    pub others: Threads,
}

impl Team {
    /// `size` counts the caller too, and must be at least 2. Fails if threads cannot be started.
    pub fn new(size: usize) -> Result<Self> {
        Ok(Self { others: Threads::new(Some(size - 1))? })
    }

    pub fn size(&self) -> usize {
        self.others.count() + 1
    }

    /// Queues `work` for the other threads. Until one of them begins it, the caller may still do so.
    pub fn offer<R: Send + 'static>(
        &self,
        work: impl FnOnce() -> R + Send + 'static,
    ) -> Offered<R> {
        let shared = Arc::new(Shared {
            work: Mutex::new(Some(Box::new(work))),
            outcome: Mutex::new(None),
            finished: Condvar::new(),
        });
        let theirs = Arc::clone(&shared);
        self.others.start(move || theirs.run());
        Offered(shared)
    }

    /// Maps the items on all the threads, and returns the results in the order of the items.
    pub fn map<T: Send, R: Send>(&self, items: Vec<T>, map: impl Fn(T) -> R + Sync) -> Vec<R> {
        let helpers = self.others.count().min(items.len().saturating_sub(1));
        let (waiting, results) =
            (Mutex::new(items.into_iter().enumerate()), Mutex::new(Vec::new()));
        let next = || lock(&waiting).next();
        self.others.run_beside_caller(helpers, &|| {
            while let Some((position, item)) = next() {
                let result = map(item);
                lock(&results).push((position, result));
            }
        });
        let mut results = results.into_inner().unwrap_or_else(PoisonError::into_inner);
        results.sort_unstable_by_key(|(position, _)| *position);
        results.into_iter().map(|(_, result)| result).collect()
    }
}

/// Work that is done once, by whichever thread comes to it first. Dropping this cancels the work if it
/// has not begun.
pub(super) struct Offered<R>(Arc<Shared<R>>);

struct Shared<R> {
    work: Mutex<Option<Box<dyn FnOnce() -> R + Send>>>,
    outcome: Mutex<Option<thread::Result<R>>>,
    finished: Condvar,
}

impl<R> Shared<R> {
    fn run(&self) -> bool {
        let Some(work) = lock(&self.work).take() else { return false };
        let outcome = catch_unwind(AssertUnwindSafe(work));
        *lock(&self.outcome) = Some(outcome);
        self.finished.notify_one();
        true
    }
}

impl<R> Offered<R> {
    /// Does the work on this thread, unless it has been begun. Returns whether it did.
    pub fn run_here(&self) -> bool {
        self.0.run()
    }

    pub fn is_finished(&self) -> bool {
        lock(&self.0.outcome).is_some()
    }

    /// If the work panicked, the panic goes on from here.
    pub fn finish(self) -> R {
        self.run_here();
        let waited = self.0.finished.wait_while(lock(&self.0.outcome), |outcome| outcome.is_none());
        let outcome = waited.unwrap_or_else(PoisonError::into_inner).take();
        outcome.expect("the wait ends with an outcome").unwrap_or_else(|panic| resume_unwind(panic))
    }
}

impl<R> Drop for Offered<R> {
    fn drop(&mut self) {
        let work = lock(&self.0.work).take();
        drop(work);
    }
}
