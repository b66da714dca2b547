//! Splits Arrow arrays into one buffer per column, where a row group waits to be encoded.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::{ByteArrayType, ByteViewType};
use arrow_array::{Array, ArrayRef, GenericByteArray, GenericByteViewArray};
use arrow_buffer::{ArrowNativeType, NullBuffer, NullBufferBuilder};
use arrow_schema::DataType;

use super::integers::{Lanes, by_lane};
use super::slots::{Slots, child_arrays, child_slots, for_each_key, for_each_list, measure};
use super::text::Strings;
use super::{Column, Storage, Tree};
use crate::codec::with_best_features;
use crate::format::limits;
use crate::{Error, Result};

/// An unordered Arrow dictionary larger than this is not kept, since every row group would hold a
/// copy of it. The value of each slot is stored instead.
const KEPT_DICTIONARY_BYTES: usize = 1 << 20;

/// An unordered Arrow dictionary is also not kept if it has more entries than the row group has
/// keys, unless it has no more entries than this.
const ALWAYS_KEPT_ENTRIES: usize = 1024;

/// The values of a column that are not null.
pub(crate) enum Values {
    /// Numbers held as lanes, which are 32-bit or 64-bit integers. There is one lane for each value,
    /// or for each 64-bit word of a wider value.
    Lanes(Lanes),
    Text(Strings),
}

pub(crate) struct PageSlots {
    pub count: usize,
    /// `None` when no slot is null.
    pub nulls: Option<NullBuffer>,
}

impl PageSlots {
    pub fn null_count(&self) -> usize {
        self.nulls.as_ref().map_or(0, NullBuffer::null_count)
    }

    pub fn present(&self) -> usize {
        self.count - self.null_count()
    }
}

/// One column of a whole row group.
pub(crate) struct Shredded {
    pub values: Values,
    pub pages: Vec<PageSlots>,
    /// The Arrow dictionary that `values` are keys into. The child column holds it in page 0.
    pub kept_dictionary: Option<ArrayRef>,
}

impl Shredded {
    /// One page that holds `slots` of an array without children.
    pub fn from_slots(
        tree: &Tree,
        column: usize,
        array: &dyn Array,
        slots: &Slots,
    ) -> Result<Self> {
        let mut buffer = ColumnBuffer::new(tree, column);
        // The array's nulls are passed as if they came from a struct above it. They may have, in
        // which case they are allowed even in a field that is not nullable.
        buffer.append(tree, array, slots, slots.nulls_of(array).as_ref())?;
        buffer.end_page();
        Ok(buffer.done)
    }

    /// The bytes of its values.
    pub fn size(&self) -> usize {
        match &self.values {
            Values::Lanes(lanes) => by_lane!(lanes, lanes => size_of_val(&lanes[..])),
            Values::Text(strings) => strings.size() + size_of_val(&strings.offsets[..]),
        }
    }

    /// Where each page's values lie in `values`.
    pub fn page_ranges(&self) -> Vec<Range<usize>> {
        super::ranges_of(self.pages.iter().map(PageSlots::present)).collect()
    }
}

/// A column and all below it, while a row group fills.
pub(crate) struct ColumnBuffer {
    column: usize,
    done: Shredded,
    open_page: NullBufferBuilder,
    slot_count: usize,
    /// For an Arrow dictionary: whether its keys have been given up, so that the child column holds
    /// the value of each slot.
    is_expanded: bool,
    children: Vec<ColumnBuffer>,
}

impl ColumnBuffer {
    pub fn new(tree: &Tree, column: usize) -> Self {
        let values = match tree.columns[column].storage {
            Storage::Text { .. } => Values::Text(Strings::default()),
            Storage::Integer { width: 8, .. }
            | Storage::Float { width: 8 }
            | Storage::Wide { .. } => Values::Lanes(Lanes::Wide(Vec::new())),
            _ => Values::Lanes(Lanes::Narrow(Vec::new())),
        };
        Self {
            column,
            done: Shredded { values, pages: Vec::new(), kept_dictionary: None },
            open_page: NullBufferBuilder::new(0),
            slot_count: 0,
            is_expanded: false,
            children: tree.columns[column]
                .children()
                .iter()
                .map(|&child| Self::new(tree, child))
                .collect(),
        }
    }

