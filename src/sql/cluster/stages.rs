//! Makes sure that the stages of a plan will mean on a worker what they mean here.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, plan_datafusion_err, plan_err};
use datafusion::execution::TaskContext;
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::limit::{GlobalLimitExec, LocalLimitExec};
use datafusion::physical_plan::recursive_query::RecursiveQueryExec;
use datafusion_distributed::{DistributedCodec, DistributedLeafExec, NetworkBoundaryExt};
use datafusion_proto::bytes::{
    physical_plan_from_bytes_with_extension_codec as decode,
    physical_plan_to_bytes_with_extension_codec as encode,
};

use super::{PlanRef, file_scan, scanned_root};
use crate::sql::PcofSource;
use crate::store::root::hides_secrets;

/// The plan as it can be run, or an error that says why it cannot.
pub fn prepare(plan: PlanRef, task: &TaskContext) -> Result<PlanRef> {
    let plan = plan.transform_up(drop_long_advisory_limit)?.data;
    plan.apply(|node| {
        if node.is::<RecursiveQueryExec>() {
            return plan_err!("it is recursive, and a stage runs only once");
        }
        if let Some(stage) = node.as_network_boundary().and_then(|to| to.input_stage().local_plan())
        {
            check_sendable(first_task(stage)?, task)?;
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(plan)
}

/// Whether a number of rows needs more than 32 bits. DataFusion sends most such numbers in 32 bits,
/// and silently truncates larger ones.
fn is_long(rows: usize) -> bool {
    u32::try_from(rows).is_err()
}

/// Removes a limit that is too large to send, if it applies to each of several partitions. Such a
/// limit only saves work, since another limit above it decides the result.
fn drop_long_advisory_limit(node: PlanRef) -> Result<Transformed<PlanRef>> {
    if !node.fetch().is_some_and(is_long) || node.output_partitioning().partition_count() == 1 {
        return Ok(Transformed::no(node));
    }
    let unlimited = match node.downcast_ref::<LocalLimitExec>() {
        Some(limit) => Some(Arc::clone(limit.input())),
        None => node.with_fetch(None).filter(|_| node.is::<FilterExec>()),
    };
    Ok(unlimited.map_or(Transformed::no(node), Transformed::yes))
}

/// What a worker is sent of a stage, with empty inputs in place of the stages below.
fn first_task(stage: &PlanRef) -> Result<PlanRef> {
    let task = Arc::clone(stage).transform_down(|node| {
        if let Some(leaf) = node.downcast_ref::<DistributedLeafExec>() {
            return Ok(Transformed::yes(Arc::clone(&leaf.variants()[0])));
        }
        if !node.is_network_boundary() {
            return Ok(Transformed::no(node));
        }
        let partitions = node.output_partitioning().partition_count();
        Ok(Transformed::yes(Arc::new(EmptyExec::new(node.schema()).with_partitions(partitions))))
    });
    Ok(task?.data)
}

/// Encodes and decodes a stage here, to find out in advance whether it would fail or change on its
/// way to a worker.
fn check_sendable(plan: PlanRef, task: &TaskContext) -> Result<()> {
    let has_long_count = plan.exists(|node| {
        let is_ours = file_scan(node).is_some_and(|scan| scan.file_source.is::<PcofSource>());
        let skip = node.downcast_ref::<GlobalLimitExec>().map(GlobalLimitExec::skip);
        Ok(!is_ours && node.fetch().max(skip).is_some_and(is_long))
    })?;
    if has_long_count {
        return plan_err!("an inner LIMIT or OFFSET is too large to send to workers");
    }
    if plan
        .exists(|node| Ok(file_scan(node).is_some_and(|scan| hides_secrets(&scanned_root(scan)))))?
    {
        return plan_err!("it reads a URL with a login or a query, which workers are never sent");
    }
    let codec = DistributedCodec::new_combined_with_user(task.session_config());
    let travel = |plan: &PlanRef| decode(&encode(Arc::clone(plan), &codec)?, task, &codec);
    if travel(&plan).is_ok() {
        return Ok(());
    }
    // The codec's error prints the whole plan, so we find the lowest node that fails and name only
    // that.
    let named = plan.transform_up(|node| match travel(&node) {
        Ok(_) => Ok(Transformed::no(node)),
        Err(_) => Err(plan_datafusion_err!("its {} cannot be sent to workers", node.name())),
    });
    named.map(drop)
}
