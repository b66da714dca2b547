//! CSV and JSON as people save them.
//!
//! Every file is read twice. The survey looks at each value and settles one type per column for
//! all the files; only then are batches built, so no late value can contradict the schema.

mod builder;
mod csv;
mod datetime;
mod guess;
mod json;
mod number;
mod options;
mod stream;

pub(super) use csv::{CsvTable, is_null_word};
pub(super) use json::JsonTable;
pub use options::{DateOrder, DecimalMark, TextOptions};
use stream::TextFile;
pub(super) use stream::first_character;

/// A batch ends once it has this many rows, or sooner if it holds this much text.
const BATCH_ROWS: usize = 8192;
const BATCH_BYTES: usize = 16 << 20;

/// A value and where it stands, for messages.
#[derive(Clone, Debug)]
struct Example {
    place: Place,
    text: String,
}

/// A line of one of the surveyed files.
#[derive(Clone, Copy, Debug)]
struct Place {
    file: usize,
    line: u64,
}

impl Example {
    fn new(place: Place, text: &str) -> Self {
        Self { place, text: shortened(text) }
    }
}

/// As much of a value or a row as a message shows.
fn shortened(text: &str) -> String {
    let mut shown: String = text.chars().take(40).collect();
    if shown.len() < text.len() {
        shown.push('…');
    }
    shown
}

/// The survey saw every value, so one that does not fit means that the file is no longer the same.
fn changed(line: u64) -> crate::Error {
    let message = format!("line {line}: the file changed while it was being read");
    crate::Error::io(std::io::ErrorKind::Other, message)
}

/// The source attached to those errors after which it is worth reading the file in another way.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    Encoding,
    /// A row of CSV that cannot be split, or that does not fit the table.
    Row {
        line: u64,
        has_quotes: bool,
    },
    /// The JSON array that seemed to hold all the rows is followed by another.
    SecondArray,
}

impl Fault {
    fn of(error: &crate::Error) -> Option<Self> {
        std::error::Error::source(error)?.downcast_ref().copied()
    }
}

impl std::fmt::Display for Fault {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Encoding => "malformed text",
            Self::Row { .. } => "malformed row",
            Self::SecondArray => "more than one array",
        })
    }
}

impl std::error::Error for Fault {}
