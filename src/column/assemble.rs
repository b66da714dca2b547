//! Puts decoded columns back together as nested Arrow arrays.

use std::sync::Arc;

use arrow_array::{Array, ArrayRef, Int32Array, UnionArray, make_array};
use arrow_buffer::{Buffer, NullBuffer};
use arrow_data::transform::MutableArrayData;
use arrow_data::{ArrayData, ArrayDataBuilder};
use arrow_ord::ord::make_comparator;
use arrow_schema::{DataType, SortOptions, UnionFields, UnionMode};

use super::decode::Decoded;
use super::head::Head;
use super::integers::check_codes;
use super::leaf::{self, invalid};
use super::picked::Picked;
use super::text::offsets_of;
use super::wanted::{Wanted, pick_lists};
use super::{Storage, Tree, nulls};
use crate::codec::convert;
use crate::format::limits;
use crate::{Error, Result};

/// The decoded columns of the pages that are being read.
pub(crate) trait DecodedColumns {
    /// Decodes at least the wanted slots of a column. Fails unless the column has exactly `count`
    /// slots in these pages.
    fn decode(&mut self, column: usize, count: usize, slots: Wanted) -> Result<Arc<Decoded>>;

    /// The Arrow dictionary that the column's chunk keeps, if it keeps one.
    fn kept_dictionary(&mut self, column: usize) -> Result<Option<ArrayRef>>;
}

pub(crate) enum AssemblyError {
    /// The array would need larger dictionary keys or run ends than its type can hold. Asking for
    /// fewer slots at a time may succeed.
    Overflow,
    Error(Error),
}

impl From<Error> for AssemblyError {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

impl From<AssemblyError> for Error {
    fn from(failure: AssemblyError) -> Self {
        match failure {
            AssemblyError::Overflow => {
                Self::corrupt("one row needs more dictionary keys or longer runs than its type has")
            }
            AssemblyError::Error(error) => error,
        }
    }
}

pub(crate) struct Assembler<'a> {
    pub tree: &'a Tree,
    pub source: &'a mut dyn DecodedColumns,
    /// The columns of the projection, in rising order. They are consulted only for a struct of which
    /// some fields are left out.
    pub selected: &'a [usize],
}

