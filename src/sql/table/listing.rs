//! A table's files and their footers, in the forms that DataFusion takes.

use std::sync::Arc;

use arrow_schema::Fields;
use datafusion::common::{Result, ScalarValue};
use datafusion::execution::cache::cache_manager::FileMetadataCache;
use datafusion_datasource::PartitionedFile;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryFutureExt};

use crate::Metadata;
pub(in crate::sql) use crate::dataset::listing::extension;
use crate::dataset::schema::partition_values;
use crate::dataset::{self, REQUESTS_AT_ONCE};
use crate::sql::cache::OpenFile;
use crate::store::{Fetcher, ListedFile, Location};

/// The pcof files at the locations, each once and in order of path. They are listed anew each time,
/// so nothing goes stale.
pub async fn list(locations: &[Location]) -> Result<Vec<ListedFile>> {
    let mut files = dataset::listing::list(locations).await?.concat();
    files.sort_by(|a, b| a.meta.location.cmp(&b.meta.location));
    files.dedup_by(|a, b| a.meta.location == b.meta.location);
    Ok(files)
}

/// The footers in order, by way of the session's cache.
pub fn footers(
    files: Vec<Fetcher>,
    cache: Arc<FileMetadataCache>,
) -> BoxStream<'static, crate::Result<Arc<Metadata>>> {
    let open = move |file| {
        OpenFile::open(file, Some(Arc::clone(&cache))).map_ok(|file| Arc::clone(file.metadata()))
    };
    stream::iter(files).map(open).buffered(REQUESTS_AT_ONCE).boxed()
}

pub fn with_partition_values(file: &ListedFile, columns: &Fields) -> Result<PartitionedFile> {
    let values = partition_values(file, columns)?;
    let values = values.iter().map(|value| ScalarValue::try_from_array(value, 0));
    let values = values.collect::<Result<_>>()?;
    Ok(PartitionedFile::new_from_meta(file.meta.clone()).with_partition_values(values))
}
