//! Judges on a sample which columns a text column should quote.
//!
//! The start of two pages serves as the sample. A few of its strings show which columns might be
//! quoted, and compressing it with and without each of those shows which ones pay.

use std::cmp::Reverse;
use std::ops::Range;
use std::sync::OnceLock;

use crate::Result;
use crate::column::Tree;
use crate::column::integers::estimate::sample_positions;
use crate::column::predict::nearby::Finder;
use crate::column::shred::{Shredded, Values};
use crate::column::text::{PageText, Quotation, Source};
use crate::write::search::limits::{LEAST_SAVING_BITS, SearchLimits};

/// The most slots that are sampled from a page, and the most text of any one column in them.
const SAMPLE_SLOTS: usize = 1024;
const SAMPLE_BYTES: usize = 1 << 17;

/// The strings of a sampled page that are searched for each other column's values.
const PROBES: usize = 24;

/// Values of a greater mean length are documents, beside which any quote is small.
pub(super) const LONGEST_MEAN_LENGTH: usize = 1 << 12;

/// A way for one column of text, the target, to quote others.
#[derive(Clone)]
pub(super) struct QuotePlan {
    pub target: usize,
    /// In the order that they stand in the strings.
    pub sources: Vec<Source>,
    /// The bytes that it should save in the whole chunk, and what part of the chunk that is.
    pub saving: f64,
    pub saved_share: f64,
}

/// The first `slots` of a page, whose first value is number `start` of the column.
pub(super) fn page_text(
    column: &Shredded,
    page: usize,
    start: usize,
    slots: usize,
) -> PageText<'_> {
    let nulls = column.pages[page].nulls.as_ref().map(|nulls| nulls.slice(0, slots));
    let present = start..start + slots - nulls.as_ref().map_or(0, |nulls| nulls.null_count());
    match &column.values {
        Values::Text(strings) => PageText::of_strings(strings, present, nulls),
        Values::Lanes(lanes) => PageText::of_integers(lanes.as_slice(), present, nulls),
    }
}

/// The same slots of each column that the text of one record might quote. The methods name a column
/// by its *place*, which is its position in `quotable`.
pub(super) struct Sample<'a> {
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
    pub fn new(
        tree: &'a Tree,
        columns: &'a [Shredded],
        quotable: &'a [usize],
        member: usize,
    ) -> Self {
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

    /// The plans that pay for the column at `target`, with sources among `neighbours`. One has the best
    /// set of sources. The others have one source each: they save less, but conflict with fewer plans
    /// of other columns.
    pub fn plans<'s>(
        &'s self,
        target: usize,
        neighbours: Range<usize>,
        finders: &Finders<'s>,
        limits: SearchLimits,
    ) -> Result<Vec<QuotePlan>> {
        // Text with few distinct values gets a dictionary, whose codes a prediction serves better.
        let distinct: usize = self.finders(target, finders).iter().map(Finder::distinct).sum();
        if distinct * 4 < self.texts(target).iter().map(PageText::slots).sum() {
            return Ok(Vec::new());
        }
        let others = neighbours.filter(|&place| place != target);
        let mut sightings: Vec<_> =
            others.filter_map(|place| self.sight(target, place, finders)).collect();
        if sightings.is_empty() {
            return Ok(Vec::new());
        }
        sightings.sort_by_key(|sighting| Reverse(sighting.bytes));
        sightings.truncate(limits.quoted_columns + 1);

        let alone = self.size_with(target, &[])?;
        let mut options = Vec::new();
        for sighting in &sightings {
            options.push((vec![sighting], self.size_with(target, &[sighting])?));
        }
        // From the best source on, adds each one that saves enough to be worth reading.
        options.sort_by(|one, other| one.1.total_cmp(&other.1));
        let (mut chosen, mut size) = options[0].clone();
        for (source, _) in &options[1..] {
            let mut with = [&chosen[..], source].concat();
            with.sort_by_key(|sighting| sighting.mean_start);
            let smaller = self.size_with(target, &with)?;
            if with.len() <= limits.quoted_columns
                && smaller < size * (1.0 - limits.least_saving / 3.0)
            {
                (chosen, size) = (with, smaller);
            }
        }
        options.extend((chosen.len() > 1).then_some((chosen, size)));

        let column = self.quotable[target];
        let sampled: usize = self.texts(target).iter().map(PageText::size).sum();
        let scale = self.columns[column].size() as f64 / sampled.max(1) as f64;
        let plans = options.into_iter().map(|(sightings, size)| QuotePlan {
            target: column,
            sources: self.sources(&sightings),
            saving: (alone - size) * scale,
            saved_share: 1.0 - size / alone,
        });
        let pays = |plan: &QuotePlan| {
            plan.saved_share >= limits.least_saving && plan.saving * 8.0 >= LEAST_SAVING_BITS
        };
        Ok(plans.filter(pays).collect())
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
        // A hundredth of the text is enough, since an id that is a small part of the text may be a
        // large part of its compressed size.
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
        let mut quotation = Quotation::new(&self.sources(sightings), SAMPLE_BYTES);
        for (page, text) in self.texts(target).iter().enumerate() {
            let sources: Vec<_> =
                sightings.iter().map(|sighting| &self.texts(sighting.place)[page]).collect();
            quotation.add_page(text, &sources);
        }
        quotation.quick_size()
    }
}
