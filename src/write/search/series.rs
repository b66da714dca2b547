//! Proposes that a column is several series mixed together, which another column tells apart.
//!
//! For each column that might be such a key, this finds pairs of rows in which the first is the latest
//! before the second with the same key. It then looks for columns whose values are closer within those
//! pairs than they are between neighbouring rows.

use rayon::prelude::*;

use super::limits::SearchLimits;
use super::plan::{Plan, Proposal};
use super::table::{Member, magnitude_bits};
use crate::column::integers::estimate::{Sample, sample_positions};
use crate::column::integers::{Lane, by_lane};
use crate::column::predict::{Links, Method};

/// Pairs are sought in one page of every few, in at most `MOST_PAGES`, and in this many rows of each.
const PAGES_PER_SEARCH: usize = 4;
const MOST_PAGES: usize = 4;
const SEARCHED_ROWS: usize = 8192;

/// How many of the pairs are kept for each key.
const PAIRS: usize = 384;

/// A key must repeat in this share of a page's rows.
const LEAST_FOLLOWER_SHARE: f64 = 0.25;

/// The distances within the pairs may have at most this share of the bits of those between neighbours.
const CLOSER: f32 = 0.95;

/// The most keys that are proposed for one column.
const PROPOSED_KEYS: usize = 3;

struct Key {
    column: usize,
    /// The share of the rows that follow an earlier one with the same key.
    follower_share: f64,
    /// Some of those rows, each with that earlier row.
    pairs: Vec<(usize, usize)>,
}

/// The columns of a record that might tell its series apart.
pub(super) struct SeriesKeys(Vec<Key>);

impl SeriesKeys {
    /// One key often serves a whole table, so these are not taken from a block of neighbours. A wide
    /// table offers its largest columns, which tell the most.
    pub fn new(members: &[&Member], limits: SearchLimits) -> Self {
        let mut largest = members.to_vec();
        largest.sort_by(|one, other| other.bits.total_cmp(&one.bits));
        largest.truncate(limits.block_columns);
        Self(largest.into_par_iter().filter_map(Key::of).collect())
    }

    /// A proposal for each of the few keys that bring the target's values closest.
    pub fn propose(&self, target: &Member, limits: SearchLimits) -> Vec<Proposal> {
        if target.bits <= limits.least_bits_per_row_of_series * target.rows as f64 {
            return Vec::new();
        }
        let others = self.0.iter().filter(|key| key.column != target.column);
        let gain =
            |key| Some((by_lane!(target.lanes(), lanes => Key::gain(key, target, lanes))?, key));
        let mut gains: Vec<_> = others.filter_map(gain).collect();
        gains.sort_by(|one, other| other.0.total_cmp(&one.0));
        gains.into_iter().take(PROPOSED_KEYS).map(|(_, key)| key.proposal(target)).collect()
    }
}

impl Key {
    /// `None` if the column's values seldom repeat within a page.
    fn of(member: &Member) -> Option<Self> {
        let pages: Vec<_> = member.page_rows().filter(|page| !page.is_empty()).collect();
        let searched_pages = (pages.len() / PAGES_PER_SEARCH).clamp(1, MOST_PAGES);
        let (mut pairs, mut rows, mut followers) = (Vec::new(), 0, 0);
        for page in sample_positions(pages.len(), searched_pages).map(|at| &pages[at]) {
            let (start, count) = (page.start, page.len().min(SEARCHED_ROWS));
            let links =
                by_lane!(member.lanes(), keys => Links::new(&keys[start..][..count], &[count]));
            let kept = sample_positions(links.followers.len(), PAIRS / searched_pages);
            let kept = kept.map(|at| links.followers[at]);
            pairs.extend(
                kept.map(|(row, earlier)| (start + row as usize, start + earlier as usize)),
            );
            (rows, followers) = (rows + count, followers + links.followers.len());
        }
        let follower_share = followers as f64 / rows as f64;
        let key = Self { column: member.column, follower_share, pairs };
        (follower_share >= LEAST_FOLLOWER_SHARE).then_some(key)
    }

    fn proposal(&self, target: &Member) -> Proposal {
        let lanes = target.lanes();
        let difference = |(row, earlier)| lanes.get(row).wrapping_sub(lanes.get(earlier));
        let differences = Sample::new(self.pairs_of(target).map(difference).collect());
        let bits = (1.0 - self.follower_share) * target.bits
            + self.follower_share * target.present() as f64 * differences.binned_bits();
        let terms = vec![(self.column, 1)];
        (Plan { target: target.column, method: Method::Latest, terms }, bits)
    }

    /// The pairs in which the target has two values.
    fn pairs_of(&self, target: &Member) -> impl Iterator<Item = (usize, usize)> {
        let pairs = self.pairs.iter().copied();
        pairs.filter(|&(row, earlier)| !target.is_null(row) && !target.is_null(earlier))
    }

    /// Roughly the bits for each row that this key would save over delta encoding, if it saves any.
    /// `values` are the target's.
    fn gain<L: Lane>(&self, target: &Member, values: &[L]) -> Option<f64> {
        let per_step = 1.0 / target.step as f32;
        let distance_bits = |one: usize, other: usize| {
            magnitude_bits(values[one].minus(values[other]).into() as f32 * per_step)
        };
        let (mut within_pairs, mut between_neighbours) = (0.0, 0.0);
        for (row, earlier) in self.pairs_of(target).filter(|&(row, _)| !target.is_null(row - 1)) {
            within_pairs += distance_bits(row, earlier);
            between_neighbours += distance_bits(row, row - 1);
        }
        let gain = f64::from(between_neighbours - within_pairs) / self.pairs.len() as f64;
        (within_pairs < CLOSER * between_neighbours).then_some(gain * self.follower_share)
    }
}
