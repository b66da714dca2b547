//! Parquet's old INT96 timestamps reach years that 64 bits of nanoseconds do not, and arrow-rs
//! wraps those round silently. So the raw values are checked first.

use std::sync::Arc;

use arrow_schema::{DataType, Field, FieldRef, Schema, SchemaRef, TimeUnit};
use parquet::basic::Type;
use parquet::column::reader::ColumnReaderImpl;
use parquet::data_type::{Int96, Int96Type};
use parquet::file::metadata::ParquetMetaData;

use super::parquet::{Chunks, damaged};
use crate::convert::input::Input;
use crate::convert::types::map_leaves;
use crate::{Error, Result};

const JULIAN_DAY_OF_1970: i128 = 2_440_588;
const NANOS_PER_DAY: i128 = 86_400_000_000_000;

/// The schema with microseconds for the INT96 columns that need them, if any do.
pub(super) fn safe_schema(
    input: &Input,
    file: &ParquetMetaData,
    schema: &Schema,
) -> Result<Option<SchemaRef>> {
    let mut needs_micros = Vec::new();
    for (leaf, column) in file.file_metadata().schema_descr().columns().iter().enumerate() {
        let needs = column.physical_type() == Type::INT96
            && check(input, file, leaf).map_err(|error| error.in_column(column.path().string()))?;
        needs_micros.push(needs);
    }
    if !needs_micros.contains(&true) {
        return Ok(None);
    }
    let mut leaves = needs_micros.into_iter();
    let fields: Vec<_> = schema.fields().iter().map(|field| retype(field, &mut leaves)).collect();
    Ok(Some(Arc::new(Schema::new_with_metadata(fields, schema.metadata().clone()))))
}

/// Whether a column needs microseconds; an error if neither unit holds all its values.
fn check(input: &Input, file: &ParquetMetaData, leaf: usize) -> Result<bool> {
    let (mut fits_nanos, mut fits_micros) = (true, true);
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
            for value in values.drain(..) {
                let words = value.data();
                let time = (u64::from(words[1]) << 32 | u64::from(words[0])) as i64;
                let julian = i128::from(words[2] as i32) * NANOS_PER_DAY + i128::from(time);
                let nanos = julian - JULIAN_DAY_OF_1970 * NANOS_PER_DAY;
                fits_nanos &= i64::try_from(nanos).is_ok();
                // Spark's own sum wraps for its very last years, and reading wraps it back.
                let in_range =
                    [nanos, julian].iter().any(|nanos| i64::try_from(nanos / 1000).is_ok());
                fits_micros &= in_range && time % 1000 == 0;
            }
            definitions.clear();
            repetitions.clear();
        }
    }
    if !fits_nanos && !fits_micros {
        return Err(Error::unsupported(
            "these INT96 timestamps reach outside the years 1677 to 2262 and do not fit in \
             microseconds either, so no Arrow type holds them exactly",
        ));
    }
    Ok(!fits_nanos)
}

fn retype(field: &FieldRef, needs_micros: &mut impl Iterator<Item = bool>) -> Field {
    let data_type = map_leaves(field.data_type(), &mut |leaf| match (needs_micros.next(), leaf) {
        (Some(true), DataType::Timestamp(_, zone)) => {
            DataType::Timestamp(TimeUnit::Microsecond, zone.clone())
        }
        (Some(true), _) => DataType::Timestamp(TimeUnit::Microsecond, None),
        _ => leaf.clone(),
    });
    field.as_ref().clone().with_data_type(data_type)
}
