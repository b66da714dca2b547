//! Picks the plans that can be used together.
//!
//! A column can have only one plan, and a column that predicts another cannot have any.

use std::collections::BTreeSet;

/// Plans are weighed against each other in groups of at most this many. That keeps the time for a wide
/// table in proportion to its width.
const PLANS_AT_ONCE: usize = 96;

/// A plan to compute one column from others.
pub(super) trait Dependency {
    fn target(&self) -> usize;
    fn predictors(&self) -> impl Iterator<Item = usize>;

    fn conflicts_with(&self, other: &Self) -> bool {
        self.target() == other.target()
            || self.predictors().any(|column| column == other.target())
            || other.predictors().any(|column| column == self.target())
    }
}

/// Picks some of `plans` that have no conflicts and together save much, and returns their positions.
/// A plan whose saving is `None` is never picked.
pub(super) fn compatible<P: Dependency>(plans: &[P], savings: &[Option<f64>]) -> Vec<usize> {
    let mut options: Vec<(usize, f64)> =
        savings.iter().enumerate().filter_map(|(at, saving)| Some((at, (*saving)?))).collect();
    let columns = |at: usize| plans[at].predictors().chain([plans[at].target()]);
    options.sort_by_key(|&(at, _)| columns(at).min());
    // Plans that lie in separate stretches of the table cannot conflict, so each stretch is picked alone.
    let (mut picked, mut start, mut last_column) = (Vec::new(), 0, None);
    for end in 1..=options.len() {
        last_column = last_column.max(columns(options[end - 1].0).max());
        if options.get(end).is_none_or(|&(next, _)| columns(next).min() > last_column) {
            picked.extend(pick_in_groups(plans, &mut options[start..end]));
            start = end;
        }
    }
    picked
}

/// Each of `options` is a position in `plans` and its saving. The most valuable are weighed first.
fn pick_in_groups<P: Dependency>(plans: &[P], options: &mut [(usize, f64)]) -> Vec<usize> {
    options.sort_by(|one, other| other.1.total_cmp(&one.1).then(one.0.cmp(&other.0)));
    let mut options = options.iter().copied();
    let (mut picked, mut targets, mut predictors) = (Vec::new(), BTreeSet::new(), BTreeSet::new());
    loop {
        let is_still_possible = |&(at, _): &(usize, f64)| {
            let target = plans[at].target();
            !predictors.contains(&target)
                && !plans[at].predictors().chain([target]).any(|column| targets.contains(&column))
        };
        let group: Vec<_> =
            options.by_ref().filter(is_still_possible).take(PLANS_AT_ONCE).collect();
        if group.is_empty() {
            return picked;
        }
        for at in best_of(plans, &group) {
            targets.insert(plans[at].target());
            predictors.extend(plans[at].predictors());
            picked.push(at);
        }
    }
}

/// Picks from one group of `options`, which must be sorted by their savings, the greatest first.
///
/// Taking the greatest saving first can rule out several plans that together save more. So each plan
/// that was left out is then tried in place of those that it conflicts with.
fn best_of<P: Dependency>(plans: &[P], options: &[(usize, f64)]) -> Vec<usize> {
    // A set of plans has a bit for each of `options`.
    const _: () = assert!(PLANS_AT_ONCE <= u128::BITS as usize);
    let members = |set: u128| (0..options.len()).filter(move |at| set >> at & 1 == 1);
    let conflicts_of = |&(one, _): &(usize, f64)| {
        let conflicts = options.iter().map(|&(other, _)| plans[one].conflicts_with(&plans[other]));
        conflicts.enumerate().fold(0, |set, (at, conflicts)| set | u128::from(conflicts) << at)
    };
    let conflicts: Vec<u128> = options.iter().map(conflicts_of).collect();
    let add_all_that_fit = |set: u128| {
        (0..options.len()).fold(set, |set, at| set | u128::from(set & conflicts[at] == 0) << at)
    };
    let saving = |set: u128| members(set).map(|at| options[at].1).sum::<f64>();
    let mut best = add_all_that_fit(0);
    for forced in (0..options.len()).chain(0..options.len()) {
        let other = add_all_that_fit(best & !conflicts[forced] | 1 << forced);
        if saving(other) > saving(best) {
            best = other;
        }
    }
    members(best).map(|at| options[at].0).collect()
}
