//! Walks nested Arrow arrays by position, so that nothing is copied or sliced on the way down.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{
    Array, ArrayRef, OffsetSizeTrait, downcast_dictionary_array, downcast_run_array,
};
use arrow_buffer::{ArrowNativeType, BooleanBufferBuilder, NullBuffer};
use arrow_schema::{DataType, UnionMode};

use crate::format::limits;

/// Positions in an array, in any order and with repeats.
#[derive(Clone, Debug, Default)]
pub(crate) struct Slots {
    pub ranges: Vec<Range<usize>>,
    pub count: usize,
}

impl Slots {
    pub fn of(range: Range<usize>) -> Self {
        std::iter::once(range).collect()
    }

    #[inline]
    fn push(&mut self, range: Range<usize>) {
        self.count = self.count.saturating_add(range.len());
        match self.ranges.last_mut() {
            Some(last) if last.end == range.start => last.end = range.end,
            _ if range.is_empty() => {}
            _ => self.ranges.push(range),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = usize> {
        self.ranges.iter().flat_map(Range::clone)
    }

    /// Which of these slots hold a value; `None` if all do.
    pub fn nulls_of(&self, array: &dyn Array) -> Option<NullBuffer> {
        if array.data_type().is_null() {
            return Some(NullBuffer::new_null(self.count));
        }
        let nulls = array.nulls().filter(|nulls| nulls.null_count() > 0)?;
        let mut picked = BooleanBufferBuilder::new(self.count);
        for range in &self.ranges {
            let bits = nulls.offset() + range.start..nulls.offset() + range.end;
            picked.append_packed_range(bits, nulls.validity());
        }
        Some(NullBuffer::new(picked.finish()))
    }

    /// The slots that `nulls`, which has a bit for each, marks as valid.
    pub fn present(&self, nulls: Option<&NullBuffer>) -> Self {
        let Some(nulls) = nulls else { return self.clone() };
        match &self.ranges[..] {
            [whole] => nulls
                .valid_slices()
                .map(|(from, to)| whole.start + from..whole.start + to)
                .collect(),
            _ => self
                .iter()
                .zip(nulls)
                .filter(|(_, valid)| *valid)
                .map(|(at, _)| at..at + 1)
                .collect(),
        }
    }
}

impl FromIterator<Range<usize>> for Slots {
    fn from_iter<I: IntoIterator<Item = Range<usize>>>(ranges: I) -> Self {
        let mut slots = Self::default();
        ranges.into_iter().for_each(|range| slots.push(range));
        slots
    }
}

/// The array of each child column.
pub(crate) fn child_arrays(array: &dyn Array) -> Vec<ArrayRef> {
    let only = |child: &ArrayRef| vec![child.clone()];
    match array.data_type() {
        DataType::Struct(_) => array.as_struct().columns().to_vec(),
        DataType::List(_) => only(array.as_list::<i32>().values()),
        DataType::LargeList(_) => only(array.as_list::<i64>().values()),
        DataType::ListView(_) => only(array.as_list_view::<i32>().values()),
        DataType::LargeListView(_) => only(array.as_list_view::<i64>().values()),
        DataType::FixedSizeList(..) => only(array.as_fixed_size_list().values()),
        DataType::Map(..) => vec![Arc::new(array.as_map().entries().clone())],
        DataType::Dictionary(..) => only(array.as_any_dictionary().values()),
        DataType::Union(fields, _) => {
            fields.iter().map(|(id, _)| array.as_union().child(id).clone()).collect()
        }
        _ => downcast_run_array!(array => only(array.values()), _ => Vec::new()),
    }
}

/// The slots of each child that lie below `slots`, of which `present` are not null.
pub(crate) fn child_slots(array: &dyn Array, slots: &Slots, present: &Slots) -> Vec<Slots> {
    let mut child = Slots::default();
    match array.data_type() {
        DataType::Struct(fields) => return vec![slots.clone(); fields.len()],
        DataType::Union(fields, UnionMode::Sparse) => return vec![slots.clone(); fields.len()],
        DataType::Union(fields, UnionMode::Dense) => {
            let union = array.as_union();
            let of_type = |id| {
                let offsets = slots.iter().filter(move |&at| union.type_id(at) == id);
                offsets.map(|at| union.value_offset(at)).map(|at| at..at + 1).collect()
            };
            return fields.iter().map(|(id, _)| of_type(id)).collect();
        }
        DataType::FixedSizeList(_, size) => {
            let size = *size as usize;
            slots.ranges.iter().for_each(|range| child.push(range.start * size..range.end * size));
        }
        DataType::Dictionary(..) => for_each_key(array, present, |key| child.push(key..key + 1)),
        DataType::List(_) => return vec![items_of(array.as_list::<i32>().offsets(), present)],
        DataType::LargeList(_) => return vec![items_of(array.as_list::<i64>().offsets(), present)],
        DataType::Map(..) => return vec![items_of(array.as_map().offsets(), present)],
        _ => downcast_run_array!(
            array => for range in &slots.ranges {
                let ends = array.run_ends();
                let mut run = ends.get_physical_index(range.start);
                for at in range.clone() {
                    run += usize::from(ends.values()[run].as_usize() <= ends.offset() + at);
                    child.push(run..run + 1);
                }
            },
            _ => for_each_list(array, present, |items| child.push(items)),
        ),
    }
    vec![child]
}

/// The slots of the items of some lists. The items of consecutive lists are consecutive too, so each
/// range of lists gives one range of items without visiting every list.
fn items_of<O: OffsetSizeTrait>(offsets: &[O], lists: &Slots) -> Slots {
    let items =
        |lists: &Range<usize>| offsets[lists.start].as_usize()..offsets[lists.end].as_usize();
    lists.ranges.iter().map(items).collect()
}

pub(crate) fn for_each_key(array: &dyn Array, present: &Slots, mut visit: impl FnMut(usize)) {
    downcast_dictionary_array!(
        array => present.iter().for_each(|at| visit(array.keys().value(at).as_usize())),
        _ => {}
    );
}

/// Visits the items of each list or map.
pub(crate) fn for_each_list(array: &dyn Array, present: &Slots, visit: impl FnMut(Range<usize>)) {
    fn ends<O: OffsetSizeTrait>(offsets: &[O]) -> impl Fn(usize) -> Range<usize> {
        |at| offsets[at].as_usize()..offsets[at + 1].as_usize()
    }
    fn views<O: OffsetSizeTrait>(array: &dyn Array) -> impl Fn(usize) -> Range<usize> {
        let (offsets, sizes) =
            (array.as_list_view::<O>().offsets(), array.as_list_view::<O>().sizes());
        |at| offsets[at].as_usize()..offsets[at].as_usize() + sizes[at].as_usize()
    }
    let present = present.iter();
    match array.data_type() {
        DataType::List(_) => present.map(ends(array.as_list::<i32>().offsets())).for_each(visit),
        DataType::LargeList(_) => {
            present.map(ends(array.as_list::<i64>().offsets())).for_each(visit)
        }
        DataType::Map(..) => present.map(ends(array.as_map().offsets())).for_each(visit),
        DataType::ListView(_) => present.map(views::<i32>(array)).for_each(visit),
        DataType::LargeListView(_) => present.map(views::<i64>(array)).for_each(visit),
        _ => {}
    }
}

/// Whether any one of these rows holds more values of some run-end array than its 16-bit run ends
/// can count. A reader could not build such a row. It can arise though the input is valid, because
/// dictionary keys or list views can refer to the same few values many times.
pub(crate) fn has_row_past_run_ends(array: &dyn Array, rows: Range<usize>) -> bool {
    fn is_past(array: &dyn Array, slots: &Slots) -> bool {
        match array.data_type() {
            DataType::RunEndEncoded(ends, _)
                if *ends.data_type() == DataType::Int16 && slots.count > i16::MAX as usize =>
            {
                true
            }
            // There may be too many slots to visit, so assume the worst. If they belong to several
            // rows, the caller halves the rows and asks again. A single row this large would be
            // refused in any case.
            _ if slots.count > limits::CHUNK_VALUES => true,
            _ => children(array, slots).any(|(child, slots)| is_past(&child, &slots)),
        }
    }
    let middle = rows.start.midpoint(rows.end);
    is_past(array, &Slots::of(rows.clone()))
        && (rows.len() == 1
            || has_row_past_run_ends(array, rows.start..middle)
            || has_row_past_run_ends(array, middle..rows.end))
}

fn children(array: &dyn Array, slots: &Slots) -> impl Iterator<Item = (ArrayRef, Slots)> {
    let present = slots.present(slots.nulls_of(array).as_ref());
    child_arrays(array).into_iter().zip(child_slots(array, slots, &present))
}

/// The fewest bytes that [`measure`] counts for a slot, since the writer's buffer uses at least this
/// many for one.
pub(crate) const SLOT_BYTES: usize = 4;

/// The bytes of these slots and of all the slots below them. The size of several slots is the sum of
/// their sizes, which ensures that pages are cut at the same rows however the input is batched.
pub(crate) fn measure(array: &dyn Array, slots: &Slots) -> usize {
    fn spans<O: OffsetSizeTrait>(offsets: &[O], slots: &Slots) -> usize {
        slots
            .ranges
            .iter()
            .map(|range| (offsets[range.end] - offsets[range.start]).as_usize())
            .sum()
    }
    let lengths = |views: &[u128]| slots.iter().map(|at| views[at] as u32 as usize).sum();
    let data_type = array.data_type();
    let own = slots.count.saturating_mul(data_type.primitive_width().unwrap_or(0).max(SLOT_BYTES));
    let below = match data_type {
        // This is already more slots than a chunk can hold, and visiting them all could take very
        // long.
        _ if slots.count > limits::CHUNK_VALUES => 0,
        DataType::Utf8 => spans(array.as_string::<i32>().offsets(), slots),
        DataType::LargeUtf8 => spans(array.as_string::<i64>().offsets(), slots),
        DataType::Binary => spans(array.as_binary::<i32>().offsets(), slots),
        DataType::LargeBinary => spans(array.as_binary::<i64>().offsets(), slots),
        DataType::Utf8View => lengths(array.as_string_view().views()),
        DataType::BinaryView => lengths(array.as_binary_view().views()),
        DataType::FixedSizeBinary(width) => slots.count * *width as usize,
        _ if data_type.is_primitive() => 0,
        _ => children(array, slots)
            .fold(0, |sum, (child, slots)| measure(&child, &slots).saturating_add(sum)),
    };
    own.saturating_add(below)
}
