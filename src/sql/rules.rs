//! Physical optimiser rules that keep DataFusion from wrong conclusions about a pcof scan.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::projection::ProjectionExpr;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion_datasource::file_groups::FileGroup;
use datafusion_datasource::file_scan_config::{FileScanConfig, FileScanConfigBuilder};
use datafusion_datasource::source::DataSourceExec;

use super::{PcofSource, statistics};

/// A marker in the configuration of a session, which shows that it has these rules.
pub(super) struct Installed;

type Rule = Arc<dyn PhysicalOptimizerRule + Send + Sync>;

pub(super) fn install(rules: &mut Vec<Rule>) {
    if rules.iter().any(|rule| rule.name() == ExactBounds.name()) {
        return;
    }
    for rule in rules.iter_mut().filter(|rule| rule.name() == "PushdownSort") {
        *rule = Arc::new(GuardedSortPushdown(Arc::clone(rule)));
    }
    rules.insert(0, Arc::new(ExactBounds));
}

fn as_scan(plan: &Arc<dyn ExecutionPlan>) -> Option<(&FileScanConfig, &PcofSource)> {
    plan.downcast_ref::<DataSourceExec>()?.downcast_to_file_source()
}

/// Wraps DataFusion's rule for pushing sorts down, so that an ordered scan with a limit returns the
/// first rows of that order.
///
/// The rule that runs just before, which pushes the limit down, allows the scan's partitions to take
/// files from each other. That is undone here. Pushing a sort down would also reorder the files, so
/// it is skipped for plans with such a scan.
#[derive(Debug)]
struct GuardedSortPushdown(Rule);

impl PhysicalOptimizerRule for GuardedSortPushdown {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        config: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let plan = plan.transform_down(preserve_order)?.data;
        let is_ordered_limit =
            |scan: &FileScanConfig| scan.limit.is_some() && !scan.output_ordering.is_empty();
        if plan.exists(|plan| Ok(as_scan(plan).is_some_and(|(scan, _)| is_ordered_limit(scan))))? {
            return Ok(plan);
        }
        self.0.optimize(plan, config)
    }

    fn name(&self) -> &str {
        self.0.name()
    }

    fn schema_check(&self) -> bool {
        self.0.schema_check()
    }
}

fn preserve_order(plan: Arc<dyn ExecutionPlan>) -> Result<Transformed<Arc<dyn ExecutionPlan>>> {
    let is_at_risk = as_scan(&plan)
        .is_some_and(|(scan, _)| !scan.preserve_order && !scan.output_ordering.is_empty());
    let preserving = is_at_risk.then(|| plan.with_preserve_order(true)).flatten();
    Ok(preserving.map_or(Transformed::no(plan), Transformed::yes))
}

/// Lets `MIN` and `MAX` be answered from statistics, and only where that is right.
///
/// DataFusion treats exact bounds as still exact after any cast, which makes `MIN(CAST(i AS
/// VARCHAR))` wrong. So a pcof scan marks its bounds as estimates. This rule, which runs first,
/// marks them as exact again where an aggregate reads the scan with no cast in between.
#[derive(Debug)]
struct ExactBounds;

impl PhysicalOptimizerRule for ExactBounds {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        _: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let rewritten = plan.transform_down(|plan| match plan.downcast_ref::<AggregateExec>() {
            Some(aggregate) if aggregate.group_expr().is_empty() => plan.map_children(restore),
            _ => Ok(Transformed::no(plan)),
        });
        Ok(rewritten?.data)
    }

    fn name(&self) -> &str {
        "pcof_exact_bounds"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

fn restore(plan: Arc<dyn ExecutionPlan>) -> Result<Transformed<Arc<dyn ExecutionPlan>>> {
    let only_columns = |all: &[ProjectionExpr]| all.iter().all(|it| it.expr.is::<Column>());
    if plan.downcast_ref::<ProjectionExec>().is_some_and(|plan| only_columns(plan.expr())) {
        return plan.map_children(restore);
    }
    let Some((config, source)) = as_scan(&plan) else { return Ok(Transformed::no(plan)) };
    if !only_columns(source.projection.as_ref()) || config.limit.is_some() {
        return Ok(Transformed::no(plan));
    }
    let files = || config.file_groups.iter().flat_map(FileGroup::iter);
    if files().any(|file| file.range.is_some()) {
        return Ok(Transformed::no(plan));
    }
    let exact = statistics::combine(files(), config.file_source.table_schema().table_schema());
    let config = FileScanConfigBuilder::from(config.clone()).with_statistics(exact).build();
    Ok(Transformed::yes(DataSourceExec::from_data_source(config)))
}
