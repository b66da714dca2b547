//! Builds one column from the text of its values.

use std::sync::Arc;

use arrow_array::builder::{
    BooleanBuilder, Date32Builder, Decimal128Builder, Float64Builder, Int64Builder, StringBuilder,
    UInt64Builder,
};
use arrow_array::{Array, ArrayRef, make_array};
use arrow_schema::DataType;

use super::datetime::DateOrTime;
use super::guess::{Reading, parse_boolean};
use super::number::Number;
use crate::Result;

pub(super) struct ColumnBuilder {
    reading: Reading,
    values: Values,
}

enum Values {
    Text(StringBuilder),
    Boolean(BooleanBuilder),
    Signed(Int64Builder),
    Unsigned(UInt64Builder),
    Float(Float64Builder),
    Decimal(Decimal128Builder, usize),
    Date(Date32Builder),
    /// Timestamps and times of day.
    Ticks(Int64Builder, arrow_schema::TimeUnit),
}

impl ColumnBuilder {
    pub fn new(reading: &Reading) -> Self {
        let values = match reading.data_type {
            DataType::Boolean => Values::Boolean(BooleanBuilder::new()),
            DataType::Int64 => Values::Signed(Int64Builder::new()),
            DataType::UInt64 => Values::Unsigned(UInt64Builder::new()),
            DataType::Float64 => Values::Float(Float64Builder::new()),
            DataType::Decimal128(_, scale) => {
                Values::Decimal(Decimal128Builder::new(), scale as usize)
            }
            DataType::Date32 => Values::Date(Date32Builder::new()),
            DataType::Timestamp(unit, _) | DataType::Time64(unit) => {
                Values::Ticks(Int64Builder::new(), unit)
            }
            _ => Values::Text(StringBuilder::new()),
        };
        Self { reading: reading.clone(), values }
    }

    /// Appends a value; `None` if the column's type cannot hold it.
    #[must_use]
    #[inline(always)]
    pub fn push(&mut self, text: &str) -> Option<()> {
        let Reading { mark, order, .. } = self.reading;
        match &mut self.values {
            Values::Text(values) => values.append_value(text),
            Values::Boolean(values) => values.append_value(parse_boolean(text)?),
            Values::Signed(values) => values.append_value(Number::parse(text, mark)?.signed()?),
            Values::Unsigned(values) => values.append_value(Number::parse(text, mark)?.unsigned()?),
            Values::Float(values) => values.append_value(Number::parse(text, mark)?.float()?),
            Values::Decimal(values, scale) => {
                values.append_value(Number::parse(text, mark)?.scaled(*scale)?);
            }
            Values::Date(values) => {
                values.append_value(DateOrTime::parse(text)?.date?.days(order)?)
            }
            Values::Ticks(values, unit) => {
                values.append_value(DateOrTime::parse(text)?.ticks(order, *unit)?);
            }
        }
        Some(())
    }

    pub fn push_null(&mut self) {
        match &mut self.values {
            Values::Text(values) => values.append_null(),
            Values::Boolean(values) => values.append_null(),
            Values::Signed(values) | Values::Ticks(values, _) => values.append_null(),
            Values::Unsigned(values) => values.append_null(),
            Values::Float(values) => values.append_null(),
            Values::Decimal(values, _) => values.append_null(),
            Values::Date(values) => values.append_null(),
        }
    }

    /// Takes the values so far, leaving the builder empty.
    pub fn finish(&mut self) -> Result<ArrayRef> {
        let retyped = |array: &dyn Array| {
            let data = array.to_data().into_builder().data_type(self.reading.data_type.clone());
            Ok(make_array(data.build()?))
        };
        Ok(match &mut self.values {
            Values::Text(values) => Arc::new(values.finish()),
            Values::Boolean(values) => Arc::new(values.finish()),
            Values::Signed(values) => Arc::new(values.finish()),
            Values::Unsigned(values) => Arc::new(values.finish()),
            Values::Float(values) => Arc::new(values.finish()),
            Values::Date(values) => Arc::new(values.finish()),
            Values::Decimal(values, _) => return retyped(&values.finish()),
            Values::Ticks(values, _) => return retyped(&values.finish()),
        })
    }
}