    /// Adds `slots` of `array` to the open page. `above` has the nulls of the enclosing struct or
    /// fixed-size list, and those slots become null here too.
    pub fn append(
        &mut self,
        tree: &Tree,
        array: &dyn Array,
        slots: &Slots,
        above: Option<&NullBuffer>,
    ) -> Result<()> {
        let column = &tree.columns[self.column];
        self.slot_count = self.slot_count.saturating_add(slots.count);
        if self.slot_count > limits::CHUNK_VALUES {
            return Err(too_large(column, limits::CHUNK_VALUES, "values"));
        }
        let nulls = match array.data_type() {
            DataType::Union(..) | DataType::RunEndEncoded(..) => None,
            _ => NullBuffer::union(slots.nulls_of(array).as_ref(), above),
        };
        // Arrow checks that a field that is not nullable has no nulls, but not in arrays that came
        // through the C data interface.
        let null_count = |nulls: Option<&NullBuffer>| nulls.map_or(0, NullBuffer::null_count);
        if null_count(nulls.as_ref()) > null_count(above) && !tree.allows_nulls(self.column) {
            return Err(forbidden_nulls().in_column(column.path()));
        }
        let present = slots.present(nulls.as_ref());
        let is_dictionary = matches!(array.data_type(), DataType::Dictionary(..));
        if is_dictionary && !self.is_expanded {
            self.adopt_dictionary(tree, array.as_any_dictionary().values())?;
        }
        match &nulls {
            Some(nulls) => self.open_page.append_buffer(nulls),
            None => self.open_page.append_n_non_nulls(slots.count),
        }
        match &mut self.done.values {
            _ if self.is_expanded => {}
            Values::Text(strings) => append_text(strings, column, array, &present)?,
            Values::Lanes(lanes) => append_lanes(lanes, column.storage, array, &present),
        }
        if self.children.is_empty() || self.done.kept_dictionary.is_some() {
            return Ok(());
        }
        let child_slots = child_slots(array, slots, &present);
        let above = match array.data_type() {
            DataType::Struct(_) => nulls,
            DataType::FixedSizeList(_, size) if child_slots[0].count <= limits::CHUNK_VALUES => {
                nulls.map(|nulls| nulls.expand(*size as usize))
            }
            _ => None,
        };
        (self.children.iter_mut().zip(child_arrays(array)).zip(child_slots)).try_for_each(
            |((child, array), slots)| child.append(tree, &array, &slots, above.as_ref()),
        )
    }

    /// Makes room for `factor` times what it holds.
    pub fn reserve(&mut self, factor: f64) {
        fn reserve<T>(values: &mut Vec<T>, factor: f64) {
            values.reserve_exact((values.len() as f64 * (factor - 1.0)) as usize);
        }
        match &mut self.done.values {
            Values::Lanes(lanes) => by_lane!(lanes, lanes => reserve(lanes, factor)),
            Values::Text(strings) => {
                reserve(&mut strings.offsets, factor);
                reserve(&mut strings.data, factor);
            }
        }
        self.children.iter_mut().for_each(|child| child.reserve(factor));
    }

    pub fn end_page(&mut self) {
        let count = self.open_page.len();
        let nulls = self.open_page.finish().filter(|nulls| nulls.null_count() > 0);
        self.done.pages.push(PageSlots { count, nulls });
        if self.done.kept_dictionary.is_none() {
            self.children.iter_mut().for_each(Self::end_page);
        }
    }

    /// Adds this column and those below it to `out`, depth-first. The last page must be ended.
    pub fn finish(mut self, tree: &Tree, out: &mut Vec<Shredded>) -> Result<()> {
        if let Some(dictionary) = self.done.kept_dictionary.clone() {
            if dictionary.len() > self.slot_count.max(ALWAYS_KEPT_ENTRIES) && !self.is_ordered(tree)
            {
                self.expand(tree)?;
            } else {
                let child = &mut self.children[0];
                child.append(tree, &dictionary, &Slots::of(0..dictionary.len()), None)?;
                while child.done.pages.len() < self.done.pages.len() {
                    child.end_page();
                }
            }
        }
        out.push(self.done);
        self.children.into_iter().try_for_each(|child| child.finish(tree, out))
    }

    fn is_ordered(&self, tree: &Tree) -> bool {
        tree.columns[self.column].field().dict_is_ordered() == Some(true)
    }

    /// Decides how to store a batch that has this dictionary. Keys go on being stored if one
    /// dictionary serves both the earlier keys and the new ones, and is worth keeping. Otherwise the
    /// column changes to storing values.
    fn adopt_dictionary(&mut self, tree: &Tree, dictionary: &ArrayRef) -> Result<()> {
        let shared = match &self.done.kept_dictionary {
            Some(kept) => common_dictionary(kept, dictionary),
            None => Some(dictionary.clone()),
        };
        let is_worth_keeping = |shared: &ArrayRef| {
            self.is_ordered(tree)
                || self.done.kept_dictionary.as_ref().is_some_and(|kept| kept.len() == shared.len())
                || measure(shared, &Slots::of(0..shared.len())) <= KEPT_DICTIONARY_BYTES
        };
        match shared.filter(is_worth_keeping) {
            Some(shared) => self.done.kept_dictionary = Some(shared),
            None => self.expand(tree)?,
        }
        Ok(())
    }

    /// Replaces the keys stored so far by the values that they point to.
    fn expand(&mut self, tree: &Tree) -> Result<()> {
        self.is_expanded = true;
        let keys =
            std::mem::replace(&mut self.done.values, Values::Lanes(Lanes::Narrow(Vec::new())));
        let (Some(dictionary), Values::Lanes(Lanes::Narrow(keys))) =
            (self.done.kept_dictionary.take(), keys)
        else {
            return Ok(());
        };
        let child = &mut self.children[0];
        let mut keys = keys.iter().map(|&key| key as usize..key as usize + 1);
        for page in &self.done.pages {
            child.append(tree, &dictionary, &keys.by_ref().take(page.present()).collect(), None)?;
            child.end_page();
        }
        if keys.len() > 0 {
            child.append(tree, &dictionary, &keys.collect(), None)?;
        }
        Ok(())
    }
}

