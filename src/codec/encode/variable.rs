//! One variable of a chunk: its latents, and the bins chosen for them.

use std::sync::OnceLock;

use super::coder::Coder;
use super::histogram::{Histogram, Window};
use super::partition;
use super::span::Span;
use super::weights::Weights;
use crate::codec::metadata::{Bin, Binning};
use crate::codec::number::Word;
use crate::codec::{LANES, with_best_features};

/// The latents of all pages, after delta encoding.
pub(super) struct Latents<W> {
    pub width: u32,
    pub values: Vec<W>,
    /// The delta state of each page in turn.
    pub states: Vec<W>,
    page_ends: Vec<usize>,
    /// How many repeats of the first value [`Self::end_page_omitting_constants`] has left out.
    omitted: usize,
}

impl<W: Word> Latents<W> {
    pub fn new(width: u32, capacity: usize) -> Self {
        Self {
            width,
            values: Vec::with_capacity(capacity),
            states: Vec::new(),
            page_ends: Vec::new(),
            omitted: 0,
        }
    }

    pub fn end_page(&mut self) {
        self.page_ends.push(self.values.len());
    }

    pub fn page_count(&self) -> usize {
        self.page_ends.len()
    }

    /// Ends a page. As long as every latent so far is the same, only the first is kept, which saves
    /// the memory of the usual secondary variable. A variable that stays so takes no bits, and its
    /// pages are never asked for.
    pub fn end_page_omitting_constants(&mut self) {
        if self.page_ends.is_empty() || self.omitted > 0 {
            let (first, values) =
                (self.values.first().copied().unwrap_or(W::ZERO), &self.values[..]);
            let differing = with_best_features(
                #[inline(always)]
                move || values.iter().fold(W::ZERO, |bits, &value| bits | (value ^ first)),
            );
            if differing == W::ZERO {
                self.omitted += self.values.len().saturating_sub(1);
                self.values.truncate(1);
            } else {
                self.values
                    .splice(..0, std::iter::repeat_n(first, std::mem::take(&mut self.omitted)));
            }
        }
        self.page_ends.push(self.values.len() + self.omitted);
    }

    /// The delta state of a page. Panics if there is no such page.
    pub fn state(&self, page: usize) -> &[W] {
        assert!(page < self.page_count(), "no page {page} in a chunk of {}", self.page_count());
        let length = self.states.len() / self.page_count();
        &self.states[page * length..][..length]
    }

    pub fn page(&self, page: usize) -> &[W] {
        let start = if page == 0 { 0 } else { self.page_ends[page - 1] };
        &self.values[start..self.page_ends[page]]
    }
}

pub(super) struct Variable<W> {
    pub latents: Latents<W>,
    /// About how many bits the variable takes in all pages together.
    pub estimated_bits: u64,
    window: Option<Window<W>>,
    /// This is only built when the first page is written, since many chunks are made just to learn
    /// their estimated size.
    coder: OnceLock<Coder<W>>,
}

/// The most spans that a histogram of `count` latents should have. A few latents cannot pay for the
/// metadata of many bins, and the time to join spans into bins grows with the square of their
/// number.
pub(super) fn span_limit(count: usize, level: u8) -> usize {
    (1 << level).min(3 * count.isqrt() + 1)
}

/// How many bits a bin adds to the metadata, with a tANS table of typical size.
pub(super) fn bin_bits(width: u32) -> f32 {
    Binning::bits_per_bin(width, 8) as f32
}

impl<W: Word> Variable<W> {
    pub fn new(latents: Latents<W>, level: u8) -> (Self, Binning) {
        let (width, pages) = (latents.width, latents.page_count());
        let Histogram { spans, window } =
            Histogram::new(&latents.values, span_limit(latents.values.len(), level));
        let (bins, weights) = choose_bins(spans, width, pages);
        let start_bits = latents.states.len() as u64 * u64::from(width)
            + (pages * LANES) as u64 * u64::from(weights.table_log);
        let estimated_bits = start_bits + offset_bits(&bins) + weights.code_bits as u64;
        let bins = bins.iter().zip(weights.weights);
        let bins = bins.map(|(bin, weight)| Bin {
            lower: bin.lower,
            weight,
            offset_bits: bin.offset_bits(),
        });
        let binning = Binning { width, table_log: weights.table_log, bins: bins.collect() };
        (Self { latents, estimated_bits, window, coder: OnceLock::new() }, binning)
    }

    pub fn coder(&self, binning: &Binning) -> &Coder<W> {
        self.coder.get_or_init(|| Coder::new(binning, self.window))
    }
}

fn offset_bits(bins: &[Span]) -> u64 {
    bins.iter().map(|bin| u64::from(bin.count) * u64::from(bin.offset_bits())).sum()
}

/// Joins the spans of a histogram into bins, and gives those their weights.
fn choose_bins(mut spans: Vec<Span>, width: u32, pages: usize) -> (Vec<Span>, Weights) {
    if spans.len() > 1 {
        let (bins, _) = partition::optimal(&spans, bin_bits(width));
        spans = vec![Span::joining(&spans)];
        if bins.len() > 1 {
            let weights = Weights::new(&bins, pages);
            let described =
                bins.len() as u64 * u64::from(Binning::bits_per_bin(width, weights.table_log));
            let starts = (pages * LANES) as u64 * u64::from(weights.table_log);
            let several = described + starts + weights.code_bits as u64 + offset_bits(&bins);
            let single = u64::from(Binning::bits_per_bin(width, 0)) + offset_bits(&spans);
            // A single bin needs no tANS and decodes twice as fast, which is worth a little space.
            if several + several / 256 < single {
                return (bins, weights);
            }
        }
    }
    let weights = Weights { table_log: 0, weights: vec![1; spans.len()], code_bits: 0.0 };
    (spans, weights)
}
