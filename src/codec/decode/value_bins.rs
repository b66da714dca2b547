//! Reads a chunk's bins as a histogram of its numbers.

use crate::codec::float::{Float, with_float};
use crate::codec::metadata::{Binning, DeltaCoding};
use crate::codec::number::low_ones;
use crate::codec::{ChunkMetadata, Mode};

/// For each primary bin: its least and its greatest number, and its share of the chunk. The numbers
/// are given as the latents that they would have in Classic mode.
pub(super) fn latent_ranges(metadata: &ChunkMetadata) -> Option<Vec<(u64, u64, f64)>> {
    if metadata.delta != DeltaCoding::None || metadata.mode == Mode::Dict {
        return None;
    }
    let number_type = metadata.number_type;
    let top = low_ones(number_type.width());
    let remainders = metadata.secondary.iter().flat_map(ranges);
    let (least_remainder, greatest_remainder) =
        remainders.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or_default();
    let numbers = |(least, greatest): (u64, u64)| {
        let scale = |base: u64, low: u64, high: u64| {
            let join =
                |primary: u64, rest| primary.saturating_mul(base).saturating_add(rest).min(top);
            (join(least, low), join(greatest, high))
        };
        match metadata.mode {
            Mode::IntMult(base) => scale(base, least_remainder, greatest_remainder.min(base - 1)),
            Mode::FloatQuant(bits) => scale(1 << bits, 0, low_ones(bits.into())),
            Mode::FloatMult(base) => with_float!(number_type, F => {
                // A bin's length is a power of two, so its end can lie past infinity, among the
                // NaNs.
                let last = F::nearest(f64::INFINITY).primary::<u64>().max(least);
                let base = F::nearest(base);
                (base.multiple(least), base.multiple(greatest.min(last)))
            }),
            Mode::Classic | Mode::Dict => (least, greatest),
        }
    };
    let infinity = match number_type.mantissa_bits() {
        Some(mantissa) => top - low_ones(mantissa),
        None => top,
    };
    let slots = f64::from(1u32 << metadata.primary.table_log);
    let bins = ranges(&metadata.primary).map(numbers).zip(&metadata.primary.bins);
    let bins = bins.map(|((one, other), bin)| {
        let (least, greatest) = (one.min(other), one.max(other));
        (least, greatest.min(infinity.max(least)), f64::from(bin.weight) / slots)
    });
    Some(bins.collect())
}

/// The least and greatest latent of each bin. A bin that overlaps the next is cut off where the
/// next begins.
fn ranges(binning: &Binning) -> impl Iterator<Item = (u64, u64)> {
    binning.bins.iter().enumerate().map(|(index, bin)| {
        let next = binning.bins.get(index + 1).filter(|next| next.lower > bin.lower);
        let limit = next.map_or(low_ones(binning.width), |next| next.lower - 1);
        (bin.lower, bin.lower.saturating_add(low_ones(bin.offset_bits)).min(limit))
    })
}
