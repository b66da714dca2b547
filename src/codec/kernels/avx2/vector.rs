//! Small operations on vectors and marks, which the AVX2 kernels share.

use std::arch::x86_64::*;

use crate::codec::kernels::marks::Offsets;
use crate::codec::number::Word;

#[inline]
#[target_feature(enable = "avx2")]
pub fn load<T>(values: &[T]) -> __m256i {
    assert!(size_of_val(values) >= 32);
    // SAFETY: just checked.
    unsafe { _mm256_loadu_si256(values.as_ptr().cast()) }
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn store<W: Word>(out: &mut [W], vector: __m256i) {
    assert!(size_of_val(out) >= 32);
    // SAFETY: just checked, and any bits are a valid word.
    unsafe { _mm256_storeu_si256(out.as_mut_ptr().cast(), vector) }
}

/// Defines functions that compile to exactly one instruction. Given the intrinsics, the compiler
/// would turn the multiplications back into shifts, and add needless tests of a shift's count.
macro_rules! instructions {
    ($($(#[$documentation:meta])* $name:ident = $instruction:literal;)*) => {$(
        $(#[$documentation])*
        #[inline]
        #[target_feature(enable = "avx2")]
        pub fn $name(first: __m256i, second: __m256i) -> __m256i {
            let result;
            // SAFETY: the instruction is part of AVX2, and touches only these three registers.
            unsafe {
                std::arch::asm!(
                    concat!($instruction, " {}, {}, {}"),
                    lateout(ymm_reg) result,
                    in(ymm_reg) first,
                    in(ymm_reg) second,
                    options(pure, nomem, nostack, preserves_flags),
                );
            }
            result
        }
    )*};
}

instructions! {
    /// Shifts each 32-bit lane left by its own count. A count of 32 or more gives 0.
    shift_left_32 = "vpsllvd";
    /// Shifts each 32-bit lane right by its own count. A count of 32 or more gives 0.
    shift_right_32 = "vpsrlvd";
    /// Shifts each 64-bit lane left by its own count. A count of 64 or more gives 0.
    shift_left_64 = "vpsllvq";
    /// Shifts each 64-bit lane right by its own count. A count of 64 or more gives 0.
    shift_right_64 = "vpsrlvq";
    /// Multiplies 16-bit lanes, and keeps the low half of each product.
    multiply_low_16 = "vpmullw";
    /// Multiplies unsigned 16-bit lanes, and keeps the high half of each product.
    multiply_high_16 = "vpmulhuw";
    /// Multiplies signed 16-bit lanes, and adds each pair of products into a 32-bit lane.
    multiply_add_16 = "vpmaddwd";
    /// Picks bytes of `first` by the indexes in `second`, separately in each half of the vectors.
    pick_bytes = "vpshufb";
}

/// Takes the 32-bit lanes whose bits are set in `MASK` from `second`, and the others from `first`.
/// Given the intrinsic, the compiler would turn a blend of broadcasts into shuffles.
#[inline]
#[target_feature(enable = "avx2")]
pub fn blend_32<const MASK: u8>(first: __m256i, second: __m256i) -> __m256i {
    let result;
    // SAFETY: the instruction is part of AVX2, and touches only these three registers.
    unsafe {
        std::arch::asm!(
            "vpblendd {}, {}, {}, {}",
            lateout(ymm_reg) result,
            in(ymm_reg) first,
            in(ymm_reg) second,
            const MASK,
            options(pure, nomem, nostack, preserves_flags),
        );
    }
    result
}

/// Divides lanes that hold values under 2^16 by `DIVISOR`, which is a power of two from 2 on.
#[inline]
#[target_feature(enable = "avx2")]
pub fn divide<const DIVISOR: i32>(values: __m256i) -> __m256i {
    multiply_high_16(values, _mm256_set1_epi32((1 << 16) / DIVISOR))
}

/// A vector whose two halves both hold these 16 bytes.
#[inline]
#[target_feature(enable = "avx2")]
pub fn in_both_halves(bytes: [u8; 16]) -> __m256i {
    bytemuck::cast([bytes; 2])
}

/// The byte of `offsets.bytes` in which the offset after `mark` starts.
///
/// This and [`tag_sum`] load their field with a volatile read. Otherwise the compiler would extract
/// it from the vector that holds the same mark, which is slower than loading it again.
#[inline(always)]
pub fn offset_byte(offsets: &Offsets, mark: &u64) -> usize {
    let fields: &[u16; 4] = bytemuck::cast_ref(mark);
    // SAFETY: a reference is valid for reads.
    (offsets.first_bit + usize::from(unsafe { std::ptr::read_volatile(&fields[1]) })) / 8
}

/// The highest field of a mark.
#[inline(always)]
pub fn tag_sum(mark: &u64) -> u32 {
    let halves: &[u32; 2] = bytemuck::cast_ref(mark);
    // SAFETY: a reference is valid for reads.
    unsafe { std::ptr::read_volatile(&halves[1]) }
}
