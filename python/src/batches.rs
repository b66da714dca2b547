//! Hands the batches of a scan to pyarrow, without copying them.

use std::sync::Mutex;

use arrow_pyarrow::{IntoPyArrow, PyArrowType};
use futures::stream::BoxStream;
use futures::{Stream, StreamExt, TryStreamExt};
use pcof::arrow_array::{RecordBatch, RecordBatchIterator, RecordBatchReader};
use pcof::arrow_schema::{ArrowError, Schema, SchemaRef};
use pcof::{Error, ErrorKind, Result};
use pyo3::prelude::*;

use crate::errors::without_panic;
use crate::runtime::{runtime, wait};

type BatchStream = BoxStream<'static, Result<RecordBatch>>;

#[pyclass(module = "pcof._pcof")]
pub struct Batches {
    schema: SchemaRef,
    /// Never locked: a Python class must be `Sync`.
    stream: Mutex<BatchStream>,
}

impl Batches {
    pub fn new(
        schema: SchemaRef,
        stream: impl Stream<Item = Result<RecordBatch>> + Send + 'static,
    ) -> Self {
        Self { schema, stream: Mutex::new(stream.fuse().boxed()) }
    }

    fn stream(&mut self) -> &mut BatchStream {
        self.stream.get_mut().expect("a mutex that is never locked is not poisoned")
    }

    fn export<'py>(
        &self,
        py: Python<'py>,
        batches: impl Iterator<Item = Result<RecordBatch, ArrowError>> + Send + 'static,
    ) -> PyResult<Bound<'py, PyAny>> {
        let reader: Box<dyn RecordBatchReader + Send> =
            Box::new(RecordBatchIterator::new(batches, self.schema.clone()));
        reader.into_pyarrow(py)
    }
}

#[pymethods]
impl Batches {
    #[getter]
    fn schema(&self) -> PyArrowType<Schema> {
        PyArrowType(self.schema.as_ref().clone())
    }

    fn __iter__(this: PyRef<'_, Self>) -> PyRef<'_, Self> {
        this
    }

    fn __next__<'py>(&mut self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyAny>>> {
        let Some(batch) = wait(py, self.stream().try_next())? else { return Ok(None) };
        self.export(py, std::iter::once(Ok(batch)))?.call_method0("read_next_batch").map(Some)
    }

    fn read_all<'py>(&mut self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        let stream = self.stream();
        let collect = async {
            let mut batches = Vec::new();
            while let Some(batch) = stream.try_next().await? {
                batches.push(Ok(batch));
                // A local scan is always ready, and would leave no moment to look for signals.
                tokio::task::yield_now().await;
            }
            Ok(batches)
        };
        let batches = wait(py, collect)?;
        self.export(py, batches.into_iter())?.call_method0("read_all")
    }

    /// The reader never takes the GIL, so other engines' threads can drive it.
    #[pyo3(name = "to_reader")]
    fn drain_into_reader<'py>(&mut self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        let mut stream = std::mem::replace(self.stream(), futures::stream::empty().boxed());
        let mut next = move || without_panic(|| runtime()?.block_on(stream.try_next()))?;
        self.export(py, std::iter::from_fn(move || next().map_err(for_c_stream).transpose()))
    }
}

/// A C stream carries only a code and a C string.
fn for_c_stream(error: Error) -> ArrowError {
    let message = error.to_string().replace('\0', "\\0");
    match error.kind() {
        ErrorKind::Corrupt | ErrorKind::Io => ArrowError::IoError(message, error.into()),
        ErrorKind::Unsupported => ArrowError::NotYetImplemented(message),
        _ => ArrowError::InvalidArgumentError(message),
    }
}
