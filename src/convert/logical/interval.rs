//! Parquet's `INTERVAL`: months, days and milliseconds, as three little-endian numbers of 32 bits.
//!
//! The format calls all three unsigned. DuckDB and the `parquet` crate both take months and days
//! as signed, and so do we. They disagree on negative milliseconds, so those are never written.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{IntervalDayTime, IntervalMonthDayNano, IntervalMonthDayNanoType};
use arrow_array::{
    Array, ArrayRef, FixedSizeBinaryArray, IntervalDayTimeArray, IntervalMonthDayNanoArray,
    IntervalYearMonthArray,
};
use arrow_schema::{DataType, IntervalUnit};

use crate::{Error, Result};

pub(super) const BYTES: i32 = 12;
const NANOS_PER_MILLI: i64 = 1_000_000;

/// Fails if a value has a part that the unit lacks.
pub(super) fn decode(stored: &FixedSizeBinaryArray, unit: IntervalUnit) -> Result<ArrayRef> {
    let parts = |bytes: &[u8]| {
        let (numbers, _) = bytes.as_chunks();
        [0, 1, 2].map(|at| i32::from_le_bytes(numbers[at]))
    };
    let fits = |[months, days, millis]: [i32; 3]| match unit {
        IntervalUnit::YearMonth => days == 0 && millis == 0,
        IntervalUnit::DayTime => months == 0,
        IntervalUnit::MonthDayNano => true,
    };
    if !stored.iter().flatten().map(parts).all(fits) {
        return Err(Error::corrupt(format!(
            "the file's Arrow schema says Interval({unit:?}), which cannot hold its intervals"
        )));
    }
    Ok(match unit {
        IntervalUnit::YearMonth => {
            Arc::new(IntervalYearMonthArray::from_unary(stored, |bytes| parts(bytes)[0]))
        }
        // This unit appears only in the hints of files that the `parquet` crate wrote, and that
        // crate treats the milliseconds as signed.
        IntervalUnit::DayTime => Arc::new(IntervalDayTimeArray::from_unary(stored, |bytes| {
            let [_, days, millis] = parts(bytes);
            IntervalDayTime::new(days, millis)
        })),
        IntervalUnit::MonthDayNano => {
            Arc::new(IntervalMonthDayNanoArray::from_unary(stored, |bytes| {
                let [months, days, millis] = parts(bytes);
                let nanos = i64::from(millis.cast_unsigned()) * NANOS_PER_MILLI;
                IntervalMonthDayNano::new(months, days, nanos)
            }))
        }
    })
}

/// Fails if the time within a value is negative, too long or finer than a millisecond.
pub(super) fn encode(intervals: &dyn Array) -> Result<ArrayRef> {
    let intervals = arrow_cast::cast(intervals, &DataType::Interval(IntervalUnit::MonthDayNano))?;
    let mut bytes = Vec::<u8>::with_capacity(intervals.len() * BYTES as usize);
    for interval in intervals.as_primitive::<IntervalMonthDayNanoType>() {
        let IntervalMonthDayNano { months, days, nanoseconds } = interval.unwrap_or_default();
        let millis = u32::try_from(nanoseconds / NANOS_PER_MILLI).ok();
        let millis = millis.filter(|_| nanoseconds % NANOS_PER_MILLI == 0).ok_or_else(|| {
            Error::unsupported(format!(
                "Parquet's INTERVAL holds its time as 0 to {} whole milliseconds, and this one \
                 has {nanoseconds} nanoseconds; write .pcof or .arrow",
                u32::MAX
            ))
        })?;
        bytes.extend(
            [months.to_le_bytes(), days.to_le_bytes(), millis.to_le_bytes()].as_flattened(),
        );
    }
    Ok(Arc::new(FixedSizeBinaryArray::try_new(BYTES, bytes.into(), intervals.nulls().cloned())?))
}
