//! Decides a predicate from statistics.
//!
//! A [`Test`] gives, per container, the set of results that the predicate can have on its rows.
//! Without TRUE in the set the container is skipped; with nothing but TRUE its rows need no check.
//! Whatever is not understood can have any result.

mod bounds;
mod compile;

use std::cmp::Ordering;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef};
use arrow_ord::ord::make_comparator;
use arrow_schema::{DataType, SortOptions};
use datafusion::common::ScalarValue;

use bounds::entry;
pub use bounds::{Bounds, Zeros, same_values, value_type};

/// The results that a predicate can have on the rows of a container.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Outcomes {
    yes: bool,
    no: bool,
    null: bool,
}

impl Outcomes {
    pub const ANY: Self = Self { yes: true, no: true, null: true };
    pub const ALWAYS: Self = Self { yes: true, no: false, null: false };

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

/// A value whose bounds follow from those of an input.
pub enum Term {
    Input(usize),
    Constant(ScalarValue),
    Cast(Box<Term>, DataType),
    TryCast(Box<Term>, DataType),
    Negate(Box<Term>),
}

impl Term {
    fn bounds(&self, inputs: &[Bounds]) -> Bounds {
        match self {
            Self::Input(input) => inputs[*input].clone(),
            Self::Constant(value) => Bounds::constant(value),
            Self::Cast(term, to) => term.bounds(inputs).cast(to),
            Self::TryCast(term, to) => term.bounds(inputs).try_cast(to),
            Self::Negate(term) => term.bounds(inputs).negate(),
        }
    }
}

/// Which orderings of its operands make a comparison true.
#[derive(Clone, Copy, PartialEq)]
pub struct Accepts {
    less: bool,
    equal: bool,
    greater: bool,
    /// NULL is a value, equal only to itself, as in `IS DISTINCT FROM`.
    compares_nulls: bool,
}

impl Accepts {
    const EQUAL: Self = Self { less: false, equal: true, greater: false, compares_nulls: false };
}

/// A predicate, reduced to what bounds can decide.
pub enum Test {
    Unknown,
    Not(Box<Test>),
    And(Box<[Test; 2]>),
    Or(Box<[Test; 2]>),
    /// Each row takes one of these branches.
    OneOf(Vec<Test>),
    IsNull(Term),
    Compare {
        left: Term,
        right: Term,
        accepts: Accepts,
        zeros: Zeros,
    },
    In {
        term: Term,
        sorted: ArrayRef,
        has_null: bool,
    },
    /// A match must start with `prefix`, and perhaps needs nothing more.
    StartsWith {
        term: Term,
        prefix: String,
        is_sufficient: bool,
    },
}

impl Test {
    fn negated_if(self, negated: bool) -> Self {
        if negated { Self::Not(Box::new(self)) } else { self }
    }

    /// Whether any bounds could make a difference.
    pub fn is_useful(&self) -> bool {
        !matches!(self, Self::Unknown)
    }

    /// The outcomes for each of `count` containers, given the bounds of each input.
    pub fn outcomes(&self, inputs: &[Bounds], count: usize) -> Vec<Outcomes> {
        let of = |test: &Test| test.outcomes(inputs, count);
        let combine = |a: Vec<Outcomes>, b: Vec<Outcomes>, how: fn(_, _) -> _| {
            a.into_iter().zip(b).map(|(a, b)| how(a, b)).collect()
        };
        match self {
            Self::Unknown => vec![Outcomes::ANY; count],
            Self::Not(test) => of(test).into_iter().map(Outcomes::not).collect(),
            Self::And(sides) => combine(of(&sides[0]), of(&sides[1]), Outcomes::and),
            Self::Or(sides) => combine(of(&sides[0]), of(&sides[1]), Outcomes::or),
            Self::OneOf(branches) => {
                let none = vec![Outcomes::default(); count];
                branches.iter().fold(none, |all, test| combine(all, of(test), Outcomes::union))
            }
            Self::IsNull(term) => {
                let bounds = term.bounds(inputs);
                let outcomes = |at| Outcomes {
                    yes: bounds.may_have_nulls(at),
                    no: bounds.may_have_values(at),
                    null: false,
                };
                (0..count).map(outcomes).collect()
            }
            Self::Compare { left, right, accepts, zeros } => {
                let [left, right] = [left, right].map(|of| of.bounds(inputs).with_zeros(*zeros));
                compare(&left, &right, *accepts, count)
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

    /// Whether a row can match, given an oracle for "may this input hold one of these values?".
    pub fn can_match<E>(
        &self,
        may_hold: &mut impl FnMut(usize, &ArrayRef) -> Result<bool, E>,
    ) -> Result<bool, E> {
        match self {
            Self::And(sides) => Ok(sides[0].can_match(may_hold)? && sides[1].can_match(may_hold)?),
            Self::Or(sides) => Ok(sides[0].can_match(may_hold)? || sides[1].can_match(may_hold)?),
            Self::OneOf(branches) => {
                branches.iter().try_fold(false, |any, test| Ok(any || test.can_match(may_hold)?))
            }
            Self::Compare { left, right, accepts: Accepts::EQUAL, .. } => match (left, right) {
                (Term::Input(input), Term::Constant(value))
                | (Term::Constant(value), Term::Input(input)) => {
                    may_hold(*input, &Bounds::constant(value).min)
                }
                (Term::Constant(_), Term::Constant(_)) => Ok(self.outcomes(&[], 1)[0].yes),
                _ => Ok(true),
            },
            Self::In { term: Term::Input(input), sorted, .. } => may_hold(*input, sorted),
            _ => Ok(true),
        }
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

fn compare(left: &Bounds, right: &Bounds, accepts: Accepts, count: usize) -> Vec<Outcomes> {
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
            add(least.is_lt(), accepts.less);
            add(least.is_le() && greatest.is_ge(), accepts.equal);
            add(greatest.is_gt(), accepts.greater);
        }
        if accepts.compares_nulls {
            add(nulls.0 && nulls.1, accepts.equal);
            add(nulls.0 && values.1 || values.0 && nulls.1, !accepts.equal);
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

fn starts_with(bounds: &Bounds, prefix: &str, is_sufficient: bool, count: usize) -> Vec<Outcomes> {
    // How the start of a bound compares with the prefix.
    let start = |bound: &ArrayRef, at| {
        let (bound, at) = (bound.as_string_view_opt()?, entry(bound.len(), at));
        let bytes = bound.is_valid(at).then(|| bound.value(at).as_bytes())?;
        Some(bytes[..bytes.len().min(prefix.len())].cmp(prefix.as_bytes()))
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
