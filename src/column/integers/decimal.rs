//! Floats that are exact decimals, as integers over a power of ten.

use super::estimate::sample_positions;
use super::split::{Split, for_each_difference};
use super::{ByLane, Lane, LaneSlice, Lanes, StreamEncoder, by_lane};
use crate::codec::convert;
use crate::column::Effort;

/// Every power of ten up to this one is exact in an `f64`.
pub(crate) const MAX_EXPONENT: u8 = 22;

/// Adding this to a float of small magnitude leaves the nearest integer in its low bits.
const ROUNDER: f64 = (3u64 << 51) as f64;

pub(crate) trait FloatBits: Lane {
    /// Integers from here on take as many bits as the float itself.
    const INTEGER_LIMIT: f64;
    /// What a patch costs, its position included.
    const PATCH_BITS: f64;
    /// About what a value costs as a float.
    const FLOAT_BITS: f64;
}

impl FloatBits for i32 {
    const INTEGER_LIMIT: f64 = (1u64 << 24) as f64;
    const PATCH_BITS: f64 = 32.0;
    const FLOAT_BITS: f64 = 26.0;
}

impl FloatBits for i64 {
    const INTEGER_LIMIT: f64 = (1u64 << 50) as f64;
    const PATCH_BITS: f64 = 56.0;
    const FLOAT_BITS: f64 = 55.0;
}

fn power_of_ten(exponent: u8) -> f64 {
    (0..exponent).fold(1.0, |power, _| power * 10.0)
}

/// The nearest integer to `bits` times `power`, or 0 if that is too large or no number.
#[inline(always)]
fn scale<F: FloatBits>(bits: F, power: f64) -> i64 {
    let scaled = bits.to_float().into() * power;
    let scaled = if scaled.abs() < F::INTEGER_LIMIT { scaled } else { 0.0 };
    (scaled + ROUNDER).to_bits() as i64 - ROUNDER.to_bits() as i64
}

/// The bits of the floats that `integers` stand for.
pub(crate) fn to_floats<F: FloatBits>(integers: LaneSlice, exponent: u8) -> Vec<F> {
    let power = power_of_ten(exponent);
    match integers {
        ByLane::Narrow(integers) if exponent == 0 => {
            convert(integers, |integer| F::from_f64(integer.into()))
        }
        ByLane::Narrow(integers) => {
            convert(integers, |integer| F::from_f64(f64::from(integer) / power))
        }
        ByLane::Wide(integers) => convert(integers, |integer| F::from_f64(integer as f64 / power)),
    }
}

pub(crate) struct Decimals {
    pub exponent: u8,
    pub integers: Lanes,
    /// The bits of the floats that their integer does not give back.
    pub patches: Split<i64>,
    /// Whether the floats have 64 bits, as the lanes of the patches do.
    are_wide: bool,
}

impl Decimals {
    /// `None` if most of the floats are not short decimals.
    pub fn of<F: FloatBits>(floats: &[F], counts: &[usize]) -> Option<Self> {
        let exponent = best_exponent(floats)?;
        let power = power_of_ten(exponent);
        let integers = Lanes::narrowest(convert(floats, |bits| scale(bits, power)));
        let restored: Vec<F> = to_floats(integers.as_slice(), exponent);
        let patches = Split::patches(counts, |page, patch| {
            let floats = &floats[page.clone()];
            for_each_difference(floats, &restored[page], |at| patch(at, floats[at].into()));
        });
        Some(Self { exponent, integers, patches, are_wide: size_of::<F>() == size_of::<i64>() })
    }

    /// The patches are often decimals with more digits, which Pco finds if it is given them as floats.
    pub fn patch_encoder<'a>(&self, effort: &'a Effort) -> StreamEncoder<'a> {
        StreamEncoder::new(effort).with_floats(self.are_wide)
    }

    /// Whether they should be stored in place of the `floats` that they were made from.
    ///
    /// With many patches, few distinct floats can take less as a dictionary. Decimals are still
    /// preferred when it is close, since sums can predict them.
    pub fn beat<F: FloatBits>(&self, floats: &[F], effort: &Effort) -> bool {
        const LEAST_PATCH_SHARE: f64 = 0.1;
        const PREFERENCE: f64 = 1.1;
        if (self.patches.values.len() as f64) < LEAST_PATCH_SHARE * floats.len() as f64 {
            return true;
        }
        let encoder = StreamEncoder::new(effort);
        let bits = by_lane!(&self.integers, integers => encoder.estimate(integers))
            + encoder.estimate_patches(&self.patches);
        bits < PREFERENCE * encoder.with_floats(true).estimate(floats)
    }
}

fn best_exponent<F: FloatBits>(floats: &[F]) -> Option<u8> {
    // Zero suits every exponent, and NaN none.
    let has_a_say = |bits: &F| bits.to_float().into().is_normal();
    let sample = |size| sample_positions(floats.len(), size).map(|at| floats[at]).filter(has_a_say);
    let mut voters: Vec<F> = sample(512).collect();
    if voters.len() < 64 {
        voters = floats.iter().copied().filter(has_a_say).take(512).collect();
    }
    let mut best = None::<(f64, u8)>;
    for exponent in 0..=MAX_EXPONENT {
        let power = power_of_ten(exponent);
        let misses =
            voters.iter().filter(|&&bits| F::from_f64(scale(bits, power) as f64 / power) != bits);
        let miss_share = misses.count() as f64 / voters.len().max(1) as f64;
        let bits = f64::from(exponent) * std::f64::consts::LOG2_10 + miss_share * F::PATCH_BITS;
        // Integers near the limit give back many floats by chance, but are as long as those floats.
        let is_shorter = || {
            let length = |&bits: &F| {
                f64::from(u64::BITS - scale(bits, power).unsigned_abs().leading_zeros())
            };
            let mean_length = voters.iter().map(length).sum::<f64>() / voters.len().max(1) as f64;
            mean_length + miss_share * F::PATCH_BITS < F::FLOAT_BITS
        };
        if miss_share < 0.4 && best.is_none_or(|(least, _)| bits < least) && is_shorter() {
            best = Some((bits, exponent));
        }
        if miss_share == 0.0 {
            break;
        }
    }
    best.map(|(_, exponent)| exponent)
}
