//! Encodes full row groups: their columns in parallel, and each beside the next.

use std::cmp::Reverse;

use rayon::prelude::*;

use super::WriteOptions;
use super::search::{Planner, QuoteSearch, Table};
use crate::column::prepare::{Encoded, Prepared};
use crate::column::shred::Shredded;
use crate::column::{Effort, Storage, Tree, bounds};
use crate::{Error, Result};

pub(super) struct RowGroupEncoder {
    effort: Effort,
    /// For each column.
    bloom_filters: Vec<bool>,
    quote_search: QuoteSearch,
    planner: Planner,
    /// Prepared, and to be encoded while the next is prepared.
    waiting: Option<Columns<Prepared>>,
}

/// A row group at some stage.
pub(super) struct Columns<C> {
    pub page_rows: Vec<u32>,
    pub columns: Vec<C>,
}

impl RowGroupEncoder {
    pub fn new(tree: &Tree, options: &WriteOptions) -> Result<Self> {
        let mut bloom_filters = vec![false; tree.columns.len()];
        for name in &options.bloom_filters {
            let column = tree.values_of(tree.find(name)?);
            if matches!(tree.columns[column].storage, Storage::Nothing | Storage::Structure) {
                let data_type = tree.columns[column].data_type();
                return Err(Error::invalid_argument(format!(
                    "a {data_type} cannot have a Bloom filter"
                ))
                .in_column(name));
            }
            bloom_filters[column] = true;
        }
        let mut independent = vec![false; tree.columns.len()];
        for name in &options.independent_columns {
            independent[tree.columns[tree.find(name)?].subtree.clone()].fill(true);
        }
        Ok(Self {
            effort: options.effort(),
            bloom_filters,
            quote_search: QuoteSearch::new(options, tree, independent.clone()),
            planner: Planner::new(options, tree, independent),
            waiting: None,
        })
    }

    /// Prepares the next row group, and meanwhile encodes the one that is waiting.
    ///
    /// Each stage has stretches that keep only one thread busy, such as learning one column's
    /// tokens. The other stage fills them.
    pub fn push(
        &mut self,
        tree: &Tree,
        next: Columns<Shredded>,
    ) -> Result<Option<Columns<Encoded>>> {
        let Self { effort, bloom_filters, quote_search, planner, waiting } = self;
        let (later, earlier) = rayon::join(
            || prepare(tree, next, bloom_filters, quote_search, effort),
            || waiting.take().map(|waiting| encode(tree, waiting, planner, effort)).transpose(),
        );
        let earlier = earlier?;
        *waiting = Some(later?);
        Ok(earlier)
    }

    /// Encodes the row group that is waiting, if one is.
    pub fn flush(&mut self, tree: &Tree) -> Result<Option<Columns<Encoded>>> {
        let encode = |waiting| encode(tree, waiting, &mut self.planner, &self.effort);
        self.waiting.take().map(encode).transpose()
    }
}

/// All that does not depend on the plans for earlier row groups.
fn prepare(
    tree: &Tree,
    Columns { page_rows, columns }: Columns<Shredded>,
    bloom_filters: &[bool],
    quote_search: &QuoteSearch,
    effort: &Effort,
) -> Result<Columns<Prepared>> {
    let quotes = quote_search.forecasts(tree, &columns)?;
    // Largest first, so that no thread is left alone with one at the end.
    let mut columns: Vec<_> = columns.into_iter().zip(quotes).enumerate().collect();
    columns.sort_by_key(|(_, (column, _))| Reverse(column.size()));
    let prepare = |(id, (column, quotes))| {
        (id, Prepared::new(tree, id, column, bloom_filters[id], quotes, effort))
    };
    let mut prepared: Vec<_> = columns.into_iter().par_bridge().map(prepare).collect();
    prepared.sort_unstable_by_key(|(id, _)| *id);
    let mut columns: Vec<Prepared> = prepared
        .into_iter()
        .map(|(id, column)| column.map_err(|error| error.in_column(tree.columns[id].path())))
        .collect::<Result<_>>()?;
    for (id, column) in tree.columns.iter().enumerate().rev() {
        if columns[id].is_expanded_dictionary(column) {
            let (above, below) = columns.split_at_mut(id + 1);
            for (keys, values) in
                above[id].page_statistics.iter_mut().zip(&below[0].page_statistics)
            {
                bounds::inherit(keys, values, column.order().is_some());
            }
        }
    }
    Ok(Columns { page_rows, columns })
}

/// The planner must see the row groups in order, so that threads never change the bytes.
fn encode(
    tree: &Tree,
    Columns { page_rows, columns }: Columns<Prepared>,
    planner: &mut Planner,
    effort: &Effort,
) -> Result<Columns<Encoded>> {
    let table = Table::new(&columns, effort);
    planner.update(&table);
    let encode = |(id, column): (usize, &Prepared)| {
        let encoded = column.encode(planner.forecast(id, &table), effort);
        encoded.map_err(|error| error.in_column(tree.columns[id].path()))
    };
    let columns =
        columns.par_iter().with_max_len(1).enumerate().map(encode).collect::<Result<_>>()?;
    Ok(Columns { page_rows, columns })
}
