//! Turns a table, a projection and some filters into a scan of files.

use std::sync::Arc;

use arrow_schema::Schema;
use datafusion::catalog::Session;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{DFSchema, Result, TableReference, project_schema};
use datafusion::datasource::listing::helpers::{expr_applicable_for_cols, filter_partitioned_file};
use datafusion::execution::cache::cache_manager::{
    CachedFileMetadata, SchemaFingerprint, TableScopedPath,
};
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown};
use datafusion::physical_expr::create_physical_expr;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion_datasource::PartitionedFile;
use datafusion_datasource::file_groups::FileGroup;
use datafusion_datasource::file_scan_config::FileScanConfigBuilder;
use futures::{StreamExt, TryStreamExt};

use super::{PcofTable, listing};
use crate::sql::cache::OpenFile;
use crate::sql::format::plan_scan;
use crate::sql::{PcofSource, statistics};
use crate::store::{Fetcher, Location};

/// Who applies a filter.
#[derive(Clone, Copy, PartialEq)]
pub enum Route {
    /// It reads only partition columns, and so picks files.
    Listing,
    /// The table puts it into the source.
    Source,
    /// It stays in the plan, where it informs the choice of joins until the physical optimiser
    /// moves it into the source.
    Optimiser,
}

impl Route {
    pub fn promise(self) -> TableProviderFilterPushDown {
        match self {
            Self::Listing | Self::Source => TableProviderFilterPushDown::Exact,
            Self::Optimiser => TableProviderFilterPushDown::Inexact,
        }
    }
}

impl PcofTable {
    pub(super) fn route(&self, filter: &Expr) -> Route {
        let needs_plan = filter.exists(|node| {
            Ok(matches!(
                node,
                Expr::ScalarSubquery(_)
                    | Expr::InSubquery(_)
                    | Expr::Exists(_)
                    | Expr::SetComparison(_)
                    | Expr::OuterReferenceColumn(..)
                    | Expr::ScalarVariable(..)
                    | Expr::Placeholder(_)
                    | Expr::Lambda(_)
            ))
        });
        let partition_columns = self.schema.table_partition_cols().iter();
        let names: Vec<&str> = partition_columns.map(|field| field.name().as_str()).collect();
        if needs_plan.unwrap_or(true) || filter.is_volatile() {
            Route::Optimiser
        } else if !names.is_empty() && expr_applicable_for_cols(&names, filter) {
            Route::Listing
        } else if self.self_contained {
            Route::Source
        } else {
            Route::Optimiser
        }
    }

    pub(super) async fn plan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let table = self.schema.table_schema();
        let routed = |route| -> Vec<Expr> {
            let filters = filters.iter().filter(|filter| self.route(filter) == route);
            filters.cloned().map(unnormalize_col).collect()
        };
        let limit = limit.filter(|_| routed(Route::Optimiser).is_empty());
        let row_filters = routed(Route::Source);
        let rows_needed = limit.filter(|_| row_filters.is_empty());
        let files = self.files(state, &routed(Route::Listing), rows_needed).await?;
        if files.is_empty() {
            return Ok(Arc::new(EmptyExec::new(project_schema(table, projection)?)));
        }

        let location = &self.locations[0];
        let mut source = PcofSource::new(self.schema.clone())
            .with_cache(self.caches.get_file_metadata_cache())
            .with_own_store(location.root().clone(), Arc::clone(location.store()));
        let store_url = if self.self_contained {
            let columns = DFSchema::try_from(Arc::clone(table))?;
            // The session is not asked to make the expressions. If it is on the other side of the
            // FFI, those that it made would be opaque to our scan.
            let physical = row_filters.iter().map(|filter| {
                create_physical_expr(filter, &columns, state.execution_props(), &Default::default())
            });
            source = source.with_filters(physical.collect::<Result<Vec<_>>>()?);
            // DataFusion looks up the store for this URL even though the source uses its own, so we
            // give the one URL that every runtime has a store for.
            ObjectStoreUrl::local_filesystem()
        } else {
            ObjectStoreUrl::parse(location.root())?
        };

