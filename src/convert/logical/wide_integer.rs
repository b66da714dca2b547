//! Polars' 128-bit integers, which neither Arrow nor Parquet has.
//!
//! Polars stores them as 16 bytes with no annotation, and says what they are only in its Arrow
//! schema. We read them as decimals, which any engine can compute with. A mark in the field's
//! metadata records the original type, so that it can be written back.

use std::sync::Arc;

use arrow_array::{Array, ArrayRef, Decimal256Array, FixedSizeBinaryArray};
use arrow_buffer::i256;
use arrow_schema::{DataType, Field};

use crate::{Error, Result};

/// The key of the mark, whose value is Polars' name for the type.
pub const MARK: &str = "polars.type";
pub const STORED: DataType = DataType::FixedSizeBinary(16);
pub const DECIMAL: DataType = DataType::Decimal256(39, 0);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum WideInteger {
    /// Stored little-endian.
    Int128,
    /// Stored big-endian.
    UInt128,
}

impl WideInteger {
    pub fn marked_on(field: &Field) -> Option<Self> {
        let mark = field.metadata().get(MARK)?;
        [Self::Int128, Self::UInt128].into_iter().find(|kind| *mark == format!("{kind:?}"))
    }

    pub fn mark(self, field: &mut Field) {
        field.metadata_mut().insert(MARK.into(), format!("{self:?}"));
    }

    /// The type that takes its place while the Arrow schema is parsed: see [`super::hint`].
    pub fn stand_in(self) -> DataType {
        if self == Self::Int128 { DataType::Int64 } else { DataType::UInt64 }
    }

    pub(super) fn decode(self, stored: &FixedSizeBinaryArray) -> ArrayRef {
        let numbers = Decimal256Array::from_unary(stored, |bytes| {
            let bytes = bytes.try_into().expect("the type says 16 bytes");
            match self {
                Self::Int128 => i256::from_i128(i128::from_le_bytes(bytes)),
                Self::UInt128 => i256::from_parts(u128::from_be_bytes(bytes), 0),
            }
        });
        Arc::new(numbers.with_data_type(DECIMAL))
    }

    /// Fails if a number is out of range.
    pub(super) fn encode(self, numbers: &Decimal256Array) -> Result<ArrayRef> {
        let mut bytes = Vec::with_capacity(numbers.len() * size_of::<i128>());
        for number in numbers.iter().map(Option::unwrap_or_default) {
            let stored = match (self, number.to_parts()) {
                (Self::Int128, _) => number.to_i128().map(i128::to_le_bytes),
                (Self::UInt128, (low, high)) => (high == 0).then(|| low.to_be_bytes()),
            };
            bytes.extend(stored.ok_or_else(|| {
                Error::unsupported(format!("{number} does not fit in Polars' {self:?}"))
            })?);
        }
        Ok(Arc::new(FixedSizeBinaryArray::try_new(16, bytes.into(), numbers.nulls().cloned())?))
    }
}
