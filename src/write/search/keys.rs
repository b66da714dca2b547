//! Proposes that a column follows from the value of one or two others.
//!
//! A small random sample would hold few rows with the same key. So for each key column this draws
//! pairs of rows that share a key, and sees how often the other columns agree within a pair.

use rayon::prelude::*;

use super::table::{Member, Table, magnitude_bits};
use super::{Plan, Proposal, Reach};
use crate::column::integers::Distinct;
use crate::column::integers::estimate::{sample_positions, scramble, unseen_values};
use crate::column::predict::Method;
use crate::column::prepare::Meaning;

const PAIRS: usize = 512;

/// The most rows among which pairs are sought.
const DRAWN_ROWS: usize = 16_384;

/// A bit for each pair.
type Mask = [u64; PAIRS / 64];

fn count_both(one: &Mask, other: &Mask) -> f64 {
    one.iter().zip(other).map(|(one, other)| (one & other).count_ones()).sum::<u32>().into()
}

/// How alike a column is within pairs of rows.
struct Likeness {
    /// The pairs in which it has two values.
    present: Mask,
    /// Those in which its integers are equal, nulls being zero.
    equal: Mask,
    /// The mean bits of the distance within a pair.
    scatter: f64,
}

impl Likeness {
    fn new(member: &Member, pairs: &[(u32, u32)]) -> Self {
        let (mut present, mut equal, mut scatter) = (Mask::default(), Mask::default(), 0.0);
        let (lanes, per_step) = (member.lanes(), 1.0 / member.step as f32);
        for (number, &(one, other)) in pairs.iter().enumerate() {
            let distance = lanes.get(one as usize).wrapping_sub(lanes.get(other as usize));
            equal[number / 64] |= u64::from(distance == 0) << (number % 64);
            if !member.is_null(one as usize) && !member.is_null(other as usize) {
                present[number / 64] |= 1 << (number % 64);
                scatter += magnitude_bits(distance as f32 * per_step);
            }
        }
        Self {
            scatter: f64::from(scatter) / count_both(&present, &present).max(1.0),
            present,
            equal,
        }
    }

    /// The bits of surprise that it is equal, within the pairs of `among`; `None` if they are few.
    fn surprise(&self, among: &Mask) -> Option<f64> {
        let among: Mask = std::array::from_fn(|word| among[word] & self.present[word]);
        let (pairs, equal) = (count_both(&among, &among), count_both(&among, &self.equal));
        (pairs >= 10.0).then(|| ((pairs + 0.5) / (equal + 0.25)).log2())
    }
}

struct Key<'a> {
    member: &'a Member<'a>,
    distinct: f64,
    /// For each column of the block.
    likeness: Vec<Likeness>,
}

pub(super) struct Screen<'a> {
    block: &'a [&'a Member<'a>],
    keys: Vec<Key<'a>>,
    /// Of each column within pairs that have nothing in common.
    by_chance: Vec<Likeness>,
}

impl<'a> Screen<'a> {
    pub fn new(block: &'a [&'a Member<'a>]) -> Self {
        let rows = block[0].rows;
        let mut drawn: Vec<usize> =
            sample_positions(rows, (rows / 8).clamp(2 * PAIRS, DRAWN_ROWS)).collect();
        for at in 1..drawn.len() {
            drawn.swap(at, (scramble(at as u64) >> 32) as usize % (at + 1));
        }
        let likeness = |pairs: &[(u32, u32)]| {
            block.iter().map(|member| Likeness::new(member, pairs)).collect()
        };
        let key = |member: &&'a Member<'a>| {
            let (pairs, distinct) = pairs_of(member, &drawn)?;
            Some(Key { member, distinct, likeness: likeness(&pairs) })
        };
        let chance_pairs: Vec<_> = drawn
            .chunks_exact(2)
            .map(|pair| (pair[0] as u32, pair[1] as u32))
            .take(PAIRS)
            .collect();
        Self {
            block,
            keys: block.par_iter().filter_map(key).collect(),
            by_chance: likeness(&chance_pairs),
        }
    }

