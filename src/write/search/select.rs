//! Picks plans that can stand together.

/// A plan to compute one column from others.
pub(super) trait Dependency: Clone {
    fn target(&self) -> usize;
    fn reads(&self, column: usize) -> bool;

    fn conflicts_with(&self, other: &Self) -> bool {
        self.target() == other.target() || self.reads(other.target()) || other.reads(self.target())
    }
}

/// From plans and their savings, a set with a large total in which each column has at most one plan
/// and no predictor has any.
///
/// Taking the greatest saving first can rule out several that are together greater. So each plan
/// that was left out is then tried in place of those that it conflicts with.
pub(super) fn compatible<P: Dependency>(mut options: Vec<(f64, P)>) -> Vec<P> {
    options.sort_by(|one, other| other.0.total_cmp(&one.0));
    let fits = |chosen: &[usize], next: usize| {
        chosen.iter().all(|&at| !options[at].1.conflicts_with(&options[next].1))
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
