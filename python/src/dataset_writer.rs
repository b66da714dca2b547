//! Writes a folder of files.

use std::collections::{BTreeSet, HashSet};
use std::sync::{Arc, Mutex};

use arrow_data::ArrayData;
use arrow_pyarrow::PyArrowType;
use pcof::arrow_schema::Schema;
use pcof::dataset::{self, DatasetWriteOptions, WrittenFile};
use pcof::object_store::ObjectStoreExt;
use pcof::store::{Location, wait_for_aborts};
use pcof::{Error, Result};
use pyo3::prelude::*;

use crate::errors::to_python;
use crate::folder::table_files;
use crate::location::Store;
use crate::runtime::wait;
use crate::{import, writer};

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Layout {
    partition_columns: Vec<String>,
    file_names: Option<String>,
    file_rows: Option<u64>,
    memory_limit: Option<usize>,
}

impl Layout {
    fn into_options(self) -> DatasetWriteOptions {
        let mut options = DatasetWriteOptions::new().with_partition_columns(self.partition_columns);
        options = self.file_names.into_iter().fold(options, DatasetWriteOptions::with_file_names);
        options = self.file_rows.into_iter().fold(options, DatasetWriteOptions::with_file_rows);
        self.memory_limit.into_iter().fold(options, DatasetWriteOptions::with_memory_limit)
    }
}

#[pyclass(module = "pcof._pcof")]
pub struct DatasetWriter {
    root: Location,
    /// Never locked: a Python class must be `Sync`.
    writer: Option<Mutex<dataset::DatasetWriter>>,
}

impl DatasetWriter {
    /// Whatever does not put the writer back discards its files.
    fn take(&mut self) -> PyResult<dataset::DatasetWriter> {
        let gone = || to_python(Error::invalid_argument("the writer is closed"));
        self.writer.take().and_then(|it| it.into_inner().ok()).ok_or_else(gone)
    }
}

#[pymethods]
impl DatasetWriter {
    #[new]
    fn new(
        py: Python<'_>,
        root: &str,
        store: Store,
        schema: PyArrowType<Schema>,
        options: writer::Options,
        layout: Layout,
    ) -> PyResult<Self> {
        wait(py, async {
            let root = store.destination(root)?;
            let options = layout.into_options().with_write_options(options.into_write_options()?);
            let writer = dataset::DatasetWriter::new(&root, Arc::new(schema.0), options)?;
            Ok(Self { root, writer: Some(Mutex::new(writer)) })
        })
    }

    fn root_has_files(&self, py: Python<'_>) -> PyResult<bool> {
        Ok(!wait(py, table_files(std::slice::from_ref(&self.root)))?.files().is_empty())
    }

    fn write(&mut self, py: Python<'_>, batch: PyArrowType<ArrayData>) -> PyResult<()> {
        let mut writer = self.take()?;
        let write = async {
            for slice in writer::slices(import::batch(&batch.0)?) {
                writer.write(&slice).await?;
            }
            Ok(writer)
        };
        self.writer = Some(Mutex::new(wait(py, write)?));
        Ok(())
    }

    /// Gives each file's name, rows and bytes. With `replaces`, the other pcof files of the folders
    /// that got one are deleted afterwards.
    fn finish(&mut self, py: Python<'_>, replaces: bool) -> PyResult<Vec<(String, u64, u64)>> {
        let (writer, root) = (self.take()?, &self.root);
        wait(py, async {
            let written = writer.finish().await?;
            if replaces && !written.is_empty() {
                delete_neighbours(root, &written).await?;
            }
            Ok(written.iter().map(|it| (it.location.to_string(), it.rows, it.bytes)).collect())
        })
    }

    fn abort(&mut self, py: Python<'_>) -> PyResult<()> {
        let writer = self.writer.take();
        wait(py, async {
            drop(writer);
            wait_for_aborts().await;
            Ok(())
        })
    }
}

async fn delete_neighbours(root: &Location, written: &[WrittenFile]) -> Result<()> {
    let new: HashSet<_> = written.iter().map(|file| file.location.path()).collect();
    let folders: BTreeSet<_> = (new.iter())
        .map(|path| &path.as_ref()[root.path().as_ref().len()..])
        .map(|relative| relative.rsplit_once('/').map_or("", |(folder, _)| folder))
        .map(|folder| folder.trim_start_matches('/'))
        .collect();
    let folders = folders.into_iter().map(|it| root.join(it)).collect::<Result<Vec<_>>>()?;
    for file in table_files(&folders).await?.files() {
        let old = file.location();
        if !new.contains(old.path()) {
            old.store()
                .delete(old.path())
                .await
                .map_err(|error| Error::from(error).in_file(old))?;
        }
    }
    Ok(())
}
