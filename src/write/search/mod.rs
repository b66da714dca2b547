//! Finds the columns that other columns predict.
//!
//! Columns are searched in blocks of neighbours, so the cost for each does not grow with the width
//! of the table. Within a block, `sums` and `keys` propose plans from small samples, the best
//! proposals are measured on the whole chunk, and `select` picks a set in which no predictor is
//! itself predicted. Later row groups keep those plans while they pay.

mod keys;
mod select;
mod sums;
mod table;

use std::collections::BTreeMap;

use rayon::prelude::*;

use table::Member;
pub(super) use table::Table;

use super::Preset;
use crate::column::predict::Method;
use crate::column::prepare::Forecast;

/// Plans are searched afresh after this many row groups, in case the data has changed.
const PLAN_LIFETIME: usize = 16;

/// Smaller savings do not cover a plan's entries in the index, nor the time to find it.
const LEAST_SAVING_BITS: f64 = 1024.0;

#[derive(Clone, Copy)]
struct Reach {
    block_columns: usize,
    predictors: usize,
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
                trials: 3,
                least_saving: 0.15,
                least_bits_per_row: 0.2,
            }),
            Preset::Small => Some(Self {
                block_columns: 64,
                predictors: 8,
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

/// A plan and the bits that its target is thought to take under it.
type Proposal = (Plan, f64);

pub(super) struct Planner {
    reach: Option<Reach>,
    compare: bool,
    /// For each column: whether it must not be predicted.
    independent: Vec<bool>,
    /// By target.
    plans: BTreeMap<usize, Plan>,
    row_groups_until_search: usize,
}

impl Planner {
    pub fn new(preset: Preset, independent: Vec<bool>) -> Self {
        let compare = preset == Preset::Small;
        Self {
            reach: Reach::of(preset),
            compare,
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
            let members = table.members();
            let blocks = members.len().div_ceil(reach.block_columns).max(1);
            let blocks = members.par_chunks(members.len().div_ceil(blocks).max(1));
            blocks.flat_map_iter(|block| self.search(table, block, reach)).collect()
        } else {
            let renewed = self.plans.par_iter().filter_map(|(_, plan)| keys::renew(table, plan));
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
            keys: table.keys(plan)?,
            compare: self.compare,
        })
    }

    fn search(&self, table: &Table, block: &[&Member], reach: Reach) -> Vec<Plan> {
        let is_target =
            |member: &&&Member| !self.independent[member.column] && reach.budget(member, 1) > 0.0;
        if block.len() < 2 || !block.iter().any(|member| is_target(&member)) {
            return Vec::new();
        }
        let screen = keys::Screen::new(block);
        let propose = |target: &&Member| {
            let mut proposals = screen.propose(target, reach);
            proposals.extend(sums::propose(target, block, reach));
            proposals.retain(|(plan, bits)| *bits < reach.budget(target, plan.terms.len()));
            proposals.sort_by(|one, other| one.1.total_cmp(&other.1));
            proposals.into_iter().take(reach.trials).map(|(plan, _)| plan).collect::<Vec<_>>()
        };
        let proposed: Vec<Plan> =
            block.par_iter().filter(is_target).flat_map_iter(propose).collect();
        let measure = |plan: Plan| Some((saving(table, &plan, reach, 1.0)?, plan));
        select::compatible(proposed.into_par_iter().with_max_len(1).filter_map(measure).collect())
    }
}

/// The bits that a plan saves on the whole chunk, if that is `strictness` times what is asked.
fn saving(table: &Table, plan: &Plan, reach: Reach, strictness: f64) -> Option<f64> {
    let target = table.member(plan.target)?;
    let saving = target.bits - table.measure(plan)?;
    (saving >= (target.bits - reach.budget(target, plan.terms.len())) * strictness)
        .then_some(saving)
}
