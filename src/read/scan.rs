//! A scan that leaves all I/O to its caller.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;

use super::decoder::{Decoder, Fetched, Job};
use super::options::Columns;
use super::{FileBytes, Metadata, Projection, ReadOptions, RowGroupReader, RowSelection, Window};
use crate::threads::Threads;
use crate::{Error, Result};

/// A scan that names the byte ranges that it needs and is given them, for any kind of storage.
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

#[derive(Debug)]
pub(super) struct Plan {
    metadata: Arc<Metadata>,
    pub projection: Projection,
    pub rows: RowSelection,
    pub batch_rows: usize,
    pub batch_bytes: usize,
    /// If there are several.
    pub threads: Option<Threads>,
}

impl Scan {
    /// Checks the options against the file.
    pub fn new(metadata: Arc<Metadata>, options: &ReadOptions) -> Result<Self> {
        if [options.batch_rows, options.batch_bytes, options.threads].contains(&0) {
            return Err(Error::invalid_argument(
                "batch rows, batch bytes and threads must each be at least 1",
            ));
        }
        let projection = match &options.columns {
            Columns::All => Projection::all(&metadata),
            Columns::Named(names) => Projection::by_names(&metadata, names)?,
            Columns::Projected(projection) => {
                projection.check(&metadata).map(|()| projection.clone())?
            }
        };
        let row_count = metadata.row_count();
        let mut rows = options
            .rows
            .clone()
            .unwrap_or_else(|| RowSelection::from_ranges(std::iter::once(0..row_count)));
        if let Some(last) = rows.ranges().last().filter(|last| last.end > row_count) {
            let message =
                format!("row {} is past the end of the file's {row_count} rows", last.end - 1);
            return Err(Error::invalid_argument(message).in_file(metadata.name()));
        }
        rows.truncate(options.limit.unwrap_or(u64::MAX));
        let threads =
            (options.threads > 1).then(|| Threads::new(Some(options.threads))).transpose()?;
        Ok(Self(Arc::new(Plan {
            metadata,
            projection: projection.with_views(options.views),
            rows,
            batch_rows: options.batch_rows,
            batch_bytes: options.batch_bytes,
            threads,
        })))
    }

    /// The schema of its batches.
    pub fn schema(&self) -> &SchemaRef {
        self.0.projection.schema()
    }

    /// What to fetch for [`row_groups`](Self::row_groups); often nothing.
    pub fn index_ranges(&self) -> Vec<Range<u64>> {
        self.0.metadata.index_ranges(self.0.projection.columns())
    }

    /// The row groups that hold selected rows, in order. Each can be fetched and decoded alone.
    pub fn row_groups(self, indexes: &FileBytes) -> Result<RowGroupScans> {
        let plan = self.0;
        plan.metadata.load_indexes(plan.projection.columns(), indexes)?;
        Ok(RowGroupScans { numbers: 0..plan.metadata.row_groups().len(), plan })
    }
}

/// The parts of a [`Scan`], each planned when it is asked for.
#[derive(Debug)]
pub struct RowGroupScans {
    pub(super) plan: Arc<Plan>,
    numbers: Range<usize>,
}

impl Iterator for RowGroupScans {
    type Item = Result<RowGroupScan>;

    fn next(&mut self) -> Option<Self::Item> {
        self.numbers.find_map(|number| RowGroupScan::new(&self.plan, number).transpose())
    }
}

/// The part of a [`Scan`] that lies in one row group.
pub struct RowGroupScan {
    ranges: Vec<Range<u64>>,
    windows: Vec<Window>,
    row_group: Fetched,
}

impl RowGroupScan {
    /// `None` if none of its rows is selected.
    fn new(plan: &Arc<Plan>, number: usize) -> Result<Option<Self>> {
        let row_group = &plan.metadata.row_groups()[number];
        let mut page_rows = Vec::new();
        let mut start = row_group.first_row();
        for &rows in row_group.page_rows() {
            page_rows.push(start..start + u64::from(rows));
            start += u64::from(rows);
        }
        let is_selected =
            |&page: &usize| plan.rows.within(page_rows[page].clone()).next().is_some();
        let pages: Vec<usize> = (0..page_rows.len()).filter(is_selected).collect();
        if pages.is_empty() {
            return Ok(None);
        }
        let reader = RowGroupReader::new(plan.metadata.clone(), number);
        Ok(Some(Self {
            ranges: reader.missing_ranges(&plan.projection, &pages)?,
            windows: reader.windows(&plan.projection, &pages, plan.batch_rows, plan.batch_bytes)?,
            row_group: Fetched { plan: plan.clone(), reader, page_rows },
        }))
    }

    /// What to fetch for [`decode`](Self::decode): rising ranges that do not touch.
    pub fn ranges(&self) -> Vec<Range<u64>> {
        self.ranges.clone()
    }

    /// The batches, which are checked and decoded as they are asked for.
    pub fn decode(self, fetched: FileBytes) -> RowGroupBatches {
        let plan = self.row_group.plan.clone();
        RowGroupBatches(Decoder::new(&plan, self.into_jobs(fetched).map(Ok)))
    }

    pub(super) fn into_jobs(
        mut self,
        fetched: FileBytes,
    ) -> impl Iterator<Item = Job> + Send + Sync {
        self.row_group.reader.supply(fetched);
        self.row_group.into_jobs(self.windows)
    }
}

impl fmt::Debug for RowGroupScan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RowGroupScan").field("ranges", &self.ranges).finish_non_exhaustive()
    }
}

/// The batches of a [`RowGroupScan`]. It ends after an error.
pub struct RowGroupBatches(Decoder);

impl Iterator for RowGroupBatches {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next()
    }
}

impl fmt::Debug for RowGroupBatches {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RowGroupBatches").finish_non_exhaustive()
    }
}
