//! What a scan of one file is to read.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use super::events::{Event, Observer};
use super::team::Team;
use crate::read::filter::{Conjunct, FileConjunct, FileConjuncts, FileInTable, Filter, Role};
use crate::read::options::Columns;
use crate::{Error, Metadata, Projection, ReadOptions, Result, RowSelection};

/// To probe a row group is to fetch its Bloom filters and dictionaries before its pages, in the hope
/// of ruling it out. Probing goes on while at least one probe in this many succeeds.
const PROBES_PER_SUCCESS: usize = 4;

/// A scan's options, checked against its file.
pub(crate) struct Plan {
    pub metadata: Arc<Metadata>,
    pub projection: Projection,
    /// The rows to which the filter is applied.
    pub(super) rows: RowSelection,
    filter: Option<Box<dyn Filter>>,
    /// The columns that may be decoded, for the output or for the filter, in rising order.
    pub(super) decoded_columns: Vec<usize>,
    /// The columns whose indexes have to be loaded before the scan starts.
    pub indexed_columns: Vec<usize>,
    /// A limit on the rows that pass the filter. Without a filter, `rows` is cut short instead.
    pub(super) limit: Option<u64>,
    pub(super) batch_rows: usize,
    pub(super) batch_bytes: usize,
    /// The threads that decode. It is `None` unless the options allow several and there is more than
    /// one page to read.
    pub(super) team: Option<Team>,
    /// Whether a slice may be fetched in several rounds, each chosen by what the last one showed.
    pub(super) fetches_in_rounds: bool,
    pub(super) history: FetchHistory,
    observer: Option<Observer>,
}

/// The unit of fetching: some pages of one row group, in rising order.
pub(crate) struct Slice {
    pub row_group: usize,
    pub pages: Vec<usize>,
}

impl Plan {
    pub fn new(metadata: Arc<Metadata>, options: &ReadOptions) -> Result<Self> {
        let conjuncts = options.conjuncts(metadata.schema());
        let conjuncts = conjuncts.map_err(|error| error.in_file(metadata.name()))?;
        Self::in_table(&FileInTable::alone(metadata), options, &conjuncts)
    }

    /// `conjuncts` are on the table's columns, and take the place of any filter that `options` has.
    pub fn in_table(
        file: &FileInTable,
        options: &ReadOptions,
        conjuncts: &[Arc<Conjunct>],
    ) -> Result<Self> {
        let on_file =
            conjuncts.iter().map(|conjunct| FileConjunct::new(Arc::clone(conjunct), file));
        let on_file: FileConjuncts = on_file.collect::<Result<_>>()?;
        let filter = (!on_file.is_empty()).then(|| Box::new(on_file) as _);
        Self::with_filter(Arc::clone(&file.metadata), options, filter, None)
    }

    /// `filter` takes the place of any that `options` has.
    pub fn with_filter(
        metadata: Arc<Metadata>,
        options: &ReadOptions,
        filter: Option<Box<dyn Filter>>,
        observer: Option<Observer>,
    ) -> Result<Self> {
        options.check_sizes()?;
        let projection = match &options.columns {
            Columns::All => Projection::all(&metadata),
            Columns::Named(names) => Projection::by_names(&metadata, names)?,
            Columns::Projected(projection) => {
                projection.check(&metadata).map(|()| projection.clone())?
            }
        };
        let row_count = metadata.row_count();
        let all_rows = || RowSelection::from_ranges(std::iter::once(0..row_count));
        let mut rows = options.rows.clone().unwrap_or_else(all_rows);
        if let Some(last) = rows.ranges().last().filter(|last| last.end > row_count) {
            let message =
                format!("row {} is past the end of the file's {row_count} rows", last.end - 1);
            return Err(Error::invalid_argument(message).in_file(metadata.name()));
        }
        if filter.is_none() {
            rows.truncate(options.limit.unwrap_or(u64::MAX));
        }
        let mut plan = Self {
            decoded_columns: projection.columns().to_vec(),
            indexed_columns: projection.columns().to_vec(),
            projection: projection.with_views(options.views),
            limit: options.limit.filter(|_| filter.is_some()),
            batch_rows: options.batch_rows,
            batch_bytes: options.batch_bytes,
            team: None,
            fetches_in_rounds: true,
            history: FetchHistory::default(),
            metadata,
            rows,
            filter,
            observer,
        };
        let has_several_pages = |plan: &Self| {
            let slices = plan.row_groups().filter_map(|row_group| plan.slice(row_group));
            slices.flat_map(|slice| slice.pages).nth(1).is_some()
        };
        if plan.apply_filter_to_file()? && options.threads > 1 && has_several_pages(&plan) {
            plan.team = Some(Team::new(options.threads)?);
        }
        Ok(plan)
    }

