//! Chooses the mode and the delta encoding.
//!
//! Statistics of a sample propose a few modes. Each is then measured, with deltas of rising order,
//! by binning a sample as the whole chunk would be binned.

mod float_mult;
mod float_quant;
mod int_mult;

use super::histogram::Histogram;
use super::lookback::{self, LookbackSearch};
use super::split::Splitter;
use super::variable::{bin_bits, span_limit};
use super::{Job, partition, sample};
use crate::codec::metadata::{DeltaCoding, LOOKBACK_WIDTH, MAX_ORDER};
use crate::codec::number::Word;
use crate::codec::{DeltaChoice, Mode};

/// How many numbers the modes are proposed from.
const PROPOSAL_SAMPLE: usize = 384;
/// The length of the stretches on which Lookback is tried.
const LOOKBACK_STRETCH: usize = 512;

pub(super) fn choose<W: Word>(job: &Job, numbers: &[W]) -> (Splitter<W>, DeltaCoding) {
    let splitter = |mode| Splitter::new(mode, job.number_type, numbers);
    let longest_page = job.page_lengths.iter().copied().max().unwrap_or(1);
    let lookback =
        DeltaCoding::Lookback { window_log: lookback::window_log(longest_page), state_log: 0 };
    let consecutive =
        |order| if order == 0 { DeltaCoding::None } else { DeltaCoding::Consecutive { order } };
    let orders = match job.options.delta {
        DeltaChoice::Auto => 0..=MAX_ORDER,
        DeltaChoice::None => 0..=0,
        DeltaChoice::Consecutive(order) => order.into()..=order.into(),
        DeltaChoice::Lookback => 0..=1,
    };
    let trial = Trial { job, numbers };
    let (splitter, order) = match job.mode {
        Some(mode) if job.options.delta != DeltaChoice::Auto => (splitter(mode), *orders.start()),
        _ => {
            let modes = job.mode.map_or_else(|| trial.propose_modes(), |mode| vec![mode]);
            let measured = modes.into_iter().map(splitter).map(|splitter| {
                let (bits, order) = trial.best_order(&splitter, orders.clone());
                (bits, splitter, order)
            });
            let (_, splitter, order) = measured.min_by(|a, b| a.0.total_cmp(&b.0)).expect("a mode");
            (splitter, order)
        }
    };
    let looks_back = match job.options.delta {
        DeltaChoice::Auto => trial.lookback_pays(&splitter, order),
        choice => choice == DeltaChoice::Lookback,
    };
    (splitter, if looks_back { lookback } else { consecutive(order) })
}

struct Trial<'a, W> {
    job: &'a Job<'a>,
    numbers: &'a [W],
}

impl<W: Word> Trial<'_, W> {
    /// Classic, and the other modes that look promising.
    fn propose_modes(&self) -> Vec<Mode> {
        let number_type = self.job.number_type;
        let size = (self.numbers.len() / 64).clamp(PROPOSAL_SAMPLE / 4, PROPOSAL_SAMPLE);
        let sample: Vec<W> =
            sample::positions(self.numbers.len(), size).map(|at| self.numbers[at]).collect();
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

    /// The bits per number with the best of these orders of consecutive deltas, and that order.
    ///
    /// The sample is scattered single differences. Runs of neighbours would make data that drifts
    /// look as if it took few distinct values.
    fn best_order(
        &self,
        splitter: &Splitter<W>,
        orders: std::ops::RangeInclusive<usize>,
    ) -> (f32, usize) {
        let (count, width) = (self.numbers.len(), splitter.primary_width());
        let positions: Vec<usize> = sample::positions(count, self.sample_size()).collect();
        let per_page = self.job.page_lengths.len() as f32 / count as f32;
        let (mut best, mut other_bits) = ((f32::INFINITY, *orders.start()), 0.0);
        // At each position, the newest difference of each order so far.
        let mut differences: Vec<Vec<W>> = Vec::new();
        for order in 0..=*orders.end() {
            let numbers: Vec<W> =
                positions.iter().map(|at| self.numbers[(at + order).min(count - 1)]).collect();
            let (mut latents, mut secondary) = (Vec::new(), Vec::new());
            splitter.split(&numbers, &mut latents, &mut secondary);
            if order == 0 && splitter.mode.has_secondary() {
                // The small surcharge stands for the time that a second variable takes.
                other_bits =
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
                // A higher order takes longer to decode, and a small gain may be the sample's noise.
                if bits * 1.005 + 12.0 / positions.len() as f32 >= best.0 {
                    break;
                }
                best = (bits, order);
            }
            differences.push(latents);
        }
        (best.0 + other_bits, best.1)
    }

    /// Whether Lookback clearly beats consecutive deltas of this order, on a few stretches.
    fn lookback_pays(&self, splitter: &Splitter<W>, order: usize) -> bool {
        let (count, width) = (self.numbers.len(), splitter.primary_width());
        let length = LOOKBACK_STRETCH.min(count / self.job.page_lengths.len());
        if length < 64 {
            return false;
        }
        let mut search = LookbackSearch::new(lookback::window_log(length), width);
        let mut plain = super::variable::Latents::new(width, 0);
        let (mut deltas, mut lookbacks) = (Vec::new(), Vec::new());
        for stretch in sample::positions(count / length, self.sample_size().div_ceil(length)) {
            let starts = (plain.values.len(), deltas.len());
            splitter.split(
                &self.numbers[stretch * length..][..length],
                &mut deltas,
                &mut Vec::new(),
            );
            plain.values.extend_from_slice(&deltas[starts.1..]);
            super::delta::take_differences(&mut plain, starts.0, order);
            search.encode(&mut deltas, starts.1, &mut lookbacks);
        }
        let bits =
            self.bits_per_latent(&deltas, width) + self.bits_per_latent(&lookbacks, LOOKBACK_WIDTH);
        // Lookback is much slower both ways.
        bits * 1.05 + 0.1 < self.bits_per_latent(&plain.values, width)
    }

    /// What each latent of the chunk would cost, going by a sample of them.
    fn bits_per_latent(&self, sample: &[W], width: u32) -> f32 {
        if sample.is_empty() {
            return 0.0;
        }
        let limit = span_limit(sample.len(), self.job.options.level);
        // The whole chunk shares the cost of a bin. Below a few bits, bins would fit the sample's noise.
        let share = sample.len() as f32 / self.numbers.len() as f32;
        let bin_bits = (bin_bits(width) * share).max(4.0);
        partition::optimal(&Histogram::new(sample, limit).spans, bin_bits).1 / sample.len() as f32
    }
}
