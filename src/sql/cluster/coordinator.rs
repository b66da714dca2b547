//! Setting up a session to use workers.

use std::fmt;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::execution::SessionStateBuilder;
use datafusion_distributed::{
    ChannelResolver, DistributedExt, GetWorkerInfoRequest, RouteTasksEvent,
    RouteTasksEventResponse, SessionStateBuilderExt, WorkerResolver,
};
use url::Url;

use super::channel::{CONNECT_TIME, Channels, STREAM_WINDOW, worker_error};
use super::planner::Planner;
use super::{Log, PcofCodec, Token, VERSION, shares, subqueries};
use crate::Error;

/// The [`Worker`](super::Worker)s over which a session spreads its queries.
///
/// The [module](super) has an example that goes on to connect and run a query.
///
/// ```
/// use pcof::sql::cluster::Cluster;
///
/// let cluster = Cluster::new(["127.0.0.1:7001", "127.0.0.1:7002"])?
///     .with_token("5f0c1d3e9a7b4c26".parse()?)
///     .with_log(|line| eprintln!("{line}"));
/// # Ok::<(), pcof::Error>(())
/// ```
pub struct Cluster {
    workers: Vec<Url>,
    token: Option<Token>,
    log: Option<Log>,
}

impl Cluster {
    /// The workers at these addresses, each a `HOST:PORT` that the other workers can reach too.
    ///
    /// # Errors
    ///
    /// `InvalidArgument` if there are no addresses, or one is not of that form.
    pub fn new(workers: impl IntoIterator<Item = impl AsRef<str>>) -> crate::Result<Self> {
        let workers = workers.into_iter().map(|address| parse_address(address.as_ref().trim()));
        let workers = workers.collect::<crate::Result<Vec<_>>>()?;
        if workers.is_empty() {
            return Err(Error::invalid_argument("a cluster needs a worker"));
        }
        Ok(Self { workers, token: None, log: None })
    }

    /// The workers' token. Without one, only workers on loopback are used.
    pub fn with_token(self, token: Token) -> Self {
        Self { token: Some(token), ..self }
    }

    /// Calls `log` with a readable line whenever a statement runs locally, saying why.
    pub fn with_log(self, log: impl Fn(&str) + Send + Sync + 'static) -> Self {
        Self { log: Some(Arc::new(log)), ..self }
    }

    /// Checks that every worker answers, and makes a session distribute what it can.
    ///
    /// Call it last, after [`with_pcof`](crate::sql::WithPcof::with_pcof).
    ///
    /// # Errors
    ///
    /// Fails if a worker cannot be reached, does not answer in time, refuses the token or runs
    /// another version of pcof. It also fails if there is no token and a worker's address is not
    /// loopback.
    pub async fn connect(self, mut builder: SessionStateBuilder) -> Result<SessionStateBuilder> {
        let Self { workers, token, log } = self;
        let channels = Channels::new(token);
        futures::future::try_join_all(workers.iter().map(|url| greet(url, &channels))).await?;

        // Only a plan of several partitions has a place where it can be cut into stages.
        let options = builder.config().get_or_insert_default().options_mut();
        options.execution.target_partitions = options.execution.target_partitions.max(2);
        options.optimizer.repartition_file_min_size = 1;
        let checks_subqueries = options.optimizer.enable_physical_uncorrelated_scalar_subquery;
        // A stage with a single task would run in the coordinator, so even a single worker is given
        // two tasks.
        let tasks = workers.len().max(2);
        // The same share of a table goes to the same worker each time, so that it finds the footers
        // in its cache.
        let in_order = workers.clone();
        let route = move |event: RouteTasksEvent| {
            let is_full = event.task_count == in_order.len();
            is_full.then(|| Ok(RouteTasksEventResponse::new(in_order.clone())))
        };

        let local = builder.query_planner().clone();
        let mut builder = builder
            .with_distributed_planner()
            .with_distributed_max_tasks_per_stage(tasks)?
            .with_distributed_worker_connection_buffer_budget_bytes(STREAM_WINDOW as usize)?
            .with_distributed_worker_resolver(Addresses(workers))
            .with_distributed_channel_resolver(channels)
            .with_distributed_user_codec(PcofCodec)
            .with_distributed_desired_task_count_handler(shares::task_count)
            .with_distributed_scale_up_leaf_node_handler(shares::divide)
            .with_distributed_route_tasks_handler(route);
        // `with_distributed_planner` has turned this option off, so that every scalar subquery
        // becomes a join. That is not always correct (see `subqueries.rs`), so the option is
        // restored.
        let options = builder.config().get_or_insert_default().options_mut();
        options.optimizer.enable_physical_uncorrelated_scalar_subquery = checks_subqueries;
        subqueries::install(builder.optimizer().get_or_insert_default());
        let distributed = builder.query_planner().take().expect("it was set above");
        Ok(builder.with_query_planner(Arc::new(Planner { distributed, local, log })))
    }
}

impl fmt::Debug for Cluster {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.workers.iter().map(Url::authority)).finish()
    }
}

fn parse_address(address: &str) -> crate::Result<Url> {
    let has_port = address.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok());
    let url = Url::parse(&format!("http://{address}")).ok();
    url.filter(|_| has_port && !address.contains(['/', '@', '?', '#'])).ok_or_else(|| {
        Error::invalid_argument(format!("a worker's address is HOST:PORT, not {address:?}"))
    })
}

async fn greet(worker: &Url, channels: &Channels) -> Result<()> {
    let info = async {
        let mut client = channels.get_worker_client_for_url(worker).await?;
        client.get_worker_info(GetWorkerInfoRequest {}).await
    };
    let Ok(info) = tokio::time::timeout(CONNECT_TIME, info).await else {
        return Err(worker_error(worker, &format!("it gave no answer in {CONNECT_TIME:?}")));
    };
    match info?.version.as_str() {
        VERSION => Ok(()),
        other => Err(worker_error(worker, &format!("it is {other:?}, and this is {VERSION}"))),
    }
}

struct Addresses(Vec<Url>);

impl WorkerResolver for Addresses {
    fn get_urls(&self) -> Result<Vec<Url>> {
        Ok(self.0.clone())
    }
}
