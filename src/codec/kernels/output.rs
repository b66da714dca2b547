//! Lets pages be decoded side by side into a vector's spare capacity, with no zeroing first.

use std::mem::MaybeUninit;

use crate::Result;
use crate::codec::Number;

/// The part of the output that one page has yet to fill.
pub struct Output<'a, B>(&'a mut [MaybeUninit<B>]);

impl<B> Output<'_, B> {
    /// Prefetches the memory for the next batch of numbers, so that it is in the cache by the time
    /// that batch is decoded.
    #[inline(always)]
    pub fn prefetch(&self) {
        #[cfg(target_arch = "x86_64")]
        if let Some(batch) = self.0.first_chunk::<{ crate::codec::BATCH }>() {
            use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
            for line in batch.chunks_exact(64 / size_of::<B>()) {
                // SAFETY: every x86-64 processor has the instruction, and it accesses nothing.
                unsafe { _mm_prefetch::<_MM_HINT_T0>(line.as_ptr().cast()) };
            }
        }
    }

    /// Appends `join(first[i], second[i])` for each `i` of `first`. Panics if there is no room.
    #[inline(always)]
    pub fn extend<W: Copy>(&mut self, first: &[W], second: &[W], join: impl Fn(W, W) -> B) {
        let second = &second[..first.len()];
        let (next, rest) = std::mem::take(&mut self.0).split_at_mut(first.len());
        for index in 0..first.len() {
            next[index].write(join(first[index], second[index]));
        }
        self.0 = rest;
    }
}

/// Has `fill` write `counts[i]` numbers to output `i`, and appends them all to `out` in order.
/// After an error `out` holds what it held before.
#[inline]
pub fn append<T: Number, R, const N: usize>(
    out: &mut Vec<T>,
    counts: [usize; N],
    fill: impl FnOnce(&mut [Output<'_, T::Bits>; N]) -> Result<R>,
) -> Result<R> {
    const { assert!(size_of::<T>() == size_of::<T::Bits>()) };
    const { assert!(align_of::<T>() >= align_of::<T::Bits>()) };
    let total = counts.iter().sum();
    out.reserve(total);
    let spare = &mut out.spare_capacity_mut()[..total];
    // SAFETY: `T` and its bits have the same layout, and any bits are valid for both.
    let mut spare = unsafe { std::slice::from_raw_parts_mut(spare.as_mut_ptr().cast(), total) };
    let mut outputs = counts.map(|count| {
        let (part, rest) = std::mem::take(&mut spare).split_at_mut(count);
        spare = rest;
        Output(part)
    });
    let result = fill(&mut outputs)?;
    assert!(outputs.iter().all(|output| output.0.is_empty()), "a page left its output unfilled");
    // SAFETY: the outputs covered `total` elements, and only shrink by what they have written.
    unsafe { out.set_len(out.len() + total) };
    Ok(result)
}
