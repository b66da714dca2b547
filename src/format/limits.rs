//! The format's limits. A writer stays within them and a reader refuses whatever exceeds them,
//! before it allocates.

/// Bytes in the footer, compressed or not; also in the dotted paths of all columns together.
pub const FOOTER_BYTES: usize = 1 << 28;

/// Columns in a file, nested ones included.
pub const COLUMNS: usize = 200_000;

/// Levels of nesting; a top-level column is at level 1.
pub const NESTING_DEPTH: usize = 32;

/// Rows in a page.
pub const PAGE_ROWS: usize = 1 << 20;

/// Slots (values and nulls) in a chunk. That also limits the slots in a page and the rows in a row
/// group.
pub const CHUNK_VALUES: usize = 1 << 24;

/// Bytes of text or binary data in a page once it is decoded.
pub const PAGE_TEXT_BYTES: usize = i32::MAX as usize;

/// Columns that one chunk is predicted from.
pub const PREDICTORS: usize = 8;

/// Levels of encodings within encodings.
// The writer's deepest chain has just this many: repeats, a template, its tokens, their table
// front-coded, zstd, and lengths as runs of a dictionary under Pco. A new encoding cannot add to that one.
pub const ENCODING_DEPTH: usize = 8;
