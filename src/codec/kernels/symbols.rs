//! The serial half of decoding: the walk through a tANS table, which turns codes into
//! [marks](super::marks).

use super::marks::{Marks, bits_at, code_position};
use crate::codec::ans::Spread;
use crate::codec::metadata::Binning;
use crate::codec::{BATCH, LANES};

/// A tANS table, arranged for decoding.
///
/// Each slot has a 64-bit step and a 16-bit *base*, and the walk has no register to spare for a
/// second pointer. So both lie in one vector, and a slot is addressed by its *state*, which is the
/// slot plus `first_state`. A state is the index of the step if the vector is read as 64-bit words,
/// and the index of the base if it is read as 16-bit words. `first_state` is just large enough for
/// the bases to end before the steps begin.
///
/// # Invariant
/// The base of a state, plus any value of the bits that it reads, is again a state.
pub(super) struct SymbolTable {
    words: Vec<u64>,
    first_state: usize,
}

/// One page's walk through a batch.
pub(super) struct Walk<'a> {
    /// Starts with the byte that holds the first code.
    pub bytes: &'a [u8],
    /// Where in that byte the code starts.
    pub first_bit: usize,
    /// The slot at which each lane stands or, in a sparse table, the lanes' next events.
    pub lanes: &'a mut [u32; LANES],
}

impl SymbolTable {
    /// `bin_steps` holds a [`bin_step`](super::marks::bin_step) for each bin.
    ///
    /// Panics if the weights do not fill the table, or if one of them is 0.
    #[inline(always)]
    pub fn new(binning: &Binning, bin_steps: &[u64]) -> Self {
        let (spread, size) = (Spread::new(binning), 1usize << binning.table_log);
        let first_state = size.div_ceil(3);
        let mut words = vec![0; first_state + size];
        let (front, steps) = words.split_at_mut(first_state);
        let bases = &mut bytemuck::cast_slice_mut::<_, u16>(front)[first_state..][..size];

        // A bin numbers its slots upwards from its weight. This first pass leaves each slot's
        // number in the lowest field of its step, so that the second has no lookups and can be
        // vectorised. Each update of a bin's counter has to wait for the one before, so the table
        // is filled from both ends at once, with separate counters.
        let counters = bin_steps.iter().zip(&binning.bins).map(|(step, bin)| {
            [step | u64::from(bin.weight), step | u64::from(2 * bin.weight - 1)]
        });
        let mut counters: Vec<[u64; 2]> = counters.collect();
        for low in 0..size.div_ceil(2) {
            let rising = &mut counters[spread.owner(low)][0];
            steps[low] = std::mem::replace(rising, *rising + 1);
            let high = size - 1 - low;
            let falling = &mut counters[spread.owner(high)][1];
            steps[high] = std::mem::replace(falling, *falling - 1);
        }

        // A slot shifts its number left until it lies in `size..2 * size`. It reads as many bits as
        // it shifted, and the bits below the leading one are its base. Conversion to a float does
        // the same to a number: the exponent tells the shift, and the mantissa holds those bits.
        const MANTISSA_BITS: u32 = f32::MANTISSA_DIGITS - 1;
        let exponent_of_size = (size as f32).to_bits() >> MANTISSA_BITS;
        for (step, base) in steps.iter_mut().zip(bases) {
            let number = f32::from(*step as u16).to_bits();
            let mantissa = number & ((1 << MANTISSA_BITS) - 1);
            *step = *step & !0xffff | u64::from(exponent_of_size - (number >> MANTISSA_BITS));
            *base = (first_state as u32 + (mantissa >> (MANTISSA_BITS - binning.table_log))) as u16;
        }
        Self { words, first_state }
    }

    /// How many slots the table has.
    #[inline(always)]
    pub fn size(&self) -> usize {
        self.words.len() - self.first_state
    }

    pub fn memory_size(&self) -> usize {
        size_of_val(&self.words[..])
    }

    /// A slot's step, and the slot that it leads to if the bits it reads are zero.
    #[inline(always)]
    pub fn slot(&self, slot: usize) -> (u64, usize) {
        let (state, bases) = (self.first_state + slot, bytemuck::cast_slice::<_, u16>(&self.words));
        (self.words[state], usize::from(bases[state]) - self.first_state)
    }

    /// Decodes `count` symbols of each walk into its marks.
    ///
    /// Each symbol has to wait for a load from the table, and the four lanes of one page are too
    /// few to keep the processor busy meanwhile. That is why two pages can take turns here.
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
        debug_assert!(count <= BATCH);
        let (table, first_state, size) = (self.words.as_ptr(), self.first_state, self.size());
        let bytes = walks.each_ref().map(|walk| walk.bytes);
        let mut sums = walks.each_ref().map(|walk| walk.first_bit as u64);
        let mut states = [[0; LANES]; N];
        for page in 0..N {
            states[page] = walks[page].lanes.map(|slot| first_state + (slot as usize & (size - 1)));
            marks[page].all_mut()[0] = sums[page];
        }
        // SAFETY: states stay within the table, by its invariant. No code is longer than
        // `table_log`, so the caller's bytes cover the loads. Each page has `BATCH` marks to write,
        // and `next` moves over `count` of the first page's.
        unsafe {
            let mut next = marks.as_mut_ptr().cast::<u64>().add(Marks::PADDING + 1);
            let end = next.add(count - count % LANES);
            macro_rules! advance {
                ($lanes:expr) => {
                    for page in 0..N {
                        // Four codes take at most 56 of the 57 or more bits that this yields.
                        let mut word = bits_at(bytes[page], code_position(sums[page]));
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
            *walks[page].lanes = states[page].map(|state| (state - first_state) as u32);
        }
    }
}
