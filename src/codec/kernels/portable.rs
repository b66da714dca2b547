//! The kernels for any processor, and the reference for the others.
//!
//! Apart from the walk and the running sum, no iteration depends on another, which leaves the
//! compiler free to vectorise.

use super::marks::{Marks, Offsets, bits_at, offset_position};
use super::symbols::{SymbolTable, Walk};
use crate::codec::BATCH;
use crate::codec::number::{Word, low_ones};

/// The mask of the low `n` bits, for each `n`. Without BMI2, loading a mask is cheaper than making
/// it with a shift.
static LOW_ONES: [u64; 256] = {
    let mut masks = [0; 256];
    let mut count = 0;
    while count < masks.len() {
        masks[count] = low_ones(count as u32);
        count += 1;
    }
    masks
};

/// # Safety
/// As for [`SymbolTable::walk`].
#[inline(never)]
pub unsafe fn walk<const N: usize>(
    table: &SymbolTable,
    walks: &mut [Walk; N],
    marks: &mut [Marks; N],
    count: usize,
) {
    // SAFETY: the caller's promise.
    unsafe {
        table
            .walk(walks, marks, count, |word, step| word & LOW_ONES[usize::from(step as u8)] as u32)
    }
}

/// For each latent of a batch from the `first` on: where its offset starts, the mask for it, and
/// its bin's tag.
#[inline(always)]
fn fields(first: usize, offsets: &Offsets) -> impl Iterator<Item = (usize, u64, u32)> {
    let (marks, first_bit) = (&offsets.marks[first..=offsets.count], offsets.first_bit);
    marks.iter().zip(&marks[1..]).map(move |(&before, &after)| {
        let step = after.wrapping_sub(before);
        let mask = LOW_ONES[usize::from((step >> 16) as u8)];
        (first_bit + offset_position(before), mask, (step >> 32) as u32)
    })
}

/// Writes `least + tag` for a batch without offset bits.
#[inline(always)]
pub fn near_lowers<W: Word>(offsets: &Offsets, least: W, out: &mut [W; BATCH]) {
    for (latent, (_, _, tag)) in out.iter_mut().zip(fields(0, offsets)) {
        *latent = least.plus(W::cut(tag.into()));
    }
}

/// Writes `lowers[tag]` for a batch without offset bits.
#[inline(never)]
pub fn far_lowers(offsets: &Offsets, lowers: &[u64], out: &mut [u64; BATCH]) {
    // A power of two lets a mask stand in for the bounds check.
    assert!(!lowers.is_empty() && lowers.len().is_power_of_two());
    for (latent, (_, _, tag)) in out.iter_mut().zip(fields(0, offsets)) {
        *latent = lowers[tag as usize & (lowers.len() - 1)];
    }
}

/// Writes `least + tag + offset`, for offsets of up to 32 bits.
///
/// # Safety
/// `offsets` keeps its invariant.
#[inline(never)]
pub unsafe fn near_latents<W: Word>(offsets: &Offsets, least: W, out: &mut [W; BATCH]) {
    for (latent, (position, mask, tag)) in out.iter_mut().zip(fields(0, offsets)) {
        // SAFETY: the bytes go on well past the last position.
        let offset = unsafe { bits_at(offsets.bytes, position) } & mask;
        *latent = least.plus(W::cut(u64::from(tag) + offset));
    }
}

/// Writes `least + offset` for offsets that all have the same width, of up to 32 bits.
///
/// # Safety
/// `offsets` keeps its invariant, and its marks are evenly spaced.
#[inline(never)]
pub unsafe fn even_latents<W: Word>(offsets: &Offsets, least: W, out: &mut [W; BATCH]) {
    let width = offset_position(offsets.marks[1]);
    let mask = LOW_ONES[width % LOW_ONES.len()];
    // Eight offsets fill whole bytes, so each group has its offsets at the same bits.
    for (group, latents) in out.chunks_exact_mut(8).enumerate().take(offsets.count.div_ceil(8)) {
        let bytes = &offsets.bytes[group * width..];
        for (index, latent) in latents.iter_mut().enumerate() {
            // SAFETY: the group starts within the count, and its loads reach at most 36 bytes.
            let offset = unsafe { bits_at(bytes, offsets.first_bit + index * width) } & mask;
            *latent = least.plus(W::cut(offset));
        }
    }
}

/// Writes `lowers[tag] + offset`, for offsets of up to 64 bits.
///
/// # Safety
/// `offsets` keeps its invariant.
#[inline(never)]
pub unsafe fn far_latents(offsets: &Offsets, lowers: &[u64], out: &mut [u64; BATCH]) {
    // SAFETY: the caller's promise.
    unsafe { far_latents_from(0, offsets, lowers, out) }
}

/// Does the work of [`far_latents`] for the latents from the `first` on.
///
/// # Safety
/// `offsets` keeps its invariant.
#[inline(always)]
pub unsafe fn far_latents_from(
    first: usize,
    offsets: &Offsets,
    lowers: &[u64],
    out: &mut [u64; BATCH],
) {
    for (latent, (position, mask, tag)) in out[first..].iter_mut().zip(fields(first, offsets)) {
        // SAFETY: the bytes go on well past the last position.
        let mut bits = unsafe { bits_at(offsets.bytes, position) };
        if mask >> 57 != 0 {
            // SAFETY: as above.
            bits |= unsafe { bits_at(offsets.bytes, position + 56) } << 56;
        }
        *latent = lowers[tag as usize].wrapping_add(bits & mask);
    }
}

/// Replaces each of the first `count` values by `total` plus the values before it. Returns the
/// total after them if they are a whole batch. May overwrite the rest of the batch.
#[inline(never)]
pub fn running_sum<W: Word>(values: &mut [W; BATCH], count: usize, mut total: W) -> W {
    for value in &mut values[..count] {
        total = total.plus(std::mem::replace(value, total));
    }
    total
}
