//! Casting lists and maps. Only the items that some row shows are cast.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{
    Array, ArrayRef, FixedSizeListArray, LargeListArray, MapArray, OffsetSizeTrait, StructArray,
    UInt64Array,
};
use arrow_buffer::{NullBuffer, OffsetBuffer};
use arrow_schema::{DataType, Field, FieldRef};
use arrow_select::take::take;

use super::{cannot_read, cast_field, strictly};
use crate::Result;

/// Casts a list of any layout to another.
pub(super) fn cast_list(
    array: &ArrayRef,
    stored: &Field,
    item: &Field,
    to: &DataType,
    shown: Option<&NullBuffer>,
) -> Result<ArrayRef> {
    let nulls = NullBuffer::union(shown, array.nulls());
    let (items, spans) = items_and_spans(array);
    let (items, lengths) = shown_items(items, spans, nulls.as_ref())?;
    let mut items = cast_field(&items, stored, item, None)?;
    let (item, rows) = (Arc::new(item.clone()), array.len());
    let DataType::FixedSizeList(_, size) = *to else {
        let offsets = OffsetBuffer::from_lengths(lengths);
        return strictly(&LargeListArray::try_new(item, offsets, items, nulls)?, to);
    };

    let is_shown = |row: usize| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
    if let Some(row) = (0..rows).find(|&row| is_shown(row) && lengths[row] != size as usize) {
        return Err(cannot_read(
            array.data_type(),
            to,
            format!("a list has {} items", lengths[row]),
        ));
    }
    if nulls.is_some() {
        // In this layout a null list has its slots like any other.
        let slots = (0..rows).flat_map(|row| std::iter::repeat_n(is_shown(row), size as usize));
        let mut numbers = 0..;
        let slots: UInt64Array =
            slots.map(|used| if used { numbers.next() } else { None }).collect();
        items = take(&items, &slots, None)?;
    }
    Ok(Arc::new(FixedSizeListArray::try_new_with_length(item, size, items, nulls, rows)?))
}

pub(super) fn cast_map(
    map: &MapArray,
    entries: &FieldRef,
    is_sorted: bool,
    shown: Option<&NullBuffer>,
) -> Result<ArrayRef> {
    let DataType::Struct(pair) = entries.data_type() else {
        return Err(cannot_read(map.data_type(), entries.data_type(), "it is no key and value"));
    };
    let nulls = NullBuffer::union(shown, map.nulls());
    let stored: ArrayRef = Arc::new(map.entries().clone());
    let (stored, lengths) = shown_items(&stored, spans(map.offsets()), nulls.as_ref())?;
    let stored = stored.as_struct();
    // Writers disagree on what keys and values are called, so they go by position.
    let columns = stored.columns().iter().zip(stored.fields()).zip(pair);
    let columns = columns.map(|((array, stored), field)| cast_field(array, stored, field, None));
    let pairs = StructArray::try_new(pair.clone(), columns.collect::<Result<_>>()?, None)?;
    let offsets = OffsetBuffer::from_lengths(lengths);
    Ok(Arc::new(MapArray::try_new(Arc::clone(entries), offsets, pairs, nulls, is_sorted)?))
}

/// A list's items, and where among them each row's lie.
fn items_and_spans(array: &ArrayRef) -> (&ArrayRef, Vec<Range<usize>>) {
    fn of_any_size<O: OffsetSizeTrait>(array: &ArrayRef) -> Option<(&ArrayRef, Vec<Range<usize>>)> {
        if let Some(list) = array.as_list_opt::<O>() {
            return Some((list.values(), spans(list.offsets())));
        }
        let view = array.as_list_view_opt::<O>()?;
        let span = |(start, size): (&O, &O)| start.as_usize()..start.as_usize() + size.as_usize();
        Some((view.values(), view.offsets().iter().zip(view.sizes()).map(span).collect()))
    }
    of_any_size::<i32>(array).or_else(|| of_any_size::<i64>(array)).unwrap_or_else(|| {
        let list = array.as_fixed_size_list();
        let size = list.value_length() as usize;
        (list.values(), (0..list.len()).map(|row| row * size..(row + 1) * size).collect())
    })
}

fn spans<O: OffsetSizeTrait>(offsets: &OffsetBuffer<O>) -> Vec<Range<usize>> {
    offsets.windows(2).map(|ends| ends[0].as_usize()..ends[1].as_usize()).collect()
}

/// The items of the rows that are not null, end to end, and how many each row has.
fn shown_items(
    items: &ArrayRef,
    mut spans: Vec<Range<usize>>,
    nulls: Option<&NullBuffer>,
) -> Result<(ArrayRef, Vec<usize>)> {
    for (span, is_shown) in spans.iter_mut().zip(nulls.into_iter().flatten()) {
        span.end = if is_shown { span.end } else { span.start };
    }
    let lengths: Vec<usize> = spans.iter().map(Range::len).collect();
    spans.retain(|span| !span.is_empty());
    if spans.windows(2).all(|pair| pair[0].end == pair[1].start) {
        let start = spans.first().map_or(0, |first| first.start);
        return Ok((items.slice(start, lengths.iter().sum()), lengths));
    }
    let slots = UInt64Array::from_iter_values(spans.into_iter().flatten().map(|slot| slot as u64));
    Ok((take(items, &slots, None)?, lengths))
}
