//! Spells a number in hexadecimal digits, which the compiler does not vectorise by itself.

/// The 16 digits of `number`, the highest first. `ten` is the letter for ten.
#[inline(always)]
pub fn hexadecimal_digits(number: u64, ten: u8) -> [u8; 16] {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has these instructions, and they access no memory.
    unsafe {
        use std::arch::x86_64::*;
        let bytes = _mm_cvtsi64_si128(number.swap_bytes() as i64);
        let nibbles = _mm_unpacklo_epi8(_mm_srli_epi16::<4>(bytes), bytes);
        let nibbles = _mm_and_si128(nibbles, _mm_set1_epi8(0xf));
        let is_letter = _mm_cmpgt_epi8(nibbles, _mm_set1_epi8(9));
        let gap = _mm_and_si128(is_letter, _mm_set1_epi8(ten.wrapping_sub(b'0' + 10) as i8));
        bytemuck::cast(_mm_add_epi8(_mm_add_epi8(nibbles, _mm_set1_epi8(b'0' as i8)), gap))
    }
    #[cfg(not(target_arch = "x86_64"))]
    portable(number, ten)
}

#[cfg(any(test, not(target_arch = "x86_64")))]
#[inline(always)]
fn portable(number: u64, ten: u8) -> [u8; 16] {
    /// A one in each byte of a word.
    const ONES: u64 = u64::from_le_bytes([1; 8]);
    let eight = |half: u64| {
        // Each step moves the upper half of every part of the word up, until each has one nibble.
        let fours = (half | half << 16) & 0x0000_ffff_0000_ffff;
        let twos = (fours | fours << 8) & 0x00ff_00ff_00ff_00ff;
        let nibbles = (twos | twos << 4) & (ONES * 0xf);
        let letters = (nibbles + ONES * 6) >> 4 & ONES;
        (nibbles + ONES * u64::from(b'0') + letters * u64::from(ten - b'0' - 10)).to_be_bytes()
    };
    bytemuck::cast([eight(number >> 32), eight(number & 0xffff_ffff)])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_digits_are_those_of_the_standard_library() {
        for number in (0..64).map(|turn| 0x0123_4567_89ab_cdef_u64.rotate_left(turn)).chain([0, !0])
        {
            for spell in [hexadecimal_digits, portable] {
                assert_eq!(spell(number, b'a'), format!("{number:016x}").as_bytes());
                assert_eq!(spell(number, b'A'), format!("{number:016X}").as_bytes());
            }
        }
    }
}
