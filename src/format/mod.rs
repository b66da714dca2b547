//! The file's own structures, from bytes to structs and back. `format-spec/` is their definition.

mod bloom;
mod cursor;
mod encoding;
mod footer;
mod index;
pub mod limits;
mod region;
mod release;
pub(crate) mod schema;
mod statistics;
pub(crate) mod trailer;

pub(crate) use bloom::BloomFilter;
pub(crate) use cursor::{Cursor, Put};
pub use encoding::{Encoding, Encodings};
pub(crate) use footer::{ColumnEntry, Footer};
pub use footer::{RowGroup, SortKey};
pub(crate) use index::Index;
pub use index::{Chunk, Page};
#[cfg(test)]
pub(crate) use region::IGNORE_CHECKSUMS;
pub(crate) use region::Region;
pub use release::Release;
pub(crate) use statistics::{MinOrMax, Order, StoredStatistics};
