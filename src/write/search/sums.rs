//! Proposes that a column is close to a sum of others, or to a multiple of one.

use super::limits::SearchLimits;
use super::plan::{Plan, Proposal};
use super::table::{Member, magnitude_bits};
use crate::codec::with_best_features;
use crate::column::integers::estimate::{Sample, sample_positions};
use crate::column::predict::Method;
use crate::column::prepare::Meaning;

const SAMPLE_ROWS: usize = 256;

/// The factor of a multiple is a fraction whose denominator is two to this power.
const FRACTION_BITS: u8 = 12;

/// A column's values in the sampled rows, and in the rows before them.
#[derive(Clone)]
struct Draw {
    values: Vec<i64>,
    before: Vec<i64>,
}

impl Draw {
    fn of(member: &Member, rows: &[usize]) -> Self {
        let lanes = member.lanes();
        Self {
            values: rows.iter().map(|&row| lanes.get(row)).collect(),
            before: rows.iter().map(|&row| lanes.get(row - 1)).collect(),
        }
    }

    fn minus(&self, other: &Self, weight: i64, shift: u8) -> Self {
        let minus = |ours: &[i64], theirs: &[i64]| {
            ours.iter()
                .zip(theirs)
                .map(|(ours, theirs)| ours.wrapping_sub(theirs.wrapping_mul(weight) >> shift))
                .collect()
        };
        Self {
            values: minus(&self.values, &other.values),
            before: minus(&self.before, &other.before),
        }
    }

    /// How widely the values would scatter if `weight` times `other` were subtracted from them, as the
    /// mean bits of the distance between two. It compares distant rows, and also neighbouring rows as
    /// delta encoding would, and takes the lesser. The result serves only to compare alternatives.
    fn scatter_without(&self, other: &Self, weight: i64, step: f32) -> f32 {
        let half = self.values.len() / 2;
        let far = mean_bits(self.values.split_at(half), other.values.split_at(half), weight, step);
        far.min(
            mean_bits((&self.values, &self.before), (&other.values, &other.before), weight, step)
                + 0.5,
        )
    }

    /// About the bits that a value takes in a column of `count`. This is slower than
    /// [`Self::scatter_without`], and closer to the truth.
    fn bits(&self, count: usize) -> f64 {
        let levels = Sample::new(self.values.clone());
        let steps =
            self.values.iter().zip(&self.before).map(|(value, before)| value.wrapping_sub(*before));
        levels
            .binned_bits()
            .min(levels.as_dictionary(count).1 + 0.5)
            .min(Sample::new(steps.collect()).binned_bits())
    }
}

fn mean_bits(ours: (&[i64], &[i64]), theirs: (&[i64], &[i64]), weight: i64, step: f32) -> f32 {
    with_best_features(
        #[inline(always)]
        || {
            // A sum of floats would not vectorise, so this one counts in 256ths of a bit. Adding 2^23
            // to a small float leaves its nearest integer in the low bits.
            let mut sum = 0;
            for ((one, two), (other_one, other_two)) in
                ours.0.iter().zip(ours.1).zip(theirs.0.iter().zip(theirs.1))
            {
                let distance = one
                    .wrapping_sub(*two)
                    .wrapping_sub(other_one.wrapping_sub(*other_two).wrapping_mul(weight));
                sum += (magnitude_bits(distance as f32 / step) * 256.0 + 8_388_608.0).to_bits()
                    & 0xf_ffff;
            }
            sum as f32 / 256.0 / ours.0.len() as f32
        },
    )
}

/// A column that might be a term of the sum.
struct Addend {
    column: usize,
    draw: Draw,
    /// The factor that brings its values to the target's scale, if that is a whole number.
    weight: Option<i64>,
}

