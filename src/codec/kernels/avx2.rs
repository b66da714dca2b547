//! The kernels for AVX2 with BMI2: 8 narrow or 4 wide latents at a time.
//!
//! They work as those in [`super::avx512`] do, on 32 bytes and with two shifts for the funnel shift.

use std::arch::x86_64::*;

use super::latents::Offsets;
use super::symbols::{Marks, SymbolTable, Walk, offset_position};
use crate::codec::BATCH;
use crate::codec::number::Word;

#[inline]
#[target_feature(enable = "avx2")]
fn load<T>(values: &[T]) -> __m256i {
    assert!(size_of_val(values) >= 32);
    // SAFETY: just checked.
    unsafe { _mm256_loadu_si256(values.as_ptr().cast()) }
}

#[inline]
#[target_feature(enable = "avx2")]
fn store<W: Word>(out: &mut [W], vector: __m256i) {
    assert!(size_of_val(out) >= 32);
    // SAFETY: just checked, and any bits are a valid word.
    unsafe { _mm256_storeu_si256(out.as_mut_ptr().cast(), vector) }
}

/// # Safety
/// As for [`SymbolTable::walk`].
#[target_feature(enable = "bmi1,bmi2")]
pub unsafe fn walk<const N: usize>(
    table: &SymbolTable,
    walks: &mut [Walk; N],
    marks: &mut [Marks; N],
    count: usize,
) {
    // SAFETY: the caller's promise. The instruction takes its count from the low byte.
    unsafe { table.walk(walks, marks, count, |word, step| _bzhi_u32(word, step)) }
}

/// The low halves and the high halves of 8 marks, in the order 0, 1, 4, 5, 2, 3, 6, 7.
#[inline]
#[target_feature(enable = "avx2")]
fn halves(marks: &[u64]) -> (__m256i, __m256i) {
    let (first, second) =
        (_mm256_castsi256_ps(load(marks)), _mm256_castsi256_ps(load(&marks[4..])));
    let low = _mm256_shuffle_ps::<0b10_00_10_00>(first, second);
    let high = _mm256_shuffle_ps::<0b11_01_11_01>(first, second);
    (_mm256_castps_si256(low), _mm256_castps_si256(high))
}

/// Stores `least` plus each of 8 distances, which come in the order of [`halves`].
#[inline]
#[target_feature(enable = "avx2")]
fn store_near<W: Word>(out: &mut [W], least: W, distances: __m256i) {
    if W::BITS == 32 {
        let ordered = _mm256_permute4x64_epi64::<0b11_01_10_00>(distances);
        return store(out, _mm256_add_epi32(ordered, _mm256_set1_epi32(least.wide() as i32)));
    }
    let (least, zero) = (_mm256_set1_epi64x(least.wide() as i64), _mm256_setzero_si256());
    store(out, _mm256_add_epi64(_mm256_unpacklo_epi32(distances, zero), least));
    store(&mut out[4..], _mm256_add_epi64(_mm256_unpackhi_epi32(distances, zero), least));
}

/// See [`super::portable::near_lowers`].
#[target_feature(enable = "avx2")]
pub fn near_lowers<W: Word>(offsets: &Offsets, least: W, out: &mut [W; BATCH]) {
    super::portable::near_lowers(offsets, least, out);
}

/// See [`super::portable::near_latents`].
///
/// # Safety
/// `offsets` keeps its invariant.
#[target_feature(enable = "avx2")]
pub unsafe fn near_latents<W: Word>(offsets: &Offsets, least: W, out: &mut [W; BATCH]) {
    for group in 0..offsets.count.div_ceil(8).min(BATCH / 8) {
        let marks = &offsets.marks[8 * group..][..9];
        let (before, after) = (halves(marks), halves(&marks[1..]));
        let starts = _mm256_srli_epi32::<16>(before.0);
        let widths = _mm256_srli_epi32::<16>(_mm256_sub_epi32(after.0, before.0));
        let tags = _mm256_sub_epi32(after.1, before.1);

        let byte = (offsets.first_bit + offset_position(marks[0])) / 8;
        // SAFETY: this mark is within the count, so over 36 bytes follow its position.
        let window = unsafe { offsets.bytes.get_unchecked(byte..byte + 36) };
        let origin = _mm256_set1_epi32(offsets.first_bit as i32 - 8 * byte as i32);
        let bits = _mm256_add_epi32(starts, origin);
        let words = _mm256_srli_epi32::<5>(bits);
        let shifts = _mm256_and_si256(bits, _mm256_set1_epi32(31));
        let low = _mm256_srlv_epi32(_mm256_permutevar8x32_epi32(load(window), words), shifts);
        let high = _mm256_sllv_epi32(
            _mm256_permutevar8x32_epi32(load(&window[4..]), words),
            _mm256_sub_epi32(_mm256_set1_epi32(32), shifts),
        );
        let excess = _mm256_sllv_epi32(_mm256_set1_epi32(-1), widths);
        let offset = _mm256_andnot_si256(excess, _mm256_or_si256(low, high));
        store_near(&mut out[8 * group..][..8], least, _mm256_add_epi32(tags, offset));
    }
}

