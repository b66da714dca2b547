//! Encodes a full row group, its columns in parallel.

use std::cmp::Reverse;

use rayon::prelude::*;

use super::search::{Planner, Table};
use super::{Preset, WriteOptions};
use crate::column::prepare::{Encoded, Prepared};
use crate::column::shred::Shredded;
use crate::column::{Storage, Tree, bounds};
use crate::{Error, Result};

pub(super) struct RowGroupEncoder {
    preset: Preset,
    /// For each column.
    bloom_filters: Vec<bool>,
    planner: Planner,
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
            preset: options.preset,
            bloom_filters,
            planner: Planner::new(options.preset, independent),
        })
    }

    pub fn encode(&mut self, tree: &Tree, columns: Vec<Shredded>) -> Result<Vec<Encoded>> {
        let effort = self.preset.effort();
        let in_column = |id: usize| move |error: Error| error.in_column(tree.columns[id].path());
        // Largest first, so that no thread is left alone with one at the end.
        let mut columns: Vec<_> = columns.into_iter().enumerate().collect();
        columns.sort_by_key(|(_, column)| Reverse(column.size()));
        let prepare =
            |(id, column)| (id, Prepared::new(tree, id, column, self.bloom_filters[id], effort));
        let mut prepared: Vec<_> = columns.into_iter().par_bridge().map(prepare).collect();
        prepared.sort_unstable_by_key(|(id, _)| *id);
        let mut prepared: Vec<Prepared> = prepared
            .into_iter()
            .map(|(id, column)| column.map_err(in_column(id)))
            .collect::<Result<_>>()?;
        for (id, column) in tree.columns.iter().enumerate().rev() {
            if prepared[id].is_expanded_dictionary(column) {
                let (above, below) = prepared.split_at_mut(id + 1);
                for (keys, values) in above[id].summaries.iter_mut().zip(&below[0].summaries) {
                    bounds::inherit(keys, values, column.order().is_some());
                }
            }
        }
        let table = Table::new(tree, &prepared, self.preset);
        self.planner.update(&table);
        (prepared.par_iter().with_max_len(1).enumerate())
            .map(|(id, column)| {
                column.encode(self.planner.forecast(id, &table), effort).map_err(in_column(id))
            })
            .collect()
    }
}
