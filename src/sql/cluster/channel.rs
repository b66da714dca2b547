//! Connections to workers, from the coordinator and from other workers.

use std::collections::HashMap;
use std::io::ErrorKind;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use arrow_array::RecordBatch;
use async_trait::async_trait;
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::TaskContext;
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, MetricsSet};
use datafusion_distributed::grpc::{BoxCloneSyncChannel, create_worker_client};
use datafusion_distributed::{
    ChannelResolver, CoordinatorToWorkerMsg, ExecuteTaskRequest, GetWorkerInfoRequest,
    GetWorkerInfoResponse, MaybeEncoded, SetPlanRequest, TaskMetrics, WorkerChannel,
    WorkerToCoordinatorMsg,
};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use tonic::codegen::http::{HeaderMap, Request};
use tonic::transport::Endpoint;
use tonic::{Code, Status};
use tower::ServiceExt;
use url::Url;

use super::token::require_token_beyond_loopback;
use super::{PlanRef, Token, settings};
use crate::Error;
use crate::threads::lock;

pub const CONNECT_TIME: Duration = Duration::from_secs(10);
/// A peer that is frozen or cut off does not close its connections, so it is pinged and given this
/// long to answer.
pub const PING_TIMEOUT: Duration = Duration::from_secs(15);
pub const PING_INTERVAL: Duration = Duration::from_secs(2);
/// The most bytes of one partition's stream that may be in transit. As many again may wait in the
/// reader's buffer.
pub const STREAM_WINDOW: u32 = 1 << 20;
/// The flow-control window of a whole connection, set to the largest that HTTP/2 allows. With a
/// small one, a few streams that are not being read yet would fill it and block all the others.
const CONNECTION_WINDOW: u32 = i32::MAX as u32;
/// Once this many connections are open, all are dropped and then made again as needed. Otherwise
/// those to workers that have gone away would pile up.
const KEPT_CONNECTIONS: usize = 4096;

/// One connection to each worker, which is made again when it breaks.
#[derive(Clone)]
pub struct Channels {
    token: Option<Token>,
    open: Arc<Mutex<HashMap<Url, BoxCloneSyncChannel>>>,
}

impl Channels {
    pub fn new(token: Option<Token>) -> Self {
        Self { token, open: Arc::default() }
    }

    async fn channel(&self, worker: &Url) -> Result<BoxCloneSyncChannel> {
        let open = || lock(&self.open);
        if let Some(channel) = open().get(worker) {
            return Ok(channel.clone());
        }
        let addresses = tokio::net::lookup_host(address(worker)).await.map_err(Error::from)?;
        require_token_beyond_loopback(addresses.map(|address| address.ip()), self.token.as_ref())?;
        let channel = Endpoint::from_shared(worker.to_string())
            .map_err(|error| Error::invalid_argument(error.to_string()))?
            .connect_timeout(CONNECT_TIME)
            .http2_keep_alive_interval(PING_INTERVAL)
            .keep_alive_timeout(PING_TIMEOUT)
            .initial_stream_window_size(STREAM_WINDOW)
            .initial_connection_window_size(CONNECTION_WINDOW)
            .connect_lazy();
        let token = self.token.clone();
        let channel = channel.map_request(move |mut request: Request<tonic::body::Body>| {
            token.iter().for_each(|token| token.add_to(request.headers_mut()));
            request
        });
        let mut open = open();
        if open.len() >= KEPT_CONNECTIONS {
            open.clear();
        }
        Ok(open.entry(worker.clone()).or_insert(BoxCloneSyncChannel::new(channel)).clone())
    }
}

#[async_trait]
impl ChannelResolver for Channels {
    async fn get_worker_client_for_url(&self, worker: &Url) -> Result<Box<dyn WorkerChannel>> {
        let client = create_worker_client(self.channel(worker).await.map_err(name_worker(worker))?);
        Ok(Box::new(Client { worker: worker.clone(), client }))
    }
}

/// A client whose errors name its worker.
struct Client {
    worker: Url,
    client: Box<dyn WorkerChannel>,
}

