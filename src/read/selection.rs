//! The rows that a scan returns.

use std::ops::Range;

use super::file_bytes::join_ranges;

/// A set of a file's rows, by number from 0. They are read in file order, each once.
///
/// ```
/// use pcof::RowSelection;
///
/// let rows = RowSelection::from_ranges([10..20, 0..5, 15..30]);
/// assert_eq!(rows.ranges(), [0..5, 10..30]);
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct RowSelection {
    ranges: Vec<Range<u64>>,
}

impl RowSelection {
    /// The rows in any of these ranges.
    pub fn from_ranges(ranges: impl IntoIterator<Item = Range<u64>>) -> Self {
        let mut ranges: Vec<_> = ranges.into_iter().filter(|range| !range.is_empty()).collect();
        join_ranges(&mut ranges);
        Self { ranges }
    }

    /// These rows.
    pub fn from_rows(rows: impl IntoIterator<Item = u64>) -> Self {
        Self::from_ranges(rows.into_iter().map(|row| row.min(u64::MAX - 1)..row.saturating_add(1)))
    }

    /// Its rows, as rising ranges that do not touch.
    pub fn ranges(&self) -> &[Range<u64>] {
        &self.ranges
    }

    /// Keeps only the first `limit` rows.
    pub(super) fn truncate(&mut self, mut limit: u64) {
        self.ranges.retain_mut(|range| {
            range.end = range.end.min(range.start.saturating_add(limit));
            limit -= range.end - range.start;
            !range.is_empty()
        });
    }

    /// The selected rows that lie within `rows`, numbered from `rows.start`.
    pub(super) fn within(&self, rows: Range<u64>) -> impl Iterator<Item = Range<u32>> {
        let from = self.ranges.partition_point(|range| range.end <= rows.start);
        let inside = self.ranges[from..].iter().take_while(move |range| range.start < rows.end);
        inside.map(move |range| {
            (range.start.max(rows.start) - rows.start) as u32
                ..(range.end.min(rows.end) - rows.start) as u32
        })
    }
}
