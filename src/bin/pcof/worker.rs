//! `pcof worker`, and the arguments by which `pcof query` uses workers.

use std::path::PathBuf;

use clap::{Args, ValueHint};
use datafusion::execution::SessionStateBuilder;
use pcof::sql::cluster::{Cluster, Token, Worker};
use pcof::store::Location;

use crate::arguments::StoreArguments;
use crate::failure::{Failure, Result};
use crate::session::SessionArguments;
use crate::terminal;

const TOKEN_VARIABLE: &str = "PCOF_WORKER_TOKEN";
const MEMORY_PER_THREAD: usize = 1 << 30;

/// Run parts of queries for pcof query --workers
///
/// A worker reads only beneath its --allow locations and writes only spill files. Its memory limit
/// is 1 GiB for each thread unless given. To listen beyond loopback it needs a token. Nothing
/// between the processes is encrypted, so use a private network or a tunnel.
#[derive(Args)]
#[command(after_help = "\
Examples:
  pcof worker --listen 127.0.0.1:7001 --allow /data/flights
  pcof worker --listen 10.0.0.5:7001 --allow s3://bucket/flights/ --token-file token")]
pub struct Arguments {
    /// Where to listen; with port 0 a free one is chosen
    #[arg(long, value_name = "HOST:PORT")]
    listen: String,
    /// Directories, files or URLs that plans may read. May be repeated
    #[arg(long, value_name = "LOCATION", required = true, num_args = 1..)]
    allow: Vec<String>,
    #[command(flatten)]
    token: TokenArguments,
    /// Print a line on standard error as each task starts and ends
    #[arg(short, long)]
    verbose: bool,
    #[command(flatten)]
    pub session: SessionArguments,
    #[command(flatten)]
    stores: StoreArguments,
}

pub async fn run(mut arguments: Arguments) -> Result<()> {
    let stores = arguments.stores.options();
    let allowed = arguments.allow.iter().map(|name| Location::parse(name, &stores));
    let allowed = allowed.collect::<pcof::Result<Vec<_>>>()?;
    let usual_limit = arguments.session.threads().saturating_mul(MEMORY_PER_THREAD);
    arguments.session.memory_limit.get_or_insert(usual_limit);

    let mut worker = Worker::new(arguments.session.builder(&stores)?.build(), allowed)?;
    worker = arguments.token.read()?.into_iter().fold(worker, Worker::with_token);
    if arguments.verbose {
        worker = worker.with_log(|line| terminal::tell(line));
    }
    // Standard output may be closed, which is no reason not to serve.
    let announce = |address| drop(terminal::print(&format!("listening on {address}\n")));
    Ok(worker.serve(&arguments.listen, announce).await?)
}

#[derive(Args)]
struct TokenArguments {
    /// The file that holds the cluster's shared token [default: the value of PCOF_WORKER_TOKEN]
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    token_file: Option<PathBuf>,
}

impl TokenArguments {
    /// The token is never given as an argument, since other users of the machine can see a process's
    /// arguments.
    fn read(&self) -> pcof::Result<Option<Token>> {
        let (text, source) = match (&self.token_file, std::env::var_os(TOKEN_VARIABLE)) {
            (Some(path), _) => (std::fs::read_to_string(path), path.display().to_string()),
            (None, Some(value)) => (Ok(value.to_string_lossy().into()), TOKEN_VARIABLE.to_owned()),
            (None, None) => return Ok(None),
        };
        let token = text.map_err(pcof::Error::from).and_then(|text| text.parse());
        token.map(Some).map_err(|error| error.in_file(source))
    }
}

#[derive(Args)]
#[command(next_help_heading = "Across machines")]
pub struct ClusterArguments {
    /// Spread queries over these workers, each started with pcof worker
    #[arg(long, value_name = "HOST:PORT,...", value_delimiter = ',')]
    workers: Vec<String>,
    #[command(flatten)]
    token: TokenArguments,
}

impl ClusterArguments {
    pub fn has_workers(&self) -> bool {
        !self.workers.is_empty()
    }

    pub async fn connect(&self, builder: SessionStateBuilder) -> Result<SessionStateBuilder> {
        if !self.has_workers() {
            return match self.token.token_file {
                Some(_) => Err(Failure::Usage("--token-file needs --workers".into())),
                None => Ok(builder),
            };
        }
        let cluster = Cluster::new(&self.workers)
            .map_err(|error| Failure::Usage(error.to_string()))?
            .with_log(|line| terminal::notes(&[line.to_owned()]));
        let cluster = self.token.read()?.into_iter().fold(cluster, Cluster::with_token);
        Ok(cluster.connect(builder).await?)
    }
}
