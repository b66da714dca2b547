//! The layout of a tANS table, on which the encoder and the decoder agree.

use super::metadata::Binning;

/// The bin that owns each slot of the table.
pub(super) fn spread(binning: &Binning) -> Vec<u16> {
    let size = 1usize << binning.table_log;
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
