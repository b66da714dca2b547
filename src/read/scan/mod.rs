//! Scans: the one [`Scanner`] that every reader drives, and [`Scan`] for callers that do their own I/O.

mod batcher;
mod events;
mod plan;
mod scanner;
mod slice;
mod team;
mod windows;

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;

use super::{FileBytes, Metadata, ReadOptions};
use crate::{Error, Result};
#[cfg(feature = "sql")]
pub(crate) use events::{Event, Observer};
pub(crate) use plan::{Plan, Slice};
pub(crate) use scanner::{ReadAhead, Scanner};
#[cfg(feature = "store")]
pub(crate) use scanner::{Request, Step};
use slice::SliceScan;

/// A scan that names the byte ranges that it needs and is given them, for any kind of storage.
///
/// It asks for bytes only once for each row group. So although a filter skips pages by their
/// statistics, it saves less than in a reader: it uses no Bloom filters, and it asks for the pages
/// of the other columns before it knows which pages hold a match.
///
/// ```
/// # use std::sync::Arc;
/// # use pcof::arrow_array::{ArrayRef, Int64Array, RecordBatch};
/// use pcof::{FileBytes, Metadata, Opened, ReadOptions, Scan};
///
/// # let ids: ArrayRef = Arc::new(Int64Array::from(vec![1, 5, 3]));
/// # let batch = RecordBatch::try_from_iter([("id", ids)])?;
/// # let mut writer = pcof::Writer::new(Vec::new(), batch.schema(), Default::default())?;
/// # writer.write(&batch)?;
/// # let file = pcof::bytes::Bytes::from(writer.finish()?.0);
/// let fetch = |ranges: Vec<std::ops::Range<u64>>| {
///     let mut fetched = FileBytes::default();
///     for range in ranges {
///         fetched.insert(range.start, file.slice(range.start as usize..range.end as usize));
///     }
///     fetched
/// };
/// let Opened::Ready(metadata) = Metadata::parse("ids.pcof", file.len() as u64, file.clone())? else {
///     unreachable!("the whole file holds the whole footer");
/// };
/// let scan = Scan::new(Arc::new(metadata), &ReadOptions::new())?;
/// let indexes = fetch(scan.index_ranges());
/// for row_group in scan.row_groups(&indexes)? {
///     let row_group = row_group?;
///     let pages = fetch(row_group.ranges());
///     for read in row_group.decode(pages) {
///         assert_eq!(read?, batch);
///     }
/// }
/// # Ok::<(), pcof::Error>(())
/// ```
#[derive(Debug)]
pub struct Scan(Arc<Plan>);

impl Scan {
    /// Checks the options against the file.
    ///
    /// # Errors
    ///
    /// `InvalidArgument` if the options do not suit the file, as for `Reader::scan`, or if they have
    /// both a filter and a limit. Row groups are decoded independently, so none could know how many
    /// rows the others have matched.
    pub fn new(metadata: Arc<Metadata>, options: &ReadOptions) -> Result<Self> {
        let mut plan = Plan::new(metadata, options)?;
        if plan.limit.is_some() {
            return Err(Error::invalid_argument(
                "a Scan cannot apply a limit after a filter; stop taking its batches instead",
            ));
        }
        plan.fetches_in_rounds = false;
        Ok(Self(Arc::new(plan)))
    }

    /// The schema of its batches.
    pub fn schema(&self) -> &SchemaRef {
        self.0.projection.schema()
    }

    /// What to fetch for [`row_groups`](Self::row_groups); often nothing.
    pub fn index_ranges(&self) -> Vec<Range<u64>> {
        self.0.metadata.index_ranges(&self.0.indexed_columns)
    }

    /// The row groups that hold selected rows, in order. Each can be fetched and decoded alone.
    ///
    /// # Errors
    ///
    /// `Corrupt` if an index is damaged, and `InvalidArgument` if `indexes` lacks one of the ranges
    /// that `index_ranges` named.
    pub fn row_groups(self, indexes: &FileBytes) -> Result<RowGroupScans> {
        let plan = self.0;
        plan.metadata.load_indexes(&plan.indexed_columns, indexes)?;
        Ok(RowGroupScans { numbers: plan.row_groups(), plan })
    }
}

/// The parts of a [`Scan`], each planned when it is asked for.
#[derive(Debug)]
pub struct RowGroupScans {
    plan: Arc<Plan>,
    numbers: Range<usize>,
}

impl Iterator for RowGroupScans {
    type Item = Result<RowGroupScan>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut slices = self.numbers.by_ref().filter_map(|number| self.plan.slice(number));
        slices.find_map(|slice| RowGroupScan::new(&self.plan, slice).transpose())
    }
}

/// The part of a [`Scan`] that lies in one row group.
pub struct RowGroupScan {
    plan: Arc<Plan>,
    slice: SliceScan,
    ranges: Vec<Range<u64>>,
}

impl RowGroupScan {
    /// `None` if the filter rules it out.
    fn new(plan: &Arc<Plan>, slice: Slice) -> Result<Option<Self>> {
        let Some(mut slice) = SliceScan::new(plan, slice)? else { return Ok(None) };
        Ok(Some(Self { plan: Arc::clone(plan), ranges: slice.advance()?, slice }))
    }

    /// What to fetch for [`decode`](Self::decode): rising ranges that do not touch.
    pub fn ranges(&self) -> Vec<Range<u64>> {
        self.ranges.clone()
    }

    /// The batches, which are checked and decoded as they are asked for.
    pub fn decode(mut self, fetched: FileBytes) -> RowGroupBatches {
        self.slice.supply(fetched);
        RowGroupBatches(Scanner::of_one(self.plan, self.slice))
    }
}

impl fmt::Debug for RowGroupScan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RowGroupScan").field("ranges", &self.ranges).finish_non_exhaustive()
    }
}

/// The batches of a [`RowGroupScan`]. It ends after an error.
pub struct RowGroupBatches(Scanner);

impl Iterator for RowGroupBatches {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next_blocking(|_| unreachable!("the slice of a Scan asks for bytes only once"))
    }
}

impl fmt::Debug for RowGroupBatches {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RowGroupBatches").finish_non_exhaustive()
    }
}