impl Assembler<'_> {
    /// Builds the array for the wanted `slots` of a column. `count` is the number of slots that the
    /// column must have in all.
    pub fn array(
        &mut self,
        id: usize,
        data_type: &DataType,
        count: usize,
        slots: Wanted,
    ) -> Result<ArrayRef, AssemblyError> {
        self.build(id, data_type, count, slots).map_err(|failure| match failure {
            AssemblyError::Error(error) => error.in_column(self.tree.columns[id].path()).into(),
            overflow => overflow,
        })
    }

    fn build(
        &mut self,
        id: usize,
        data_type: &DataType,
        count: usize,
        slots: Wanted,
    ) -> Result<ArrayRef, AssemblyError> {
        use DataType::*;
        let column = &self.tree.columns[id];
        // A column with children is decoded in full. The position of a list's items, for example,
        // depends on the lengths of all the lists before it, wanted or not.
        let is_leaf = column.children().is_empty();
        let decoded = self.source.decode(id, count, slots.filter(|_| is_leaf))?;
        let picked = decoded.pick(slots);
        let data =
            ArrayData::builder(data_type.clone()).len(picked.count).nulls(picked.nulls.clone());
        let data = match data_type {
            Union(..) | RunEndEncoded(..) if decoded.nulls.is_some() => {
                return Err(Error::corrupt(
                    "the column has nulls of its own, which its type cannot",
                )
                .into());
            }
            Struct(fields) => {
                let is_whole = fields.len() == column.children().len();
                let selected = self.selected;
                let children = column
                    .children()
                    .iter()
                    .filter(|child| is_whole || selected.binary_search(child).is_ok());
                let child = |(&child, field): (_, &arrow_schema::FieldRef)| {
                    Ok(self.array(child, field.data_type(), count, slots)?.to_data())
                };
                data.child_data(
                    children.zip(fields).map(child).collect::<Result<_, AssemblyError>>()?,
                )
            }
            FixedSizeList(item, size) => {
                let size = *size as u32;
                let item_count = count.saturating_mul(size as usize);
                if item_count > limits::CHUNK_VALUES {
                    return Err(Error::corrupt("the lists hold more items than the limit").into());
                }
                let items = |slots: &[u32]| {
                    slots.iter().flat_map(|slot| slot * size..(slot + 1) * size).collect()
                };
                let items: Option<Vec<u32>> = slots.map(items);
                data.add_child_data(
                    self.array(id + 1, item.data_type(), item_count, items.as_deref())?.to_data(),
                )
            }
            List(item) | LargeList(item) | ListView(item) | LargeListView(item) | Map(item, _) => {
                let (offsets, items) = self.lists(id, item.data_type(), &decoded, &picked)?;
                // Arrow's validation overlooks this in list views, and its kernels then panic.
                if !item.is_nullable() && items.null_count() > 0 {
                    return Err(Error::corrupt("the items have nulls, and may have none").into());
                }
                data.buffers(list_buffers(data_type, offsets)).add_child_data(items.to_data())
            }
            Union(fields, mode) => return self.union(id, fields, *mode, &decoded, slots),
            Dictionary(key_type, value_type) => {
                let key_limit = greatest(key_type).saturating_add(1);
                let (keys, values) =
                    self.dictionary(id, value_type, key_limit, &decoded, &picked)?;
                with_integers(data, key_type, picked.spread(keys).to_vec())?
                    .add_child_data(values.to_data())
            }
            RunEndEncoded(ends_field, values) => {
                let values = self.array(id + 1, values.data_type(), count, slots)?;
                let (ends, values) = runs(&values)?;
                let ends_data = ArrayData::builder(ends_field.data_type().clone()).len(ends.len());
                let ends = with_integers(ends_data, ends_field.data_type(), ends)?
                    .build()
                    .map_err(invalid)?;
                data.child_data(vec![ends, values.to_data()])
            }
            _ => return Ok(leaf::build(data_type, column.storage, &decoded, picked)?),
        };
        Ok(make_array(data.build().map_err(invalid)?))
    }

    fn lists(
        &mut self,
        id: usize,
        item_type: &DataType,
        decoded: &Decoded,
        picked: &Picked,
    ) -> Result<(Vec<i32>, ArrayRef), AssemblyError> {
        let lengths = decoded.narrow_integers()?;
        let offsets = offsets_of(&lengths, limits::CHUNK_VALUES)?;
        let item_count = offsets[lengths.len()] as usize;
        let (offsets, items) = pick_lists(offsets, picked.values.as_deref());
        let offsets = nulls::spread_offsets(offsets, picked.nulls.as_ref());
        Ok((offsets, self.array(id + 1, item_type, item_count, items.as_deref())?))
    }

    fn union(
        &mut self,
        id: usize,
        fields: &UnionFields,
        mode: UnionMode,
        decoded: &Decoded,
        slots: Wanted,
    ) -> Result<ArrayRef, AssemblyError> {
        let all_ids = decoded.narrow_integers()?;
        check_codes(&all_ids, 128)?;
        // For each type: its slots so far, and which of those are wanted.
        let mut by_type = vec![(0, Vec::new()); 128];
        let (mut type_ids, mut offsets) = (Vec::new(), Vec::new());
        let mut wanted = slots.map(|slots| slots.iter().peekable());
        for (slot, &type_id) in all_ids.iter().enumerate() {
            let (count, picked) = &mut by_type[type_id as usize];
            if wanted.as_mut().is_none_or(|wanted| wanted.next_if_eq(&&(slot as u32)).is_some()) {
                type_ids.push(type_id as i8);
                offsets.push(picked.len() as i32);
                picked.push(*count as u32);
            }
            *count += 1;
        }
        let mut children = Vec::new();
        for (&child, (type_id, field)) in self.tree.columns[id].children().iter().zip(fields.iter())
        {
            let (count, picked) = &by_type[type_id as usize];
            children.push(match mode {
                UnionMode::Sparse => self.array(child, field.data_type(), decoded.count, slots)?,
                UnionMode::Dense => {
                    self.array(child, field.data_type(), *count, slots.and(Some(picked)))?
                }
            });
        }
        let offsets = (mode == UnionMode::Dense).then(|| offsets.into());
        Ok(Arc::new(
            UnionArray::try_new(fields.clone(), type_ids.into(), offsets, children)
                .map_err(invalid)?,
        ))
    }

    /// The keys of the slots that are not null, and the values that they point to.
    fn dictionary(
        &mut self,
        id: usize,
        value_type: &DataType,
        key_limit: usize,
        decoded: &Decoded,
        picked: &Picked,
    ) -> Result<(Vec<i32>, ArrayRef), AssemblyError> {
        if let Some(values) = self.source.kept_dictionary(id)? {
            let keys = picked.gather(decoded.narrow_integers()?);
            check_codes(&keys, values.len().min(key_limit))?;
            return Ok((keys.to_vec(), values));
        }
        if let Storage::Text { .. } = self.tree.columns[id + 1].storage {
            let slots = picked.values.as_deref();
            let text = self.source.decode(id + 1, decoded.present(), slots)?;
            if let Head::Dictionary { dictionary, .. } = &*text.head
                && text.nulls.is_none()
                && dictionary.entries().len() <= key_limit.min(picked.count)
            {
                let keys = text.pick(slots).gather(text.narrow_integers()?).to_vec();
                return Ok((keys, dictionary.entries().array(value_type, None)?));
            }
        }
        let values = self.array(id + 1, value_type, decoded.present(), picked.values.as_deref())?;
        if !compares_exactly(value_type) && values.len() <= key_limit {
            return Ok(((0..values.len() as i32).collect(), values));
        }
        let (keys, firsts) = distinct(&values)?;
        if firsts.len() > key_limit {
            return Err(AssemblyError::Overflow);
        }
        if compares_exactly(value_type) {
            return Ok((keys, pick(&values, firsts)?));
        }
        // The distinct values are assembled afresh and not copied out of `values`, because Arrow
        // panics on copying an inner dictionary that has more entries than its keys can address.
        let slot = |at: u32| picked.values.as_ref().map_or(at, |slots| slots[at as usize]);
        let firsts: Vec<u32> = firsts.into_iter().map(slot).collect();
        Ok((keys, self.array(id + 1, value_type, decoded.present(), Some(&firsts))?))
    }
}

