//! The kernels for AVX-512 with VBMI2: 16 narrow or 8 wide latents at a time.
//!
//! The offsets of one vector lie within 64 bytes and a word. Two overlapping loads and two permutes
//! give each lane the two words that its offset straddles, and a funnel shift cuts it out, so the
//! offsets need no gather. Lanes past the end of a short batch compute on stale marks, but those
//! only steer permutes and clamped indexes, never an address.

use std::arch::x86_64::*;

pub(super) use super::avx2::walk;
use super::marks::{Offsets, offset_position};
use crate::codec::BATCH;
use crate::codec::number::Word;

#[inline]
#[target_feature(enable = "avx512f")]
fn load<T>(values: &[T]) -> __m512i {
    assert!(size_of_val(values) >= 64);
    // SAFETY: just checked.
    unsafe { _mm512_loadu_si512(values.as_ptr().cast()) }
}

#[inline]
#[target_feature(enable = "avx512f")]
fn store<W: Word>(out: &mut [W], vector: __m512i) {
    assert!(size_of_val(out) >= 64);
    // SAFETY: just checked, and any bits are a valid word.
    unsafe { _mm512_storeu_si512(out.as_mut_ptr().cast(), vector) }
}

/// The low halves and the high halves of 16 marks.
#[inline]
#[target_feature(enable = "avx512f")]
fn halves(marks: &[u64]) -> (__m512i, __m512i) {
    let even = _mm512_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30);
    let odd = _mm512_add_epi32(even, _mm512_set1_epi32(1));
    let (first, second) = (load(marks), load(&marks[8..]));
    (_mm512_permutex2var_epi32(first, even, second), _mm512_permutex2var_epi32(first, odd, second))
}

/// Stores `least` plus each of 16 distances.
#[inline]
#[target_feature(enable = "avx512f")]
fn store_near<W: Word>(out: &mut [W], least: W, distances: __m512i) {
    if W::BITS == 32 {
        return store(out, _mm512_add_epi32(distances, _mm512_set1_epi32(least.wide() as i32)));
    }
    let least = _mm512_set1_epi64(least.wide() as i64);
    let low = _mm512_cvtepu32_epi64(_mm512_castsi512_si256(distances));
    let high = _mm512_cvtepu32_epi64(_mm512_extracti64x4_epi64::<1>(distances));
    store(out, _mm512_add_epi64(low, least));
    store(&mut out[8..], _mm512_add_epi64(high, least));
}

/// See [`super::portable::near_lowers`].
#[target_feature(enable = "avx512f")]
pub fn near_lowers<W: Word>(offsets: &Offsets, least: W, out: &mut [W; BATCH]) {
    super::portable::near_lowers(offsets, least, out);
}

/// See [`super::portable::near_latents`].
///
/// # Safety
/// `offsets` keeps its invariant.
#[target_feature(enable = "avx512f,avx512vbmi2")]
pub unsafe fn near_latents<W: Word>(offsets: &Offsets, least: W, out: &mut [W; BATCH]) {
    let (mut last_ends, mut last_tags) = (_mm512_setzero_si512(), _mm512_setzero_si512());
    for group in 0..offsets.count.div_ceil(16).min(BATCH / 16) {
        let marks = &offsets.marks[16 * group..][..17];
        let (positions, tag_sums) = halves(&marks[1..]);
        let ends = _mm512_srli_epi32::<16>(positions);
        let starts = _mm512_alignr_epi32::<15>(ends, last_ends);
        let tags = _mm512_sub_epi32(tag_sums, _mm512_alignr_epi32::<15>(tag_sums, last_tags));
        (last_ends, last_tags) = (ends, tag_sums);

        let byte = (offsets.first_bit + offset_position(marks[0])) / 8;
        // SAFETY: this mark is within the count, so over 68 bytes follow its position.
        let window = unsafe { offsets.bytes.get_unchecked(byte..byte + 68) };
        let origin = _mm512_set1_epi32(offsets.first_bit as i32 - 8 * byte as i32);
        let bits = _mm512_add_epi32(starts, origin);
        let words = _mm512_srli_epi32::<5>(bits);
        let low = _mm512_permutexvar_epi32(words, load(window));
        let high = _mm512_permutexvar_epi32(words, load(&window[4..]));
        let excess = _mm512_sllv_epi32(_mm512_set1_epi32(-1), _mm512_sub_epi32(ends, starts));
        let offset = _mm512_andnot_si512(excess, _mm512_shrdv_epi32(low, high, bits));
        store_near(&mut out[16 * group..][..16], least, _mm512_add_epi32(tags, offset));
    }
}

