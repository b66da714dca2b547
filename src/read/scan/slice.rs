//! Takes one slice from its statistics to the point where only decoding is left.
//!
//! That needs up to three rounds of fetching, each of which can make the next smaller:
//!
//! 1. the Bloom filters and dictionaries in which the filter seeks certain values;
//! 2. the pages of the filter's columns;
//! 3. the pages of the other columns that hold a matching row.
//!
//! The first is left out when it seldom rules anything out, and the last two are fetched together
//! when most pages hold a match.

use std::ops::Range;
use std::sync::Arc;

use super::events::Event;
use super::plan::{Plan, Slice};
use super::windows::{FetchedSlice, SliceReader};
use crate::read::Window;
use crate::read::filter::{FileConjuncts, KeptRows, Role, RowGroupConjunct};
use crate::{FileBytes, Result};

/// What to do once the bytes that were last asked for have come.
enum Stage {
    Start,
    Probe(Vec<usize>),
    Filter,
    Decode,
}

/// The scan of a slice in which statistics have not ruled out every page.
pub(super) struct SliceScan {
    slice: SliceReader,
    stage: Stage,
    pages: Vec<usize>,
    windows: Vec<(Window, KeptRows)>,
    /// The state of the filter from which `conjuncts` were made.
    filter: FileConjuncts,
    conjuncts: Vec<Arc<RowGroupConjunct>>,
    /// Whether every window is filtered before the output's columns are fetched.
    filters_first: bool,
    /// Whether the slice starts at the row group's first page. A row group may be cut into several
    /// slices, and only this one reports the events that concern the whole row group.
    starts_row_group: bool,
}

impl SliceScan {
    /// `None` if statistics rule out the whole slice.
    pub fn new(plan: &Arc<Plan>, Slice { row_group, pages }: Slice) -> Result<Option<Self>> {
        let (metadata, filter) = (&plan.metadata, plan.conjuncts()?);
        let mut ruled_out_by = None;
        for conjunct in filter.iter() {
            if !conjunct.on_row_group(metadata, row_group)?.can_match() {
                ruled_out_by = Some(conjunct.role());
                break;
            }
        }
        let starts_row_group = pages.first() == Some(&0);
        if starts_row_group {
            let by_optional = ruled_out_by.is_some_and(|role| role != Role::Required);
            plan.report(Event::RowGroupStatistics { kept: ruled_out_by.is_none(), by_optional });
        }
        if ruled_out_by.is_some() {
            plan.report_pages(row_group, &pages, false);
            return Ok(None);
        }

        let conjuncts = filter.iter().map(|it| RowGroupConjunct::new(it, metadata, row_group));
        let conjuncts = conjuncts.collect::<Result<Vec<_>>>()?;
        let (pages, skipped): (Vec<_>, Vec<_>) =
            pages.iter().partition(|&&page| conjuncts.iter().all(|it| it.can_match(page)));
        plan.report_pages(row_group, &skipped, false);
        if pages.is_empty() {
            return Ok(None);
        }

        let evaluated = || conjuncts.iter().filter(|conjunct| conjunct.needs_rows(&pages));
        let is_filtered = |column| evaluated().any(|it| it.on_file.columns().contains(column));
        let filters_first = plan.fetches_in_rounds
            && evaluated().next().is_some()
            && !plan.history.most_pages_match()
            && !plan.projection.columns().iter().all(is_filtered);
        let slice = SliceReader::new(plan, row_group);
        let mut scan = Self {
            windows: slice.windows(&pages)?,
            stage: Stage::Start,
            slice,
            pages,
            filter,
            conjuncts,
            filters_first,
            starts_row_group,
        };
        scan.decide_on_caching();
        Ok(Some(scan))
    }

    /// Decides whether parsed heads go into the cache. They do if less than half of the row group is
    /// wanted, since parsing them is then a large share of the work. A scan of everything would gain
    /// little, and would push out the heads that lookups need.
    fn decide_on_caching(&mut self) {
        let reader = &mut self.slice.reader;
        let wanted: usize = self.windows.iter().map(|(_, kept)| kept.count()).sum();
        reader.fills_cache =
            2 * wanted < reader.metadata().row_groups()[reader.row_group()].row_count();
    }

    /// The most bytes that it may come to hold.
    pub fn size(&self) -> Result<u64> {
        Ok(total_length(
            &self.slice.reader.missing_ranges(&self.slice.plan.decoded_columns, &self.pages)?,
        ))
    }

    pub fn supply(&mut self, bytes: FileBytes) {
        self.slice.reader.supply(bytes);
    }

    /// Goes as far as the bytes supplied so far allow, and returns the ranges that it needs next. If
    /// it returns none, fetching is complete and the caller goes on with [`fetched`](Self::fetched).
    pub fn advance(&mut self) -> Result<Vec<Range<u64>>> {
        loop {
            let ranges;
            (self.stage, ranges) = match std::mem::replace(&mut self.stage, Stage::Decode) {
                Stage::Start => {
                    self.drop_idle_conjuncts();
                    let (columns, ranges) = self.plan_probe()?;
                    (Stage::Probe(columns), ranges)
                }
                Stage::Probe(columns) => {
                    self.probe(&columns)?;
                    (Stage::Filter, self.page_ranges()?)
                }
                Stage::Filter => {
                    self.consult_dictionaries()?;
                    (Stage::Decode, if self.filters_first { self.filter()? } else { Vec::new() })
                }
                Stage::Decode => return Ok(Vec::new()),
            };
            if !ranges.is_empty() {
                return Ok(ranges);
            }
        }
    }

