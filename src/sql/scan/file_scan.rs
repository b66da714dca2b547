//! What the slices of one partition's share of a file have in common.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};

use arrow_schema::SchemaRef;
use datafusion::common::Result;

use super::condition::Filter;
use super::inputs::Bound;
use super::metrics::ScanMetrics;
use crate::Metadata;
use crate::read::RowGroupReader;
use crate::sql::cache::OpenFile;

pub struct FileScan {
    pub file: OpenFile,
    pub filter: Filter,
    pub output: Bound,
    pub output_schema: SchemaRef,
    pub batch_rows: usize,
    pub metrics: ScanMetrics,
    pub experience: Experience,
}

impl FileScan {
    pub fn metadata(&self) -> &Arc<Metadata> {
        self.file.metadata()
    }

    pub fn page_rows(&self, row_group: usize) -> &[u32] {
        self.metadata().row_groups()[row_group].page_rows()
    }

    pub async fn fetch(&self, reader: &mut RowGroupReader, ranges: &[Range<u64>]) -> Result<()> {
        if !ranges.is_empty() {
            reader.supply(self.file.fetcher().fetch(ranges).await?);
            self.count_bytes();
        }
        Ok(())
    }

    /// Reports the bytes fetched since the last call.
    pub fn count_bytes(&self) {
        let total = self.file.fetcher().bytes_fetched();
        let reported = self.experience.bytes_reported.fetch_max(total, Relaxed);
        self.metrics.bytes_scanned.add(total.saturating_sub(reported) as usize);
    }
}

/// How earlier slices went, which decides how the next are read.
#[derive(Default)]
pub struct Experience {
    most_pages_survive: AtomicBool,
    probes: AtomicUsize,
    successful_probes: AtomicUsize,
    bytes_reported: AtomicU64,
}

impl Experience {
    /// If so, fetching the filter's columns first would only add a round trip.
    pub fn most_pages_survive(&self) -> bool {
        self.most_pages_survive.load(Relaxed)
    }

    pub fn record_survival(&self, filtered: usize, survived: usize) {
        if filtered > 0 {
            self.most_pages_survive.store(survived * 2 > filtered, Relaxed);
        }
    }

    /// Whether dictionaries and Bloom filters rule out enough to be fetched ahead of the pages.
    pub fn probing_pays(&self) -> bool {
        self.probes.load(Relaxed) < 4 * (1 + self.successful_probes.load(Relaxed))
    }

    pub fn record_probe(&self, ruled_out: bool) {
        self.probes.fetch_add(1, Relaxed);
        self.successful_probes.fetch_add(usize::from(ruled_out), Relaxed);
    }
}
