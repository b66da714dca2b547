//! Ways in which DataFusion draws a wrong answer from a source that reports the truth.

use std::sync::Arc;

use arrow_schema::DataType;
use object_store::memory::InMemory;
use object_store::{ObjectStore, ObjectStoreExt};
use pcof::SortKey;
use pcof::datafusion::datasource::listing::ListingOptions;
use pcof::datafusion::physical_plan::{StatisticsArgs, StatisticsContext, common};
use pcof::datafusion::prelude::SessionContext;
use pcof::sql::{PcofContext, PcofFormat, PcofReadOptions};
use url::Url;

use super::lab::{Lab, Run, batch, cast, grid, ints, pages, texts};

#[tokio::test]
async fn a_filtered_scan_has_no_exact_count_in_any_partition() {
    let lab = Lab::with_partitions(2);
    lab.table("t", &[0, 50].map(|at| batch([("x", ints(at..at + 50))])), pages(8)).await;
    let scan = lab.run("SELECT x FROM t WHERE x % 10 = 0").await.plan;
    assert_eq!(scan.name(), "DataSourceExec");
    for partition in [None, Some(0), Some(1)] {
        let args = StatisticsArgs::new().with_partition(partition);
        let statistics = StatisticsContext::new().compute(scan.as_ref(), &args).unwrap();
        assert_ne!(statistics.num_rows.is_exact(), Some(true), "{partition:?}");
    }
}

#[tokio::test]
async fn an_equality_in_the_scan_holds_for_every_row_it_gives() {
    let lab = Lab::new();
    let rows = batch([("a", ints([1, 3, 2, 2])), ("b", ints([1, 0, 2, 5]))]);
    lab.table("t", &[rows], pages(8)).await;
    lab.expect("SELECT a, b FROM t WHERE a = 2 ORDER BY a, b DESC", &["2|5", "2|2"]).await;
    lab.expect("SELECT a FROM t WHERE a = b ORDER BY b DESC", &["2", "1"]).await;
}

#[tokio::test]
async fn sorted_files_with_nulls_are_not_chained() {
    let lab = Lab::new();
    let files = [ints([Some(1), Some(2), None]), ints([3, 4, 5])].map(|x| batch([("x", x)]));
    let sorted = ["1", "2", "3", "4", "5", "NULL"];
    lab.table("t", &files, pages(8).with_sort_order(vec![SortKey::new(0, false, false)])).await;
    lab.expect("SELECT x FROM t ORDER BY x", &sorted).await;
    lab.run("CREATE EXTERNAL TABLE d STORED AS PCOF WITH ORDER (x) LOCATION '@/t/'").await;
    lab.gives("SELECT x FROM d ORDER BY x", &sorted).await;
}

#[tokio::test]
async fn bounds_do_not_pass_through_a_cast() {
    let lab = Lab::new();
    lab.table("t", &[batch([("i", ints([2, 10, 30]))])], pages(8)).await;
    let options = ListingOptions::new(Arc::new(PcofFormat::new()));
    lab.files.register_listing_table("l", lab.path("t"), options, None, None).await.unwrap();
    for table in ["t", "l"] {
        let texts = format!("(SELECT CAST(i AS VARCHAR) AS s FROM {table})");
        lab.gives(&format!("SELECT min(CAST(i AS VARCHAR)) FROM {table}"), &["10"]).await;
        lab.gives(&format!("SELECT min(s), max(s) FROM {texts}"), &["10|30"]).await;
        let join = format!("SELECT count(*) FROM {texts} JOIN (VALUES ('10')) v(w) ON s = w");
        lab.gives(&join, &["1"]).await;
        let plain = lab.gives(&format!("SELECT min(i), max(i) FROM {table}"), &["2|30"]).await;
        assert!(!plain.has("DataSourceExec"));
    }
}

#[tokio::test]
async fn a_constant_column_with_nulls_is_still_sorted() {
    let lab = Lab::new();
    let rows = batch([("x", ints([Some(7), None, Some(7), None])), ("y", ints(0..4))]);
    lab.table("t", &[rows], pages(8)).await;
    let sql = "SELECT x FROM t WHERE x IS NULL OR y + random() >= 0 ORDER BY x";
    lab.expect(sql, &["7", "7", "NULL", "NULL"]).await;
}

#[tokio::test]
async fn one_aggregate_does_not_filter_the_rows_of_another() {
    let lab = Lab::new();
    let late = ints((0..100).map(|row| (row >= 90).then_some(row)));
    lab.table("t", &[batch([("a", ints(0..100)), ("b", late)])], grid(10, 10)).await;
    let queries = [
        ("SELECT min(a), max(a + 1) FROM t WHERE a % 7 < 7", "0|100"),
        ("SELECT min(a), max(b) FROM t WHERE a % 7 < 7", "0|99"),
    ];
    for enabled in [false, true] {
        let option = "datafusion.optimizer.enable_aggregate_dynamic_filter_pushdown";
        lab.run(&format!("SET {option} = {enabled}")).await;
        for (sql, row) in queries {
            lab.expect(sql, &[row]).await;
        }
    }
}

