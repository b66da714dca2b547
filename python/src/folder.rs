//! Moving and deleting the files of a table, for writers in many processes that commit together.

use std::io::ErrorKind::NotFound;
use std::sync::Arc;

use futures::{StreamExt, TryStreamExt, stream};
use pcof::Result;
use pcof::arrow_schema::Schema;
use pcof::dataset::{Dataset, DatasetOptions};
use pcof::object_store::{self, ObjectStoreExt};
use pcof::store::Location;
use pyo3::prelude::*;

use crate::errors::to_python;
use crate::location::{StorageOptions, store_options};
use crate::runtime::wait;

const REQUESTS_AT_ONCE: usize = 16;

/// A local folder or a prefix in a store. The paths of its methods are relative to it.
#[pyclass(module = "pcof._pcof", frozen)]
pub struct Folder(Location);

impl Folder {
    async fn move_file(&self, from: &str, to: &str) -> Result<()> {
        let (from, to) = (self.0.join(from)?, self.0.join(to)?);
        let moved = self.0.store().rename(from.path(), to.path()).await;
        moved.map_err(|error| pcof::Error::from(error).in_file(to))
    }

    async fn delete_file(&self, path: &str) -> Result<()> {
        let file = self.0.join(path)?;
        match self.0.store().delete(file.path()).await {
            Ok(()) | Err(object_store::Error::NotFound { .. }) => {}
            Err(error) => return Err(pcof::Error::from(error).in_file(file)),
        }
        if let Some((file, top)) = file.local_path().zip(self.0.local_path()) {
            // Only an empty folder can be removed, so the first failure ends the climb.
            let mut folders = file.ancestors().skip(1).take_while(|&folder| folder != top);
            _ = folders.try_for_each(std::fs::remove_dir);
        }
        Ok(())
    }
}

/// The files that a read of these folders would find. No footer is read.
pub async fn table_files(folders: &[Location]) -> Result<Dataset> {
    let mut all = Vec::new();
    for folder in folders {
        // The slash says that it is a folder, whatever its name looks like.
        all.push(folder.join("")?);
    }
    // Under a declared schema an empty folder is no error.
    Dataset::open(&all, &DatasetOptions::new().with_schema(Arc::new(Schema::empty()))).await
}

/// Runs every step to its end, even after one has failed, so that none races with the clean-up.
async fn run_all(steps: Vec<impl Future<Output = Result<()>>>) -> Result<()> {
    let results: Vec<_> = stream::iter(steps).buffer_unordered(REQUESTS_AT_ONCE).collect().await;
    results.into_iter().collect()
}

#[pymethods]
impl Folder {
    #[new]
    fn new(py: Python<'_>, location: &str, storage_options: StorageOptions) -> PyResult<Self> {
        wait(py, async {
            let name = location.trim_end_matches('/');
            let as_file = Location::parse(name, &store_options(storage_options.clone()))?;
            if as_file.glob().is_some() || as_file.exists().await? {
                let error =
                    pcof::Error::invalid_argument("expected a folder, not a file or a glob");
                return Err(error.in_file(as_file));
            }
            Ok(Self(Location::parse(&format!("{name}/"), &store_options(storage_options))?))
        })
    }

    /// The files that a reader of the folder, or of a folder beneath it, would read.
    fn files(&self, py: Python<'_>, beneath: &str) -> PyResult<Vec<String>> {
        wait(py, async {
            let folder = self.0.join(beneath)?;
            let depth = folder.path().parts().count();
            let dataset = table_files(&[folder]).await?;
            let relative = dataset.files().iter().map(|file| {
                let segments = file.location().path().as_ref().split('/').skip(depth);
                segments.collect::<Vec<_>>().join("/")
            });
            Ok(relative.collect())
        })
    }

    fn move_files(&self, py: Python<'_>, moves: Vec<(String, String)>) -> PyResult<()> {
        wait(py, run_all(moves.iter().map(|(from, to)| self.move_file(from, to)).collect()))
    }

    /// A file that is not there is no error.
    fn delete_files(&self, py: Python<'_>, paths: Vec<String>) -> PyResult<()> {
        wait(py, run_all(paths.iter().map(|path| self.delete_file(path)).collect()))
    }

    /// Deletes a folder beneath this one with all that it holds, hidden files too.
    fn delete_folder(&self, py: Python<'_>, path: &str) -> PyResult<()> {
        let folder = self.0.join(path).map_err(to_python)?;
        let delete = async {
            if let Some(local) = folder.local_path() {
                return match std::fs::remove_dir_all(local) {
                    Err(error) if error.kind() != NotFound => Err(pcof::Error::from(error)),
                    _ => Ok(()),
                };
            }
            let paths = folder.store().list(Some(folder.path())).map_ok(|meta| meta.location);
            let deleted = folder.store().delete_stream(paths.boxed());
            Ok(deleted.try_for_each(async |_| Ok(())).await?)
        };
        wait(py, async { delete.await.map_err(|error: pcof::Error| error.in_file(&folder)) })
    }
}
