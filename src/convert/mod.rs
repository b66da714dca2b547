//! Tables from and to Parquet, Arrow IPC, CSV, JSON and standalone Pco.
//!
//! A [`Source`] reads any of the formats from any location, and [`write()`] writes batches to one.
//! [`convert`] joins the two. All need a Tokio runtime, and keep their CPU work off its threads.
//!
//! ```
//! use pcof::store::Location;
//!
//! # #[tokio::main]
//! # async fn main() -> pcof::Result<()> {
//! # let folder = tempfile::tempdir()?;
//! let (csv, pcof) = (folder.path().join("cities.csv"), folder.path().join("cities.pcof"));
//! std::fs::write(&csv, "city;people\nOslo;717710\nBern;136988\n")?;
//!
//! let summary = pcof::convert::convert(&Location::from_path(csv)?, &Location::from_path(pcof)?).await?;
//! assert_eq!(summary.rows, 2);
//! # Ok(())
//! # }
//! ```

mod compression;
mod digest;
mod foreign;
mod format;
mod input;
#[doc(hidden)]
pub mod internal;
mod logical;
mod output;
mod pco;
mod read;
mod source;
mod text;
mod types;
mod write;

use std::panic::{AssertUnwindSafe, catch_unwind};

use arrow_array::RecordBatch;

pub use self::format::Format;
pub use self::output::{OutputOptions, OutputSummary, write};
pub use self::source::{Source, SourceOptions};
pub use self::text::{DateOrder, DecimalMark, TextOptions};
use crate::store::Location;
use crate::{Error, Result};

type Batches = Box<dyn Iterator<Item = Result<RecordBatch>> + Send>;

/// Converts a file, a directory or a glob to one file, with default options and formats chosen by
/// extension. The output appears whole or not at all, and never replaces an existing file.
///
/// # Errors
///
/// Any error of `Source::open`, of reading the source, or of `write`. An output that exists already
/// gives `Io`, with the I/O kind `AlreadyExists`.
pub async fn convert(input: &Location, output: &Location) -> Result<OutputSummary> {
    let source = Source::open(input, &SourceOptions::new()).await?;
    let options = OutputOptions::new().with_properties_of(&source);
    let mut summary = write(source.stream(), source.schema().clone(), output, &options).await?;
    summary.notes.splice(..0, source.notes().iter().cloned());
    Ok(summary)
}

/// Runs `work` off the runtime's threads.
async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    crate::store::Task::blocking(work).await
}

/// Runs `read`, and turns a panic into an error. The libraries that read other formats panic on some
/// damaged files.
fn guarded<T>(read: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(read)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let cause = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no cause given");
        Err(Error::corrupt(format!("the file is damaged, or beyond its format's reader: {cause}")))
    })
}

fn cancelled() -> Error {
    Error::io(std::io::ErrorKind::Interrupted, "reading was cancelled")
}
