//! What workers cost against one process, and what a large table costs to plan.
//!
//! `overhead` runs TPC-H at scale 1 through two workers on this machine, and checks each answer
//! against one process. `sizing` measures what `docs/cluster.md` reckons with.
#![allow(dead_code, reason = "it borrows modules from the tests")]

#[path = "../tests/suite/store/counting.rs"]
mod counting;
#[path = "support/files.rs"]
mod files;
#[path = "../tests/suite/cluster/process.rs"]
mod process;
#[path = "support/tpch.rs"]
mod tpch;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use clap::{Parser, ValueEnum};
use pcof::datafusion::execution::SessionStateBuilder;
use pcof::datafusion::prelude::{SessionConfig, SessionContext};
use pcof::object_store::local::LocalFileSystem;
use pcof::sql::cluster::datafusion_proto::bytes::physical_plan_to_bytes_with_extension_codec;
use pcof::sql::cluster::{Cluster, PcofCodec};
use pcof::sql::{PcofContext, WithPcof};
use pcof::store::{AsyncReader, Location};

use counting::CountingStore;
use process::WorkerProcess;
use tpch::Result;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const THREADS: usize = 2;
const RUNS: usize = 3;
const POINT_QUERY: &str = "select * from lineitem where l_orderkey = 3000001";

#[derive(Parser)]
struct Arguments {
    #[arg(default_values = ["overhead", "sizing"])]
    parts: Vec<Part>,
    /// Keep the generated files here, and use those that are here already.
    #[arg(long)]
    data: Option<PathBuf>,
    /// Passed by Cargo.
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Part {
    Overhead,
    Sizing,
}

fn session() -> SessionStateBuilder {
    let mut config = SessionConfig::new().with_target_partitions(THREADS);
    config.options_mut().sql_parser.parse_float_as_decimal = true;
    SessionStateBuilder::new_with_default_features().with_config(config).with_pcof()
}

/// Writes a table unless it is there already.
fn file(folder: &Path, table: &str) -> Result<String> {
    let path = folder.join(format!("{table}.pcof"));
    let generate = || Ok(tpch::generate(table, 1.0).ok_or("not a table of TPC-H")?);
    files::write_if_missing(&path, None, generate)?;
    Ok(path.display().to_string())
}

async fn overhead(folder: &Path) -> Result<()> {
    let allowed = folder.display().to_string();
    let workers = [(); 2].map(|()| WorkerProcess::start(&["--allow", &allowed], &[]));
    let cluster = Cluster::new(workers.iter().map(|worker| &worker.address))?;
    let sessions = [session(), cluster.connect(session()).await?];
    let sessions = sessions.map(|builder| SessionContext::new_with_state(builder.build()));
    for table in tpch::TABLES {
        let path = file(folder, table)?;
        for session in &sessions {
            session.register_pcof(table, &path, Default::default()).await?;
        }
    }

    println!("milliseconds  one process  two workers  ratio");
    let print = |name: &str, [one, two]: [f64; 2]| {
        println!("{name:<12}{one:>13.1}{two:>13.1}{:>7.2}", two / one);
    };
    let measure = async |name: &str, sql: &str| -> Result<[f64; 2]> {
        let (mut best, mut first_answer) = ([f64::INFINITY; 2], None);
        for _ in 0..RUNS {
            for (session, best) in sessions.iter().zip(&mut best) {
                let start = Instant::now();
                let (batches, _) = tpch::run(session, sql).await?;
                *best = best.min(start.elapsed().as_secs_f64() * 1e3);
                let rows = tpch::rows_of(&batches)?;
                if rows.is_empty() || *first_answer.get_or_insert_with(|| rows.clone()) != rows {
                    return Err(format!("{name} has no rows, or others through workers").into());
                }
            }
        }
        print(name, best);
        Ok(best)
    };
    let mut total = [0.0; 2];
    for number in 1..=22 {
        let before = workers.each_ref().map(WorkerProcess::rows_scanned);
        let [one, two] = measure(&format!("q{number}"), &tpch::query(number)).await?;
        total = [total[0] + one, total[1] + two];
        if workers.iter().zip(before).any(|(worker, before)| worker.rows_scanned() == before) {
            return Err(format!("a worker had no share of q{number}").into());
        }
    }
    print("total", total);
    measure("one key", &format!("{POINT_QUERY} order by l_linenumber")).await.map(drop)
}

/// `lineitem` at scale 1 stands for each file of a large table.
async fn sizing(folder: &Path) -> Result<()> {
    let path = file(folder, "lineitem")?;
    let reader = AsyncReader::open(&Location::from_path(&path)?).await?;
    let metadata = reader.metadata();
    let columns: Vec<_> = (0..metadata.columns().len()).collect();
    let index: u64 = metadata.index_ranges(&columns).iter().map(|at| at.end - at.start).sum();
    let footer_in_memory = metadata.memory_size();
    reader.load_indexes(&columns).await?;
    println!(
        "{} bytes, {} rows, {} row groups\nfooter {} bytes ({footer_in_memory} in memory), \
         indexes {index} bytes ({} in memory)",
        metadata.file_size(),
        metadata.row_count(),
        metadata.row_groups().len(),
        metadata.footer_size(),
        metadata.memory_size() - footer_in_memory,
    );

    for (name, sql) in [("q1", &*tpch::query(1)), ("q6", &tpch::query(6)), ("one key", POINT_QUERY)]
    {
        // Under a URL of its own it is read as a remote store is.
        let store = CountingStore::new(Arc::new(LocalFileSystem::new_with_prefix(folder)?));
        let context = SessionContext::new_with_state(session().build());
        context.register_object_store(&"counted://files".parse()?, store.clone());
        let url = "counted://files/lineitem.pcof";
        context.register_pcof("lineitem", url, Default::default()).await?;
        tpch::run(&context, sql).await?;
        let counts = store.take();
        println!("{name}: {} GETs for {} bytes", counts.gets, counts.bytes);
    }

    for files in [1000, 10_000] {
        let table = tempfile::tempdir_in(folder)?;
        for number in 0..files {
            std::fs::hard_link(&path, table.path().join(format!("{number}.pcof")))?;
        }
        let context = SessionContext::new_with_state(session().build());
        let mut start = Instant::now();
        let mut lap = || std::mem::replace(&mut start, Instant::now()).elapsed() / files;
        let location = table.path().display().to_string();
        context.register_pcof("lineitem", location, Default::default()).await?;
        let opening = lap();
        let plan = async || context.sql(&tpch::query(6)).await?.create_physical_plan().await;
        let (_, first) = (plan().await?, lap());
        let (plan, again) = (plan().await?, lap());
        let bytes = physical_plan_to_bytes_with_extension_codec(plan, &PcofCodec::new())?.len();
        println!(
            "{files} files, for each: opening {opening:.0?}, first plan {first:.0?}, second plan \
             {again:.0?}, encoding {:.0?} to {} bytes",
            lap(),
            bytes / files as usize,
        );
    }
    Ok(())
}

#[tokio::main(worker_threads = 2)]
async fn main() -> Result<()> {
    let arguments = Arguments::parse();
    let temporary = tempfile::tempdir()?;
    let folder = std::path::absolute(arguments.data.as_deref().unwrap_or(temporary.path()))?;
    std::fs::create_dir_all(&folder)?;
    for part in arguments.parts {
        match part {
            Part::Overhead => overhead(&folder).await?,
            Part::Sizing => sizing(&folder).await?,
        }
    }
    Ok(())
}