#[tokio::test]
async fn a_guard_protects_the_condition_after_it() {
    let lab = Lab::new();
    let words = texts((0..400).map(|row| if row % 2 == 0 { "n/a" } else { "12" }));
    lab.table("t", &[batch([("x", ints((0..400).map(|row| row % 2))), ("s", words)])], pages(50))
        .await;
    lab.gives("SELECT count(*) FROM t WHERE x <> 0 AND 10 / x = 10", &["200"]).await;
    lab.gives("SELECT count(*) FROM t WHERE s <> 'n/a' AND CAST(s AS INT) > 5", &["200"]).await;
    lab.fails("SELECT count(*) FROM t WHERE 10 / x = 10", "Divide by zero").await;
}

#[tokio::test]
async fn files_at_one_path_in_two_stores_are_kept_apart() {
    let lab = Lab::new();
    for (name, value) in [("a", 1), ("b", 2)] {
        lab.write("x.pcof", &[batch([("x", ints([value]))])], pages(8));
        let store: Arc<dyn ObjectStore> = Arc::new(InMemory::new());
        let bytes = std::fs::read(lab.path("x.pcof")).unwrap();
        store.put(&"x.pcof".into(), bytes.into()).await.unwrap();
        lab.files.register_object_store(&Url::parse(&format!("memory://{name}")).unwrap(), store);
    }
    for (name, value) in [("a", "1"), ("b", "2"), ("a", "1")] {
        lab.gives(&format!("SELECT max(x) FROM 'memory://{name}/x.pcof'"), &[value]).await;
        lab.gives(&format!("SELECT x FROM 'memory://{name}/x.pcof'"), &[value]).await;
    }
}

#[tokio::test]
async fn a_session_that_was_not_set_up_still_sees_new_files() {
    let (lab, plain) = (Lab::new(), SessionContext::new());
    lab.write("t/0.pcof", &[batch([("x", ints([1]))])], pages(8));
    plain.register_pcof("t", lab.path("t"), PcofReadOptions::new()).await.unwrap();
    let total = async || Run::of(plain.sql("SELECT sum(x) FROM t").await.unwrap()).await.unwrap();
    assert_eq!(total().await.rows, ["1"]);
    lab.write("t/1.pcof", &[batch([("x", ints([2]))])], pages(8));
    assert_eq!(total().await.rows, ["3"]);
}

#[tokio::test]
async fn a_sort_above_a_limit_does_not_change_which_rows_pass_it() {
    for partitions in [1, 3] {
        let lab = Lab::with_partitions(partitions);
        let files = [0, 100]
            .map(|at| batch([("k", ints(at..at + 100)), ("v", ints((at..at + 100).map(|k| -k)))]));
        let order = vec![SortKey::new(0, false, false)];
        lab.table("t", &files, grid(5, 20).with_sort_order(order)).await;
        let sql = "SELECT k FROM (SELECT * FROM t ORDER BY k LIMIT 7) ORDER BY v LIMIT 2";
        lab.expect(sql, &["6", "5"]).await;
    }
}

#[tokio::test]
async fn a_join_on_a_dictionary_of_integers_runs() {
    let lab = Lab::new();
    let dictionary = DataType::Dictionary(Box::new(DataType::Int32), Box::new(DataType::Int64));
    lab.table("t", &[batch([("k", cast(ints([1, 2, 2]), dictionary))])], pages(8)).await;
    lab.expect("SELECT count(*) FROM t a JOIN t b ON a.k = b.k", &["5"]).await;
}

#[tokio::test]
async fn a_dynamic_filter_above_a_limit_does_not_change_which_rows_pass_it() {
    let lab = Lab::new();
    let scores = ints((0..100).map(|k| if k < 50 { 50 - k } else { k + 100 }));
    lab.table("t", &[batch([("k", ints(0..100)), ("v", scores)])], grid(5, 5)).await;
    lab.table("few", &[batch([("k", ints([3, 60]))])], pages(8)).await;
    let first = "(SELECT * FROM t LIMIT 20) t";
    lab.expect(&format!("SELECT k FROM {first} ORDER BY v DESC LIMIT 2"), &["0", "1"]).await;
    lab.expect(&format!("SELECT v FROM few JOIN {first} USING (k)"), &["47"]).await;
}

#[tokio::test]
async fn a_partition_under_an_ordered_limit_keeps_to_its_own_files() {
    let lab = Lab::with_partitions(2);
    let files = [[0, 2, 4], [1, 3, 5]].map(|keys| batch([("k", ints(keys))]));
    lab.table("t", &files, pages(8).with_sort_order(vec![SortKey::new(0, false, false)])).await;
    let sql = "SELECT k FROM t ORDER BY k LIMIT 5";
    lab.expect(sql, &["0", "1", "2", "3", "4"]).await;

    // With the other partition idle, the first would take its file if it were free to.
    let merge = lab.files.sql(sql).await.unwrap().create_physical_plan().await.unwrap();
    let scan = merge.children()[0];
    assert_eq!((merge.name(), scan.name()), ("SortPreservingMergeExec", "DataSourceExec"));
    let first = common::collect(scan.execute(0, lab.files.task_ctx()).unwrap()).await.unwrap();
    assert_eq!(first, files[..1]);
}
