//! Tells from a Bloom filter or a dictionary that a chunk lacks some values.

use arrow_array::Array;

use super::head::Head;
use super::integers::{ByLane, LaneSlice};
use super::shred::{Shredded, Values};
use super::slots::Slots;
use super::{Column, Storage, Tree};
use crate::Result;
use crate::format::BloomFilter;

/// The hash of each value that is not null.
pub(crate) fn hashes(column: &Column, values: &Values) -> Vec<u64> {
    let width = column.data_type().primitive_width().unwrap_or(1);
    match values {
        Values::Text(strings) => strings.iter(0..strings.len()).map(BloomFilter::hash).collect(),
        Values::Lanes(ByLane::Wide(lanes)) if width > 8 => bytemuck::cast_slice::<_, u8>(lanes)
            .chunks_exact(width)
            .map(BloomFilter::hash)
            .collect(),
        Values::Lanes(lanes) => {
            let lanes = lanes.as_slice();
            // Negative zero is hashed as positive zero, since an engine that looks for one may
            // expect to find the other.
            let negative_zero =
                matches!(column.storage, Storage::Float { .. }).then(|| -1 << (8 * width - 1));
            let value =
                |at| Some(lanes.get(at)).filter(|&value| Some(value) != negative_zero).unwrap_or(0);
            (0..lanes.len())
                .map(|at| BloomFilter::hash(&value(at).to_le_bytes()[..width]))
                .collect()
        }
    }
}

/// Values to look for in a column.
pub(crate) struct Probe<'a> {
    column: &'a Column,
    values: Values,
}

impl<'a> Probe<'a> {
    /// Returns `None` if `values` are not of the column's type, or if they include a null. Neither
    /// Bloom filters nor dictionaries record nulls.
    pub fn new(tree: &'a Tree, id: usize, values: &dyn Array) -> Result<Option<Self>> {
        let column = &tree.columns[id];
        let is_text = |storage| matches!(storage, Some(Storage::Text { .. }));
        let is_alike = values.data_type() == column.data_type()
            || (is_text(Some(column.storage)) && is_text(Storage::of(values.data_type())));
        if !is_alike || !column.children().is_empty() || values.logical_null_count() > 0 {
            return Ok(None);
        }
        let values = Shredded::from_slots(tree, id, values, &Slots::of(0..values.len()))?.values;
        Ok(Some(Self { column, values }))
    }

    pub fn count_passing(&self, filter: &BloomFilter) -> usize {
        hashes(self.column, &self.values)
            .into_iter()
            .filter(|&hash| filter.may_contain(hash))
            .count()
    }

    pub fn may_be_in(&self, head: &Head) -> bool {
        match (head, &self.values) {
            (Head::Dictionary { dictionary, .. }, Values::Text(wanted)) => {
                let wanted: hashbrown::HashSet<_> = wanted.iter(0..wanted.len()).collect();
                dictionary.entries().iter().any(|entry| wanted.contains(entry))
            }
            (Head::Integers(integers), Values::Lanes(wanted))
                if matches!(self.column.storage, Storage::Integer { .. }) =>
            {
                // Only the low bytes of a lane make up the value.
                let unused_bits = 64 - 8 * self.column.value_width();
                let low = |lanes: LaneSlice| -> Vec<i64> {
                    (0..lanes.len()).map(|at| lanes.get(at) << unused_bits).collect()
                };
                let wanted: hashbrown::HashSet<_> = low(wanted.as_slice()).into_iter().collect();
                integers
                    .known_values()
                    .is_none_or(|known| low(known).iter().any(|value| wanted.contains(value)))
            }
            _ => true,
        }
    }
}
