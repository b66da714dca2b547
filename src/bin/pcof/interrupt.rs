//! Handles Ctrl-C and termination: it aborts every unfinished output and then exits. In the SQL
//! shell, Ctrl-C only cancels the running statement.

use std::io;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use tokio::sync::oneshot;

use crate::{progress, scratch, terminal};

/// The status that shells give a process ended by a signal is this plus the signal's number.
const KILLED: i32 = 128;
const INTERRUPT: i32 = 2;
#[cfg(unix)]
const TERMINATE: i32 = 15;

static EXITING: AtomicBool = AtomicBool::new(false);
/// Set while some work wants the next Ctrl-C to cancel it, and not to end the process.
static CANCEL: Mutex<Option<oneshot::Sender<()>>> = Mutex::new(None);

/// Starts listening. From here on a signal no longer ends the process by itself.
pub fn watch() -> io::Result<()> {
    let mut signals = Signals::new()?;
    tokio::spawn(async move {
        let signal = loop {
            let signal = signals.next().await;
            let cancel = CANCEL.lock().expect("no holder panics").take();
            if signal != INTERRUPT || cancel.is_none_or(|cancel| cancel.send(()).is_err()) {
                break signal;
            }
        };
        EXITING.store(true, Ordering::SeqCst);
        progress::clear();
        tokio::select! {
            () = pcof::store::abort_uploads() => {}
            _ = signals.next() => terminal::error("stopped before every unfinished upload was aborted"),
        }
        scratch::remove();
        std::process::exit(KILLED + signal);
    });
    Ok(())
}

/// Never returns if a signal is ending the process. Aborting the uploads makes the running command
/// fail, and that error should not be reported.
pub async fn wait_if_exiting() {
    if EXITING.load(Ordering::SeqCst) {
        std::future::pending().await
    }
}

/// Runs `work` until it ends or Ctrl-C is pressed, which then does not end the process.
pub async fn cancellable<T>(work: impl Future<Output = T>) -> Option<T> {
    let (sender, pressed) = oneshot::channel();
    *CANCEL.lock().expect("no holder panics") = Some(sender);
    tokio::select! {
        outcome = work => Some(outcome),
        _ = pressed => None,
    }
}

#[cfg(unix)]
struct Signals([tokio::signal::unix::Signal; 2]);

#[cfg(unix)]
impl Signals {
    fn new() -> io::Result<Self> {
        let listen =
            |number| tokio::signal::unix::signal(tokio::signal::unix::SignalKind::from_raw(number));
        Ok(Self([listen(INTERRUPT)?, listen(TERMINATE)?]))
    }

    async fn next(&mut self) -> i32 {
        let [interrupt, terminate] = &mut self.0;
        tokio::select! {
            _ = interrupt.recv() => INTERRUPT,
            _ = terminate.recv() => TERMINATE,
        }
    }
}

#[cfg(windows)]
struct Signals(tokio::signal::windows::CtrlC);

#[cfg(windows)]
impl Signals {
    fn new() -> io::Result<Self> {
        tokio::signal::windows::ctrl_c().map(Self)
    }

    async fn next(&mut self) -> i32 {
        self.0.recv().await;
        INTERRUPT
    }
}
