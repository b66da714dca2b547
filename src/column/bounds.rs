//! Computes each page's statistics from its values.

use std::ops::Range;

use arrow_array::{Array, ArrayRef};
use arrow_buffer::i256;
use arrow_schema::DataType;
use bytes::Bytes;

use super::integers::{ByLane, Lane, by_lane, extremes_by};
use super::shred::{Shredded, Values};
use super::text::{Coded, Strings};
use super::{Storage, Tree};
use crate::Result;
use crate::format::{MinOrMax, StoredStatistics};

/// Longer text is cut, which keeps indexes small and still tells most URLs and paths apart.
pub(crate) const LONGEST_BOUND: usize = 64;

/// `coded` is the same text, if it has been given codes. Text bounds are cut to `longest` bytes.
pub(crate) fn summarize(
    tree: &Tree,
    id: usize,
    shredded: &Shredded,
    coded: Option<&Coded>,
    longest: usize,
) -> Result<Vec<StoredStatistics>> {
    let column = &tree.columns[id];
    let mut page_statistics = Vec::with_capacity(shredded.pages.len());
    for (page, range) in shredded.pages.iter().zip(shredded.page_ranges()) {
        let mut statistics = match (&shredded.values, &shredded.kept_dictionary) {
            _ if range.is_empty() => StoredStatistics::default(),
            (Values::Lanes(ByLane::Narrow(keys)), Some(dictionary)) => {
                of_keys(tree, id, &keys[range.clone()], dictionary, longest)?
            }
            _ if column.order().is_none() || !column.children().is_empty() => {
                StoredStatistics::default()
            }
            (Values::Text(strings), _) => {
                let (min, max) = text_extremes(strings, range.clone(), coded);
                let utf8 = column.storage == Storage::Text { utf8: true };
                let (min, max) =
                    (Some(lower_bound(min, longest, utf8)), upper_bound(max, longest, utf8));
                StoredStatistics { min, max, ..StoredStatistics::default() }
            }
            (Values::Lanes(lanes), _) => {
                by_lane!(lanes, lanes => of_lanes(column.storage, lanes, range.clone()))
            }
        };
        statistics.slot_count = page.count as u64;
        statistics.null_count = page.null_count() as u64;
        statistics.text_size = match (column.data_type(), &shredded.values) {
            // Null slots take room too, and a reader should know before it allocates.
            (DataType::FixedSizeBinary(width), _) => statistics.slot_count * *width as u64,
            (_, Values::Text(strings)) => strings.bytes(range).len() as u64,
            _ => 0,
        };
        page_statistics.push(statistics);
    }
    Ok(page_statistics)
}

/// Gives an Arrow dictionary the statistics of the values that its keys point to.
pub(crate) fn inherit(keys: &mut StoredStatistics, values: &StoredStatistics, has_order: bool) {
    keys.null_entries = values.logical_null_count();
    if has_order {
        (keys.min, keys.max) = (values.min.clone(), values.max.clone());
        (keys.negative_nan, keys.positive_nan) = (values.negative_nan, values.positive_nan);
    }
}

fn of_keys(
    tree: &Tree,
    id: usize,
    keys: &[i32],
    dictionary: &ArrayRef,
    longest: usize,
) -> Result<StoredStatistics> {
    let mut statistics = StoredStatistics::default();
    if tree.columns[id].order().is_some() {
        let mut used = keys.to_vec();
        used.sort_unstable();
        used.dedup();
        let slots = used.iter().map(|&key| key as usize..key as usize + 1).collect();
        let values = Shredded::from_slots(tree, id + 1, dictionary, &slots)?;
        inherit(&mut statistics, &summarize(tree, id + 1, &values, None, longest)?[0], true);
    }
    let null_entries = dictionary
        .logical_nulls()
        .map(|nulls| keys.iter().filter(|&&key| nulls.is_null(key as usize)).count());
    statistics.null_entries = null_entries.unwrap_or(0) as u64;
    Ok(statistics)
}

fn between(min: impl Into<i256>, max: impl Into<i256>) -> StoredStatistics {
    let (min, max) = (MinOrMax::from_integer(min.into()), MinOrMax::from_integer(max.into()));
    StoredStatistics { min: Some(min), max: Some(max), ..StoredStatistics::default() }
}

/// An integer that sorts as the float with these sign-extended bits does. It is its own inverse.
#[inline(always)]
pub(crate) fn float_key(bits: i64, width: usize) -> i64 {
    bits ^ (bits >> 63 & i64::MAX >> (64 - 8 * width))
}

