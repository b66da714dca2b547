//! What `EXPLAIN ANALYZE` reports, under the names that the Parquet source uses.

use datafusion::physical_plan::metrics::{
    Count, ExecutionPlanMetricsSet, MetricBuilder, MetricCategory, MetricType, PruningMetrics, Time,
};

#[derive(Clone)]
pub struct ScanMetrics {
    pub files: PruningMetrics,
    pub row_groups_by_statistics: PruningMetrics,
    pub row_groups_by_bloom_filter: PruningMetrics,
    pub row_groups_by_dictionary: PruningMetrics,
    pub row_groups_by_dynamic_filter: Count,
    /// Every page that is not decoded counts as pruned, those of skipped row groups too.
    pub pages: PruningMetrics,
    pub page_rows: PruningMetrics,
    pub pages_fully_matched: Count,
    pub rows_pruned: Count,
    pub rows_matched: Count,
    pub bytes_scanned: Count,
    pub metadata_load_time: Time,
    pub row_filter_time: Time,
}

impl ScanMetrics {
    pub fn new(set: &ExecutionPlanMetricsSet, partition: usize) -> Self {
        let detail = || MetricBuilder::new(set);
        let summary = || detail().with_type(MetricType::Summary);
        let pruning = |name: &'static str| summary().pruning_metrics(name, partition);
        let count = |name: &'static str| {
            summary().with_category(MetricCategory::Rows).counter(name, partition)
        };
        Self {
            files: pruning("files_ranges_pruned_statistics"),
            row_groups_by_statistics: pruning("row_groups_pruned_statistics"),
            row_groups_by_bloom_filter: pruning("row_groups_pruned_bloom_filter"),
            row_groups_by_dictionary: pruning("row_groups_pruned_dictionary"),
            row_groups_by_dynamic_filter: count("row_groups_pruned_dynamic_filter"),
            pages: pruning("page_index_pages_pruned"),
            page_rows: pruning("page_index_rows_pruned"),
            pages_fully_matched: count("page_index_pages_skipped_by_fully_matched"),
            rows_pruned: count("pushdown_rows_pruned"),
            rows_matched: count("pushdown_rows_matched"),
            bytes_scanned: summary()
                .with_category(MetricCategory::Bytes)
                .counter("bytes_scanned", partition),
            metadata_load_time: summary().subset_time("metadata_load_time", partition),
            row_filter_time: detail().subset_time("row_pushdown_eval_time", partition),
        }
    }

    /// Counts some pages of a row group with these page lengths.
    pub fn count_pages(&self, page_rows: &[u32], pages: &[usize], matched: bool) {
        count(&self.pages, pages.len(), matched);
        count(&self.page_rows, pages.iter().map(|&page| page_rows[page] as usize).sum(), matched);
    }
}

pub fn count(metric: &PruningMetrics, count: usize, matched: bool) {
    if matched { metric.add_matched(count) } else { metric.add_pruned(count) }
}
