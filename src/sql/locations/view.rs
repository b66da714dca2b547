//! A store as DataFusion's own tables need to see it.
//!
//! Their caches find a footer by its path alone, and check only the file's size and time. So files
//! of the same name in two buckets could share a footer, as could two versions written within a
//! second. To prevent that, the view puts a hash of the store and the ETag into the fraction of a
//! second of each file's time.
//!
//! These tables also understand globs only in local paths, so the view lists only the files that its
//! glob matches.

use std::sync::Arc;
use std::{fmt, io};

use async_trait::async_trait;
use chrono::Timelike;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use object_store::path::Path;
use object_store::{
    CopyOptions, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta, ObjectStore,
    PutMultipartOptions, PutOptions, PutPayload, PutResult, Result,
};

use crate::Error;
use crate::store::Location;
use crate::store::root::{fingerprint, shown};

const NANOSECONDS_PER_SECOND: u64 = 1_000_000_000;

/// A file's description as DataFusion's caches may be given it: the fraction of a second in its
/// time stands for the store and the version. That of a local file is left as it is.
fn stamped(location: &Location, mut meta: ObjectMeta) -> ObjectMeta {
    if location.local_path().is_none() {
        // Without an ETag, only the time tells versions apart, so its original fraction goes into
        // the stamp.
        let fraction = meta.e_tag.is_none().then(|| meta.last_modified.nanosecond());
        let stamp = fingerprint((location.store_identity(), &meta.e_tag, fraction));
        let time = meta.last_modified.with_nanosecond((stamp % NANOSECONDS_PER_SECOND) as u32);
        meta.last_modified = time.expect("it is less than a second");
    }
    meta
}

#[derive(Clone)]
pub(super) struct View {
    location: Location,
    is_listed: Arc<dyn Fn(&Path) -> bool + Send + Sync>,
}

impl View {
    pub(super) fn new(location: &Location) -> Self {
        let is_listed: Arc<dyn Fn(&Path) -> bool + Send + Sync> = match location.glob() {
            Some(_) => Arc::new(location.selector()),
            None => Arc::new(|_| true),
        };
        Self { location: location.clone(), is_listed }
    }

    fn inner(&self) -> &dyn ObjectStore {
        self.location.store()
    }

    fn listed(&self, meta: ObjectMeta) -> Option<ObjectMeta> {
        (self.is_listed)(&meta.location).then(|| stamped(&self.location, meta))
    }
}

impl fmt::Display for View {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&shown(self.location.root()))
    }
}

impl fmt::Debug for View {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[async_trait]
impl ObjectStore for View {
    async fn get_opts(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        let answer = self.inner().get_opts(path, options).await?;
        Ok(GetResult { meta: stamped(&self.location, answer.meta), ..answer })
    }

    async fn get_ranges(
        &self,
        path: &Path,
        ranges: &[std::ops::Range<u64>],
    ) -> Result<Vec<bytes::Bytes>> {
        self.inner().get_ranges(path, ranges).await
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        // If DataFusion finds no file at a URL, it lists the URL as a folder, and takes an empty
        // list for a table with no rows. An HTTP URL is never a folder, so report the missing file
        // instead.
        if self.location.is_link() {
            let error = Error::io(io::ErrorKind::NotFound, "no such file").in_file(&self.location);
            let error = object_store::Error::Generic { store: "HTTP", source: error.into() };
            return futures::stream::iter([Err(error)]).boxed();
        }
        let view = self.clone();
        let listed = move |meta| std::future::ready(Ok(view.listed(meta)));
        self.inner().list(prefix).try_filter_map(listed).boxed()
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        let mut level = self.inner().list_with_delimiter(prefix).await?;
        level.objects = level.objects.into_iter().filter_map(|meta| self.listed(meta)).collect();
        Ok(level)
    }

    async fn put_opts(&self, path: &Path, bytes: PutPayload, how: PutOptions) -> Result<PutResult> {
        self.inner().put_opts(path, bytes, how).await
    }

    async fn put_multipart_opts(
        &self,
        path: &Path,
        options: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        self.inner().put_multipart_opts(path, options).await
    }

    fn delete_stream(
        &self,
        paths: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        self.inner().delete_stream(paths)
    }

    async fn copy_opts(&self, from: &Path, to: &Path, options: CopyOptions) -> Result<()> {
        self.inner().copy_opts(from, to, options).await
    }
}
