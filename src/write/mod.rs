//! Cuts batches into row groups and pages, chooses their encodings and writes the file.

mod atomic_file;
mod batch_check;
mod buffer;
mod options;
mod pipeline;
mod row_group;
mod search;
mod sort_check;
mod writer;

#[cfg(feature = "store")]
pub(crate) use atomic_file::AtomicFile;
pub use atomic_file::FileWriter;
pub use options::{Preset, WriteOptions};
pub(crate) use sort_check::SortCheck;
pub use writer::{WriteSummary, Writer};
