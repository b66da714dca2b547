//! Proposes that a column follows from the value of one or two others.
//!
//! A small random sample would hold few rows with the same key. So for each key column this draws
//! pairs of rows that share a key, and sees how often the other columns agree within a pair.

use rayon::prelude::*;

use super::limits::SearchLimits;
use super::plan::{Plan, Proposal};
use super::table::{Member, Table, magnitude_bits};
use crate::column::integers::estimate::{dictionary_estimate, sample_positions, scramble};
use crate::column::integers::{Distinct, Lane};
use crate::column::predict::Method;
use crate::column::prepare::Meaning;

const PAIRS: usize = 512;

/// The most rows among which pairs are sought.
const DRAWN_ROWS: usize = 16_384;

/// A column that agrees in fewer pairs than this may do so by chance.
const LEAST_EQUAL_PAIRS: f64 = 4.0;

/// An entry of a table of ranks takes at least this share of the bits of a value in the column.
const ENTRY_SHARE: f64 = 0.6;

/// About the bits that a table takes for each of its keys.
const KEY_BITS: f64 = 3.0;

/// A bit for each pair.
type Mask = [u64; PAIRS / 64];

fn count_both(one: &Mask, other: &Mask) -> f64 {
    one.iter().zip(other).map(|(one, other)| (one & other).count_ones()).sum::<u32>().into()
}

/// How alike a column is within pairs of rows.
struct Likeness {
    /// The pairs in which neither row is null.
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

    /// Whether its values are equal in enough of the pairs of `among` to rule out chance.
    fn often_agrees(&self, among: &Mask) -> bool {
        let among: Mask = std::array::from_fn(|word| among[word] & self.present[word]);
        count_both(&among, &self.equal) >= LEAST_EQUAL_PAIRS
    }

    /// How seldom its values are equal within the pairs of `among`, in bits: 0 if always, 1 if in half
    /// of them, and so on. That is about what a value costs once its key is known. `None` if the
    /// pairs are too few to tell.
    fn surprise(&self, among: &Mask) -> Option<f64> {
        let among: Mask = std::array::from_fn(|word| among[word] & self.present[word]);
        let (pairs, equal) = (count_both(&among, &among), count_both(&among, &self.equal));
        (pairs >= 10.0).then(|| libm::log2((pairs + 0.5) / (equal + 0.25)))
    }
}

/// A column whose values repeat often enough to be the keys of a table.
struct Key<'a> {
    member: &'a Member<'a>,
    distinct: f64,
    /// For each column of the block, how alike it is within pairs of rows that share this key.
    likeness: Vec<Likeness>,
}

/// Rows drawn from a block of columns, and what they tell about each column as a key.
pub(super) struct KeySample<'a> {
    block: &'a [&'a Member<'a>],
    keys: Vec<Key<'a>>,
    drawn: Vec<usize>,
    /// For each column, its values in the drawn rows.
    drawn_values: Vec<Distinct>,
    /// For each column, how alike it is within pairs of rows that were drawn at random.
    by_chance: Vec<Likeness>,
}

