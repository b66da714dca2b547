//! Runs the crate's futures for a Python caller.

use std::pin::pin;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use pcof::Result;
use pyo3::prelude::*;
use tokio::runtime::{Builder, Runtime};

use crate::errors::{to_python, without_panic};

/// How long Ctrl-C may go unnoticed.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

/// The runtime of this process. A forked child has none of its parent's threads, so it gets its own.
pub fn runtime() -> Result<&'static Runtime> {
    static CURRENT: Mutex<Option<(u32, &'static Runtime)>> = Mutex::new(None);
    let mut current = CURRENT.lock().unwrap_or_else(PoisonError::into_inner);
    let process = std::process::id();
    if let Some((_, runtime)) = current.filter(|(owner, _)| *owner == process) {
        return Ok(runtime);
    }
    let runtime = Builder::new_multi_thread().thread_name("pcof").enable_all().build()?;
    Ok(current.insert((process, Box::leak(Box::new(runtime)))).1)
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
