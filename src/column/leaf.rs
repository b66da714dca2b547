//! Builds the Arrow array of a column without children.

use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, make_array, new_null_array};
use arrow_buffer::{BooleanBuffer, Buffer, NullBuffer, i256};
use arrow_data::ArrayData;
use arrow_schema::{ArrowError, DataType};

use super::Storage;
use super::decode::{Decoded, Values, no_values};
use super::head::Head;
use super::integers::{ByLane, LaneBuffer, by_lane};
use super::picked::Picked;
use crate::codec::convert;
use crate::{Error, Result};

/// Arrow refuses an array only if the file described an impossible one.
pub(crate) fn invalid(error: ArrowError) -> Error {
    Error::corrupt(format!("the values are not a valid Arrow array: {error}"))
}

pub(crate) fn build(
    data_type: &DataType,
    storage: Storage,
    decoded: &Decoded,
    picked: Picked,
) -> Result<ArrayRef> {
    let values = match (&decoded.values, &*decoded.head) {
        _ if decoded.present() == 0 => return Ok(new_null_array(data_type, picked.count)),
        (Values::None, _) => return Err(no_values()),
        (_, Head::Dictionary { dictionary, .. }) => {
            let codes = picked.gather(decoded.narrow_integers()?);
            let measure = || dictionary.entries().size_at(bytemuck::cast_slice(&codes));
            let size = || decoded.text_size(&picked, measure);
            return dictionary.array(data_type, &codes, picked.nulls.clone(), size);
        }
        (Values::Text(_) | Values::Template(..), _) => {
            let strings = decoded.strings()?;
            return match &picked.values {
                Some(at) => strings.pick(at, strings.size_at(at))?.array(data_type, picked.nulls),
                None => strings.array(data_type, picked.nulls),
            };
        }
        (Values::Integers(integers), _) if storage == Storage::Boolean => {
            let bits = by_lane!(integers, integers => {
                let values = picked.arrange(integers.clone());
                BooleanBuffer::collect_bool(values.len(), |at| values[at] & 1 == 1)
            });
            return Ok(Arc::new(BooleanArray::new(bits, picked.nulls)));
        }
        (Values::Integers(integers), _) => resize(integers, data_type.primitive_width(), &picked),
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

pub(crate) fn primitive_array(
    data_type: &DataType,
    count: usize,
    values: Buffer,
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    let data = ArrayData::builder(data_type.clone()).len(count).add_buffer(values).nulls(nulls);
    Ok(make_array(data.build().map_err(invalid)?))
}
