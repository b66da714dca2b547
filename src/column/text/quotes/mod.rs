//! Text that contains the values of other columns.
//!
//! A log line repeats its row's time and trace id, an address has its row's key in it, and a parent's
//! id is the id of a row nearby. Such a *quote* is cut out of the string. What is stored is its place
//! in the string, the distance to the row that it is from, and the rest of the string.

mod decode;
mod encode;

pub(crate) use decode::{Excerpts, Quotes, Sources};
pub(crate) use encode::{PageText, Quotation, Source};

/// The place of a string that does not quote a column.
///
/// A place `p` above 0 says that `p - 1` bytes of the rest lie between this quote and the one before,
/// or the string's start. A place `-p` says that `p - 1` bytes of the rest come after the quote.
const NOT_QUOTED: i32 = 0;
