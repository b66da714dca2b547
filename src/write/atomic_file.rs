//! Local files that appear whole or not at all.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use tempfile::TempPath;

use super::{WriteOptions, WriteSummary, Writer};
use crate::{Error, Result};

/// Writes under a hidden name beside the destination. Dropping it removes that file.
pub(crate) struct AtomicFile {
    /// `None` once the file has been synced. It is closed then, so that many files can wait to be
    /// published without using up file descriptors.
    file: Option<BufWriter<File>>,
    temporary: TempPath,
    destination: PathBuf,
}

impl AtomicFile {
    pub fn create(destination: &Path) -> Result<Self> {
        let old = std::fs::metadata(destination).ok();
        // While the output is redirected to a file, `/dev/stdout` looks like an ordinary file,
        // though it is a link into `/proc`. Renaming over it would replace the link itself, for
        // every program on the machine.
        let is_stream = std::fs::read_link(destination).is_ok_and(|to| to.starts_with("/proc"));
        if is_stream || old.as_ref().is_some_and(|old| !old.is_file()) {
            let error = Error::invalid_argument(
                "it is a folder, device or pipe, which a file cannot replace",
            );
            return Err(error.in_file(destination.display()));
        }
        let mut builder = tempfile::Builder::new();
        builder.prefix(".pcof-").suffix(".tmp");
        // `make_in` gives the file the usual permissions, where `tempfile_in` would make it private.
        let created = builder.make_in(folder_of(destination), |path| File::create_new(path));
        let (file, temporary) = created.map_err(|error| failure(error, destination))?.into_parts();
        if let Some(old) = old {
            file.set_permissions(old.permissions()).map_err(|error| failure(error, destination))?;
        }
        Ok(Self {
            file: Some(BufWriter::with_capacity(1 << 18, file)),
            temporary,
            destination: destination.into(),
        })
    }

    #[cfg(feature = "store")]
    pub fn temporary_path(&self) -> &Path {
        &self.temporary
    }

    /// Puts the bytes on disk and closes the file.
    pub fn sync(&mut self) -> Result<()> {
        if let Some(file) = &mut self.file {
            let synced = file.flush().and_then(|()| sync_if_possible(file.get_ref()));
            synced.map_err(|error| failure(error, &self.destination))?;
        }
        self.file = None;
        Ok(())
    }

    pub fn publish(mut self, overwrite: bool) -> Result<()> {
        self.sync()?;
        let renamed = match overwrite {
            true => rename(self.temporary, &self.destination),
            false => rename_if_free(self.temporary, &self.destination),
        };
        renamed.map_err(|error| failure(error, &self.destination))?;
        // Makes the rename durable. Some systems cannot sync a folder, and the file is whole anyway.
        let _ = File::open(folder_of(&self.destination)).and_then(|folder| folder.sync_all());
        Ok(())
    }
}

impl Write for AtomicFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file
            .as_mut()
            .ok_or_else(|| io::Error::other("the file is already closed"))?
            .write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.as_mut().map_or(Ok(()), Write::flush)
    }
}

fn sync_if_possible(file: &File) -> io::Result<()> {
    /// `ENOTSUP`, which is how macOS answers for a file on a network share.
    const NOT_SUPPORTED: i32 = 45;
    match file.sync_all() {
        Err(error) if cfg!(target_os = "macos") && error.raw_os_error() == Some(NOT_SUPPORTED) => {
            Ok(())
        }
        synced => synced,
    }
}

/// On Windows, `TempPath::persist` would fail for a long path and for a destination that is being
/// read. The standard library's rename handles both.
fn rename(mut temporary: TempPath, destination: &Path) -> io::Result<()> {
    std::fs::rename(&temporary, destination)?;
    temporary.disable_cleanup(true);
    Ok(())
}

/// Checks and renames in one step where it can. That fails for a long path on Windows and on some
/// file systems of macOS, which then take two steps.
fn rename_if_free(temporary: TempPath, destination: &Path) -> io::Result<()> {
    let Err(failed) = temporary.persist_noclobber(destination) else { return Ok(()) };
    let is_free =
        || destination.symlink_metadata().is_err_and(|it| it.kind() == io::ErrorKind::NotFound);
    match cfg!(any(windows, target_os = "macos")) && is_free() {
        true => rename(failed.path, destination),
        false => Err(failed.error),
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn failure(error: io::Error, destination: &Path) -> Error {
    Error::from(error).in_file(destination.display())
}

/// A [`Writer`] to a local path, where the file appears only once it is finished.
///
/// Until then, and after any failure, whatever was at the path stays as it was.
///
/// ```
/// # use std::sync::Arc;
/// # use pcof::arrow_array::{ArrayRef, Int64Array, RecordBatch};
/// use pcof::{FileWriter, WriteOptions};
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("ids.pcof");
/// let ids: ArrayRef = Arc::new(Int64Array::from(vec![1, 2, 3]));
/// let batch = RecordBatch::try_from_iter([("id", ids)])?;
/// let mut writer = FileWriter::create(&path, batch.schema(), WriteOptions::new())?;
/// writer.write(&batch)?;
/// assert!(!path.exists());
/// assert_eq!(writer.finish()?.rows, 3);
/// assert!(path.exists());
/// # Ok::<(), pcof::Error>(())
/// ```
#[derive(Debug)]
pub struct FileWriter {
    writer: Writer<AtomicFile>,
    path: PathBuf,
}

impl FileWriter {
    /// Starts a file that will replace any file at `path` when it is finished.
    ///
    /// # Errors
    ///
    /// `Io` if no temporary file can be made in the path's folder, and `InvalidArgument` if the path
    /// is a folder, device or pipe. It also returns the errors of `Writer::new`.
    pub fn create(
        path: impl AsRef<Path>,
        schema: SchemaRef,
        options: WriteOptions,
    ) -> Result<Self> {
        let path = path.as_ref();
        Ok(Self {
            writer: Writer::new(AtomicFile::create(path)?, schema, options)?,
            path: path.into(),
        })
    }

    /// See [`Writer::write`].
    ///
    /// # Errors
    ///
    /// As for `Writer::write`.
    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        self.writer.write(batch).map_err(|error| error.in_file(self.path.display()))
    }

    /// See [`Writer::set_metadata`].
    pub fn set_metadata(&mut self, key: impl Into<String>, value: impl Into<String>) {
        self.writer.set_metadata(key, value);
    }

    /// Completes the file, syncs it to disk and renames it to its path.
    ///
    /// # Errors
    ///
    /// `Io` if the file cannot be synced or renamed. It also returns the errors of `Writer::finish`.
    pub fn finish(self) -> Result<WriteSummary> {
        let (file, summary) =
            self.writer.finish().map_err(|error| error.in_file(self.path.display()))?;
        file.publish(true)?;
        Ok(summary)
    }
}
