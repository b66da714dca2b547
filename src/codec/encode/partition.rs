//! Joins the spans of a histogram into the bins that cost the fewest bits.

use super::log2::log2;
use super::span::Span;
use crate::codec::number::bit_length;
use crate::codec::with_best_features;

/// Rows of costs are padded to a multiple of this length, so that vectors cover them exactly.
const BLOCK: usize = 8;

/// Spans that together cover less than this have their distances worked out in 32-bit lanes.
const NARROW_RANGE: u64 = 1 << 30;

/// The cheapest way to join `spans` into bins, and its cost in bits.
///
/// A bin costs `bin_bits` to describe. A latent costs the information in the choice of its bin,
/// plus its offset. This is the quadratic dynamic programme: for each span in turn, it finds the
/// cheapest way to cover everything up to that span, by trying each earlier span as the start of
/// the last bin.
pub(super) fn optimal(spans: &[Span], bin_bits: f32) -> (Vec<Span>, f32) {
    let padded = spans.len().next_multiple_of(BLOCK);
    // For each span: how many latents lie before it, and the least cost of those. A cost that is
    // not known yet is infinite, which keeps the padding of a row out of the minimum.
    let mut before = vec![0.0; padded + 1];
    let mut costs = vec![f32::INFINITY; padded + 1];
    costs[0] = 0.0;
    for (index, span) in spans.iter().enumerate() {
        before[index + 1] = before[index] + span.count as f32;
    }
    let mut narrow_lowers: Vec<u32> = spans.iter().map(|span| span.lower as u32).collect();
    narrow_lowers.resize(padded, 0);
    let bin = BinCost { share: 1.0 / before[spans.len()], bin_bits };
    let (mut widths, mut firsts) = (vec![0; padded], vec![0; spans.len()]);
    with_best_features(
        #[inline(always)]
        || {
            for (last, span) in spans.iter().enumerate() {
                let row = ..(last + 1).next_multiple_of(BLOCK);
                if span.upper - spans[0].lower < NARROW_RANGE {
                    narrow_widths(&narrow_lowers[row], span.upper as u32, &mut widths[row]);
                } else {
                    for (width, first) in widths.iter_mut().zip(&spans[..=last]) {
                        *width = bit_length(span.upper - first.lower) as i32;
                    }
                }
                (costs[last + 1], firsts[last]) =
                    bin.cheapest(&widths[row], &before[row], &costs[row], before[last + 1]);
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

/// Writes the bit length of the distance from each of `lowers` to `upper`, where that distance is
/// under [`NARROW_RANGE`]. AVX2 cannot count leading zeros, so this reads the exponent of a float.
#[inline(always)]
fn narrow_widths(lowers: &[u32], upper: u32, widths: &mut [i32]) {
    let width = |lower: u32| {
        // Twice the distance plus one has the bit length as its exponent, even for a distance of 0.
        let odd = upper.wrapping_sub(lower) << 1 | 1;
        // With the bit after the leading one cleared, rounding cannot carry into the exponent.
        let float = (odd & !(odd >> 1)) as i32 as f32;
        (float.to_bits() >> (f32::MANTISSA_DIGITS - 1)) as i32 - (f32::MAX_EXP - 1)
    };
    let blocks = widths.as_chunks_mut::<BLOCK>().0.iter_mut().zip(lowers.as_chunks::<BLOCK>().0);
    for (widths, &lowers) in blocks {
        for lane in 0..BLOCK {
            widths[lane] = width(lowers[lane]);
        }
    }
}

#[derive(Clone, Copy)]
struct BinCost {
    /// One over the count of all latents.
    share: f32,
    bin_bits: f32,
}

impl BinCost {
    /// The least cost of the first `through` latents, and the span at which the last bin then
    /// starts. Among equal costs, the earliest start wins.
    ///
    /// For each possible start, the slices give the width of the last bin's offsets, the count of
    /// latents before that bin, and the least cost of those.
    #[inline(always)]
    fn cheapest(self, widths: &[i32], before: &[f32], costs: &[f32], through: f32) -> (f32, usize) {
        // Positive floats sort as their bits do, and a minimum of integers is easier to vectorise.
        let (mut least, mut least_blocks) = ([i32::MAX; BLOCK], [0; BLOCK]);
        let blocks = widths.as_chunks::<BLOCK>().0.iter();
        let blocks = blocks.zip(before.as_chunks::<BLOCK>().0).zip(costs.as_chunks::<BLOCK>().0);
        for (block, ((widths, before), costs)) in (0u32..).zip(blocks) {
            for lane in 0..BLOCK {
                let count = (through - before[lane]).abs();
                let bits_each = widths[lane] as f32 - log2(count * self.share);
                let cost = (costs[lane] + self.bin_bits + count * bits_each).abs().to_bits() as i32;
                least_blocks[lane] = if cost < least[lane] { block } else { least_blocks[lane] };
                least[lane] = least[lane].min(cost);
            }
        }
        let cost_then_start = |lane: usize| {
            (least[lane] as u64) << 32 | u64::from(least_blocks[lane] * BLOCK as u32 + lane as u32)
        };
        let best = (0..BLOCK).map(cost_then_start).fold(u64::MAX, u64::min);
        (f32::from_bits((best >> 32) as u32), best as u32 as usize)
    }
}