    pub fn propose(&self, target: &Member, reach: Reach) -> Vec<Proposal> {
        const ALL: Mask = [u64::MAX; PAIRS / 64];
        let place = self.block.partition_point(|member| member.column < target.column);
        let (by_chance, values) = (&self.by_chance[place], target.present() as f64);
        // Chance may never repeat a value in the sample, but it cannot surprise more than this.
        let chance_surprise = match by_chance.surprise(&ALL) {
            Some(surprise) if surprise < 6.0 => surprise,
            _ => (target.value_bits - 1.0).max(6.0),
        };
        let plan = |method, terms| Plan { target: target.column, method, terms };
        let ranked_bits = |surprise: f64, keys: f64| {
            let rank_bits = target.value_bits * surprise / chance_surprise;
            let entries = (keys * rank_bits.exp2()).min(values);
            values * rank_bits + entries * target.value_bits + keys * 3.0
        };

        let mut proposals = Vec::new();
        let mut telling = Vec::new();
        for key in self.keys.iter().filter(|key| key.member.column != target.column) {
            let likeness = &key.likeness[place];
            let Some(surprise) = likeness.surprise(&ALL) else { continue };
            let terms = vec![(key.member.column, 1)];
            let mut best = (plan(Method::Rank, terms.clone()), ranked_bits(surprise, key.distinct));
            if matches!(target.meaning(), Meaning::Amount { .. }) && surprise > 0.5 {
                let difference_bits = (target.value_bits - (by_chance.scatter - likeness.scatter))
                    .max(0.5 * surprise);
                let bits = values * difference_bits + key.distinct * (target.value_bits + 3.0);
                if bits < best.1 {
                    best = (plan(Method::Lookup, terms), bits);
                }
            }
            proposals.push(best);
            if surprise > 0.1 && surprise < chance_surprise - 0.5 {
                telling.push((key, surprise));
            }
        }

        // Among the pairs that share a telling key, those that share a second one too.
        let mut double_keys = Vec::new();
        for (key, alone) in telling.into_iter().filter(|_| reach.predictors > 1) {
            let pairs = count_both(&key.likeness[place].present, &ALL);
            for (second, likeness) in self.block.iter().zip(&key.likeness) {
                let is_other = second.column != target.column && second.column != key.member.column;
                if let Some(surprise) = key.likeness[place]
                    .surprise(&likeness.equal)
                    .filter(|both| is_other && *both < 0.7 * alone)
                    && let Some(terms) = double_key(key.member, second)
                {
                    let keys = key.distinct * pairs
                        / count_both(&likeness.equal, &key.likeness[place].present);
                    double_keys.push((plan(Method::Rank, terms), ranked_bits(surprise, keys)));
                }
            }
        }
        proposals.extend(double_keys.into_iter().min_by(|one, other| one.1.total_cmp(&other.1)));
        proposals
    }
}

/// Pairs of rows with equal values, and about how many distinct values the column has. `None` if
/// values repeat too seldom for a table of them to pay.
fn pairs_of(member: &Member, drawn: &[usize]) -> Option<(Vec<(u32, u32)>, f64)> {
    let lanes = member.lanes();
    let values: Vec<i64> = drawn.iter().map(|&row| lanes.get(row)).collect();
    let distinct = Distinct::of(&values, values.len() - 32)?;
    let counts = distinct.counts();
    let seen = |times| counts.iter().filter(|&&count| count == times).count() as f64;
    let estimate = counts.len() as f64
        + unseen_values(seen(1), seen(2), member.rows as f64 / drawn.len() as f64);
    // From the end, where most values have been seen, so that common ones are not favoured twice.
    let mut last_rows = vec![None; counts.len()];
    let pairs: Vec<_> = (distinct.codes.iter().zip(drawn))
        .filter_map(|(&code, &row)| {
            Some((last_rows[code as usize].replace(row as u32)?, row as u32))
        })
        .collect();
    (estimate <= member.rows as f64 / 3.0)
        .then(|| (pairs[pairs.len().saturating_sub(PAIRS)..].to_vec(), estimate))
}

/// Weights that give each pair of values its own key.
fn double_key(first: &Member, second: &Member) -> Option<Vec<(usize, i64)>> {
    let width = |member: &Member| member.greatest.checked_sub(member.least)?.checked_add(1);
    width(first)?.checked_mul(width(second)?)?;
    Some(vec![(first.column, width(second)?), (second.column, 1)])
}

/// An earlier row group's plan, with weights that suit this one.
pub(super) fn renew(table: &Table, plan: &Plan) -> Option<Plan> {
    let terms = match (plan.method, &plan.terms[..]) {
        (Method::Rank, [(first, _), (second, _)]) => {
            double_key(table.member(*first)?, table.member(*second)?)?
        }
        _ => plan.terms.clone(),
    };
    Some(Plan { terms, ..*plan })
}
