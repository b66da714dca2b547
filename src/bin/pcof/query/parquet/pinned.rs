//! Holds DataFusion's Parquet reader to the version of each file that was listed.
//!
//! Without this, if a file were replaced, the reader would use the old file's footer to read the new
//! file's pages.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use datafusion::catalog::Session;
use datafusion::datasource::physical_plan::ParquetFileReaderFactory;
use datafusion::datasource::physical_plan::parquet::CachedParquetFileReaderFactory;
use datafusion::datasource::physical_plan::parquet::metadata::DFParquetMetadata;
use datafusion::execution::cache::cache_manager::FileMetadataCache;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use datafusion_datasource::PartitionedFile;
use futures::StreamExt;
use futures::stream::{self, BoxStream};
use parquet::arrow::async_reader::AsyncFileReader;
use parquet::file::metadata::ParquetMetaData;
use pcof::object_store::local::LocalFileSystem;
use pcof::object_store::path::Path;
use pcof::object_store::{
    CopyOptions, Error, GetOptions, GetRange, GetResult, GetResultPayload, ListResult,
    MultipartUpload, OBJECT_STORE_COALESCE_DEFAULT, ObjectMeta, ObjectStore, PutMultipartOptions,
    PutOptions, PutPayload, PutResult, Result, coalesce_ranges,
};
use pcof::store::Location;
use pcof::store::internal::Fetcher;

use super::Store;
use crate::session::external;

/// Opens the files of one store.
#[derive(Clone)]
pub struct PinnedReaders {
    store: Store,
    is_local: bool,
    footers: Arc<FileMetadataCache>,
}

impl PinnedReaders {
    pub fn new(state: &dyn Session, store: &Store) -> Self {
        let runtime = state.runtime_env();
        let local = runtime.object_store(ObjectStoreUrl::local_filesystem());
        Self {
            store: store.clone(),
            is_local: local.is_ok_and(|local| Arc::ptr_eq(&local, store)),
            footers: runtime.cache_manager.get_file_metadata_cache(),
        }
    }

    pub fn locate(&self, path: &Path) -> datafusion::common::Result<Location> {
        match self.is_local {
            true => Location::from_path(LocalFileSystem::new().path_to_filesystem(path)?)
                .map_err(external),
            false => Ok(Location::new(self.store.clone(), path.clone())),
        }
    }

    /// A file's footer, which DataFusion's cache then keeps for its scan.
    pub async fn footer(
        &self,
        meta: &ObjectMeta,
        likely_bytes: Option<usize>,
    ) -> datafusion::common::Result<Arc<ParquetMetaData>> {
        let file = self.pin(meta)?;
        let footer = DFParquetMetadata::new(&file, meta).with_metadata_size_hint(likely_bytes);
        footer.with_file_metadata_cache(Some(self.footers.clone())).fetch_metadata().await
    }

    fn pin(&self, meta: &ObjectMeta) -> datafusion::common::Result<PinnedFile> {
        Ok(PinnedFile(Fetcher::new(&self.locate(&meta.location)?, meta.clone())))
    }
}

impl fmt::Debug for PinnedReaders {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PinnedReaders({})", self.store)
    }
}

impl ParquetFileReaderFactory for PinnedReaders {
    fn create_reader(
        &self,
        partition: usize,
        file: PartitionedFile,
        footer_bytes: Option<usize>,
        metrics: &ExecutionPlanMetricsSet,
    ) -> datafusion::common::Result<Box<dyn AsyncFileReader + Send>> {
        let pinned = Arc::new(self.pin(&file.object_meta)?);
        let theirs = CachedParquetFileReaderFactory::new(pinned, self.footers.clone());
        theirs.create_reader(partition, file, footer_bytes, metrics)
    }
}

/// A store that holds one version of one file, and can only read ranges of it.
struct PinnedFile(Fetcher);

impl fmt::Display for PinnedFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self.0.location(), f)
    }
}

impl fmt::Debug for PinnedFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

fn failed(error: pcof::Error) -> Error {
    Error::Generic { store: "Parquet", source: error.into() }
}

fn only_ranges<T>() -> Result<T> {
    Err(Error::NotSupported { source: "a Parquet scan only reads ranges".into() })
}

#[async_trait]
impl ObjectStore for PinnedFile {
    async fn get_opts(&self, _: &Path, options: GetOptions) -> Result<GetResult> {
        let Some(GetRange::Bounded(range)) = options.range else { return only_ranges() };
        let bytes = self.0.read(range.clone()).await.map_err(failed)?;
        let payload = GetResultPayload::Stream(stream::iter([Ok(bytes)]).boxed());
        Ok(GetResult {
            payload,
            meta: self.0.meta().clone(),
            range,
            attributes: Default::default(),
        })
    }

    async fn get_ranges(&self, _: &Path, ranges: &[Range<u64>]) -> Result<Vec<Bytes>> {
        // A request to a server is so costly that it pays to read across a wide gap between ranges.
        let is_local = self.0.location().local_path().is_some();
        let gap = if is_local { 0 } else { OBJECT_STORE_COALESCE_DEFAULT };
        coalesce_ranges(ranges, |range| self.0.read(range), gap).await.map_err(failed)
    }

    async fn put_opts(&self, _: &Path, _: PutPayload, _: PutOptions) -> Result<PutResult> {
        only_ranges()
    }

    async fn put_multipart_opts(
        &self,
        _: &Path,
        _: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        only_ranges()
    }

    fn delete_stream(
        &self,
        _: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        stream::iter([only_ranges()]).boxed()
    }

    fn list(&self, _: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        stream::iter([only_ranges()]).boxed()
    }

    async fn list_with_delimiter(&self, _: Option<&Path>) -> Result<ListResult> {
        only_ranges()
    }

    async fn copy_opts(&self, _: &Path, _: &Path, _: CopyOptions) -> Result<()> {
        only_ranges()
    }
}
