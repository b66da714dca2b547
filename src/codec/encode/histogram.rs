//! Groups latents into disjoint spans of about equal counts, sorting as little as it can.
//!
//! If nearly all latents lie in a narrow range, they are counted in an array, and only the outliers
//! are sorted. Otherwise only a sample is sorted. It gives the boundaries of buckets, called
//! pivots, and one pass over all latents finds the count and the extremes of each bucket.

use super::grouping::Items;
use super::sample;
use super::span::Span;
use crate::codec::kernels::RangeTree;
use crate::codec::number::Word;
use crate::codec::{BATCH, with_best_features};

/// Up to this many latents are simply sorted.
const MAX_TO_SORT: usize = 1024;
/// The most counters that an array for counting may have.
const MAX_WINDOW: usize = 1 << 16;

/// A range that holds nearly all latents and is short enough to index an array.
#[derive(Clone, Copy)]
pub(super) struct Window<W> {
    pub start: W,
    pub length: usize,
}

pub(super) struct Histogram<W> {
    pub spans: Vec<Span>,
    pub window: Option<Window<W>>,
}

impl<W: Word> Histogram<W> {
    /// Makes at most `limit` spans.
    pub fn new(latents: &[W], limit: usize) -> Self {
        let (least, greatest) = with_best_features(
            #[inline(always)]
            || latents.iter().fold((!W::ZERO, W::ZERO), |(a, b), &next| (a.min(next), b.max(next))),
        );
        if least >= greatest || limit == 1 {
            let all =
                Span { lower: least.wide(), upper: greatest.wide(), count: latents.len() as u32 };
            return Self { spans: Vec::from_iter((all.count > 0).then_some(all)), window: None };
        }
        let longest_window = (4 * latents.len()).min(MAX_WINDOW) as u64;
        let window =
            |start: W, last: W| Window { start, length: last.minus(start).wide() as usize + 1 };
        if greatest.minus(least).wide() < longest_window {
            return Self::by_counting(latents, window(least, greatest), limit);
        }
        if latents.len() <= MAX_TO_SORT.max(4 * limit) {
            return Self { spans: Runs::sorting(latents.to_vec()).spans(limit), window: None };
        }
        let sample_size = (latents.len() / 8).clamp(4 * limit, 16 * limit).max(MAX_TO_SORT / 2);
        let mut sample: Vec<W> =
            sample::positions(latents.len(), sample_size).map(|index| latents[index]).collect();
        sample.sort_unstable();
        match densest(&sample, longest_window) {
            dense if dense.len() * 16 >= sample.len() * 15 => {
                Self::by_counting(latents, window(dense[0], dense[dense.len() - 1]), limit)
            }
            _ => Self { spans: by_pivots(latents, &sample, limit), window: None },
        }
    }

    fn by_counting(latents: &[W], window: Window<W>, limit: usize) -> Self {
        let (counts, mut outliers) = if window.length * 16 <= latents.len() && window.length <= 2048
        {
            count::<W, 4>(latents, window)
        } else {
            count::<W, 1>(latents, window)
        };
        outliers.sort_unstable();
        let (below, above) = outliers.split_at(outliers.partition_point(|&at| at < window.start));
        let mut runs = Runs::default();
        runs.extend_sorted(below);
        runs.extend(
            window.length.min(latents.len()),
            counts
                .iter()
                .enumerate()
                .map(|(index, &count)| (window.start.plus(W::cut(index as u64)), count, count > 0)),
        );
        runs.extend_sorted(above);
        Self { spans: runs.spans(limit), window: Some(window) }
    }
}

/// How often each latent of the window occurs, and the latents that lie outside it.
///
/// Each latent has `WAYS` counters, which take turns. With only one, the count of a repeated latent
/// would have to wait for the store of the count before it.
#[inline(never)]
fn count<W: Word, const WAYS: usize>(latents: &[W], window: Window<W>) -> (Vec<u32>, Vec<W>) {
    let (mut counters, mut outliers) = (vec![[0u32; WAYS]; window.length], Vec::new());
    let slots = &mut counters[..];
    let mut add = |way: usize, latent: W| {
        let index = usize::try_from(latent.minus(window.start).wide()).ok();
        match index.and_then(|index| slots.get_mut(index)) {
            Some(counters) => counters[way % WAYS] += 1,
            None => push_outlier(&mut outliers, latent),
        }
    };
    let (groups, rest) = latents.as_chunks::<4>();
    for &[a, b, c, d] in groups {
        add(0, a);
        add(1, b);
        add(2, c);
        add(3, d);
    }
    rest.iter().for_each(|&latent| add(0, latent));
    (counters.into_iter().map(|ways| ways.iter().sum()).collect(), outliers)
}

