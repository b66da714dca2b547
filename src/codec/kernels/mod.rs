//! The inner loops, and all the `unsafe` code of the codec.
//!
//! Everything that this module exports is safe to call with any arguments: each entry point checks
//! the contracts of the kernels behind it.
//!
//! To decode a batch, `latents` first has `symbols` walk the tANS table, which leaves the `marks`
//! that say where each offset lies. It then has `portable`, `avx2` or `avx512` read the offsets, as
//! `dispatch` chooses. A nearly constant variable takes the shortcut in `sparse`. The encoder uses
//! `search` and `codes`.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod codes;
mod dispatch;
mod filler;
mod hexadecimal;
mod latents;
mod marks;
mod output;
mod portable;
mod search;
mod slices;
mod sparse;
mod symbols;

pub(super) use codes::{CodeTable, Codes};
pub use dispatch::KernelPath;
pub(crate) use dispatch::with_best_features;
pub(crate) use filler::Filler;
pub(crate) use hexadecimal::hexadecimal_digits;
pub(super) use latents::{Batch, LatentTable, Stream, running_sum};
pub(super) use marks::{Marks, OVERREAD};
pub(super) use output::{Output, append};
pub(super) use search::RangeTree;
pub(crate) use slices::{all_below, convert, gather};
