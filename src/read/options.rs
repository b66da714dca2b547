//! The options of a scan.

use std::sync::Arc;

use arrow_schema::Schema;

use super::filter::{Conjunct, Role};
use super::{Predicate, Projection, RowSelection};
use crate::{Error, Result};

/// Options for a scan. By default it returns every row and column as it was written.
///
/// ```
/// use pcof::{ReadOptions, RowSelection};
///
/// let options = ReadOptions::new()
///     .with_columns(["id", "address.city"])
///     .with_rows(RowSelection::from_ranges([0..100, 5000..5100]))
///     .with_limit(150);
/// ```
#[derive(Clone, Debug)]
pub struct ReadOptions {
    pub(crate) columns: Columns,
    pub(crate) rows: Option<RowSelection>,
    filters: Vec<(Predicate, Role)>,
    pub(crate) limit: Option<u64>,
    pub(crate) batch_rows: usize,
    pub(crate) batch_bytes: usize,
    pub(crate) views: bool,
    pub(crate) threads: usize,
}

#[derive(Clone, Debug)]
pub(crate) enum Columns {
    All,
    Named(Vec<String>),
    Projected(Projection),
}

impl Default for ReadOptions {
    fn default() -> Self {
        Self {
            columns: Columns::All,
            rows: None,
            filters: Vec::new(),
            limit: None,
            batch_rows: 16_384,
            batch_bytes: 64 << 20,
            views: false,
            threads: 1,
        }
    }
}

impl ReadOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Reads only these fields, as [`Projection::by_names`] finds them.
    pub fn with_columns(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { columns: Columns::Named(names.into_iter().map(Into::into).collect()), ..self }
    }

    /// Reads only the fields of `projection`.
    pub fn with_projection(self, projection: Projection) -> Self {
        Self { columns: Columns::Projected(projection), ..self }
    }

    /// Reads only these rows, and only the pages that hold them. A row past the end is an error.
    pub fn with_rows(self, rows: RowSelection) -> Self {
        Self { rows: Some(rows), ..self }
    }

    /// Returns only the rows for which `predicate` is true. It may read columns that are not returned.
    ///
    /// Statistics, Bloom filters and dictionaries rule out what they can before it is fetched, and the
    /// other columns are decoded only for pages that hold a match. Each call adds to the filter.
    ///
    /// ```
    /// use pcof::{Predicate, ReadOptions};
    ///
    /// let options = ReadOptions::new()
    ///     .with_columns(["delay"])
    ///     .with_filter(Predicate::equal("origin", "JFK").and(Predicate::greater("distance", 2000)));
    /// ```
    pub fn with_filter(mut self, predicate: Predicate) -> Self {
        self.filters.push((predicate, Role::Required));
        self
    }

    /// Skips the row groups and pages that cannot hold a row for which `predicate` is true, and
    /// returns every row of the others.
    ///
    /// This is for an engine that applies the predicate to the rows itself, so no page is read just
    /// to evaluate it. The predicates of several calls must all hold, and this can be used together
    /// with [`with_filter`](Self::with_filter).
    pub fn with_skipping(mut self, predicate: Predicate) -> Self {
        self.filters.push((predicate, Role::SkipOnly));
        self
    }

    /// Stops once this many rows have been returned.
    pub fn with_limit(self, limit: u64) -> Self {
        Self { limit: Some(limit), ..self }
    }

    /// The most rows in a batch. The default is 16,384.
    pub fn with_batch_rows(self, batch_rows: usize) -> Self {
        Self { batch_rows, ..self }
    }

    /// About the most bytes in a batch, unless one row is larger. The default is 64 MiB.
    pub fn with_batch_bytes(self, batch_bytes: usize) -> Self {
        Self { batch_bytes, ..self }
    }

    /// Whether text and binary fields are read as views. See [`Projection::with_views`].
    pub fn with_views(self, views: bool) -> Self {
        Self { views, ..self }
    }

    /// How many threads decode, the caller's own among them. The default is 1.
    pub fn with_threads(self, threads: usize) -> Self {
        Self { threads, ..self }
    }

    pub(crate) fn check_sizes(&self) -> Result<()> {
        if [self.batch_rows, self.batch_bytes, self.threads].contains(&0) {
            return Err(Error::invalid_argument(
                "batch rows, batch bytes and threads must each be at least 1",
            ));
        }
        Ok(())
    }

    /// The filters, for a file or a table with this schema.
    pub(crate) fn conjuncts(&self, schema: &Schema) -> Result<Vec<Arc<Conjunct>>> {
        let each = self.filters.iter().map(|(predicate, role)| predicate.conjuncts(schema, *role));
        Ok(each.collect::<Result<Vec<_>>>()?.concat())
    }

    /// The options for reading each of these rows once, in rising order.
    pub(crate) fn for_taking(&self, row_numbers: &[u64]) -> Result<Self> {
        if !self.filters.is_empty() {
            return Err(Error::invalid_argument(
                "rows that are taken by number cannot be filtered; scan a RowSelection instead",
            ));
        }
        let rows = Some(RowSelection::from_rows(row_numbers.iter().copied()));
        Ok(Self { rows, limit: None, ..self.clone() })
    }
}
