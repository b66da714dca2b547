//! The scan as the optimiser sees it: what can be pushed into it.

use std::fmt;
use std::sync::Arc;

use arrow_schema::DataType;
use datafusion::common::Result;
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::config::ConfigOptions;
use datafusion::execution::cache::cache_manager::FileMetadataCache;
use datafusion::physical_expr::expressions::{Column, LambdaExpr};
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_expr::{
    EquivalenceProperties, PhysicalSortExpr, conjunction_opt, split_conjunction,
};
use datafusion::physical_expr_common::physical_expr::{fmt_sql, is_volatile};
use datafusion::physical_plan::filter_pushdown::{FilterPushdownPropagation, PushedDown};
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use datafusion::physical_plan::{
    DisplayFormatType, SortOrderPushdownResult, apply_expression_roots,
};
use datafusion_datasource::file::FileSource;
use datafusion_datasource::file_scan_config::FileScanConfig;
use datafusion_datasource::file_stream::FileOpener;
use datafusion_datasource::{PartitionedFile, TableSchema};
use object_store::ObjectStore;
use url::Url;

use super::scan::{Opener, is_dynamic};
use super::{EXTENSION, ExprRef};

/// The [`FileSource`] of a pcof scan, by which one is recognised in a plan.
///
/// ```
/// use pcof::datafusion::datasource::source::DataSourceExec;
/// use pcof::datafusion::prelude::SessionContext;
/// use pcof::sql::{PcofContext, PcofReadOptions, PcofSource, WithPcof};
///
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let folder = tempfile::tempdir()?;
/// # let location = format!("{}/", folder.path().display());
/// # let copy = format!("COPY (SELECT value AS delay FROM range(10)) TO '{location}' STORED AS PCOF");
/// # pcof::sql::WithPcof::with_pcof(SessionContext::new()).sql(&copy).await?.collect().await?;
/// let context = SessionContext::new().with_pcof();
/// let frame = context.read_pcof(location, PcofReadOptions::new()).await?;
/// let plan = frame.create_physical_plan().await?;
/// let scan = plan.downcast_ref::<DataSourceExec>().unwrap();
/// assert!(scan.downcast_to_file_source::<PcofSource>().is_some());
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct PcofSource {
    pub(super) table_schema: TableSchema,
    pub(super) projection: ProjectionExprs,
    /// Conjuncts over the table's columns. Each is applied exactly, except for the dynamic ones,
    /// which are used only to skip data.
    pub(super) filters: Vec<ExprRef>,
    /// The order in which a top-k operator (`ORDER BY ... LIMIT`) above the scan would like to get
    /// the rows.
    pub(super) sort_hint: Option<PhysicalSortExpr>,
    pub(super) batch_rows: usize,
    pub(super) cache: Option<Arc<FileMetadataCache>>,
    /// Used in place of the store that the plan's URL names.
    pub(super) own_store: Option<(Url, Arc<dyn ObjectStore>)>,
    pub(super) metrics: ExecutionPlanMetricsSet,
}

impl PcofSource {
    /// A source that reads every row and column of a table.
    pub fn new(table_schema: impl Into<TableSchema>) -> Self {
        let table_schema: TableSchema = table_schema.into();
        let all: Vec<usize> = (0..table_schema.table_schema().fields().len()).collect();
        Self {
            projection: ProjectionExprs::from_indices(&all, table_schema.table_schema()),
            table_schema,
            filters: Vec::new(),
            sort_hint: None,
            batch_rows: 8192,
            cache: None,
            own_store: None,
            metrics: ExecutionPlanMetricsSet::new(),
        }
    }

    /// Adds to the filters.
    pub(super) fn with_filters(mut self, filters: impl IntoIterator<Item = ExprRef>) -> Self {
        for filter in filters {
            for conjunct in split_conjunction(&filter) {
                if !self.filters.contains(conjunct) {
                    self.filters.push(Arc::clone(conjunct));
                }
            }
        }
        self
    }

    pub(super) fn with_sort_hint(mut self, hint: Option<PhysicalSortExpr>) -> Self {
        self.sort_hint = hint;
        self
    }

    pub(super) fn with_cache(mut self, cache: Arc<FileMetadataCache>) -> Self {
        self.cache = Some(cache);
        self
    }

    pub(super) fn with_own_store(mut self, root: Url, store: Arc<dyn ObjectStore>) -> Self {
        self.own_store = Some((root, store));
        self
    }

    /// Whether a dynamic filter is on a dictionary of integers. Such a filter must be refused,
    /// because a hash join on that type of key fails when it tries to fill the filter in.
    fn reads_integer_dictionary(&self, filter: &ExprRef) -> bool {
        filter.children().iter().any(|key| {
            let key = key.data_type(self.table_schema.table_schema());
            matches!(key, Ok(DataType::Dictionary(_, values)) if values.is_integer())
        })
    }
}

impl fmt::Debug for PcofSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PcofSource")
            .field("projection", &self.projection)
            .field("filters", &self.filters)
            .finish_non_exhaustive()
    }
}

/// Whether an expression holds a lambda, in which case it cannot be pushed into the scan. A lambda's
/// variables are numbered following the input's columns, and the scan renumbers those columns.
fn has_lambda(expr: &ExprRef) -> bool {
    expr.exists(|node| Ok(node.is::<LambdaExpr>())).unwrap_or(true)
}

