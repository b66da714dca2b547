//! What the search proposes and chooses.

use super::select::Dependency;
use crate::column::predict::Method;

/// A way to predict one column, the *target*, from others.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Plan {
    pub target: usize,
    pub method: Method,
    /// Each predictor's column and weight.
    pub terms: Vec<(usize, i64)>,
}

/// A plan, and the bits that its target is expected to take under it.
pub(super) type Proposal = (Plan, f64);

impl Dependency for Plan {
    fn target(&self) -> usize {
        self.target
    }

    fn predictors(&self) -> impl Iterator<Item = usize> {
        self.terms.iter().map(|&(column, _)| column)
    }
}
