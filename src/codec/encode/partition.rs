//! Joins the spans of a histogram into the bins that cost the fewest bits.

use super::histogram::Span;
use super::log2::log2;
use crate::codec::number::bit_length;
use crate::codec::with_best_features;

/// Costs are worked out for this many first spans at once.
const BLOCK: usize = 16;

impl Span {
    pub fn offset_bits(&self) -> u32 {
        bit_length(self.upper - self.lower)
    }

    /// One span over all of `spans`, which are in order and not empty.
    pub fn joining(spans: &[Self]) -> Self {
        let count = spans.iter().map(|span| span.count).sum();
        Self { lower: spans[0].lower, upper: spans[spans.len() - 1].upper, count }
    }
}

/// The best partition and its cost in bits, where each bin costs `bin_bits` to describe and each
/// latent its bin's information content and offset. This is the quadratic dynamic programme.
pub(super) fn optimal(spans: &[Span], bin_bits: f32) -> (Vec<Span>, f32) {
    let padded = spans.len().next_multiple_of(BLOCK);
    let mut lowers = vec![0; padded];
    // By span: the latents before it, and the least cost of those. A cost not yet known is
    // infinite, which keeps the rest of a block out of the minimum.
    let mut before = vec![0.0; padded + 1];
    let mut costs = vec![f32::INFINITY; padded + 1];
    costs[0] = 0.0;
    for (index, span) in spans.iter().enumerate() {
        lowers[index] = span.lower;
        before[index + 1] = before[index] + span.count as f32;
    }
    let bin = BinCost { share: 1.0 / before[spans.len()], bin_bits };
    let mut firsts = vec![0; spans.len()];
    with_best_features(
        #[inline(always)]
        || {
            for (last, span) in spans.iter().enumerate() {
                let blocks = ..(last + 1).next_multiple_of(BLOCK);
                let end = (span.upper, before[last + 1]);
                (costs[last + 1], firsts[last]) =
                    bin.cheapest(&lowers[blocks], &before[blocks], &costs[blocks], end);
            }
        },
    );
    let (mut bins, mut end) = (Vec::new(), spans.len());
    while end > 0 {
        bins.push(Span::joining(&spans[firsts[end - 1]..end]));
        end = firsts[end - 1];
    }
    bins.reverse();
    (bins, costs[spans.len()])
}

#[derive(Clone, Copy)]
struct BinCost {
    /// One over the count of all latents.
    share: f32,
    bin_bits: f32,
}

impl BinCost {
    /// The least cost of everything up to an end, and the first span of the last bin that gives it.
    #[inline(always)]
    fn cheapest(
        self,
        lowers: &[u64],
        before: &[f32],
        costs: &[f32],
        (upper, through): (u64, f32),
    ) -> (f32, usize) {
        // Positive floats sort as their bits do, so a minimum of integers finds cost and index.
        let mut best = [u64::MAX; BLOCK];
        let blocks = lowers.as_chunks::<BLOCK>().0.iter();
        let blocks = blocks.zip(before.as_chunks::<BLOCK>().0).zip(costs.as_chunks::<BLOCK>().0);
        for (block, ((lowers, before), costs)) in blocks.enumerate() {
            for lane in 0..BLOCK {
                let count = (through - before[lane]).abs();
                let offset_bits = bit_length(upper.wrapping_sub(lowers[lane])) as i32 as f32;
                let cost =
                    costs[lane] + self.bin_bits + count * (offset_bits - log2(count * self.share));
                let key = u64::from(cost.abs().to_bits()) << 32 | (block * BLOCK + lane) as u64;
                best[lane] = best[lane].min(key);
            }
        }
        let best = best.into_iter().fold(u64::MAX, u64::min);
        (f32::from_bits((best >> 32) as u32), best as u32 as usize)
    }
}