impl FileSource for PcofSource {
    fn create_file_opener(
        &self,
        store: Arc<dyn ObjectStore>,
        config: &FileScanConfig,
        partition: usize,
    ) -> Result<Arc<dyn FileOpener>> {
        let root: &Url = config.object_store_url.as_ref();
        let store = self.own_store.clone().unwrap_or_else(|| (root.clone(), store));
        Ok(Arc::new(Opener::new(self, store, config, partition)?))
    }

    fn table_schema(&self) -> &TableSchema {
        &self.table_schema
    }

    fn with_batch_size(&self, batch_size: usize) -> Arc<dyn FileSource> {
        Arc::new(Self { batch_rows: batch_size.max(1), ..self.clone() })
    }

    fn filter(&self) -> Option<ExprRef> {
        conjunction_opt(self.filters.iter().cloned())
    }

    fn projection(&self) -> Option<&ProjectionExprs> {
        Some(&self.projection)
    }

    fn metrics(&self) -> &ExecutionPlanMetricsSet {
        &self.metrics
    }

    fn file_type(&self) -> &str {
        EXTENSION
    }

    fn fmt_extra(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        match (format, self.filter()) {
            (DisplayFormatType::TreeRender, Some(filter)) => {
                return writeln!(f, "predicate={}", fmt_sql(filter.as_ref()));
            }
            (DisplayFormatType::TreeRender, None) => return Ok(()),
            (_, Some(filter)) => write!(f, ", predicate={filter}")?,
            (_, None) => {}
        }
        self.sort_hint.iter().try_for_each(|hint| write!(f, ", sort_order_for_reorder=[{hint}]"))
    }

    fn try_pushdown_projection(
        &self,
        projection: &ProjectionExprs,
    ) -> Result<Option<Arc<dyn FileSource>>> {
        if projection.iter().any(|projected| has_lambda(&projected.expr)) {
            return Ok(None);
        }
        let projection = self.projection.try_merge(projection)?;
        Ok(Some(Arc::new(Self { projection, ..self.clone() })))
    }

    fn try_pushdown_filters(
        &self,
        filters: Vec<ExprRef>,
        config: &ConfigOptions,
    ) -> Result<FilterPushdownPropagation<Arc<dyn FileSource>>> {
        // The dynamic filter that DataFusion makes for MIN and MAX drops rows that another aggregate
        // in the same query still needs. It cannot be told from the filter of a top-k, so while that
        // option is on, no dynamic filter can be trusted.
        let trust_dynamic = !config.optimizer.enable_aggregate_dynamic_filter_pushdown;
        let (mut accepted, mut answers) = (Vec::new(), Vec::new());
        for filter in filters {
            let dynamic = split_conjunction(&filter).into_iter().any(is_dynamic);
            let usable = !dynamic || trust_dynamic && !self.reads_integer_dictionary(&filter);
            let accept = usable && !is_volatile(&filter) && !has_lambda(&filter);
            answers.push(if accept && !dynamic { PushedDown::Yes } else { PushedDown::No });
            accepted.extend(accept.then_some(filter));
        }
        let result = FilterPushdownPropagation::with_parent_pushdown_result(answers);
        if accepted.is_empty() {
            return Ok(result);
        }
        Ok(result.with_updated_node(Arc::new(self.clone().with_filters(accepted))))
    }

    fn try_pushdown_sort(
        &self,
        order: &[PhysicalSortExpr],
        properties: &EquivalenceProperties,
    ) -> Result<SortOrderPushdownResult<Arc<dyn FileSource>>> {
        // If the rows are already in the order of the first key, the sort can stop early, so they
        // are not reordered.
        let Some(first) = order.first() else { return Ok(SortOrderPushdownResult::Unsupported) };
        if properties.ordering_satisfy([first.clone()])? {
            return Ok(SortOrderPushdownResult::Unsupported);
        }
        let key = self.projection.unproject_expr(&first.expr)?;
        let hint = Some(PhysicalSortExpr::new(key, first.options));
        Ok(SortOrderPushdownResult::Inexact { inner: Arc::new(self.clone().with_sort_hint(hint)) })
    }

    fn reorder_files(&self, mut files: Vec<PartitionedFile>) -> Vec<PartitionedFile> {
        let Some(hint) = &self.sort_hint else { return files };
        let Some(column) = hint.expr.downcast_ref::<Column>() else { return files };
        let best = |file: &PartitionedFile| {
            let column = file.statistics.as_ref()?.column_statistics.get(column.index())?;
            let nulls_lead = hint.options.nulls_first && column.null_count != Precision::Exact(0);
            let best = if hint.options.descending { &column.max_value } else { &column.min_value };
            best.get_value().filter(|_| !nulls_lead).cloned()
        };
        // A file with no bound may hold anything, so it goes first.
        files.sort_by(|a, b| match (best(a), best(b)) {
            (Some(a), Some(b)) => {
                let order = a.partial_cmp(&b).unwrap_or(std::cmp::Ordering::Equal);
                if hint.options.descending { order.reverse() } else { order }
            }
            (a, b) => a.is_some().cmp(&b.is_some()),
        });
        files
    }

    fn apply_expressions(
        &self,
        f: &mut dyn FnMut(&ExprRef) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        let projected = self.projection.iter().map(|projected| &projected.expr);
        apply_expression_roots(self.filters.iter().chain(projected), f)
    }
}
