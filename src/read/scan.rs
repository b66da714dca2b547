//! A scan that leaves all I/O to its caller.

use std::collections::VecDeque;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use rayon::prelude::*;

use super::options::Columns;
use super::{FileBytes, Metadata, Projection, ReadOptions, RowGroupReader, RowSelection, Window};
use crate::threads::Threads;
use crate::{Error, Result};

/// How many windows each thread decodes before batches are handed out.
const WINDOWS_PER_THREAD: usize = 8;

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
struct Plan {
    metadata: Arc<Metadata>,
    projection: Projection,
    rows: RowSelection,
    batch_rows: usize,
    batch_bytes: usize,
    /// With their number, if there are several.
    threads: Option<(Threads, usize)>,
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
            threads: threads.zip(Some(options.threads)),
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
    pub fn row_groups(self, indexes: &FileBytes) -> Result<Vec<RowGroupScan>> {
        let plan = self.0;
        plan.metadata.load_indexes(plan.projection.columns(), indexes)?;
        let mut scans = Vec::new();
        for (number, row_group) in plan.metadata.row_groups().iter().enumerate() {
            let mut page_rows = Vec::new();
            let mut start = row_group.first_row();
            for &rows in row_group.page_rows() {
                page_rows.push(start..start + u64::from(rows));
                start += u64::from(rows);
            }
            let is_selected =
                |&page: &usize| plan.rows.within(page_rows[page].clone()).next().is_some();
            let pages: Vec<usize> = (0..page_rows.len()).filter(is_selected).collect();
            if !pages.is_empty() {
                let reader = RowGroupReader::new(plan.metadata.clone(), number);
                let ranges = reader.missing_ranges(&plan.projection, &pages)?;
                let windows = reader
                    .windows(&plan.projection, &pages, plan.batch_rows, plan.batch_bytes)?
                    .into();
                let batches = RowGroupBatches {
                    plan: plan.clone(),
                    reader,
                    page_rows,
                    windows,
                    ready: VecDeque::new(),
                };
                scans.push(RowGroupScan { ranges, batches });
            }
        }
        Ok(scans)
    }
}

/// The part of a [`Scan`] that lies in one row group.
#[derive(Debug)]
pub struct RowGroupScan {
    ranges: Vec<Range<u64>>,
    batches: RowGroupBatches,
}

impl RowGroupScan {
    /// What to fetch for [`decode`](Self::decode): rising ranges that do not touch.
    pub fn ranges(&self) -> Vec<Range<u64>> {
        self.ranges.clone()
    }

    /// The batches, which are checked and decoded as they are asked for.
    pub fn decode(mut self, fetched: FileBytes) -> RowGroupBatches {
        self.batches.reader.supply(fetched);
        self.batches
    }
}

/// The batches of a [`RowGroupScan`]. It ends after an error.
pub struct RowGroupBatches {
    plan: Arc<Plan>,
    reader: RowGroupReader,
    /// The file's rows in each page.
    page_rows: Vec<Range<u64>>,
    windows: VecDeque<Window>,
    ready: VecDeque<RecordBatch>,
}

impl RowGroupBatches {
    fn decode_more(&mut self) -> Result<()> {
        let count = self.plan.threads.as_ref().map_or(1, |(_, count)| count * WINDOWS_PER_THREAD);
        let windows: Vec<_> = self.windows.drain(..count.min(self.windows.len())).collect();
        let batches: Vec<Vec<RecordBatch>> = match &self.plan.threads {
            None => windows.into_iter().map(|window| self.read(window)).collect::<Result<_>>()?,
            Some((threads, _)) => threads.run(|| {
                let columns = self.plan.projection.columns();
                columns.par_iter().try_for_each(|&column| self.reader.head(column).map(drop))?;
                windows
                    .into_par_iter()
                    .with_max_len(1)
                    .map(|window| self.read(window))
                    .collect::<Result<_>>()
            })?,
        };
        for batch in batches.into_iter().flatten() {
            let (rows, most) = (batch.num_rows(), self.plan.batch_rows);
            if rows <= most {
                self.ready.push_back(batch);
            } else {
                self.ready.extend(
                    (0..rows).step_by(most).map(|start| batch.slice(start, most.min(rows - start))),
                );
            }
        }
        Ok(())
    }

    fn read(&self, mut window: Window) -> Result<Vec<RecordBatch>> {
        let Plan { projection, rows, batch_bytes, .. } = &*self.plan;
        let (mut selected, mut start) = (Vec::new(), 0);
        for &page in window.pages() {
            let page = &self.page_rows[page];
            selected.extend(
                rows.within(page.clone()).map(|range| start + range.start..start + range.end),
            );
            start += (page.end - page.start) as u32;
        }
        let count: usize = selected.iter().map(Range::len).sum();
        let size: usize = self
            .reader
            .decoded_sizes(projection, window.pages())?
            .into_iter()
            .fold(1, usize::saturating_add);
        let fitting = (window.row_count() as u128 * *batch_bytes as u128 / size as u128)
            .clamp(1, count as u128) as usize;
        window.will_be_reread = fitting < count;
        if fitting == window.row_count() {
            return self.reader.read(&mut window, projection, None);
        }
        let rows: Vec<u32> = selected.into_iter().flatten().collect();
        let parts =
            rows.chunks(fitting).map(|rows| self.reader.read(&mut window, projection, Some(rows)));
        Ok(parts.collect::<Result<Vec<_>>>()?.concat())
    }
}

impl Iterator for RowGroupBatches {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.ready.is_empty()
            && !self.windows.is_empty()
            && let Err(error) = self.decode_more()
        {
            self.windows.clear();
            return Some(Err(error));
        }
        self.ready.pop_front().map(Ok)
    }
}

impl fmt::Debug for RowGroupBatches {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RowGroupBatches")
            .field("file", &self.plan.metadata.name())
            .finish_non_exhaustive()
    }
}
