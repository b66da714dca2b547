//! The server that runs parts of plans.

use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};
use std::time::Instant;
use std::{fmt, io};

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::physical_plan::metrics::MetricsSet;
use datafusion_datasource::file_groups::FileGroup;
use datafusion_datasource::sink::DataSinkExec;
use datafusion_distributed::{
    DistributedExt, WorkerPlanRewriteEvent, WorkerPlanRewriteEventResponse, WorkerQueryContext,
};
use futures::StreamExt;
use tokio::net::TcpListener;
use tonic::Status;
use tonic::body::Body;
use tonic::codegen::http::Request;
use tonic::service::AxumBody;
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;
use tower::ServiceExt;

use super::channel::{Channels, PING_INTERVAL, PING_TIMEOUT};
use super::confine::{Confinement, read_only};
use super::lease::Lease;
use super::token::require_token_beyond_loopback;
use super::{Log, PcofCodec, PlanRef, Token, VERSION, file_scan, settings};
use crate::store::Location;
use crate::{Error, Result};

/// How many cancelled requests a connection may have pending. A query that ends early cancels many
/// at once, and with the default limit the HTTP/2 server would take that for an attack and close the
/// connection.
const WITHDRAWN_REQUESTS: usize = 1 << 16;

tokio::task_local! {
    /// The task of the request that is being served. It is passed in this way because the hooks of
    /// `datafusion-distributed` are given only a request's headers.
    static TASK: Arc<Task>;
}

/// A server for the plans of a [`Cluster`](super::Cluster).
///
/// Whatever a plan says, it reads only beneath the allowed locations, and writes only spill files.
/// The [module](super) has an example that goes on to serve a query.
///
/// ```
/// use pcof::datafusion::prelude::SessionContext;
/// use pcof::sql::cluster::Worker;
/// use pcof::store::Location;
///
/// # let folder = tempfile::tempdir()?;
/// let worker = Worker::new(SessionContext::new().state(), [Location::from_path(folder.path())?])?
///     .with_token("5f0c1d3e9a7b4c26".parse()?);
/// # Ok::<(), pcof::Error>(())
/// ```
pub struct Worker {
    session: SessionState,
    confinement: Arc<Confinement>,
    token: Option<Token>,
    log: Option<Log>,
}

impl Worker {
    /// A worker with the functions, memory limit and spill folder of `session`.
    ///
    /// It reads through the stores of the `allowed` locations, and never those of the session.
    ///
    /// # Errors
    ///
    /// `InvalidArgument` if an allowed location is a glob, and `Io` if a local one does not exist.
    pub fn new(session: SessionState, allowed: impl IntoIterator<Item = Location>) -> Result<Self> {
        let confinement = Arc::new(Confinement::new(allowed)?);
        Ok(Self { session, confinement, token: None, log: None })
    }

    /// Serves only those who have this token, and gives it to other workers.
    pub fn with_token(self, token: Token) -> Self {
        Self { token: Some(token), ..self }
    }

    /// Calls `log` with a readable line as each task starts and ends.
    pub fn with_log(self, log: impl Fn(&str) + Send + Sync + 'static) -> Self {
        Self { log: Some(Arc::new(log)), ..self }
    }

    /// Listens on `HOST:PORT`, calls `on_listening` with the address that it bound, and serves until
    /// the future is dropped.
    ///
    /// # Errors
    ///
    /// `Io` if the address cannot be resolved or bound, or the server fails. `InvalidArgument` if
    /// there is no token and the address is not loopback; that is checked before anything is bound.
    pub async fn serve(self, address: &str, on_listening: impl FnOnce(SocketAddr)) -> Result<()> {
        let cannot_listen =
            |error: Error| error.in_file(format_args!("cannot listen on {address}"));
        let listener = self.bind(address).await.map_err(cannot_listen)?;
        on_listening(listener.local_addr()?);

        let channels = Channels::new(self.token.clone());
        let worker = Arc::new(self);
        let sessions = Arc::clone(&worker);
        let session = move |query| std::future::ready(sessions.task_session(query, &channels));
        let engine = datafusion_distributed::Worker::from_session_builder(session);
        let engine = engine.with_version(VERSION).into_worker_server();
        let service = tower::service_fn(move |request| {
            let (admitted, engine) = (worker.admit(request), engine.clone());
            async move {
                match admitted {
                    Ok((task, request)) => TASK.scope(task, engine.oneshot(request)).await,
                    Err(refusal) => Ok(refusal.into_http()),
                }
            }
        });
        let server = Server::builder()
            .http2_keepalive_interval(Some(PING_INTERVAL))
            .http2_keepalive_timeout(Some(PING_TIMEOUT))
            .http2_max_pending_accept_reset_streams(Some(WITHDRAWN_REQUESTS));
        let incoming = TcpIncoming::from(listener).with_nodelay(Some(true));
        Ok(server.serve_with_incoming(service, incoming).await.map_err(io::Error::other)?)
    }

