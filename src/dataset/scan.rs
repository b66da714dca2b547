//! Reading the rows of a dataset, one file after another.

use std::sync::Arc;

use arrow_array::RecordBatch;
use futures::stream::{self, BoxStream};
use futures::{Stream, StreamExt, TryStreamExt};
use tokio::sync::Semaphore;

use super::{Dataset, DatasetFile, EXACT_CASTING, Selection};
use crate::read::fields::match_fields;
use crate::read::file_columns::Origin;
use crate::read::filter::{Conjunct, FileInTable, InputReader};
use crate::read::scan::Plan;
use crate::read::{Columns, reorder};
use crate::store::{AsyncReader, BatchStream, Task};
use crate::{Error, ReadOptions, Result, RowSelection};

/// Files are begun before their turn, so that many small ones do not each wait for the store. At
/// most this many are under way, or one for each thread if that is more.
const FILES_AT_ONCE: usize = 8;
/// The files under way may together be this large. A single file counts as at most half of it, so that
/// even beside a huge file the next one is begun.
const BYTES_AT_ONCE: u32 = 64 << 20;

type Batches = BoxStream<'static, Result<RecordBatch>>;

impl Dataset {
    /// The chosen rows and columns, in order of file and then of row, in bounded memory.
    ///
    /// Columns are chosen by name from the table's, and rows are numbered through all the files.
    /// A filter is on the table's columns too. A file whose folders rule it out is not opened.
    ///
    /// # Errors
    ///
    /// A column does not exist, a filter does not fit the columns, or the options hold a
    /// [`Projection`](crate::Projection), which belongs to one file.
    ///
    /// The stream fails on a row past the end, a file that is damaged or has changed, and a value
    /// that the table's type cannot hold exactly.
    pub fn scan(&self, options: &ReadOptions) -> Result<BatchStream> {
        options.check_sizes()?;
        let conjuncts = options.conjuncts(self.schema())?;
        let selection = self.select(options)?;
        let (schema, limit) = (Arc::clone(&selection.schema), options.limit);
        let scan =
            DatasetScan { dataset: self.clone(), selection, conjuncts, options: options.clone() };
        let batches = stream::once(Arc::new(scan).start()).try_flatten().boxed();
        Ok(BatchStream::new(schema, up_to(limit.unwrap_or(u64::MAX), batches)))
    }

    /// The rows with these numbers, in the order given. Only the pages that hold them are read. The
    /// row selection and limit of `options` are not used, and a filter is an error.
    ///
    /// # Errors
    ///
    /// Those of [`scan`](Self::scan) and its stream.
    pub async fn take(&self, rows: &[u64], options: &ReadOptions) -> Result<Vec<RecordBatch>> {
        let batches: Vec<_> = self.scan(&options.for_taking(rows)?)?.try_collect().await?;
        let rows = rows.to_vec();
        Task::blocking(move || reorder(&batches, &rows)).await
    }

    fn select(&self, options: &ReadOptions) -> Result<Selection> {
        let selection = match &options.columns {
            Columns::All => Selection::all(self.schema()),
            Columns::Named(names) => Selection::by_names(self.schema(), names)?,
            Columns::Projected(_) => {
                return Err(Error::invalid_argument(
                    "a projection belongs to one file; choose a dataset's columns by name",
                ));
            }
        };
        Ok(if options.views { selection.with_views() } else { selection })
    }

    /// Turns rows of the table into rows of the files that hold them.
    async fn locate_rows(&self, rows: &RowSelection) -> Result<Vec<FileRows>> {
        let (mut located, mut start) = (Vec::new(), 0u64);
        for (file, footer) in self.files.iter().zip(self.footers().await?) {
            let own = file.rows_in(&footer);
            let end = start.saturating_add(own.end - own.start);
            let later = &rows.ranges()[rows.ranges().partition_point(|range| range.end <= start)..];
            let in_file = |row: u64| row.clamp(start, end) - start + own.start;
            let inside = later.iter().take_while(|range| range.start < end);
            let inside = RowSelection::from_ranges(
                inside.map(|range| in_file(range.start)..in_file(range.end)),
            );
            if !inside.ranges().is_empty() {
                located.push(FileRows { file: file.clone(), rows: Some(inside) });
            }
            start = end;
        }
        match rows.ranges().last().filter(|last| last.end > start) {
            Some(last) => Err(Error::invalid_argument(format!(
                "there is no row {}: the table has {start}",
                last.end - 1
            ))),
            None => Ok(located),
        }
    }
}

