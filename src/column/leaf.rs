//! Builds the Arrow array of a column without children.

use std::borrow::Cow;
use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, make_array, new_null_array};
use arrow_buffer::{ArrowNativeType, BooleanBuffer, Buffer, NullBuffer, ScalarBuffer, i256};
use arrow_data::ArrayData;
use arrow_schema::{ArrowError, DataType};

use super::decode::{Decoded, Values, no_values};
use super::head::Head;
use super::integers::decimal::{FloatBits, to_floats};
use super::integers::{ByLane, LaneBuffer, by_lane};
use super::text_array::{all_strings, from_codes, strings_at, text_array};
use super::{Storage, nulls};
use crate::codec::convert;
use crate::{Error, Result};

/// The slots of a decoded column that are wanted.
pub(crate) struct Picked<'a> {
    pub count: usize,
    pub nulls: Option<NullBuffer>,
    /// Where those that are not null lie among the column's values; `None` for all of them.
    pub values: Option<Cow<'a, [u32]>>,
}

impl<'a> Picked<'a> {
    pub fn new(decoded: &Decoded, slots: Option<&'a [u32]>) -> Self {
        let (slots, nulls) = match (slots, &decoded.nulls) {
            (None, nulls) => {
                return Self { count: decoded.count, nulls: nulls.clone(), values: None };
            }
            (Some(slots), None) => {
                return Self { count: slots.len(), nulls: None, values: Some(slots.into()) };
            }
            (Some(slots), Some(nulls)) => (slots, nulls),
        };
        let mut before = 0;
        let with_rank = |word: u64| {
            before += word.count_ones();
            (word, before - word.count_ones())
        };
        let words: Vec<_> = nulls.inner().bit_chunks().iter_padded().map(with_rank).collect();
        let mut values = Vec::with_capacity(slots.len());
        let valid = BooleanBuffer::collect_bool(slots.len(), |at| {
            let ((word, before), bit) = (words[slots[at] as usize / 64], slots[at] % 64);
            let is_valid = word >> bit & 1 == 1;
            if is_valid {
                values.push(before + (word & ((1 << bit) - 1)).count_ones());
            }
            is_valid
        });
        let nulls = Some(NullBuffer::new(valid)).filter(|nulls| nulls.null_count() > 0);
        Self { count: slots.len(), nulls, values: Some(values.into()) }
    }

    pub fn gather<T: ArrowNativeType>(&self, values: ScalarBuffer<T>) -> ScalarBuffer<T> {
        match &self.values {
            Some(positions) => {
                positions.iter().map(|&at| values[at as usize]).collect::<Vec<_>>().into()
            }
            None => values,
        }
    }

    pub fn spread<T: ArrowNativeType>(&self, dense: impl Into<ScalarBuffer<T>>) -> ScalarBuffer<T> {
        let dense = dense.into();
        self.nulls.as_ref().map_or(dense.clone(), |nulls| nulls::spread(&dense, nulls).into())
    }

    /// A value for each wanted slot, zero where it is null.
    pub fn arrange<T: ArrowNativeType>(
        &self,
        values: impl Into<ScalarBuffer<T>>,
    ) -> ScalarBuffer<T> {
        self.spread(self.gather(values.into()))
    }
}

/// Arrow refuses an array only if the file described an impossible one.
pub(crate) fn invalid(error: ArrowError) -> Error {
    Error::corrupt(format!("the values are not a valid Arrow array: {error}"))
}

