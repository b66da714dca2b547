//! One version of one file.

use std::collections::BTreeMap;
use std::io;

use arrow_pyarrow::PyArrowType;
use futures::{TryStreamExt, stream};
use pcof::arrow_schema::Schema;
use pcof::store::{AsyncReader, Location};
use pcof::{Error, Metadata, Projection, ReadOptions, Reader, Result};
use pyo3::prelude::*;

use crate::batches::Batches;
use crate::location::{StorageOptions, store_options};
use crate::runtime::wait;

enum Source {
    /// Reads on the caller's thread, which saves a small file most of its time.
    Local(Reader),
    Remote(AsyncReader),
}

#[pyclass(module = "pcof._pcof", frozen)]
pub struct File(Source);

impl File {
    fn footer(&self) -> &Metadata {
        match &self.0 {
            Source::Local(reader) => reader.metadata(),
            Source::Remote(reader) => reader.metadata(),
        }
    }

    fn projection(&self, columns: Option<Vec<String>>) -> Result<Projection> {
        let footer = self.footer();
        columns.map_or(Ok(Projection::all(footer)), |names| Projection::by_names(footer, names))
    }

    /// Threads are started for each read, so it starts no more than it has pages for.
    fn options(&self, projection: Projection, threads: usize) -> ReadOptions {
        let pages = self.footer().row_groups().iter().map(|group| group.page_rows().len()).max();
        let threads = threads.min(pages.unwrap_or(1)).max(1);
        ReadOptions::new().with_projection(projection).with_threads(threads)
    }
}

#[pymethods]
impl File {
    /// None if the location may hold many files.
    #[staticmethod]
    fn open(py: Python<'_>, location: &str, options: StorageOptions) -> PyResult<Option<Self>> {
        wait(py, async {
            let location = Location::parse(location, &store_options(options))?;
            if location.glob().is_some() || location.is_directory() {
                return Ok(None);
            }
            if let Some(path) = location.local_path() {
                return Ok(Some(Self(Source::Local(Reader::open(path)?))));
            }
            match AsyncReader::open(&location).await {
                // It may be a prefix that was written without its slash.
                Err(error) if error.io_kind() == Some(io::ErrorKind::NotFound) => Ok(None),
                opened => Ok(Some(Self(Source::Remote(opened?)))),
            }
        })
    }

    #[getter]
    fn schema(&self) -> PyArrowType<Schema> {
        PyArrowType(self.footer().schema().as_ref().clone())
    }

    #[getter]
    fn num_rows(&self) -> u64 {
        self.footer().row_count()
    }

    #[getter]
    fn metadata(&self) -> BTreeMap<String, String> {
        self.footer().user_metadata().clone()
    }

    fn scan(
        &self,
        py: Python<'_>,
        columns: Option<Vec<String>>,
        batch_rows: usize,
        threads: usize,
    ) -> PyResult<Batches> {
        wait(py, async {
            let projection = self.projection(columns)?;
            let schema = projection.schema().clone();
            let options = self.options(projection, threads).with_batch_rows(batch_rows);
            Ok(match &self.0 {
                Source::Local(reader) => {
                    Batches::new(schema, stream::iter(reader.scan(&options)?).map_err(Error::from))
                }
                Source::Remote(reader) => Batches::new(schema, reader.scan(&options)?),
            })
        })
    }

    fn take(
        &self,
        py: Python<'_>,
        rows: Vec<u64>,
        columns: Option<Vec<String>>,
        threads: usize,
    ) -> PyResult<Batches> {
        wait(py, async {
            let projection = self.projection(columns)?;
            let schema = projection.schema().clone();
            let options = self.options(projection, threads.min(rows.len()));
            let batches = match &self.0 {
                // It may take long, and this thread has to look for signals.
                Source::Local(reader) => {
                    let reader = reader.clone();
                    let taken = tokio::task::spawn_blocking(move || reader.take(&rows, &options));
                    taken.await.map_err(io::Error::from)??
                }
                Source::Remote(reader) => reader.take(&rows, &options).await?,
            };
            Ok(Batches::new(schema, stream::iter(batches.into_iter().map(Ok))))
        })
    }
}
