//! Footers and indexes in the session's metadata cache.
//!
//! DataFusion keys that cache by path, and checks only a file's size and time. That is not enough to
//! identify a file, so we use an entry only if it also comes from the same store and has the same
//! ETag and version.

use std::any::Any;
use std::sync::{Arc, Weak};

use datafusion::common::HashMap;
use datafusion::execution::cache::cache_manager::{
    CachedFileMetadataEntry, FileMetadata, FileMetadataCache,
};
use object_store::ObjectStore;
use tokio::sync::Mutex;

use crate::store::Fetcher;
use crate::{Metadata, Result};

#[derive(Clone)]
struct Entry {
    store: Weak<dyn ObjectStore>,
    metadata: Arc<Metadata>,
    /// Held while indexes load, so that the partitions of a scan fetch them once between them.
    loading: Arc<Mutex<()>>,
    /// The memory that the metadata took when the entry was cached. It is recorded because the
    /// metadata grows as indexes are loaded, and the cache needs an entry's size not to change.
    size: usize,
}

impl FileMetadata for Entry {
    fn as_any(&self) -> &dyn Any {
        self
    }

    fn memory_size(&self) -> usize {
        self.size
    }

    fn extra_info(&self) -> HashMap<String, String> {
        HashMap::new()
    }
}

/// One version of a file, with its metadata.
pub(super) struct OpenFile {
    fetcher: Fetcher,
    entry: Entry,
    cache: Option<Arc<FileMetadataCache>>,
}

impl OpenFile {
    pub async fn open(fetcher: Fetcher, cache: Option<Arc<FileMetadataCache>>) -> Result<Self> {
        let store = Arc::downgrade(fetcher.location().store());
        let cached = cache
            .as_ref()
            .and_then(|cache| cache.get(&fetcher.meta().location))
            .filter(|cached| cached.meta == *fetcher.meta())
            .and_then(|cached| cached.file_metadata.as_any().downcast_ref::<Entry>().cloned())
            .filter(|entry| entry.store.ptr_eq(&store));
        if let Some(entry) = cached {
            return Ok(Self { fetcher, entry, cache });
        }
        let metadata = Arc::new(fetcher.read_metadata().await?);
        let entry = Entry { store, metadata, loading: Arc::default(), size: 0 };
        let file = Self { fetcher, entry, cache };
        file.remember();
        Ok(file)
    }

    pub fn metadata(&self) -> &Arc<Metadata> {
        &self.entry.metadata
    }

    pub fn fetcher(&self) -> &Fetcher {
        &self.fetcher
    }

    pub async fn load_indexes(&self, columns: &[usize]) -> Result<()> {
        let _loading = self.entry.loading.lock().await;
        self.fetcher.load_indexes(self.metadata(), columns).await?;
        if self.metadata().memory_size() != self.entry.size {
            self.remember();
        }
        Ok(())
    }

    fn remember(&self) {
        if let Some(cache) = &self.cache {
            let entry = Entry { size: self.metadata().memory_size(), ..self.entry.clone() };
            let object = self.fetcher.meta();
            let cached = CachedFileMetadataEntry::new(object.clone(), Arc::new(entry));
            cache.put(&object.location, cached);
        }
    }
}
