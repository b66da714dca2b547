//! Converts arrays between a table's types and those that are stored in Parquet, at any depth.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{
    Decimal32Type, Decimal64Type, Decimal128Type, Decimal256Type, DecimalType,
};
use arrow_array::{Array, ArrayRef, make_array};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_schema::{DataType, Field};

use super::wide_integer::{self, WideInteger};
use super::{interval, members};
use crate::convert::types::unpacked;
use crate::{Error, Result};

/// An interval as the `parquet` crate is given it.
pub const STORED_INTERVAL: DataType = DataType::FixedSizeBinary(interval::BYTES);

/// Gives the array the type of a field of the same shape. Fails where a value would change.
pub fn convert(array: &ArrayRef, to: &Field) -> Result<ArrayRef> {
    use DataType::*;
    let (from, target) = (array.data_type(), to.data_type());
    match (from, target, WideInteger::marked_on(to)) {
        _ if from == target => Ok(Arc::clone(array)),
        (Dictionary(..), Dictionary(..), _) => with_other_keys(array, target),
        (Dictionary(_, values), ..) => convert(&cast(array, values)?, to),
        (RunEndEncoded(_, values), ..) => convert(&cast(array, values.data_type())?, to),
        _ if !members(target).is_empty() => {
            let data = array.to_data();
            let children = data.child_data().iter().zip(members(target));
            let children = children
                .map(|(child, field)| Ok(convert(&make_array(child.clone()), field)?.to_data()))
                .collect::<Result<_>>()?;
            let builder = data.into_builder().data_type(target.clone()).child_data(children);
            Ok(make_array(builder.build()?))
        }
        (&STORED_INTERVAL, Interval(unit), _) => {
            interval::decode(array.as_fixed_size_binary(), *unit)
        }
        (Interval(_), &STORED_INTERVAL, _) => interval::encode(array),
        (&wide_integer::STORED, _, Some(kind)) => Ok(kind.decode(array.as_fixed_size_binary())),
        (_, &wide_integer::STORED, Some(kind)) => kind.encode(array.as_primitive()),
        _ if from.is_temporal() => in_other_unit(array, target),
        _ => cast(array, target),
    }
}

fn cast(array: &dyn Array, to: &DataType) -> Result<ArrayRef> {
    Ok(cast_with_options(array, to, &CastOptions { safe: false, ..CastOptions::default() })?)
}

/// Converts times to another unit. Arrow's casts silently round to a coarser unit, so the result is
/// cast back and compared with the original.
fn in_other_unit(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    let from = array.data_type();
    let is_exact = |result: &ArrayRef| cast(result, from).is_ok_and(|back| *back == **array);
    cast(array, to).ok().filter(is_exact).ok_or_else(|| {
        Error::unsupported(format!(
            "{from} is converted to {to} for Parquet, and a value here is too large or too fine \
             for that"
        ))
    })
}

/// Casts a dictionary to another type of key. A row group's dictionary may have more entries than
/// narrow keys can address, though one batch uses few of them. In that case the values are unpacked
/// and a new dictionary is built from them.
fn with_other_keys(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    cast(array, to).or_else(|_| cast(&cast(array, &unpacked(to))?, to))
}

/// Fails if a decimal has more digits than its precision allows. Parquet gives a decimal only as
/// many bytes as its precision needs, and the `parquet` crate would silently truncate a larger
/// number.
pub fn check_decimals(array: &dyn Array) -> Result<()> {
    fn check<T: DecimalType>(array: &dyn Array, precision: u8) -> Result<()> {
        // At the type's greatest precision all its bytes are stored, so nothing can be truncated.
        if precision == T::MAX_PRECISION {
            return Ok(());
        }
        array.as_primitive::<T>().validate_decimal_precision(precision).map_err(|error| {
            Error::unsupported(format!("a decimal has more digits than its type allows: {error}"))
        })
    }
    match *array.data_type() {
        DataType::Decimal32(precision, _) => check::<Decimal32Type>(array, precision),
        DataType::Decimal64(precision, _) => check::<Decimal64Type>(array, precision),
        DataType::Decimal128(precision, _) => check::<Decimal128Type>(array, precision),
        DataType::Decimal256(precision, _) => check::<Decimal256Type>(array, precision),
        _ if members(array.data_type()).is_empty() => Ok(()),
        _ => (array.to_data().child_data().iter())
            .try_for_each(|child| check_decimals(&make_array(child.clone()))),
    }
}
