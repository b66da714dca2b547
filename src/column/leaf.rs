//! Builds the Arrow array of a column without children.

use std::borrow::Cow;
use std::sync::Arc;

use arrow_array::{
    ArrayRef, BinaryArray, BinaryViewArray, BooleanArray, FixedSizeBinaryArray, Int32Array,
    LargeBinaryArray, LargeStringArray, StringArray, StringViewArray, make_array, new_null_array,
};
use arrow_buffer::{
    ArrowNativeType, BooleanBuffer, Buffer, NullBuffer, OffsetBuffer, ScalarBuffer, i256,
};
use arrow_data::ArrayData;
use arrow_schema::{ArrowError, DataType};

use super::decode::{Decoded, Values, no_values};
use super::head::{Head, LaneBuffer};
use super::integers::decimal::{FloatBits, to_floats};
use super::integers::{ByLane, by_lane, convert};
use super::text::{Dictionary, Strings, Text, size_mismatch};
use super::{Storage, nulls};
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
        (Values::Text(text), _) => {
            let strings = match &picked.values {
                Some(positions) => text.pick(positions)?,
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

fn all_strings(decoded: Arc<Decoded>) -> Result<Strings> {
    let size = decoded.text_size;
    let strings = match Arc::try_unwrap(decoded) {
        Ok(Decoded { values: Values::Text(text), .. }) => text.into_all()?,
        Err(shared) => match &shared.values {
            Values::Text(Text::Flat(strings)) => strings.clone(),
            Values::Text(Text::Tokenized(tokens)) => tokens.all()?,
            _ => return Err(no_values()),
        },
        _ => return Err(no_values()),
    };
    if strings.size() == size { Ok(strings) } else { Err(size_mismatch()) }
}

fn from_codes(
    data_type: &DataType,
    dictionary: &Dictionary,
    decoded: &Decoded,
    picked: Picked,
) -> Result<ArrayRef> {
    let codes = picked.gather(decoded.narrow_integers()?);
    if matches!(data_type, DataType::Utf8View | DataType::BinaryView) {
        let codes = Int32Array::new(picked.spread(codes), picked.nulls);
        return arrow_select::take::take(&dictionary_views(dictionary, data_type)?, &codes, None)
            .map_err(invalid);
    }
    let size = if picked.values.is_some() { dictionary.size_of(&codes) } else { decoded.text_size };
    if size > decoded.text_size {
        return Err(size_mismatch());
    }
    match dictionary.common_length() {
        Some(length)
            if picked.nulls.is_none() && !matches!(data_type, DataType::FixedSizeBinary(_)) =>
        {
            let data = dictionary.concatenate(&codes, size)?;
            variable_size_array(
                data_type,
                OffsetBuffer::from_repeated_length(length, codes.len()),
                data,
                None,
            )
        }
        _ => text_array(data_type, dictionary.expand(&codes, size)?, picked.nulls),
    }
}

/// The entries as views of one buffer, which every array that is taken from them shares.
pub(crate) fn dictionary_views(dictionary: &Dictionary, view_type: &DataType) -> Result<ArrayRef> {
    if let Some(views) = dictionary.views.get() {
        return Ok(views.clone());
    }
    let views = text_array(view_type, dictionary.entries().clone(), None)?;
    Ok(dictionary.views.get_or_init(|| views).clone())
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

/// `strings` are those of the slots that are not null.
pub(crate) fn text_array(
    data_type: &DataType,
    strings: Strings,
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    if let DataType::FixedSizeBinary(width) = data_type {
        return fixed_size_array(*width, strings, nulls);
    }
    let offsets = OffsetBuffer::new(nulls::spread_offsets(strings.offsets, nulls.as_ref()).into());
    variable_size_array(data_type, offsets, strings.data, nulls)
}

fn variable_size_array(
    data_type: &DataType,
    offsets: OffsetBuffer<i32>,
    data: Vec<u8>,
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    let large = || OffsetBuffer::new(convert(&offsets, i64::from).into());
    let data = Buffer::from_vec(data);
    let array = || -> Result<ArrayRef, ArrowError> {
        Ok(match data_type {
            DataType::LargeUtf8 => Arc::new(LargeStringArray::try_new(large(), data, nulls)?),
            DataType::LargeBinary => Arc::new(LargeBinaryArray::try_new(large(), data, nulls)?),
            DataType::Utf8 => Arc::new(StringArray::try_new(offsets.clone(), data, nulls)?),
            DataType::Utf8View => Arc::new(StringViewArray::from(&StringArray::try_new(
                offsets.clone(),
                data,
                nulls,
            )?)),
            DataType::BinaryView => Arc::new(BinaryViewArray::from(&BinaryArray::try_new(
                offsets.clone(),
                data,
                nulls,
            )?)),
            _ => Arc::new(BinaryArray::try_new(offsets.clone(), data, nulls)?),
        })
    };
    array().map_err(invalid)
}

fn fixed_size_array(width: i32, strings: Strings, nulls: Option<NullBuffer>) -> Result<ArrayRef> {
    if strings.offsets.windows(2).any(|ends| ends[1] - ends[0] != width) {
        return Err(size_mismatch());
    }
    let (count, data) = match &nulls {
        None => (strings.len(), strings.data),
        Some(nulls) => {
            let mut data = vec![0; nulls.len() * width as usize];
            for (slot, value) in nulls.valid_indices().zip(strings.iter(0..strings.len())) {
                data[slot * value.len()..][..value.len()].copy_from_slice(value);
            }
            (nulls.len(), data)
        }
    };
    let array = FixedSizeBinaryArray::try_new_with_len(width, data.into(), nulls, count)
        .map_err(invalid)?;
    Ok(Arc::new(array))
}
