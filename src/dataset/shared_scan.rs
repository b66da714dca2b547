//! One scan of a dataset that an engine's threads share, each decoding the parts that it takes.

use std::collections::VecDeque;
use std::iter;
use std::sync::{Arc, Mutex};

use arrow_array::RecordBatch;
use arrow_schema::{FieldRef, Fields, Schema};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use tokio::sync::OnceCell;

use super::scan::DatasetScan;
use super::{Dataset, DatasetFile, Selection};
use crate::read::filter::{InputReader, Role};
use crate::read::scan::{Plan, ReadAhead, Scanner, Slice};
use crate::store::{Fetcher, ScanDriver, Task, read_ahead};
use crate::threads::lock;
use crate::{Metadata, Predicate, ReadOptions, Result, RowSelection};

/// A small table is cut into this many parts for each thread, so that all end at about one time.
const PARTS_PER_THREAD: u64 = 2;
/// Each part of a row group parses its dictionaries anew, so parts are not made much smaller.
const FEWEST_PART_ROWS: u64 = 1 << 16;
/// Small row groups are gathered into parts of up to about this size.
const MOST_PART_ROWS: u64 = 1 << 18;
/// In an object store, up to this many parts are begun before a thread takes them.
const PARTS_AHEAD: usize = 16;
/// No further part is begun once those ahead may hold this many stored bytes.
const BYTES_AHEAD: u64 = 64 << 20;

type Batches = BoxStream<'static, Result<RecordBatch>>;

/// A scan in parts, which are handed out in order of file and row.
///
/// The parts of a file share one plan, and so what its filter has learnt of the rows so far.
pub struct SharedScan {
    part_count: usize,
    queue: Mutex<Queue>,
}

struct Queue {
    begun: VecDeque<Part>,
    waiting: VecDeque<Part>,
}

/// Some consecutive rows of one file.
pub struct Part {
    /// Its place among the scan's parts, from 0.
    pub number: usize,
    /// The file that holds it.
    pub file: DatasetFile,
    /// They are decoded by the thread that polls for them, which also blocks to read a local file.
    pub batches: Batches,
    stored_bytes: u64,
}

impl SharedScan {
    /// Plans to read `columns`, each of which is a position in the table and the field to cast it to.
    ///
    /// The engine has to check the rows against `filters` itself. They are applied here only while
    /// that saves time, and one that does not fit the columns is not applied at all.
    ///
    /// # Errors
    ///
    /// A footer cannot be read.
    pub async fn new(
        dataset: &Dataset,
        columns: &[(usize, FieldRef)],
        filters: &[Predicate],
        threads: usize,
    ) -> Result<Self> {
        let table = dataset.schema();
        let (columns, fields): (_, Vec<_>) = columns.iter().cloned().unzip();
        let schema = Arc::new(Schema::new(Fields::from(fields)));
        let conjuncts = filters.iter().filter_map(|it| it.conjuncts(table, Role::Optional).ok());
        let scan = Arc::new(DatasetScan {
            dataset: dataset.clone(),
            selection: Selection { columns, schema },
            conjuncts: conjuncts.flatten().collect(),
            options: ReadOptions::new(),
        });

        let mut allowed = Vec::new();
        for file in dataset.files() {
            let is_allowed = dataset.partition_if_allowed(file, &scan.conjuncts)?.is_some();
            allowed.extend(is_allowed.then(|| file.clone()));
        }
        let allowed = dataset.with_files(allowed);
        let even_share = allowed.row_count().await? / (threads.max(1) as u64 * PARTS_PER_THREAD);
        let part_rows = even_share.clamp(FEWEST_PART_ROWS, MOST_PART_ROWS);

        let mut waiting = VecDeque::new();
        for (file, footer) in allowed.files().iter().zip(allowed.footers().await?) {
            let (scan, planned) = (Arc::clone(&scan), OnceCell::new());
            let shared = Arc::new(SharedFile { scan, file: file.clone(), planned });
            let parts = cut(&footer, part_rows);
            let stored_bytes = footer.file_size() / parts.len().max(1) as u64;
            for slices in parts {
                let batches = stream::once(Arc::clone(&shared).read(slices)).try_flatten().boxed();
                let (number, file) = (waiting.len(), file.clone());
                waiting.push_back(Part { number, file, batches, stored_bytes });
            }
        }
        let part_count = waiting.len();
        Ok(Self { part_count, queue: Mutex::new(Queue { begun: VecDeque::new(), waiting }) })
    }

