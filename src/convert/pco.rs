//! Standalone Pco files as tables of one numeric column with no nulls.

use std::io::Write;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, ArrowPrimitiveType, PrimitiveArray, RecordBatch};
use arrow_schema::{DataType, Field, Schema};

use super::input::Input;
use super::read::OpenFile;
use crate::codec::{EncodeOptions, Number, NumberType, standalone};
use crate::{Error, Result};

/// The file keeps no name, so this is the column's.
const COLUMN: &str = "value";

pub(super) fn open(input: &Input) -> Result<OpenFile> {
    let open = match standalone::Reader::new(input.reader())?.number_type() {
        Some(NumberType::U8) => open_as::<UInt8Type>,
        Some(NumberType::U16) => open_as::<UInt16Type>,
        Some(NumberType::U32) => open_as::<UInt32Type>,
        Some(NumberType::U64) => open_as::<UInt64Type>,
        Some(NumberType::I8) => open_as::<Int8Type>,
        Some(NumberType::I16) => open_as::<Int16Type>,
        Some(NumberType::I32) => open_as::<Int32Type>,
        Some(NumberType::I64) | None => open_as::<Int64Type>,
        Some(NumberType::F16) => open_as::<Float16Type>,
        Some(NumberType::F32) => open_as::<Float32Type>,
        Some(NumberType::F64) => open_as::<Float64Type>,
    };
    Ok(open(input.clone()))
}

fn open_as<T: ArrowPrimitiveType<Native: Number>>(input: Input) -> OpenFile {
    let schema = Arc::new(Schema::new(vec![Field::new(COLUMN, T::DATA_TYPE, false)]));
    OpenFile::unprojected(schema.clone(), None, move || {
        let (mut reader, schema) = (standalone::Reader::new(input.reader())?, schema.clone());
        let mut next_chunk = move || {
            let mut numbers = Vec::new();
            if reader.read_chunk(&mut numbers)? == 0 {
                return Ok(None);
            }
            let array = PrimitiveArray::<T>::new(numbers.into(), None);
            Ok(Some(RecordBatch::try_new(schema.clone(), vec![Arc::new(array)])?))
        };
        Ok(Box::new(std::iter::from_fn(move || next_chunk().transpose())))
    })
}

/// A writer for each type of number.
macro_rules! writers {
    ($($name:ident: $arrow:ty),*) => {
        pub(super) enum PcoWriter<W> {
            $($name(standalone::Writer<W, <$arrow as ArrowPrimitiveType>::Native>),)*
        }

        impl<W: Write> PcoWriter<W> {
            pub fn new(sink: W, schema: &Schema) -> Result<Self> {
                let field = only_field(schema)?;
                match field.data_type() {
                    $(DataType::$name => Ok(Self::$name(standalone::Writer::new(sink, EncodeOptions::default())?)),)*
                    other => {
                        let message = format!("a .pco file holds integers or floats, not {other}; write .pcof");
                        Err(Error::unsupported(message).in_column(field.name()))
                    }
                }
            }

            pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
                let array = batch.column(0);
                if array.null_count() > 0 {
                    let error = Error::unsupported("a .pco file cannot hold nulls; write .pcof");
                    return Err(error.in_column(batch.schema_ref().field(0).name()));
                }
                match self {
                    $(Self::$name(writer) => writer.write(array.as_primitive::<$arrow>().values()),)*
                }
            }

            pub fn finish(self) -> Result<W> {
                match self {
                    $(Self::$name(writer) => writer.finish(),)*
                }
            }
        }
    };
}

writers!(
    UInt8: UInt8Type, UInt16: UInt16Type, UInt32: UInt32Type, UInt64: UInt64Type,
    Int8: Int8Type, Int16: Int16Type, Int32: Int32Type, Int64: Int64Type,
    Float16: Float16Type, Float32: Float32Type, Float64: Float64Type
);

fn only_field(schema: &Schema) -> Result<&Field> {
    match &schema.fields()[..] {
        [field] => Ok(field),
        fields => Err(Error::invalid_argument(format!(
            "a .pco file holds one column and the table has {}; choose one with --columns",
            fields.len()
        ))),
    }
}
