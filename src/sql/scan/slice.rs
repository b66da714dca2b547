//! Takes one slice from statistics to batches: prune, probe, fetch, filter, decode.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::{Array, ArrayRef, RecordBatch};
use datafusion::common::Result;

use super::check::{Check, Selection};
use super::condition::{Condition, Conditions, Role};
use super::file_scan::FileScan;
use super::inputs::batch_of;
use super::metrics::count;
use super::schedule::Slice;
use crate::read::{RowGroupReader, Window};
use crate::sql::prune::{same_values, value_type};
use crate::store::Task;

const WINDOW_BYTES: usize = 16 << 20;

/// A slice of which statistics have left some pages.
pub struct SliceScan {
    scan: Arc<FileScan>,
    row_group: usize,
    speaks_for_row_group: bool,
    pages: Vec<usize>,
    reader: RowGroupReader,
    /// The state of the filter that `checks` reflects.
    conditions: Conditions,
    checks: Vec<Check>,
    /// Late materialisation: every window is filtered before the output's columns are fetched.
    late: bool,
    windows: VecDeque<(Window, Selection)>,
    pages_filtered: usize,
    pages_survived: usize,
}

impl SliceScan {
    /// `None` if statistics rule out the whole slice.
    pub fn plan(scan: &Arc<FileScan>, slice: Slice) -> Result<Option<Self>> {
        let (metadata, metrics) = (scan.metadata(), &scan.metrics);
        let speaks_for_row_group = slice.speaks_for_row_group();
        let Slice { row_group, pages } = slice;
        let conditions = scan.filter.current()?;

        let mut ruled_out_by = None;
        for condition in conditions.iter() {
            if !condition.on_row_group(metadata, row_group)?.can_match() {
                ruled_out_by = Some(condition.role);
                break;
            }
        }
        if speaks_for_row_group {
            count(&metrics.row_groups_by_statistics, 1, ruled_out_by.is_none());
            let dynamic = ruled_out_by.is_some_and(|role| role != Role::Required);
            metrics.row_groups_by_dynamic_filter.add(usize::from(dynamic));
        }
        if ruled_out_by.is_some() {
            metrics.count_pages(scan.page_rows(row_group), &pages, false);
            return Ok(None);
        }

        let checks = checks_for(scan, row_group, conditions.iter())?;
        let (pages, pruned): (Vec<_>, Vec<_>) =
            pages.iter().partition(|&&page| checks.iter().all(|check| check.can_match(page)));
        metrics.count_pages(scan.page_rows(row_group), &pruned, false);
        if pages.is_empty() {
            return Ok(None);
        }
        let mut slice = Self {
            scan: Arc::clone(scan),
            row_group,
            speaks_for_row_group,
            pages,
            reader: RowGroupReader::new(Arc::clone(metadata), row_group),
            conditions,
            checks,
            late: false,
            windows: VecDeque::new(),
            pages_filtered: 0,
            pages_survived: 0,
        };
        slice.late = slice.gains_by_fetching_late();
        Ok(Some(slice))
    }

    /// The checks that need to see rows.
    fn open_checks(&self) -> impl Iterator<Item = &Check> {
        let open = |check: &&Check| !check.always_matches(&self.pages);
        self.checks.iter().filter(open).filter(|check| check.condition.is_worth_evaluating())
    }

    fn gains_by_fetching_late(&self) -> bool {
        let filtered = |column| {
            self.open_checks().any(|it| it.condition.bound.projection.columns().contains(column))
        };
        self.open_checks().next().is_some()
            && !self.scan.experience.most_pages_survive()
            && !self.scan.output.projection.columns().iter().all(filtered)
    }

    /// About how many bytes it may come to hold.
    pub fn size(&self) -> Result<u64> {
        let mut ranges = self.reader.missing_ranges(&self.scan.output.projection, &self.pages)?;
        for check in self.open_checks() {
            let projection = &check.condition.bound.projection;
            ranges.extend(self.reader.missing_ranges(projection, &self.pages)?);
        }
        ranges.sort_by_key(|range| range.start);
        ranges.dedup();
        Ok(total_length(&ranges))
    }

