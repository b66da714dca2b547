//! Stops a task's work when the request that brought its plan ends.
//!
//! Without this, `datafusion-distributed` would keep a cancelled task computing until its plan
//! dropped out of a cache. It would also take a stream that panics for one that has ended normally,
//! and so lose rows.

use std::panic::AssertUnwindSafe;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, Weak};
use std::task::{Context, Poll, Waker};
use std::{fmt, mem};

use arrow_array::RecordBatch;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, exec_err, internal_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::coop::cooperative;
use datafusion::physical_plan::metrics::MetricsSet;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::{Stream, StreamExt};

use super::PlanRef;
use crate::sql::ExprRef;
use crate::threads::lock;

/// A task's permission to run. Once it has ended, all the task's operators fail.
#[derive(Debug, Default)]
pub struct Lease {
    has_ended: AtomicBool,
    streams: Mutex<Vec<Weak<Mutex<Slot>>>>,
}

impl Lease {
    /// Puts every node of a plan under the lease.
    pub fn cover(self: &Arc<Self>, plan: PlanRef) -> Result<PlanRef> {
        let leased = |node| Arc::new(LeasedExec { node, lease: Arc::clone(self) }) as PlanRef;
        Ok(plan.transform_up(|node| Ok(Transformed::yes(leased(node))))?.data)
    }

    /// Drops every stream, and with them their memory, requests and spill files.
    pub fn end(&self) {
        self.has_ended.store(true, SeqCst);
        let streams = mem::take(&mut *lock(&self.streams));
        for slot in streams.iter().filter_map(Weak::upgrade) {
            let Slot { stream, waker } = mem::take(&mut *lock(&slot));
            drop(stream);
            waker.into_iter().for_each(Waker::wake);
        }
    }
}

#[derive(Default)]
struct Slot {
    stream: Option<SendableRecordBatchStream>,
    waker: Option<Waker>,
}

struct LeasedStream {
    slot: Arc<Mutex<Slot>>,
    lease: Arc<Lease>,
    has_failed: bool,
}

impl Stream for LeasedStream {
    type Item = Result<RecordBatch>;

    fn poll_next(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let Self { slot, lease, has_failed } = self.get_mut();
        if *has_failed {
            return Poll::Ready(None);
        }
        let Slot { stream, waker } = &mut *lock(slot);
        let Some(stream) = stream.as_mut().filter(|_| !lease.has_ended.load(SeqCst)) else {
            *has_failed = true;
            return Poll::Ready(Some(exec_err!("the query was cancelled")));
        };
        match std::panic::catch_unwind(AssertUnwindSafe(|| stream.poll_next_unpin(context))) {
            Ok(Poll::Pending) => {
                *waker = Some(context.waker().clone());
                Poll::Pending
            }
            Ok(ready) => ready,
            Err(panic) => {
                *has_failed = true;
                let text = panic.downcast_ref::<String>().map(String::as_str);
                let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or_default();
                Poll::Ready(Some(exec_err!("the task panicked: {text}")))
            }
        }
    }
}

/// Wraps a node so that its streams are under the lease. It takes the node's place and is not added
/// above it, because metrics are matched to nodes by their position in the plan.
#[derive(Debug)]
struct LeasedExec {
    node: PlanRef,
    lease: Arc<Lease>,
}

impl DisplayAs for LeasedExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        self.node.fmt_as(format, f)
    }
}

impl ExecutionPlan for LeasedExec {
    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let stream = self.node.execute(partition, context)?;
        let schema = stream.schema();
        let slot = Arc::new(Mutex::new(Slot { stream: Some(stream), waker: None }));
        lock(&self.lease.streams).push(Arc::downgrade(&slot));
        let stream = LeasedStream { slot, lease: Arc::clone(&self.lease), has_failed: false };
        // `cooperative` makes the stream yield to the runtime now and then. Otherwise a join that
        // produces many rows without waiting could keep a thread from answering pings.
        Ok(Box::pin(cooperative(RecordBatchStreamAdapter::new(schema, stream))))
    }

    fn name(&self) -> &str {
        self.node.name()
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.node.properties()
    }

    fn children(&self) -> Vec<&PlanRef> {
        self.node.children()
    }

    fn apply_expressions(
        &self,
        f: &mut dyn FnMut(&ExprRef) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        self.node.apply_expressions(f)
    }

    fn with_new_children(self: Arc<Self>, _: Vec<PlanRef>) -> Result<PlanRef> {
        internal_err!("a worker's plan is final")
    }

    fn metrics(&self) -> Option<MetricsSet> {
        self.node.metrics()
    }

    fn downcast_delegate(&self) -> Option<&dyn ExecutionPlan> {
        Some(self.node.as_ref())
    }
}

#[cfg(test)]
mod tests {
    use arrow_schema::Schema;

    use super::*;

    #[tokio::test]
    async fn a_panic_is_an_error_and_not_the_end_of_the_rows() {
        let rows = futures::stream::poll_fn(|_| panic!("out of bounds"));
        let rows = RecordBatchStreamAdapter::new(Arc::new(Schema::empty()), rows);
        let slot = Arc::new(Mutex::new(Slot { stream: Some(Box::pin(rows)), waker: None }));
        let mut leased = LeasedStream { slot, lease: Arc::default(), has_failed: false };
        assert!(leased.next().await.unwrap().unwrap_err().message().contains("out of bounds"));
    }
}