fn list_buffers(data_type: &DataType, mut offsets: Vec<i32>) -> Vec<Buffer> {
    let mut buffers = Vec::new();
    if matches!(data_type, DataType::ListView(_) | DataType::LargeListView(_)) {
        buffers.push(offsets.windows(2).map(|ends| ends[1] - ends[0]).collect());
        offsets.pop();
    }
    buffers.insert(0, offsets);
    let is_large = matches!(data_type, DataType::LargeList(_) | DataType::LargeListView(_));
    let buffer = |values: Vec<i32>| {
        if is_large { convert(&values, i64::from).into() } else { values.into() }
    };
    buffers.into_iter().map(buffer).collect()
}

/// The greatest value of an integer type, capped at `i32::MAX`.
fn greatest(data_type: &DataType) -> usize {
    let bits =
        8 * data_type.primitive_width().unwrap_or(4) - usize::from(data_type.is_signed_integer());
    (1 << bits.min(31)) - 1
}

/// Adds a buffer of keys or run ends, which are never negative.
fn with_integers(
    data: ArrayDataBuilder,
    data_type: &DataType,
    values: Vec<i32>,
) -> Result<ArrayDataBuilder, AssemblyError> {
    if values.iter().max().is_some_and(|&max| max as usize > greatest(data_type)) {
        return Err(AssemblyError::Overflow);
    }
    Ok(data.add_buffer(match data_type.primitive_width() {
        Some(1) => convert(&values, |value| value as i8).into(),
        Some(2) => convert(&values, |value| value as i16).into(),
        Some(4) => values.into(),
        _ => convert(&values, i64::from).into(),
    }))
}

