//! An object store whose work is done by a Python object: see `Store` in `pcof/_stores.py`.
//!
//! Through it, file objects and other libraries' file systems get all that any store gets.

use std::fs::OpenOptions;
use std::io::{self, Seek, SeekFrom, Write};
use std::sync::Arc;
use std::time::{Duration, SystemTime};
use std::{fmt, future};

use async_trait::async_trait;
use futures::stream::{self, BoxStream};
use futures::{FutureExt, StreamExt, TryStreamExt};
use pcof::bytes::Bytes;
use pcof::object_store::path::Path;
use pcof::object_store::{
    CopyOptions, Error, GetOptions, GetResult, GetResultPayload, ListResult, MultipartUpload,
    ObjectMeta, ObjectStore, PutMode, PutMultipartOptions, PutOptions, PutPayload, PutResult,
    Result, UploadPart,
};
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use tempfile::{NamedTempFile, TempPath};

const NAME: &str = "Python";
const STORED: PutResult = PutResult { e_tag: None, version: None };

/// A file's path, its size, and its time in seconds, or 0 if that is unknown.
type Entry = (String, u64, f64);

#[derive(Clone, Debug)]
pub struct PythonStore(Arc<Py<PyAny>>);

impl PythonStore {
    pub fn new(store: Py<PyAny>) -> Self {
        Self(Arc::new(store))
    }

    /// Calls Python on a thread that may block, with the store and a path.
    async fn call<T: Send + 'static>(
        &self,
        path: &Path,
        work: impl FnOnce(&Bound<'_, PyAny>, String) -> PyResult<T> + Send + 'static,
    ) -> Result<T> {
        let (store, text) = (Arc::clone(&self.0), path.to_string());
        let attached = move || {
            Python::try_attach(|py| work(store.bind(py), text).map_err(described))
                .unwrap_or_else(|| Err(io::Error::other("Python is shutting down")))
        };
        blocking(attached).await.map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => {
                Error::NotFound { path: path.to_string(), source: error.into() }
            }
            _ => failure(error),
        })
    }
}

/// Turns an exception into text while the GIL is held, so that no other thread needs it for that.
fn described(error: PyErr) -> io::Error {
    let text = error.to_string();
    match io::Error::from(error).kind() {
        // This kind would be taken for a lost answer, after which an upload may have worked.
        io::ErrorKind::Other => io::Error::new(io::ErrorKind::InvalidData, text),
        kind => io::Error::new(kind, text),
    }
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    tokio::task::spawn_blocking(work).await?
}

fn failure(error: io::Error) -> Error {
    let source = Box::new(pcof::Error::io(error.kind(), error.to_string()));
    Error::Generic { store: NAME, source }
}

fn unsupported(operation: &str) -> Error {
    Error::NotImplemented { operation: operation.to_owned(), implementer: NAME.to_owned() }
}

fn object_meta((path, size, seconds): Entry) -> Result<ObjectMeta> {
    let time = SystemTime::UNIX_EPOCH + Duration::try_from_secs_f64(seconds).unwrap_or_default();
    let location = Path::parse(path)?;
    Ok(ObjectMeta { location, last_modified: time.into(), size, e_tag: None, version: None })
}

impl fmt::Display for PythonStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(NAME)
    }
}

#[async_trait]
impl ObjectStore for PythonStore {
    async fn get_opts(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        let entry = self.call(path, |store, path| store.call_method1("stat", (path,))?.extract());
        let meta = object_meta(entry.await?)?;
        let range = match options.range {
            Some(range) => range.as_range(meta.size).map_err(|e| failure(io::Error::other(e)))?,
            None => 0..meta.size,
        };
        let (start, end) = (range.start, range.end);
        let read = move |store: &Bound<'_, PyAny>, path| {
            let bytes = store.call_method1("read", (path, start, end))?;
            Ok(Bytes::copy_from_slice(bytes.extract()?))
        };
        let is_empty = options.head || range.is_empty();
        let bytes = if is_empty { Bytes::new() } else { self.call(path, read).await? };
        let payload = GetResultPayload::Stream(stream::once(future::ready(Ok(bytes))).boxed());
        Ok(GetResult { payload, meta, range, attributes: Default::default() })
    }

    fn list(&self, folder: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        let (this, folder) = (self.clone(), folder.cloned().unwrap_or_default());
        let listing = async move {
            let entries: Vec<Entry> = this
                .call(&folder, |store, path| store.call_method1("find", (path,))?.extract())
                .await?;
            Result::<_>::Ok(stream::iter(entries).map(object_meta))
        };
        stream::once(listing).try_flatten().boxed()
    }

    async fn put_opts(&self, path: &Path, bytes: PutPayload, how: PutOptions) -> Result<PutResult> {
        if how.mode != PutMode::Overwrite {
            return Err(unsupported("a conditional write"));
        }
        let put = move |store: &Bound<'_, PyAny>, path| {
            let bytes = PyBytes::new(store.py(), &Bytes::from(bytes));
            store.call_method1("put", (path, bytes)).map(|_| STORED)
        };
        self.call(path, put).await
    }

    async fn put_multipart_opts(
        &self,
        path: &Path,
        _: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        let spool = Arc::new(NamedTempFile::new().map_err(failure)?.into_temp_path());
        Ok(Box::new(SpooledUpload { store: self.clone(), path: path.clone(), spool, size: 0 }))
    }

    fn delete_stream(
        &self,
        paths: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        let this = self.clone();
        let delete = move |path: Path| {
            let this = this.clone();
            async move {
                this.call(&path, |store, path| store.call_method1("delete", (path,)).map(drop))
                    .await?;
                Ok(path)
            }
        };
        paths.and_then(delete).boxed()
    }

    async fn list_with_delimiter(&self, _: Option<&Path>) -> Result<ListResult> {
        Err(unsupported("a glob"))
    }

    async fn copy_opts(&self, _: &Path, _: &Path, _: CopyOptions) -> Result<()> {
        Err(unsupported("copying"))
    }
}

/// A large file gathers in a temporary one, since what is written to a stream cannot be taken back.
/// That file is closed between parts, as thousands may be waiting.
#[derive(Debug)]
struct SpooledUpload {
    store: PythonStore,
    path: Path,
    spool: Arc<TempPath>,
    size: u64,
}

#[async_trait]
impl MultipartUpload for SpooledUpload {
    fn put_part(&mut self, part: PutPayload) -> UploadPart {
        let (spool, offset) = (Arc::clone(&self.spool), self.size);
        self.size += part.content_length() as u64;
        let write = move || {
            let mut file = OpenOptions::new().write(true).open(&*spool)?;
            file.seek(SeekFrom::Start(offset))?;
            part.iter().try_for_each(|bytes| file.write_all(bytes))
        };
        blocking(write).map(|written| written.map_err(failure)).boxed()
    }

    async fn complete(&mut self) -> Result<PutResult> {
        let spool = Arc::clone(&self.spool);
        let put = move |store: &Bound<'_, PyAny>, path| {
            store.call_method1("put", (path, spool.as_os_str())).map(|_| STORED)
        };
        self.store.call(&self.path, put).await
    }

    /// Dropping the upload deletes its temporary file, and nothing else has been written.
    async fn abort(&mut self) -> Result<()> {
        Ok(())
    }
}
