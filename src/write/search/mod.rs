//! Finds the columns that other columns predict.
//!
//! Only the columns of one record can predict each other: those of a row, or those of a list's item.
//! The search has three steps.
//!
//! 1. `sums`, `keys`, `products` and `references` propose plans from small samples. They look only
//!    within a block of neighbouring columns, so the cost for each column does not grow with the
//!    width of the table. `series` likewise tries only a fixed number of keys.
//! 2. `select` picks a set of the proposals in which no predictor is itself predicted.
//! 3. Those are measured on the whole chunk. Steps 2 and 3 are repeated with the measured savings
//!    until every plan that is picked has been measured.
//!
//! Later row groups keep those plans while they pay.
//!
//! All of that works on integers. `quotes` does the same for text, before it is turned into integers.

mod keys;
mod limits;
mod plan;
mod products;
mod quotes;
mod references;
mod select;
mod series;
mod sums;
mod table;

use std::collections::BTreeMap;

use rayon::prelude::*;

use keys::KeySample;
use limits::SearchLimits;
use plan::{Plan, Proposal};
pub(super) use quotes::QuoteSearch;
use series::SeriesKeys;
use table::Member;
pub(super) use table::Table;

use super::WriteOptions;
use crate::column::prepare::Forecast;
use crate::column::{Effort, Tree};
use crate::format::Encoding;

/// Plans are searched afresh after this many row groups, in case the data has changed.
const PLAN_LIFETIME: usize = 16;

/// Chooses the plans for each row group in turn.
pub(super) struct Planner {
    limits: Option<SearchLimits>,
    effort: Effort,
    records: Vec<Vec<usize>>,
    /// For each column: whether it must not be predicted.
    independent: Vec<bool>,
    /// By target.
    plans: BTreeMap<usize, Plan>,
    row_groups_until_search: usize,
}

impl Planner {
    pub fn new(options: &WriteOptions, tree: &Tree, independent: Vec<bool>) -> Self {
        Self {
            limits: SearchLimits::of(options.preset),
            effort: options.effort(),
            records: records_to_search(tree, &options.effort()),
            independent,
            plans: BTreeMap::new(),
            row_groups_until_search: 0,
        }
    }

    /// Makes the plans suit this row group.
    pub fn update(&mut self, table: &Table) {
        let Some(limits) = self.limits else { return };
        let chosen: Vec<Plan> = if self.row_groups_until_search == 0 {
            self.row_groups_until_search = PLAN_LIFETIME;
            let search_record = |columns: &Vec<usize>| {
                let members = table.members(columns);
                let series = SeriesKeys::new(&members, limits);
                let blocks = members.len().div_ceil(limits.block_columns).max(1);
                let blocks = members.par_chunks(members.len().div_ceil(blocks).max(1));
                let proposals =
                    blocks.flat_map_iter(|block| self.propose(table, block, &series, limits));
                choose(table, proposals.collect(), limits)
            };
            self.records.par_iter().flat_map_iter(search_record).collect()
        } else {
            let plans = self.plans.par_iter().filter(|(target, _)| !table.is_quoted[**target]);
            let renewed = plans.filter_map(|(_, plan)| keys::renew(table, plan));
            let still_pays = |plan: &Plan| {
                table
                    .measure(plan)
                    .and_then(|bits| worth(table, plan, bits, limits.for_keeping()))
                    .is_some()
            };
            let kept: Vec<_> = renewed.filter(still_pays).collect();
            if kept.len() * 2 < self.plans.len() {
                self.row_groups_until_search = 1;
            }
            kept
        };
        self.row_groups_until_search -= 1;
        self.plans = chosen.into_iter().map(|plan| (plan.target, plan)).collect();
    }

