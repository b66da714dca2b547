//! Splits values into runs, or into a usual value and the rest.

use super::Lane;
use crate::codec::with_best_features;
use crate::column::ranges_of;

/// Some of a stream's values, each with a run length or a gap.
#[derive(Default)]
pub(crate) struct Split<L> {
    pub values: Vec<L>,
    pub spans: Vec<i32>,
    /// How many there are in each page.
    pub counts: Vec<usize>,
}

impl<L: Lane> Split<L> {
    pub fn runs(values: &[L], counts: &[usize]) -> Self {
        Self::by_page(counts, |split, page| {
            let page = &values[page];
            let Some(&last) = page.last() else { return };
            let mut start = 0;
            for_each_difference(page, &page[1..], |at| {
                split.values.push(page[at]);
                split.spans.push((at + 1 - start) as i32);
                start = at + 1;
            });
            split.values.push(last);
            split.spans.push((page.len() - start) as i32);
        })
    }

    pub fn sparse(values: &[L], counts: &[usize], usual: L) -> Self {
        let usual = [usual; 1024];
        Self::patches(counts, |page, patch| {
            for (number, block) in values[page].chunks(usual.len()).enumerate() {
                for_each_difference(block, &usual, |at| {
                    patch(number * usual.len() + at, block[at])
                });
            }
        })
    }

    /// `find` reports the rising positions within a page, and their values.
    pub fn patches(
        counts: &[usize],
        find: impl Fn(std::ops::Range<usize>, &mut dyn FnMut(usize, L)),
    ) -> Self {
        Self::by_page(counts, |split, page| {
            let mut next = 0;
            find(page, &mut |at, value| {
                split.values.push(value);
                split.spans.push((at - next) as i32);
                next = at + 1;
            });
        })
    }

    /// The patches for a value at each position, where there is one.
    pub fn of_present(values: &[Option<L>], counts: &[usize]) -> Self {
        Self::patches(counts, |page, patch| {
            for (at, value) in values[page].iter().enumerate() {
                value.inspect(|&value| patch(at, value));
            }
        })
    }

    /// How many values of each page have no patch.
    pub fn unpatched_counts(&self, counts: &[usize]) -> Vec<usize> {
        counts.iter().zip(&self.counts).map(|(all, patches)| all - patches).collect()
    }

    fn by_page(counts: &[usize], add: impl Fn(&mut Self, std::ops::Range<usize>)) -> Self {
        let mut split = Self::default();
        for page in ranges_of(counts.iter().copied()) {
            let before = split.values.len();
            add(&mut split, page);
            split.counts.push(split.values.len() - before);
        }
        split
    }
}

/// Visits the positions where two slices differ.
#[inline]
pub(crate) fn for_each_difference<L: Lane>(one: &[L], other: &[L], mut visit: impl FnMut(usize)) {
    with_best_features(
        #[inline(always)]
        || {
            for (block, (one, other)) in one.chunks(32).zip(other.chunks(32)).enumerate() {
                let mut differ = 0u32;
                for (bit, (one, other)) in one.iter().zip(other).enumerate() {
                    differ |= u32::from(one != other) << bit;
                }
                while differ != 0 {
                    visit(block * 32 + differ.trailing_zeros() as usize);
                    differ &= differ - 1;
                }
            }
        },
    );
}

/// How many values differ from the one before.
pub(crate) fn count_changes<L: Lane>(values: &[L]) -> usize {
    with_best_features(
        #[inline(always)]
        || {
            let mut changes = 0u32;
            for (one, next) in values.iter().zip(values.get(1..).unwrap_or_default()) {
                changes += u32::from(one != next);
            }
            changes as usize
        },
    )
}

pub(crate) fn count_others<L: Lane>(values: &[L], usual: L) -> usize {
    with_best_features(
        #[inline(always)]
        || {
            let mut others = 0u32;
            for &value in values {
                others += u32::from(value != usual);
            }
            others as usize
        },
    )
}
