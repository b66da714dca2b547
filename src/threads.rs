//! Where parallel work runs.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::mpsc::{Receiver, sync_channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::{Error, Result};

/// A pool of a given size, or rayon's global one.
#[derive(Clone, Debug)]
pub(crate) struct Threads(Option<Arc<ThreadPool>>);

impl Threads {
    pub fn new(count: Option<usize>) -> Result<Self> {
        let build = |count| {
            ThreadPoolBuilder::new().num_threads(count).thread_name(|_| "pcof".into()).build()
        };
        let pool = count.map(build).transpose();
        let pool = pool.map_err(|error| {
            Error::io(std::io::ErrorKind::Other, format!("cannot start threads: {error}"))
        })?;
        Ok(Self(pool.map(Arc::new)))
    }

    pub fn count(&self) -> usize {
        self.0.as_ref().map_or_else(rayon::current_num_threads, |pool| pool.current_num_threads())
    }

    /// Runs `work`, whose parallel iterators then use these threads.
    pub fn run<R: Send>(&self, work: impl FnOnce() -> R + Send) -> R {
        match &self.0 {
            Some(pool) => pool.install(work),
            None => work(),
        }
    }

    /// Like [`Self::run`], but returns at once.
    pub fn start<R: Send + 'static>(
        &self,
        work: impl FnOnce() -> R + Send + 'static,
    ) -> Started<R> {
        let (sender, receiver) = sync_channel(1);
        let work = move || drop(sender.send(catch_unwind(AssertUnwindSafe(work))));
        match &self.0 {
            Some(pool) => pool.spawn(work),
            None => rayon::spawn(work),
        }
        Started(Mutex::new(receiver))
    }
}

/// Work on other threads. Dropping this discards its result. The mutex only makes it `Sync`.
pub(crate) struct Started<R>(Mutex<Receiver<thread::Result<R>>>);

impl<R> Started<R> {
    /// A panic of the work goes on from here.
    pub fn wait(self) -> R {
        let receiver = self.0.into_inner().unwrap_or_else(PoisonError::into_inner);
        let outcome = loop {
            if let Ok(outcome) = receiver.try_recv() {
                break outcome;
            }
            // The caller may be one of the pool's own threads, and the only one free to do the work.
            if rayon::yield_now() != Some(rayon::Yield::Executed) {
                break receiver.recv().expect("a pool runs all that it is given");
            }
        };
        outcome.unwrap_or_else(|panic| resume_unwind(panic))
    }
}

/// Locks even after a holder's panic: for state that one cannot leave half changed, or that is
/// not used again.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
