//! Reads latents that lie within 2^32 of the least one, eight at a time in 32-bit lanes.
//!
//! The lanes hold the eight latents in the order 0, 1, 4, 5, 2, 3, 6, 7, because that is how the
//! cheapest shuffle splits 64-bit marks into halves. They are put in order when they are stored.
//!
//! In the last group of a short batch, some lanes compute on stale marks. Those only steer shuffles
//! and never an address, and their results lie past the count.

use std::arch::x86_64::*;

use super::vector::*;
use crate::codec::BATCH;
use crate::codec::kernels::marks::Offsets;
use crate::codec::number::Word;

const GROUP: usize = 8;

/// Eight offsets of this width, and the seven bits that may precede them, fit in 16 bytes.
const MAX_WIDTH_FOR_ONE_WINDOW: u32 = 15;
/// An offset of this width, and the seven bits that may precede it, fit in one lane.
const MAX_WIDTH_FOR_ONE_SHIFT: u32 = 25;

/// What the marks say about eight latents.
struct Group {
    /// The bit of `Offsets::bytes` at which each offset starts.
    starts: __m256i,
    /// The low halves of the steps, which have the width of each offset in their upper 16 bits.
    steps: __m256i,
    tags: __m256i,
}

impl Group {
    #[inline]
    #[target_feature(enable = "avx2")]
    fn new(offsets: &Offsets, index: usize) -> Self {
        let marks = &offsets.marks[GROUP * index..][..=GROUP];
        let before = [load(marks), load(&marks[4..])];
        let steps = [
            _mm256_sub_epi64(load(&marks[1..]), before[0]),
            _mm256_sub_epi64(load(&marks[5..]), before[1]),
        ];
        let first_bit = _mm256_set1_epi32(offsets.first_bit as i32);
        Self {
            starts: _mm256_add_epi32(upper_16_bits(halves::<LOW>(before)), first_bit),
            steps: halves::<LOW>(steps),
            tags: halves::<HIGH>(steps),
        }
    }
}

const LOW: i32 = 0b10_00_10_00;
const HIGH: i32 = 0b11_01_11_01;

/// The `LOW` or the `HIGH` halves of eight 64-bit words.
#[inline]
#[target_feature(enable = "avx2")]
fn halves<const WHICH: i32>([first, second]: [__m256i; 2]) -> __m256i {
    let (first, second) = (_mm256_castsi256_ps(first), _mm256_castsi256_ps(second));
    _mm256_castps_si256(_mm256_shuffle_ps::<WHICH>(first, second))
}

/// Shifts lanes right by 16 bits. Their top bit is clear, since a batch has under 2^15 offset bits.
#[inline]
#[target_feature(enable = "avx2")]
fn upper_16_bits(values: __m256i) -> __m256i {
    multiply_add_16(values, _mm256_set1_epi32(1 << 16))
}

/// Stores `least` plus each of eight distances, in their proper order.
#[inline]
#[target_feature(enable = "avx2")]
fn store_group<W: Word>(out: &mut [W; BATCH], index: usize, least: W, distances: __m256i) {
    let out = &mut out[GROUP * index..][..GROUP];
    if W::BITS == 32 {
        let latents = _mm256_add_epi32(distances, _mm256_set1_epi32(least.wide() as i32));
        return store(out, _mm256_permute4x64_epi64::<0b11_01_10_00>(latents));
    }
    let (least, zero) = (_mm256_set1_epi64x(least.wide() as i64), _mm256_setzero_si256());
    store(out, _mm256_add_epi64(_mm256_unpacklo_epi32(distances, zero), least));
    store(&mut out[4..], _mm256_add_epi64(_mm256_unpackhi_epi32(distances, zero), least));
}

#[inline(always)]
fn group_count(offsets: &Offsets) -> usize {
    offsets.count.div_ceil(GROUP).min(BATCH / GROUP)
}

/// See [`portable::near_lowers`](crate::codec::kernels::portable::near_lowers).
#[target_feature(enable = "avx2")]
pub(in crate::codec::kernels) fn near_lowers<W: Word>(
    offsets: &Offsets,
    least: W,
    out: &mut [W; BATCH],
) {
    for index in 0..group_count(offsets) {
        store_group(out, index, least, Group::new(offsets, index).tags);
    }
}