fn of_lanes<L: Lane>(storage: Storage, lanes: &[L], range: Range<usize>) -> StoredStatistics {
    match storage {
        Storage::Wide { words } => {
            let values = || lanes[range.start * words..range.end * words].chunks_exact(words);
            let (mut min, mut max, mut is_narrow) = (i64::MAX, i64::MIN, true);
            for value in values() {
                let low: i64 = value[0].into();
                is_narrow &= value[1..].iter().all(|&word| word.into() == low >> 63);
                (min, max) = (min.min(low), max.max(low));
            }
            if is_narrow {
                return between(min, max);
            }
            let join = |value: &[L]| {
                value.iter().rev().skip(1).fold(
                    i256::from(value[words - 1].into()),
                    |high, &word| {
                        (high << 64u8) | i256::from_parts(u128::from(word.into() as u64), 0)
                    },
                )
            };
            let (min, max) = values()
                .map(join)
                .fold((i256::MAX, i256::MIN), |(min, max), value| (min.min(value), max.max(value)));
            between(min, max)
        }
        Storage::Float { width } => {
            let infinity =
                [0x7c00, f32::INFINITY.to_bits().into(), f64::INFINITY.to_bits() as i64][width / 4];
            let key = |bits: L| float_key(bits.into(), width);
            let (min, max) = extremes_by(&lanes[range.clone()], |bits| L::wrap(key(bits)));
            let (negative_nan, positive_nan) = (min.into() < !infinity, max.into() > infinity);
            if !negative_nan && !positive_nan {
                return between(min.into(), max.into());
            }
            let numbers = lanes[range]
                .iter()
                .map(|&bits| key(bits))
                .filter(|key| (!infinity..=infinity).contains(key));
            let bounds =
                numbers.clone().min().zip(numbers.max()).map(|(min, max)| between(min, max));
            StoredStatistics { negative_nan, positive_nan, ..bounds.unwrap_or_default() }
        }
        Storage::Integer { signed: false, .. } => {
            let top_bit = L::wrap(1 << (8 * size_of::<L>() - 1));
            let (min, max) = extremes_by(&lanes[range], |value| value.plus(top_bit));
            let unsigned =
                |key: L| i256::from_i128(i128::from(key.into()) - i128::from(top_bit.into()));
            between(unsigned(min), unsigned(max))
        }
        _ => {
            let (min, max) = extremes_by(&lanes[range], |value| value);
            between(min.into(), max.into())
        }
    }
}

fn text_extremes<'a>(
    strings: &'a Strings,
    range: Range<usize>,
    coded: Option<&'a Coded>,
) -> (&'a [u8], &'a [u8]) {
    if let Some(coded) = coded {
        // The rank above the code, so that the least of these names its entry.
        let keys = coded.codes[range]
            .iter()
            .map(|&code| i64::from(coded.ranks[code as usize]) << 32 | i64::from(code));
        let (min, max) = keys.fold((i64::MAX, 0), |(min, max), key| (min.min(key), max.max(key)));
        return (coded.entries.get(min as u32 as usize), coded.entries.get(max as u32 as usize));
    }
    let first = strings.get(range.start);
    strings.iter(range).fold((first, first), |(min, max), string| {
        // The first byte settles most strings without a call to compare them.
        let is_inside = min.first() < string.first() && string.first() < max.first();
        if is_inside { (min, max) } else { (min.min(string), max.max(string)) }
    })
}

fn cut(value: &[u8], longest: usize, utf8: bool) -> &[u8] {
    let is_boundary = |&at: &usize| !utf8 || value.get(at).is_none_or(|byte| byte & 0xc0 != 0x80);
    &value[..(0..=longest.min(value.len())).rev().find(is_boundary).unwrap_or(0)]
}

fn lower_bound(min: &[u8], longest: usize, utf8: bool) -> MinOrMax {
    let start = cut(min, longest, utf8);
    MinOrMax { bytes: Bytes::copy_from_slice(start), exact: start.len() == min.len() }
}

/// A cut value sorts below the whole, so its last character that can grow does.
fn upper_bound(max: &[u8], longest: usize, utf8: bool) -> Option<MinOrMax> {
    let start = cut(max, longest, utf8);
    let bytes = match std::str::from_utf8(start) {
        _ if start.len() == max.len() => return Some(lower_bound(max, longest, utf8)),
        Ok(text) if utf8 => {
            let (at, next) = text
                .char_indices()
                .rev()
                .find_map(|(at, last)| Some((at, (last..=char::MAX).nth(1)?)))?;
            format!("{}{next}", &text[..at]).into_bytes()
        }
        _ => {
            let at = start.iter().rposition(|&byte| byte < u8::MAX)?;
            [&start[..at], &[start[at] + 1]].concat()
        }
    };
    Some(MinOrMax { bytes: bytes.into(), exact: false })
}