    async fn bind(&self, address: &str) -> Result<TcpListener> {
        let addresses: Vec<_> = tokio::net::lookup_host(address).await?.collect();
        require_token_beyond_loopback(addresses.iter().map(SocketAddr::ip), self.token.as_ref())?;
        Ok(TcpListener::bind(addresses.as_slice()).await?)
    }

    /// Checks the token before any of the body is read.
    ///
    /// The coordinator keeps the body of a plan's request open for as long as its query runs, so
    /// the task ends when that body is dropped.
    fn admit(&self, request: Request<Body>) -> Result<(Arc<Task>, Request<AxumBody>), Status> {
        if self.token.as_ref().is_some_and(|token| !token.is_in(request.headers())) {
            return Err(Status::unauthenticated("its token is missing or wrong"));
        }
        let task = Arc::new(Task {
            lease: Arc::default(),
            started: OnceLock::new(),
            log: self.log.clone(),
        });
        let held = Arc::clone(&task);
        let request = request.map(|body| {
            AxumBody::from_stream(AxumBody::new(body).into_data_stream().inspect(move |_| {
                let _ = &held;
            }))
        });
        Ok((task, request))
    }

    fn task_session(
        &self,
        mut query: WorkerQueryContext,
        channels: &Channels,
    ) -> datafusion::common::Result<SessionState> {
        let mut config = query.builder.config().take().unwrap_or_default();
        let options = config.options_mut();
        settings::receive(&query.headers, options)?;
        options.catalog.create_default_catalog_and_schema = false;
        options.execution.sort_spill_reservation_bytes =
            self.session.config_options().execution.sort_spill_reservation_bytes;
        let mut runtime = self.session.runtime_env().as_ref().clone();
        runtime.object_store_registry = self.confinement.clone();

        let confinement = Arc::clone(&self.confinement);
        let start = move |event: WorkerPlanRewriteEvent| {
            check_plan(&event.plan, &confinement)?;
            TASK.with(|task| task.start(event.plan)).map(WorkerPlanRewriteEventResponse::new)
        };
        Ok(SessionStateBuilder::new_from_existing(self.session.clone())
            .with_config(config)
            .with_runtime_env(Arc::new(runtime))
            .with_distributed_user_codec(PcofCodec)
            .with_distributed_channel_resolver(channels.clone())
            .with_distributed_worker_plan_rewrite_handler(start)
            .build())
    }
}

impl fmt::Debug for Worker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Worker").field("allowed", &self.confinement).finish_non_exhaustive()
    }
}

/// Refuses a plan that writes, or reads a file that is not allowed. The stores would refuse that
/// too, but only after the task had started.
fn check_plan(plan: &PlanRef, confinement: &Confinement) -> datafusion::common::Result<()> {
    let checked = plan.apply(|node| {
        if node.is::<DataSinkExec>() {
            return Err(read_only().into());
        }
        if let Some(scan) = file_scan(node) {
            for file in scan.file_groups.iter().flat_map(FileGroup::iter) {
                confinement.check(scan.object_store_url.as_ref(), file.path())?;
            }
        }
        Ok(TreeNodeRecursion::Continue)
    });
    checked.map(drop)
}

/// The work that a request has started, if any. Dropping this stops the work.
struct Task {
    lease: Arc<Lease>,
    started: OnceLock<(PlanRef, Instant)>,
    log: Option<Log>,
}

impl Task {
    fn start(&self, plan: PlanRef) -> datafusion::common::Result<PlanRef> {
        let plan = self.lease.cover(plan)?;
        self.started.get_or_init(|| (Arc::clone(&plan), Instant::now()));
        self.log.iter().for_each(|log| log("a task started"));
        Ok(plan)
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.lease.end();
        if let (Some(log), Some((plan, start))) = (&self.log, self.started.get()) {
            let (seconds, rows) = (start.elapsed().as_secs_f64(), rows_from_files(plan));
            log(&format!("a task ended after {seconds:.3} s, with {rows} rows from files"));
        }
    }
}

fn rows_from_files(plan: &PlanRef) -> usize {
    match file_scan(plan) {
        Some(_) => plan.metrics().as_ref().and_then(MetricsSet::output_rows).unwrap_or(0),
        None => plan.children().into_iter().map(rows_from_files).sum(),
    }
}
