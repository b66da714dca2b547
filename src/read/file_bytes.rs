//! The parts of a file that have been fetched.

use std::collections::BTreeMap;
use std::ops::Range;

use bytes::Bytes;

use crate::format::Region;
use crate::{Error, Result};

/// Parts of a file by their offsets: the answer to a list of wanted ranges.
///
/// Each wanted range must lie within one part. Parts may be larger, so neighbouring ranges can be
/// fetched as one.
#[derive(Clone, Debug, Default)]
pub struct FileBytes {
    /// The parts by their offsets. No part lies wholly within another, so a range can only be in the
    /// last part that starts at or before it.
    parts: BTreeMap<u64, Bytes>,
}

impl FileBytes {
    /// Adds the bytes that lie at `offset` in the file.
    pub fn insert(&mut self, offset: u64, bytes: Bytes) {
        let end = offset + bytes.len() as u64;
        if self.get(offset..end).is_none() {
            let covered = self
                .parts
                .range(offset..end)
                .take_while(|(start, part)| **start + part.len() as u64 <= end);
            for start in covered.map(|(start, _)| *start).collect::<Vec<_>>() {
                self.parts.remove(&start);
            }
            self.parts.insert(offset, bytes);
        }
    }

    /// Adds all the parts of `other`.
    pub fn extend(&mut self, other: Self) {
        other.parts.into_iter().for_each(|(offset, bytes)| self.insert(offset, bytes));
    }

    pub(crate) fn get(&self, range: Range<u64>) -> Option<&[u8]> {
        if range.is_empty() {
            return Some(&[]);
        }
        let (start, part) = self.parts.range(..=range.start).next_back()?;
        part.get(
            usize::try_from(range.start - start).ok()?..usize::try_from(range.end - start).ok()?,
        )
    }

    /// The bytes of `region`, once they have passed its checksum. `what` names it in an error.
    pub(crate) fn checked(&self, region: &Region, what: &str) -> Result<&[u8]> {
        let bytes = self.get(region.range()).ok_or_else(|| {
            Error::invalid_argument(format!(
                "the {what} at bytes {:?} was not supplied",
                region.range()
            ))
        })?;
        region.check(bytes, what)?;
        Ok(bytes)
    }

    /// Those of `wanted` that are not here, in order, with touching ones joined.
    pub(crate) fn missing(&self, wanted: impl IntoIterator<Item = Range<u64>>) -> Vec<Range<u64>> {
        let mut ranges: Vec<_> =
            wanted.into_iter().filter(|range| self.get(range.clone()).is_none()).collect();
        join_ranges(&mut ranges);
        ranges
    }

    pub(crate) fn size(&self) -> usize {
        self.parts.values().map(Bytes::len).sum()
    }
}

/// Sorts ranges and joins those that touch or overlap.
pub(super) fn join_ranges(ranges: &mut Vec<Range<u64>>) {
    ranges.sort_unstable_by_key(|range| range.start);
    ranges.dedup_by(|next, kept| {
        let touches = next.start <= kept.end;
        if touches {
            kept.end = kept.end.max(next.end);
        }
        touches
    });
}
