//! The constants of a predicate, and how they are compared with a column of another type
//! without rounding.

use std::cmp::Ordering;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type};
use arrow_array::*;
use arrow_cast::cast;
use arrow_ord::ord::make_comparator;
use arrow_schema::{DataType, IntervalUnit, SortOptions};

use super::kernels::{cast_keeping_nulls, with_canonical_floats};
use crate::column::value_type;
use crate::{Error, Result};

/// A constant in a [`Predicate`](crate::Predicate).
///
/// Rust's numbers, booleans, text and bytes convert to one, and so does an Arrow [`Scalar`] of any
/// type, such as `Date32Array::new_scalar(11_323)`. It can be compared with a column of its own kind:
///
/// | Kind | Types |
/// |---|---|
/// | Numbers | Integers with floats and with decimals. A float is not compared with a decimal, since 0.1 is not the same number in both |
/// | Text and bytes | Every layout of both |
/// | Timestamps | Any unit, if both have a time zone or neither has |
/// | Dates, times, durations, booleans | Each with its own, in any unit |
#[derive(Clone, Debug)]
pub struct Literal(pub(super) ArrayRef);

macro_rules! literals {
    ($($native:ty => $array:ty),*) => {$(
        impl From<$native> for Literal {
            fn from(value: $native) -> Self {
                Self(Arc::new(<$array>::from(vec![value])))
            }
        }
    )*};
}

literals!(
    bool => BooleanArray, f32 => Float32Array, f64 => Float64Array,
    i8 => Int8Array, i16 => Int16Array, i32 => Int32Array, i64 => Int64Array,
    u8 => UInt8Array, u16 => UInt16Array, u32 => UInt32Array, u64 => UInt64Array,
    &str => StringArray, String => StringArray, &[u8] => BinaryArray
);

impl<T: Array> From<Scalar<T>> for Literal {
    fn from(scalar: Scalar<T>) -> Self {
        Self(make_array(scalar.into_inner().to_data()))
    }
}

/// Types of one kind can be compared with each other.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Boolean,
    Integer,
    Float,
    Decimal,
    Bytes,
    Date,
    Time,
    Instant,
    LocalTime,
    Duration,
    Months,
}

fn kind(data_type: &DataType) -> Option<Kind> {
    use DataType::*;
    Some(match value_type(data_type) {
        Boolean => Kind::Boolean,
        of if of.is_integer() => Kind::Integer,
        of if of.is_floating() => Kind::Float,
        Decimal32(..) | Decimal64(..) | Decimal128(..) | Decimal256(..) => Kind::Decimal,
        Utf8 | LargeUtf8 | Utf8View => Kind::Bytes,
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => Kind::Bytes,
        Date32 | Date64 => Kind::Date,
        Time32(_) | Time64(_) => Kind::Time,
        Timestamp(_, Some(_)) => Kind::Instant,
        Timestamp(_, None) => Kind::LocalTime,
        Duration(_) => Kind::Duration,
        Interval(IntervalUnit::YearMonth) => Kind::Months,
        _ => return None,
    })
}

/// The type in which a predicate reads a column: text and bytes as views, and nothing as a dictionary
/// or as runs. A type that cannot be compared stays as it is.
pub(super) fn comparable_type(column: &DataType) -> DataType {
    match (kind(column), value_type(column)) {
        (Some(Kind::Bytes), of) if of.is_string() => DataType::Utf8View,
        (Some(Kind::Bytes), _) => DataType::BinaryView,
        (Some(_), of) => of.clone(),
        (None, _) => column.clone(),
    }
}

/// Where a constant lies among the values of a column's type.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Fit {
    /// The constant is less than, equal to or greater than the value that stands in for it, and the
    /// type has no other value between the two.
    Beside(Ordering),
    /// It is less than, or greater than, every value of the type.
    Outside(Ordering),
    Null,
}

/// The nearest values of type `to`, which is a [`comparable_type`], and how well each one fits.
pub(super) fn convert(constants: &ArrayRef, to: &DataType) -> Result<(ArrayRef, Vec<Fit>)> {
    let (from, count) = (value_type(constants.data_type()), constants.len());
    match (kind(from), kind(to)) {
        (_, Some(_)) if from.is_null() => {
            return Ok((new_null_array(to, count), vec![Fit::Null; count]));
        }
        (Some(from), Some(to)) if from == to => {}
        (Some(Kind::Integer), Some(Kind::Float | Kind::Decimal)) => {}
        (Some(Kind::Float | Kind::Decimal), Some(Kind::Integer)) => {}
        _ => {
            let cause = format!("its values cannot be compared with a constant of type {from}");
            return Err(Error::invalid_argument(cause));
        }
    }
    let constants = with_canonical_floats(&cast_keeping_nulls(constants, &comparable_type(from))?);
    let nearest = with_canonical_floats(&cast(&constants, to)?);
    if kind(to) == Some(Kind::Bytes) && nearest.null_count() > constants.null_count() {
        return Err(Error::invalid_argument("it is text, and a constant is not valid UTF-8"));
    }
    // The way back shows which way a value was rounded. A cast out of range gives a null.
    let back = with_canonical_floats(&cast(&nearest, constants.data_type())?);
    let compare = make_comparator(&constants, &back, SortOptions::default())?;
    let fit = |at| {
        Ok(match (constants.is_valid(at), nearest.is_valid(at), back.is_valid(at)) {
            (false, ..) => Fit::Null,
            (_, false, _) => Fit::Outside(sign(&constants.slice(at, 1))?),
            (_, _, false) => Fit::Beside(sign(&constants.slice(at, 1))?.reverse()),
            _ => Fit::Beside(compare(at, at)),
        })
    };
    let fits = (0..count).map(fit).collect::<Result<_>>()?;
    Ok((nearest, fits))
}

/// How a number or a time that is far from zero compares with zero.
fn sign(constant: &ArrayRef) -> Result<Ordering> {
    let is_negative = match constant.data_type().is_numeric() {
        true => cast(constant, &DataType::Float64)?.as_primitive::<Float64Type>().value(0) < 0.0,
        false => cast(constant, &DataType::Int64)?.as_primitive::<Int64Type>().value(0) < 0,
    };
    Ok(if is_negative { Ordering::Less } else { Ordering::Greater })
}
