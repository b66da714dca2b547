//! The codec alone, as another cluster would use it.

use pcof::datafusion::datasource::physical_plan::FileScanConfig;
use pcof::datafusion::datasource::source::DataSourceExec;
use pcof::datafusion::error::Result;
use pcof::datafusion::physical_plan::{ExecutionPlan, collect, displayable};
use pcof::sql::PcofTable;
use pcof::sql::cluster::PcofCodec;
use pcof::sql::cluster::datafusion_proto::bytes::{
    physical_plan_from_bytes_with_proto_converter, physical_plan_to_bytes_with_proto_converter,
};
use pcof::sql::cluster::datafusion_proto::physical_plan::{
    DeduplicatingProtoConverter, PhysicalExtensionCodec,
};

use super::*;
use crate::store::server::{KEY_ID, S3Server, SECRET};

type Plan = Arc<dyn ExecutionPlan>;

const CONVERTER: DeduplicatingProtoConverter = DeduplicatingProtoConverter {};

fn encode(plan: &Plan) -> Vec<u8> {
    let bytes =
        physical_plan_to_bytes_with_proto_converter(plan.clone(), &PcofCodec::new(), &CONVERTER);
    bytes.unwrap().into()
}

fn decode(bytes: &[u8], context: &SessionContext) -> Result<Plan> {
    let task = context.task_ctx();
    physical_plan_from_bytes_with_proto_converter(bytes, &task, &PcofCodec::new(), &CONVERTER)
}

fn leaf(plan: &Plan) -> &Plan {
    plan.children().first().map_or(plan, |child| leaf(child))
}

fn scan_of(plan: &Plan) -> &FileScanConfig {
    leaf(plan).downcast_ref::<DataSourceExec>().unwrap().data_source().downcast_ref().unwrap()
}

/// In one partition, so that what is skipped does not depend on timing.
async fn plan(site: &Site, sql: &str) -> (Plan, SessionContext) {
    let context = SessionContext::new_with_state(session(SessionConfig::new()).build());
    context.sql("SET datafusion.execution.target_partitions = 1").await.unwrap();
    let sql = sql.replace("FROM t", &format!("FROM '{}'", site.path("t.pcof")));
    let frame = context.sql(&sql);
    (frame.await.unwrap().create_physical_plan().await.unwrap(), context)
}

#[tokio::test]
async fn a_decoded_scan_gives_the_same_rows_and_prunes_the_same() {
    let site = Site::without_workers();
    for sql in [
        "SELECT upper(tag), id + 1 FROM t WHERE id BETWEEN 700 AND 1200 AND n > 900",
        "SELECT count(*) FROM t WHERE id < 10 AND tag <> 'red' OR id = 5000",
        "SELECT * FROM t ORDER BY id LIMIT 3",
        "SELECT * FROM t ORDER BY id DESC LIMIT 3",
    ] {
        let (original, context) = plan(&site, sql).await;
        let decoded = decode(&encode(&original), &SessionContext::new()).unwrap();
        let mut outcomes = Vec::new();
        for plan in [original, decoded] {
            let shown = displayable(leaf(&plan).as_ref()).one_line().to_string();
            let rows = collect(plan.clone(), context.task_ctx()).await.unwrap();
            let metrics = leaf(&plan).metrics().unwrap();
            let pages = metrics.sum_by_name("page_index_pages_pruned").unwrap().to_string();
            assert!(!pages.contains("40 matched"), "{sql} skips nothing");
            outcomes.push((shown, rows, pages));
        }
        assert_eq!(outcomes[0], outcomes[1], "{sql}");
    }
}

#[tokio::test]
async fn what_datafusion_leaves_out_is_carried() {
    let site = Site::without_workers();
    let (plan, context) = plan(&site, "SELECT tag FROM t").await;
    let mut sent = scan_of(&plan).clone();
    sent.limit = Some((1 << 32) + 1);
    (sent.preserve_order, sent.output_ordering) = (true, Vec::new());
    let mut file = sent.file_groups[0][0].clone();
    file.object_meta.version = Some("7".into());
    sent.file_groups = vec![vec![file.clone()].into()];

    let bytes = encode(&(DataSourceExec::from_data_source(sent) as Plan));
    let received = decode(&bytes, &context).unwrap();
    let received = scan_of(&received);
    assert_eq!((received.limit, received.preserve_order), (Some((1 << 32) + 1), true));
    assert!(file.object_meta.e_tag.is_some());
    assert_eq!(received.file_groups[0][0].object_meta, file.object_meta);
}

#[tokio::test]
async fn a_table_with_its_own_store_sends_no_credentials() {
    let server = S3Server::start();
    server.put("t.pcof", &file_of(0..100));
    let table = PcofTable::open(server.url("t.pcof"), &server.options(), Default::default()).await;
    let frame = SessionContext::new().read_table(Arc::new(table.unwrap())).unwrap();
    let bytes = encode(&frame.create_physical_plan().await.unwrap());
    let text = String::from_utf8_lossy(&bytes);
    assert!(text.contains("s3://bucket") && !text.contains(KEY_ID) && !text.contains(SECRET));

    let without = SessionContext::new();
    assert!(collect(decode(&bytes, &without).unwrap(), without.task_ctx()).await.is_err());
    let with = SessionContext::new().with_pcof_stores(server.options());
    let rows = collect(decode(&bytes, &with).unwrap(), with.task_ctx()).await.unwrap();
    assert_eq!(rows.iter().map(RecordBatch::num_rows).sum::<usize>(), 100);
}

#[tokio::test]
async fn a_scan_that_is_cut_short_is_refused() {
    let site = Site::without_workers();
    let (plan, context) = plan(&site, "SELECT tag FROM t WHERE n = 1").await;
    let (codec, mut bytes) = (PcofCodec::new(), Vec::new());
    codec.try_encode(leaf(&plan).clone(), &mut bytes, &CONVERTER).unwrap();
    for length in 0..=bytes.len() {
        let decoded = codec.try_decode(&bytes[..length], &[], &context.task_ctx(), &CONVERTER);
        assert_eq!(decoded.is_ok(), length == bytes.len(), "{length}");
    }
}
