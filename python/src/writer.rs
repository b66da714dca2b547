//! Writes one file.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use arrow_data::ArrayData;
use arrow_pyarrow::PyArrowType;
use pcof::arrow_array::RecordBatch;
use pcof::arrow_schema::Schema;
use pcof::store::{AsyncWriter, UploadOptions, wait_for_aborts};
use pcof::{Error, Result, SortKey, WriteOptions};
use pyo3::prelude::*;

use crate::errors::to_python;
use crate::import;
use crate::location::Store;
use crate::runtime::wait;

/// An interrupted write encodes at most this many more rows.
const ROWS_AT_ONCE: usize = 1 << 18;

pub fn slices(batch: RecordBatch) -> impl Iterator<Item = RecordBatch> {
    let starts = (0..batch.num_rows()).step_by(ROWS_AT_ONCE);
    starts.map(move |start| batch.slice(start, ROWS_AT_ONCE.min(batch.num_rows() - start)))
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Options {
    preset: String,
    readable_by: Option<String>,
    page_rows: Option<usize>,
    page_bytes: Option<usize>,
    row_group_rows: Option<usize>,
    row_group_bytes: Option<usize>,
    threads: usize,
    bloom_filters: Vec<String>,
    independent_columns: Vec<String>,
    sort_order: Vec<(usize, bool, bool)>,
}

impl Options {
    pub fn into_write_options(self) -> Result<WriteOptions> {
        let key = |(field, descending, nulls_first)| SortKey::new(field, descending, nulls_first);
        let mut options = WriteOptions::new()
            .with_preset(self.preset.parse()?)
            .with_threads(self.threads)
            .with_sort_order(self.sort_order.into_iter().map(key).collect());
        if let Some(release) = self.readable_by {
            options = options.with_readable_by(release.parse()?);
        }
        options = self.page_rows.into_iter().fold(options, WriteOptions::with_page_rows);
        options = self.page_bytes.into_iter().fold(options, WriteOptions::with_page_bytes);
        options = self.row_group_rows.into_iter().fold(options, WriteOptions::with_row_group_rows);
        options =
            self.row_group_bytes.into_iter().fold(options, WriteOptions::with_row_group_bytes);
        options = self.bloom_filters.into_iter().fold(options, WriteOptions::with_bloom_filter);
        Ok(self
            .independent_columns
            .into_iter()
            .fold(options, WriteOptions::with_independent_column))
    }
}

/// Its mutex is never locked: a Python class must be `Sync`.
#[pyclass(module = "pcof._pcof")]
pub struct Writer(Option<Mutex<AsyncWriter>>);

impl Writer {
    /// Whatever does not put the writer back aborts the file.
    fn take(&mut self) -> PyResult<AsyncWriter> {
        let gone = || Error::invalid_argument("the writer is closed, or an earlier write failed");
        self.0.take().and_then(|it| it.into_inner().ok()).ok_or_else(|| to_python(gone()))
    }
}

#[pymethods]
impl Writer {
    #[new]
    fn new(
        py: Python<'_>,
        location: &str,
        store: Store,
        schema: PyArrowType<Schema>,
        options: Options,
        overwrite: bool,
    ) -> PyResult<Self> {
        wait(py, async {
            let location = store.destination(location)?;
            let upload = UploadOptions::new().with_overwrite(overwrite);
            let options = options.into_write_options()?;
            let writer = AsyncWriter::create_with(&location, Arc::new(schema.0), options, &upload);
            Ok(Self(Some(Mutex::new(writer.await?))))
        })
    }

    fn write(&mut self, py: Python<'_>, batch: PyArrowType<ArrayData>) -> PyResult<()> {
        let mut writer = self.take()?;
        let write = async {
            for slice in slices(import::batch(&batch.0)?) {
                writer.write(&slice).await?;
            }
            Ok(writer)
        };
        self.0 = Some(Mutex::new(wait(py, write)?));
        Ok(())
    }

    /// Returns whether the rows kept the stated order.
    fn finish(&mut self, py: Python<'_>, metadata: HashMap<String, String>) -> PyResult<bool> {
        let mut writer = self.take()?;
        metadata.into_iter().for_each(|(key, value)| writer.set_metadata(key, value));
        Ok(wait(py, writer.finish())?.sorted)
    }

    fn abort(&mut self, py: Python<'_>) -> PyResult<()> {
        let writer = self.0.take();
        wait(py, async {
            drop(writer);
            wait_for_aborts().await;
            Ok(())
        })
    }
}
