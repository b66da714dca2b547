//! Finds the text columns that quote other columns, and cuts the quotes out.

mod sample;

use std::sync::OnceLock;

use rayon::prelude::*;

use self::sample::{LONGEST_MEAN_LENGTH, QuotePlan, Sample, page_text};
use super::limits::SearchLimits;
use super::select::{Dependency, compatible};
use crate::column::prepare::QuoteForecast;
use crate::column::shred::{Shredded, Values};
use crate::column::text::{PageText, Quotation};
use crate::column::{Storage, Tree};
use crate::format::Encoding;
use crate::{Result, WriteOptions};

/// A column with less text than this cannot repay a search.
const LEAST_TEXT_BYTES: usize = 1 << 12;

/// If quotes save this share of the sample, they are taken to pay for the whole chunk too, and the
/// text is not encoded without them to compare.
const SURE_SAVING: f64 = 0.25;

pub(in crate::write) struct QuoteSearch {
    limits: Option<SearchLimits>,
    /// The columns of each record. The first record is that of the rows.
    records: Vec<Vec<usize>>,
    /// For each column: whether it must not be predicted.
    independent: Vec<bool>,
}

impl Dependency for QuotePlan {
    fn target(&self) -> usize {
        self.target
    }

    fn predictors(&self) -> impl Iterator<Item = usize> {
        self.sources.iter().map(|source| source.column)
    }
}

impl QuoteSearch {
    pub fn new(options: &WriteOptions, tree: &Tree, independent: Vec<bool>) -> Self {
        let effort = options.effort();
        let limits = SearchLimits::of(options.preset).filter(|_| effort.allows(Encoding::Quotes));
        Self { limits, records: tree.records(), independent }
    }

    /// For each column, its text with the quotes cut out, if that looks as if it pays.
    pub fn forecasts(
        &self,
        tree: &Tree,
        columns: &[Shredded],
    ) -> Result<Vec<Option<QuoteForecast>>> {
        let mut forecasts: Vec<_> = columns.iter().map(|_| None).collect();
        let Some(limits) = self.limits else { return Ok(forecasts) };
        let mut options = Vec::new();
        for record in &self.records {
            options.extend(self.search(tree, columns, record, limits)?);
        }
        let savings: Vec<_> = options.iter().map(|plan| Some(plan.saving)).collect();
        let plans: Vec<_> = compatible(&options, &savings).iter().map(|&at| &options[at]).collect();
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
        limits: SearchLimits,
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
            let neighbours = usize::saturating_sub(place, limits.block_columns)
                ..quotable.len().min(place + limits.block_columns + 1);
            sample.plans(place, neighbours, &finders, limits)
        };
        let targets = quotable.par_iter().enumerate().filter(|(_, column)| is_target(column));
        Ok(targets.map(plan).collect::<Result<Vec<_>>>()?.concat())
    }
}

fn cut_quotes(plan: &QuotePlan, columns: &[Shredded]) -> Quotation {
    let pages_of = |column: usize| page_texts(&columns[column]);
    let mut sources: Vec<_> = plan.sources.iter().map(|source| pages_of(source.column)).collect();
    let mut quotation = Quotation::new(&plan.sources, columns[plan.target].size());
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