    /// How many parts there are in all.
    pub fn part_count(&self) -> usize {
        self.part_count
    }

    /// How many parts have not been taken yet.
    pub fn parts_left(&self) -> usize {
        let queue = lock(&self.queue);
        queue.begun.len() + queue.waiting.len()
    }

    /// Takes the first part that is left. It has to be called within a Tokio runtime.
    pub fn next_part(&self) -> Option<Part> {
        let Queue { begun, waiting } = &mut *lock(&self.queue);
        let part = begun.pop_front().or_else(|| waiting.pop_front())?;
        // The number of parts begun ahead grows from none, since a query with a limit may need only
        // the first part.
        while begun.len() < PARTS_AHEAD.min(part.number * 2)
            && begun.iter().map(|part| part.stored_bytes).sum::<u64>() < BYTES_AHEAD
            && let Some(next) = waiting.pop_front_if(|next| !next.is_local())
        {
            begun.push_back(next.begin());
        }
        Some(part)
    }
}

impl Part {
    fn is_local(&self) -> bool {
        self.file.location().local_path().is_some()
    }

    /// Asks for the first batch in the background, which sets the fetching going.
    fn begin(self) -> Self {
        let first = stream::once(Task::spawn(self.batches.into_future()));
        let batches = first.flat_map(|(first, rest)| stream::iter(first).chain(rest)).boxed();
        Self { batches, ..self }
    }
}

/// Divides a file's pages into parts of about `part_rows` rows.
fn cut(footer: &Metadata, part_rows: u64) -> Vec<Vec<Slice>> {
    let (mut parts, mut rows_in_last) = (Vec::<Vec<Slice>>::new(), 0);
    for (row_group, group) in footer.row_groups().iter().enumerate() {
        let rows = group.row_count() as u64;
        let pages: Vec<usize> = (0..group.page_rows().len()).collect();
        let pieces = (rows / part_rows).max(1);
        for pages in pages.chunks(pages.len().div_ceil(pieces as usize).max(1)) {
            let slice = Slice { row_group, pages: pages.to_vec() };
            rows_in_last += rows / pieces;
            match parts.last_mut() {
                Some(last) if rows_in_last <= part_rows => last.push(slice),
                _ => {
                    parts.push(vec![slice]);
                    rows_in_last = rows / pieces;
                }
            }
        }
    }
    parts
}

/// What the parts of a file have in common. The file is closed when the last of them is dropped.
struct SharedFile {
    scan: Arc<DatasetScan>,
    file: DatasetFile,
    /// `None` inside if the filter rules out the whole file.
    planned: OnceCell<Option<(Fetcher, Arc<Plan>, InputReader)>>,
}

impl SharedFile {
    async fn plan(&self) -> Result<Option<(Fetcher, Arc<Plan>, InputReader)>> {
        let rows = self.file.rows().map(|rows| RowSelection::from_ranges([rows]));
        let Some((reader, plan, columns)) = self.scan.plan_file(&self.file, rows).await? else {
            return Ok(None);
        };
        reader.load_indexes(&plan.indexed_columns).await?;
        let plan = Arc::new(plan);
        Ok(plan.slices().next().map(|_| (reader.fetcher().clone(), plan, columns)))
    }

    async fn read(self: Arc<Self>, slices: Vec<Slice>) -> Result<Batches> {
        let planned = self.planned.get_or_try_init(|| self.plan()).await?;
        let Some((fetcher, plan, columns)) = planned.clone() else {
            return Ok(stream::empty().boxed());
        };
        let scanner = |ahead| Scanner::of_slices(plan, slices.into_iter(), ahead, false);
        let stored = match fetcher.blocking().await? {
            Some(fetch) => {
                let mut scanner = scanner(ReadAhead::default());
                stream::iter(iter::from_fn(move || scanner.next_blocking(&fetch))).boxed()
            }
            None => {
                let scanner = scanner(read_ahead(&fetcher, BYTES_AHEAD));
                ScanDriver::new(scanner, fetcher).in_place().boxed()
            }
        };
        Ok(stored.map(move |batch| columns.inputs(&batch?)).boxed())
    }
}
