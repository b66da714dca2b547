//! Finds the columns that other columns predict.
//!
//! Only the columns of one record can predict each other: those of a row, or those of a list's item.
//! They are searched in blocks of neighbours, so the cost for each does not grow with the width
//! of the table. Within a block, `sums`, `keys`, `products` and `references` propose plans from small
//! samples, the best proposals are measured on the whole chunk, and `select` picks a set in which no
//! predictor is itself predicted. Later row groups keep those plans while they pay.
//!
//! All of that works on integers. `quotes` does the same for text, before it is turned into integers.

mod keys;
mod products;
mod quotes;
mod references;
mod select;
mod sums;
mod table;

use std::collections::BTreeMap;

use rayon::prelude::*;

pub(super) use quotes::QuoteSearch;
use table::Member;
pub(super) use table::Table;

use super::{Preset, WriteOptions};
use crate::column::predict::Method;
use crate::column::prepare::Forecast;
use crate::column::{Effort, Tree};
use crate::format::Encoding;

/// Plans are searched afresh after this many row groups, in case the data has changed.
const PLAN_LIFETIME: usize = 16;

/// Smaller savings do not cover a plan's entries in the index, nor the time to find it.
const LEAST_SAVING_BITS: f64 = 1024.0;

#[derive(Clone, Copy)]
struct Reach {
    block_columns: usize,
    predictors: usize,
    /// The most columns that one column of text may quote.
    quoted_columns: usize,
    /// A prediction that takes less than this part of the estimate for its column alone is kept
    /// without encoding the column alone to compare.
    sure_share: f64,
    /// How many proposals for each column are measured.
    trials: usize,
    /// The part of a column's bits that a plan must save.
    least_saving: f64,
    /// The bits that it must save for each row and predictor, to be worth reading them.
    least_bits_per_row: f64,
}

impl Reach {
    fn of(preset: Preset) -> Option<Self> {
        match preset {
            Preset::Fast => None,
            Preset::Default => Some(Self {
                block_columns: 24,
                predictors: 2,
                quoted_columns: 3,
                sure_share: 0.25,
                trials: 3,
                least_saving: 0.15,
                least_bits_per_row: 0.2,
            }),
            Preset::Small => Some(Self {
                block_columns: 64,
                predictors: 8,
                quoted_columns: 8,
                sure_share: 0.0,
                trials: 5,
                least_saving: 0.01,
                least_bits_per_row: 0.0,
            }),
        }
    }

    /// The most bits that `target` may take under a plan with this many predictors.
    fn budget(&self, target: &Member, predictors: usize) -> f64 {
        let for_reading = self.least_bits_per_row * (target.rows * predictors) as f64;
        target.bits - (target.bits * self.least_saving).max(for_reading).max(LEAST_SAVING_BITS)
    }
}

#[derive(Clone, Debug, PartialEq)]
struct Plan {
    target: usize,
    method: Method,
    /// Each predictor's column and weight.
    terms: Vec<(usize, i64)>,
}

impl select::Dependency for Plan {
    fn target(&self) -> usize {
        self.target
    }

    fn reads(&self, column: usize) -> bool {
        self.terms.iter().any(|&(predictor, _)| predictor == column)
    }
}

/// A plan and the bits that its target is thought to take under it.
type Proposal = (Plan, f64);

pub(super) struct Planner {
    reach: Option<Reach>,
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
            reach: Reach::of(options.preset),
            effort: options.effort(),
            records: records_to_search(tree, &options.effort()),
            independent,
            plans: BTreeMap::new(),
            row_groups_until_search: 0,
        }
    }

    /// Makes the plans suit this row group.
    pub fn update(&mut self, table: &Table) {
        let Some(reach) = self.reach else { return };
        let chosen: Vec<Plan> = if self.row_groups_until_search == 0 {
            self.row_groups_until_search = PLAN_LIFETIME;
            let search_record = |columns: &Vec<usize>| {
                let members = table.members(columns);
                let blocks = members.len().div_ceil(reach.block_columns).max(1);
                let blocks = members.par_chunks(members.len().div_ceil(blocks).max(1));
                blocks.flat_map_iter(|block| self.search(table, block, reach)).collect::<Vec<_>>()
            };
            self.records.par_iter().flat_map_iter(search_record).collect()
        } else {
            let plans = self.plans.par_iter().filter(|(target, _)| !table.is_quoted[**target]);
            let renewed = plans.filter_map(|(_, plan)| keys::renew(table, plan));
            let kept: Vec<_> =
                renewed.filter(|plan| saving(table, plan, reach, 0.5).is_some()).collect();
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
            surely_pays_below: (table.member(column)?.bits / 8.0 * self.reach?.sure_share) as usize,
        })
    }

    fn search(&self, table: &Table, block: &[&Member], reach: Reach) -> Vec<Plan> {
        let is_target = |member: &&&Member| {
            !self.independent[member.column]
                && !table.is_quoted[member.column]
                && reach.budget(member, 1) > 0.0
        };
        if block.len() < 2 || !block.iter().any(|member| is_target(&member)) {
            return Vec::new();
        }
        let screen = keys::Screen::new(block);
        let references = references::Stretches::new(block);
        let propose = |target: &&Member| {
            let mut proposals = screen.propose(target, reach);
            proposals.extend(sums::propose(target, block, reach));
            // These are rare and their estimates are sober, so they would lose a contest with the
            // hopeful estimates for tables. They get a trial of their own.
            let mut rare = products::propose(target, block);
            rare.extend(references.propose(target));
            let best = |mut proposals: Vec<Proposal>, count| {
                proposals.retain(|(plan, bits)| {
                    self.effort.allows(plan.method.encoding())
                        && *bits < reach.budget(target, plan.terms.len())
                });
                proposals.sort_by(|one, other| one.1.total_cmp(&other.1));
                proposals.into_iter().take(count).map(|(plan, _)| plan)
            };
            best(proposals, reach.trials).chain(best(rare, 1)).collect::<Vec<_>>()
        };
        let proposed: Vec<Plan> =
            block.par_iter().filter(is_target).flat_map_iter(propose).collect();
        let measure = |plan: Plan| Some((saving(table, &plan, reach, 1.0)?, plan));
        select::compatible(proposed.into_par_iter().with_max_len(1).filter_map(measure).collect())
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

/// The bits that a plan saves on the whole chunk, if that is `strictness` times what is asked.
fn saving(table: &Table, plan: &Plan, reach: Reach, strictness: f64) -> Option<f64> {
    let target = table.member(plan.target)?;
    let saving = target.bits - table.measure(plan)?;
    (saving >= (target.bits - reach.budget(target, plan.terms.len())) * strictness)
        .then_some(saving)
}
