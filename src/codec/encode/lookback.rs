//! Lookback delta encoding: finds for each latent an earlier one that is close to it, at a distance
//! that is cheap to store.

use super::sample::GOLDEN;
use crate::codec::number::{Word, bit_length};
use crate::codec::with_best_features;

/// Latents that differ only in this many low bits count as close.
const CLOSE_BITS: u32 = 8;
const MAX_WINDOW_LOG: u32 = 15;

/// The log of the smallest window in which the longest page can look back to its start, up to a
/// limit.
pub(super) fn window_log(longest_page: usize) -> u32 {
    longest_page.next_power_of_two().ilog2().clamp(4, MAX_WINDOW_LOG)
}

/// About `2^bit_length` deltas have this bit length. When one of them is chosen, each is credited
/// with this share of the choice.
#[inline(always)]
fn share_of_one(bit_length: u32) -> f32 {
    f32::from_bits((127 - bit_length) << 23)
}

/// A greedy search. It learns which lookbacks and which sizes of delta are common, and so cheap,
/// across the pages of a chunk.
pub(super) struct LookbackSearch<W> {
    width: u32,
    window_log: u32,
    /// How often each lookback was chosen, plus one.
    uses: Vec<f32>,
    /// For each bit length, about how often a particular delta of that length was chosen.
    densities: [f32; 65],
    /// By hash, where a latent and where a close one were last seen, counted over all pages.
    last_seen: Vec<[u32; 2]>,
    /// The latents of the page that is being encoded.
    page: Vec<W>,
    /// How many latents the earlier pages had.
    page_start: usize,
}

impl<W: Word> LookbackSearch<W> {
    pub fn new(window_log: u32, width: u32) -> Self {
        let (uses, last_seen) = (vec![1.0; (1 << window_log) + 1], vec![[0; 2]; 2 << window_log]);
        let densities = std::array::from_fn(|length| 32.0 * share_of_one(length as u32));
        Self { width, window_log, uses, densities, last_seen, page: Vec::new(), page_start: 0 }
    }

    /// Replaces the latents from `start` on, which are one page, by the deltas of all but the first
    /// `skipped`, and appends the lookback of each. At least one is skipped.
    pub fn encode(
        &mut self,
        latents: &mut Vec<W>,
        start: usize,
        skipped: usize,
        lookbacks: &mut Vec<W>,
    ) {
        self.page_start += self.page.len();
        self.page.clear();
        self.page.extend(latents.drain(start..));
        with_best_features(
            #[inline(always)]
            || self.search(skipped, latents, lookbacks),
        );
    }

    /// For each latent, picks the best of seven lookbacks: 1, those of the last equal and the last
    /// close latent, and the last four others that were chosen.
    #[inline(always)]
    fn search(&mut self, skipped: usize, deltas: &mut Vec<W>, lookbacks: &mut Vec<W>) {
        let (page, uses, last_seen) = (&self.page[..], &mut self.uses[..], &mut self.last_seen[..]);
        let densities = &mut self.densities;
        let (mask, middle) = (W::ones(self.width), W::middle(self.width));
        let (window, hash_shift, page_start) =
            (1 << self.window_log, 63 - self.window_log, self.page_start);
        // Notes where a latent is, and returns how far back it and a close one were last seen.
        let mut note = |index: usize, latent: W| {
            let mut since = |kind: usize, key: W| {
                let slot =
                    &mut last_seen[(key.wide().wrapping_mul(GOLDEN) >> hash_shift) as usize][kind];
                page_start + index - std::mem::replace(slot, (page_start + index) as u32) as usize
            };
            (since(0, latent), since(1, latent >> CLOSE_BITS))
        };
        for (index, &latent) in page.iter().enumerate().take(skipped) {
            note(index, latent);
        }
        // The last few distinct lookbacks are tried again, the latest first.
        let mut recent = [1; 4];
        for (index, &latent) in page.iter().enumerate().skip(skipped) {
            let (longest, (same, close)) = (index.min(window), note(index, latent));
            let delta_length = |lookback: usize| {
                let earlier = page[index - lookback];
                bit_length(latent.max(earlier).minus(latent.min(earlier)).wide())
            };
            // A lookback's chance is its uses times the density of its delta. The bits of a float
            // are close to its logarithm, so the sum of their bits ranks that product. The low 16
            // bits of a rank hold the inverted lookback, so that the shorter one wins a tie.
            let rank = |lookback: usize| {
                let density = densities[delta_length(lookback) as usize];
                (uses[lookback].to_bits() + density.to_bits()) & !0xffff
                    | u32::from(!(lookback as u16))
            };
            let [a, b, c, d] = recent;
            let found = rank(1).max(rank(same.min(longest))).max(rank(close.min(longest)));
            let best = found.max(rank(d)).max(rank(c).max(rank(b))).max(rank(a));
            let lookback = usize::from(!(best as u16));
            uses[lookback] += 1.0;
            let length = delta_length(lookback);
            densities[length as usize] += share_of_one(length);
            let is_new = (lookback != 1)
                & (lookback != a)
                & (lookback != b)
                & (lookback != c)
                & (lookback != d);
            let pick = |new, old| std::hint::select_unpredictable(is_new, new, old);
            recent = [pick(lookback, a), pick(a, b), pick(b, c), pick(c, d)];
            lookbacks.push(W::cut(lookback as u64));
            deltas.push((latent.minus(page[index - lookback]) ^ middle) & mask);
        }
    }
}
