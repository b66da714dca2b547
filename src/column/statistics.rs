//! Stored statistics as Arrow arrays.

use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, NullArray};
use arrow_buffer::{MutableBuffer, NullBuffer, i256};
use arrow_schema::DataType;

use super::bounds::float_key;
use super::leaf::primitive_array;
use super::text::CheckedStrings;
use super::{Column, Storage};
use crate::format::{MinOrMax, StoredStatistics};
use crate::{Error, Result};

/// Bounds and counts of one column, with an entry for each page, row group or file.
///
/// They describe the logical values, whatever the encoding. A value under a null struct is null.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Statistics {
    /// No value is less than this, NaN aside; null where no bound is known.
    ///
    /// It has the column's type, a dictionary's value type, or `Null` for a type without order and
    /// for fixed-size binary over 64 bytes. Among floats, -0 is less than 0.
    pub min: ArrayRef,
    /// No value is greater than this; otherwise like `min`.
    pub max: ArrayRef,
    /// Whether some value equals `min`. Bounds of long text are cut short.
    pub min_exact: Vec<bool>,
    /// Whether some value equals `max`.
    pub max_exact: Vec<bool>,
    /// Whether there is a NaN whose sign bit is set.
    pub has_negative_nan: Vec<bool>,
    /// Whether there is a NaN whose sign bit is clear.
    pub has_positive_nan: Vec<bool>,
    /// The number of values, nulls included.
    pub value_counts: Vec<u64>,
    /// The number of nulls.
    pub null_counts: Vec<u64>,
    /// False for unions and run-end arrays, whose nulls lie in their children and are not counted.
    pub null_counts_exact: bool,
}

impl Statistics {
    pub(crate) fn new(column: &Column, entries: &[&StoredStatistics]) -> Result<Self> {
        let flags =
            |flag: fn(&StoredStatistics) -> bool| entries.iter().map(|entry| flag(entry)).collect();
        let counts = |count: fn(&StoredStatistics) -> u64| {
            entries.iter().map(|entry| count(entry)).collect()
        };
        Ok(Self {
            min: bounds_array(column, entries.iter().map(|entry| entry.min.as_ref()).collect())?,
            max: bounds_array(column, entries.iter().map(|entry| entry.max.as_ref()).collect())?,
            min_exact: flags(|entry| entry.min.as_ref().is_some_and(|min| min.exact)),
            max_exact: flags(|entry| entry.max.as_ref().is_some_and(|max| max.exact)),
            has_negative_nan: flags(|entry| entry.negative_nan),
            has_positive_nan: flags(|entry| entry.positive_nan),
            value_counts: counts(|entry| entry.slot_count),
            null_counts: counts(StoredStatistics::logical_null_count),
            null_counts_exact: column.counts_its_nulls(),
        })
    }
}

fn bounds_array(column: &Column, mut bounds: Vec<Option<&MinOrMax>>) -> Result<ArrayRef> {
    let data_type = column.value_type();
    let Some(storage) = column.order().and(Storage::of(data_type)) else {
        return Ok(Arc::new(NullArray::new(bounds.len())));
    };
    if let DataType::FixedSizeBinary(width) = data_type {
        // A cut bound is no value of this type, and padding a wide one could take any amount of memory.
        bounds
            .iter_mut()
            .for_each(|bound| *bound = bound.filter(|bound| bound.bytes.len() == *width as usize));
        if *width as usize > super::bounds::LONGEST_BOUND {
            return Ok(Arc::new(NullArray::new(bounds.len())));
        }
    }
    let nulls = Some(bounds.iter().map(Option::is_some).collect::<NullBuffer>());
    let integers = bounds.iter().map(|bound| bound.map_or(i256::ZERO, MinOrMax::to_integer));
    let width = match storage {
        Storage::Text { utf8 } => {
            let strings = bounds.iter().flatten().map(|bound| &bound.bytes[..]).collect();
            return CheckedStrings::new(strings, utf8)?.array(data_type, nulls);
        }
        Storage::Boolean => {
            return Ok(Arc::new(BooleanArray::new(
                integers.map(|bound| bound != i256::ZERO).collect(),
                nulls,
            )));
        }
        _ => data_type
            .primitive_width()
            .ok_or_else(|| Error::corrupt("bounds on a type without order"))?,
    };
    let mut values = MutableBuffer::new(bounds.len() * width);
    for bound in integers {
        let bound = match storage {
            Storage::Float { .. } => float_key(bound.as_i128() as i64, width).into(),
            _ => bound,
        };
        values.extend_from_slice(&bound.to_le_bytes()[..width]);
    }
    primitive_array(data_type, bounds.len(), values.into(), nulls)
}