/// Kept out of line, which leaves the registers to the loop that counts.
#[cold]
#[inline(never)]
fn push_outlier<W>(outliers: &mut Vec<W>, latent: W) {
    outliers.push(latent);
}

/// The longest stretch of a sorted sample that spans less than `length`.
fn densest<W: Word>(sorted: &[W], length: u64) -> &[W] {
    let (mut best, mut start) = (0..1, 0);
    for (index, latent) in sorted.iter().enumerate() {
        // The stretch slides along without ever getting shorter, since only a longer one than the
        // best so far is of interest.
        if latent.minus(sorted[start]).wide() < length {
            best = start..index + 1;
        } else {
            start += 1;
        }
    }
    &sorted[best]
}

/// The lower bound of a bucket for each span of a sample. The buckets leave no gaps, so they also
/// take the latents that the sample missed.
fn pivots(spans: &[Span], greatest: u64) -> Vec<u64> {
    // A repeated latent gets a bucket to itself.
    let is_alone = |span: &Span| span.lower == span.upper && span.count > 1;
    let mut pivots = vec![0];
    for (index, span) in spans.iter().enumerate() {
        if is_alone(span) {
            pivots.push(span.lower);
            pivots.extend(span.upper.checked_add(1).filter(|&next| next <= greatest));
        } else if let Some(next) = spans.get(index + 1).filter(|next| !is_alone(next)) {
            pivots.push(span.upper.midpoint(next.lower) + 1);
        }
    }
    pivots.dedup();
    pivots
}

/// Makes at most `limit` spans by putting the latents in buckets that the sample suggests.
fn by_pivots<W: Word>(latents: &[W], sorted_sample: &[W], limit: usize) -> Vec<Span> {
    let mut runs = Runs::default();
    runs.extend_sorted(sorted_sample);
    let pivots: Vec<W> =
        pivots(&runs.spans(limit), W::ones(W::BITS).wide()).into_iter().map(W::cut).collect();
    let tree = RangeTree::new(&pivots);
    let mut buckets = vec![Span { lower: u64::MAX, upper: 0, count: 0 }; pivots.len()];
    let mut found = [0; BATCH];
    for batch in latents.chunks(BATCH) {
        tree.find_all(batch, &mut found);
        for (latent, &index) in batch.iter().zip(&found) {
            let bucket = &mut buckets[usize::from(index)];
            bucket.lower = bucket.lower.min(latent.wide());
            bucket.upper = bucket.upper.max(latent.wide());
            bucket.count += 1;
        }
    }
    buckets.retain(|bucket| bucket.count > 0);
    let mut total = 0;
    let totals: Vec<u32> = buckets
        .iter()
        .map(|bucket| {
            total += bucket.count;
            total
        })
        .collect();
    let bounds = |bucket: usize| (buckets[bucket].lower, buckets[bucket].upper);
    Items { totals: &totals, bounds }.group(limit)
}

/// Distinct latents in rising order, each with the count of all latents up to and including it.
struct Runs<W> {
    latents: Vec<W>,
    totals: Vec<u32>,
}

impl<W> Default for Runs<W> {
    fn default() -> Self {
        Self { latents: Vec::new(), totals: Vec::new() }
    }
}

impl<W: Word> Runs<W> {
    fn sorting(mut latents: Vec<W>) -> Self {
        latents.sort_unstable();
        let mut runs = Self::default();
        runs.extend_sorted(&latents);
        runs
    }

    fn extend_sorted(&mut self, sorted: &[W]) {
        let items = sorted.iter().enumerate();
        self.extend(
            sorted.len(),
            items.map(|(at, latent)| (*latent, 1, sorted.get(at + 1) != Some(latent))),
        );
    }

    /// Appends at most `most` runs. Each item is a latent, a count, and whether the item ends a
    /// run.
    ///
    /// Every item is written, and the length only grows when a run ends. That avoids a branch which
    /// the processor could not predict.
    #[inline(always)]
    fn extend(&mut self, most: usize, items: impl Iterator<Item = (W, u32, bool)>) {
        if most == 0 {
            return;
        }
        let (mut length, mut total) = (self.totals.len(), self.totals.last().copied().unwrap_or(0));
        self.latents.resize(length + most + 1, W::ZERO);
        self.totals.resize(length + most + 1, 0);
        let (latents, totals) = (&mut self.latents[..], &mut self.totals[..]);
        for (latent, count, ends_run) in items {
            total += count;
            (latents[length], totals[length]) = (latent, total);
            length += usize::from(ends_run);
        }
        self.latents.truncate(length);
        self.totals.truncate(length);
    }

    fn spans(&self, limit: usize) -> Vec<Span> {
        let bounds = |run: usize| (self.latents[run].wide(), self.latents[run].wide());
        Items { totals: &self.totals, bounds }.group(limit)
    }
}