    pub fn fetched(self) -> FetchedSlice {
        FetchedSlice::new(self.slice, self.windows, self.filter, self.conjuncts, self.filters_first)
    }

    /// Drops the optional conjuncts that have not been rejecting enough rows, which saves fetching
    /// their columns.
    fn drop_idle_conjuncts(&mut self) {
        let rows = self.row_count();
        self.conjuncts.retain(|conjunct| {
            let on_file = &conjunct.on_file;
            let is_idle = self.filters_first
                && on_file.role() == Role::Optional
                && !on_file.is_worth_evaluating();
            if is_idle {
                on_file.record_bypass(rows);
            }
            !is_idle
        });
    }

    fn row_count(&self) -> usize {
        self.windows.iter().map(|(window, _)| window.row_count()).sum()
    }

    /// The pages of the filter's columns and, unless it filters first, those of the output's.
    fn page_ranges(&self) -> Result<Vec<Range<u64>>> {
        let (reader, mut ranges) = (&self.slice.reader, Vec::new());
        for conjunct in self.conjuncts.iter().filter(|it| it.on_file.role() != Role::SkipOnly) {
            let windows = self.windows.iter().map(|(window, _)| window.pages());
            let undecided = windows.filter(|pages| !conjunct.always_matches(pages));
            let pages: Vec<usize> = undecided.flatten().copied().collect();
            ranges.extend(reader.missing_ranges(conjunct.on_file.columns(), &pages)?);
        }
        if !self.filters_first {
            ranges
                .extend(reader.missing_ranges(self.slice.plan.projection.columns(), &self.pages)?);
        }
        Ok(joined(ranges))
    }

    /// The columns whose Bloom filters or dictionaries are worth probing, and the ranges to fetch
    /// for that. There are none if the probe would fetch more bytes than the pages that it could
    /// save.
    fn plan_probe(&self) -> Result<(Vec<usize>, Vec<Range<u64>>)> {
        let (plan, mut columns, mut ranges) = (&self.slice.plan, Vec::new(), Vec::new());
        if plan.fetches_in_rounds && plan.history.probing_pays() {
            for conjunct in self.conjuncts.iter().filter(|it| !it.always_matches(&self.pages)) {
                columns.extend(conjunct.columns_to_probe()?);
            }
        }
        for &column in &columns {
            ranges.extend(self.slice.reader.membership_ranges(column)?);
        }
        let ranges = joined(ranges);
        let pays =
            !ranges.is_empty() && total_length(&ranges) <= total_length(&self.page_ranges()?);
        Ok(if pays { (columns, ranges) } else { Default::default() })
    }

    fn probe(&mut self, columns: &[usize]) -> Result<()> {
        if columns.is_empty() {
            return Ok(());
        }
        let SliceReader { plan, reader, .. } = &self.slice;
        let (mut kept, mut has_bloom_filter) = (true, false);
        for conjunct in &self.conjuncts {
            kept = kept && conjunct.probe(reader)?;
        }
        for &column in columns {
            has_bloom_filter |= reader.chunk(column)?.bloom_filter_size() > 0;
        }
        plan.history.record_probe(!kept);
        if has_bloom_filter {
            self.decide(kept, Event::BloomFilters { kept });
        } else if !kept {
            self.decide(kept, Event::Dictionaries { kept });
        }
        Ok(())
    }

    fn consult_dictionaries(&mut self) -> Result<()> {
        let (rows, mut verdict) = (self.row_count(), None);
        for conjunct in self.conjuncts.iter().filter(|it| it.needs_rows(&self.pages)) {
            if verdict != Some(false) {
                verdict = conjunct.consult_dictionary(&self.slice.reader, rows)?.or(verdict);
            }
        }
        if let Some(kept) = verdict {
            self.decide(kept, Event::Dictionaries { kept });
        }
        Ok(())
    }

    /// Acts on a verdict about the whole row group.
    fn decide(&mut self, kept: bool, event: Event) {
        let plan = &self.slice.plan;
        if self.starts_row_group {
            plan.report(event);
        }
        if !kept {
            plan.report_pages(self.slice.reader.row_group(), &self.pages, false);
            plan.history.record_pages(self.pages.len(), 0);
            (self.pages, self.windows, self.conjuncts) = Default::default();
        }
    }

    /// Filters every window, drops those in which no row matches, and returns what the others need.
    fn filter(&mut self) -> Result<Vec<Range<u64>>> {
        let (slice, conjuncts) = (&self.slice, std::mem::take(&mut self.conjuncts));
        let filter = |(mut window, mut kept): (Window, KeptRows)| {
            let outcome = slice.filter(&conjuncts, &mut window, &mut kept);
            outcome.map(|()| (kept.count() > 0).then_some((window, kept))).transpose()
        };
        let windows = std::mem::take(&mut self.windows);
        let filtered = match &slice.plan.team {
            Some(team) => team.map(windows, filter),
            None => windows.into_iter().map(filter).collect(),
        };
        self.windows = filtered.into_iter().flatten().collect::<Result<_>>()?;
        self.pages = self.windows.iter().flat_map(|(window, _)| window.pages()).copied().collect();
        self.decide_on_caching();
        self.slice.reader.missing_ranges(self.slice.plan.projection.columns(), &self.pages)
    }
}

fn joined(ranges: Vec<Range<u64>>) -> Vec<Range<u64>> {
    FileBytes::default().missing(ranges)
}

fn total_length(ranges: &[Range<u64>]) -> u64 {
    ranges.iter().map(|range| range.end - range.start).sum()
}
