//! Proposes that a column of floats is another one times a constant: the same in another unit.
//!
//! Floats that are short decimals have become integers by now, and `sums` finds their multiples.

use super::plan::{Plan, Proposal};
use super::table::Member;
use crate::column::integers::estimate::{Sample, sample_positions};
use crate::column::integers::{ByLane, Lane};
use crate::column::predict::{Method, product};
use crate::column::prepare::Meaning;

/// The rows that the factor is taken from, and those that it is then judged on.
const FACTOR_ROWS: usize = 64;
const SAMPLE_ROWS: usize = 256;

/// A quarter of the ratios must agree to within this part of their size.
const AGREEMENT: f64 = 1e-4;

pub(super) fn propose(target: &Member, block: &[&Member]) -> Vec<Proposal> {
    let is_floats = |member: &Member| member.meaning() == Meaning::FloatBits;
    let others = block.iter().filter(|other| other.column != target.column);
    let proposal = |other: &&Member| {
        let (factor, bits) = match (target.lanes(), other.lanes()) {
            (ByLane::Narrow(ours), ByLane::Narrow(theirs)) => fit(ours, theirs)?,
            (ByLane::Wide(ours), ByLane::Wide(theirs)) => fit(ours, theirs)?,
            _ => return None,
        };
        let (method, terms) = (Method::Product { factor }, vec![(other.column, 1)]);
        Some((Plan { target: target.column, method, terms }, bits * target.present() as f64))
    };
    others.filter(|other| is_floats(target) && is_floats(other)).filter_map(proposal).collect()
}

/// The commonest ratio between the floats, and the bits for a value's difference from its product.
fn fit<L: Lane>(ours: &[L], theirs: &[L]) -> Option<(f64, f64)> {
    let ratio = |row: usize| ours[row].to_float().into() / theirs[row].to_float().into();
    let mut ratios: Vec<f64> = sample_positions(ours.len(), FACTOR_ROWS).map(ratio).collect();
    ratios.retain(|ratio| ratio.is_normal());
    ratios.sort_unstable_by(f64::total_cmp);
    let spread = |close: &[f64]| ((close[close.len() - 1] - close[0]) / close[0]).abs();
    let closest = ratios
        .windows(FACTOR_ROWS / 4)
        .min_by(|one, other| spread(one).total_cmp(&spread(other)))?;
    let factor = (spread(closest) < AGREEMENT).then(|| closest[closest.len() / 2])?;
    let residual = |row: usize| ours[row].minus(product(theirs[row].into(), factor)).into();
    let residuals = sample_positions(ours.len(), SAMPLE_ROWS).map(residual);
    Some((factor, Sample::new(residuals.collect()).binned_bits()))
}
