//! Any number of files as one table.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use arrow_pyarrow::PyArrowType;
use arrow_select::concat::concat_batches;
use futures::{TryStreamExt, stream};
use pcof::arrow_array::{RecordBatch, RecordBatchOptions};
use pcof::arrow_schema::{DataType, Schema, SchemaRef};
use pcof::dataset::internal::{from_bytes_with_links, links};
use pcof::dataset::{Dataset, DatasetOptions, PartitionType};
use pcof::{ReadOptions, Result, RowSelection};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use crate::batches::Batches;
use crate::condition::Condition;
use crate::errors::to_python;
use crate::file::File;
use crate::location::{Store, partition_columns};
use crate::runtime::wait;

/// How a table's columns are found.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Layout {
    schema: Option<PyArrowType<Schema>>,
    partitioning: Option<PyArrowType<Schema>>,
    /// If partitions are to be found from the folders, the types to try for them.
    partition_types: Option<Vec<PyArrowType<DataType>>>,
    whole_paths: bool,
}

impl Layout {
    fn into_options(self) -> DatasetOptions {
        let mut options = DatasetOptions::new().with_whole_paths(self.whole_paths);
        if let Some(PyArrowType(schema)) = self.schema {
            options = options.with_schema(Arc::new(schema));
        }
        if let Some(partitioning) = self.partitioning {
            options = options.with_partition_columns(partition_columns(partitioning));
        }
        if let Some(types) = self.partition_types {
            let types = types.into_iter().map(|PyArrowType(of)| of).collect();
            options = options.with_partition_type(PartitionType::FirstOf(types));
        }
        options
    }
}

/// Its columns are fixed when it is opened. Each read lists the files anew, unless it is pinned or
/// a piece.
#[pyclass(module = "pcof._pcof", frozen)]
pub struct Table {
    dataset: Dataset,
    views: bool,
    /// The HTTP URLs that it was opened by, with any secrets that they hold.
    urls: Arc<[String]>,
}

impl Table {
    fn with(&self, dataset: Dataset) -> Self {
        Self { dataset, views: self.views, urls: Arc::clone(&self.urls) }
    }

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
        locations: Vec<String>,
        store: Store,
        views: bool,
        layout: Layout,
    ) -> PyResult<Self> {
        wait(py, async {
            let dataset = Dataset::open(&store.locate(&locations)?, &layout.into_options()).await?;
            Ok(Self {
                dataset,
                views,
                urls: locations.into_iter().filter(|it| it.starts_with("http")).collect(),
            })
        })
    }

    /// Its files, versions and rows, and the URL to open for each HTTP server among them. The bytes
    /// leave out a URL's login and query, but the caller gave those, and the receiver needs them.
    fn save(&self) -> PyResult<(Vec<u8>, HashMap<String, String>)> {
        Ok((self.dataset.to_bytes().map_err(to_python)?, links(&self.dataset, &self.urls)))
    }

    #[staticmethod]
    fn restore(
        py: Python<'_>,
        saved: (PyBackedBytes, HashMap<String, String>),
        store: Store,
        views: bool,
    ) -> PyResult<Self> {
        let (bytes, links) = saved;
        wait(py, async {
            let dataset = match store {
                Store::Python(store) => Dataset::from_bytes_in(&bytes, store)?,
                Store::Named(options) => from_bytes_with_links(&bytes, &links, &options)?,
            };
            Ok(Self { dataset, views, urls: links.into_values().collect() })
        })
    }

    /// Parts of about `bytes` stored bytes.
    fn pieces(&self, py: Python<'_>, bytes: u64) -> PyResult<Vec<Self>> {
        let pieces = wait(py, async { self.dataset.relist().await?.pieces(bytes).await })?;
        Ok(pieces.into_iter().map(|dataset| self.with(dataset)).collect())
    }

    /// Pinned to those files in which a row may meet the condition.
    fn matching(&self, py: Python<'_>, condition: Condition) -> PyResult<Self> {
        let matching = async { self.dataset.relist().await?.matching(&condition.0).await };
        Ok(self.with(wait(py, matching)?))
    }

    /// Pinned to the files that it was opened with, under declared columns. No request is sent.
    fn with_columns(
        &self,
        py: Python<'_>,
        schema: PyArrowType<Schema>,
        partitioning: PyArrowType<Schema>,
    ) -> PyResult<Self> {
        let options = DatasetOptions::new()
            .with_schema(Arc::new(schema.0))
            .with_partition_columns(partition_columns(partitioning));
        let empty = wait(py, Dataset::open(&[], &options))?;
        Ok(self.with(empty.with_files(self.dataset.files().to_vec())))
    }

    /// The same table over just the files and versions that are there at present.
    fn pinned(&self, py: Python<'_>) -> PyResult<Self> {
        let listed = wait(py, self.dataset.relist())?;
        Ok(self.with(listed.with_files(listed.files().to_vec())))
    }

    fn file_names(&self, py: Python<'_>) -> PyResult<Vec<String>> {
        let listed = wait(py, self.dataset.relist())?;
        Ok(listed.files().iter().map(|file| file.location().to_string()).collect())
    }

    fn open_files(&self, py: Python<'_>) -> PyResult<Vec<File>> {
        wait(py, async {
            let listed = self.dataset.relist().await?;
            // This fetches the missing footers side by side, and the files keep them.
            listed.row_count().await?;
            let mut files = Vec::new();
            for file in listed.files() {
                files.push(file.reader().await?.into());
            }
            Ok(files)
        })
    }

    #[getter]
    fn partition_columns(&self) -> PyArrowType<Schema> {
        PyArrowType(Schema::new(self.dataset.partition_columns().to_vec()))
    }

    /// The partition columns, with a row for each of the files that were listed on opening.
    fn partition_values(&self) -> PyResult<PyArrowType<RecordBatch>> {
        let schema = Arc::new(self.partition_columns().0);
        let row = |file| {
            let one_row = RecordBatchOptions::new().with_row_count(Some(1));
            let values = self.dataset.partition_values(file)?;
            Ok(RecordBatch::try_new_with_options(Arc::clone(&schema), values, &one_row)?)
        };
        let rows = self.dataset.files().iter().map(row).collect::<Result<Vec<_>>>();
        let all = rows.and_then(|rows| Ok(concat_batches(&schema, &rows)?));
        all.map(PyArrowType).map_err(to_python)
    }

    /// The schemas that its files have, each given once.
    fn stored_schemas(&self, py: Python<'_>) -> PyResult<Vec<PyArrowType<Schema>>> {
        wait(py, async {
            // This fetches the missing footers side by side, and the files keep them.
            self.dataset.row_count().await?;
            let mut distinct = HashSet::new();
            for file in self.dataset.files() {
                distinct.insert(file.metadata().await?.schema().fields().clone());
            }
            Ok(distinct.into_iter().map(|fields| PyArrowType(Schema::new(fields))).collect())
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
        rows: Option<(u64, u64)>,
        limit: Option<u64>,
        batch_rows: usize,
        threads: usize,
    ) -> PyResult<Batches> {
        let mut options = self.options(columns, threads).with_batch_rows(batch_rows);
        if let Some(Condition(predicate)) = condition {
            options = options.with_filter(predicate);
        }
        if let Some((start, end)) = rows {
            options = options.with_rows(RowSelection::from_ranges(Some(start..end)));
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
        let options = self.options(columns, threads);
        let schema = self.schema_for(&options)?;
        let batches = wait(py, async { self.dataset.relist().await?.take(&rows, &options).await })?;
        Ok(Batches::new(schema, stream::iter(batches.into_iter().map(Result::Ok))))
    }
}