pub(super) fn propose(target: &Member, block: &[&Member], limits: SearchLimits) -> Vec<Proposal> {
    let rows: Vec<usize> = sample_positions(target.rows - 1, SAMPLE_ROWS)
        .map(|row| row + 1)
        .filter(|&row| !target.is_null(row))
        .collect();
    let (Meaning::Amount { scale }, 32..) = (target.meaning(), rows.len()) else {
        return Vec::new();
    };
    let addend = |member: &&Member| match member.meaning() {
        Meaning::Amount { scale: theirs } if member.column != target.column => Some(Addend {
            column: member.column,
            draw: Draw::of(member, &rows),
            weight: u32::try_from(scale - theirs).ok().and_then(|power| 10i64.checked_pow(power)),
        }),
        _ => None,
    };
    let addends: Vec<Addend> = block.iter().filter_map(addend).collect();
    let own = Draw::of(target, &rows);
    let proposal = |shift, terms, residual: &Draw| {
        let plan = Plan { target: target.column, method: Method::Sum { shift }, terms };
        (plan, residual.bits(target.present()) * target.present() as f64)
    };

    // Adds the term that narrows the residual most, while one does.
    let step = target.step as f32;
    let (mut proposals, mut terms, mut residual) = (Vec::new(), Vec::new(), own.clone());
    let own_scatter = own.scatter_without(&own, 0, step);
    let mut scatter = own_scatter;
    while terms.len() < limits.predictors {
        let unused = addends
            .iter()
            .filter(|addend| terms.iter().all(|&(column, _)| column != addend.column));
        let signed = unused.flat_map(|addend| {
            let by_scale = [addend.weight, addend.weight.map(|weight| -weight)];
            let by_slope = slope(&residual, &addend.draw).and_then(unit_ratio);
            let by_slope = by_slope.filter(|weight| !by_scale.contains(&Some(*weight)));
            by_scale.into_iter().chain([by_slope]).flatten().map(move |weight| (addend, weight))
        });
        let scored = signed.map(|(addend, weight)| {
            (residual.scatter_without(&addend.draw, weight, step), addend, weight)
        });
        let Some((narrower, addend, weight)) =
            scored.min_by(|one, other| one.0.total_cmp(&other.0))
        else {
            break;
        };
        if narrower > scatter - 0.05 {
            break;
        }
        (scatter, residual) = (narrower, residual.minus(&addend.draw, weight, 0));
        terms.push((addend.column, weight));
        proposals.push(proposal(0, terms.clone(), &residual));
    }
    // Two of these sums are proposed: the smallest, and the one with a single term. The latter reads
    // only one column, so it conflicts with fewer plans of other columns.
    let best = proposals.iter().min_by(|one, other| one.1.total_cmp(&other.1)).cloned();
    proposals.truncate(1);
    proposals.extend(best.filter(|best| best.0.terms.len() > 1));

    let multiples = addends.iter().filter_map(|addend| {
        let weight = (slope(&own, &addend.draw)? * f64::from(1 << FRACTION_BITS)).round();
        let weight = (weight != 0.0 && weight.abs() < 1e15).then_some(weight as i64)?;
        let residual = own.minus(&addend.draw, weight, FRACTION_BITS);
        Some((residual.scatter_without(&residual, 0, step), addend.column, weight, residual))
    });
    if let Some((narrower, column, weight, residual)) =
        multiples.min_by(|one, other| one.0.total_cmp(&other.0))
        // A whole multiple has been proposed above.
        && terms.first().is_none_or(|&(first, whole)| (first, whole << FRACTION_BITS) != (column, weight))
        && narrower < scatter.min(own_scatter - 0.3) + 0.2
    {
        proposals.push(proposal(FRACTION_BITS, vec![(column, weight)], &residual));
    }
    proposals
}

/// The median of the slopes between pairs of rows, which outliers do not sway.
fn slope(target: &Draw, other: &Draw) -> Option<f64> {
    let rise = |draw: &Draw, at: usize| {
        draw.values[at].wrapping_sub(draw.values[at + draw.values.len() / 2]) as f64
    };
    let pairs = (0..target.values.len() / 2).step_by(2).filter(|&at| rise(other, at) != 0.0);
    let mut slopes: Vec<f64> = pairs.map(|at| rise(target, at) / rise(other, at)).collect();
    let middle = slopes.len().checked_sub(16).map(|_| slopes.len() / 2)?;
    Some(*slopes.select_nth_unstable_by(middle, f64::total_cmp).1)
}

/// The whole number that a slope stands for if it converts between units, such as the 1,000 that
/// turns a duration in microseconds into nanoseconds. Types do not always tell the units.
fn unit_ratio(slope: f64) -> Option<i64> {
    const TOLERANCE: f64 = 0.01;
    let is_close = |ratio: &i64| (slope.abs() / *ratio as f64 - 1.0).abs() < TOLERANCE;
    let mut powers_of_ten = (0..=18).map(|power| 10i64.pow(power));
    let ratio =
        powers_of_ten.find(is_close).or(Some(slope.abs().round() as i64).filter(is_close))?;
    Some(if slope < 0.0 { -ratio } else { ratio })
}
