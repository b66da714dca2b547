//! Handles Ctrl-C, termination and the closing of the terminal: it aborts every unfinished output
//! and then exits. In the SQL shell, Ctrl-C only cancels the running statement.

use std::io;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

#[cfg(unix)]
use tokio::signal::unix;
#[cfg(windows)]
use tokio::signal::windows;
use tokio::sync::oneshot;

use crate::{progress, scratch, terminal};

/// The status that shells give a process ended by a signal is this plus the signal's number.
const KILLED: i32 = 128;
const HANG_UP: i32 = 1;
const INTERRUPT: i32 = 2;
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
        // When a terminal closes, both the shell and the system may send a hang-up.
        let insisted = async { while signals.next().await == HANG_UP {} };
        tokio::select! {
            () = pcof::store::abort_uploads() => {}
            () = insisted => terminal::error("stopped before every unfinished upload was aborted"),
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
struct Signals {
    interrupt: unix::Signal,
    terminate: unix::Signal,
    hang_up: Option<unix::Signal>,
}

#[cfg(unix)]
impl Signals {
    fn new() -> io::Result<Self> {
        let listen = |number| unix::signal(unix::SignalKind::from_raw(number));
        Ok(Self {
            interrupt: listen(INTERRUPT)?,
            terminate: listen(TERMINATE)?,
            hang_up: if may_ignore_hang_up() { None } else { Some(listen(HANG_UP)?) },
        })
    }

    async fn next(&mut self) -> i32 {
        let Self { interrupt, terminate, hang_up } = self;
        tokio::select! {
            _ = interrupt.recv() => INTERRUPT,
            _ = terminate.recv() => TERMINATE,
            Some(()) = async { hang_up.as_mut()?.recv().await } => HANG_UP,
        }
    }
}

/// Whether the process may have been started to outlive its terminal, which listening would undo.
///
/// Linux lists the signals that are ignored. Elsewhere the sign is that no output goes to a
/// terminal, as `nohup` ensures.
#[cfg(unix)]
fn may_ignore_hang_up() -> bool {
    use std::io::IsTerminal;

    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    match ignored.and_then(|mask| u128::from_str_radix(mask.trim(), 16).ok()) {
        Some(mask) => mask & (1 << (HANG_UP - 1)) != 0,
        None => !io::stdout().is_terminal() && !io::stderr().is_terminal(),
    }
}

#[cfg(windows)]
struct Signals(windows::CtrlC, windows::CtrlBreak, windows::CtrlShutdown, windows::CtrlClose);

#[cfg(windows)]
impl Signals {
    fn new() -> io::Result<Self> {
        use windows::{ctrl_break, ctrl_c, ctrl_close, ctrl_shutdown};

        Ok(Self(ctrl_c()?, ctrl_break()?, ctrl_shutdown()?, ctrl_close()?))
    }

    /// Gives the number of the Unix signal that means the same.
    async fn next(&mut self) -> i32 {
        let Self(ctrl_c, ctrl_break, shutdown, close) = self;
        tokio::select! {
            _ = ctrl_c.recv() => INTERRUPT,
            _ = ctrl_break.recv() => TERMINATE,
            _ = shutdown.recv() => TERMINATE,
            _ = close.recv() => HANG_UP,
        }
    }
}
