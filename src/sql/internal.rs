//! What the `pcof` command needs beyond the public API. It may change in any release.

use arrow_schema::SchemaRef;

use super::PcofTable;
pub use super::locations::{copy_target, store_url};

/// The table's columns with text and binary in the layouts that the files have, and not as views.
pub fn stored_schema(table: &PcofTable) -> SchemaRef {
    table.stored_schema.clone()
}
