//! The least and greatest values that an expression can have in parts of a file.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float16Type, Float32Type, Float64Type};
use arrow_array::{Array, ArrayRef, ArrowPrimitiveType, NullArray};
use arrow_schema::{DataType, TimeUnit};
use arrow_select::nullif::nullif;
use half::f16;

use super::kernels::with_canonical_floats;
use crate::Statistics;
use crate::column::{same_values, value_type};

/// Where a comparison puts NaN.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum NanOrder {
    /// Above every other number, as in a [`Predicate`](crate::Predicate).
    Last,
    /// Beyond the infinity of its own sign, as in DataFusion.
    BySign,
}

/// Bounds of a value in each of some parts: files, row groups or pages.
///
/// Each field has an entry for each part, or a single entry that holds for all of them.
#[derive(Clone)]
pub(crate) struct Bounds {
    /// No value is below this. Null means that no bound is known.
    pub min: ArrayRef,
    /// No value is above this. Null means that no bound is known.
    pub max: ArrayRef,
    pub may_have_values: Vec<bool>,
    pub may_have_nulls: Vec<bool>,
}

impl Bounds {
    pub fn unknown() -> Self {
        Self {
            min: no_bound(),
            max: no_bound(),
            may_have_values: vec![true],
            may_have_nulls: vec![true],
        }
    }

    /// `value` has one element.
    pub fn constant(value: &ArrayRef, nan_order: NanOrder) -> Self {
        let is_null = value.logical_null_count() > 0;
        let mut bound = cast_bound(value, value_type(value.data_type()));
        if nan_order == NanOrder::Last {
            bound = with_canonical_floats(&bound);
        }
        Self {
            min: Arc::clone(&bound),
            max: bound,
            may_have_values: vec![!is_null],
            may_have_nulls: vec![is_null],
        }
    }

    /// The bounds of a file's column when it is read as `data_type`.
    pub fn from_statistics(
        statistics: &Statistics,
        data_type: &DataType,
        nan_order: NanOrder,
    ) -> Self {
        // The stored bounds leave NaN out, so there is no bound on a side where a NaN lies.
        let nans = statistics.has_negative_nan.iter().zip(&statistics.has_positive_nan);
        let (nan_below, nan_above): (Vec<bool>, Vec<bool>) = nans
            .map(|(&negative, &positive)| match nan_order {
                NanOrder::Last => (false, negative || positive),
                NanOrder::BySign => (negative, positive),
            })
            .unzip();
        let convert = |bound: &ArrayRef, has_nan: Vec<bool>| {
            let bound = match has_nan.contains(&true) {
                true => nullif(bound, &has_nan.into()).unwrap_or_else(|_| no_bound()),
                false => Arc::clone(bound),
            };
            cast_bound_exactly(&bound, value_type(data_type))
        };
        let unknown = !statistics.null_counts_exact;
        let counts = statistics.null_counts.iter().zip(&statistics.value_counts);
        let (may_have_values, may_have_nulls) =
            counts.map(|(nulls, all)| (unknown || nulls < all, unknown || *nulls > 0)).unzip();
        Self {
            min: convert(&statistics.min, nan_below),
            max: convert(&statistics.max, nan_above),
            may_have_values,
            may_have_nulls,
        }
    }

    pub fn may_have_values(&self, part: usize) -> bool {
        self.may_have_values[entry(self.may_have_values.len(), part)]
    }

    pub fn may_have_nulls(&self, part: usize) -> bool {
        self.may_have_nulls[entry(self.may_have_nulls.len(), part)]
    }

    /// The bounds after Arrow's cast, which may round.
    pub fn cast(self, to: &DataType) -> Self {
        let to = value_type(to);
        Self { min: cast_bound(&self.min, to), max: cast_bound(&self.max, to), ..self }
    }

    pub(super) fn with_zeros(self, zeros: Zeros) -> Self {
        let min = sign_zeros(&self.min, zeros == Zeros::MayDiffer);
        Self { min, max: sign_zeros(&self.max, false), ..self }
    }
}

/// How an operation treats -0.0 and 0.0.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Zeros {
    Equal,
    /// They may be equal, or -0.0 may come first.
    MayDiffer,
}

/// Which entry of a field of [`Bounds`] stands for a part.
pub(super) fn entry(entries: usize, part: usize) -> usize {
    if entries == 1 { 0 } else { part }
}

fn no_bound() -> ArrayRef {
    Arc::new(NullArray::new(1))
}

fn sign_zeros(bound: &ArrayRef, negative: bool) -> ArrayRef {
    fn replace<T: ArrowPrimitiveType>(bound: &ArrayRef, zero: T::Native) -> ArrayRef {
        Arc::new(bound.as_primitive::<T>().unary::<_, T>(|x| if x == zero { zero } else { x }))
    }
    let zero: f32 = if negative { -0.0 } else { 0.0 };
    match bound.data_type() {
        DataType::Float16 => replace::<Float16Type>(bound, f16::from_f32(zero)),
        DataType::Float32 => replace::<Float32Type>(bound, zero),
        DataType::Float64 => replace::<Float64Type>(bound, zero.into()),
        _ => Arc::clone(bound),
    }
}

/// A bound that does not fit the new type becomes unknown.
fn cast_bound(bound: &ArrayRef, to: &DataType) -> ArrayRef {
    if to.is_nested() || !keeps_order(value_type(bound.data_type()), to) {
        return no_bound();
    }
    arrow_cast::cast(bound, to).unwrap_or_else(|_| no_bound())
}

/// A bound that the cast would change becomes unknown. Rounded, it could settle a query without
/// reading the value, and so without the error that such a value must raise.
fn cast_bound_exactly(bound: &ArrayRef, to: &DataType) -> ArrayRef {
    let cast = cast_bound(bound, to);
    if same_values(bound.data_type(), to) || cast.data_type().is_null() {
        return cast;
    }
    arrow_cast::cast(&cast, bound.data_type())
        .and_then(|back| nullif(&cast, &arrow_ord::cmp::distinct(&back, bound)?))
        .unwrap_or_else(|_| no_bound())
}

/// Whether `a <= b` implies `cast(a) <= cast(b)` wherever both casts succeed.
fn keeps_order(from: &DataType, to: &DataType) -> bool {
    use DataType::{Date32, Date64, Duration, Time32, Time64, Timestamp};
    // Local time runs backwards when clocks change, which a fixed offset never does.
    let fixed = |zone: &Option<Arc<str>>| {
        zone.as_deref().is_none_or(|zone| zone == "UTC" || zone.starts_with(['+', '-']))
    };
    match (from, to) {
        _ if same_values(from, to) => true,
        (Timestamp(_, from), Timestamp(_, to)) => from.is_some() || fixed(to),
        (Date32, Timestamp(_, zone)) | (Timestamp(_, zone), Date32) => fixed(zone),
        // The finer units overflow unchecked.
        (Date64, Timestamp(TimeUnit::Second | TimeUnit::Millisecond, zone)) => fixed(zone),
        (Date32, Date64) | (Date64, Date32) | (Duration(_), Duration(_)) => true,
        (Time32(_), Time64(_)) => true,
        _ => from.is_numeric() && to.is_numeric(),
    }
}
