//! Reading with no I/O of its own: it names byte ranges, is given them, and yields batches. The
//! blocking [`Reader`] is a thin loop around that.

#[cfg(test)]
mod damage_tests;
pub(crate) mod fields;
mod file_bytes;
pub(crate) mod file_columns;
pub(crate) mod filter;
mod head_cache;
mod metadata;
mod options;
mod projection;
mod read_at;
mod reader;
mod row_group;
pub(crate) mod scan;
mod selection;
mod take;
mod verify;

pub use file_bytes::FileBytes;
pub(crate) use file_columns::batch_of;
pub use filter::{Condition, FieldPath, Literal, Predicate};
pub use head_cache::{cache_size, set_cache_limit};
pub use metadata::{Metadata, Opened};
#[cfg(feature = "store")]
pub(crate) use options::Columns;
pub use options::ReadOptions;
pub use projection::Projection;
#[cfg(feature = "store")]
pub(crate) use projection::as_view;
pub use read_at::ReadAt;
pub use reader::{Batches, Reader};
use row_group::LaterReads;
pub(crate) use row_group::{RowGroupReader, Window};
pub use scan::{RowGroupBatches, RowGroupScan, RowGroupScans, Scan};
pub use selection::RowSelection;
pub(crate) use take::reorder;
pub(crate) use verify::Verifier;
