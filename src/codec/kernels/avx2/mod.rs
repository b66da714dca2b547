//! The kernels for AVX2 with BMI2. Each does what its namesake in [`super::portable`] does.
//!
//! One set of kernels serves all processors, so it avoids what any of them does slowly. Before Zen
//! 3, AMD's cores take many cycles for a gather, a `pdep` or a `pext`, and none of those is used.
//! They also have only two ports for all shuffles, shifts and stores, and a shift by a vector of
//! counts holds one of them for two cycles. So where a multiplication or a conversion can do the
//! work of a shift, it does: those run on other ports.

mod far;
mod near;
mod sums;
mod vector;

use std::arch::x86_64::_bzhi_u32;

pub(super) use self::far::{far_latents, far_lowers};
pub(super) use self::near::{near_latents, near_lowers};
pub(super) use self::sums::running_sum;
use super::marks::Marks;
use super::symbols::{SymbolTable, Walk};

/// # Safety
/// As for [`SymbolTable::walk`].
#[target_feature(enable = "bmi1,bmi2")]
pub(super) unsafe fn walk<const N: usize>(
    table: &SymbolTable,
    walks: &mut [Walk; N],
    marks: &mut [Marks; N],
    count: usize,
) {
    // SAFETY: the caller's promise. The instruction takes its count from the low byte.
    unsafe { table.walk(walks, marks, count, |word, step| _bzhi_u32(word, step)) }
}
