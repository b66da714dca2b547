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

use super::is_http;
use crate::Error;

/// Prints as its URL alone, where `object_store`'s own `Debug` can show keys, and keeps HTTP
/// servers read-only.
pub(super) struct RemoteStore {
    inner: Box<dyn ObjectStore>,
    root: Url,
    /// A presigned URL is good for GET and not for HEAD.
    refuses_head: bool,
}

pub(in crate::store) fn read_only() -> Error {
    Error::unsupported("http:// and https:// locations are read-only")
}

impl RemoteStore {
    pub(super) fn new(inner: Box<dyn ObjectStore>, root: Url, has_query: bool) -> Self {
        Self { inner, refuses_head: has_query && is_http(&root), root }
    }

    fn writable(&self) -> Result<&dyn ObjectStore> {
        if is_http(&self.root) {
            return Err(object_store::Error::NotSupported { source: read_only().into() });
        }
        Ok(&self.inner)
    }
}

impl fmt::Display for RemoteStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.root.as_str())
    }
}

impl fmt::Debug for RemoteStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[async_trait]
impl ObjectStore for RemoteStore {
    async fn get_opts(&self, path: &Path, mut options: GetOptions) -> Result<GetResult> {
        // The caller of a HEAD drops the body unread, which ends the transfer.
        options.head &= !self.refuses_head;
        self.inner.get_opts(path, options).await
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        self.inner.list(prefix)
    }

    fn list_with_offset(
        &self,
        prefix: Option<&Path>,
        offset: &Path,
    ) -> BoxStream<'static, Result<ObjectMeta>> {
        self.inner.list_with_offset(prefix, offset)
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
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
