//! Judges a condition from statistics.
//!
//! A [`Rule`] gives, for each file, row group or page, the results that a condition can have on its
//! rows. A part where it cannot be true is skipped, and one where it can only be true needs no check
//! of its rows. Whatever is not understood can have any result.

use std::cmp::Ordering;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef};
use arrow_ord::ord::make_comparator;
use arrow_schema::SortOptions;

use super::bounds::{Bounds, NanOrder, Zeros, entry};
use super::kernels::{Comparison, has_nan};
use crate::Result;

/// The results that a condition can have on the rows of one part of a file.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Outcomes {
    /// Some row may give true.
    yes: bool,
    /// Some row may give false.
    no: bool,
    /// Some row may give null.
    null: bool,
}

impl Outcomes {
    const ANY: Self = Self { yes: true, no: true, null: true };
    const ALWAYS: Self = Self { yes: true, no: false, null: false };

    pub fn can_match(self) -> bool {
        self.yes
    }

    pub fn always_matches(self) -> bool {
        self == Self::ALWAYS
    }

    fn not(self) -> Self {
        Self { yes: self.no, no: self.yes, null: self.null }
    }

    fn and(self, other: Self) -> Self {
        Self {
            yes: self.yes && other.yes,
            no: self.no || other.no,
            null: self.null && (other.yes || other.null) || other.null && self.yes,
        }
    }

    fn or(self, other: Self) -> Self {
        self.not().and(other.not()).not()
    }

    fn union(self, other: Self) -> Self {
        Self { yes: self.yes || other.yes, no: self.no || other.no, null: self.null || other.null }
    }
}

/// A value whose bounds are known.
pub(crate) enum Term {
    Input(usize),
    /// An array of one value, which is in no dictionary.
    Constant(ArrayRef),
    /// A function of another term, such as a cast, and what it makes of that term's bounds.
    #[cfg_attr(not(feature = "sql"), expect(dead_code, reason = "only SQL has functions"))]
    Derived(Box<Term>, Box<dyn Fn(Bounds) -> Bounds + Send + Sync>),
}

impl Term {
    fn bounds(&self, inputs: &[Bounds]) -> Bounds {
        match self {
            Self::Input(input) => inputs[*input].clone(),
            // A predicate has made its NaN constants positive, so their sign is right in both orders.
            Self::Constant(value) => Bounds::constant(value, NanOrder::BySign),
            Self::Derived(term, derive) => derive(term.bounds(inputs)),
        }
    }
}

/// A condition, reduced to what bounds can decide.
pub(crate) enum Rule {
    Unknown,
    Not(Box<Rule>),
    All(Vec<Rule>),
    Any(Vec<Rule>),
    /// Each row takes one of these branches, as in `CASE`.
    #[cfg_attr(not(feature = "sql"), expect(dead_code, reason = "only SQL has CASE"))]
    Branches(Vec<Rule>),
    IsNull(Term),
    Compare {
        left: Term,
        right: Term,
        comparison: Comparison,
        zeros: Zeros,
    },
    /// `sorted` leaves out the list's nulls.
    In {
        term: Term,
        sorted: ArrayRef,
        has_null: bool,
    },
    /// A match must start with `prefix`. If that is sufficient, whatever starts so is a match.
    StartsWith {
        term: Term,
        prefix: Vec<u8>,
        is_sufficient: bool,
    },
}

impl Rule {
    pub fn negated_if(self, negated: bool) -> Self {
        if negated { Self::Not(Box::new(self)) } else { self }
    }

    /// The outcomes in each of `count` parts, given the bounds of each input.
    pub fn outcomes(&self, inputs: &[Bounds], count: usize) -> Vec<Outcomes> {
        let fold = |rules: &[Rule], start: Outcomes, combine: fn(_, _) -> _| {
            rules.iter().fold(vec![start; count], |so_far, rule| {
                let pairs = so_far.into_iter().zip(rule.outcomes(inputs, count));
                pairs.map(|(a, b)| combine(a, b)).collect()
            })
        };
        match self {
            Self::Unknown => vec![Outcomes::ANY; count],
            Self::Not(rule) => {
                rule.outcomes(inputs, count).into_iter().map(Outcomes::not).collect()
            }
            Self::All(rules) => fold(rules, Outcomes::ALWAYS, Outcomes::and),
            Self::Any(rules) => fold(rules, Outcomes::ALWAYS.not(), Outcomes::or),
            Self::Branches(rules) => fold(rules, Outcomes::default(), Outcomes::union),
            Self::IsNull(term) => {
                let bounds = term.bounds(inputs);
                let outcomes = |at| Outcomes {
                    yes: bounds.may_have_nulls(at),
                    no: bounds.may_have_values(at),
                    null: false,
                };
                (0..count).map(outcomes).collect()
            }
            Self::Compare { left, right, comparison, zeros } => {
                let [left, right] = [left, right].map(|of| of.bounds(inputs).with_zeros(*zeros));
                compare(&left, &right, *comparison, count)
            }
            Self::In { term, sorted, has_null } => {
                let bounds = term.bounds(inputs).with_zeros(Zeros::MayDiffer);
                is_in(&bounds, sorted, *has_null, count)
            }
            Self::StartsWith { term, prefix, is_sufficient } => {
                starts_with(&term.bounds(inputs), prefix, *is_sufficient, count)
            }
        }
    }

