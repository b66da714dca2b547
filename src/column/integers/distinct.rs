//! Numbers the distinct values of a sequence.

use std::hash::Hash;

use foldhash::fast::FixedState;
use hashbrown::HashMap;

use super::{Lane, extremes};

/// A full hash table gains room for at most this many times its entries.
const MOST_GROWTH: usize = 7;

/// Codes are given out in the order that values first appear.
#[derive(Default)]
pub(crate) struct Distinct {
    /// The code of each value.
    pub codes: Vec<i32>,
    /// For each code, where it first appears.
    pub firsts: Vec<u32>,
}

impl Distinct {
    /// `None` if there are more than `limit`.
    pub fn of<L: Lane>(values: &[L], limit: usize) -> Option<Self> {
        let (min, max) = extremes(values);
        let span = min.into().abs_diff(max.into());
        if Self::suits_table(span, values.len()) {
            let places = values.iter().map(|&value| (value.into() - min.into()) as usize);
            Some(Self::by_table(places, span as usize)).filter(|found| found.firsts.len() <= limit)
        } else {
            Self::by_hash(values.iter().copied(), |distinct, _| distinct <= limit)
        }
    }

    /// Whether a table with a place for each of `0..=span` is cheaper than hashing `count` values.
    pub fn suits_table(span: u64, count: usize) -> bool {
        span < (8 * count as u64 + 1024).min(1 << 22)
    }

    /// Numbers values that are given as places from 0 to `span`.
    pub fn by_table(places: impl Iterator<Item = usize>, span: usize) -> Self {
        let mut table = vec![0; span + 1];
        let mut firsts = Vec::new();
        let code = |(at, place): (usize, usize)| {
            let slot = &mut table[place];
            if *slot == 0 {
                firsts.push(at as u32);
                *slot = firsts.len() as i32;
            }
            *slot - 1
        };
        Self { codes: places.enumerate().map(code).collect(), firsts }
    }

    /// Gives up once `go_on(distinct values, values seen)` is false.
    pub fn by_hash<K: Copy + Hash + Eq>(
        values: impl ExactSizeIterator<Item = K>,
        go_on: impl Fn(usize, usize) -> bool,
    ) -> Option<Self> {
        let count = values.len();
        let mut seen = HashMap::with_capacity_and_hasher(count.min(1024), FixedState::default());
        let mut found = Self { codes: Vec::with_capacity(count), firsts: Vec::new() };
        let (mut last_value, mut code) = (None, 0);
        for (at, value) in values.enumerate() {
            // Equal values often come in runs, which need no lookup.
            if last_value.replace(value) != Some(value) {
                let next = found.firsts.len() as i32;
                code = *seen.entry(value).or_insert(next);
                if code == next {
                    found.firsts.push(at as u32);
                    go_on(found.firsts.len(), at + 1).then_some(())?;
                    if seen.len() == seen.capacity() {
                        // Growing moves every entry, so it grows at once by what the rate of new
                        // values so far suggests.
                        let growth = (count / (at + 1) / 2).clamp(1, MOST_GROWTH);
                        seen.reserve(seen.len() * growth);
                    }
                }
            }
            found.codes.push(code);
        }
        Some(found)
    }

    /// How often each code appears.
    pub fn counts(&self) -> Vec<u32> {
        let mut counts = vec![0; self.firsts.len()];
        self.codes.iter().for_each(|&code| counts[code as usize] += 1);
        counts
    }
}
