//! A columnar file format for Arrow: about half the size of Parquet with zstd, faster to read, and
//! checked on every read.
//!
//! ```
//! use std::sync::Arc;
//! use pcof::arrow_array::{ArrayRef, Int64Array, RecordBatch};
//! use pcof::{ReadOptions, Reader, WriteOptions, Writer};
//!
//! let ids: ArrayRef = Arc::new(Int64Array::from_iter_values(0..1000));
//! let batch = RecordBatch::try_from_iter([("id", ids)])?;
//!
//! let mut writer = Writer::new(Vec::new(), batch.schema(), WriteOptions::new())?;
//! writer.write(&batch)?;
//! let (bytes, _) = writer.finish()?;
//!
//! for read in Reader::from_bytes(bytes)?.scan(&ReadOptions::new())? {
//!     assert_eq!(read?, batch);
//! }
//! # Ok::<(), pcof::Error>(())
//! ```
//!
//! | To | Start at | Feature |
//! |---|---|---|
//! | Write a file | [`FileWriter`], [`Writer`] | |
//! | Read a file | [`Reader`]; [`Scan`] to do the I/O yourself | |
//! | Read only the rows that match | [`Predicate`] | |
//! | Compress bare numbers | [`codec`] | |
//! | Use S3 or another object store | `store` | `store` |
//! | Read or write many files as one table | `dataset` | `store` |
//! | Convert from Parquet, Arrow, CSV or JSON | `convert` | `convert` |
//! | Query with DataFusion | `sql` | `sql`, `cluster` |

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
#[cfg(feature = "store")]
pub mod dataset;
#[cfg(feature = "sql")]
pub mod sql;
#[cfg(feature = "store")]
pub mod store;

#[cfg(feature = "sql")]
pub use datafusion;
pub use {arrow_array, arrow_buffer, arrow_schema, bytes, half};
#[cfg(feature = "store")]
pub use {futures, object_store};

pub use column::{Bin, Column, Statistics};
pub use error::{Error, ErrorKind, Result};
pub use format::{Chunk, Encoding, Encodings, Page, Release, RowGroup, SortKey, limits};
pub use read::{
    Batches, Condition, FieldPath, FileBytes, Literal, Metadata, Opened, Predicate, Projection,
    ReadAt, ReadOptions, Reader, RowGroupBatches, RowGroupScan, RowGroupScans, RowSelection, Scan,
    cache_size, set_cache_limit,
};
pub use write::{FileWriter, Preset, WriteOptions, WriteSummary, Writer};

/// The manual's examples run as tests.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/rust.md")]
#[doc = include_str!("../docs/codec.md")]
#[cfg_attr(feature = "store", doc = include_str!("../docs/datasets.md"))]
struct Manual;
