//! Proposes FloatMult bases: a decimal one, and one from an approximate Euclidean algorithm.

use super::int_mult::gcd;
use crate::codec::NumberType;
use crate::codec::encode::job::normal_base;
use crate::codec::encode::log2::log2;
use crate::codec::float::{Float, with_float};
use crate::codec::number::Word;

/// The powers of ten up to here are exact in an `f64`.
const MAX_DECIMALS: usize = 22;

/// Up to two bases of which many numbers in the sample are nearly multiples.
pub(super) fn propose<W: Word>(sample: &[W], number_type: NumberType) -> Vec<f64> {
    let sizes =
        sample.iter().map(|&bits| with_float!(number_type, F => F::from_word(bits).exact().abs()));
    let sizes: Vec<f64> = sizes.filter(|size| size.is_normal()).collect();
    let mantissa = number_type.mantissa_bits().unwrap_or(0);
    let sample = Sample { sizes, precision: 1.0 / (1u64 << mantissa) as f64 };
    let mut bases: Vec<f64> = Vec::new();
    for base in [sample.decimal_base(), sample.euclidean_base()].into_iter().flatten() {
        let is_new = bases.iter().all(|other| (base / other - 1.0).abs() > 1e-3);
        if is_new && 2 * sample.multipliers(base).count() >= sample.sizes.len() {
            bases.extend(normal_base(base, number_type));
        }
    }
    bases
}

struct Sample {
    /// The magnitudes of the finite numbers other than zero.
    sizes: Vec<f64>,
    /// The largest that the step from one float to the next can be, as a share of the float's size.
    precision: f64,
}

/// Rounds a number from 0 to 2^52 without a call to the system's library.
fn round(value: f64) -> f64 {
    const COARSE: f64 = (1u64 << 52) as f64;
    value + COARSE - COARSE
}

/// The common divisor that saves the most bits. A few of the numbers may not be its multiples, so
/// the candidates are the divisors of small groups of them.
fn usual_divisor(wholes: &[u64]) -> u64 {
    let groups = (wholes.len() / 6).clamp(1, 8);
    let group = |first| wholes.iter().skip(first).step_by(wholes.len().div_ceil(6).max(1));
    let mut candidates: Vec<u64> =
        (0..groups).map(|first| group(first).fold(0, |a, &b| gcd(a, b))).collect();
    candidates.push(candidates.iter().fold(0, |a, &b| gcd(a, b)));
    candidates.sort_unstable();
    candidates.dedup();
    let saving = |divisor: u64| {
        let misfits = wholes.iter().filter(|&whole| whole % divisor != 0).count();
        (wholes.len() - misfits) as f32 * log2(divisor as f32) - 16.0 * misfits as f32
    };
    let savings = candidates.into_iter().filter(|&divisor| divisor > 1).map(|it| (saving(it), it));
    savings.fold((0.0, 1), |best, next| if next.0 > best.0 { next } else { best }).1
}

impl Sample {
    /// The whole number that `quotient` is, apart from rounding errors. A quotient so large that it
    /// has almost no fraction bits does not count, since any such float is nearly whole.
    ///
    /// The lower half of the fraction bits may be wrong, as they are in a sum of many rounded
    /// terms.
    fn nearly_whole(&self, quotient: f64) -> Option<f64> {
        let (whole, last_place) = (round(quotient), quotient * self.precision);
        let error = (quotient - whole).abs();
        (whole > 0.0 && last_place < 0.125 && 4.0 * error * error <= last_place).then_some(whole)
    }

    /// The multipliers of those numbers that are nearly multiples of `base`.
    fn multipliers(&self, base: f64) -> impl Iterator<Item = f64> {
        self.sizes.iter().filter_map(move |size| self.nearly_whole(size / base))
    }

    /// The best base that is a whole number divided by a power of ten, such as 0.01, 0.25 or 500.
    fn decimal_base(&self) -> Option<f64> {
        let (mut best, mut scale) = (None, 1.0);
        for _ in 0..=MAX_DECIMALS {
            let (mut saving, mut can_improve) = (0.0, false);
            for quotient in self.sizes.iter().map(|size| size * scale) {
                // A multiple saves the fraction bits of its quotient, down to the first one that is
                // not zero. Any other number costs about four bits.
                let last_place = quotient * self.precision;
                let error = self.nearly_whole(quotient).map(|whole| (quotient - whole).abs());
                saving -= error.map_or(4.0, |error| log2(error.max(last_place) as f32));
                can_improve |=
                    last_place < 0.0125 && error.is_none_or(|error| error > 4.0 * last_place);
            }
            if saving > best.map_or(0.0, |(saving, _)| saving) {
                best = Some((saving, scale));
            }
            if !can_improve {
                break;
            }
            scale *= 10.0;
        }
        let (_, scale) = best?;
        let wholes = self.sizes.iter().filter_map(|size| self.nearly_whole(size * scale));
        let wholes: Vec<u64> = wholes.map(|whole| whole as u64).collect();
        Some(usual_divisor(&wholes) as f64 / scale)
    }

    /// The commonest approximate divisor of pairs, which finds bases such as 1/60 or 1.15078.
    fn euclidean_base(&self) -> Option<f64> {
        // The error in a pair's divisor grows with the product of their multipliers, so the
        // smallest numbers make the best pairs. But the smallest may also be noise around zero, so
        // other pairs are tried too.
        let mut sorted = self.sizes.clone();
        sorted.sort_unstable_by(f64::total_cmp);
        sorted.dedup();
        let smallest = sorted.iter().zip(sorted.iter().skip(2)).take(16);
        let (front, back) = self.sizes.split_at(self.sizes.len() / 2);
        let pairs = smallest.chain(front.iter().zip(back).filter(|(a, b)| a != b).take(32));
        let mut divisors: Vec<f64> = pairs.filter_map(|(&a, &b)| self.divisor(a, b)).collect();
        divisors.sort_unstable_by(f64::total_cmp);
        let alike = divisors.chunk_by(|a, b| b / a < 1.0 + 16.0 * self.precision);
        let common =
            alike.rev().max_by_key(|alike| alike.len()).filter(|alike| alike.len() >= 3)?;
        let base = common[common.len() / 2];
        let inverse = self
            .nearly_whole(1.0 / base)
            .filter(|inverse| (inverse * base - 1.0).abs() <= 4.0 * self.precision);
        Some(inverse.map_or(base, |inverse| 1.0 / inverse))
    }

    /// Euclid's algorithm, stopping at a remainder that rounding errors could explain.
    fn divisor(&self, a: f64, b: f64) -> Option<f64> {
        let with_error = |size: f64| (size, size * self.precision);
        let (mut larger, mut smaller) = (with_error(a.max(b)), with_error(a.min(b)));
        while smaller.0 > 64.0 * smaller.1 && larger.0 * self.precision < smaller.0 {
            let times = round(larger.0 / smaller.0);
            let remainder = ((larger.0 - times * smaller.0).abs(), larger.1 + times * smaller.1);
            if remainder.0 <= remainder.1 {
                // Rounding errors have built up in the divisor, so it is worked out afresh from
                // `a`, which has none of them.
                return (remainder.1 * 16.0 < smaller.0).then(|| a / round(a / smaller.0));
            }
            (larger, smaller) = (smaller, remainder);
        }
        None
    }
}