/// See [`portable::near_latents`](crate::codec::kernels::portable::near_latents).
///
/// # Safety
/// `offsets` keeps its invariant.
#[target_feature(enable = "avx2")]
pub(in crate::codec::kernels) unsafe fn near_latents<W: Word>(
    offsets: &Offsets,
    least: W,
    out: &mut [W; BATCH],
) {
    macro_rules! read_groups_with {
        ($read:expr) => {{
            // Each group is unpacked one iteration early. That halves the chain of dependent
            // instructions in an iteration, which is otherwise too long for the processor to
            // overlap.
            let mut next = Group::new(offsets, 0);
            for index in 0..group_count(offsets) {
                let group = next;
                next = Group::new(offsets, (index + 1) % (BATCH / GROUP));
                // SAFETY: the caller's promise, and the group starts within the count.
                let offset = unsafe { $read(offsets, GROUP * index, &group) };
                store_group(out, index, least, _mm256_add_epi32(group.tags, offset));
            }
        }};
    }
    if offsets.max_width <= MAX_WIDTH_FOR_ONE_WINDOW {
        read_groups_with!(narrow_offsets::<1>)
    } else if offsets.max_width <= MAX_WIDTH_FOR_ONE_SHIFT {
        read_groups_with!(narrow_offsets::<2>)
    } else {
        read_groups_with!(wide_offsets)
    }
}

/// Entry `n` holds the bytes `-n`, `1 - n`, `2 - n` and `3 - n`. Adding it to four copies of a
/// byte's index gives the places of that byte and the next three in a window that starts at byte
/// `n`. Indexes are taken modulo 256 throughout.
static FROM_WINDOW_START: [u32; 256] = {
    let mut table = [0; 256];
    let mut start = 0;
    while start < table.len() {
        let first = (start as u8).wrapping_neg();
        let bytes = [first, first.wrapping_add(1), first.wrapping_add(2), first.wrapping_add(3)];
        table[start] = u32::from_le_bytes(bytes);
        start += 1;
    }
    table
};

/// Reads offsets of up to [`MAX_WIDTH_FOR_ONE_SHIFT`] bits. Each lane picks the four bytes that
/// hold its offset from a window of 16 bytes. There is one window for the whole group, or one for
/// each half of it.
///
/// # Safety
/// `offsets` keeps its invariant, and the group's `first` latent is within the count.
#[inline]
#[target_feature(enable = "avx2")]
unsafe fn narrow_offsets<const WINDOWS: usize>(
    offsets: &Offsets,
    first: usize,
    group: &Group,
) -> __m256i {
    let four_copies = in_both_halves([0, 0, 0, 0, 4, 4, 4, 4, 8, 8, 8, 8, 12, 12, 12, 12]);
    let first_bytes = pick_bytes(divide::<8>(group.starts), four_copies);
    let pick_from_window_at = |latent: usize| {
        let start = offset_byte(offsets, &offsets.marks[latent]);
        // SAFETY: the mark is within the count, so over 16 bytes follow its position.
        let window = unsafe { offsets.bytes.get_unchecked(start..start + 16) };
        let from_start = _mm256_set1_epi32(FROM_WINDOW_START[start % 256] as i32);
        pick_bytes(
            in_both_halves(window.try_into().unwrap()),
            _mm256_add_epi8(first_bytes, from_start),
        )
    };
    let mut words = pick_from_window_at(first);
    if WINDOWS == 2 {
        let second_half = pick_from_window_at((first + GROUP / 2).min(offsets.count));
        words = _mm256_blend_epi32::<0b1100_1100>(words, second_half);
    }
    let bits = shift_right_32(words, _mm256_and_si256(group.starts, _mm256_set1_epi32(7)));

    // The integer `-2^width` has exactly the bits above the offset set. It is made by adding the
    // width to the exponent of the float -1, and converting that.
    let exponents = multiply_low_16(group.steps, _mm256_set1_epi32(1 << 23));
    let powers = _mm256_add_epi32(exponents, _mm256_castps_si256(_mm256_set1_ps(-1.0)));
    _mm256_andnot_si256(_mm256_cvttps_epi32(_mm256_castsi256_ps(powers)), bits)
}

/// Reads offsets of up to 32 bits. Each lane picks the two 32-bit words that its offset straddles,
/// and joins a part of each.
///
/// # Safety
/// As for [`narrow_offsets`].
#[inline]
#[target_feature(enable = "avx2")]
unsafe fn wide_offsets(offsets: &Offsets, first: usize, group: &Group) -> __m256i {
    let start = offset_byte(offsets, &offsets.marks[first]) / 4;
    // SAFETY: the mark is within the count, so over 36 bytes follow its position.
    let window = unsafe { offsets.bytes.get_unchecked(4 * start..4 * start + 36) };
    // The permutes look only at the low three bits of an index.
    let from_start = _mm256_set1_epi32(FROM_WINDOW_START[start % 256] as i32);
    let words = _mm256_add_epi32(divide::<32>(group.starts), from_start);
    let shifts = _mm256_and_si256(group.starts, _mm256_set1_epi32(31));
    let low = shift_right_32(_mm256_permutevar8x32_epi32(load(window), words), shifts);
    let high = shift_left_32(
        _mm256_permutevar8x32_epi32(load(&window[4..]), words),
        _mm256_sub_epi32(_mm256_set1_epi32(32), shifts),
    );
    let excess = shift_left_32(_mm256_set1_epi32(-1), upper_16_bits(group.steps));
    _mm256_andnot_si256(excess, _mm256_or_si256(low, high))
}
