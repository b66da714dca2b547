//! Chooses the mode and the delta encoding.
//!
//! Statistics of a sample propose a few modes. Each is then measured, with deltas of rising order,
//! by binning a sample as the whole chunk would be binned.

mod float_mult;
mod float_quant;
mod int_mult;

use std::ops::RangeInclusive;

use super::histogram::Histogram;
use super::job::Job;
use super::lookback::{self, LookbackSearch};
use super::span::Span;
use super::split::Splitter;
use super::variable::{Latents, bin_bits, span_limit};
use super::{delta, partition, sample};
use crate::codec::metadata::{DeltaCoding, LOOKBACK_WIDTH, MAX_ORDER};
use crate::codec::number::Word;
use crate::codec::{DeltaChoice, Mode};

/// How many numbers the modes are proposed from.
const PROPOSAL_SAMPLE: usize = 384;
/// The length of the stretches on which Lookback is tried.
const LOOKBACK_STRETCH: usize = 512;
/// The most numbers before a stretch that it may look back to.
const LOOKBACK_HISTORY: usize = 1 << 14;

/// How to encode a chunk.
pub(super) struct Choice<W> {
    pub splitter: Splitter<W>,
    pub delta: DeltaCoding,
    /// A sample says little about Lookback. So if a sample chose it, this holds the next best delta
    /// encoding and its bits for each number, for the encoder to compare with the real result.
    pub fallback: Option<(DeltaCoding, f32)>,
}

pub(super) fn choose<W: Word>(job: &Job, numbers: &[W]) -> Choice<W> {
    let orders = match job.options.delta {
        DeltaChoice::Auto => 0..=MAX_ORDER,
        DeltaChoice::None => 0..=0,
        DeltaChoice::Consecutive(order) => order.into()..=order.into(),
        DeltaChoice::Lookback => 0..=1,
    };
    let trial = Trial { job, numbers };
    let splitter = |mode| Splitter::new(mode, job.number_type, numbers);
    let consecutive =
        |order| if order > 0 { DeltaCoding::Consecutive { order } } else { DeltaCoding::None };
    let lookback = || {
        let longest_page = job.page_lengths.iter().copied().max().unwrap_or(1);
        DeltaCoding::Lookback { window_log: lookback::window_log(longest_page), state_log: 0 }
    };
    let (splitter, order) = match job.mode {
        Some(mode) if job.options.delta != DeltaChoice::Auto => (splitter(mode), *orders.start()),
        mode => {
            let modes = mode.map_or_else(|| trial.propose_modes(), |mode| vec![mode]);
            let measured =
                modes.into_iter().map(|mode| trial.measure(splitter(mode), orders.clone()));
            let best = measured.min_by(|a, b| a.bits().total_cmp(&b.bits())).expect("a mode");
            if job.options.delta == DeltaChoice::Auto && trial.lookback_pays(&best) {
                let fallback = Some((consecutive(best.order), best.primary_bits));
                return Choice { splitter: best.splitter, delta: lookback(), fallback };
            }
            (best.splitter, best.order)
        }
    };
    let delta =
        if job.options.delta == DeltaChoice::Lookback { lookback() } else { consecutive(order) };
    Choice { splitter, delta, fallback: None }
}

/// A mode with its best order of consecutive deltas, and what each number then costs.
struct Candidate<W> {
    splitter: Splitter<W>,
    order: usize,
    primary_bits: f32,
    secondary_bits: f32,
}

impl<W> Candidate<W> {
    fn bits(&self) -> f32 {
        self.primary_bits + self.secondary_bits
    }
}

/// Measures ways to encode a chunk, on samples of its numbers.
struct Trial<'a, W> {
    job: &'a Job<'a>,
    numbers: &'a [W],
}

