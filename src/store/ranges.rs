//! Choosing which byte ranges to request.

use std::ops::Range;

/// What a request costs in one kind of store.
#[derive(Clone, Copy)]
pub(super) struct RangePolicy {
    /// Reading across a gap of up to this size is cheaper than another request.
    gap: u64,
    /// No request is larger, so that large reads run in parallel and none outlasts the timeout.
    cap: u64,
}

impl RangePolicy {
    pub(super) const LOCAL: Self = Self { gap: 4 << 10, cap: 64 << 20 };
    pub(super) const REMOTE: Self = Self { gap: 64 << 10, cap: 8 << 20 };

    /// Sorted, disjoint spans such that each of the ranges lies within one of them.
    pub(super) fn merge(self, ranges: &[Range<u64>]) -> Vec<Range<u64>> {
        let mut ranges: Vec<_> = ranges.iter().filter(|range| !range.is_empty()).collect();
        ranges.sort_unstable_by_key(|range| range.start);
        let mut spans: Vec<Range<u64>> = Vec::new();
        for range in ranges {
            match spans.last_mut() {
                Some(span) if self.joins(span, range) => span.end = span.end.max(range.end),
                _ => spans.push(range.clone()),
            }
        }
        spans
    }

    fn joins(self, span: &Range<u64>, next: &Range<u64>) -> bool {
        next.start < span.end
            || (next.start - span.end <= self.gap && next.end - span.start <= self.cap)
    }

    /// The requests for one span: as few as the cap allows, and of even size.
    pub(super) fn split(self, span: Range<u64>) -> impl Iterator<Item = Range<u64>> + Send {
        let length = span.end - span.start;
        let step = length.div_ceil(length.div_ceil(self.cap).max(1)).max(1);
        let end = span.end;
        span.step_by(step as usize).map(move |start| start..end.min(start.saturating_add(step)))
    }
}

pub(super) fn total_length(ranges: &[Range<u64>]) -> u64 {
    ranges.iter().map(|range| range.end - range.start).sum()
}
