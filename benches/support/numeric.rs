//! The numeric columns of a Parquet file, as the codec is measured on them.

use std::fs::File;
use std::path::Path;

use arrow_array::cast::AsArray;
use arrow_array::types::Decimal128Type;
use arrow_array::{Array, ArrayRef};
use arrow_buffer::ArrowNativeType;
use arrow_schema::DataType;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use pcof::codec::MAX_CHUNK_LENGTH;

const PAGE_LENGTH: usize = 8192;

/// A type that both pcof and the `pco` crate compress.
pub trait Number: pcof::codec::Number + pco::data_types::Number {}

impl<T: pcof::codec::Number + pco::data_types::Number> Number for T {}

pub trait Visitor {
    fn visit<T: Number>(&mut self, numbers: &[T], page_lengths: &[usize]);
}

/// Visits the non-null values of each numeric or temporal column of the first row group.
pub fn visit_numeric_columns(path: &Path, visitor: &mut impl Visitor) {
    let builder = ParquetRecordBatchReaderBuilder::try_new(File::open(path).unwrap()).unwrap();
    let first = Vec::from_iter(0..builder.metadata().num_row_groups().min(1));
    let mut reader =
        builder.with_row_groups(first).with_batch_size(MAX_CHUNK_LENGTH).build().unwrap();
    let Some(batch) = reader.next() else { return };
    for column in batch.unwrap().columns() {
        use DataType::*;
        match column.data_type() {
            Int8 => visit(visitor, present::<i8>(column)),
            Int16 => visit(visitor, present::<i16>(column)),
            Int32 | Date32 | Time32(_) | Decimal32(..) => visit(visitor, present::<i32>(column)),
            Int64 | Date64 | Time64(_) | Timestamp(..) | Duration(_) | Decimal64(..) => {
                visit(visitor, present::<i64>(column))
            }
            UInt8 => visit(visitor, present::<u8>(column)),
            UInt16 => visit(visitor, present::<u16>(column)),
            UInt32 => visit(visitor, present::<u32>(column)),
            UInt64 => visit(visitor, present::<u64>(column)),
            Float16 => visit(visitor, present::<pcof::half::f16>(column)),
            Float32 => visit(visitor, present::<f32>(column)),
            Float64 => visit(visitor, present::<f64>(column)),
            Decimal128(..=18, _) => {
                let values = column.as_primitive::<Decimal128Type>().iter().flatten();
                visit(visitor, values.map(|value| value as i64).collect())
            }
            _ => {}
        }
    }
}

fn present<T: ArrowNativeType>(column: &ArrayRef) -> Vec<T> {
    let data = column.to_data();
    let values = data.buffer::<T>(0);
    (0..column.len()).filter(|&row| column.is_valid(row)).map(|row| values[row]).collect()
}

fn visit<T: Number>(visitor: &mut impl Visitor, numbers: Vec<T>) {
    if !numbers.is_empty() {
        visitor.visit(&numbers, &Vec::from_iter(numbers.chunks(PAGE_LENGTH).map(<[T]>::len)));
    }
}
