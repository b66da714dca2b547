//! A table of a condition's result for every integer in a column's range.
//!
//! Some conditions are costly, such as the hash lookup that a join hands down. If the column has far
//! fewer possible values than rows, it is cheaper to evaluate each value once and look the rows up.

use std::sync::{Arc, OnceLock};

use arrow_array::cast::AsArray;
use arrow_array::types::{Date32Type, Int32Type, Int64Type};
use arrow_array::{Array, ArrayRef, ArrowPrimitiveType, PrimitiveArray};
use arrow_buffer::BooleanBuffer;
use arrow_schema::DataType;

use super::bounds::Bounds;
use crate::Result;

/// The most values that are tabulated.
const MOST_VALUES: u64 = 1 << 22;
/// The file must have at least this many rows for each value of the range.
const FILE_ROWS_PER_VALUE: u64 = 8;
/// The table is made only once the condition has met a row for every this many values, so that a scan
/// of a few pages does not pay for it.
const VALUES_PER_ROW_SEEN: u64 = 16;

type Evaluate<'a> = &'a dyn Fn(ArrayRef) -> Result<BooleanBuffer>;

pub(super) struct IntegerVerdicts {
    least: i64,
    length: u64,
    /// The verdict on each value of the range, unless one of them raises an error.
    table: OnceLock<Option<BooleanBuffer>>,
}

impl IntegerVerdicts {
    pub fn suits(data_type: &DataType) -> bool {
        matches!(data_type, DataType::Int32 | DataType::Int64 | DataType::Date32)
    }

    /// `None` unless the column's range is much shorter than the file's `rows`.
    pub fn new(bounds: &Bounds, rows: u64) -> Option<Self> {
        let number = |bound: &ArrayRef| {
            let bound = arrow_cast::cast(bound, &DataType::Int64).ok()?;
            bound.as_primitive::<Int64Type>().iter().next()?
        };
        let least = number(&bounds.min)?;
        let span = u64::try_from(number(&bounds.max)?.checked_sub(least)?).ok()?;
        let verdicts = Self { least, length: span + 1, table: OnceLock::new() };
        (span < MOST_VALUES.min(rows / FILE_ROWS_PER_VALUE)).then_some(verdicts)
    }

    /// `None` if the values are better evaluated as they are. `rows_seen` is how many rows the
    /// condition has met so far.
    pub fn look_up(
        &self,
        values: &dyn Array,
        rows_seen: u64,
        evaluate: Evaluate,
    ) -> Option<BooleanBuffer> {
        match values.data_type() {
            _ if values.null_count() > 0 || rows_seen <= self.length / VALUES_PER_ROW_SEEN => None,
            DataType::Int32 => self.look_up_as::<Int32Type>(values.as_primitive(), evaluate),
            DataType::Int64 => self.look_up_as::<Int64Type>(values.as_primitive(), evaluate),
            DataType::Date32 => self.look_up_as::<Date32Type>(values.as_primitive(), evaluate),
            _ => None,
        }
    }

    fn look_up_as<T: ArrowPrimitiveType<Native: Into<i64> + TryFrom<i64>>>(
        &self,
        values: &PrimitiveArray<T>,
        evaluate: Evaluate,
    ) -> Option<BooleanBuffer> {
        let (values, least, length) = (values.values(), self.least, self.length);
        let tabulate = || {
            let all = (0..length as i64).map(|at| T::Native::try_from(least + at).ok());
            let all: Vec<T::Native> = all.collect::<Option<_>>()?;
            evaluate(Arc::new(PrimitiveArray::<T>::new(all.into(), None))).ok()
        };
        let table = self.table.get_or_init(tabulate).as_ref()?;
        let mut within_bounds = true;
        let mask = BooleanBuffer::collect_bool(values.len(), |row| {
            let at = values[row].into().wrapping_sub(least) as u64;
            within_bounds &= at < length;
            table.value(at.min(length - 1) as usize)
        });
        within_bounds.then_some(mask)
    }
}
