//! Values that another column has some slots away, in the same page: a parent's key, for example.
//!
//! References between integers and quotes between strings both store such distances.

use std::hash::Hash;

use arrow_buffer::NullBuffer;
use foldhash::fast::FixedState;
use hashbrown::HashMap;

use crate::column::ranges_of;
use crate::column::wanted::Wanted;
use crate::{Error, Result};

/// Finds values among those that a column has in one page.
pub(crate) struct Finder<K> {
    /// The first slot of each distinct value.
    first_slots: HashMap<K, u32, FixedState>,
    /// For each slot, the first one that has the same value.
    firsts: Vec<u32>,
    /// By first slot, the latest slot with that value among those that have been passed.
    latest: Vec<u32>,
    passed: usize,
}

impl<K: Hash + Eq> Finder<K> {
    /// Takes the value of each slot.
    pub fn new(values: impl ExactSizeIterator<Item = K>) -> Self {
        let mut first_slots =
            HashMap::with_capacity_and_hasher(values.len(), FixedState::default());
        let first = |(slot, value)| *first_slots.entry(value).or_insert(slot as u32);
        let firsts: Vec<u32> = values.enumerate().map(first).collect();
        Self { first_slots, latest: (0..firsts.len() as u32).collect(), firsts, passed: 0 }
    }

    /// The distance from `slot` to the latest slot up to it that has `value`, or else to the next
    /// one after it. The slots of successive calls must rise. They may pass the end of this page if
    /// they are those of a list's items.
    pub fn distance(&mut self, slot: usize, value: &K) -> Option<i32> {
        while self.passed < self.firsts.len().min(slot + 1) {
            self.latest[self.firsts[self.passed] as usize] = self.passed as u32;
            self.passed += 1;
        }
        let first = *self.first_slots.get(value)?;
        Some(self.latest[first as usize] as i32 - slot as i32)
    }

    pub fn contains(&self, value: &K) -> bool {
        self.first_slots.contains_key(value)
    }

    /// How many distinct values the page has.
    pub fn distinct(&self) -> usize {
        self.first_slots.len()
    }
}

/// The slots of the pages that are being decoded.
#[derive(Clone, Copy)]
pub(crate) struct PageLayout<'a> {
    /// How many each page has.
    pub slots: &'a [usize],
    pub nulls: Option<&'a NullBuffer>,
}

impl PageLayout<'_> {
    /// The slot that each distance leads to, in a column whose pages have `their_slots`. `positions`
    /// rise, and say which of the `wanted` values each distance starts from.
    ///
    /// Fails if a distance leaves its page.
    pub fn follow(
        self,
        positions: &[i32],
        wanted: Wanted,
        distances: &[i32],
        their_slots: &[usize],
    ) -> Result<Vec<u32>> {
        let mut slots: Vec<u32> = match wanted {
            Some(wanted) => positions.iter().map(|&at| wanted[at as usize]).collect(),
            None => positions.iter().map(|&at| at as u32).collect(),
        };
        if let (Some(nulls), Some(&last)) = (self.nulls, slots.last()) {
            let present: Vec<u32> =
                nulls.inner().set_indices_u32().take(last as usize + 1).collect();
            slots.iter_mut().for_each(|at| *at = present[*at as usize]);
        }
        let mut done = 0;
        for (page, theirs) in
            ranges_of(self.slots.iter().copied()).zip(ranges_of(their_slots.iter().copied()))
        {
            let end = done + slots[done..].partition_point(|&slot| (slot as usize) < page.end);
            let (shift, mut is_inside) = (theirs.start.wrapping_sub(page.start) as u32, true);
            for (slot, &distance) in slots[done..end].iter_mut().zip(&distances[done..end]) {
                *slot = slot.wrapping_add(shift).wrapping_add_signed(distance);
                is_inside &= theirs.contains(&(*slot as usize));
            }
            if !is_inside {
                return Err(Error::corrupt("a value refers to a slot outside its page"));
            }
            done = end;
        }
        Ok(slots)
    }
}
