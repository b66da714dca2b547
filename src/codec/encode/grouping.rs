//! Joins sorted items into a limited number of spans of about equal counts.

use super::span::Span;

/// Disjoint ranges of latents in rising order.
pub(super) struct Items<'a, F> {
    /// For each item, the count of all latents up to and including it.
    pub totals: &'a [u32],
    /// The least and greatest latent of an item.
    pub bounds: F,
}

impl<F: Fn(usize) -> (u64, u64)> Items<'_, F> {
    /// At most `limit` spans that cover all items.
    pub fn group(&self, limit: usize) -> Vec<Span> {
        let ends = match self.totals.len() {
            items if items <= limit => (1..=items).collect(),
            _ => self
                .even_ends(limit, true)
                .or_else(|| self.even_ends(limit, false))
                .expect("an end"),
        };
        let (mut first, mut before) = (0, 0);
        let span = |end: usize| {
            let (lower, upper) = (self.lower(first), self.upper(end - 1));
            let count = self.totals[end - 1] - before;
            (first, before) = (end, self.totals[end - 1]);
            Span { lower, upper, count }
        };
        ends.into_iter().map(span).collect()
    }

    fn lower(&self, item: usize) -> u64 {
        (self.bounds)(item).0
    }

    fn upper(&self, item: usize) -> u64 {
        (self.bounds)(item).1
    }

    fn total(&self) -> u64 {
        self.totals[self.totals.len() - 1].into()
    }

    /// Divides the items into at most `limit` groups of about equal counts, and returns where each
    /// ends.
    ///
    /// It searches for a small capacity with which [`Self::fill`] stays within the limit. Without
    /// `refined` there always is one. With it there may be none, because of the extra groups that
    /// it makes.
    fn even_ends(&self, limit: usize, refined: bool) -> Option<Vec<usize>> {
        let mut capacity = self.total() * 9 / (8 * limit as u64) + 1;
        let mut best = None;
        for round in 0.. {
            let ends = self.fill(capacity, limit, refined);
            let (used, scaled) = (ends.len(), capacity * ends.len() as u64 / limit as u64);
            if used <= limit {
                best = Some(ends);
                if round >= 3 || used * 4 >= limit * 3 || scaled == 0 {
                    break;
                }
                capacity = scaled;
            } else if best.is_none() && capacity < self.total() {
                capacity = scaled + capacity / 8 + 1;
            } else {
                break;
            }
        }
        best
    }

    /// Makes groups from left to right, and returns where each ends. A group takes at least one
    /// item, and then more for as long as its count of latents stays within `capacity`.
    ///
    /// A few distant latents would widen the offsets of all others in their group. So if `refined`
    /// is set and the limit leaves room, a group also ends at a wide gap, and the groups get
    /// smaller towards both ends of the range, where outliers lie.
    fn fill(&self, capacity: u64, limit: usize, refined: bool) -> Vec<usize> {
        let tapers = refined && limit >= 64;
        let mut spare_groups = if refined { limit.saturating_sub(32) * 3 / 4 } else { 0 };
        let (mut ends, mut start, mut before) = (Vec::with_capacity(limit), 0, 0);
        while start < self.totals.len() {
            let tapered = (3 * before + 2).min((self.total() - before) * 3 / 4 + 1);
            let room = if tapers { capacity.min(tapered) } else { capacity };
            let rest = &self.totals[start..self.totals.len().min(start + room as usize)];
            let mut end = start + rest.partition_point(|&it| u64::from(it) <= before + room).max(1);
            if spare_groups > 0
                && let Some(after_gap) = self.wide_gap(start, end)
            {
                (end, spare_groups) = (after_gap, spare_groups - 1);
            }
            ends.push(end);
            (start, before) = (end, self.totals[end - 1].into());
        }
        ends
    }

    /// The item after a gap that makes up most of the range of `start..end`, if there is one.
    fn wide_gap(&self, start: usize, end: usize) -> Option<usize> {
        let (lower, range) = (self.lower(start), self.upper(end - 1) - self.lower(start));
        if end - start < 4 || range < 4 * (end - start) as u64 {
            return None;
        }
        // A gap that wide must contain the middle of the range, so a binary search for the middle
        // finds it.
        let (mut left, mut length) = (start, end - 1 - start);
        while length > 1 {
            let half = length / 2;
            left += usize::from(self.lower(left + half) <= lower + range / 2) * half;
            length -= half;
        }
        (self.lower(left + 1) - self.upper(left) > range - range / 4).then_some(left + 1)
    }
}