        let mut orders = self.declared_orders()?;
        if orders.is_empty() {
            orders.extend(statistics::common_order(&files));
        }
        let total = statistics::combine(&files, table);
        let groups = FileGroup::new(files).split_files(state.config().target_partitions().max(1));
        let groups = groups.into_iter().map(|group| {
            let of_group = statistics::combine(group.iter(), table);
            group.with_statistics(Arc::new(of_group))
        });
        let config = FileScanConfigBuilder::new(store_url, Arc::new(source))
            .with_file_groups(groups.collect())
            .with_statistics(total)
            .with_constraints(self.constraints.clone())
            .with_output_ordering(orders)
            .with_projection_indices(projection.cloned())?
            .with_limit(limit);
        Ok(plan_scan(config.build(), state))
    }

    /// The files in the wanted partitions. If `rows_needed` is given, the list ends as soon as its
    /// files hold that many rows.
    async fn files(
        &self,
        state: &dyn Session,
        partition_filters: &[Expr],
        rows_needed: Option<usize>,
    ) -> Result<Vec<PartitionedFile>> {
        let partition_columns = self.schema.table_partition_cols();
        let partition_schema = DFSchema::try_from(Schema::new(partition_columns.clone()))?;
        let mut wanted = Vec::new();
        for listed in listing::list(&self.locations).await? {
            let file = listing::with_partition_values(&listed, partition_columns)?;
            let file = filter_partitioned_file(file, partition_filters, &partition_schema)?;
            wanted.extend(file.map(|file| (listed.location, file)));
        }
        if !state.config().collect_statistics() {
            return Ok(wanted.into_iter().map(|(_, file)| file).collect());
        }

        let fingerprint = Arc::new(SchemaFingerprint::from_schema(self.schema.file_schema()));
        let mut described = futures::stream::iter(wanted)
            .map(|(location, file)| self.describe(location, file, Arc::clone(&fingerprint)))
            .buffered(state.config_options().execution.meta_fetch_concurrency.get())
            .boxed();
        let (mut files, mut rows) = (Vec::new(), 0usize);
        while rows_needed.is_none_or(|needed| rows < needed)
            && let Some(file) = described.try_next().await?
        {
            let count = file.statistics.as_ref().and_then(|of| of.num_rows.get_value().copied());
            rows = rows.saturating_add(count.unwrap_or(0));
            files.push(file);
        }
        Ok(files)
    }

    /// Adds a file's statistics and order. They have a cache of their own, so they can outlive the
    /// far larger metadata.
    async fn describe(
        &self,
        location: Location,
        file: PartitionedFile,
        schema: Arc<SchemaFingerprint>,
    ) -> Result<PartitionedFile> {
        let cache = self.caches.get_file_statistic_cache();
        let store = TableReference::bare(format!("pcof {}", location.store_identity()));
        let key = TableScopedPath { table: Some(store), path: file.path().clone() };
        let object = &file.object_meta;
        let cached = cache.as_ref().and_then(|cache| cache.get(&key));
        let entry = match cached.filter(|it| it.meta == *object && it.is_valid_for(object, &schema))
        {
            Some(entry) => entry,
            None => {
                let fetcher = Fetcher::new(&location, object.clone());
                let metadata_cache = self.caches.get_file_metadata_cache();
                let opened = OpenFile::open(fetcher, Some(metadata_cache)).await?;
                let found = statistics::describe(opened.metadata(), self.schema.file_schema())?;
                let statistics = Arc::new(found.statistics);
                let entry =
                    CachedFileMetadata::new(object.clone(), schema, statistics, found.ordering);
                if let Some(cache) = cache {
                    cache.put(&key, entry.clone());
                }
                entry
            }
        };
        Ok(file.with_statistics(entry.statistics).with_ordering(entry.ordering))
    }
}
