//! Arrow arrays to and from encoded pages: nesting, nulls, encodings and statistics.
//!
//! Writing goes `shred` (arrays to one buffer per column), `prepare` (statistics, and the integers
//! that stand for the values), `encode`. Reading goes `head`, `decode` (the wanted slots of
//! pages to integers and strings), then `leaf` and `assemble` (those to arrays).

pub(crate) mod assemble;
mod bit_frames;
pub(crate) mod bounds;
pub(crate) mod decode;
mod draft;
mod effort;
pub(crate) mod head;
pub(crate) mod integers;
pub(crate) mod leaf;
pub(crate) mod membership;
pub(crate) mod nulls;
mod picked;
pub(crate) mod predict;
pub(crate) mod prepare;
pub(crate) mod shred;
pub(crate) mod slots;
mod statistics;
pub(crate) mod text;
mod tree;
pub(crate) mod wanted;

use std::ops::Range;

pub(crate) use effort::Effort;
pub use head::Bin;
pub use statistics::Statistics;
pub use tree::Column;
pub(crate) use tree::{Storage, Tree, is_same_type, no_such_column, same_values, value_type};

/// Lays `counts` end to end.
pub(crate) fn ranges_of(
    counts: impl IntoIterator<Item = usize>,
) -> impl Iterator<Item = Range<usize>> {
    counts.into_iter().scan(0, |end, count| {
        *end += count;
        Some(*end - count..*end)
    })
}
