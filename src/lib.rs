//! A columnar file format for Arrow, built on Pcodec.

#[cfg(target_endian = "big")]
compile_error!("pcof supports little-endian targets only");

mod column;
mod error;
mod format;
mod read;
mod threads;
mod write;

pub mod codec;
#[cfg(feature = "convert")]
pub mod convert;
#[cfg(feature = "sql")]
pub mod sql;
#[cfg(feature = "store")]
pub mod store;

#[cfg(feature = "sql")]
pub use datafusion;
#[cfg(feature = "store")]
pub use object_store;
pub use {arrow_array, arrow_buffer, arrow_schema, bytes, half};

pub use column::{Bin, Column, Statistics};
pub use error::{Error, ErrorKind, Result};
pub use format::{Chunk, Encoding, Encodings, Page, RowGroup, SortKey, limits};
pub use read::{
    Batches, FileBytes, Metadata, Opened, Projection, ReadOptions, Reader, RowGroupBatches,
    RowGroupScan, RowSelection, Scan, Source,
};
pub use write::{FileWriter, Preset, WriteOptions, WriteSummary, Writer};
