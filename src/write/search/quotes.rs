//! Finds the text columns that quote other columns.
//!
//! The start of two pages serves as the sample. A few of its strings show which columns might be
//! quoted, and compressing it with and without each of those shows which ones pay.

use std::ops::Range;
use std::sync::OnceLock;

use rayon::prelude::*;

use super::{LEAST_SAVING_BITS, Reach};
use crate::column::integers::estimate::sample_positions;
use crate::column::predict::nearby::Finder;
use crate::column::prepare::QuoteForecast;
use crate::column::shred::{Shredded, Values};
use crate::column::text::{PageText, Quotation, Source};
use crate::column::{Storage, Tree};
use crate::format::Encoding;
use crate::{Result, WriteOptions};

/// The most slots that are sampled from a page, and the most text of any one column in them.
const SAMPLE_SLOTS: usize = 1024;
const SAMPLE_BYTES: usize = 1 << 17;

/// The strings of a sampled page that are searched for each other column's values.
const PROBES: usize = 24;

/// A column with less text than this cannot repay a search.
const LEAST_TEXT_BYTES: usize = 1 << 12;

/// Values of a greater mean length are documents, beside which any quote is small.
const LONGEST_MEAN_LENGTH: usize = 1 << 12;

/// A saving of this part of the sample holds for the whole chunk too, however that is encoded.
const SURE_SAVING: f64 = 0.25;

pub(in crate::write) struct QuoteSearch {
    reach: Option<Reach>,
    /// The first is that of the rows.
    records: Vec<Vec<usize>>,
    /// For each column: whether it must not be predicted.
    independent: Vec<bool>,
}

struct QuotePlan {
    target: usize,
    /// In the order that they stand in the strings.
    sources: Vec<Source>,
    /// The bytes that it should save in the whole chunk, and what part of the chunk that is.
    saving: f64,
    saved_share: f64,
}

impl QuoteSearch {
    pub fn new(options: &WriteOptions, tree: &Tree, independent: Vec<bool>) -> Self {
        let effort = options.effort();
        let reach = Reach::of(options.preset).filter(|_| effort.allows(Encoding::Quotes));
        Self { reach, records: tree.records(), independent }
    }

    /// For each column, its text with the quotes cut out, if that looks as if it pays.
    pub fn forecasts(
        &self,
        tree: &Tree,
        columns: &[Shredded],
    ) -> Result<Vec<Option<QuoteForecast>>> {
        let mut forecasts: Vec<_> = columns.iter().map(|_| None).collect();
        let Some(reach) = self.reach else { return Ok(forecasts) };
        let mut plans = Vec::new();
        for record in &self.records {
            plans.extend(self.search(tree, columns, record, reach)?);
        }
        // The greatest savings first. A column that is quoted cannot quote others.
        plans.sort_by(|one, other| other.saving.total_cmp(&one.saving));
        let (mut quotes, mut is_quoted) = (vec![false; columns.len()], vec![false; columns.len()]);
        plans.retain(|plan| {
            let fits =
                !is_quoted[plan.target] && plan.sources.iter().all(|source| !quotes[source.column]);
            if fits {
                quotes[plan.target] = true;
                plan.sources.iter().for_each(|source| is_quoted[source.column] = true);
            }
            fits
        });
        let cut: Vec<_> = plans.par_iter().map(|plan| cut_quotes(plan, columns)).collect();
        for (plan, quotation) in plans.iter().zip(cut) {
            let surely_pays = plan.saved_share >= SURE_SAVING;
            forecasts[plan.target] = Some(QuoteForecast { quotation, surely_pays });
        }
        Ok(forecasts)
    }

    fn search(
        &self,
        tree: &Tree,
        columns: &[Shredded],
        record: &[usize],
        reach: Reach,
    ) -> Result<Vec<QuotePlan>> {
        let is_quotable = |&column: &usize| {
            matches!(tree.columns[column].storage, Storage::Text { .. } | Storage::Integer { .. })
                && columns[column].pages.iter().any(|page| page.present() > 0)
        };
        let is_target = |&column: &usize| {
            !self.independent[column]
                && tree.columns[column].record == tree.columns[record[0]].record
                && matches!(&columns[column].values, Values::Text(strings)
                    if (LEAST_TEXT_BYTES..LONGEST_MEAN_LENGTH * strings.len()).contains(&strings.size()))
        };
        let Some(first_target) = record.iter().copied().find(is_target) else {
            return Ok(Vec::new());
        };
        let mut quotable: Vec<usize> = record.iter().copied().filter(is_quotable).collect();
        if !tree.columns[first_target].is_row_aligned() {
            // The items of a list may be the text of some row, as a list of parents' ids is.
            let is_text = |&column: &usize| matches!(columns[column].values, Values::Text(_));
            quotable.extend(self.records[0].iter().copied().filter(is_text).filter(is_quotable));
            quotable.sort_unstable();
        }
        if quotable.len() < 2 {
            return Ok(Vec::new());
        }
        let sample = Sample::new(tree, columns, &quotable, first_target);
        let finders: Vec<_> = quotable.iter().map(|_| OnceLock::new()).collect();
        let plan = |(place, _)| {
            let neighbours = usize::saturating_sub(place, reach.block_columns)
                ..quotable.len().min(place + reach.block_columns + 1);
            sample.plan(place, neighbours, &finders, reach).transpose()
        };
        quotable
            .par_iter()
            .enumerate()
            .filter(|(_, column)| is_target(column))
            .filter_map(plan)
            .collect()
    }
}

