//! Reads latents that are spread over more than 2^32, four at a time in 64-bit lanes.

use std::arch::x86_64::*;

use super::vector::*;
use crate::codec::BATCH;
use crate::codec::kernels::marks::Offsets;
use crate::codec::kernels::portable;

const GROUP: usize = 4;

/// An offset of this width, and the seven bits that may precede it, fit in one lane.
const MAX_WIDTH_FOR_ONE_SHIFT: u32 = 57;

/// See [`portable::far_lowers`].
///
/// # Safety
/// The tags of the latents are indexes of `lowers`.
#[target_feature(enable = "avx2")]
pub(in crate::codec::kernels) unsafe fn far_lowers(
    offsets: &Offsets,
    lowers: &[u64],
    out: &mut [u64; BATCH],
) {
    if !offsets.count.is_multiple_of(GROUP) {
        return portable::far_lowers(offsets, lowers, out);
    }
    for index in 0..offsets.count.min(BATCH) / GROUP {
        // SAFETY: the group is within the count, so the caller vouches for its tags.
        let lowers = unsafe { look_up(lowers, &offsets.marks[GROUP * index..][..=GROUP]) };
        store(&mut out[GROUP * index..][..GROUP], lowers);
    }
}

/// See [`portable::far_latents`].
///
/// # Safety
/// `offsets` keeps its invariant, and the tags of its latents are indexes of `lowers`.
#[target_feature(enable = "avx2")]
pub(in crate::codec::kernels) unsafe fn far_latents(
    offsets: &Offsets,
    lowers: &[u64],
    out: &mut [u64; BATCH],
) {
    // SAFETY: the caller's promise.
    unsafe {
        if offsets.max_width <= MAX_WIDTH_FOR_ONE_SHIFT {
            read_whole_groups::<false>(offsets, lowers, out);
        } else {
            read_whole_groups::<true>(offsets, lowers, out);
        }
        // Marks steer addresses here, so a partial group must not run on stale ones.
        if !offsets.count.is_multiple_of(GROUP) {
            portable::far_latents_from(offsets.count / GROUP * GROUP, offsets, lowers, out);
        }
    }
}

/// What the marks say about four latents.
struct Group {
    /// For each byte of a lane, where it lies in the window of its half of the vector.
    places: __m256i,
    /// Where each offset starts within its first byte.
    shifts: __m256i,
    widths: __m256i,
}

impl Group {
    #[inline]
    #[target_feature(enable = "avx2")]
    fn new(offsets: &Offsets, index: usize) -> Self {
        let middle_field = |marks| multiply_add_16(marks, _mm256_set1_epi64x(1 << 16));
        let marks = &offsets.marks[GROUP * index..][..=GROUP];
        let before = load(marks);
        let starts =
            _mm256_add_epi64(middle_field(before), _mm256_set1_epi64x(offsets.first_bit as i64));
        // A window starts with the first byte of the first of its two offsets.
        let first_bytes = divide::<8>(starts);
        let eight_copies = in_both_halves([0, 0, 0, 0, 0, 0, 0, 0, 8, 8, 8, 8, 8, 8, 8, 8]);
        let window_starts = pick_bytes(first_bytes, _mm256_setzero_si256());
        let first_places = _mm256_sub_epi8(pick_bytes(first_bytes, eight_copies), window_starts);
        Self {
            places: _mm256_add_epi8(first_places, _mm256_set1_epi64x(0x0706_0504_0302_0100)),
            shifts: _mm256_and_si256(starts, _mm256_set1_epi64x(7)),
            widths: middle_field(_mm256_sub_epi64(load(&marks[1..]), before)),
        }
    }
}

/// Each half of the vector picks its two offsets from a window of 16 bytes. If `NINE_BYTES` is set,
/// an offset may reach into a ninth byte, which comes from a second window one byte further on.
///
/// # Safety
/// As for [`far_latents`].
#[inline]
#[target_feature(enable = "avx2")]
unsafe fn read_whole_groups<const NINE_BYTES: bool>(
    offsets: &Offsets,
    lowers: &[u64],
    out: &mut [u64; BATCH],
) {
    // Each group is unpacked one iteration early, as it is for near latents.
    let mut next = Group::new(offsets, 0);
    for index in 0..offsets.count.min(BATCH) / GROUP {
        let Group { places, shifts, widths } = next;
        next = Group::new(offsets, (index + 1) % (BATCH / GROUP));
        let marks = &offsets.marks[GROUP * index..][..=GROUP];
        let starts = [offset_byte(offsets, &marks[0]), offset_byte(offsets, &marks[2])];
        let words_after = |skipped: usize| {
            let window = |half: usize| offsets.bytes.as_ptr().wrapping_add(starts[half] + skipped);
            // SAFETY: both marks are within the count, so over 17 bytes follow their positions.
            pick_bytes(unsafe { _mm256_loadu2_m128i(window(1).cast(), window(0).cast()) }, places)
        };
        let mut bits = shift_right_64(words_after(0), shifts);
        if NINE_BYTES {
            let back = _mm256_sub_epi64(_mm256_set1_epi64x(8), shifts);
            bits = _mm256_or_si256(bits, shift_left_64(words_after(1), back));
        }
        let offset = _mm256_andnot_si256(shift_left_64(_mm256_set1_epi64x(-1), widths), bits);

        // SAFETY: the group is within the count, so the caller vouches for its tags.
        let lowers = unsafe { look_up(lowers, marks) };
        store(&mut out[GROUP * index..][..GROUP], _mm256_add_epi64(lowers, offset));
    }
}

/// The lower bounds of the four latents between five marks.
///
/// # Safety
/// Their tags are indexes of `lowers`.
#[inline]
#[target_feature(enable = "avx2")]
unsafe fn look_up(lowers: &[u64], marks: &[u64]) -> __m256i {
    let sums: [u32; GROUP + 1] = std::array::from_fn(|latent| tag_sum(&marks[latent]));
    let lower = |latent: usize| {
        let tag = sums[latent + 1].wrapping_sub(sums[latent]);
        // SAFETY: the caller's promise.
        _mm256_set1_epi64x(unsafe { *lowers.get_unchecked(tag as usize) } as i64)
    };
    // Broadcasts from memory and blends need neither of the ports that shuffle.
    blend_32::<0b1111_0000>(
        blend_32::<0b0000_1100>(lower(0), lower(1)),
        blend_32::<0b1100_0000>(lower(2), lower(3)),
    )
}
