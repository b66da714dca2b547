//! The wrapper around every remote store that we build.

use std::fmt;

use async_trait::async_trait;
use futures::StreamExt;
use futures::stream::BoxStream;
use object_store::path::Path;
use object_store::{
    CopyOptions, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta, ObjectStore,
    PutMultipartOptions, PutOptions, PutPayload, PutResult, Result,
};
use url::Url;

use super::web::WebFiles;
use crate::Error;
use crate::store::odd_names;
use crate::store::root::{is_http, shown};

/// Wraps a store for two reasons. It prints as its URL alone, whereas the `Debug` output of
/// `object_store` can show keys. And it refuses to write to plain HTTP servers.
pub(super) struct RemoteStore {
    inner: Box<dyn ObjectStore>,
    name: String,
    /// Set for an HTTP server.
    web: Option<WebFiles>,
}

pub(in crate::store) fn read_only() -> Error {
    Error::unsupported("http:// and https:// locations are read-only")
}

impl RemoteStore {
    pub(super) fn new(inner: Box<dyn ObjectStore>, root: &Url) -> Self {
        Self { inner, name: shown(root), web: is_http(root).then(WebFiles::default) }
    }

    fn writable(&self) -> Result<&dyn ObjectStore> {
        if self.web.is_some() {
            return Err(not_supported(read_only()));
        }
        Ok(&self.inner)
    }
}

fn not_supported(error: Error) -> object_store::Error {
    object_store::Error::NotSupported { source: error.into() }
}

/// Fails for a folder whose path is a stand-in (see `odd_names`). Listing it would find nothing, and
/// the folder would be mistaken for an empty one.
fn check_listable(folder: Option<&Path>) -> Result<()> {
    let named = folder.filter(|folder| !odd_names::is_nameless(folder));
    named.map_or(Ok(()), odd_names::check_readable).map_err(not_supported)
}

impl fmt::Display for RemoteStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

impl fmt::Debug for RemoteStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[async_trait]
impl ObjectStore for RemoteStore {
    async fn get_opts(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        odd_names::check_readable(path).map_err(not_supported)?;
        match &self.web {
            Some(files) => files.get(&self.inner, path, options).await,
            None => self.inner.get_opts(path, options).await,
        }
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        match check_listable(prefix) {
            Ok(()) => self.inner.list(prefix),
            Err(error) => futures::stream::iter([Err(error)]).boxed(),
        }
    }

    fn list_with_offset(
        &self,
        prefix: Option<&Path>,
        offset: &Path,
    ) -> BoxStream<'static, Result<ObjectMeta>> {
        self.inner.list_with_offset(prefix, offset)
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        check_listable(prefix)?;
        self.inner.list_with_delimiter(prefix).await
    }

    async fn put_opts(&self, path: &Path, bytes: PutPayload, how: PutOptions) -> Result<PutResult> {
        self.writable()?.put_opts(path, bytes, how).await
    }

    async fn put_multipart_opts(
        &self,
        path: &Path,
        options: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        self.writable()?.put_multipart_opts(path, options).await
    }

    fn delete_stream(
        &self,
        paths: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        match self.writable() {
            Ok(store) => store.delete_stream(paths),
            Err(error) => futures::stream::iter([Err(error)]).boxed(),
        }
    }

    async fn copy_opts(&self, from: &Path, to: &Path, options: CopyOptions) -> Result<()> {
        self.writable()?.copy_opts(from, to, options).await
    }
}