fn cut_quotes(plan: &QuotePlan, columns: &[Shredded]) -> Quotation {
    let pages_of = |column: usize| page_texts(&columns[column]);
    let mut sources: Vec<_> = plan.sources.iter().map(|source| pages_of(source.column)).collect();
    let mut quotation = Quotation::new(&plan.sources);
    for page in pages_of(plan.target) {
        let texts: Vec<_> = sources.iter_mut().filter_map(Iterator::next).collect();
        quotation.add_page(&page, &texts.iter().collect::<Vec<_>>());
    }
    quotation
}

fn page_texts(column: &Shredded) -> impl Iterator<Item = PageText<'_>> {
    let pages = column.page_ranges().into_iter().enumerate();
    pages.map(|(page, values)| page_text(column, page, values.start, column.pages[page].count))
}

/// The first `slots` of a page, whose first value is number `start` of the column.
fn page_text(column: &Shredded, page: usize, start: usize, slots: usize) -> PageText<'_> {
    let nulls = column.pages[page].nulls.as_ref().map(|nulls| nulls.slice(0, slots));
    let present = start..start + slots - nulls.as_ref().map_or(0, |nulls| nulls.null_count());
    match &column.values {
        Values::Text(strings) => PageText::of_strings(strings, present, nulls),
        Values::Lanes(lanes) => PageText::of_integers(lanes.as_slice(), present, nulls),
    }
}

/// The same part of each column that a record's text might quote. Methods name a column by its place
/// among those.
struct Sample<'a> {
    tree: &'a Tree,
    columns: &'a [Shredded],
    quotable: &'a [usize],
    /// Each sampled page, and the share of its slots that is taken.
    pages: Vec<(usize, f64)>,
    /// Made when first wanted, since a wide table may have text in only one corner.
    texts: Vec<OnceLock<Vec<PageText<'a>>>>,
}

/// For each column, a finder for each sampled page.
type Finders<'a> = [OnceLock<Vec<Finder<&'a [u8]>>>];

/// A column that the probes found in the target's strings.
struct Sighting {
    place: usize,
    is_nearby: bool,
    /// The bytes that were found, and how far into their strings they were on average.
    bytes: usize,
    mean_start: usize,
}

impl<'a> Sample<'a> {
    /// `member` is a column of the record.
    fn new(tree: &'a Tree, columns: &'a [Shredded], quotable: &'a [usize], member: usize) -> Self {
        let all_pages = &columns[member].pages;
        let filled: Vec<usize> =
            (0..all_pages.len()).filter(|&page| all_pages[page].count > 0).collect();
        let mut chosen = vec![filled[filled.len() / 3], filled[filled.len() * 2 / 3]];
        chosen.dedup();
        let slots: usize = all_pages.iter().map(|page| page.count).sum();
        let is_member =
            |&&column: &&usize| tree.columns[column].record == tree.columns[member].record;
        let widest =
            quotable.iter().filter(is_member).map(|&column| columns[column].size() / slots);
        let widest = widest.filter(|&bytes| bytes < LONGEST_MEAN_LENGTH).max().unwrap_or(0);
        let taken = SAMPLE_SLOTS.min(SAMPLE_BYTES / widest.max(1));
        let pages = chosen
            .into_iter()
            .map(|page| (page, (taken as f64 / all_pages[page].count as f64).min(1.0)))
            .collect();
        Self {
            tree,
            columns,
            quotable,
            pages,
            texts: quotable.iter().map(|_| OnceLock::new()).collect(),
        }
    }

    fn texts(&self, place: usize) -> &[PageText<'a>] {
        self.texts[place].get_or_init(|| {
            let column = &self.columns[self.quotable[place]];
            let ranges = column.page_ranges();
            let text = |&(page, share): &(usize, f64)| {
                let slots = (column.pages[page].count as f64 * share).round() as usize;
                page_text(column, page, ranges[page].start, slots)
            };
            self.pages.iter().map(text).collect()
        })
    }

