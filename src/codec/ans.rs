//! The layout of a tANS table, on which the encoder and the decoder agree.

use super::metadata::{Binning, MAX_TABLE_LOG};

/// The bin that owns each slot of the table. Panics unless the weights fill the table exactly.
pub(super) fn spread(binning: &Binning) -> Vec<u16> {
    let size = 1usize << binning.table_log;
    let total: u64 = binning.bins.iter().map(|bin| u64::from(bin.weight)).sum();
    assert!(binning.table_log <= MAX_TABLE_LOG && total == size as u64);
    let stride = (3 * size / 5) | 1;
    let mut owners = vec![0; size];
    let mut slot = 0;
    for (index, bin) in binning.bins.iter().enumerate() {
        for _ in 0..bin.weight {
            owners[slot & (size - 1)] = index as u16;
            slot += stride;
        }
    }
    owners
}
