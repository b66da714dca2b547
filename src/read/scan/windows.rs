//! Filters and decodes the windows of a slice. Any thread can take one.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

use arrow_array::RecordBatch;
use rayon::prelude::*;

use super::events::Event;
use super::plan::Plan;
use crate::Result;
use crate::read::filter::{FileConjuncts, KeptRows, Role, RowGroupConjunct};
use crate::read::{LaterReads, RowGroupReader, Window};

/// What the windows of a slice share.
pub(super) struct SliceReader {
    pub plan: Arc<Plan>,
    pub reader: RowGroupReader,
    pages_filtered: AtomicUsize,
    pages_with_a_match: AtomicUsize,
}

impl SliceReader {
    pub fn new(plan: &Arc<Plan>, row_group: usize) -> Self {
        Self {
            plan: Arc::clone(plan),
            reader: RowGroupReader::new(Arc::clone(&plan.metadata), row_group).with_cache(),
            pages_filtered: AtomicUsize::new(0),
            pages_with_a_match: AtomicUsize::new(0),
        }
    }

    /// Groups pages into windows, each with the rows in it that the plan selects.
    pub fn windows(&self, pages: &[usize]) -> Result<Vec<(Window, KeptRows)>> {
        let Plan { metadata, decoded_columns, rows, batch_rows, batch_bytes, .. } = &*self.plan;
        let page_spans: Vec<_> = metadata.page_spans(self.reader.row_group()).collect();
        let with_rows = |window: Window| {
            let (mut selected, mut start) = (Vec::new(), 0);
            for span in window.pages().iter().map(|&page| &page_spans[page]) {
                let within = rows.within(span.clone());
                selected.extend(within.map(|range| start + range.start..start + range.end));
                start += (span.end - span.start) as u32;
            }
            let kept = match selected.iter().map(Range::len).sum() {
                all if all == window.row_count() => KeptRows::All(all),
                _ => KeptRows::Rows(selected.into_iter().flatten().collect()),
            };
            (window, kept)
        };
        let windows = self.reader.windows(decoded_columns, pages, *batch_rows, *batch_bytes)?;
        Ok(windows.into_iter().map(with_rows).collect())
    }

    /// Narrows `kept` to the rows that pass, and the window to the pages that hold them.
    pub fn filter(
        &self,
        conjuncts: &[Arc<RowGroupConjunct>],
        window: &mut Window,
        kept: &mut KeptRows,
    ) -> Result<()> {
        let (plan, row_group) = (&self.plan, self.reader.row_group());
        plan.report_pages(row_group, window.pages(), true);
        if conjuncts.is_empty() {
            return Ok(());
        }
        let (start, page_count) = (Instant::now(), window.pages().len());
        if conjuncts.iter().all(|conjunct| conjunct.always_matches(window.pages())) {
            plan.report(Event::PagesFullyMatched(page_count));
        }
        // Cheap conjuncts go first. The sort is stable, so those whose evaluation can raise an error
        // stay in the order in which they were written, where an earlier one may guard a later one.
        let mut in_order: Vec<_> = conjuncts.iter().collect();
        in_order.sort_by_cached_key(|conjunct| conjunct.on_file.cost());
        for conjunct in in_order {
            if kept.count() > 0 {
                conjunct.apply(&self.reader, window, kept)?;
            }
        }
        let (passed, rejected) = (kept.count(), window.row_count() - kept.count());

        let page_rows = plan.metadata.row_groups()[row_group].page_rows();
        let pages = kept.drop_empty_pages(window.pages(), page_rows);
        plan.history.record_pages(
            self.pages_filtered.fetch_add(page_count, Relaxed) + page_count,
            self.pages_with_a_match.fetch_add(pages.len(), Relaxed) + pages.len(),
        );
        if pages.len() < page_count {
            *window = self.reader.window(&pages);
        }
        plan.report(Event::RowsFiltered { passed, rejected, time: start.elapsed() });
        Ok(())
    }

