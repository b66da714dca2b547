//! The pool that enforces `--memory-limit`.

use std::fmt;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use datafusion::common::{Result, resources_err};
use datafusion::execution::memory_pool::{
    FairSpillPool, MemoryConsumer, MemoryLimit, MemoryPool, MemoryReservation,
};

/// A sort has two consumers of memory. The name of the one for its rows starts with this.
const SORT: &str = "ExternalSorter";
/// The name of the one for merging them starts with this. It stays until the sort has ended.
const SORT_MERGE: &str = "ExternalSorterMerge";

/// DataFusion's fair pool, in which no sort can take the memory that the others need to go on.
///
/// A sort gathers rows until it is refused, and only then asks for more to merge them. When it merges
/// its spill files, it opens as many as the whole pool has room for. Either step can leave nothing for
/// a sort on another thread, which then fails. So this pool refuses both steps early, which makes the
/// sort spill sooner or merge in more rounds.
#[derive(Debug)]
pub struct Pool {
    fair: FairSpillPool,
    limit: usize,
    sorts: AtomicUsize,
}

impl Pool {
    pub fn new(limit: usize) -> Self {
        Self { fair: FairSpillPool::new(limit), limit, sorts: AtomicUsize::new(0) }
    }
}

fn is_merge(consumer: &MemoryConsumer) -> bool {
    consumer.name().starts_with(SORT_MERGE)
}

impl MemoryPool for Pool {
    fn name(&self) -> &str {
        self.fair.name()
    }

    fn register(&self, consumer: &MemoryConsumer) {
        self.sorts.fetch_add(is_merge(consumer).into(), Relaxed);
        self.fair.register(consumer);
    }

    fn unregister(&self, consumer: &MemoryConsumer) {
        self.sorts.fetch_sub(is_merge(consumer).into(), Relaxed);
        self.fair.unregister(consumer);
    }

    fn try_grow(&self, reservation: &MemoryReservation, additional: usize) -> Result<()> {
        // Each of a sort's two consumers gets half of the sort's part.
        let share = self.limit / (2 * self.sorts.load(Relaxed).max(1));
        // A first request is for one batch, which the sort cannot do without.
        let held = reservation.size();
        if reservation.consumer().name().starts_with(SORT) && held > 0 && held + additional > share
        {
            return resources_err!("a sort has used up its share of {share} bytes");
        }
        self.fair.try_grow(reservation, additional)
    }

    fn grow(&self, reservation: &MemoryReservation, additional: usize) {
        self.fair.grow(reservation, additional);
    }

    fn shrink(&self, reservation: &MemoryReservation, shrink: usize) {
        self.fair.shrink(reservation, shrink);
    }

    fn reserved(&self) -> usize {
        self.fair.reserved()
    }

    fn memory_limit(&self) -> MemoryLimit {
        self.fair.memory_limit()
    }
}

impl fmt::Display for Pool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.fair, f)
    }
}