/// The longer of two dictionaries, if it starts with all the entries of the shorter. Keys into
/// either are then valid keys into the result.
pub(crate) fn common_dictionary(one: &ArrayRef, other: &ArrayRef) -> Option<ArrayRef> {
    let (short, long) = if one.len() <= other.len() { (one, other) } else { (other, one) };
    let (start, short) = (long.slice(0, short.len()).to_data(), short.to_data());
    (start.ptr_eq(&short) || start == short).then(|| long.clone())
}

pub(crate) fn forbidden_nulls() -> Error {
    Error::invalid_argument("the batch has nulls, and the schema allows none")
}

fn too_large(column: &Column, limit: usize, unit: &str) -> Error {
    let message = format!("one row or dictionary holds over {limit} {unit}, which is the limit");
    Error::unsupported(message).in_column(column.path())
}

fn append_lanes(lanes: &mut Lanes, storage: Storage, array: &dyn Array, present: &Slots) {
    fn copy<const N: usize, L>(
        out: &mut Vec<L>,
        array: &dyn Array,
        present: &Slots,
        convert: impl Fn([u8; N]) -> L,
    ) {
        let data = array.to_data();
        let per_value = data.data_type().primitive_width().unwrap_or(N) / N;
        let words = &data.buffers()[0].as_chunks::<N>().0[data.offset() * per_value..];
        with_best_features(
            #[inline(always)]
            || {
                for range in &present.ranges {
                    let words = &words[range.start * per_value..range.end * per_value];
                    out.extend(words.iter().map(|word| convert(*word)));
                }
            },
        );
    }
    let out = match lanes {
        Lanes::Wide(out) => return copy(out, array, present, i64::from_le_bytes),
        Lanes::Narrow(out) => out,
    };
    match storage {
        Storage::Integer { width: 1, signed: true } => {
            copy(out, array, present, |[byte]| (byte as i8).into())
        }
        Storage::Integer { width: 1, .. } => copy(out, array, present, |[byte]| byte.into()),
        Storage::Integer { width: 2, signed: false } => {
            copy(out, array, present, |bytes| u16::from_le_bytes(bytes).into());
        }
        Storage::Integer { width: 2, .. } | Storage::Float { width: 2 } => {
            copy(out, array, present, |bytes| i16::from_le_bytes(bytes).into());
        }
        Storage::Integer { .. } | Storage::Float { .. } => {
            copy(out, array, present, i32::from_le_bytes)
        }
        Storage::Boolean => {
            let bits = array.as_boolean().values();
            present.iter().for_each(|at| out.push(bits.value(at).into()));
        }
        _ => match array.data_type() {
            DataType::Dictionary(..) => for_each_key(array, present, |key| out.push(key as i32)),
            DataType::Union(..) => {
                let union = array.as_union();
                out.extend(present.iter().map(|at| i32::from(union.type_id(at))));
            }
            _ => for_each_list(array, present, |items| out.push(items.len() as i32)),
        },
    }
}

fn append_text(
    out: &mut Strings,
    column: &Column,
    array: &dyn Array,
    present: &Slots,
) -> Result<()> {
    fn spans<T: ByteArrayType>(out: &mut Strings, array: &GenericByteArray<T>, present: &Slots) {
        for range in &present.ranges {
            let offsets = &array.value_offsets()[range.start..=range.end];
            let (start, end) = (offsets[0].as_usize(), offsets[range.len()].as_usize());
            let ends = offsets[1..].iter().map(|end| end.as_usize() - start);
            out.extend(&array.value_data()[start..end], ends);
        }
    }
    fn views<T: ByteViewType>(out: &mut Strings, array: &GenericByteViewArray<T>, present: &Slots) {
        present.iter().for_each(|at| out.push(array.value(at).as_ref()));
    }
    let size = measure(array, present) - present.count * super::slots::SLOT_BYTES;
    if size > limits::PAGE_TEXT_BYTES - out.size() {
        return Err(too_large(column, limits::PAGE_TEXT_BYTES, "bytes"));
    }
    match array.data_type() {
        DataType::Utf8 => spans(out, array.as_string::<i32>(), present),
        DataType::LargeUtf8 => spans(out, array.as_string::<i64>(), present),
        DataType::Binary => spans(out, array.as_binary::<i32>(), present),
        DataType::LargeBinary => spans(out, array.as_binary::<i64>(), present),
        DataType::Utf8View => views(out, array.as_string_view(), present),
        DataType::BinaryView => views(out, array.as_binary_view(), present),
        _ => present.iter().for_each(|at| out.push(array.as_fixed_size_binary().value(at))),
    }
    Ok(())
}
