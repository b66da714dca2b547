//! What SQL costs on a remote store, and that it never sees a stale or mixed file.

use std::sync::Arc;

use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_cast::display::array_value_to_string;
use object_store::memory::InMemory;
use pcof::WriteOptions;
use pcof::datafusion::error::Result;
use pcof::datafusion::prelude::SessionContext;
use pcof::sql::{PcofContext, WithPcof};
use pcof::store::{AsyncWriter, Location};
use tpchgen::generators::OrderGenerator;
use tpchgen_arrow::OrderArrow;

use super::counting::CountingStore;
use super::server::{Fault, S3Server};
use super::{encode, layout, table};

fn row_as_text(batch: &RecordBatch, row: usize) -> Vec<String> {
    batch.columns().iter().map(|column| array_value_to_string(column, row).unwrap()).collect()
}

async fn only_row(session: &SessionContext, sql: &str) -> Result<Vec<String>> {
    let mut batches = session.sql(sql).await?.collect().await?;
    batches.retain(|batch| batch.num_rows() > 0);
    assert_eq!(batches.iter().map(RecordBatch::num_rows).sum::<usize>(), 1, "{sql}");
    Ok(row_as_text(&batches[0], 0))
}

/// Looks up some orders by key, each from cold and then again.
async fn look_up_orders(scale: f64) {
    let store = CountingStore::new(Arc::new(InMemory::new()));
    let location = Location::new(store.clone(), "orders.pcof".into());
    let orders = OrderArrow::new(OrderGenerator::new(scale, 1, 1));
    let schema = orders.schema();
    let mut writer =
        AsyncWriter::create(&location, schema.clone(), WriteOptions::new()).await.unwrap();
    let mut samples = Vec::new();
    for (number, batch) in orders.enumerate() {
        let batch = batch.unwrap();
        samples.extend((number % 23 == 1).then(|| row_as_text(&batch, 17)));
        writer.write(&batch).await.unwrap();
    }
    writer.finish().await.unwrap();
    let reader = pcof::store::AsyncReader::open(&location).await.unwrap();
    let data_end = reader.metadata().row_groups().last().unwrap().byte_range().end;

    assert!(!samples.is_empty());
    for (order, [a, b]) in samples.iter().flat_map(|o| [[3, 4], [1, 8]].map(|pair| (o, pair))) {
        let session = SessionContext::new().with_pcof();
        session.register_object_store(&"counted://bucket".parse().unwrap(), store.clone());
        let (first, second) = (schema.field(a).name(), schema.field(b).name());
        let sql = format!("SELECT {first}, {second} FROM t WHERE o_orderkey = {}", order[0]);
        store.take();
        let url = "counted://bucket/orders.pcof";
        session.register_pcof("t", url, Default::default()).await.unwrap();
        assert_eq!(only_row(&session, &sql).await.unwrap(), [order[a].as_str(), &order[b]]);
        let cold = store.take();
        println!("{sql}: {} requests, {} bytes", cold.requests, cold.bytes);
        assert!(cold.requests <= 10 && cold.bytes <= 400_000, "{sql}: {cold:?}");

        only_row(&session, &sql).await.unwrap();
        let again = store.take();
        assert!(again.ranges.iter().all(|(_, range)| range.end <= data_end), "{sql}: {again:?}");
    }
}

#[tokio::test]
async fn a_key_lookup_takes_few_requests_and_a_repeat_no_metadata() {
    look_up_orders(0.02).await;
}

#[tokio::test]
#[ignore = "writes 1.5 million rows"]
async fn heavy_key_lookup_at_scale_1() {
    look_up_orders(1.0).await;
}

#[tokio::test]
async fn replaced_and_added_files_are_seen_at_once() {
    let server = S3Server::start();
    let session = SessionContext::new().with_pcof_stores(server.options());
    let file = |value: i64| {
        let column = Arc::new(arrow_array::Int64Array::from(vec![value])) as _;
        encode(&RecordBatch::try_from_iter([("x", column)]).unwrap(), WriteOptions::new())
    };
    let twin = (6..99).find(|&value| file(value).len() == file(5).len()).unwrap();
    server.put("t/a.pcof", &file(5));
    session.register_pcof("t", server.url("t/"), Default::default()).await.unwrap();
    let totals = async || only_row(&session, "SELECT count(*), max(x) FROM t").await.unwrap();
    assert_eq!(totals().await, ["1", "5"]);
    server.put("t/a.pcof", &file(twin));
    assert_eq!(totals().await, ["1", &twin.to_string()]);
    server.put("t/b.pcof", &file(100));
    assert_eq!(totals().await, ["2", "100"]);
}

#[tokio::test]
async fn a_file_replaced_during_a_query_is_an_error_and_not_a_mixture() {
    let server = S3Server::start();
    let session = SessionContext::new().with_pcof_stores(server.options());
    let [old, new] = [1, 2].map(|seed| encode(&table(30_000, seed), layout(10_000, 1000)));
    server.put("a.pcof", &old);
    session.register_pcof("t", server.url("a.pcof"), Default::default()).await.unwrap();
    let mut replacement = Some(Fault::Replace("a.pcof".to_owned(), new));
    server.set_faults(move |seen| replacement.take_if(|_| seen.method == "GET"));
    let sql = "SELECT sum(noise % 1000) FROM t";
    let error = only_row(&session, sql).await.unwrap_err().to_string();
    assert!(error.contains("s3://bucket/a.pcof: the file changed"), "{error}");
    only_row(&session, sql).await.unwrap();
}