    fn finders<'s, 'f>(&'s self, place: usize, finders: &'f Finders<'s>) -> &'f [Finder<&'s [u8]>] {
        finders[place].get_or_init(|| self.texts(place).iter().map(PageText::finder).collect())
    }

    /// The sources among `neighbours` that pay for the column at `target`, if any do.
    fn plan<'s>(
        &'s self,
        target: usize,
        neighbours: Range<usize>,
        finders: &Finders<'s>,
        reach: Reach,
    ) -> Result<Option<QuotePlan>> {
        // Text with few distinct values gets a dictionary, whose codes a prediction serves better.
        let distinct: usize = self.finders(target, finders).iter().map(Finder::distinct).sum();
        if distinct * 4 < self.texts(target).iter().map(PageText::slots).sum() {
            return Ok(None);
        }
        let others = neighbours.filter(|&place| place != target);
        let mut sightings: Vec<_> =
            others.filter_map(|place| self.sight(target, place, finders)).collect();
        if sightings.is_empty() {
            return Ok(None);
        }
        sightings.sort_by_key(|sighting| std::cmp::Reverse(sighting.bytes));
        sightings.truncate(reach.quoted_columns + 1);

        // Adds each source in turn, and keeps it if it saves enough to be worth reading.
        let alone = self.size_with(target, &[])?;
        let (mut chosen, mut size) = (Vec::new(), alone);
        for sighting in &sightings {
            let mut with = [&chosen[..], &[sighting]].concat();
            with.sort_by_key(|sighting| sighting.mean_start);
            let smaller = self.size_with(target, &with)?;
            if with.len() <= reach.quoted_columns
                && smaller < size * (1.0 - reach.least_saving / 3.0)
            {
                (chosen, size) = (with, smaller);
            }
        }
        let target_column = self.quotable[target];
        let sampled: usize = self.texts(target).iter().map(PageText::size).sum();
        let saving =
            (alone - size) * self.columns[target_column].size() as f64 / sampled.max(1) as f64;
        let saved_share = 1.0 - size / alone;
        let pays = saved_share >= reach.least_saving && saving * 8.0 >= LEAST_SAVING_BITS;
        Ok(pays.then(|| QuotePlan {
            target: target_column,
            sources: self.sources(&chosen),
            saving,
            saved_share,
        }))
    }

    /// Looks for the values of the column at `place` in a few of the target's strings.
    fn sight<'s>(&'s self, target: usize, place: usize, finders: &Finders<'s>) -> Option<Sighting> {
        let is_text = matches!(self.columns[self.quotable[place]].values, Values::Text(_));
        let record = |place: usize| self.tree.columns[self.quotable[place]].record;
        let has_same_slots = record(place) == record(target);
        let (mut probed, mut in_row, mut nearby) = (0, 0, 0);
        let (mut rows_with_quote, mut starts) = (0, 0);
        for (page, (ours, theirs)) in self.texts(target).iter().zip(self.texts(place)).enumerate() {
            for slot in sample_positions(ours.slots(), PROBES) {
                let string = ours.get(slot);
                probed += string.len();
                if has_same_slots && let Some(start) = theirs.find_in(string, slot) {
                    in_row += theirs.get(slot).len();
                    (rows_with_quote, starts) = (rows_with_quote + 1, starts + start);
                }
                if is_text && self.finders(place, finders)[page].contains(&string) {
                    nearby += string.len();
                }
            }
        }
        let (is_nearby, bytes) = (nearby > in_row + in_row / 4, in_row.max(nearby));
        let mean_start = if is_nearby { 0 } else { starts / usize::max(rows_with_quote, 1) };
        // A quote that is a small part of the text may be a large part of its compressed size.
        (bytes * 100 > probed).then_some(Sighting { place, is_nearby, bytes, mean_start })
    }

    fn sources(&self, sightings: &[&Sighting]) -> Vec<Source> {
        let source = |sighting: &&Sighting| Source {
            column: self.quotable[sighting.place],
            is_nearby: sighting.is_nearby,
        };
        sightings.iter().map(source).collect()
    }

    /// About the bytes that the target's sample takes if it quotes these columns.
    fn size_with(&self, target: usize, sightings: &[&Sighting]) -> Result<f64> {
        let mut quotation = Quotation::new(&self.sources(sightings));
        for (page, text) in self.texts(target).iter().enumerate() {
            let sources: Vec<_> =
                sightings.iter().map(|sighting| &self.texts(sighting.place)[page]).collect();
            quotation.add_page(text, &sources);
        }
        quotation.quick_size()
    }
}
