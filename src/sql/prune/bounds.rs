//! What statistics say about the values of an expression, in the engine's order.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float16Type, Float32Type, Float64Type};
use arrow_array::{Array, ArrayRef, ArrowPrimitiveType, BooleanArray, NullArray};
use arrow_schema::{DataType, TimeUnit};
use datafusion::common::stats::Precision;
use datafusion::common::{ColumnStatistics, ScalarValue};
use half::f16;

use crate::Statistics;

/// Bounds of a value over some containers: files, row groups or pages.
///
/// Each part has an entry per container, or a single entry that holds for all of them.
#[derive(Clone)]
pub struct Bounds {
    /// No value is below this. Null means that no bound is known.
    pub min: ArrayRef,
    /// No value is above this. Null means that no bound is known.
    pub max: ArrayRef,
    may_have_values: Vec<bool>,
    may_have_nulls: Vec<bool>,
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

    pub fn constant(value: &ScalarValue) -> Self {
        let Ok(array) = value.to_array() else { return Self::unknown() };
        let is_null = array.logical_null_count() > 0;
        let bound = cast_bound(&array, value_type(array.data_type()));
        Self {
            min: Arc::clone(&bound),
            max: bound,
            may_have_values: vec![!is_null],
            may_have_nulls: vec![is_null],
        }
    }

    /// The bounds of a file's column when it is read as `data_type`.
    pub fn from_file(statistics: &Statistics, data_type: &DataType) -> Self {
        // The engine sorts a NaN beyond the infinity of its sign, so it opens that side.
        let open = |bound: &ArrayRef, has_nan: &[bool]| {
            if !has_nan.contains(&true) {
                return Arc::clone(bound);
            }
            arrow_select::nullif::nullif(bound, &BooleanArray::from(has_nan.to_vec()))
                .unwrap_or_else(|_| no_bound())
        };
        let unknown = !statistics.null_counts_exact;
        let counts = statistics.null_counts.iter().zip(&statistics.value_counts);
        let (may_have_values, may_have_nulls) =
            counts.map(|(nulls, all)| (unknown || nulls < all, unknown || *nulls > 0)).unzip();
        Self {
            min: open(&statistics.min, &statistics.has_negative_nan),
            max: open(&statistics.max, &statistics.has_positive_nan),
            may_have_values,
            may_have_nulls,
        }
        .cast(data_type)
    }

    /// The part of a plan's statistics that is certain.
    pub fn from_plan(column: &ColumnStatistics, rows: Precision<usize>) -> Self {
        let bound = |bound: &Precision<ScalarValue>| match bound {
            Precision::Exact(value) => Self::constant(value).min,
            _ => no_bound(),
        };
        let all_null = rows.is_exact() == Some(true) && column.null_count == rows;
        Self {
            min: bound(&column.min_value),
            max: bound(&column.max_value),
            may_have_values: vec![!all_null],
            may_have_nulls: vec![column.null_count != Precision::Exact(0)],
        }
    }

    pub fn may_have_values(&self, container: usize) -> bool {
        self.may_have_values[entry(self.may_have_values.len(), container)]
    }

    pub fn may_have_nulls(&self, container: usize) -> bool {
        self.may_have_nulls[entry(self.may_have_nulls.len(), container)]
    }

    pub(super) fn cast(self, to: &DataType) -> Self {
        let to = value_type(to);
        Self { min: cast_bound(&self.min, to), max: cast_bound(&self.max, to), ..self }
    }

    /// A cast that gives NULL where it fails.
    pub(super) fn try_cast(self, to: &DataType) -> Self {
        Self { may_have_nulls: vec![true], ..self.cast(to) }
    }

    pub(super) fn negate(self) -> Self {
        // The least integer wraps round, which leaves neither bound standing.
        let negate = |bound: &ArrayRef| arrow::compute::kernels::numeric::neg(bound).ok();
        let complete = self.min.logical_null_count() == 0;
        match negate(&self.max).zip(negate(&self.min)).filter(|_| complete) {
            Some((min, max)) => Self { min, max, ..self },
            None => Self { min: no_bound(), max: no_bound(), ..self },
        }
    }

    pub(super) fn with_zeros(self, zeros: Zeros) -> Self {
        let min = sign_zeros(&self.min, zeros == Zeros::MayDiffer);
        Self { min, max: sign_zeros(&self.max, false), ..self }
    }
}

/// How an operation treats -0.0 and 0.0.
#[derive(Clone, Copy, PartialEq)]
pub enum Zeros {
    Equal,
    /// They may be equal, or -0.0 may come first.
    MayDiffer,
}

/// Which entry of a part of [`Bounds`] stands for a container.
pub(super) fn entry(entries: usize, container: usize) -> usize {
    if entries == 1 { 0 } else { container }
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

/// The type of the values, whatever their layout.
pub fn value_type(data_type: &DataType) -> &DataType {
    match data_type {
        DataType::Dictionary(_, values) => value_type(values),
        DataType::RunEndEncoded(_, values) => value_type(values.data_type()),
        other => other,
    }
}

/// Whether the types hold the same values and differ at most in layout.
pub fn same_values(a: &DataType, b: &DataType) -> bool {
    use DataType::{Binary, BinaryView, LargeBinary};
    match (value_type(a), value_type(b)) {
        (Binary | LargeBinary | BinaryView, Binary | LargeBinary | BinaryView) => true,
        (a, b) => a == b || a.is_string() && b.is_string(),
    }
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
