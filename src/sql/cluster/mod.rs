//! Queries across machines, on `datafusion-distributed`.
//!
//! A [`Worker`] runs parts of plans, and a session set up by [`Cluster::connect`] sends them.
//! [`PcofCodec`] carries a scan between the two, and serves any other DataFusion cluster as well.
//!
//! ```
//! use pcof::datafusion::execution::SessionStateBuilder;
//! use pcof::datafusion::prelude::SessionContext;
//! use pcof::sql::WithPcof;
//! use pcof::sql::cluster::{Cluster, Worker};
//! use pcof::store::Location;
//!
//! # #[tokio::main]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("numbers.pcof").display().to_string();
//! let allowed = [Location::from_path(folder.path())?];
//! let worker = Worker::new(SessionContext::new().state(), allowed)?;
//! let (listening, address) = tokio::sync::oneshot::channel();
//! tokio::spawn(worker.serve("127.0.0.1:0", |address| listening.send(address).unwrap()));
//!
//! let cluster = Cluster::new([address.await?.to_string()])?;
//! let builder = SessionStateBuilder::new_with_default_features().with_pcof();
//! let context = SessionContext::new_with_state(cluster.connect(builder).await?.build());
//! context.sql(&format!("COPY (SELECT * FROM range(100000)) TO '{path}'")).await?.collect().await?;
//! let query = format!("SELECT value % 7, count(*) FROM '{path}' GROUP BY 1");
//! assert_eq!(context.sql(&query).await?.count().await?, 7);
//! # Ok(())
//! # }
//! ```

mod channel;
mod codec;
mod confine;
mod coordinator;
mod lease;
mod planner;
mod settings;
mod shares;
mod stages;
mod subqueries;
mod token;
mod worker;

use std::sync::Arc;

use datafusion::physical_plan::ExecutionPlan;
use datafusion_datasource::file_scan_config::FileScanConfig;
use datafusion_datasource::source::DataSourceExec;
use url::Url;

pub use codec::PcofCodec;
pub use coordinator::Cluster;
pub use datafusion_proto;
pub use token::Token;
pub use worker::Worker;

use super::PcofSource;
use crate::store::root::root_of;

/// The coordinator and its workers must have the same version, since only then is a plan sure to
/// mean the same to both.
const VERSION: &str = concat!("pcof ", env!("CARGO_PKG_VERSION"));

type PlanRef = Arc<dyn ExecutionPlan>;

/// Receives lines of text for the user to read.
type Log = Arc<dyn Fn(&str) + Send + Sync>;

/// What a node scans, if it scans files of any format.
fn file_scan(plan: &PlanRef) -> Option<&FileScanConfig> {
    plan.downcast_ref::<DataSourceExec>()?.data_source().downcast_ref()
}

/// The root of the store that a scan reads.
fn scanned_root(scan: &FileScanConfig) -> Url {
    let own = scan.file_source.downcast_ref::<PcofSource>().and_then(|it| it.own_store.as_ref());
    root_of(own.map_or(scan.object_store_url.as_ref(), |(root, _)| root))
}
