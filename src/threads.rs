//! Where parallel work runs.

use std::sync::Arc;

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

    pub fn are_several(&self) -> bool {
        self.0.as_ref().map_or_else(rayon::current_num_threads, |pool| pool.current_num_threads())
            > 1
    }

    /// Runs `work`, whose parallel iterators then use these threads.
    pub fn run<R: Send>(&self, work: impl FnOnce() -> R + Send) -> R {
        match &self.0 {
            Some(pool) => pool.install(work),
            None => work(),
        }
    }
}
