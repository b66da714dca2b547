//! A range of latents with their count, from which histograms and bins are made.

use crate::codec::number::bit_length;

/// `count` latents, of which `lower` is the least and `upper` the greatest.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Span {
    pub lower: u64,
    pub upper: u64,
    pub count: u32,
}

impl Span {
    /// The width of the offsets that a bin over this span has.
    pub fn offset_bits(&self) -> u32 {
        bit_length(self.upper - self.lower)
    }

    /// One span over all of `spans`, which are in order and not empty.
    pub fn joining(spans: &[Self]) -> Self {
        let count = spans.iter().map(|span| span.count).sum();
        Self { lower: spans[0].lower, upper: spans[spans.len() - 1].upper, count }
    }
}
