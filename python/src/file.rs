//! One version of one file.

use std::collections::BTreeMap;
use std::io;

use arrow_data::ArrayData;
use arrow_pyarrow::PyArrowType;
use futures::{TryStreamExt, stream};
use pcof::arrow_array::Array;
use pcof::arrow_schema::{DataType, Schema};
use pcof::dataset::internal::footer_checksum;
use pcof::store::AsyncReader;
use pcof::{Error, Metadata, Projection, ReadOptions, Reader, Result, RowSelection};
use pyo3::prelude::*;

use crate::batches::Batches;
use crate::location::Store;
use crate::runtime::wait;

/// Handing this few rows to another thread would take about as long as reading them.
const FEW_ROWS: usize = 16;

enum Source {
    /// Reads on the caller's thread, which saves a small file most of its time.
    Local(Reader),
    Remote(AsyncReader),
}

#[pyclass(module = "pcof._pcof", frozen)]
pub struct File(Source);

/// One column of a file, with an entry in each list and array for each row group.
#[derive(IntoPyObject)]
struct ColumnChunks {
    path: String,
    parent: Option<usize>,
    is_dictionary: bool,
    sizes: Vec<u64>,
    encodings: Vec<Vec<String>>,
    value_counts: Vec<u64>,
    null_counts: Option<Vec<u64>>,
    min: PyArrowType<ArrayData>,
    max: PyArrowType<ArrayData>,
    min_exact: Vec<bool>,
    max_exact: Vec<bool>,
}

impl ColumnChunks {
    /// The column's index must be loaded.
    fn of(footer: &Metadata, id: usize) -> Result<Self> {
        let (column, statistics) = (&footer.columns()[id], footer.row_group_statistics(id)?);
        let (mut sizes, mut encodings) = (Vec::new(), Vec::new());
        for row_group in 0..footer.row_groups().len() {
            let chunk = footer.chunk(id, row_group)?;
            sizes.push(chunk.size());
            encodings.push(chunk.encodings().iter().map(|it| it.to_string()).collect());
        }
        Ok(Self {
            path: column.path().to_owned(),
            parent: column.parent(),
            is_dictionary: matches!(column.field().data_type(), DataType::Dictionary(..)),
            sizes,
            encodings,
            value_counts: statistics.value_counts,
            null_counts: statistics.null_counts_exact.then_some(statistics.null_counts),
            min: PyArrowType(statistics.min.to_data()),
            max: PyArrowType(statistics.max.to_data()),
            min_exact: statistics.min_exact,
            max_exact: statistics.max_exact,
        })
    }
}

impl From<AsyncReader> for File {
    fn from(reader: AsyncReader) -> Self {
        Self(Source::Remote(reader))
    }
}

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
}

fn options(projection: Projection, threads: usize) -> ReadOptions {
    ReadOptions::new().with_projection(projection).with_threads(threads.max(1))
}

#[pymethods]
impl File {
    /// None if the location may hold many files.
    #[staticmethod]
    fn open(py: Python<'_>, location: &str, store: Store) -> PyResult<Option<Self>> {
        wait(py, async {
            let location = store.locate(&[location.to_owned()])?.remove(0);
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

    #[getter]
    fn name(&self) -> &str {
        self.footer().name()
    }

    #[getter]
    fn size(&self) -> u64 {
        self.footer().file_size()
    }

    #[getter]
    fn footer_checksum(&self) -> u32 {
        footer_checksum(self.footer())
    }

    #[getter]
    fn row_group_rows(&self) -> Vec<usize> {
        self.footer().row_groups().iter().map(|group| group.row_count()).collect()
    }

    /// Every column, nested ones too, depth-first. It reads their indexes.
    fn column_chunks(&self, py: Python<'_>) -> PyResult<Vec<ColumnChunks>> {
        wait(py, async {
            let all: Vec<_> = (0..self.footer().columns().len()).collect();
            match &self.0 {
                Source::Local(reader) => reader.load_indexes(&all)?,
                Source::Remote(reader) => reader.load_indexes(&all).await?,
            }
            all.into_iter().map(|id| ColumnChunks::of(self.footer(), id)).collect()
        })
    }

    /// `rows` are the first row and the one after the last.
    fn scan(
        &self,
        py: Python<'_>,
        columns: Option<Vec<String>>,
        rows: Option<(u64, u64)>,
        batch_rows: usize,
        threads: usize,
    ) -> PyResult<Batches> {
        wait(py, async {
            let projection = self.projection(columns)?;
            let schema = projection.schema().clone();
            let mut options = options(projection, threads).with_batch_rows(batch_rows);
            if let Some((start, end)) = rows {
                options = options.with_rows(RowSelection::from_ranges(Some(start..end)));
            }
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
            let options = options(projection, threads);
            let batches = match &self.0 {
                Source::Local(reader) if rows.len() <= FEW_ROWS => reader.take(&rows, &options)?,
                // More may take long, and this thread has to look for signals.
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