#[async_trait]
impl WorkerChannel for Client {
    async fn coordinator_channel(
        &mut self,
        mut headers: HeaderMap,
        request: SetPlanRequest,
        messages: BoxStream<'static, CoordinatorToWorkerMsg>,
        metrics: ExecutionPlanMetricsSet,
        task: &Arc<TaskContext>,
    ) -> Result<BoxStream<'static, Result<WorkerToCoordinatorMsg>>> {
        settings::send(task.session_config().options(), &mut headers);
        let nodes = match &request.plan {
            MaybeEncoded::Decoded(plan) => count_nodes(plan),
            MaybeEncoded::Encoded(_) => 0,
        };
        let answers = self.client.coordinator_channel(headers, request, messages, metrics, task);
        let answers = answers.await.map_err(name_worker(&self.worker))?;
        Ok(always_with_metrics(answers, nodes).map_err(name_worker(&self.worker)).boxed())
    }

    async fn execute_task(
        &mut self,
        headers: HeaderMap,
        request: ExecuteTaskRequest,
        metrics: ExecutionPlanMetricsSet,
        task: &Arc<TaskContext>,
    ) -> Result<Vec<BoxStream<'static, Result<RecordBatch>>>> {
        // Partitions that are fetched by one request share one buffer. A merge that is waiting for
        // one of them would wait for ever if the others had filled that buffer. So each partition
        // gets a request of its own.
        let mut streams = Vec::new();
        for partition in request.target_partition_start..request.target_partition_end {
            let one = ExecuteTaskRequest {
                task_key: request.task_key,
                target_partition_start: partition,
                target_partition_end: partition + 1,
                producer_head: request.producer_head.clone(),
            };
            let stream = self.client.execute_task(headers.clone(), one, metrics.clone(), task);
            streams.extend(stream.await.map_err(name_worker(&self.worker))?);
        }
        let blamed =
            streams.into_iter().map(|stream| stream.map_err(name_worker(&self.worker)).boxed());
        Ok(blamed.collect())
    }

    async fn get_worker_info(
        &mut self,
        request: GetWorkerInfoRequest,
    ) -> Result<GetWorkerInfoResponse> {
        self.client.get_worker_info(request).await.map_err(name_worker(&self.worker))
    }
}

fn count_nodes(plan: &PlanRef) -> usize {
    1 + plan.children().into_iter().map(count_nodes).sum::<usize>()
}

/// Ends a task's messages with empty metrics if it sent none. A task whose rows nobody asked for
/// reports no metrics, and `EXPLAIN ANALYZE` would wait for them for ever.
fn always_with_metrics(
    answers: BoxStream<'static, Result<WorkerToCoordinatorMsg>>,
    nodes: usize,
) -> impl futures::Stream<Item = Result<WorkerToCoordinatorMsg>> {
    let empty = TaskMetrics {
        pre_order_plan_metrics: vec![MetricsSet::new(); nodes],
        task_metrics: MetricsSet::new(),
    };
    stream::unfold((answers.fuse(), Some(empty)), async |(mut answers, mut empty)| {
        let answer = match answers.next().await {
            Some(answer) => answer,
            None => Ok(WorkerToCoordinatorMsg::TaskMetrics(empty.take()?)),
        };
        if matches!(answer, Ok(WorkerToCoordinatorMsg::TaskMetrics(_))) {
            empty = None;
        }
        Some((answer, (answers, empty)))
    })
}

/// `HOST:PORT`.
fn address(worker: &Url) -> String {
    let port = worker.port_or_known_default().unwrap_or_default();
    format!("{}:{port}", worker.host_str().unwrap_or_default())
}

pub fn worker_error(worker: &Url, cause: &str) -> DataFusionError {
    Error::io(ErrorKind::Other, format!("worker {}: {cause}", address(worker))).into()
}

/// Adds the worker's address to an error, unless the error names a worker already, in which case
/// this one only passed it on.
fn name_worker(worker: &Url) -> impl Fn(DataFusionError) -> DataFusionError + use<> {
    let worker = worker.clone();
    move |error| {
        let cause = describe(&error);
        match cause.starts_with("worker ") {
            true => Error::io(ErrorKind::Other, cause).into(),
            false => worker_error(&worker, &cause),
        }
    }
}

fn describe(error: &DataFusionError) -> String {
    match error.find_root() {
        DataFusionError::ResourcesExhausted(_) => {
            "the work does not fit in its memory limit, even by spilling to disk".into()
        }
        DataFusionError::External(cause) => match cause.downcast_ref::<Status>() {
            Some(status) if status.code() == Code::Unauthenticated => status.message().into(),
            Some(status) => {
                let first: &dyn std::error::Error = status;
                let causes = std::iter::successors(first.source(), |cause| cause.source());
                let cause = causes.last().map_or(status.message().into(), ToString::to_string);
                format!("it is down or cannot be reached ({cause})")
            }
            None => cause.to_string(),
        },
        root => root.message().into_owned(),
    }
}
