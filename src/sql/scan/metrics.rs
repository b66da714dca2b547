//! What `EXPLAIN ANALYZE` reports, under the names that the Parquet source uses.

use datafusion::physical_plan::metrics::{
    Count, ExecutionPlanMetricsSet, MetricBuilder, MetricCategory, MetricType, PruningMetrics, Time,
};

use crate::read::scan::Event;

#[derive(Clone)]
pub struct ScanMetrics {
    pub files: PruningMetrics,
    row_groups_by_statistics: PruningMetrics,
    row_groups_by_bloom_filter: PruningMetrics,
    row_groups_by_dictionary: PruningMetrics,
    row_groups_by_dynamic_filter: Count,
    /// Every page that is not decoded counts as pruned, those of skipped row groups too.
    pages: PruningMetrics,
    page_rows: PruningMetrics,
    pages_fully_matched: Count,
    rows_pruned: Count,
    rows_matched: Count,
    pub bytes_scanned: Count,
    pub metadata_load_time: Time,
    row_filter_time: Time,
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

    pub fn record(&self, event: Event) {
        let count = |metric: &PruningMetrics, count, kept| match kept {
            true => metric.add_matched(count),
            false => metric.add_pruned(count),
        };
        match event {
            Event::File { kept } => count(&self.files, 1, kept),
            Event::RowGroupStatistics { kept, by_optional } => {
                count(&self.row_groups_by_statistics, 1, kept);
                self.row_groups_by_dynamic_filter.add(by_optional.into());
            }
            Event::BloomFilters { kept } => count(&self.row_groups_by_bloom_filter, 1, kept),
            Event::Dictionaries { kept } => count(&self.row_groups_by_dictionary, 1, kept),
            Event::Pages { count: pages, rows, kept } => {
                count(&self.pages, pages, kept);
                count(&self.page_rows, rows, kept);
            }
            Event::PagesFullyMatched(pages) => self.pages_fully_matched.add(pages),
            Event::RowsFiltered { passed, rejected, time } => {
                self.rows_matched.add(passed);
                self.rows_pruned.add(rejected);
                self.row_filter_time.add_duration(time);
            }
        }
    }
}
