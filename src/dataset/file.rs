//! One file of a dataset.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use object_store::ObjectMeta;
use tokio::sync::OnceCell;

use crate::store::{AsyncReader, Fetcher, ListedFile, Location};
use crate::{Metadata, Result};

/// One version of one file of a [`Dataset`](super::Dataset). It holds no open file, so a dataset
/// may have any number of them.
#[derive(Clone)]
pub struct DatasetFile {
    pub(super) listed: Arc<ListedFile>,
    pub(super) rows: Option<Range<u64>>,
    /// Shared with every copy and piece of the file.
    footer: Arc<OnceCell<Arc<Metadata>>>,
}

impl DatasetFile {
    pub(super) fn new(listed: ListedFile) -> Self {
        Self { listed: Arc::new(listed), rows: None, footer: Arc::default() }
    }

    /// Where it is.
    pub fn location(&self) -> &Location {
        &self.listed.location
    }

    /// Its size, time and version when it was listed. No other version is ever read.
    pub fn object_meta(&self) -> &ObjectMeta {
        &self.listed.meta
    }

    /// Which of its rows belong to a [piece](super::Dataset::pieces). `None` stands for all.
    pub fn rows(&self) -> Option<Range<u64>> {
        self.rows.clone()
    }

    /// Its footer, which is read once and then kept.
    ///
    /// # Errors
    ///
    /// The file cannot be read, is damaged, or has changed since it was listed.
    pub async fn metadata(&self) -> Result<Arc<Metadata>> {
        self.metadata_through(&self.fetcher()).await
    }

    async fn metadata_through(&self, fetcher: &Fetcher) -> Result<Arc<Metadata>> {
        let read = async || fetcher.read_metadata().await.map(Arc::new);
        self.footer.get_or_try_init(read).await.cloned()
    }

    fn fetcher(&self) -> Fetcher {
        Fetcher::new(self.location(), self.object_meta().clone())
    }

    /// A reader of the whole file, with its own columns and types. It shares the footer.
    ///
    /// # Errors
    ///
    /// Those of [`metadata`](Self::metadata).
    pub async fn reader(&self) -> Result<AsyncReader> {
        let fetcher = self.fetcher();
        let metadata = self.metadata_through(&fetcher).await?;
        Ok(AsyncReader::from_parts(fetcher, metadata))
    }

    /// The rows that belong to the dataset, given the file's footer.
    pub(super) fn rows_in(&self, metadata: &Metadata) -> Range<u64> {
        self.rows().unwrap_or(0..metadata.row_count())
    }

    pub(super) fn is_same_version(&self, other: &ListedFile) -> bool {
        self.location().store_identity() == other.location.store_identity()
            && *self.object_meta() == other.meta
    }

    /// The same file and footer, as it was found by another listing or with other rows.
    pub(super) fn with(&self, listed: Arc<ListedFile>, rows: Option<Range<u64>>) -> Self {
        Self { listed, rows, footer: Arc::clone(&self.footer) }
    }
}

impl fmt::Debug for DatasetFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("DatasetFile").field(self.location()).field(&self.rows).finish()
    }
}
