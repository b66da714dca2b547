//! The one progress line, drawn on standard error when that is a terminal.

use std::sync::Mutex;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

use crate::terminal::{cut, escape};

/// Kept so that messages and Ctrl-C can clear the line first.
static SHOWN: Mutex<Option<ProgressBar>> = Mutex::new(None);

/// Clears its line when dropped.
pub struct Progress(ProgressBar);

impl Progress {
    /// For work of unknown length.
    pub fn spinner(doing: &str) -> Self {
        Self::show(ProgressBar::no_length(), "{spinner} {msg}", doing)
    }

    pub fn rows(doing: &str, total: Option<u64>) -> Self {
        match total {
            Some(total) => Self::show(
                ProgressBar::new(total),
                "{msg} {bar:24.cyan} {percent:>3}%  {human_pos} rows, {eta} left",
                doing,
            ),
            None => {
                Self::show(ProgressBar::no_length(), "{spinner} {msg}  {human_pos} rows", doing)
            }
        }
    }

    fn show(bar: ProgressBar, template: &str, doing: &str) -> Self {
        bar.set_style(ProgressStyle::with_template(template).expect("the templates are valid"));
        // The message stops short of the screen's edge. Otherwise the `^C` that the terminal echoes
        // would wrap the line, which could then not be cleared.
        bar.set_message(cut(&escape(doing), 70).into_owned());
        if !bar.is_hidden() {
            bar.enable_steady_tick(Duration::from_millis(100));
        }
        *SHOWN.lock().expect("no holder panics") = Some(bar.clone());
        Self(bar)
    }

    /// A handle for counting rows from a stream.
    pub fn bar(&self) -> ProgressBar {
        self.0.clone()
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}

fn shown() -> Option<ProgressBar> {
    SHOWN.lock().expect("no holder panics").clone().filter(|bar| !bar.is_finished())
}

/// Prints without the progress line getting in the way.
pub fn suspend<T>(print: impl FnOnce() -> T) -> T {
    match shown() {
        Some(bar) => bar.suspend(print),
        None => print(),
    }
}

pub fn clear() {
    shown().inspect(ProgressBar::finish_and_clear);
}
