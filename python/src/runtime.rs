//! Runs the crate's futures for a Python caller.

use std::pin::pin;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use pcof::Result;
use pyo3::prelude::*;
use tokio::runtime::{Builder, Runtime};

use crate::errors::{to_python, without_panic};

/// How long Ctrl-C may go unnoticed.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);
/// How long a fork waits for threads that are at work.
const FORK_PATIENCE: Duration = Duration::from_secs(5);

static THREADS: AtomicUsize = AtomicUsize::new(0);
static HELD_THREADS: AtomicUsize = AtomicUsize::new(0);
static IS_FORKING: AtomicBool = AtomicBool::new(false);

fn current() -> MutexGuard<'static, Option<&'static Runtime>> {
    static CURRENT: Mutex<Option<&'static Runtime>> = Mutex::new(None);
    CURRENT.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The runtime of this process, which starts on first use.
pub fn runtime() -> Result<&'static Runtime> {
    let mut current = current();
    if let Some(runtime) = *current {
        return Ok(runtime);
    }
    let runtime = Builder::new_multi_thread()
        .thread_name("pcof")
        .on_thread_start(|| _ = THREADS.fetch_add(1, SeqCst))
        .on_thread_stop(|| _ = THREADS.fetch_sub(1, SeqCst))
        .enable_all()
        .build()?;
    Ok(*current.insert(Box::leak(Box::new(runtime))))
}

/// Runs a future without the GIL. If a signal handler raises, the future is dropped.
pub fn wait<T: Send>(py: Python<'_>, work: impl Future<Output = Result<T>> + Send) -> PyResult<T> {
    let runtime = runtime().map_err(to_python)?;
    let _context = runtime.enter();
    let mut work = pin!(work);
    loop {
        let step = || runtime.block_on(tokio::time::timeout(SIGNAL_INTERVAL, &mut work));
        match py.detach(|| without_panic(step)).map_err(to_python)? {
            Ok(result) => return result.map_err(to_python),
            Err(_elapsed) => py.check_signals()?,
        }
    }
}

/// Holds each of the runtime's threads in a plain sleep.
///
/// An idle one waits in a process-wide queue, linked through its own stack. A child inherits that
/// queue and reuses those stacks, and its threads would then miss their wake-ups.
#[pyfunction]
pub fn before_fork(py: Python<'_>) {
    fn hold() {
        HELD_THREADS.fetch_add(1, SeqCst);
        sleep_until(|| !IS_FORKING.load(SeqCst), None);
        HELD_THREADS.fetch_sub(1, SeqCst);
    }
    let Some(runtime) = *current() else { return };
    IS_FORKING.store(true, SeqCst);
    let workers = runtime.metrics().num_workers();
    (0..workers).for_each(|_| drop(runtime.spawn(async { hold() })));
    (workers..THREADS.load(SeqCst)).for_each(|_| drop(runtime.spawn_blocking(hold)));
    let all_held = || HELD_THREADS.load(SeqCst) >= THREADS.load(SeqCst).max(workers);
    py.detach(|| sleep_until(all_held, Some(FORK_PATIENCE)));
}

#[pyfunction]
pub fn after_fork_in_parent() {
    IS_FORKING.store(false, SeqCst);
    sleep_until(|| HELD_THREADS.load(SeqCst) == 0, Some(FORK_PATIENCE));
}

/// The child has none of the threads, so it will start a runtime of its own.
#[pyfunction]
pub fn after_fork_in_child() {
    *current() = None;
    THREADS.store(0, SeqCst);
    HELD_THREADS.store(0, SeqCst);
    IS_FORKING.store(false, SeqCst);
}

fn sleep_until(is_done: impl Fn() -> bool, limit: Option<Duration>) {
    let start = Instant::now();
    while !is_done() && limit.is_none_or(|limit| start.elapsed() < limit) {
        std::thread::sleep(Duration::from_micros(200));
    }
}
