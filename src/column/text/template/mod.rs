//! Text as a fixed skeleton with numbers, hexadecimal digits and times filled in.
//!
//! `order 17 of 2024-03-01` has the skeleton `order {number} of {date}`. The skeletons are stored
//! once, each string has the code of its own, and the fields go to streams of integers, where they
//! take far less than their digits did. A field may also be text, which goes to a stream of strings.
//! That is how a string with a rare skeleton is stored, and the message after a log line's time.

mod decode;
mod encode;
mod field;
mod scan;
mod skeletons;
mod spell;
mod survey;

pub(crate) use decode::{Filled, Template};
pub(crate) use encode::encode;
pub(crate) use skeletons::Extent;
pub(super) use spell::decimal;
pub(crate) use spell::push_integer;
pub(crate) use survey::suggestions;

/// The most skeletons that a template may have, and the most bytes that they may take.
const MAX_SKELETONS: usize = 4096;
const MAX_SKELETON_BYTES: usize = 1 << 20;

/// The writer takes about 32 bytes of memory for each field, which may be many times the size of the
/// text. So it takes no more fields than this from a chunk.
const MOST_FIELDS: usize = 1 << 22;

/// The stream that has a value for every string, and so can take part in predictions. The others
/// have a value for each field that names them.
const MAIN_STREAM: u8 = 0;
