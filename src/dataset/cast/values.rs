//! Casting plain values. Arrow's kernel rounds and cuts without a word, so its result is checked:
//! text against what it spells, and all else by casting it back.

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{Array, ArrayRef};
use arrow_buffer::NullBuffer;
use arrow_cast::can_cast_types;
use arrow_cast::display::array_value_to_string;
use arrow_schema::{DataType, TimeUnit};

use super::{cannot_read, cast};
use crate::dataset::merge::{common_type, digits};
use crate::{Error, Result};

/// An error quotes no more of a value than this many characters.
const QUOTED_CHARACTERS: usize = 100;

/// Says of a slot whether the cast kept its value.
type IsKept = Box<dyn Fn(usize) -> bool>;

pub(super) fn cast_values(
    array: &ArrayRef,
    to: &DataType,
    shown: Option<&NullBuffer>,
) -> Result<ArrayRef> {
    use DataType::{Date64, Null, Time32, Time64, Timestamp, Union};
    let from = array.data_type();
    let by_way_of = |between: DataType| cast(&cast(array, &between, shown)?, to, shown);
    let milliseconds = Timestamp(TimeUnit::Millisecond, None);
    match (from, to) {
        // Arrow lets these overflow unchecked, which it does not between timestamps.
        (Date64, Timestamp(..)) | (Timestamp(..), Date64)
            if ![from, to].contains(&&milliseconds) =>
        {
            return by_way_of(milliseconds);
        }
        // Gaining or losing a zone moves the value, so the change of unit is checked apart from it.
        (Timestamp(unit, zone), Timestamp(to_unit, to_zone))
            if unit != to_unit && zone.is_some() != to_zone.is_some() =>
        {
            return by_way_of(Timestamp(*to_unit, zone.clone()));
        }
        (Timestamp(..), Time32(_) | Time64(_)) | (Union(..), _) | (_, Null) => {
            return Err(cannot_read(from, to, "values would be lost"));
        }
        _ => {}
    }

    // With Arrow's default options, a value that it cannot cast at all becomes null.
    let result = arrow_cast::cast(array, to).map_err(|cause| cannot_read(from, to, cause))?;
    let is_kept = match from {
        _ if never_rounds(from, to) => None,
        _ if from.is_string() => Some(check_parsing(array, &result)?),
        _ => Some(check_round_trip(array, &result)?),
    };
    if is_kept.is_none() && result.null_count() == array.null_count() {
        return Ok(result);
    }
    let shown = NullBuffer::union(shown, array.nulls());
    let is_lost = |&slot: &usize| {
        shown.as_ref().is_none_or(|shown| shown.is_valid(slot))
            && (result.is_null(slot) || is_kept.as_ref().is_some_and(|is_kept| !is_kept(slot)))
    };
    match (0..array.len()).find(is_lost) {
        Some(slot) => Err(lost(array, slot, to)),
        None => Ok(result),
    }
}

/// Whether Arrow's cast gives each value exactly, or else null.
fn never_rounds(from: &DataType, to: &DataType) -> bool {
    use DataType::{Time64, Timestamp};
    match (from, to) {
        (Timestamp(unit, _), Timestamp(to_unit, _)) => unit <= to_unit,
        // This one overflows unchecked.
        (Time64(_), Time64(_)) => false,
        // The casts that have no way back and lose values are refused beforehand.
        _ if !from.is_string() && !can_cast_types(to, from) => true,
        _ => !to.is_primitive() && *to != DataType::Boolean || is_widening(from, to),
    }
}

fn is_widening(from: &DataType, to: &DataType) -> bool {
    common_type(from, to).is_some_and(|common| common == *to)
}