    /// Adds the filter's columns to those that the plan reads. If the file's statistics show that no
    /// row can match, it empties the selection of rows instead. Returns whether any row can match.
    fn apply_filter_to_file(&mut self) -> Result<bool> {
        let mut kept = true;
        for conjunct in self.conjuncts()?.iter() {
            kept = kept && conjunct.on_file(&self.metadata)?.can_match();
            self.indexed_columns.extend(conjunct.columns());
            if conjunct.role() != Role::SkipOnly {
                self.decoded_columns.extend(conjunct.columns());
            }
        }
        self.decoded_columns.sort_unstable();
        self.decoded_columns.dedup();
        self.report(Event::File { kept });
        if !kept {
            for slice in self.row_groups().filter_map(|at| self.slice(at)) {
                self.report_pages(slice.row_group, &slice.pages, false);
            }
            (self.rows, self.indexed_columns) = Default::default();
        }
        Ok(kept)
    }

    pub(super) fn is_filtered(&self) -> bool {
        self.filter.is_some()
    }

    /// The filter's current conjuncts. An engine may tighten the filter while the scan runs.
    pub(super) fn conjuncts(&self) -> Result<FileConjuncts> {
        self.filter.as_ref().map_or_else(|| Ok(FileConjuncts::default()), |filter| filter.current())
    }

    /// The pages that hold selected rows, a row group at a time and in order.
    pub fn slices(self: &Arc<Self>) -> impl Iterator<Item = Slice> + Send + Sync + use<> {
        let plan = Arc::clone(self);
        plan.row_groups().filter_map(move |row_group| plan.slice(row_group))
    }

    /// From the row group of the first selected row to that of the last.
    pub(super) fn row_groups(&self) -> Range<usize> {
        let (ranges, all) = (self.rows.ranges(), self.metadata.row_groups());
        let Some((first, last)) = ranges.first().zip(ranges.last()) else { return 0..0 };
        let starting_before = |row: u64| all.partition_point(|group| group.first_row() < row);
        starting_before(first.start + 1) - 1..starting_before(last.end)
    }

    pub(super) fn slice(&self, row_group: usize) -> Option<Slice> {
        let is_selected = |rows: &Range<u64>| self.rows.within(rows.clone()).next().is_some();
        let group = &self.metadata.row_groups()[row_group];
        if !is_selected(&(group.first_row()..group.first_row() + group.row_count() as u64)) {
            return None;
        }
        let pages = self.metadata.page_spans(row_group).enumerate();
        let pages: Vec<_> =
            pages.filter(|(_, rows)| is_selected(rows)).map(|(page, _)| page).collect();
        (!pages.is_empty()).then_some(Slice { row_group, pages })
    }

    pub(super) fn report(&self, event: Event) {
        if let Some(observer) = &self.observer {
            observer(event);
        }
    }

    pub(super) fn report_pages(&self, row_group: usize, pages: &[usize], kept: bool) {
        let page_rows = self.metadata.row_groups()[row_group].page_rows();
        let rows = pages.iter().map(|&page| page_rows[page] as usize).sum();
        self.report(Event::Pages { count: pages.len(), rows, kept });
    }
}

impl fmt::Debug for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Plan")
            .field("metadata", &self.metadata)
            .field("projection", &self.projection)
            .field("rows", &self.rows)
            .finish_non_exhaustive()
    }
}

/// How earlier slices went, which decides how the next are fetched.
#[derive(Default)]
pub(super) struct FetchHistory {
    most_pages_match: AtomicBool,
    probes: AtomicUsize,
    successful_probes: AtomicUsize,
}

impl FetchHistory {
    /// If most pages hold a match, fetching the filter's columns first would only add a round trip.
    pub fn most_pages_match(&self) -> bool {
        self.most_pages_match.load(Relaxed)
    }

    pub fn record_pages(&self, filtered: usize, with_a_match: usize) {
        self.most_pages_match.store(with_a_match * 2 > filtered, Relaxed);
    }

    /// Whether dictionaries and Bloom filters rule out enough to be fetched ahead of the pages.
    pub fn probing_pays(&self) -> bool {
        self.probes.load(Relaxed) < PROBES_PER_SUCCESS * (1 + self.successful_probes.load(Relaxed))
    }

    pub fn record_probe(&self, ruled_out: bool) {
        self.probes.fetch_add(1, Relaxed);
        self.successful_probes.fetch_add(usize::from(ruled_out), Relaxed);
    }
}
