//! TPC-H at scale 1 behind a store that adds 30 ms to every request: pcof against Parquet with
//! zstd, through SQL on two threads. Every run starts with empty caches.
//!
//! `cargo bench --bench latency [-- FOLDER]` keeps its files in the folder, which may be the one
//! that the SQL benchmark filled.

#[allow(dead_code, reason = "the tests use more of it")]
#[path = "../tests/suite/store/counting.rs"]
mod counting;
#[path = "support/files.rs"]
mod files;
mod support;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use arrow::util::pretty::pretty_format_batches;
use futures::TryStreamExt;
use object_store::local::LocalFileSystem;
use parquet::basic::{Compression, ZstdLevel};
use pcof::datafusion::prelude::{DataFrame, SessionConfig, SessionContext};
use pcof::sql::{PcofContext, WithPcof};
use tokio::runtime::Runtime;
use tpchgen::generators::{LineItemGenerator, OrderGenerator};
use tpchgen_arrow::{LineItemArrow, OrderArrow};

use counting::CountingStore;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const LATENCY: Duration = Duration::from_millis(30);
const THREADS: usize = 2;
const ROUNDS: usize = 3;

/// A name, a table and a query on it as `t`.
const QUERIES: [(&str, &str, &str); 3] = [
    ("full scan", "lineitem", "SELECT * FROM t"),
    ("one column", "lineitem", "SELECT sum(l_extendedprice) FROM t"),
    ("key lookup", "orders", "SELECT o_totalprice, o_orderdate FROM t WHERE o_orderkey = 3000001"),
];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Format {
    Pcof,
    Parquet,
    /// With filters evaluated in the decoder.
    ParquetPushdown,
}

impl Format {
    fn file_name(self, table: &str) -> String {
        format!("{table}.{}", if self == Self::Pcof { "pcof" } else { "zstd.parquet" })
    }
}

fn write_if_missing(folder: &Path, table: &str, format: Format) -> Result<()> {
    let zstd = Compression::ZSTD(ZstdLevel::try_new(3)?);
    let parquet = (format != Format::Pcof).then_some(zstd);
    files::write_if_missing(&folder.join(format.file_name(table)), parquet, || {
        Ok(match table {
            "orders" => Box::new(OrderArrow::new(OrderGenerator::new(1.0, 1, 1))),
            _ => Box::new(LineItemArrow::new(LineItemGenerator::new(1.0, 1, 1))),
        })
    })
}

struct Contender {
    format: Format,
    store: Arc<CountingStore>,
}

impl Contender {
    async fn plan(&self, table: &str, sql: &str) -> Result<DataFrame> {
        let mut config = SessionConfig::new().with_target_partitions(THREADS);
        config.options_mut().execution.parquet.pushdown_filters =
            self.format == Format::ParquetPushdown;
        let session = SessionContext::new_with_config(config).with_pcof();
        session.register_object_store(&"slow://bucket".parse()?, self.store.clone());
        let url = format!("slow://bucket/{}", self.format.file_name(table));
        match self.format {
            Format::Pcof => session.register_pcof("t", url, Default::default()).await?,
            _ => session.register_parquet("t", url, Default::default()).await?,
        }
        Ok(session.sql(sql).await?)
    }

    /// Runs the query and lets its batches go.
    async fn run(&self, table: &str, sql: &str) -> Result<()> {
        self.store.take();
        let batches = self.plan(table, sql).await?.execute_stream().await?;
        Ok(batches.try_for_each(async |_| Ok(())).await?)
    }

    /// The count and the greatest value of each column of the result.
    async fn digest(&self, table: &str, sql: &str) -> Result<String> {
        let result = self.plan(table, sql).await?;
        let names = result.schema().fields().iter().map(|field| field.name());
        // The filter keeps statistics from answering.
        let greatest: Vec<_> = names.map(|name| format!("max(\"{name}\")")).collect();
        let sql =
            format!("SELECT count(*), {} FROM ({sql}) WHERE random() < 2", greatest.join(","));
        Ok(pretty_format_batches(&self.plan(table, &sql).await?.collect().await?)?.to_string())
    }
}

fn compare(runtime: &Runtime, folder: &Path, (name, table, sql): (&str, &str, &str)) -> Result<()> {
    let mut contenders = Vec::new();
    let mut digests = Vec::new();
    for format in [Format::Pcof, Format::Parquet, Format::ParquetPushdown] {
        if format == Format::ParquetPushdown && !sql.contains("WHERE") {
            continue;
        }
        write_if_missing(folder, table, format)?;
        let disk = Arc::new(LocalFileSystem::new_with_prefix(folder)?);
        let contender = Contender { format, store: CountingStore::with_latency(disk, LATENCY) };
        digests.push(runtime.block_on(contender.digest(table, sql))?);
        contenders.push(contender);
    }
    assert!(digests.iter().all(|digest| *digest == digests[0]), "{name}: {digests:#?}");

    let timed = |contender| -> Box<dyn FnMut()> {
        Box::new(move || runtime.block_on(Contender::run(contender, table, sql)).unwrap())
    };
    let seconds = support::fastest(ROUNDS, &mut contenders.iter().map(timed).collect::<Vec<_>>());
    let best_parquet = seconds[1..].iter().copied().fold(f64::INFINITY, f64::min);
    for (contender, seconds) in contenders.iter().zip(&seconds) {
        let counts = contender.store.take();
        println!(
            "{name:11} {:16} {:6.0} ms {:5.2} of Parquet {:4} requests {:7} kB",
            format!("{:?}", contender.format),
            seconds * 1e3,
            seconds / best_parquet,
            counts.requests,
            counts.bytes / 1000,
        );
    }
    Ok(())
}

fn main() -> Result<()> {
    let temporary = tempfile::tempdir()?;
    let folder = support::arguments().pop().map_or_else(|| temporary.path().into(), PathBuf::from);
    std::fs::create_dir_all(&folder)?;
    let mut runtime = tokio::runtime::Builder::new_multi_thread();
    let runtime = runtime.worker_threads(THREADS).enable_all().build()?;
    QUERIES.into_iter().try_for_each(|query| compare(&runtime, &folder, query))
}