fn check_round_trip(array: &ArrayRef, result: &ArrayRef) -> Result<IsKept> {
    let (from, to) = (array.data_type(), result.data_type());
    let back = arrow_cast::cast(result, from)?;
    if from.is_floating() {
        // As numbers, so that -0.0 is kept as the integer 0, and one NaN is as good as another.
        let (before, after) = (as_floats(array)?, as_floats(&back)?);
        return Ok(Box::new(move |slot| {
            let (was, is) = (before.value(slot), after.value(slot));
            after.is_valid(slot) && (was == is || was.is_nan() && is.is_nan())
        }));
    }
    let differs = arrow_ord::cmp::distinct(array, &back)?;
    // The way back from a float to a decimal of a large scale adds digits of its own. A decimal is
    // kept if it has no more significant digits than the float is sure to tell apart.
    let sure_digits = match to {
        DataType::Float64 if from.is_decimal() => f64::DIGITS as usize,
        DataType::Float32 if from.is_decimal() => f32::DIGITS as usize,
        _ => return Ok(Box::new(move |slot| !differs.value(slot))),
    };
    let (array, floats) = (ArrayRef::clone(array), as_floats(result)?);
    let is_short = move |slot| {
        let text = array_value_to_string(&array, slot).map(|text| text.replace(['.', '-'], ""));
        floats.value(slot).is_normal()
            && text.is_ok_and(|digits| digits.trim_matches('0').len() <= sure_digits)
    };
    Ok(Box::new(move |slot| !differs.value(slot) || is_short(slot)))
}

/// Text may spell a value in many ways, as `01` and `1` do, so casting it back would not tell.
fn check_parsing(array: &ArrayRef, result: &ArrayRef) -> Result<IsKept> {
    use DataType::{Date32, Date64, Time32, Time64, Timestamp};
    let texts = arrow_cast::cast(array, &DataType::Utf8View)?.as_string_view().clone();
    let decimals = match result.data_type() {
        of if of.is_floating() => {
            // A fraction stands for the nearest float, as it does in any program.
            let floats = as_floats(result)?;
            return Ok(Box::new(move |slot| {
                let (text, float) = (texts.value(slot), floats.value(slot));
                match text.trim().parse::<i128>() {
                    Ok(whole) => float as i128 == whole,
                    Err(_) => float.is_finite() || !text.contains(|sign: char| sign.is_numeric()),
                }
            }));
        }
        Date32 => return Ok(Box::new(move |slot| !has_time_of_day(texts.value(slot)))),
        Date64 => 3,
        Timestamp(unit, _) | Time32(unit) | Time64(unit) => match unit {
            TimeUnit::Second => 0,
            TimeUnit::Millisecond => 3,
            TimeUnit::Microsecond => 6,
            TimeUnit::Nanosecond => 9,
        },
        of => match digits(of) {
            Some((_, scale)) => scale.max(0) as usize,
            None => usize::MAX,
        },
    };
    Ok(Box::new(move |slot| decimal_places(texts.value(slot)) <= decimals))
}

fn has_time_of_day(text: &str) -> bool {
    let time = text.trim().split_once(['T', 't', ' ']);
    time.is_some_and(|(_, time)| time.contains(|sign| matches!(sign, '1'..='9')))
}

/// How many digits after the point matter.
fn decimal_places(text: &str) -> usize {
    let fraction = text.split_once('.').map_or("", |(_, fraction)| fraction);
    let digits = fraction.split(|sign: char| !sign.is_ascii_digit()).next();
    digits.unwrap_or_default().trim_end_matches('0').len()
}

fn as_floats(array: &ArrayRef) -> Result<arrow_array::Float64Array> {
    Ok(arrow_cast::cast(array, &DataType::Float64)?.as_primitive::<Float64Type>().clone())
}

fn lost(array: &ArrayRef, slot: usize, to: &DataType) -> Error {
    // A time that no calendar reaches is shown as its number.
    let text = array_value_to_string(array, slot).or_else(|_| {
        array_value_to_string(&arrow_cast::cast(&array.slice(slot, 1), &DataType::Int64)?, 0)
    });
    let text: String = text.unwrap_or_default().chars().take(QUOTED_CHARACTERS).collect();
    let value = if array.data_type().is_string() { format!("{text:?}") } else { text };
    cannot_read(array.data_type(), to, format!("the value {value} would be changed or lost"))
}
