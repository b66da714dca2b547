//! Guesses from a small sample how many bits a value would take.

use libm::{log2, log2f};

use super::Lane;

/// About `size` rising positions in `0..count`, evenly spread but out of step with any period.
pub(crate) fn sample_positions(count: usize, size: usize) -> impl ExactSizeIterator<Item = usize> {
    let size = size.min(count);
    let stride = ((count as u64) << 16).checked_div(size as u64).unwrap_or(0);
    (0..size).map(move |number| {
        let jitter = ((scramble(number as u64) >> 40) * (stride >> 16)) >> 24;
        (((number as u64 * stride) >> 16) + jitter) as usize
    })
}

/// A fixed stand-in for a random number.
pub(crate) fn scramble(seed: u64) -> u64 {
    let mixed = (seed + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (mixed ^ mixed >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9)
}

/// A sorted sample.
pub(crate) struct Sample(Vec<i64>);

impl Sample {
    pub fn new(mut values: Vec<i64>) -> Self {
        values.sort_unstable();
        Self(values)
    }

    pub fn of<L: Lane>(values: &[L], size: usize) -> Self {
        Self::new(sample_positions(values.len(), size).map(|at| values[at].into()).collect())
    }

    /// Of the differences between values that are `distance` apart.
    pub fn of_steps<L: Lane>(values: &[L], distance: usize, size: usize) -> Self {
        let steps = sample_positions(values.len().saturating_sub(distance), size);
        Self::new(steps.map(|at| values[at + distance].minus(values[at]).into()).collect())
    }

    fn ties(&self) -> impl Iterator<Item = &[i64]> {
        self.0.chunk_by(|one, next| one == next)
    }

    /// The commonest value and its share.
    pub fn commonest(&self) -> (i64, f64) {
        let ties = self.ties().max_by_key(|ties| ties.len());
        ties.map_or((0, 1.0), |ties| (ties[0], ties.len() as f64 / self.0.len() as f64))
    }

    /// A number that divides every difference, if there are enough of them to rule out chance.
    pub fn common_step(&self) -> u64 {
        let mut step = 0;
        let mut differences = 0;
        for pair in self.0.windows(2).filter(|pair| pair[0] != pair[1]) {
            let mut other = pair[0].abs_diff(pair[1]);
            while step != 0 {
                (other, step) = (step, other % step);
            }
            step = other;
            differences += 1;
            if step == 1 {
                break;
            }
        }
        if differences >= 16 { step } else { 1 }
    }

    /// Bits for a value under Pco's binning: which bin, and where within it.
    pub fn binned_bits(&self) -> f64 {
        let total = self.0.len() as f32;
        let step = self.common_step() as f32;
        let bin_size = (self.0.len() / 128).max(4);
        let cost = |bin: &[i64], distinct: usize| {
            let count = bin.len() as f32;
            let mut width = bin[0].abs_diff(bin[bin.len() - 1]) as f32 / step + 1.0;
            if distinct == bin.len() && distinct > 1 {
                // If no two values are equal, the sample is sparse here, and the bin's real values
                // reach further than the sampled ones.
                width += (width - count).max(0.0) * 1.5 / (count - 1.5);
            }
            count * log2f(width * total / count)
        };
        let (mut bits, mut start, mut end, mut distinct) = (0.0, 0, 0, 0);
        for ties in self.ties() {
            if end > start && (end - start >= bin_size || ties.len() >= bin_size) {
                bits += cost(&self.0[start..end], distinct);
                (start, distinct) = (end, 0);
            }
            end += ties.len();
            distinct += 1;
        }
        if end > start {
            f64::from((bits + cost(&self.0[start..end], distinct)) / total)
        } else {
            0.0
        }
    }

    /// See [`dictionary_estimate`].
    pub fn as_dictionary(&self, count: usize) -> (f64, f64) {
        dictionary_estimate(self.ties().map(<[i64]>::len), self.0.len(), count)
    }
}

/// About how many distinct values there are among `count`, and the bits that a code for one takes.
/// `appearances` says how often each value appears in a sample of `sample_size`.
pub(crate) fn dictionary_estimate(
    appearances: impl Iterator<Item = usize>,
    sample_size: usize,
    count: usize,
) -> (f64, f64) {
    let total = sample_size as f64;
    let (mut seen, mut once, mut twice, mut bits) = (0.0, 0.0, 0.0, 0.0);
    for times in appearances {
        seen += 1.0;
        twice += f64::from(times == 2);
        match times {
            1 => once += 1.0,
            // The values that a sample holds are those that were lucky, so their counts are a little
            // too high on average.
            _ => bits += times as f64 * log2(f64::from(total as f32 / (times as f32 - 0.5))),
        }
    }
    let unseen = unseen_values(once, twice, count as f64 / total);
    if once > 0.0 {
        bits += once * log2((once + unseen) * total / once);
    }
    (seen + unseen, bits / total.max(1.0))
}

/// The distance at which values resemble each other much more than neighbours do, if there is one.
///
/// Such a period comes from series that take turns: the coordinates of points, or the readings of
/// several sensors.
pub(crate) fn period<L: Lane>(values: &[L]) -> Option<usize> {
    const LONGEST: usize = 128;
    const PROBES: usize = 32;
    /// Fewer values cannot repay the search.
    const LEAST_VALUES: usize = 8 * LONGEST;
    /// How many bits closer than neighbours the values must be, on average.
    const LEAST_GAIN: u32 = 2;
    if values.len() < LEAST_VALUES {
        return None;
    }
    // The leading zeros of the differences, for each distance from 1.
    let mut zeros = [0; LONGEST];
    for at in sample_positions(values.len() - LONGEST, PROBES) {
        for (zeros, &later) in zeros.iter_mut().zip(&values[at + 1..]) {
            *zeros += later.into().abs_diff(values[at].into()).leading_zeros();
        }
    }
    let best = (0..LONGEST).rev().max_by_key(|&at| zeros[at])?;
    (zeros[best] >= zeros[0] + LEAST_GAIN * PROBES as u32).then_some(best + 1)
}

/// How many values a sample missed, from those it saw once and twice (Chao's estimate), when the
/// whole is `scale` times its size.
fn unseen_values(once: f64, twice: f64, scale: f64) -> f64 {
    if once == 0.0 || scale <= 1.0 {
        return 0.0;
    }
    once * once / (2.0 * twice + once / (scale - 1.0))
}

/// Bits for the length of a run or gap, if there are `parts` of them at random in `count` values.
pub(crate) fn span_bits(parts: usize, count: usize) -> f64 {
    let share = (parts as f64 / count as f64).clamp(1e-9, 1.0 - 1e-9);
    -(share * log2(share) + (1.0 - share) * log2(1.0 - share)) / share
}