impl<W: Word> Trial<'_, W> {
    /// Classic, and the other modes that look promising.
    fn propose_modes(&self) -> Vec<Mode> {
        let number_type = self.job.number_type;
        let positions = sample::positions(self.numbers.len(), self.sample_size());
        let mut sample: Vec<W> = positions.map(|at| self.numbers[at]).collect();
        // A single number may make up most of the chunk. Its repeats say nothing about what the
        // other numbers have in common, so they are dropped.
        sample.dedup();
        let size = (self.numbers.len() / 128).clamp(PROPOSAL_SAMPLE / 4, PROPOSAL_SAMPLE);
        let sample: Vec<W> = sample::positions(sample.len(), size).map(|at| sample[at]).collect();
        let mut modes = vec![Mode::Classic];
        if number_type.is_float() {
            modes
                .extend(float_mult::propose(&sample, number_type).into_iter().map(Mode::FloatMult));
            modes.extend(float_quant::propose(&sample, number_type).map(Mode::FloatQuant));
        } else {
            let latents: Vec<u64> =
                sample.iter().map(|&bits| number_type.order().latent_of(bits).wide()).collect();
            modes.extend(int_mult::propose(&latents).map(Mode::IntMult));
        }
        modes
    }

    fn sample_size(&self) -> usize {
        (self.numbers.len() / 40).clamp(400, 4096)
    }

    /// Measures a mode with each of these orders of consecutive deltas, until one is no better than
    /// the last.
    ///
    /// The sample consists of single differences from all over the chunk. If it were made of
    /// stretches of neighbours, data that drifts slowly would seem to have only a few distinct
    /// values.
    fn measure(&self, splitter: Splitter<W>, orders: RangeInclusive<usize>) -> Candidate<W> {
        let (count, width) = (self.numbers.len(), splitter.primary_width());
        let positions: Vec<usize> = sample::positions(count, self.sample_size()).collect();
        let per_page = self.job.page_lengths.len() as f32 / count as f32;
        let (mut best, mut secondary_bits) = ((f32::INFINITY, *orders.start()), 0.0);
        // At each position, the newest difference of each order so far.
        let mut differences: Vec<Vec<W>> = Vec::new();
        for order in 0..=*orders.end() {
            let numbers: Vec<W> =
                positions.iter().map(|at| self.numbers[(at + order).min(count - 1)]).collect();
            let (mut latents, mut secondary) = (Vec::new(), Vec::new());
            splitter.split(&numbers, &mut latents, &mut secondary);
            if order == 0 && splitter.mode.has_secondary() {
                // The small surcharge stands for the time that a second variable takes.
                secondary_bits =
                    self.bits_per_latent(&secondary, width) + 0.02 + width as f32 / count as f32;
            }
            for earlier in &mut differences {
                for (latent, earlier) in latents.iter_mut().zip(earlier) {
                    *latent = latent.minus(std::mem::replace(earlier, *latent));
                }
            }
            if orders.contains(&order) {
                let middle = if order > 0 { W::middle(width) } else { W::ZERO };
                let stored = latents[..positions.partition_point(|at| at + order < count)].iter();
                let stored: Vec<W> =
                    stored.map(|&latent| (latent ^ middle) & W::ones(width)).collect();
                let bits =
                    self.bits_per_latent(&stored, width) + (order as u32 * width) as f32 * per_page;
                // A higher order takes longer to decode, and a small gain may be the sample's
                // noise.
                if bits * 1.005 + 12.0 / positions.len() as f32 <= best.0 {
                    best = (bits, order);
                } else if bits < width as f32 - 1.0 {
                    // The search ends here, unless the latents look like pure noise. Those may be a
                    // smooth sequence that wraps around, which only a higher order reveals.
                    break;
                }
            }
            differences.push(latents);
        }
        Candidate { splitter, order: best.1, primary_bits: best.0, secondary_bits }
    }

    /// Whether Lookback clearly beats a candidate's deltas, on a few stretches.
    fn lookback_pays(&self, plain: &Candidate<W>) -> bool {
        let (count, width) = (self.numbers.len(), plain.splitter.primary_width());
        let page_length = count / self.job.page_lengths.len();
        let length = LOOKBACK_STRETCH.min(page_length / 2);
        if length < 32 || plain.primary_bits < 1.0 {
            return false;
        }
        let stretches = self.sample_size().div_ceil(2 * length);
        let longest_history = (page_length - length).min(LOOKBACK_HISTORY);
        let mut search = LookbackSearch::new(lookback::window_log(longest_history), width);
        let (mut differences, mut deltas, mut lookbacks) =
            (Latents::new(width, 0), Vec::new(), Vec::new());
        for (stretch, at) in
            sample::positions(count - length - longest_history + 1, stretches).enumerate()
        {
            // Each stretch gets a history of another length, as if it lay at another place in a
            // page.
            let history = (longest_history * (2 * stretch + 1)).div_ceil(2 * stretches);
            let start = deltas.len();
            plain.splitter.split(
                &self.numbers[at..][..history + length],
                &mut deltas,
                &mut Vec::new(),
            );
            let differences_start = differences.values.len();
            differences.values.extend_from_slice(&deltas[start + history..]);
            delta::take_differences(&mut differences, differences_start, plain.order);
            search.encode(&mut deltas, start, history, &mut lookbacks);
        }
        let bits =
            self.bits_per_latent(&deltas, width) + self.bits_per_latent(&lookbacks, LOOKBACK_WIDTH);
        // Lookback is much slower to write and to read, so it has to win by a margin. It must also
        // beat the other deltas on these very stretches, which may be easier to compress than the
        // rest of the chunk.
        let with_margin = bits * 1.07 + 0.2;
        with_margin < plain.primary_bits
            && with_margin < self.bits_per_latent(&differences.values, width)
    }

    /// What each latent of the chunk would cost, going by a sample of them.
    fn bits_per_latent(&self, sample: &[W], width: u32) -> f32 {
        if sample.is_empty() {
            return 0.0;
        }
        let limit = span_limit(sample.len(), self.job.options.level);
        // The sample bears only its share of a bin's metadata. A bin still costs at least four
        // bits, or else bins would be fitted to the chance patterns of the sample.
        let share = sample.len() as f32 / self.numbers.len() as f32;
        let bin_bits = (bin_bits(width) * share).max(4.0);
        let mut spans = Histogram::new(sample, limit).spans;
        if share < 0.5 {
            widen_lone_latents(&mut spans);
        }
        partition::optimal(&spans, bin_bits).1 / sample.len() as f32
    }
}

/// Widens the span of each latent that the sample holds only once, up to its neighbour. Such a
/// latent stands for others around it that the sample missed. If it kept a bin without offsets,
/// rare numbers would seem far cheaper than they are.
fn widen_lone_latents(spans: &mut [Span]) {
    for index in 1..spans.len() {
        if spans[index - 1].count == 1 {
            spans[index - 1].upper = spans[index].lower - 1;
        } else if index == spans.len() - 1 && spans[index].count == 1 {
            spans[index].lower = spans[index - 1].upper + 1;
        }
    }
}
