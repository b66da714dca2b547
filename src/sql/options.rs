//! Options of a table, given in Rust or in an `OPTIONS (...)` clause.

use std::collections::HashMap;

use arrow_schema::{DataType, SchemaRef};
use datafusion::common::{Result, config_datafusion_err, config_err};
use datafusion::logical_expr::SortExpr;

use crate::WriteOptions;
use crate::dataset::DatasetOptions;

/// How a location becomes a table. By default everything is inferred from the files.
///
/// ```
/// use pcof::arrow_schema::DataType;
/// use pcof::datafusion::prelude::col;
/// use pcof::sql::PcofReadOptions;
///
/// let options = PcofReadOptions::new()
///     .with_partition_columns(vec![("year".into(), DataType::Int16)])
///     .with_sort_order(vec![vec![col("date").sort(true, false)]]);
/// ```
#[derive(Clone, Debug)]
pub struct PcofReadOptions {
    pub(super) dataset: DatasetOptions,
    pub(super) sort_order: Vec<Vec<SortExpr>>,
    pub(super) views: bool,
    pub(super) write_options: WriteOptions,
}

impl Default for PcofReadOptions {
    fn default() -> Self {
        Self {
            dataset: DatasetOptions::new(),
            sort_order: Vec::new(),
            views: true,
            write_options: WriteOptions::default(),
        }
    }
}

impl PcofReadOptions {
    /// The default options.
    pub fn new() -> Self {
        Self::default()
    }

    /// Declares the columns. Each file's are matched by name and cast; those it lacks are NULL.
    /// A value that the cast would change fails the query.
    pub fn with_schema(mut self, schema: SchemaRef) -> Self {
        self.dataset = self.dataset.with_schema(schema);
        self
    }

    /// Declares the columns whose values are in `name=value` folders.
    ///
    /// Unless a schema or this is given, every such folder level becomes a text column.
    pub fn with_partition_columns(mut self, columns: Vec<(String, DataType)>) -> Self {
        self.dataset = self.dataset.with_partition_columns(columns);
        self
    }

    /// Promises that each file is sorted in each of these orders. `INSERT` sorts by the first.
    ///
    /// The promise is not checked. An order that the files record needs no declaring.
    pub fn with_sort_order(mut self, orders: Vec<Vec<SortExpr>>) -> Self {
        self.sort_order = orders;
        self
    }

    /// Whether an inferred schema has top-level text and binary columns as views, which decode
    /// faster. The default is true; with false, they have the types that were written.
    pub fn with_views(mut self, views: bool) -> Self {
        self.views = views;
        self
    }

    /// How `INSERT` writes its files.
    pub fn with_write_options(mut self, options: WriteOptions) -> Self {
        self.write_options = options;
        self
    }
}

const SQL_OPTIONS: &str = "preset, page_rows, page_bytes, row_group_rows, row_group_bytes, \
                           threads, bloom_filters, independent_columns and readable_by";

/// Reads an `OPTIONS (...)` clause. Keys that do not start with `format.` belong to DataFusion, and
/// are skipped.
pub(super) fn parse_write_options(given: &HashMap<String, String>) -> Result<WriteOptions> {
    let mut options = WriteOptions::default();
    for (key, value) in given {
        let Some(key) = key.strip_prefix("format.") else { continue };
        let number = || {
            value.trim().parse::<usize>().map_err(|_| {
                config_datafusion_err!("the pcof option {key} takes a whole number, not {value:?}")
            })
        };
        let names = value.split(',').map(str::trim).filter(|name| !name.is_empty());
        options = match key {
            "preset" => options.with_preset(value.to_lowercase().parse()?),
            "readable_by" => options.with_readable_by(value.trim().parse()?),
            "page_rows" => options.with_page_rows(number()?),
            "page_bytes" => options.with_page_bytes(number()?),
            "row_group_rows" => options.with_row_group_rows(number()?),
            "row_group_bytes" => options.with_row_group_bytes(number()?),
            "threads" => options.with_threads(number()?),
            "bloom_filters" => names.fold(options, WriteOptions::with_bloom_filter),
            "independent_columns" => names.fold(options, WriteOptions::with_independent_column),
            _ => return config_err!("pcof has no option {key:?}; it has {SQL_OPTIONS}"),
        };
    }
    Ok(options)
}
