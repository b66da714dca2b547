//! Running sums, which undo consecutive deltas.

use std::arch::x86_64::*;

use super::vector::{load, store};
use crate::codec::BATCH;
use crate::codec::number::Word;

/// See [`portable::running_sum`](crate::codec::kernels::portable::running_sum).
///
/// Each half of a vector is summed by itself, since shuffles within a half are the cheap ones. What
/// it then lacks is the sum of everything before it. That is what the same half lacked in the last
/// vector, plus the totals of the two halves in between.
#[target_feature(enable = "avx2")]
pub(in crate::codec::kernels) fn running_sum<W: Word>(
    values: &mut [W; BATCH],
    count: usize,
    total: W,
) -> W {
    let is_narrow = W::BITS == 32;
    let add = |a, b| if is_narrow { _mm256_add_epi32(a, b) } else { _mm256_add_epi64(a, b) };
    let subtract = |a, b| if is_narrow { _mm256_sub_epi32(a, b) } else { _mm256_sub_epi64(a, b) };
    let lanes = size_of::<__m256i>() / size_of::<W>();

    // In every lane: the sum of all values up to the end of the lane's half, as of the last vector.
    let mut through_half = if is_narrow {
        _mm256_set1_epi32(total.wide() as i32)
    } else {
        _mm256_set1_epi64x(total.wide() as i64)
    };
    let mut last_totals = _mm256_setzero_si256();
    for group in values.chunks_exact_mut(lanes).take(count.div_ceil(lanes)) {
        let own = load(group);
        // In every lane: the sum from that lane to the end of its half, and the half's total.
        let (remaining, totals) = if is_narrow {
            let pairs = add(own, _mm256_srli_si256::<4>(own));
            let remaining = add(pairs, _mm256_srli_si256::<8>(pairs));
            (remaining, _mm256_shuffle_epi32::<0>(remaining))
        } else {
            let totals = add(own, _mm256_shuffle_epi32::<0b01_00_11_10>(own));
            (_mm256_blend_epi32::<0b1100_1100>(totals, own), totals)
        };
        let totals_before = _mm256_permute2x128_si256::<0x21>(last_totals, totals);
        through_half = add(through_half, add(totals_before, totals));
        store(group, subtract(through_half, remaining));
        last_totals = totals;
    }
    W::cut(_mm256_extract_epi64::<2>(through_half) as u64)
}
