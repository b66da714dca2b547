//! Any number of files as one table.

use std::sync::Arc;

use arrow_pyarrow::PyArrowType;
use futures::{TryStreamExt, stream};
use pcof::arrow_schema::{Schema, SchemaRef};
use pcof::dataset::{Dataset, DatasetOptions};
use pcof::store::Location;
use pcof::{ReadOptions, Result};
use pyo3::prelude::*;

use crate::batches::Batches;
use crate::condition::Condition;
use crate::errors::to_python;
use crate::location::{StorageOptions, partition_columns, store_options};
use crate::runtime::wait;

/// Its columns are fixed when it is opened, and each read lists the files anew.
#[pyclass(module = "pcof._pcof", frozen)]
pub struct Table {
    dataset: Dataset,
    views: bool,
}

impl Table {
    fn options(&self, columns: Option<Vec<String>>, threads: usize) -> ReadOptions {
        let options = ReadOptions::new().with_views(self.views).with_threads(threads.max(1));
        columns.into_iter().fold(options, ReadOptions::with_columns)
    }

    /// A scan reads nothing until it is polled, but checks the options at once.
    fn schema_for(&self, options: &ReadOptions) -> PyResult<SchemaRef> {
        Ok(Arc::clone(self.dataset.scan(options).map_err(to_python)?.schema()))
    }
}

#[pymethods]
impl Table {
    #[new]
    fn new(
        py: Python<'_>,
        location: &str,
        storage_options: StorageOptions,
        views: bool,
        schema: Option<PyArrowType<Schema>>,
        partitioning: Option<PyArrowType<Schema>>,
    ) -> PyResult<Self> {
        let mut options = DatasetOptions::new();
        if let Some(PyArrowType(schema)) = schema {
            options = options.with_schema(Arc::new(schema));
        }
        if let Some(partitioning) = partitioning {
            options = options.with_partition_columns(partition_columns(partitioning));
        }
        wait(py, async {
            let location = Location::parse(location, &store_options(storage_options))?;
            Ok(Self { dataset: Dataset::open(&[location], &options).await?, views })
        })
    }

    fn schema(&self, columns: Option<Vec<String>>) -> PyResult<PyArrowType<Schema>> {
        Ok(PyArrowType(self.schema_for(&self.options(columns, 1))?.as_ref().clone()))
    }

    fn num_rows(&self, py: Python<'_>) -> PyResult<u64> {
        wait(py, async { self.dataset.relist().await?.row_count().await })
    }

    fn scan(
        &self,
        columns: Option<Vec<String>>,
        condition: Option<Condition>,
        limit: Option<u64>,
        batch_rows: usize,
        threads: usize,
    ) -> PyResult<Batches> {
        let mut options = self.options(columns, threads).with_batch_rows(batch_rows);
        if let Some(Condition(predicate)) = condition {
            options = options.with_filter(predicate);
        }
        if let Some(limit) = limit {
            options = options.with_limit(limit);
        }
        let (schema, dataset) = (self.schema_for(&options)?, self.dataset.clone());
        let start = async move { dataset.relist().await?.scan(&options) };
        Ok(Batches::new(schema, stream::once(start).try_flatten()))
    }

    fn take(
        &self,
        py: Python<'_>,
        rows: Vec<u64>,
        columns: Option<Vec<String>>,
        threads: usize,
    ) -> PyResult<Batches> {
        let options = self.options(columns, threads.min(rows.len()));
        let schema = self.schema_for(&options)?;
        let batches = wait(py, async { self.dataset.relist().await?.take(&rows, &options).await })?;
        Ok(Batches::new(schema, stream::iter(batches.into_iter().map(Result::Ok))))
    }
}
