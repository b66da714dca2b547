//! The tests of a predicate on whole arrays, each of a `literal::comparable_type`.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float16Type, Float32Type, Float64Type};
use arrow_array::{Array, ArrayRef, BooleanArray, Scalar};
use arrow_buffer::BooleanBuffer;
use arrow_ord::cmp;
use arrow_schema::DataType;
use half::f16;
use hashbrown::HashSet;

use crate::Result;

/// Which orderings of its operands make a comparison true.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Comparison {
    pub less: bool,
    pub equal: bool,
    pub greater: bool,
    /// Null is a value that equals only itself, as in `IS DISTINCT FROM`.
    pub compares_nulls: bool,
}

impl Comparison {
    pub const EQUAL: Self =
        Self { less: false, equal: true, greater: false, compares_nulls: false };
    pub const LESS: Self = Self { less: true, equal: false, ..Self::EQUAL };
    pub const GREATER: Self = Self { greater: true, equal: false, ..Self::EQUAL };

    pub fn negated(self) -> Self {
        Self { less: !self.less, equal: !self.equal, greater: !self.greater, ..self }
    }
}

/// Gives all zeros one sign and all NaNs one bit pattern. Arrow orders floats by their bits, which
/// then agrees with what a [`Predicate`](crate::Predicate) promises.
pub(super) fn with_canonical_floats(array: &ArrayRef) -> ArrayRef {
    macro_rules! canonical {
        ($arrow:ty, $native:ty) => {{
            let one =
                |x: $native| if x.is_nan() { <$native>::NAN } else { x + <$native>::default() };
            Arc::new(array.as_primitive::<$arrow>().unary::<_, $arrow>(one))
        }};
    }
    match array.data_type() {
        DataType::Float16 => canonical!(Float16Type, f16),
        DataType::Float32 => canonical!(Float32Type, f32),
        DataType::Float64 => canonical!(Float64Type, f64),
        _ => Arc::clone(array),
    }
}

/// Arrow's cast from a dictionary to views turns null entries into empty strings, so this goes by way
/// of the dictionary's own values.
pub(super) fn cast_keeping_nulls(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    Ok(match (array.data_type(), to) {
        (DataType::Dictionary(_, values), DataType::Utf8View | DataType::BinaryView) => {
            arrow_cast::cast(&arrow_cast::cast(array, values)?, to)?
        }
        _ => arrow_cast::cast(array, to)?,
    })
}

pub(super) fn has_nan(array: &ArrayRef) -> bool {
    array.data_type().is_floating()
        && arrow_cast::cast(array, &DataType::Float64).is_ok_and(|floats| {
            floats.as_primitive::<Float64Type>().values().iter().any(|float| float.is_nan())
        })
}

/// The rows that are not null and that compare with `constant` as wanted.
pub(super) fn compare(
    values: &ArrayRef,
    comparison: Comparison,
    constant: &ArrayRef,
) -> Result<BooleanBuffer> {
    let kernel = match (comparison.less, comparison.equal, comparison.greater) {
        (false, true, false) => cmp::eq,
        (true, false, true) => cmp::neq,
        (true, false, false) => cmp::lt,
        (true, true, false) => cmp::lt_eq,
        (false, false, true) => cmp::gt,
        (false, true, true) => cmp::gt_eq,
        (always, ..) => return Ok(where_valid(values, |_| always)),
    };
    Ok(true_rows(&kernel(&with_canonical_floats(values), &Scalar::new(constant))?))
}

/// The values of an `IN` list, as their bytes.
pub(super) struct ValueSet(HashSet<Box<[u8]>>);

impl ValueSet {
    pub fn new(values: &ArrayRef) -> Self {
        let mut set = HashSet::new();
        mark_by_bytes(values, |bytes| set.insert(bytes.into()));
        Self(set)
    }

    /// The rows that are not null and whose presence in the set is as `wanted`.
    pub fn find(&self, values: &ArrayRef, wanted: bool) -> BooleanBuffer {
        mark_by_bytes(&with_canonical_floats(values), |bytes| self.0.contains(bytes) == wanted)
    }
}

/// The rows that are not null and whose bytes pass `test`.
pub(super) fn mark_by_bytes(
    values: &ArrayRef,
    mut test: impl FnMut(&[u8]) -> bool,
) -> BooleanBuffer {
    if let Some(texts) = values.as_string_view_opt() {
        where_valid(values, |row| test(texts.value(row).as_bytes()))
    } else if let Some(blobs) = values.as_binary_view_opt() {
        where_valid(values, |row| test(blobs.value(row)))
    } else if let Some(flags) = values.as_boolean_opt() {
        where_valid(values, |row| test(&[flags.value(row).into()]))
    } else {
        let (data, width) = (values.to_data(), values.data_type().primitive_width().unwrap_or(0));
        let bytes = &data.buffers()[0][data.offset() * width..];
        where_valid(values, |row| test(&bytes[row * width..][..width]))
    }
}

fn where_valid(values: &ArrayRef, test: impl FnMut(usize) -> bool) -> BooleanBuffer {
    let passed = BooleanBuffer::collect_bool(values.len(), test);
    true_rows(&BooleanArray::new(passed, values.nulls().cloned()))
}

/// The rows that are true, and so neither false nor null.
pub(super) fn true_rows(results: &BooleanArray) -> BooleanBuffer {
    match results.nulls() {
        Some(nulls) => results.values() & nulls.inner(),
        None => results.values().clone(),
    }
}
