//! Groups latents into tight, disjoint spans of about equal counts, sorting as little as it can.
//!
//! Latents of a narrow range are counted in an array, and only outliers are sorted. Others get a
//! partial sort: a sorted sample gives the pivots, and one pass finds each bucket's count and bounds.

use super::sample;
use super::search::RangeTree;
use crate::codec::number::Word;
use crate::codec::{BATCH, with_best_features};

/// Up to this many latents are simply sorted.
const FEW: usize = 1024;
const MAX_WINDOW: usize = 1 << 16;

/// `count` latents, of which `lower` is the least and `upper` the greatest.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Span {
    pub lower: u64,
    pub upper: u64,
    pub count: u32,
}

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
        if latents.len() <= FEW.max(4 * limit) {
            return Self { spans: Runs::sorting(latents.to_vec()).spans(limit), window: None };
        }
        let sample_size = (latents.len() / 8).clamp(4 * limit, 16 * limit).max(FEW / 2);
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
        let mut outliers = Vec::new();
        let counts = if window.length * 16 <= latents.len() && window.length <= 2048 {
            count::<W, 4>(latents, window, &mut outliers)
        } else {
            count::<W, 1>(latents, window, &mut outliers)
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

/// How often each latent of the window occurs. With several counters for each, equal neighbours do
/// not wait for one another's store.
fn count<W: Word, const WAYS: usize>(
    latents: &[W],
    window: Window<W>,
    outliers: &mut Vec<W>,
) -> Vec<u32> {
    let mut counters = vec![[0u32; WAYS]; window.length];
    let slots = &mut counters[..];
    let mut add = |way: usize, latent: W| match usize::try_from(latent.minus(window.start).wide())
        .ok()
        .and_then(|at| slots.get_mut(at))
    {
        Some(counters) => counters[way % WAYS] += 1,
        None => outliers.push(latent),
    };
    let (groups, rest) = latents.as_chunks::<4>();
    for &[a, b, c, d] in groups {
        add(0, a);
        add(1, b);
        add(2, c);
        add(3, d);
    }
    rest.iter().for_each(|&latent| add(0, latent));
    counters.into_iter().map(|ways| ways.iter().sum()).collect()
}

/// The longest stretch of a sorted sample that spans less than `length`.
fn densest<W: Word>(sorted: &[W], length: u64) -> &[W] {
    let (mut best, mut start) = (0..1, 0);
    for (index, latent) in sorted.iter().enumerate() {
        // The stretch never shrinks: it only matters when it can grow.
        if latent.minus(sorted[start]).wide() < length {
            best = start..index + 1;
        } else {
            start += 1;
        }
    }
    &sorted[best]
}

fn by_pivots<W: Word>(latents: &[W], sorted_sample: &[W], limit: usize) -> Vec<Span> {
    let mut runs = Runs::default();
    runs.extend_sorted(sorted_sample);
    let mut pivots = vec![W::ZERO];
    for span in runs.spans(limit - 1) {
        pivots.push(W::cut(span.lower));
        // A repeated latent gets a bucket to itself, free of neighbours that the sample missed.
        if span.lower == span.upper && span.count > 1 {
            pivots.push(W::cut(span.upper.saturating_add(1).min(W::ones(W::BITS).wide())));
        }
    }
    pivots.dedup();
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
    group(&totals, limit, |first, last| (buckets[first].lower, buckets[last].upper))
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

    /// Takes latents, each with a count and whether it ends one of at most `most` runs. Writing
    /// every one and only then deciding to keep it avoids a branch that cannot be predicted.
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
        group(&self.totals, limit, |first, last| {
            (self.latents[first].wide(), self.latents[last].wide())
        })
    }
}

/// Joins neighbouring items, given by their running totals, into at most `limit` spans.
fn group(totals: &[u32], limit: usize, bounds: impl Fn(usize, usize) -> (u64, u64)) -> Vec<Span> {
    let ends =
        if totals.len() <= limit { (1..=totals.len()).collect() } else { even_ends(totals, limit) };
    let (mut first, mut before) = (0, 0);
    let span = |end: usize| {
        let (lower, upper) = bounds(first, end - 1);
        let count = totals[end - 1] - before;
        (first, before) = (end, totals[end - 1]);
        Span { lower, upper, count }
    };
    ends.into_iter().map(span).collect()
}

/// Looks for the least capacity with which [`fill`] needs no more than `limit` groups.
fn even_ends(totals: &[u32], limit: usize) -> Vec<usize> {
    let mut capacity = u64::from(totals[totals.len() - 1]) * 9 / (8 * limit as u64) + 1;
    let mut best = Vec::new();
    for round in 0.. {
        let ends = fill(totals, capacity, limit >= 64);
        let (used, scaled) = (ends.len(), capacity * ends.len() as u64 / limit as u64);
        if used <= limit {
            best = ends;
            if round >= 3 || used * 8 >= limit * 7 || scaled == 0 {
                break;
            }
            capacity = scaled;
        } else if best.is_empty() {
            capacity = scaled + capacity / 16 + 1;
        } else {
            break;
        }
    }
    best
}

/// Where groups end if each takes items while it stays within `capacity`, and at least one. With
/// `taper` they shrink towards both ends, where a few outliers would widen many offsets.
fn fill(totals: &[u32], capacity: u64, taper: bool) -> Vec<usize> {
    let total = u64::from(totals[totals.len() - 1]);
    let (mut ends, mut end, mut before) = (Vec::with_capacity(256), 0, 0);
    while end < totals.len() {
        let room = if taper {
            capacity.min(3 * before + 2).min((total - before) * 3 / 4 + 1)
        } else {
            capacity
        };
        let rest = &totals[end..totals.len().min(end + room as usize)];
        end += rest.partition_point(|&total| u64::from(total) <= before + room).max(1);
        before = totals[end - 1].into();
        ends.push(end);
    }
    ends
}
