//! Proposes how many low bits FloatQuant should split off.

use crate::codec::NumberType;
use crate::codec::number::Word;

/// How many low mantissa bits to split off, if enough numbers of the sample have zeros there for
/// that to save bits.
pub(super) fn propose<W: Word>(sample: &[W], number_type: NumberType) -> Option<u8> {
    let mantissa = number_type.mantissa_bits()?;
    let mut ending_in = [0u32; 64];
    let mut total = 0;
    for bits in sample.iter().map(|bits| bits.wide()).filter(|&bits| bits != 0) {
        ending_in[bits.trailing_zeros().min(mantissa) as usize] += 1;
        total += 1;
    }
    let (mut best, mut at_least) = (None, 0);
    for zeros in (2..=mantissa).rev() {
        at_least += ending_in[zeros as usize];
        // A number with zeros in those bits saves them. Any other number saves nothing, and takes
        // about four bits more to mark it as an exception.
        let saving = i64::from(at_least * zeros) - 4 * i64::from(total - at_least);
        if 2 * at_least > total && saving > i64::from(total) {
            best = best.max(Some((saving, zeros as u8)));
        }
    }
    best.map(|(_, zeros)| zeros)
}
