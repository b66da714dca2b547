//! What the tANS walk hands to the kernels that read offsets.
//!
//! Each slot of a tANS table has a 64-bit *step*, which packs three fields:
//!
//! | Bits | Field |
//! |---|---|
//! | 0..16 | the length of the code that the slot reads |
//! | 16..32 | the width of the offsets in the slot's bin |
//! | 32..64 | the bin's *tag*, from which its lower bound follows |
//!
//! The walk keeps one running sum of the steps, and stores it after every symbol as a *mark*. So a
//! single addition for each symbol gives the position of the next code and the position of the next
//! offset. A symbol's width and tag are the difference between the marks on either side of it.
//! Within a batch, the sums in the two low fields never outgrow their 16 bits.

use crate::codec::BATCH;

/// The mark before each symbol of a batch, and the one after its last symbol.
#[derive(Clone)]
#[repr(C, align(64))]
pub struct Marks([u64; Marks::PADDING + 1 + BATCH]);

impl Default for Marks {
    fn default() -> Self {
        Self([0; _])
    }
}

impl Marks {
    /// Unused words before the first mark. They align the second mark for vector loads.
    pub(super) const PADDING: usize = 7;

    /// The marks of a variable whose every symbol takes the same step.
    pub(super) fn repeating(step: u64) -> Box<Self> {
        let mut marks = Box::<Self>::default();
        for (index, mark) in marks.all_mut().iter_mut().enumerate() {
            *mark = step.wrapping_mul(index as u64);
        }
        marks
    }

    #[inline(always)]
    pub(super) fn all(&self) -> &[u64; BATCH + 1] {
        self.0.last_chunk().unwrap()
    }

    #[inline(always)]
    pub(super) fn all_mut(&mut self) -> &mut [u64; BATCH + 1] {
        self.0.last_chunk_mut().unwrap()
    }
}

/// The lowest field of a mark: the bit of the tANS codes at which it stands.
#[inline(always)]
pub(super) fn code_position(mark: u64) -> usize {
    mark as u16 as usize
}

/// The middle field of a mark: the bit of the offsets at which it stands.
#[inline(always)]
pub(super) fn offset_position(mark: u64) -> usize {
    (mark as u32 >> 16) as usize
}

/// The part of a step that all slots of a bin share.
pub(super) fn bin_step(offset_bits: u32, tag: u32) -> u64 {
    u64::from(offset_bits) << 16 | u64::from(tag) << 32
}

/// How far past the last bit of a batch the kernels may read, in bytes.
pub const OVERREAD: usize = 80;

/// The offsets of a batch, as the kernels take them.
///
/// # Invariant
/// Every kernel that reads offsets relies on these for its safety:
/// - `count` is at most `BATCH`;
/// - the offset positions of `marks[..=count]` never fall, and rise by at most `max_width` at a
///   time;
/// - `bytes` goes on for [`OVERREAD`] bytes after bit `first_bit` plus the last of those positions.
///
/// The marks after `count` are left over from earlier batches, and may hold anything.
pub(super) struct Offsets<'a> {
    /// Starts with the byte that holds the first offset.
    pub bytes: &'a [u8],
    /// Where in that byte the first offset starts, from 0 to 7.
    pub first_bit: usize,
    pub marks: &'a [u64; BATCH + 1],
    /// How many latents the batch has.
    pub count: usize,
    /// The width of the widest offsets that any bin has.
    #[cfg_attr(not(target_arch = "x86_64"), expect(dead_code, reason = "only AVX2 needs it"))]
    pub max_width: u32,
}

/// At least 57 bits of `bytes`, from bit `position` on.
///
/// # Safety
/// `bytes` has eight bytes from the one that holds that bit.
#[inline(always)]
pub(super) unsafe fn bits_at(bytes: &[u8], position: usize) -> u64 {
    debug_assert!(position / 8 + 8 <= bytes.len());
    // SAFETY: the caller's promise.
    let word = unsafe { bytes.as_ptr().add(position / 8).cast::<u64>().read_unaligned() };
    u64::from_le(word) >> (position % 8)
}
