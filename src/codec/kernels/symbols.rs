//! The serial half of decoding: the walk through a tANS table.
//!
//! Each slot has a 64-bit *step* of three fields: the bits that the slot reads (0..16), the width of
//! its bin's offsets (16..32) and its bin's *tag* (32..64). The walk keeps one running sum of the
//! steps and stores it after every symbol, as a *mark*. That single addition tracks the position in
//! the tANS bits, tells each offset where it starts, and leaves widths and tags as the differences
//! of neighbouring marks. The two low fields cannot carry within a batch.

use crate::codec::ans::spread;
use crate::codec::metadata::{Binning, MAX_TABLE_LOG};
use crate::codec::{BATCH, LANES};

/// The mark before each symbol of a batch, and after the last.
#[derive(Clone)]
#[repr(C, align(64))]
pub struct Marks([u64; Marks::FIRST + 1 + BATCH]);

impl Default for Marks {
    fn default() -> Self {
        Self([0; _])
    }
}

impl Marks {
    /// Placed so that the marks after the symbols are aligned for vector loads.
    const FIRST: usize = 7;

    /// The marks of a variable whose every symbol takes the same step.
    pub(super) fn repeating(step: u64) -> Box<Self> {
        let mut marks = Box::<Self>::default();
        for (index, mark) in marks.0[Self::FIRST..].iter_mut().enumerate() {
            *mark = step.wrapping_mul(index as u64);
        }
        marks
    }

    #[inline(always)]
    pub(super) fn all(&self) -> &[u64; BATCH + 1] {
        self.0.last_chunk().unwrap()
    }

    /// The same space, for a sparse table to list events in.
    #[inline(always)]
    pub(super) fn as_list(&mut self) -> &mut [u64; BATCH] {
        self.0.last_chunk_mut().unwrap()
    }
}

/// The bit of the tANS codes at which a mark stands.
#[inline(always)]
pub(super) fn code_position(mark: u64) -> usize {
    mark as u16 as usize
}

/// The bit of the offsets at which a mark stands.
#[inline(always)]
pub(super) fn offset_position(mark: u64) -> usize {
    (mark as u32 >> 16) as usize
}

/// The part of a step that all slots of a bin share.
pub(super) fn bin_step(offset_bits: u32, tag: u32) -> u64 {
    u64::from(offset_bits) << 16 | u64::from(tag) << 32
}

/// A tANS table. From any slot, `bases[slot]` plus the bits that it reads is again a slot.
pub(super) struct SymbolTable {
    steps: Vec<u64>,
    bases: Vec<u16>,
}

/// One page's walk through a batch.
pub(super) struct Walk<'a> {
    /// Starts with the byte that holds the first code.
    pub bytes: &'a [u8],
    /// Where in that byte the code starts.
    pub first_bit: usize,
    /// The slot of each lane or, in a sparse table, their next events.
    pub lanes: &'a mut [u32; LANES],
}

impl SymbolTable {
    /// `bin_steps` holds a [`bin_step`] for each bin. Panics if the weights do not fill the table.
    #[inline(always)]
    pub fn new(binning: &Binning, bin_steps: &[u64]) -> Self {
        let (log, size) = (binning.table_log, 1u32 << binning.table_log);
        let total: u64 = binning.bins.iter().map(|bin| u64::from(bin.weight)).sum();
        assert!(log <= MAX_TABLE_LOG && total == u64::from(size));
        let mut counters: Vec<u32> = binning.bins.iter().map(|bin| bin.weight).collect();
        let mut bases = spread(binning);
        let mut steps = vec![0; bases.len()];
        for (step, owner_then_base) in steps.iter_mut().zip(&mut bases) {
            let owner = usize::from(*owner_then_base);
            let counter = counters[owner];
            counters[owner] = counter + 1;
            // A counter stays under twice its weight, so `counter << bits` lies in `size..2 * size`
            // and has `bits` low zeros.
            let bits = counter.leading_zeros() - (31 - log);
            *step = bin_steps[owner] | u64::from(bits);
            *owner_then_base = ((counter << bits) - size) as u16;
        }
        Self { steps, bases }
    }

    pub fn len(&self) -> usize {
        self.steps.len()
    }

    /// A slot's step, and the slot that it leads to if the bits it reads are zero.
    #[inline(always)]
    pub fn slot(&self, slot: usize) -> (u64, usize) {
        (self.steps[slot], self.bases[slot].into())
    }

    /// Decodes `count` symbols of each walk. Taking turns between two hides the latency of the
    /// table loads, which the four lanes of one cannot.
    ///
    /// # Safety
    /// `count` is at most `BATCH`. Each walk has a `first_bit` under 8, and 9 bytes more than
    /// `count` codes of `table_log` bits fill. `low_bits(word, step)` is `word` cut to as many bits
    /// as the low byte of `step` says.
    #[inline(always)]
    pub unsafe fn walk<const N: usize>(
        &self,
        walks: &mut [Walk; N],
        marks: &mut [Marks; N],
        count: usize,
        low_bits: impl Fn(u32, u32) -> u32,
    ) {
        let (steps, bases) = (self.steps.as_ptr(), self.bases.as_ptr());
        let mut slots = [[0; LANES]; N];
        let mut sums = [0; N];
        let bytes = walks.each_ref().map(|walk| walk.bytes);
        for (page, walk) in walks.iter_mut().enumerate() {
            for lane in 0..LANES {
                slots[page][lane] = walk.lanes[lane] as usize & (self.steps.len() - 1);
            }
            sums[page] = walk.first_bit as u64;
            marks[page].0[Marks::FIRST] = sums[page];
        }
        macro_rules! advance {
            ($page:expr, $first:expr, $lanes:expr) => {
                // SAFETY: slots stay within the table, by its invariant. No code is longer than
                // `table_log`, so the caller's bytes cover the load. Marks exist up to `BATCH`.
                unsafe {
                    let position = code_position(sums[$page]);
                    // Four codes take at most 56 of the 57 or more bits that this yields.
                    let mut word = super::portable::load(bytes[$page], position);
                    for lane in 0..LANES {
                        if lane < $lanes {
                            let slot = &mut slots[$page][lane];
                            let step = *steps.add(*slot);
                            let read = low_bits(word as u32, step as u32);
                            *slot = (u32::from(*bases.add(*slot)) + read) as usize;
                            word = word.wrapping_shr(step as u32);
                            sums[$page] = sums[$page].wrapping_add(step);
                            let index = Marks::FIRST + 1 + $first + lane;
                            *marks[$page].0.get_unchecked_mut(index) = sums[$page];
                        }
                    }
                }
            };
        }
        let whole = count - count % LANES;
        let mut first = 0;
        while first < whole {
            for page in 0..N {
                advance!(page, first, LANES);
            }
            first += LANES;
        }
        for page in 0..N {
            if whole < count {
                advance!(page, whole, count - whole);
            }
            for lane in 0..LANES {
                walks[page].lanes[lane] = slots[page][lane] as u32;
            }
        }
    }
}