/// Takes the strings out of `decoded` if nothing else holds it.
pub(crate) fn build(
    data_type: &DataType,
    storage: Storage,
    decoded: Arc<Decoded>,
    picked: Picked,
) -> Result<ArrayRef> {
    let values = match (&decoded.values, &*decoded.head) {
        _ if decoded.present() == 0 => return Ok(new_null_array(data_type, picked.count)),
        (Values::None, _) => return Err(no_values()),
        (_, Head::Dictionary { dictionary, .. }) => {
            return from_codes(data_type, dictionary, &decoded, picked);
        }
        (Values::Text(_) | Values::Quoted { .. }, _) => {
            let strings = match &picked.values {
                Some(positions) => strings_at(&decoded, positions)?,
                None => all_strings(decoded)?,
            };
            return text_array(data_type, strings, picked.nulls);
        }
        (Values::Integers(integers), _) if storage == Storage::Boolean => {
            let bits = by_lane!(integers, integers => {
                let values = picked.arrange(integers.clone());
                BooleanBuffer::collect_bool(values.len(), |at| values[at] & 1 == 1)
            });
            return Ok(Arc::new(BooleanArray::new(bits, picked.nulls)));
        }
        (Values::Integers(integers), _) => resize(integers, data_type.primitive_width(), &picked),
        (Values::Decimal { exponent, integers, exceptions }, _) => match storage {
            Storage::Float { width: 4 } => floats::<i32>(integers, *exponent, exceptions, &picked),
            _ => floats::<i64>(integers, *exponent, exceptions, &picked),
        },
        // A projection may ask for a `Decimal64` where the precision says that the values fit.
        (Values::Words(_), _) if matches!(data_type, DataType::Decimal64(..)) => {
            return Err(Error::corrupt("a decimal has more digits than its type allows"));
        }
        (Values::Words(words), _) => {
            let pair = |word: usize, at: usize| {
                i128::from(words[word + 1][at]) << 64 | i128::from(words[word][at] as u64)
            };
            let values = 0..words[0].len();
            match words.len() {
                2 => picked.arrange(values.map(|at| pair(0, at)).collect::<Vec<_>>()).into_inner(),
                _ => {
                    let join = |at| i256::from_parts(pair(0, at) as u128, pair(2, at));
                    picked.arrange(values.map(join).collect::<Vec<_>>()).into_inner()
                }
            }
        }
    };
    primitive_array(data_type, picked.count, values, picked.nulls)
}

/// Cuts or sign-extends integers to `width` bytes.
fn resize(integers: &LaneBuffer, width: Option<usize>, picked: &Picked) -> Buffer {
    let arranged = match integers {
        ByLane::Narrow(integers) => ByLane::Narrow(picked.arrange(integers.clone())),
        ByLane::Wide(integers) => ByLane::Wide(picked.arrange(integers.clone())),
    };
    match (arranged, width) {
        (ByLane::Narrow(values), Some(4)) => values.into_inner(),
        (ByLane::Narrow(values), Some(8)) => convert(&values, i64::from).into(),
        (ByLane::Wide(values), Some(4)) => convert(&values, |value| value as i32).into(),
        (ByLane::Wide(values), Some(8)) => values.into_inner(),
        (values, Some(1)) => {
            by_lane!(values, values => convert(&values, |value| value as i8).into())
        }
        (values, Some(2)) => {
            by_lane!(values, values => convert(&values, |value| value as i16).into())
        }
        (values, Some(16)) => {
            by_lane!(values, values => values.iter().map(|&value| i128::from(value)).collect::<Vec<_>>().into())
        }
        (values, _) => {
            by_lane!(values, values => values.iter().map(|&value| i256::from(value)).collect::<Vec<_>>().into())
        }
    }
}

fn floats<F: FloatBits>(
    integers: &LaneBuffer,
    exponent: u8,
    exceptions: &(Vec<i32>, Vec<i64>),
    picked: &Picked,
) -> Buffer {
    let mut floats: Vec<F> = to_floats(integers.as_slice(), exponent);
    exceptions
        .0
        .iter()
        .zip(&exceptions.1)
        .for_each(|(&at, &bits)| floats[at as usize] = F::wrap(bits));
    picked.arrange(floats).into_inner()
}

pub(crate) fn primitive_array(
    data_type: &DataType,
    count: usize,
    values: Buffer,
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    let data = ArrayData::builder(data_type.clone()).len(count).add_buffer(values).nulls(nulls);
    Ok(make_array(data.build().map_err(invalid)?))
}
