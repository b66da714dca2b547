//! Runs pcof's futures on DuckDB's threads.

use std::pin::pin;
use std::sync::LazyLock;
use std::time::Duration;

use tokio::runtime::{Builder, Runtime};

use crate::error::{Error, Result};
use crate::ffi::Context;

/// How long Ctrl-C may go unnoticed while a future waits.
const INTERRUPT_INTERVAL: Duration = Duration::from_millis(50);

/// The Tokio runtime. Its threads only talk to object stores and open files; rows are decoded by the
/// DuckDB thread that waits for them.
pub fn runtime() -> Result<&'static Runtime> {
    static RUNTIME: LazyLock<std::io::Result<Runtime>> =
        LazyLock::new(|| Builder::new_multi_thread().thread_name("pcof").enable_all().build());
    RUNTIME.as_ref().map_err(|error| Error::invalid_input(format!("cannot start threads: {error}")))
}

/// Runs a future to its end, or drops it if the query is interrupted.
pub fn wait<T>(context: Context, work: impl Future<Output = pcof::Result<T>>) -> Result<T> {
    runtime()?.block_on(async {
        let mut work = pin!(work);
        loop {
            match tokio::time::timeout(INTERRUPT_INTERVAL, &mut work).await {
                Ok(outcome) => return Ok(outcome?),
                Err(_elapsed) => context.check_interrupt()?,
            }
        }
    })
}

/// The value of DuckDB's setting `threads`.
pub fn thread_count(context: Context) -> Result<usize> {
    Ok(context.setting("threads")?.parse().unwrap_or(1))
}
