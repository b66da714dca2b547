//! Plans a statement for the workers if they can run it, and otherwise for this process.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{Result, plan_err};
use datafusion::execution::context::QueryPlanner;
use datafusion::logical_expr::{Explain, LogicalPlan, PlanType, StringifiedPlan};
use datafusion::physical_plan::explain::ExplainExec;
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use datafusion_distributed::{DistributedExec, display_plan_ascii};

use super::{Log, PlanRef, file_scan, stages, subqueries};

type PlannerRef = Arc<dyn QueryPlanner + Send + Sync>;

pub struct Planner {
    pub distributed: PlannerRef,
    /// The session's own, if it had one.
    pub local: Option<PlannerRef>,
    pub log: Option<Log>,
}

impl fmt::Debug for Planner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.distributed.fmt(f)
    }
}

#[async_trait]
impl QueryPlanner for Planner {
    async fn create_physical_plan(
        &self,
        logical: &LogicalPlan,
        session: &dyn Session,
    ) -> Result<PlanRef> {
        match logical {
            LogicalPlan::Explain(explain) => {
                self.explain(explain, self.plan_locally(logical, session).await?, session).await
            }
            _ => self.plan(logical, session).await,
        }
    }
}

impl Planner {
    async fn plan(&self, logical: &LogicalPlan, session: &dyn Session) -> Result<PlanRef> {
        let distributed = match subqueries::has_subquery(logical, |_| true)? {
            true => plan_err!(
                "a scalar subquery may give several rows, or is outside SELECT, WHERE and HAVING"
            ),
            false => self.distributed.create_physical_plan(logical, session).await,
        };
        let (plan, reason) = match distributed {
            Ok(plan) if plan.exists(|node| Ok(node.is::<DistributedExec>()))? => {
                match stages::prepare(plan, &session.task_ctx()) {
                    Ok(plan) => return Ok(plan),
                    Err(error) => (None, error.message().into_owned()),
                }
            }
            Ok(plan) if plan.exists(|node| Ok(file_scan(node).is_some()))? => {
                (Some(plan), "its scans are too small to share, or must stay in one piece".into())
            }
            Ok(plan) => (Some(plan), "it scans no file that workers read".into()),
            // If the statement itself is at fault, planning it locally will fail too and report
            // that.
            Err(error) => (None, error.find_root().message().into_owned()),
        };
        let plan = match plan {
            Some(plan) => plan,
            None => self.plan_locally(logical, session).await?,
        };
        self.log.iter().for_each(|log| log(&format!("this statement runs locally: {reason}")));
        Ok(plan)
    }

    async fn plan_locally(&self, logical: &LogicalPlan, session: &dyn Session) -> Result<PlanRef> {
        match &self.local {
            Some(planner) => planner.create_physical_plan(logical, session).await,
            None => DefaultPhysicalPlanner::default().create_physical_plan(logical, session).await,
        }
    }

    /// DataFusion's `EXPLAIN` shows the plan for a single process. This replaces it with the
    /// distributed plan and its stages.
    async fn explain(
        &self,
        explain: &Explain,
        local: PlanRef,
        session: &dyn Session,
    ) -> Result<PlanRef> {
        let is_final = |text: &StringifiedPlan| text.plan_type == PlanType::FinalPhysicalPlan;
        let shown = local.downcast_ref::<ExplainExec>();
        let Some(shown) = shown.filter(|shown| shown.stringified_plans().iter().any(is_final))
        else {
            return Ok(local);
        };
        let plan = self.plan(&explain.plan, session).await?;
        if !plan.is::<DistributedExec>() {
            return Ok(local);
        }
        let mut texts = shown.stringified_plans().to_vec();
        for text in texts.iter_mut().filter(|text| is_final(text)) {
            text.plan = Arc::new(display_plan_ascii(plan.as_ref(), false));
        }
        Ok(Arc::new(ExplainExec::new(local.schema(), texts, shown.verbose())))
    }
}