    /// Whether a row can match, given answers to "may this input hold one of these values?".
    pub(super) fn can_match(
        &self,
        may_hold: &mut impl FnMut(usize, &ArrayRef) -> Result<bool>,
    ) -> Result<bool> {
        let (input, values) = match self {
            Self::All(rules) => {
                return rules
                    .iter()
                    .try_fold(true, |all, rule| Ok(all && rule.can_match(may_hold)?));
            }
            Self::Any(rules) | Self::Branches(rules) => {
                return rules
                    .iter()
                    .try_fold(false, |any, rule| Ok(any || rule.can_match(may_hold)?));
            }
            Self::Compare { left, right, comparison: Comparison::EQUAL, .. } => match (left, right)
            {
                (Term::Input(input), Term::Constant(value))
                | (Term::Constant(value), Term::Input(input)) => (input, value),
                (Term::Constant(_), Term::Constant(_)) => return Ok(self.outcomes(&[], 1)[0].yes),
                _ => return Ok(true),
            },
            Self::In { term: Term::Input(input), sorted, .. } => (input, sorted),
            _ => return Ok(true),
        };
        // A Bloom filter knows a NaN only by its bits, and one with other bits may count as equal.
        Ok(has_nan(values) || may_hold(*input, values)?)
    }
}

/// Compares entries of two bounds; `None` where either is unknown.
fn comparator(a: &ArrayRef, b: &ArrayRef) -> impl Fn(usize, usize) -> Option<Ordering> + use<> {
    let comparable = a.data_type() == b.data_type() && !a.data_type().is_null();
    let compare = comparable.then(|| make_comparator(a, b, SortOptions::default()).ok()).flatten();
    let (a, b) = (a.clone(), b.clone());
    move |i, j| {
        let (compare, i, j) = (compare.as_ref()?, entry(a.len(), i), entry(b.len(), j));
        (a.is_valid(i) && b.is_valid(j)).then(|| compare(i, j))
    }
}

fn compare(left: &Bounds, right: &Bounds, comparison: Comparison, count: usize) -> Vec<Outcomes> {
    let least = comparator(&left.min, &right.max);
    let greatest = comparator(&left.max, &right.min);
    let outcomes = |at| {
        let mut outcomes = Outcomes::default();
        let mut add = |possible: bool, accepted: bool| {
            outcomes.yes |= possible && accepted;
            outcomes.no |= possible && !accepted;
        };
        let values = (left.may_have_values(at), right.may_have_values(at));
        let nulls = (left.may_have_nulls(at), right.may_have_nulls(at));
        if values.0 && values.1 {
            let least = least(at, at).unwrap_or(Ordering::Less);
            let greatest = greatest(at, at).unwrap_or(Ordering::Greater);
            add(least.is_lt(), comparison.less);
            add(least.is_le() && greatest.is_ge(), comparison.equal);
            add(greatest.is_gt(), comparison.greater);
        }
        if comparison.compares_nulls {
            add(nulls.0 && nulls.1, comparison.equal);
            add(nulls.0 && values.1 || values.0 && nulls.1, !comparison.equal);
        } else {
            outcomes.null = nulls.0 || nulls.1;
        }
        outcomes
    };
    (0..count).map(outcomes).collect()
}

fn is_in(bounds: &Bounds, sorted: &ArrayRef, has_null: bool, count: usize) -> Vec<Outcomes> {
    let item_to_min = comparator(sorted, &bounds.min);
    let item_to_max = comparator(sorted, &bounds.max);
    let min_to_max = comparator(&bounds.min, &bounds.max);
    let items: Vec<usize> = (0..sorted.len()).collect();
    let outcomes = |at| {
        let first = items.partition_point(|&item| item_to_min(item, at) == Some(Ordering::Less));
        let hit = first < items.len() && item_to_max(first, at) != Some(Ordering::Greater);
        let certain = hit
            && item_to_max(first, at) == Some(Ordering::Equal)
            && min_to_max(at, at) == Some(Ordering::Equal);
        let miss = bounds.may_have_values(at) && !certain;
        Outcomes {
            yes: bounds.may_have_values(at) && hit,
            no: miss && !has_null,
            null: miss && has_null || bounds.may_have_nulls(at),
        }
    };
    (0..count).map(outcomes).collect()
}

fn starts_with(bounds: &Bounds, prefix: &[u8], is_sufficient: bool, count: usize) -> Vec<Outcomes> {
    // How the start of a bound compares with the prefix.
    let start = |bound: &ArrayRef, at| {
        let at = Some(entry(bound.len(), at)).filter(|&at| bound.is_valid(at))?;
        let text = bound.as_string_view_opt().map(|texts| texts.value(at).as_bytes());
        let bytes = text.or_else(|| Some(bound.as_binary_view_opt()?.value(at)))?;
        Some(bytes[..bytes.len().min(prefix.len())].cmp(prefix))
    };
    let outcomes = |at| {
        let least = start(&bounds.min, at).unwrap_or(Ordering::Less);
        let greatest = start(&bounds.max, at).unwrap_or(Ordering::Greater);
        let certain = is_sufficient && least.is_eq() && greatest.is_eq();
        Outcomes {
            yes: bounds.may_have_values(at) && least.is_le() && greatest.is_ge(),
            no: bounds.may_have_values(at) && !certain,
            null: bounds.may_have_nulls(at),
        }
    };
    (0..count).map(outcomes).collect()
}