/// Looks up four tags in `lowers`. Any tags are safe, and those of bins give their lower bounds.
#[inline]
#[target_feature(enable = "avx2")]
fn look_up(lowers: &[u64], steps: __m256i) -> __m256i {
    assert!(lowers.len() >= 8);
    if lowers.len() == 8 {
        let tags = _mm256_shuffle_epi32::<0b11_11_01_01>(steps);
        let words = _mm256_add_epi32(_mm256_add_epi32(tags, tags), _mm256_set1_epi64x(1 << 32));
        let pick = |half| _mm256_castsi256_ps(_mm256_permutevar8x32_epi32(load(half), words));
        let is_high = _mm256_castsi256_ps(_mm256_slli_epi32::<29>(tags));
        return _mm256_castps_si256(_mm256_blendv_ps(pick(lowers), pick(&lowers[4..]), is_high));
    }
    let last = _mm256_set1_epi64x(lowers.len() as i64 - 1);
    let indexes = _mm256_and_si256(_mm256_srli_epi64::<32>(steps), last);
    // SAFETY: no index is greater than the last.
    unsafe { _mm256_i64gather_epi64::<8>(lowers.as_ptr().cast(), indexes) }
}

/// See [`super::portable::far_lowers`].
#[target_feature(enable = "avx2")]
pub fn far_lowers(offsets: &Offsets, lowers: &[u64], out: &mut [u64; BATCH]) {
    if lowers.len() > 8 {
        return super::portable::far_lowers(offsets, lowers, out);
    }
    for group in 0..offsets.count.div_ceil(4).min(BATCH / 4) {
        let marks = &offsets.marks[4 * group..][..5];
        let steps = _mm256_sub_epi64(load(&marks[1..]), load(marks));
        store(&mut out[4 * group..][..4], look_up(lowers, steps));
    }
}

/// See [`super::portable::far_latents`].
///
/// # Safety
/// `offsets` keeps its invariant.
#[target_feature(enable = "avx2,bmi1,bmi2")]
pub unsafe fn far_latents(offsets: &Offsets, lowers: &[u64], out: &mut [u64; BATCH]) {
    let field = |marks| _mm256_srli_epi64::<48>(_mm256_slli_epi64::<32>(marks));
    for group in 0..offsets.count.div_ceil(4).min(BATCH / 4) {
        let marks = &offsets.marks[4 * group..][..5];
        let before = load(marks);
        let steps = _mm256_sub_epi64(load(&marks[1..]), before);
        let lower = look_up(lowers, steps);

        let byte = (offsets.first_bit + offset_position(marks[0])) / 8;
        // SAFETY: this mark is within the count, so over 40 bytes follow its position.
        let window = unsafe { offsets.bytes.get_unchecked(byte..byte + 40) };
        let origin = _mm256_set1_epi64x(offsets.first_bit as i64 - 8 * byte as i64);
        let bits = _mm256_add_epi64(field(before), origin);
        // There is no permute of 64-bit words by a vector, so each is moved as two halves.
        let first_half = _mm256_shuffle_epi32::<0b10_10_00_00>(_mm256_srli_epi64::<5>(bits));
        let words = _mm256_add_epi32(first_half, _mm256_set1_epi64x(1 << 32));
        let shifts = _mm256_and_si256(bits, _mm256_set1_epi64x(31));
        let low = _mm256_srlv_epi64(_mm256_permutevar8x32_epi32(load(window), words), shifts);
        let high = _mm256_sllv_epi64(
            _mm256_permutevar8x32_epi32(load(&window[8..]), words),
            _mm256_sub_epi64(_mm256_set1_epi64x(64), shifts),
        );
        let excess = _mm256_sllv_epi64(_mm256_set1_epi64x(-1), field(steps));
        let offset = _mm256_andnot_si256(excess, _mm256_or_si256(low, high));
        store(&mut out[4 * group..][..4], _mm256_add_epi64(lower, offset));
    }
}

/// See [`super::running_sum`].
#[target_feature(enable = "avx2")]
pub fn running_sum<W: Word>(values: &mut [W; BATCH], count: usize, total: W) -> W {
    let low_half_raised = |sums| _mm256_permute2x128_si256::<0x08>(sums, sums);
    if W::BITS == 32 {
        let mut total = _mm256_set1_epi32(total.wide() as i32);
        for group in values.chunks_exact_mut(8).take(count.div_ceil(8)) {
            let own = load(group);
            let mut sums = _mm256_add_epi32(own, _mm256_slli_si256::<4>(own));
            sums = _mm256_add_epi32(sums, _mm256_slli_si256::<8>(sums));
            sums = _mm256_add_epi32(sums, low_half_raised(_mm256_shuffle_epi32::<0xff>(sums)));
            store(group, _mm256_add_epi32(total, _mm256_sub_epi32(sums, own)));
            total =
                _mm256_add_epi32(total, _mm256_permutevar8x32_epi32(sums, _mm256_set1_epi32(7)));
        }
        return W::cut(_mm256_cvtsi256_si32(total) as u64);
    }
    let mut total = _mm256_set1_epi64x(total.wide() as i64);
    for group in values.chunks_exact_mut(4).take(count.div_ceil(4)) {
        let own = load(group);
        let mut sums = _mm256_add_epi64(own, _mm256_slli_si256::<8>(own));
        sums = _mm256_add_epi64(sums, low_half_raised(_mm256_shuffle_epi32::<0xee>(sums)));
        store(group, _mm256_add_epi64(total, _mm256_sub_epi64(sums, own)));
        total = _mm256_add_epi64(total, _mm256_permute4x64_epi64::<0xff>(sums));
    }
    W::cut(_mm256_extract_epi64::<0>(total) as u64)
}
