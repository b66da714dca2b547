//! Builds the Arrow array of a text or binary column.

use std::borrow::Cow;
use std::sync::Arc;

use arrow_array::{
    ArrayRef, BinaryArray, BinaryViewArray, FixedSizeBinaryArray, Int32Array, LargeBinaryArray,
    LargeStringArray, StringArray, StringViewArray,
};
use arrow_buffer::{Buffer, NullBuffer, OffsetBuffer};
use arrow_schema::{ArrowError, DataType};

use super::decode::{Decoded, Values, no_values};
use super::head::Head;
use super::integers::extremes;
use super::leaf::{Picked, invalid};
use super::nulls;
use super::text::{Dictionary, Excerpts, Strings, Text, push_integer, size_mismatch};
use crate::codec::convert;
use crate::threads::lock;
use crate::{Error, Result};

/// When more than one string in this many is quoted, building them all is quicker than picking.
const FEW_QUOTED: usize = 8;

/// All the strings of a chunk that has no dictionary.
pub(super) fn all_strings(decoded: Arc<Decoded>) -> Result<Strings> {
    let size = decoded.text_size;
    let strings = match &decoded.values {
        Values::Quoted { text, sources } => {
            text.all(|source, slots| excerpts(&sources[source], slots))?
        }
        _ => match Arc::try_unwrap(decoded) {
            Ok(Decoded { values: Values::Text(text), built_strings, .. }) => {
                built_strings.into_inner().map_or_else(|| text.into_all(), Ok)?
            }
            Ok(_) => return Err(no_values()),
            Err(shared) => shared_strings(&shared)?.clone(),
        },
    };
    if strings.size() == size { Ok(strings) } else { Err(size_mismatch()) }
}

/// The strings at rising positions in a chunk that has no dictionary.
pub(super) fn strings_at(decoded: &Decoded, positions: &[u32]) -> Result<Strings> {
    match &decoded.values {
        Values::Text(text) => text.pick(positions),
        Values::Quoted { text, sources } => {
            text.pick(positions, |source, slots| excerpts(&sources[source], slots))
        }
        _ => Err(no_values()),
    }
}

/// All the strings of a text stream, built only once however many columns need them.
fn shared_strings(decoded: &Decoded) -> Result<&Strings> {
    match (&decoded.values, decoded.built_strings.get()) {
        (Values::Text(Text::Flat(strings)), _) | (_, Some(strings)) => Ok(strings),
        (Values::Text(text), None) => {
            let strings = text.all()?.into_owned();
            Ok(decoded.built_strings.get_or_init(|| strings))
        }
        _ => Err(no_values()),
    }
}

/// The text that a quoted column has in `slots`, which may be in any order.
fn excerpts<'a>(source: &'a Decoded, slots: &[u32]) -> Result<Excerpts<'a>> {
    let picked = Picked::new(source, Some(slots));
    if picked.nulls.is_some() {
        return Err(Error::corrupt("a value quotes a null"));
    }
    let mut positions = picked.values.unwrap_or_default().into_owned();
    let strings = match (&source.values, &*source.head) {
        (_, Head::Dictionary { dictionary, .. }) => {
            let codes = source.narrow_integers()?;
            positions.iter_mut().for_each(|at| *at = codes[*at as usize] as u32);
            Cow::Borrowed(dictionary.entries())
        }
        (Values::Integers(integers), _) => {
            let mut spelled = Strings::default();
            for at in &mut positions {
                push_integer(&mut spelled, integers.as_slice().get(*at as usize));
                *at = spelled.len() as u32 - 1;
            }
            Cow::Owned(spelled)
        }
        (Values::Text(text), _) if positions.len() < source.present() / FEW_QUOTED => {
            let mut rising = positions.clone();
            rising.sort_unstable();
            rising.dedup();
            positions
                .iter_mut()
                .for_each(|at| *at = rising.partition_point(|other| other < at) as u32);
            Cow::Owned(text.pick(&rising)?)
        }
        (Values::Text(_), _) => Cow::Borrowed(shared_strings(source)?),
        _ => return Err(Error::corrupt("a quoted column holds neither text nor integers")),
    };
    Ok(Excerpts { strings, positions })
}

pub(super) fn from_codes(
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
    if picked.nulls.is_none() && is_one_run(&codes) {
        return repeated(data_type, dictionary, &codes, size);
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

/// In blocks, so that it gives up early and yet vectorises.
fn is_one_run(codes: &[i32]) -> bool {
    let Some(&first) = codes.first() else { return false };
    codes.chunks(256).all(|block| extremes(block) == (first, first))
}

/// The batches of a constant or a long run share one array, which is built and checked once.
fn repeated(
    data_type: &DataType,
    dictionary: &Dictionary,
    codes: &[i32],
    size: usize,
) -> Result<ArrayRef> {
    let (code, count) = (codes[0], codes.len());
    if dictionary.size_of(&[code]).checked_mul(count) != Some(size) {
        return Err(size_mismatch());
    }
    if let Some((last_code, array)) = &*lock(&dictionary.repeated)
        && (*last_code, array.len(), array.data_type()) == (code, count, data_type)
    {
        return Ok(array.clone());
    }
    let array = text_array(data_type, dictionary.expand(codes, size)?, None)?;
    *lock(&dictionary.repeated) = Some((code, array.clone()));
    Ok(array)
}

/// The entries as views of one buffer, which every array that is taken from them shares.
pub(crate) fn dictionary_views(dictionary: &Dictionary, view_type: &DataType) -> Result<ArrayRef> {
    if let Some(views) = dictionary.views.get() {
        return Ok(views.clone());
    }
    let views = text_array(view_type, dictionary.entries().clone(), None)?;
    Ok(dictionary.views.get_or_init(|| views).clone())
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
