//! Queries through real worker processes, checked against one process.

mod access;
mod answers;
mod codec;
mod failures;
mod process;
#[path = "../../../benches/support/tpch.rs"]
mod tpch;

use std::ops::Range;
use std::path::Path;
use std::process::{Child, Stdio};
use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use pcof::datafusion::execution::SessionStateBuilder;
use pcof::datafusion::prelude::{SessionConfig, SessionContext};
use pcof::sql::WithPcof;
use pcof::sql::cluster::Cluster;
use pcof::store::StoreOptions;
use pcof::{Preset, SortKey, WriteOptions, Writer};
use tempfile::TempDir;

use crate::support::outcome::Outcome;
use process::{WorkerProcess, pcof, wait_until};

const ROWS: usize = 20_000;
/// One row, from all the rows of `t.pcof`.
const TOTAL: &str = "SELECT sum(id) AS total FROM 't.pcof'";

/// A file sorted by `id`, in pages of 500 rows and row groups of 2,000.
fn file_of(ids: Range<i64>) -> Vec<u8> {
    let scattered = ids.clone().map(|id| (id % 11 != 0).then_some(id * 7919 % 1000));
    let tags = ids.clone().map(|id| ["red", "green", "blue"][id as usize % 3]);
    let columns: [(_, ArrayRef); 3] = [
        ("id", Arc::new(Int64Array::from_iter_values(ids))),
        ("n", Arc::new(Int64Array::from_iter(scattered))),
        ("tag", Arc::new(StringArray::from_iter_values(tags))),
    ];
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    let options = WriteOptions::new()
        .with_preset(Preset::Fast)
        .with_page_rows(500)
        .with_row_group_rows(2000)
        .with_sort_order(vec![SortKey::new(0, false, false)]);
    let mut writer = Writer::new(Vec::new(), batch.schema(), options).unwrap();
    writer.write(&batch).unwrap();
    writer.finish().unwrap().0
}

fn session(config: SessionConfig) -> SessionStateBuilder {
    let builder = SessionStateBuilder::new_with_default_features();
    let stores = StoreOptions::new().with_environment([]);
    builder.with_config(config.with_target_partitions(2)).with_pcof_stores(stores)
}

/// A folder with the table `t.pcof`, in which the coordinator runs, and some workers.
struct Site {
    folder: TempDir,
    workers: Vec<WorkerProcess>,
    environment: Vec<(String, String)>,
}

impl Site {
    fn without_workers() -> Self {
        let site = Self { folder: TempDir::new().unwrap(), workers: vec![], environment: vec![] };
        site.put("t.pcof", file_of(0..ROWS as i64));
        site
    }

    /// With workers that may read the whole folder.
    fn new(workers: usize) -> Self {
        let site = Self::without_workers();
        let folder = site.path("");
        site.with_workers(workers, &["--allow", &folder])
    }

    fn with_workers(mut self, count: usize, arguments: &[&str]) -> Self {
        self.workers.extend((0..count).map(|_| WorkerProcess::start(arguments, &self.environment)));
        self
    }

    fn path(&self, name: &str) -> String {
        self.folder.path().join(name).display().to_string()
    }

    fn put(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::create_dir_all(Path::new(&self.path(name)).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), bytes).unwrap();
    }

    fn addresses(&self) -> Vec<&str> {
        self.workers.iter().map(|worker| worker.address.as_str()).collect()
    }

    fn start(&self, arguments: &[&str]) -> Child {
        let mut command = pcof(&self.environment);
        command.args(arguments).current_dir(self.folder.path());
        command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
    }

    fn start_query(&self, sql: &str, more: &[&str]) -> Child {
        self.start(&[&["query", sql, "--format=csv", "--threads=2"], more].concat())
    }

    fn start_on_workers(&self, sql: &str, more: &[&str]) -> Child {
        self.start_query(sql, &[&["--workers", &self.addresses().join(",")], more].concat())
    }

    fn on_workers(&self, sql: &str) -> Outcome {
        Outcome::of(self.start_on_workers(sql, &[]))
    }

    #[track_caller]
    fn locally(&self, sql: &str) -> String {
        let outcome = Outcome::of(self.start_query(sql, &[]));
        assert_eq!(outcome.status, Some(0), "{sql}: {outcome:?}");
        outcome.out
    }

    /// The answer is that of one process. Gives what was said on standard error.
    #[track_caller]
    fn agrees(&self, sql: &str) -> String {
        let outcome = self.on_workers(sql);
        assert_eq!(outcome.status, Some(0), "{sql}: {}", outcome.err);
        assert_eq!(outcome.out, self.locally(sql), "{sql}");
        outcome.err
    }

    fn rows_scanned(&self) -> Vec<usize> {
        self.workers.iter().map(WorkerProcess::rows_scanned).collect()
    }

    /// As `agrees`, and every worker scans a share. Gives the rows that they scan together.
    #[track_caller]
    fn shares(&self, sql: &str) -> usize {
        let before = self.rows_scanned();
        assert_eq!(self.agrees(sql), "", "{sql}");
        let shares = self.rows_scanned().into_iter().zip(before).map(|(now, before)| now - before);
        shares.inspect(|&share| assert!(share > 0, "a worker had no share of {sql}")).sum()
    }

    /// A coordinator in this process.
    async fn connect(&self, config: SessionConfig) -> SessionContext {
        let cluster = Cluster::new(self.addresses()).unwrap();
        SessionContext::new_with_state(cluster.connect(session(config)).await.unwrap().build())
    }
}
