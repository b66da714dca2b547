//! Where parallel work runs.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::mpsc::{Receiver, sync_channel};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::{process, thread};

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::{Error, Result};

/// How many pools wait for a next user. Further ones end their threads.
const MOST_IDLE_POOLS: usize = 4;

/// A pool of a given size, or rayon's global one.
///
/// Starting threads takes longer than reading a few rows, so a pool passes from one reader or writer
/// to the next. Those that run at the same time do not share one: each gets the threads it asked for.
#[derive(Clone, Debug)]
pub(crate) struct Threads(Option<Arc<BorrowedPool>>);

#[derive(Debug)]
struct BorrowedPool {
    pool: Arc<ThreadPool>,
    /// Where it goes back to. In a forked child that is the parent's list, which is never read again.
    idle: &'static IdlePools,
}

type IdlePools = Mutex<Vec<Arc<ThreadPool>>>;

impl BorrowedPool {
    fn new(count: usize) -> Result<Self> {
        static IDLE: PerProcess<IdlePools> = PerProcess::new();
        let idle = IDLE.get(Mutex::default);
        let fits = |pool: &mut Arc<ThreadPool>| pool.current_num_threads() == count;
        if let Some(pool) = lock(idle).extract_if(.., fits).next() {
            return Ok(Self { pool, idle });
        }
        let pool =
            ThreadPoolBuilder::new().num_threads(count).thread_name(|_| "pcof".into()).build();
        let pool = pool.map_err(|error| {
            Error::io(std::io::ErrorKind::Other, format!("cannot start threads: {error}"))
        })?;
        Ok(Self { pool: Arc::new(pool), idle })
    }
}

impl Drop for BorrowedPool {
    fn drop(&mut self) {
        let mut idle = lock(self.idle);
        idle.insert(0, Arc::clone(&self.pool));
        idle.truncate(MOST_IDLE_POOLS);
    }
}

impl Threads {
    /// Fails if the system cannot start them.
    pub fn new(count: Option<usize>) -> Result<Self> {
        Ok(Self(count.map(BorrowedPool::new).transpose()?.map(Arc::new)))
    }

    fn pool(&self) -> Option<&ThreadPool> {
        self.0.as_ref().map(|borrowed| &*borrowed.pool)
    }

    pub fn count(&self) -> usize {
        self.pool().map_or_else(rayon::current_num_threads, ThreadPool::current_num_threads)
    }

    /// Runs `work`, whose parallel iterators then use these threads.
    pub fn run<R: Send>(&self, work: impl FnOnce() -> R + Send) -> R {
        match self.pool() {
            Some(pool) => pool.install(work),
            None => work(),
        }
    }

    /// Runs `work` on the calling thread and on `helpers` of these, and waits for them all.
    pub fn run_beside_caller(&self, helpers: usize, work: &(dyn Fn() + Sync)) {
        match self.pool() {
            Some(pool) => pool.in_place_scope(|scope| {
                (0..helpers).for_each(|_| scope.spawn(|_| work()));
                work();
            }),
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
        match self.pool() {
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

/// A global value that a forked child makes anew.
///
/// A child has none of its parent's threads, and a lock that one of them held would stay locked.
pub(crate) struct PerProcess<T>(OnceLock<Box<Generation<T>>>);

struct Generation<T> {
    process: u32,
    value: T,
    /// That of a child, in the child's copy of the memory.
    next: PerProcess<T>,
}

impl<T> PerProcess<T> {
    pub const fn new() -> Self {
        Self(OnceLock::new())
    }

    pub fn get(&self, make: impl Fn() -> T) -> &T {
        let (process, mut link) = (process::id(), self);
        loop {
            let new = || Box::new(Generation { process, value: make(), next: Self::new() });
            let generation = link.0.get_or_init(new);
            // A descendant may be given the id of an ancestor that has ended.
            if generation.process == process && generation.next.0.get().is_none() {
                return &generation.value;
            }
            link = &generation.next;
        }
    }
}

/// Locks even after a holder's panic: for state that one cannot leave half changed, or that is
/// not used again.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
