//! Tables in object stores: where their stores come from, and what a query asks of them.

use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use object_store::memory::InMemory;
use pcof::datafusion::prelude::SessionContext;
use pcof::sql::{PcofReadOptions, PcofTable, WithPcof};
use url::Url;

use super::lab::{Lab, Run};
use crate::store::counting::CountingStore;
use crate::store::server::S3Server;

fn lab_on(server: &S3Server) -> Lab {
    Lab { files: SessionContext::new().with_pcof_stores(server.options()), ..Lab::new() }
}

#[tokio::test]
async fn a_bucket_gets_its_store_on_first_use() {
    let server = S3Server::start();
    let lab = lab_on(&server);
    let rows = "(SELECT value AS x, concat('a/', value % 2) AS p FROM range(10))";
    lab.run(&format!("COPY {rows} TO 's3://bucket/t/' STORED AS PCOF PARTITIONED BY (p)")).await;
    for location in ["t", "t/", "t/*/*.pcof"] {
        let sql = format!("SELECT sum(x) FROM 's3://bucket/{location}' WHERE p = 'a/1'");
        lab.gives(&sql, &["25"]).await;
    }
    lab.run("CREATE EXTERNAL TABLE t STORED AS PCOF LOCATION 's3://bucket/t'").await;
    lab.run("INSERT INTO t VALUES (100, 'b')").await;
    lab.gives("SELECT max(x) FROM t", &["100"]).await;

    let before = server.keys();
    let failing = "COPY (SELECT 1 / (value - 9000) FROM range(10000)) TO 's3://bucket/a.pcof'";
    lab.fails(failing, "Divide by zero").await;
    assert_eq!((server.keys(), server.open_uploads()), (before, 0));
}

#[tokio::test]
async fn a_self_contained_table_brings_its_store() {
    let server = S3Server::start();
    lab_on(&server).run("COPY (SELECT * FROM range(10)) TO 's3://bucket/t/a.pcof'").await;
    let table = PcofTable::open(server.url("t/"), &server.options(), PcofReadOptions::new()).await;
    let lab = Lab { files: SessionContext::new(), ..Lab::new() };
    lab.files.register_table("t", Arc::new(table.unwrap())).unwrap();
    lab.run("INSERT INTO t VALUES (70)").await;
    lab.gives("SELECT value FROM t WHERE value > 8", &["9", "70"]).await;
}

/// A lab with a table of 40 row groups at `memory://store/t.pcof`.
async fn counted(partitions: usize, latency: Duration) -> (Lab, Arc<CountingStore>) {
    let lab = Lab::with_partitions(partitions);
    let store = CountingStore::with_latency(Arc::new(InMemory::new()), latency);
    lab.files.register_object_store(&Url::parse("memory://store").unwrap(), store.clone());
    lab.run(
        "COPY (SELECT value AS k, sin(value) AS a, cos(value) AS b FROM range(80000) ORDER BY k)
         TO 'memory://store/t.pcof' OPTIONS (preset 'fast', page_rows 20, row_group_rows 2000)",
    )
    .await;
    store.take();
    (lab, store)
}

#[tokio::test]
async fn a_lookup_takes_few_requests_and_its_repeat_no_metadata() {
    let (lab, store) = counted(4, Duration::from_millis(1)).await;
    let lookup = "SELECT k, round(a, 3) FROM 'memory://store/t.pcof' WHERE k = 31415";
    lab.gives(lookup, &["31415|-0.8"]).await;
    let cold = store.take();
    assert!(cold.requests <= 10 && cold.bytes <= 400_000, "{:?}", cold.ranges);

    lab.gives(lookup, &["31415|-0.8"]).await;
    let repeat = store.take();
    assert!(repeat.gets <= 2 && repeat.bytes < 40_000, "{:?}", repeat.ranges);
}

#[tokio::test]
async fn reading_ahead_overlaps_requests_within_a_bound() {
    let (lab, store) = counted(1, Duration::from_millis(5)).await;
    let frame = lab.files.sql("SELECT a FROM 'memory://store/t.pcof'").await.unwrap();
    let mut stream = frame.clone().execute_stream().await.unwrap();
    stream.next().await.unwrap().unwrap();
    tokio::time::sleep(Duration::from_millis(100)).await;
    let idle = store.take();
    assert!(idle.peak_in_flight > 4 && idle.gets < 25, "{} {}", idle.peak_in_flight, idle.gets);
    drop(stream);
    assert_eq!(Run::of(frame).await.unwrap().rows.len(), 80_000);
}

#[tokio::test]
async fn a_file_replaced_after_planning_is_an_error() {
    let lab = Lab::new();
    lab.files.register_object_store(&Url::parse("memory://s").unwrap(), Arc::new(InMemory::new()));
    lab.run("COPY (SELECT sin(value) FROM range(1000)) TO 'memory://s/t.pcof'").await;
    let frame = lab.files.sql("SELECT * FROM 'memory://s/t.pcof'").await.unwrap();
    let plan = frame.create_physical_plan().await.unwrap();
    lab.run("COPY (SELECT cos(value) FROM range(1000)) TO 'memory://s/t.pcof'").await;
    let result = pcof::datafusion::physical_plan::collect(plan, lab.files.task_ctx()).await;
    assert!(result.unwrap_err().to_string().contains("changed"));
}
