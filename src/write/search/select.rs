//! Picks plans that can stand together.

use super::Plan;

fn conflict(one: &Plan, other: &Plan) -> bool {
    let reads = |plan: &Plan, column| plan.terms.iter().any(|&(predictor, _)| predictor == column);
    one.target == other.target || reads(one, other.target) || reads(other, one.target)
}

/// From plans and their savings, a set with a large total in which each column has at most one plan
/// and no predictor has any.
///
/// Taking the greatest saving first can rule out several that are together greater. So each plan
/// that was left out is then tried in place of those that it conflicts with.
pub(super) fn compatible(mut options: Vec<(f64, Plan)>) -> Vec<Plan> {
    options.sort_by(|one, other| other.0.total_cmp(&one.0));
    let fits = |chosen: &[usize], next: usize| {
        chosen.iter().all(|&at| !conflict(&options[at].1, &options[next].1))
    };
    let fill = |mut chosen: Vec<usize>| {
        for next in 0..options.len() {
            if fits(&chosen, next) {
                chosen.push(next);
            }
        }
        chosen
    };
    let total = |chosen: &[usize]| chosen.iter().map(|&at| options[at].0).sum::<f64>();
    let mut best = fill(Vec::new());
    for forced in (0..options.len()).chain(0..options.len()) {
        if !best.contains(&forced) {
            let kept = best.iter().copied().filter(|&at| fits(&[at], forced));
            let other = fill(kept.chain([forced]).collect());
            if total(&other) > total(&best) {
                best = other;
            }
        }
    }
    best.into_iter().map(|at| options[at].1.clone()).collect()
}
