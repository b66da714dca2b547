//! Parquet's old INT96 timestamps reach years that 64 bits of nanoseconds do not, and arrow-rs
//! wraps those round silently. So the raw values are checked first.

use arrow_schema::{DataType, TimeUnit};
use parquet::column::reader::ColumnReaderImpl;
use parquet::data_type::{Int96, Int96Type};
use parquet::file::metadata::ParquetMetaData;

use super::{Chunks, damaged};
use crate::convert::input::Input;
use crate::{Error, Result};

const JULIAN_DAY_OF_1970: i128 = 2_440_588;
const NANOS_PER_DAY: i128 = 86_400_000_000_000;

/// A timestamp type that holds every value of a column: in the unit of the writer's `hint`, or else
/// in nanoseconds, or else in microseconds. Fails if none of them does.
pub(super) fn data_type(
    input: &Input,
    file: &ParquetMetaData,
    leaf: usize,
    hint: &DataType,
) -> Result<DataType> {
    let (mut units, mut zone) = (vec![TimeUnit::Nanosecond, TimeUnit::Microsecond], None);
    if let DataType::Timestamp(unit, hinted_zone) = hint {
        units.insert(0, *unit);
        zone = hinted_zone.clone();
    }
    let unit = each_value(input, file, leaf, |value| units.retain(|&unit| holds(unit, value)))
        .and_then(|()| {
            units.first().copied().ok_or_else(|| {
                Error::unsupported(
                    "these INT96 timestamps reach outside the years 1677 to 2262 and do not fit \
                     in microseconds either, so no Arrow type holds them exactly",
                )
            })
        });
    let name = file.file_metadata().schema_descr().column(leaf).path().string();
    Ok(DataType::Timestamp(unit.map_err(|error| error.in_column(name))?, zone))
}

fn holds(unit: TimeUnit, value: &Int96) -> bool {
    let words = value.data();
    let time = (u64::from(words[1]) << 32 | u64::from(words[0])) as i64;
    let julian = i128::from(words[2] as i32) * NANOS_PER_DAY + i128::from(time);
    let nanos = julian - JULIAN_DAY_OF_1970 * NANOS_PER_DAY;
    let step: i64 = match unit {
        TimeUnit::Second => 1_000_000_000,
        TimeUnit::Millisecond => 1_000_000,
        TimeUnit::Microsecond => 1_000,
        TimeUnit::Nanosecond => return i64::try_from(nanos).is_ok(),
    };
    let fits = |nanos: i128| i64::try_from(nanos / i128::from(step)).is_ok();
    // For timestamps near the end of its range, Spark's conversion to Julian microseconds overflows.
    // Reading overflows in the opposite direction and so restores the value, which is why those are
    // accepted too.
    time % step == 0 && (fits(nanos) || (unit == TimeUnit::Microsecond && fits(julian)))
}

fn each_value(
    input: &Input,
    file: &ParquetMetaData,
    leaf: usize,
    mut visit: impl FnMut(&Int96),
) -> Result<()> {
    let (mut values, mut definitions, mut repetitions) =
        (Vec::<Int96>::new(), Vec::new(), Vec::new());
    for row_group in file.row_groups().iter().filter(|row_group| row_group.num_rows() > 0) {
        let chunk = row_group.column(leaf);
        let pages =
            Chunks::fetch(input, [chunk].into_iter())?.pages(chunk, row_group.num_rows())?;
        let mut reader =
            ColumnReaderImpl::<Int96Type>::new(chunk.column_descr_ptr(), Box::new(pages));
        while reader
            .read_records(8192, Some(&mut definitions), Some(&mut repetitions), &mut values)
            .map_err(damaged)?
            .0
            > 0
        {
            values.drain(..).for_each(|value| visit(&value));
            definitions.clear();
            repetitions.clear();
        }
    }
    Ok(())
}
