//! Chooses the size of a tANS table and shares its slots among the bins.

use super::log2::log2;
use super::span::Span;
use crate::codec::LANES;
use crate::codec::metadata::MAX_TABLE_LOG;

/// A table with more than `2^this` slots crowds the first-level cache while decoding, so it is
/// chosen only if it saves enough bits.
const CACHED_TABLE_LOG: u32 = 10;

pub(super) struct Weights {
    pub table_log: u32,
    pub weights: Vec<u32>,
    /// The expected size of all tANS codes.
    pub code_bits: f32,
}

impl Weights {
    /// Weights for two or more bins, whose latents fill `pages` pages.
    pub fn new(bins: &[Span], pages: usize) -> Self {
        let count: u32 = bins.iter().map(|bin| bin.count).sum();
        let offset_bits: f32 =
            bins.iter().map(|bin| bin.count as f32 * bin.offset_bits() as f32).sum();
        let least = bins.len().next_power_of_two().ilog2();
        let most = (least + 2).clamp(12, MAX_TABLE_LOG);
        let cost = |weights: &Self| {
            let log = weights.table_log;
            let slots = (1u32 << log) as f32;
            let stored = (log as usize * (bins.len() + LANES * pages)) as f32;
            // When bins have only a few slots each, tANS takes more bits than their weights
            // suggest.
            let coarseness = 0.04 * count as f32 * bins.len() as f32 / slots;
            let crowding = 1.0 + 0.003 * log.saturating_sub(CACHED_TABLE_LOG) as f32;
            // The last term stands for the time it takes to build the table.
            (weights.code_bits + offset_bits + stored + coarseness) * crowding + slots / 16.0
        };
        // From a first guess, try smaller tables for as long as they cost less. If the first
        // smaller one does not, try larger ones.
        let first = count.ilog2().saturating_sub(2).min(CACHED_TABLE_LOG).clamp(least, most);
        let mut best = Self::sharing(bins, count, first);
        for step in [-1, 1] {
            while let Some(log) =
                best.table_log.checked_add_signed(step).filter(|log| (least..=most).contains(log))
            {
                let next = Self::sharing(bins, count, log);
                if cost(&next) >= cost(&best) {
                    break;
                }
                best = next;
            }
            if best.table_log != first {
                break;
            }
        }
        best
    }

    /// Shares `2^table_log` slots among the bins, in proportion to their parts of the `count`
    /// latents.
    fn sharing(bins: &[Span], count: u32, table_log: u32) -> Self {
        let slots = 1u32 << table_log;
        // Bins too rare for a slot get one all the same, and the others share what is left.
        let rare = bins.iter().filter(|bin| u64::from(bin.count) << table_log < count.into());
        let (rare_bins, rare_count) = rare.fold((0, 0), |(n, sum), bin| (n + 1, sum + bin.count));
        let scale = (slots - rare_bins) as f32 / (count - rare_count) as f32;
        let mut weights: Vec<u32> =
            bins.iter().map(|bin| ((bin.count as f32 * scale + 0.5) as u32).max(1)).collect();
        // Rounding leaves the total a little off, so slots are added or removed one at a time,
        // where that does most good or least harm. One more slot saves a bin about `count / (weight
        // + 0.5)` bits, and one fewer costs it about `count / (weight - 0.5)`.
        let mut total: u32 = weights.iter().sum();
        while total != slots {
            let step: i32 = if total < slots { 1 } else { -1 };
            let gain = |(bin, &weight): (&Span, &u32)| match (step, weight) {
                (-1, 1) => f32::MIN,
                _ => step as f32 * bin.count as f32 / (weight as f32 + 0.5 * step as f32),
            };
            let gains = bins.iter().zip(&weights).map(gain).enumerate();
            let (best, _) =
                gains.fold((0, f32::MIN), |best, next| if next.1 > best.1 { next } else { best });
            weights[best] = weights[best].wrapping_add_signed(step);
            total = total.wrapping_add_signed(step);
        }
        let bits = |(bin, &weight): (&Span, &u32)| {
            -(bin.count as f32) * log2(weight as f32 / slots as f32)
        };
        let code_bits = bins.iter().zip(&weights).map(bits).sum();
        Self { table_log, weights, code_bits }
    }
}
