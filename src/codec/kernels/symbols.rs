//! The serial half of decoding: the walk through a tANS table.
//!
//! Each slot has a 64-bit *step* of three fields: the bits that the slot reads (0..16), the width of
//! its bin's offsets (16..32) and its bin's *tag* (32..64). The walk keeps one running sum of the
//! steps and stores it after every symbol, as a *mark*. That single addition tracks the position in
//! the tANS bits, tells each offset where it starts, and leaves widths and tags as the differences
//! of neighbouring marks. The two low fields cannot carry within a batch.

use crate::codec::ans::spread;
use crate::codec::metadata::Binning;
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

/// A tANS table of `size` slots, addressed by *state*: a slot plus `size`.
///
/// A state indexes its step among the 64-bit words, and its *base* among the 16-bit ones. The two
/// ranges do not overlap, and one pointer for both leaves a register that the walk badly needs.
/// A state's base plus the bits that it reads is again a state.
pub(super) struct SymbolTable(Vec<u64>);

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
        let mut counters: Vec<u32> = binning.bins.iter().map(|bin| bin.weight).collect();
        let owners = spread(binning);
        let mut words = vec![0; 2 * owners.len()];
        let (front, steps) = words.split_at_mut(owners.len());
        let bases = &mut bytemuck::cast_slice_mut::<_, u16>(front)[owners.len()..];
        for ((step, base), &owner) in steps.iter_mut().zip(bases).zip(&owners) {
            let counter = &mut counters[usize::from(owner)];
            // A counter stays under twice its weight, so `counter << bits` is a state, and has
            // `bits` low zeros.
            let bits = counter.leading_zeros() - (31 - binning.table_log);
            *step = bin_steps[usize::from(owner)] | u64::from(bits);
            *base = (*counter << bits) as u16;
            *counter += 1;
        }
        Self(words)
    }

    #[inline(always)]
    pub fn size(&self) -> usize {
        self.0.len() / 2
    }

    pub fn memory_size(&self) -> usize {
        size_of_val(&self.0[..])
    }

    /// A slot's step, and the slot that it leads to if the bits it reads are zero.
    #[inline(always)]
    pub fn slot(&self, slot: usize) -> (u64, usize) {
        let (state, bases) = (self.size() + slot, bytemuck::cast_slice::<_, u16>(&self.0));
        (self.0[state], usize::from(bases[state]) - self.size())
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
        let (table, size) = (self.0.as_ptr(), self.size());
        let bytes = walks.each_ref().map(|walk| walk.bytes);
        let mut sums = walks.each_ref().map(|walk| walk.first_bit as u64);
        let mut states = [[0; LANES]; N];
        for page in 0..N {
            states[page] = walks[page].lanes.map(|slot| size + (slot as usize & (size - 1)));
            marks[page].0[Marks::FIRST] = sums[page];
        }
        // SAFETY: states stay within the table, by its invariant. No code is longer than
        // `table_log`, so the caller's bytes cover the loads. Each page has `BATCH` marks to write,
        // and `next` moves over `count` of the first page's.
        unsafe {
            let mut next = marks.as_mut_ptr().cast::<u64>().add(Marks::FIRST + 1);
            let end = next.add(count - count % LANES);
            macro_rules! advance {
                ($lanes:expr) => {
                    for page in 0..N {
                        // Four codes take at most 56 of the 57 or more bits that this yields.
                        let mut word =
                            super::portable::load(bytes[page], code_position(sums[page]));
                        for lane in 0..LANES {
                            if lane < $lanes {
                                let state = &mut states[page][lane];
                                let (step, base) =
                                    (*table.add(*state), *table.cast::<u16>().add(*state));
                                *state =
                                    (u32::from(base) + low_bits(word as u32, step as u32)) as usize;
                                word = word.wrapping_shr(step as u32);
                                sums[page] = sums[page].wrapping_add(step);
                                *next.byte_add(page * size_of::<Marks>()).add(lane) = sums[page];
                            }
                        }
                    }
                };
            }
            while next != end {
                advance!(LANES);
                next = next.add(LANES);
            }
            if !count.is_multiple_of(LANES) {
                advance!(count % LANES);
            }
        }
        for page in 0..N {
            *walks[page].lanes = states[page].map(|state| (state - size) as u32);
        }
    }
}