impl<'a> KeySample<'a> {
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
        let number = |member: &&Member| {
            let lanes = member.lanes();
            numbered(&drawn.iter().map(|&row| lanes.get(row)).collect::<Vec<_>>())
        };
        let drawn_values: Vec<Distinct> = block.par_iter().map(number).collect();
        let key = |(member, values): (&&'a Member<'a>, &Distinct)| {
            let (pairs, distinct) = pairs_of(values, &drawn, rows)?;
            Some(Key { member, distinct, likeness: likeness(&pairs) })
        };
        let chance_pairs: Vec<_> = drawn
            .chunks_exact(2)
            .map(|pair| (pair[0] as u32, pair[1] as u32))
            .take(PAIRS)
            .collect();
        Self {
            block,
            keys: block.par_iter().zip(&drawn_values).filter_map(key).collect(),
            by_chance: likeness(&chance_pairs),
            drawn,
            drawn_values,
        }
    }

    fn place_of(&self, column: usize) -> usize {
        self.block.partition_point(|member| member.column < column)
    }

    /// Proposes a table for each key column, and the best table that has two of them as its key.
    pub fn propose(&self, target: &Member, limits: SearchLimits) -> Vec<Proposal> {
        const ALL: Mask = [u64::MAX; PAIRS / 64];
        let place = self.place_of(target.column);
        let (by_chance, values) = (&self.by_chance[place], target.present() as f64);
        // If random pairs are hardly ever equal, there are too few of them to measure how seldom. The
        // bits of a value then stand in for that, since they are about the most that it can be.
        let chance_surprise = match by_chance.surprise(&ALL) {
            Some(surprise) if surprise < 6.0 => surprise,
            _ => (target.value_bits - 1.0).max(6.0),
        };
        let plan = |method, terms| Plan { target: target.column, method, terms };
        let ranked_bits = |surprise: f64, keys: f64| {
            let rank_bits = target.value_bits * surprise / chance_surprise;
            let entries = (keys * libm::exp2(rank_bits)).min(values);
            values * rank_bits + entries * target.value_bits + keys * KEY_BITS
        };

        let mut proposals = Vec::new();
        let mut telling = Vec::new();
        for key in self.keys.iter().filter(|key| key.member.column != target.column) {
            let likeness = &key.likeness[place];
            let Some(surprise) = likeness.surprise(&ALL) else { continue };
            let terms = vec![(key.member.column, 1)];
            let bits = match likeness.often_agrees(&ALL) {
                true => ranked_bits(surprise, key.distinct),
                false => f64::INFINITY,
            };
            let mut best = (plan(Method::Rank, terms.clone()), bits);
            if matches!(target.meaning(), Meaning::Amount { .. }) && surprise > 0.5 {
                let difference_bits = (target.binned_bits - (by_chance.scatter - likeness.scatter))
                    .max(0.5 * surprise);
                let bits =
                    values * difference_bits + key.distinct * (target.binned_bits + KEY_BITS);
                if bits < best.1 {
                    best = (plan(Method::Lookup, terms), bits);
                }
            }
            proposals.push(best);
            if surprise > 0.1 && surprise < chance_surprise - 0.5 {
                telling.push((key, surprise));
            }
        }

        // A key that tells something about the target, but not all, may tell more together with a
        // second column. That shows in those of its pairs that also agree in the second column.
        let mut double_keys = Vec::new();
        for (key, alone) in telling.into_iter().filter(|_| limits.predictors > 1) {
            let pairs = count_both(&key.likeness[place].present, &ALL);
            for (second, likeness) in self.block.iter().zip(&key.likeness) {
                let is_other = second.column != target.column && second.column != key.member.column;
                if let Some(surprise) = key.likeness[place]
                    .surprise(&likeness.equal)
                    .filter(|both| is_other && *both < 0.7 * alone)
                    && key.likeness[place].often_agrees(&likeness.equal)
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

    /// Replaces the estimate for a table of ranks by a better one. Other proposals are left as they are.
    ///
    /// Pairs of rows mostly show a key's commonest values, so they miss that the table must list all
    /// the rare ones too. This counts those among the drawn rows. It errs on the low side, and takes
    /// about a tenth of the time of measuring the plan on the whole chunk.
    pub fn refine(&self, (plan, bits): Proposal) -> Proposal {
        if plan.method != Method::Rank {
            return (plan, bits);
        }
        let target = self.block[self.place_of(plan.target)];
        let present: Vec<usize> =
            (0..self.drawn.len()).filter(|&at| !target.is_null(self.drawn[at])).collect();
        // Each call joins one more column to `joined`, and estimates a dictionary of the combinations.
        let mut joined = vec![0; present.len()];
        let mut join = |column: usize| {
            let values = &self.drawn_values[self.place_of(column)];
            let width = values.firsts.len() as i32;
            let pair = |(joined, &at): (&i32, &usize)| joined * width + values.codes[at];
            let distinct = numbered(&joined.iter().zip(&present).map(pair).collect::<Vec<_>>());
            let appearances = distinct.counts().into_iter().map(|count| count as usize);
            joined = distinct.codes;
            dictionary_estimate(appearances, present.len(), target.present())
        };
        let (keys, key_bits) = plan.terms.iter().fold((0.0, 0.0), |_, &(column, _)| join(column));
        let (entries, entry_bits) = join(plan.target);

        let values = target.present() as f64;
        let unordered_bits = values * target.value_bits;
        // If runs or deltas shrink the column, they may shrink its ranks as much. If it takes more than
        // its codes do, the excess is its dictionary, which the table needs too.
        let rank_bits = values * (entry_bits - key_bits) * (target.bits / unordered_bits).min(1.0);
        let dictionary_bits = (target.bits - unordered_bits).max(0.0);
        let table_bits = entries * target.value_bits * ENTRY_SHARE + keys * KEY_BITS;
        let is_possible = entries <= values / 2.0;
        (plan, if is_possible { rank_bits + dictionary_bits + table_bits } else { f64::INFINITY })
    }
}

fn numbered<L: Lane>(values: &[L]) -> Distinct {
    Distinct::of(values, values.len()).expect("no more values are distinct than there are")
}

/// Pairs of the drawn rows that have equal values, and about how many distinct values the column has
/// in all its `rows`. `None` if values repeat too seldom for a table of them to pay.
fn pairs_of(distinct: &Distinct, drawn: &[usize], rows: usize) -> Option<(Vec<(u32, u32)>, f64)> {
    const LEAST_PAIRS: usize = 32;
    if distinct.firsts.len() + LEAST_PAIRS > drawn.len() {
        return None;
    }
    let appearances = distinct.counts().into_iter().map(|count| count as usize);
    let (estimate, _) = dictionary_estimate(appearances, drawn.len(), rows);
    let mut last_rows = vec![None; distinct.firsts.len()];
    let pairs: Vec<_> = (distinct.codes.iter().zip(drawn))
        .filter_map(|(&code, &row)| {
            Some((last_rows[code as usize].replace(row as u32)?, row as u32))
        })
        .collect();
    // The last pairs are taken. By then most values have been seen, so a value is paired about as often
    // as it appears. The first pairs would nearly all be of the commonest values.
    (estimate <= rows as f64 / 3.0)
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