/// Looks up eight tags in `lowers`. Any tags are safe, and those of bins give their lower bounds.
#[inline]
#[target_feature(enable = "avx512f")]
fn look_up(lowers: &[u64], steps: __m512i) -> __m512i {
    let tags = _mm512_srli_epi64::<32>(steps);
    let among_16 = |some: &[u64]| _mm512_permutex2var_epi64(load(some), tags, load(&some[8..]));
    match lowers.len() {
        0..16 => _mm512_permutexvar_epi64(tags, load(lowers)),
        16 => among_16(lowers),
        32 => {
            let is_high = _mm512_test_epi64_mask(tags, _mm512_set1_epi64(16));
            _mm512_mask_blend_epi64(is_high, among_16(lowers), among_16(&lowers[16..]))
        }
        length => {
            let indexes = _mm512_and_si512(tags, _mm512_set1_epi64(length as i64 - 1));
            // SAFETY: no index is greater than the last.
            unsafe { _mm512_i64gather_epi64::<8>(indexes, lowers.as_ptr().cast()) }
        }
    }
}

/// See [`super::portable::far_lowers`].
#[target_feature(enable = "avx512f")]
pub fn far_lowers(offsets: &Offsets, lowers: &[u64], out: &mut [u64; BATCH]) {
    if lowers.len() > 32 {
        return super::portable::far_lowers(offsets, lowers, out);
    }
    for group in 0..offsets.count.div_ceil(8).min(BATCH / 8) {
        let marks = &offsets.marks[8 * group..][..9];
        let steps = _mm512_sub_epi64(load(&marks[1..]), load(marks));
        store(&mut out[8 * group..][..8], look_up(lowers, steps));
    }
}

/// See [`super::portable::far_latents`].
///
/// # Safety
/// `offsets` keeps its invariant.
#[target_feature(enable = "avx512f,avx512vbmi2")]
pub unsafe fn far_latents(offsets: &Offsets, lowers: &[u64], out: &mut [u64; BATCH]) {
    let field = |marks| _mm512_srli_epi64::<48>(_mm512_slli_epi64::<32>(marks));
    for group in 0..offsets.count.div_ceil(8).min(BATCH / 8) {
        let marks = &offsets.marks[8 * group..][..9];
        let before = load(marks);
        let steps = _mm512_sub_epi64(load(&marks[1..]), before);
        let lower = look_up(lowers, steps);

        let byte = (offsets.first_bit + offset_position(marks[0])) / 8;
        // SAFETY: this mark is within the count, so over 72 bytes follow its position.
        let window = unsafe { offsets.bytes.get_unchecked(byte..byte + 72) };
        let origin = _mm512_set1_epi64(offsets.first_bit as i64 - 8 * byte as i64);
        let bits = _mm512_add_epi64(field(before), origin);
        let words = _mm512_srli_epi64::<6>(bits);
        let low = _mm512_permutexvar_epi64(words, load(window));
        let high = _mm512_permutexvar_epi64(words, load(&window[8..]));
        let excess = _mm512_sllv_epi64(_mm512_set1_epi64(-1), field(steps));
        let offset = _mm512_andnot_si512(excess, _mm512_shrdv_epi64(low, high, bits));
        store(&mut out[8 * group..][..8], _mm512_add_epi64(lower, offset));
    }
}

/// See [`super::portable::running_sum`].
#[target_feature(enable = "avx512f")]
pub fn running_sum<W: Word>(values: &mut [W; BATCH], count: usize, total: W) -> W {
    let zero = _mm512_setzero_si512();
    if W::BITS == 32 {
        let mut total = _mm512_set1_epi32(total.wide() as i32);
        for group in values.chunks_exact_mut(16).take(count.div_ceil(16)) {
            let own = load(group);
            let mut sums = _mm512_add_epi32(own, _mm512_alignr_epi32::<15>(own, zero));
            sums = _mm512_add_epi32(sums, _mm512_alignr_epi32::<14>(sums, zero));
            sums = _mm512_add_epi32(sums, _mm512_alignr_epi32::<12>(sums, zero));
            sums = _mm512_add_epi32(sums, _mm512_alignr_epi32::<8>(sums, zero));
            store(group, _mm512_add_epi32(total, _mm512_sub_epi32(sums, own)));
            total = _mm512_add_epi32(total, _mm512_permutexvar_epi32(_mm512_set1_epi32(15), sums));
        }
        return W::cut(_mm512_cvtsi512_si32(total) as u64);
    }
    let mut total = _mm512_set1_epi64(total.wide() as i64);
    for group in values.chunks_exact_mut(8).take(count.div_ceil(8)) {
        let own = load(group);
        let mut sums = _mm512_add_epi64(own, _mm512_alignr_epi64::<7>(own, zero));
        sums = _mm512_add_epi64(sums, _mm512_alignr_epi64::<6>(sums, zero));
        sums = _mm512_add_epi64(sums, _mm512_alignr_epi64::<4>(sums, zero));
        store(group, _mm512_add_epi64(total, _mm512_sub_epi64(sums, own)));
        total = _mm512_add_epi64(total, _mm512_permutexvar_epi64(_mm512_set1_epi64(7), sums));
    }
    W::cut(_mm_cvtsi128_si64(_mm512_castsi512_si128(total)) as u64)
}
