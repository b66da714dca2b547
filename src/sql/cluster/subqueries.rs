//! Scalar subqueries, which workers can run only as joins.
//!
//! A scalar subquery that gives several rows must be an error, but as a join it would silently
//! repeat the outer rows. So subqueries become joins only if none of them can have a second row. A
//! statement that keeps a subquery runs locally.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::{Expr, FetchType, LogicalPlan, Subquery};
use datafusion::optimizer::scalar_subquery_to_join::ScalarSubqueryToJoin;
use datafusion::optimizer::{Optimizer, OptimizerConfig, OptimizerContext, OptimizerRule};

/// Replaces DataFusion's rule for scalar subqueries with one that decides for each statement.
/// DataFusion's is switched on or off for all statements by a single setting.
pub fn install(optimizer: &mut Optimizer) {
    let mut options = ConfigOptions::new();
    options.optimizer.enable_physical_uncorrelated_scalar_subquery = false;
    let ours = Arc::new(SingleRowsToJoins {
        rule: ScalarSubqueryToJoin::new(),
        all_to_joins: OptimizerContext::new_with_config_options(Arc::new(options)),
    });
    for rule in optimizer.rules.iter_mut().filter(|rule| rule.name() == ours.name()) {
        *rule = ours.clone();
    }
}

#[derive(Debug)]
struct SingleRowsToJoins {
    rule: ScalarSubqueryToJoin,
    all_to_joins: OptimizerContext,
}

impl OptimizerRule for SingleRowsToJoins {
    fn name(&self) -> &str {
        self.rule.name()
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        // DataFusion itself checks the correlated ones, which are joins in any case.
        let is_at_risk =
            |it: &Subquery| it.outer_ref_columns.is_empty() && !has_one_row_at_most(&it.subquery);
        let config = if has_subquery(&plan, is_at_risk)? { config } else { &self.all_to_joins };
        plan.transform_down_with_subqueries(|node| self.rule.rewrite(node, config))
    }
}

/// Whether the plan has, at any depth, a scalar subquery that passes the test.
pub fn has_subquery(plan: &LogicalPlan, test: impl Fn(&Subquery) -> bool) -> Result<bool> {
    let passes = |expr: &Expr| Ok(matches!(expr, Expr::ScalarSubquery(it) if test(it)));
    let search = plan.apply_with_subqueries(|node| {
        node.apply_expressions(|expr| match expr.exists(passes)? {
            true => Ok(TreeNodeRecursion::Stop),
            false => Ok(TreeNodeRecursion::Continue),
        })
    });
    Ok(search? == TreeNodeRecursion::Stop)
}

/// Whether a plan is sure to give at most one row. `LogicalPlan::max_rows` is not used, because it
/// answers 1 for a full join of two single rows, which can give two.
fn has_one_row_at_most(plan: &LogicalPlan) -> bool {
    use LogicalPlan::*;
    match plan {
        EmptyRelation(_) => true,
        Aggregate(aggregate) => aggregate.group_expr.is_empty(),
        Limit(limit) if matches!(limit.get_fetch_type(), Ok(FetchType::Literal(Some(..=1)))) => {
            true
        }
        Filter(_) | Limit(_) | Projection(_) | Sort(_) | Subquery(_) | SubqueryAlias(_) => {
            plan.inputs().into_iter().all(has_one_row_at_most)
        }
        _ => false,
    }
}
