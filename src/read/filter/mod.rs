//! Choosing rows by their values.
//!
//! A filter is a list of [`Conjunct`]s, all of which a row must meet. They come from a [`Predicate`]
//! or from a query engine's own expressions. Each pairs a [`Condition`], which judges rows, with a
//! [`Rule`], which judges whole files, row groups and pages from the [`Bounds`] of their values.
//!
//! A scan ties each conjunct first to a file ([`FileConjunct`]) and then to each row group
//! ([`RowGroupConjunct`]).

mod bounds;
mod compile;
mod conjunct;
mod inputs;
mod integers;
mod kept_rows;
mod kernels;
mod literal;
mod predicate;
mod row_group;
mod rule;

#[cfg(feature = "sql")]
pub(crate) use bounds::{Bounds, NanOrder, Zeros};
pub(crate) use conjunct::{Conjunct, FileConjunct, FileConjuncts, Filter, Role};
pub(crate) use inputs::FileInTable;
#[cfg(feature = "sql")]
pub(crate) use inputs::Input;
#[cfg(feature = "store")]
pub(crate) use inputs::InputReader;
pub(super) use kept_rows::KeptRows;
#[cfg(feature = "sql")]
pub(crate) use kernels::Comparison;
pub use literal::Literal;
pub use predicate::{Condition, FieldPath, Predicate};
pub(super) use row_group::RowGroupConjunct;
#[cfg(feature = "sql")]
pub(crate) use rule::{Rule, Term};