/// Whether two values that Arrow's comparator calls equal are sure to be identical. That is not so
/// for unions, where it treats the nulls of different types as equal, nor for dictionaries, where it
/// treats a null key as equal to a key that points to a null.
fn compares_exactly(data_type: &DataType) -> bool {
    use DataType::*;
    match data_type {
        Union(..) | Dictionary(..) => false,
        List(child) | LargeList(child) | ListView(child) | LargeListView(child) => {
            compares_exactly(child.data_type())
        }
        FixedSizeList(child, _) | Map(child, _) | RunEndEncoded(_, child) => {
            compares_exactly(child.data_type())
        }
        Struct(fields) => fields.iter().all(|field| compares_exactly(field.data_type())),
        _ => true,
    }
}

/// A key for each value, in order of appearance, and where each key first appears.
fn distinct(values: &ArrayRef) -> Result<(Vec<i32>, Vec<u32>)> {
    let compare = make_comparator(values, values, SortOptions::default())?;
    let mut sorted: Vec<u32> = (0..values.len() as u32).collect();
    sorted.sort_by(|&one, &other| compare(one as usize, other as usize));
    let mut groups: Vec<&[u32]> =
        sorted.chunk_by(|&one, &next| compare(one as usize, next as usize).is_eq()).collect();
    let split;
    if !compares_exactly(values.data_type()) {
        split = groups.iter().flat_map(|group| split_unequal(values, group)).collect::<Vec<_>>();
        groups = split.iter().map(Vec::as_slice).collect();
    }
    groups.sort_unstable_by_key(|group| group[0]);
    let mut keys = vec![0; values.len()];
    for (key, group) in groups.iter().enumerate() {
        group.iter().for_each(|&at| keys[at as usize] = key as i32);
    }
    Ok((keys, groups.iter().map(|group| group[0]).collect()))
}

/// Groups positions by Arrow's equality, which is slow but tells all nulls apart.
fn split_unequal(values: &ArrayRef, positions: &[u32]) -> Vec<Vec<u32>> {
    let mut groups: Vec<(ArrayData, Vec<u32>)> = Vec::new();
    for &at in positions {
        let value = values.slice(at as usize, 1).to_data();
        match groups.iter_mut().find(|(first, _)| *first == value) {
            Some((_, group)) => group.push(at),
            None => groups.push((value, vec![at])),
        }
    }
    groups.into_iter().map(|(_, group)| group).collect()
}

/// The end and the value of each run.
fn runs(values: &ArrayRef) -> Result<(Vec<i32>, ArrayRef)> {
    let compare = match compares_exactly(values.data_type()) {
        true => Some(make_comparator(values, values, SortOptions::default())?),
        false => None,
    };
    let ends_run = |&end: &usize| {
        end == values.len() || compare.as_ref().is_none_or(|compare| compare(end - 1, end).is_ne())
    };
    let ends: Vec<i32> = (1..=values.len()).filter(ends_run).map(|end| end as i32).collect();
    let values = pick(values, ends.iter().map(|&end| end as u32 - 1).collect())?;
    Ok((ends, values))
}

/// The values at rising positions.
fn pick(values: &ArrayRef, positions: Vec<u32>) -> Result<ArrayRef> {
    if positions.len() == values.len() {
        return Ok(values.clone());
    }
    // Arrow's `take` kernel is not used, because it loses the length of arrays whose values take no
    // bytes.
    let values = values.to_data();
    let mut picked = MutableArrayData::new(vec![&values], false, positions.len());
    for at in positions {
        picked.try_extend(0, at as usize, at as usize + 1).map_err(invalid)?;
    }
    Ok(make_array(picked.into_builder().build().map_err(invalid)?))
}

/// A dictionary-encoded chunk's code for each slot.
pub(crate) fn codes(decoded: &Decoded) -> Result<Int32Array> {
    let nulls: Option<NullBuffer> = decoded.nulls.clone();
    Ok(Int32Array::new(decoded.pick(None).spread(decoded.narrow_integers()?), nulls))
}
