//! Parsed heads, kept from one read to the next.
//!
//! A head may hold a dictionary or a table of predictions, and parsing it can take far longer than
//! decoding a row. So reads that want few of a row group's rows leave its heads here. There is one
//! cache for the process, so that one limit holds however many files are open.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use foldhash::fast::RandomState;
use quick_cache::sync::{Cache, DefaultLifecycle};
use quick_cache::{OptionsBuilder, Weighter};

use crate::column::head::Head;
use crate::format::Chunk;
use crate::threads::PerProcess;

const DEFAULT_LIMIT: u64 = 128 << 20;

/// The cache remembers about this many heads that it has dropped, to recognise those in demand.
const EXPECTED_HEADS: usize = 8192;

static LIMIT: AtomicU64 = AtomicU64::new(DEFAULT_LIMIT);

/// Sets how much memory the whole process may spend on making repeated lookups fast. The default is
/// 128 MiB, and 0 turns that off.
///
/// A read that wants less than half of a row group keeps what the pages of its columns share, such as
/// dictionaries and decoding tables. Later reads through the same [`Reader`](crate::Reader) or
/// [`Metadata`](crate::Metadata) then neither fetch nor parse those. They are dropped with the
/// last reader of their file, or when the limit is reached. No rows are kept.
///
/// ```
/// # use std::sync::Arc;
/// # use pcof::arrow_array::{ArrayRef, Int64Array, RecordBatch};
/// use pcof::{ReadOptions, Reader};
///
/// # let ids: ArrayRef = Arc::new(Int64Array::from_iter_values(0..1000));
/// # let batch = RecordBatch::try_from_iter([("id", ids)])?;
/// # let mut writer = pcof::Writer::new(Vec::new(), batch.schema(), Default::default())?;
/// # writer.write(&batch)?;
/// # let bytes = writer.finish()?.0;
/// pcof::set_cache_limit(16 << 20);
/// let reader = Reader::from_bytes(bytes)?;
/// reader.take(&[7], &ReadOptions::new())?;
/// assert!(pcof::cache_size() > 0);
/// drop(reader);
/// assert_eq!(pcof::cache_size(), 0);
/// # Ok::<(), pcof::Error>(())
/// ```
pub fn set_cache_limit(bytes: u64) {
    LIMIT.store(bytes, Relaxed);
    HeadCache::shared().0.set_capacity(bytes);
}

/// About how many bytes are kept at present. See [`set_cache_limit`].
pub fn cache_size() -> u64 {
    HeadCache::shared().0.weight()
}

/// A chunk's entry in the index, and its head.
#[derive(Clone)]
pub(super) struct CachedChunk {
    pub chunk: Arc<Chunk>,
    pub head: Arc<Head>,
    /// About the bytes that the head holds.
    pub head_size: usize,
}

/// A file, a row group and a column.
type Key = (u64, usize, usize);

#[derive(Clone)]
struct ByMemory;

impl Weighter<Key, CachedChunk> for ByMemory {
    fn weight(&self, _: &Key, cached: &CachedChunk) -> u64 {
        let chunk_size = size_of::<Chunk>() + size_of_val(cached.chunk.pages());
        cached.head_size.saturating_add(chunk_size) as u64
    }
}

pub(super) struct HeadCache(Cache<Key, CachedChunk, ByMemory, RandomState>);

impl HeadCache {
    pub fn shared() -> &'static Self {
        static SHARED: PerProcess<HeadCache> = PerProcess::new();
        SHARED.get(|| {
            // Each shard would get only its share of the limit, which one large head could exceed.
            let options = OptionsBuilder::new()
                .shards(1)
                .estimated_items_capacity(EXPECTED_HEADS)
                .weight_capacity(LIMIT.load(Relaxed))
                .build()
                .expect("all the options are set");
            let (hasher, lifecycle) = (RandomState::default(), DefaultLifecycle::default());
            Self(Cache::with_options(options, ByMemory, hasher, lifecycle))
        })
    }

    pub fn get(&self, file: &CacheId, row_group: usize, column: usize) -> Option<CachedChunk> {
        file.is_used.load(Relaxed).then(|| self.0.get(&(file.number, row_group, column)))?
    }

    pub fn insert(&self, file: &CacheId, row_group: usize, column: usize, cached: CachedChunk) {
        file.is_used.store(true, Relaxed);
        self.0.insert((file.number, row_group, column), cached);
    }
}

/// Stands for one opened file in the cache. Dropping it drops the file's heads.
pub(super) struct CacheId {
    number: u64,
    row_groups: usize,
    columns: usize,
    is_used: AtomicBool,
}

impl CacheId {
    pub fn new(row_groups: usize, columns: usize) -> Self {
        static OPENED: AtomicU64 = AtomicU64::new(0);
        Self { number: OPENED.fetch_add(1, Relaxed), row_groups, columns, is_used: false.into() }
    }
}

impl Drop for CacheId {
    fn drop(&mut self) {
        if !*self.is_used.get_mut() {
            return;
        }
        // Through the file's chunks or through the cache, whichever has fewer.
        let cache = &HeadCache::shared().0;
        if self.row_groups.saturating_mul(self.columns) > cache.len() {
            return cache.retain(|key, _| key.0 != self.number);
        }
        for row_group in 0..self.row_groups {
            (0..self.columns)
                .for_each(|column| drop(cache.remove(&(self.number, row_group, column))));
        }
    }
}
