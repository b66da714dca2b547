//! Some slots of a column, and where their values lie.

use std::borrow::Cow;

use arrow_buffer::{ArrowNativeType, BooleanBuffer, NullBuffer, ScalarBuffer};

use super::nulls;

/// The slots that are wanted of a column. Only slots that are not null have a value.
pub(crate) struct Picked<'a> {
    pub count: usize,
    pub nulls: Option<NullBuffer>,
    /// Where those that are not null lie among the column's values; `None` for all of them.
    pub values: Option<Cow<'a, [u32]>>,
}

impl<'a> Picked<'a> {
    /// Picks from `count` slots, of which `nulls` marks those without a value. `None` picks all.
    pub fn new(count: usize, nulls: Option<&NullBuffer>, slots: Option<Cow<'a, [u32]>>) -> Self {
        let (slots, nulls) = match (slots, nulls) {
            (None, nulls) => return Self { count, nulls: nulls.cloned(), values: None },
            (Some(slots), None) => {
                return Self { count: slots.len(), nulls: None, values: Some(slots) };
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

    /// The values of the picked slots that are not null.
    pub fn gather<T: ArrowNativeType>(&self, values: ScalarBuffer<T>) -> ScalarBuffer<T> {
        match &self.values {
            Some(positions) => {
                positions.iter().map(|&at| values[at as usize]).collect::<Vec<_>>().into()
            }
            None => values,
        }
    }

    /// Adds a zero for each picked slot that is null.
    pub fn spread<T: ArrowNativeType>(&self, dense: impl Into<ScalarBuffer<T>>) -> ScalarBuffer<T> {
        match &self.nulls {
            Some(nulls) => nulls::spread(&dense.into(), nulls).into(),
            None => dense.into(),
        }
    }

    /// A value for each picked slot, zero where it is null.
    pub fn arrange<T: ArrowNativeType>(
        &self,
        values: impl Into<ScalarBuffer<T>>,
    ) -> ScalarBuffer<T> {
        self.spread(self.gather(values.into()))
    }
}
