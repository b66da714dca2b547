//! The layout of a tANS table, on which the encoder and the decoder agree.

use super::metadata::{Binning, MAX_TABLE_LOG};
use super::number::inverse;

/// Says which bin owns each slot of a table.
///
/// The format deals the slots out in turns. Each bin has as many turns in a row as its weight, and
/// turn `t` takes slot `t * stride`, modulo the size of the table. Here that is worked backwards,
/// from a slot to its turn, because tables are built in the order of their slots.
pub(super) struct Spread {
    /// The bin that has each turn. Its length is the size of the table.
    turns: Vec<u16>,
    /// The number that gives 1 when multiplied by the stride, modulo the size of the table.
    inverse_stride: usize,
}

impl Spread {
    /// Panics unless every bin has a weight and the weights fill the table exactly.
    #[inline(always)]
    pub fn new(binning: &Binning) -> Self {
        let size = 1usize << binning.table_log;
        let total: u64 = binning.bins.iter().map(|bin| u64::from(bin.weight)).sum();
        assert!(binning.table_log <= MAX_TABLE_LOG && total == size as u64);

        // Each bin writes whole blocks, and the next bin overwrites the excess. Most bins need only
        // one block, so the inner loop seldom ends in a mispredicted branch.
        const BLOCK: usize = 32;
        let (mut turns, mut first) = (vec![0; size + BLOCK], 0);
        for (index, bin) in binning.bins.iter().enumerate() {
            assert!(bin.weight > 0);
            for start in (first..first + bin.weight as usize).step_by(BLOCK) {
                turns[start..start + BLOCK].fill(index as u16);
            }
            first += bin.weight as usize;
        }
        turns.truncate(size);
        let stride = (3 * size / 5) | 1;
        Self { turns, inverse_stride: inverse(stride as u32) as usize }
    }

    /// The index of the bin that owns a slot.
    #[inline(always)]
    pub fn owner(&self, slot: usize) -> usize {
        self.turns[slot.wrapping_mul(self.inverse_stride) & (self.turns.len() - 1)].into()
    }
}