    /// Starts fetching in the background. The future gives the slice back ready to decode; the
    /// filtering on the way is done by the task that polls it.
    pub fn start(mut self) -> impl Future<Output = Result<Self>> + Send + 'static {
        let first = Task::spawn(async move { self.fetch_first().await.map(|()| self) });
        async move {
            let mut slice = first.await?;
            slice.consult_dictionaries()?;
            if slice.late {
                let ranges = slice.filter_all_windows()?;
                if !ranges.is_empty() {
                    let second = async move {
                        slice.scan.fetch(&mut slice.reader, &ranges).await.map(|()| slice)
                    };
                    return Task::spawn(second).await;
                }
            }
            Ok(slice)
        }
    }

    /// Fetches the filter's columns and, unless it is to come late, the output's.
    async fn fetch_first(&mut self) -> Result<()> {
        let scan = Arc::clone(&self.scan);
        let output = &scan.output.projection;
        let windows = self.reader.windows(output, &self.pages, scan.batch_rows, WINDOW_BYTES)?;
        let all_rows = |window: Window| {
            let rows = window.row_count();
            (window, Selection::All(rows))
        };
        self.windows = windows.into_iter().map(all_rows).collect();

        let ranges = self.first_ranges()?;
        if !scan.experience.probing_pays() || self.probe(total_length(&ranges)).await? {
            let ranges = self.first_ranges()?;
            scan.fetch(&mut self.reader, &ranges).await?;
        }
        Ok(())
    }

    fn first_ranges(&mut self) -> Result<Vec<Range<u64>>> {
        if self.late {
            // What is not fetched now cannot be evaluated, whatever its record becomes.
            self.checks.retain(|check| {
                let keep = check.condition.is_worth_evaluating();
                if !keep {
                    check.condition.record_bypass(self.windows.iter().map(|it| it.1.count()).sum());
                }
                keep
            });
        }
        let mut ranges = Vec::new();
        for check in &self.checks {
            let windows = self.windows.iter().map(|(window, _)| window.pages());
            let pages: Vec<usize> =
                windows.filter(|pages| !check.always_matches(pages)).flatten().copied().collect();
            if !pages.is_empty() {
                let projection = &check.condition.bound.projection;
                ranges.extend(self.reader.missing_ranges(projection, &pages)?);
            }
        }
        if !self.late {
            ranges.extend(self.reader.missing_ranges(&self.scan.output.projection, &self.pages)?);
        }
        Ok(ranges)
    }

    /// Asks dictionaries and Bloom filters for the values that the filter needs, if they are
    /// smaller than the `at_stake` bytes that they could save. Returns whether a row can match.
    async fn probe(&mut self, at_stake: u64) -> Result<bool> {
        let scan = Arc::clone(&self.scan);
        let (mut ranges, mut conditions, mut has_bloom_filter) = (Vec::new(), Vec::new(), false);
        for check in self.checks.iter().filter(|check| !check.always_matches(&self.pages)) {
            let condition = &check.condition;
            let mut columns = Vec::new();
            let mut note_column = |input, _: &ArrayRef| {
                let column = condition.bound.column(input);
                columns.extend(column);
                Ok::<_, Infallible>(column.is_none())
            };
            // If a row can match even when every probe fails, probing is pointless.
            if condition.test.can_match(&mut note_column) == Ok(false) {
                for column in columns {
                    ranges.extend(self.reader.membership_ranges(column)?);
                    has_bloom_filter |= self.reader.chunk(column)?.bloom_filter_size() > 0;
                }
                conditions.push(Arc::clone(condition));
            }
        }
        ranges.sort_by_key(|range| range.start);
        ranges.dedup();
        if ranges.is_empty() || total_length(&ranges) > at_stake {
            return Ok(true);
        }
        scan.fetch(&mut self.reader, &ranges).await?;

        let mut can_match = true;
        for condition in conditions {
            let mut may_hold = |input, values: &ArrayRef| match condition.bound.column(input) {
                Some(column) => self.may_hold(column, values),
                None => Ok(true),
            };
            can_match = can_match && condition.test.can_match(&mut may_hold)?;
        }
        scan.experience.record_probe(!can_match);
        if self.speaks_for_row_group {
            let metrics = &scan.metrics;
            match has_bloom_filter {
                true => count(&metrics.row_groups_by_bloom_filter, 1, can_match),
                false if !can_match => count(&metrics.row_groups_by_dictionary, 1, false),
                false => {}
            }
        }
        if !can_match {
            self.give_up();
        }
        Ok(can_match)
    }

    fn may_hold(&self, column: usize, values: &ArrayRef) -> Result<bool> {
        let stored = value_type(self.scan.metadata().columns()[column].field().data_type());
        let values = if same_values(stored, values.data_type()) {
            Arc::clone(values)
        } else if stored.is_integer() && values.data_type().is_integer() {
            arrow_cast::cast(values, stored)?
        } else {
            return Ok(true);
        };
        Ok(self.reader.may_contain(column, &values)?)
    }

    fn give_up(&mut self) {
        self.scan.metrics.count_pages(self.scan.page_rows(self.row_group), &self.pages, false);
        self.scan.experience.record_survival(self.pages.len(), 0);
        self.windows.clear();
        self.checks.clear();
    }

    fn consult_dictionaries(&mut self) -> Result<()> {
        let rows = self.windows.iter().map(|(window, _)| window.row_count()).sum();
        let (mut can_match, mut consulted) = (true, false);
        for check in &mut self.checks {
            let open = !check.always_matches(&self.pages) && check.condition.is_worth_evaluating();
            if can_match && open {
                can_match = check.consult_dictionary(&self.reader, rows)?;
                consulted |= check.uses_dictionary();
            }
        }
        if consulted && self.speaks_for_row_group {
            count(&self.scan.metrics.row_groups_by_dictionary, 1, can_match);
        }
        if !can_match {
            self.give_up();
        }
        Ok(())
    }

    /// Drops the windows in which no row matches; returns what the others still need.
    fn filter_all_windows(&mut self) -> Result<Vec<Range<u64>>> {
        let mut pages = Vec::new();
        for (mut window, mut selection) in std::mem::take(&mut self.windows) {
            self.filter(&mut window, &mut selection)?;
            if selection.count() > 0 {
                pages.extend(window.pages());
                self.windows.push_back((window, selection));
            }
        }
        self.checks.clear();
        self.scan.experience.record_survival(self.pages_filtered, self.pages_survived);
        if pages.is_empty() {
            return Ok(Vec::new());
        }
        Ok(self.reader.missing_ranges(&self.scan.output.projection, &pages)?)
    }

    /// Applies the checks to a window, and narrows it to the pages that keep a row.
    fn filter(&mut self, window: &mut Window, selection: &mut Selection) -> Result<()> {
        let metrics = &self.scan.metrics;
        let page_rows = self.scan.page_rows(self.row_group);
        metrics.count_pages(page_rows, window.pages(), true);
        if self.checks.is_empty() {
            return Ok(());
        }
        let _timer = metrics.row_filter_time.timer();
        if self.checks.iter().all(|check| check.always_matches(window.pages())) {
            metrics.pages_fully_matched.add(window.pages().len());
        }
        // A stable sort, which leaves the conditions that can fail in the order written.
        self.checks.sort_by_cached_key(|check| check.condition.rank());
        for check in &self.checks {
            if selection.count() > 0 {
                check.apply(&self.reader, self.row_group, window, selection)?;
            }
        }
        metrics.rows_matched.add(selection.count());
        metrics.rows_pruned.add(window.row_count() - selection.count());

        let survivors = selection.drop_empty_pages(window.pages(), page_rows);
        self.pages_filtered += window.pages().len();
        self.pages_survived += survivors.len();
        if survivors.len() < window.pages().len() {
            *window = self.reader.window(&survivors);
        }
        Ok(())
    }

    /// Takes in any dynamic filter that has tightened since the last window.
    fn refresh_checks(&mut self) -> Result<()> {
        let current = self.scan.filter.current()?;
        if !Arc::ptr_eq(&current, &self.conditions) {
            self.checks.retain(|check| check.condition.role == Role::Required);
            let optional = current.iter().filter(|condition| condition.role != Role::Required);
            self.checks.extend(checks_for(&self.scan, self.row_group, optional)?);
            self.conditions = current;
        }
        Ok(())
    }

    /// The output of the next window, which may be nothing; `None` after the last.
    pub fn next_batches(&mut self) -> Result<Option<Vec<RecordBatch>>> {
        let Some((mut window, mut selection)) = self.windows.pop_front() else {
            self.scan.experience.record_survival(self.pages_filtered, self.pages_survived);
            return Ok(None);
        };
        self.refresh_checks()?;
        let can_match = |&page: &usize| self.checks.iter().all(|check| check.can_match(page));
        if !window.pages().iter().any(can_match) {
            if !self.late {
                let page_rows = self.scan.page_rows(self.row_group);
                self.scan.metrics.count_pages(page_rows, window.pages(), false);
            }
            return Ok(Some(Vec::new()));
        }
        if !self.late {
            self.filter(&mut window, &mut selection)?;
        }
        if selection.count() == 0 {
            return Ok(Some(Vec::new()));
        }
        let output = &self.scan.output;
        let inputs = output.read(&self.reader, self.row_group, &mut window, selection.rows())?;
        let project = |inputs: &RecordBatch| {
            let rows = inputs.num_rows();
            let arrays = output.exprs.iter().map(|expr| expr.evaluate(inputs)?.into_array(rows));
            batch_of(&self.scan.output_schema, arrays.collect::<Result<_>>()?, rows)
        };
        inputs.iter().map(project).collect::<Result<_>>().map(Some)
    }
}

fn checks_for<'a>(
    scan: &FileScan,
    row_group: usize,
    conditions: impl Iterator<Item = &'a Arc<Condition>>,
) -> Result<Vec<Check>> {
    let check = |condition: &Arc<Condition>| {
        Ok(Check::new(Arc::clone(condition), condition.on_pages(scan.metadata(), row_group)?))
    };
    conditions.map(check).collect()
}

fn total_length(ranges: &[Range<u64>]) -> u64 {
    ranges.iter().map(|range| range.end - range.start).sum()
}
