//! Lookback delta encoding: finds for each latent an earlier one that is cheap to name and close.

use super::sample::scramble;
use crate::codec::number::{Word, bit_length};
use crate::codec::with_best_features;

/// How many lookbacks that were chosen lately are tried again.
const RECENT: usize = 4;
/// Latents that differ only in this many low bits count as close.
const CLOSE_BITS: u32 = 8;
const MAX_WINDOW_LOG: u32 = 15;

/// The smallest window that lets the longest page look back to its start, within reason.
pub(super) fn window_log(longest_page: usize) -> u32 {
    longest_page.next_power_of_two().ilog2().clamp(4, MAX_WINDOW_LOG)
}

/// A greedy search. It learns which lookbacks are common, and so cheap, across the pages of a chunk.
pub(super) struct LookbackSearch<W> {
    width: u32,
    window_log: u32,
    /// How often each lookback was chosen, plus one.
    uses: Vec<u32>,
    /// By hash, where a latent and where a close one were last seen in the page.
    last_seen: Vec<[u32; 2]>,
    page: Vec<W>,
}

impl<W: Word> LookbackSearch<W> {
    pub fn new(window_log: u32, width: u32) -> Self {
        let (uses, last_seen) = (vec![1; (1 << window_log) + 1], vec![[0; 2]; 2 << window_log]);
        Self { width, window_log, uses, last_seen, page: Vec::new() }
    }

    /// Replaces the latents from `start` on, which are one page, by the deltas of all but the first,
    /// and appends the lookback of each.
    pub fn encode(&mut self, latents: &mut Vec<W>, start: usize, lookbacks: &mut Vec<W>) {
        self.page.clear();
        self.page.extend(latents.drain(start..));
        self.last_seen.fill([0; 2]);
        with_best_features(
            #[inline(always)]
            || self.search(latents, lookbacks),
        );
    }

    #[inline(always)]
    fn search(&mut self, deltas: &mut Vec<W>, lookbacks: &mut Vec<W>) {
        let (page, uses, last_seen) = (&self.page[..], &mut self.uses[..], &mut self.last_seen[..]);
        let (mask, middle) = (W::ones(self.width), W::middle(self.width));
        let hash_shift = 63 - self.window_log;
        let mut recent = [1; RECENT];
        let mut oldest = 0;
        for (index, &latent) in page.iter().enumerate().skip(1) {
            let reach = index.min(1 << self.window_log);
            let mut seen = |kind: usize, key: W| {
                let slot = &mut last_seen[(scramble(key.wide()) >> hash_shift) as usize][kind];
                (index - std::mem::replace(slot, index as u32) as usize).min(reach)
            };
            let found = [1, 2.min(reach), seen(0, latent), seen(1, latent >> CLOSE_BITS)];
            let mut best = 0;
            for lookback in found.into_iter().chain(recent) {
                let earlier = page[index - lookback];
                let distance = latent.max(earlier).minus(latent.min(earlier));
                let merit = 64 - bit_length(distance.wide()) + bit_length(uses[lookback].into());
                best = best.max(merit << 20 | (0xf_ffff - lookback as u32));
            }
            let lookback = (0xf_ffff - (best & 0xf_ffff)) as usize;
            uses[lookback] += 1;
            let is_new = lookback > 2 && !recent.contains(&lookback);
            recent[oldest] = if is_new { lookback } else { recent[oldest] };
            oldest = (oldest + usize::from(is_new)) % RECENT;
            lookbacks.push(W::cut(lookback as u64));
            deltas.push((latent.minus(page[index - lookback]) ^ middle) & mask);
        }
    }
}