    /// The output for the kept rows, in batches of no more than about the plan's bytes.
    fn decode(&self, mut window: Window, mut kept: KeptRows) -> Result<Vec<RecordBatch>> {
        let Plan { projection, batch_bytes, .. } = &*self.plan;
        let fitting =
            window.row_count() as u128 * *batch_bytes as u128 / (window.size as u128).max(1);
        let fitting = usize::try_from(fitting).unwrap_or(usize::MAX).max(1);
        if kept.count() == 0 {
            return Ok(Vec::new());
        } else if kept.count() <= fitting {
            window.later_reads = LaterReads::None;
            return self.reader.read(&mut window, projection, kept.rows());
        }
        window.later_reads = LaterReads::OtherRows;
        let rows = kept.rows().map_or_else(|| (0..window.row_count() as u32).collect(), Vec::from);
        let mut batches = Vec::new();
        for rows in rows.chunks(fitting) {
            batches.extend(self.reader.read(&mut window, projection, Some(rows))?);
        }
        Ok(batches)
    }
}

/// A slice whose pages are at hand. It hands out a [`Job`] for each window.
pub(super) struct FetchedSlice {
    slice: Arc<SliceReader>,
    windows: std::vec::IntoIter<(Window, KeptRows)>,
    /// The state of the filter from which `conjuncts` were made.
    filter: FileConjuncts,
    conjuncts: Vec<Arc<RowGroupConjunct>>,
    is_filtered: bool,
}

impl FetchedSlice {
    pub fn new(
        slice: SliceReader,
        windows: Vec<(Window, KeptRows)>,
        filter: FileConjuncts,
        conjuncts: Vec<Arc<RowGroupConjunct>>,
        is_filtered: bool,
    ) -> Self {
        let slice = Arc::new(slice);
        // Every window needs the same heads in the same order, so each would wait for the one thread
        // that is parsing the next. The other threads therefore first parse them from the last column
        // back. A head that fails here fails again for the window that needs it.
        if let Some(team) = slice.plan.team.as_ref().filter(|_| windows.len() > 1) {
            let slice = Arc::clone(&slice);
            team.others.start(move || {
                let columns = slice.plan.projection.columns().par_iter().rev();
                columns.for_each(|&column| drop(slice.reader.head(column)));
            });
        }
        Self { slice, windows: windows.into_iter(), filter, conjuncts, is_filtered }
    }

    pub fn is_done(&self) -> bool {
        self.windows.len() == 0
    }

    /// The next window in which a row can still match.
    pub fn next_job(&mut self) -> Result<Option<Job>> {
        self.refresh_filter()?;
        for (window, kept) in self.windows.by_ref() {
            let can_match = |&page: &usize| self.conjuncts.iter().all(|it| it.can_match(page));
            if window.pages().iter().any(can_match) {
                let conjuncts = (!self.is_filtered).then(|| self.conjuncts.clone());
                return Ok(Some(Job { slice: Arc::clone(&self.slice), conjuncts, window, kept }));
            } else if !self.is_filtered {
                self.slice.plan.report_pages(self.slice.reader.row_group(), window.pages(), false);
            }
        }
        Ok(None)
    }

    /// Replaces the optional conjuncts if the engine has tightened them since they were last read.
    fn refresh_filter(&mut self) -> Result<()> {
        let SliceReader { plan, reader, .. } = &*self.slice;
        let current = plan.conjuncts()?;
        if plan.is_filtered() && !Arc::ptr_eq(&current, &self.filter) {
            self.conjuncts.retain(|conjunct| conjunct.on_file.role() == Role::Required);
            for optional in current.iter().filter(|conjunct| conjunct.role() != Role::Required) {
                self.conjuncts.push(RowGroupConjunct::new(
                    optional,
                    &plan.metadata,
                    reader.row_group(),
                )?);
            }
            self.filter = current;
        }
        Ok(())
    }
}

/// The work that is left on one window.
pub(super) struct Job {
    slice: Arc<SliceReader>,
    /// `None` if the window has been filtered already.
    conjuncts: Option<Vec<Arc<RowGroupConjunct>>>,
    window: Window,
    kept: KeptRows,
}

impl Job {
    /// About the most bytes that its batches take.
    pub fn size(&self) -> usize {
        self.window.size
    }

    pub fn run(mut self) -> Result<Vec<RecordBatch>> {
        if let Some(conjuncts) = &self.conjuncts {
            self.slice.filter(conjuncts, &mut self.window, &mut self.kept)?;
        }
        self.slice.decode(self.window, self.kept)
    }
}