    pub fn forecast(&self, column: usize, table: &Table) -> Option<Forecast<'_>> {
        let plan = self.plans.get(&column)?;
        Some(Forecast {
            method: plan.method,
            terms: &plan.terms,
            clues: table.clues(plan)?,
            surely_pays_below: (table.member(column)?.bits / 8.0 * self.limits?.sure_share)
                as usize,
        })
    }

    /// The best few proposals for each column of `block`.
    fn propose(
        &self,
        table: &Table,
        block: &[&Member],
        series: &SeriesKeys,
        limits: SearchLimits,
    ) -> Vec<Proposal> {
        let is_target = |member: &&&Member| {
            !self.independent[member.column]
                && !table.is_quoted[member.column]
                && member.bits > limits.least_bits_per_row * member.rows as f64
        };
        if block.len() < 2 || !block.iter().any(|member| is_target(&member)) {
            return Vec::new();
        }
        let keys = KeySample::new(block);
        let references = references::Stretches::new(block);
        let propose = |target: &&Member| {
            let mut proposals = keys.propose(target, limits);
            proposals.extend(sums::propose(target, block, limits));
            // The estimates for tables tend to be too low and those for these methods do not, so
            // these would lose a contest that they should win. They get a trial of their own.
            let mut rare = products::propose(target, block);
            rare.extend(references.propose(target));
            let worth = |(plan, bits): &Proposal| {
                let worth = limits.worth(plan, target.bits - bits, target.bits, target.rows);
                worth.filter(|_| self.effort.allows(plan.method.encoding()))
            };
            let best = |mut proposals: Vec<Proposal>, count: usize| {
                proposals.retain(|one| worth(one).is_some());
                proposals.sort_by(|one, other| one.1.total_cmp(&other.1));
                let refined = proposals.into_iter().take(2 * count).map(|one| keys.refine(one));
                refined.filter(|one| worth(one).is_some()).take(count).collect::<Vec<_>>()
            };
            let mut all = [best(proposals, limits.trials), best(rare, 1)].concat();
            // A key from another block ties the choices of the two blocks together, which makes them
            // harder. So it is proposed only if it beats all that this block offers.
            let to_beat = all.iter().filter_map(worth).fold(0.0, f64::max);
            let mut mixed = series.propose(target, limits);
            mixed.retain(|one| {
                block.iter().any(|member| member.column == one.0.terms[0].0)
                    || worth(one) > Some(to_beat)
            });
            all.extend(best(mixed, limits.trials));
            all
        };
        block.par_iter().filter(is_target).flat_map_iter(propose).collect()
    }
}

/// The proposals that can be used together and that pay when they are measured.
///
/// Measuring is the slow part of the search. A proposal that would not be picked even if its estimate
/// were true is never measured, since estimates are seldom too high.
fn choose(table: &Table, proposals: Vec<Proposal>, limits: SearchLimits) -> Vec<Plan> {
    let (plans, estimates): (Vec<Plan>, Vec<f64>) = proposals.into_iter().unzip();
    // What each plan is worth, or `None` once it is known not to pay.
    let estimated_worth = |(plan, bits): (&Plan, &f64)| {
        let target = table.member(plan.target)?;
        limits.worth(plan, target.bits - bits, target.bits, target.rows)
    };
    let mut savings: Vec<_> = plans.iter().zip(&estimates).map(estimated_worth).collect();
    let mut is_measured = vec![false; plans.len()];
    loop {
        let mut picked = select::compatible(&plans, &savings);
        if picked.iter().all(|&at| is_measured[at]) {
            return picked.into_iter().map(|at| plans[at].clone()).collect();
        }
        picked.retain(|&at| !is_measured[at]);
        let measure = |&at: &usize| {
            // The column may turn out so small alone that not even the estimate pays.
            worth(table, &plans[at], estimates[at], limits)?;
            worth(table, &plans[at], table.measure(&plans[at])?, limits)
        };
        let measured: Vec<_> = picked.par_iter().with_max_len(1).map(measure).collect();
        for (at, saving) in picked.into_iter().zip(measured) {
            (savings[at], is_measured[at]) = (saving, true);
        }
    }
}

/// The groups of two or more columns that may predict each other.
fn records_to_search(tree: &Tree, effort: &Effort) -> Vec<Vec<usize>> {
    let mut records = tree.records();
    records.retain(|columns| {
        columns.len() > 1
            && (tree.columns[columns[0]].is_row_aligned() || effort.allows(Encoding::WithinItems))
    });
    records
}

/// What a plan is worth if its target takes `bits` under it. `None` if it does not pay.
fn worth(table: &Table, plan: &Plan, bits: f64, limits: SearchLimits) -> Option<f64> {
    let target = table.member(plan.target)?;
    // Unless the plan is far ahead, the column will be drafted alone anyway to compare.
    let alone = if bits < limits.sure_share * target.bits {
        target.bits
    } else {
        table.measure_alone(target)?
    };
    limits.worth(plan, alone - bits, alone, target.rows)
}