/// What a scan reads of one file. `None` stands for every row.
struct FileRows {
    file: DatasetFile,
    rows: Option<RowSelection>,
}

pub(super) struct DatasetScan {
    pub dataset: Dataset,
    pub selection: Selection,
    pub conjuncts: Vec<Arc<Conjunct>>,
    pub options: ReadOptions,
}

impl DatasetScan {
    async fn start(self: Arc<Self>) -> Result<Batches> {
        let whole = |file: &DatasetFile| FileRows {
            file: file.clone(),
            rows: file.rows().map(|rows| RowSelection::from_ranges([rows])),
        };
        let files = match &self.options.rows {
            Some(rows) => self.dataset.locate_rows(rows).await?,
            None => self.dataset.files.iter().map(whole).collect(),
        };
        // Under a limit, the next file may never be needed.
        let at_once =
            if self.options.limit.is_some() { 1 } else { self.options.threads.max(FILES_AT_ONCE) };
        let room = Arc::new(Semaphore::new(BYTES_AT_ONCE as usize));
        let admitted = stream::iter(files).then(move |part| {
            let bytes = part.file.object_meta().size.min(u64::from(BYTES_AT_ONCE / 2)) as u32;
            let permit = Arc::clone(&room).acquire_many_owned(bytes);
            async move { (part, permit.await) }
        });
        let begun = admitted.map(move |(part, permit)| {
            let scan = Arc::clone(&self);
            Task::spawn(async move {
                // Asking for the first batch sets the file's own read-ahead going.
                let (first, rest) = scan.scan_file(part).await?.into_future().await;
                let batches = stream::iter(first).chain(rest);
                // The file keeps its room until its stream is dropped.
                Result::<_>::Ok(batches.inspect(move |_| _ = &permit))
            })
        });
        Ok(begun.buffered(at_once).try_flatten().boxed())
    }

    async fn scan_file(&self, FileRows { file, rows }: FileRows) -> Result<Batches> {
        let Some((reader, plan, columns)) = self.plan_file(&file, rows).await? else {
            return Ok(stream::empty().boxed());
        };
        Ok(reader.run(plan).map(move |batch| columns.inputs(&batch?)).boxed())
    }

    /// What to read of a file, and how that becomes the table's columns. It is `None` if the file's
    /// folders rule it out.
    pub(super) async fn plan_file(
        &self,
        file: &DatasetFile,
        rows: Option<RowSelection>,
    ) -> Result<Option<(AsyncReader, Plan, InputReader)>> {
        let Some(constants) = self.dataset.partition_if_allowed(file, &self.conjuncts)? else {
            return Ok(None);
        };
        let reader = file.reader().await?;
        let metadata = Arc::clone(reader.metadata());
        let in_table = FileInTable { metadata, constants, casting: EXACT_CASTING };

        let (table, Selection { columns, schema }) = (self.dataset.schema(), &self.selection);
        let matches = match_fields(table.fields(), reader.schema().fields());
        let origin = |&at: &usize| match in_table.constants.get(table.field(at).name()) {
            Some(value) => Ok(Origin::Constant(Arc::clone(value))),
            None => Origin::of_match(matches[at]),
        };
        let columns = in_table.reader_of(columns.iter().map(origin), schema)?;
        let mut options = (self.options.clone())
            .with_projection(columns.projection.clone().with_narrow_decimals(schema));
        // The projection has views already, if they are wanted.
        (options.rows, options.views) = (rows, false);
        let plan = Plan::in_table(&in_table, &options, &self.conjuncts)?;
        Ok(Some((reader, plan, columns)))
    }
}

/// Ends the batches after `limit` rows or the first error, and stops what is still being read.
fn up_to(limit: u64, batches: Batches) -> impl Stream<Item = Result<RecordBatch>> {
    stream::try_unfold((batches, limit), |(mut batches, left)| async move {
        let next = if left > 0 { batches.try_next().await? } else { None };
        Ok(next.map(|batch| {
            let rows = left.min(batch.num_rows() as u64);
            (batch.slice(0, rows as usize), (batches, left - rows))
        }))
    })
}
