//! What a scan leaves unread, as its metrics report it.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{RecordBatch, StructArray};
use arrow_schema::{DataType, Field};
use pcof::SortKey;

use super::lab::{Lab, batch, grid, ints, pages, texts};
use crate::support::{read_parquet, shared_files};

/// Spreads numbers so that no page's bounds rule any out.
fn scatter(row: i64) -> i64 {
    let mixed = (row + 1).wrapping_mul(0x2545_F491_4F6C_DD1D);
    (mixed ^ (mixed >> 29)).wrapping_mul(0x2545_F491_4F6C_DD1D) >> 8
}

/// 4,000 rows, which the tests cut into 40 pages in 4 row groups.
fn rows() -> RecordBatch {
    let all = || 0..4000;
    let inner = Arc::new(Field::new("n", DataType::Int64, true));
    let colour = |row: i64| match scatter(row) % 2 {
        _ if row == 2500 => "mauve, which is rare",
        0 => "aquamarine, which is common",
        _ => "zinc grey, which is common",
    };
    batch([
        ("up", ints(all())),
        ("down", ints(all().rev())),
        ("key", ints(all().map(scatter))),
        ("name", texts(all().map(|row| format!("row {row:04}")))),
        ("colour", texts(all().map(colour))),
        ("s", Arc::new(StructArray::from(vec![(inner, ints(all()))]))),
    ])
}

async fn lab() -> Lab {
    let lab = Lab::new();
    lab.table("t", &[rows()], grid(100, 1000)).await;
    lab
}

#[tokio::test]
async fn statistics_leave_only_the_pages_that_can_match() {
    let lab = lab().await;
    let cases = [
        ("up = 1234", 1, 1),
        ("up BETWEEN 150 AND 349", 200, 3),
        ("up < 5 OR down < 5", 10, 2),
        ("up > down", 2000, 20),
        ("NOT (up >= 100)", 100, 1),
        ("up IN (1, 2, 3, 4, 5, 6, 3999)", 7, 2),
        ("CAST(up AS DOUBLE) > 3950.5", 49, 1),
        ("-up > -10", 10, 1),
        ("name LIKE 'row 07%'", 100, 1),
        ("s['n'] = 777", 1, 1),
        ("up > (SELECT 3989)", 10, 1),
        ("up IS NULL", 0, 0),
    ];
    for (predicate, count, pages) in cases {
        let run = lab.expect_count(predicate, count).await;
        assert_eq!(run.pages_read(), pages, "{predicate}");
        assert!(!run.has("FilterExec"), "{}", run.explain());
    }
    let run = lab.expect_count("up = 1234", 1).await;
    assert_eq!(run.metric("row_groups_pruned_statistics"), 3);
    assert_eq!(run.metric("page_index_pages_pruned"), 39);
    assert_eq!(run.metric("page_index_rows_pruned"), 3900);
    assert_eq!(run.metric("pushdown_rows_pruned"), 99);
    let analysis = lab.run("EXPLAIN ANALYZE SELECT * FROM t WHERE up = 1234").await.rows.concat();
    assert!(analysis.contains("page_index_pages_pruned=40 total → 1 matched"), "{analysis}");
    assert!(analysis.contains("bytes_scanned="), "{analysis}");
}

#[tokio::test]
async fn files_are_skipped_by_their_statistics() {
    let lab = Lab::new();
    lab.table("t", &[0, 1000, 2000].map(|start| rows().slice(start, 1000)), pages(500)).await;
    for predicate in ["up = 1500", "s['n'] = 1500"] {
        let run = lab.expect_count(predicate, 1).await;
        assert_eq!(run.metric("files_ranges_pruned_statistics"), 2);
    }
}

#[tokio::test]
async fn pages_that_must_match_are_not_decoded_for_the_filter() {
    let lab = lab().await;
    let run = lab.expect_count("name >= 'row 0100' AND up < 3000", 2900).await;
    assert_eq!(run.metric("page_index_pages_skipped_by_fully_matched"), 29);
    assert_eq!(run.metric("bytes_scanned"), 0);
}

#[tokio::test]
async fn dictionaries_rule_out_chunks() {
    let lab = lab().await;
    for predicate in ["colour = 'mauve, which is rare'", "upper(colour) LIKE '%RARE'"] {
        let run = lab.expect(&format!("SELECT up FROM t WHERE {predicate}"), &["2500"]).await;
        assert_eq!(run.metric("row_groups_pruned_dictionary"), 3, "{predicate}");
        assert_eq!(run.pages_read(), 10);
    }
}

#[tokio::test]
async fn dictionary_text_shares_one_buffer() {
    let run = lab().await.run("SELECT colour FROM t WHERE up < 1000 AND up % 2 = 0").await;
    let views = run.batches[0].column(0).as_string_view();
    let mut buffers: Vec<_> =
        views.data_buffers().iter().map(|of| (of.as_ptr(), of.len())).collect();
    buffers.dedup();
    assert!(matches!(buffers.as_slice(), [(_, length)] if *length < 200), "{buffers:?}");
}

#[tokio::test]
async fn bloom_filters_rule_out_chunks() {
    let lab = Lab::new();
    lab.table("t", &[rows()], grid(100, 1000).with_bloom_filter("key")).await;
    let (one, other) = (scatter(1234), scatter(3456));
    let run = lab.expect(&format!("SELECT up FROM t WHERE key = {one}"), &["1234"]).await;
    assert_eq!(run.metric("row_groups_pruned_bloom_filter"), 3);
    let sql = format!("SELECT up FROM t WHERE key IN ({one}, {other}, 1, 2, 3)");
    let run = lab.expect(&sql, &["1234", "3456"]).await;
    assert_eq!(run.metric("row_groups_pruned_bloom_filter"), 2);
}

#[tokio::test]
async fn other_columns_are_fetched_only_for_pages_with_a_match() {
    let lab = Lab::new();
    let wide = texts((0..4000).map(|row| format!("{:x}{:x}", scatter(row), scatter(-row))));
    let rare = ints((0..4000).map(|row| if row == 1717 { 1 } else { row % 2 * 2 }));
    lab.table("t", &[batch([("rare", rare), ("wide", wide)])], grid(100, 1000)).await;
    let all = lab.agrees("SELECT wide FROM t").await.metric("bytes_scanned");
    let run = lab.agrees("SELECT wide FROM t WHERE rare = 1").await;
    assert_eq!((run.rows.len(), run.pages_read()), (1, 40));
    let few = run.metric("bytes_scanned");
    assert!(few * 5 < all, "{few} of {all} bytes");
}

#[tokio::test]
async fn a_join_skips_pages_outside_its_keys() {
    for partitions in [1, 2] {
        let lab = Lab::with_partitions(partitions);
        lab.table("t", &[rows()], grid(100, 1000)).await;
        lab.table("few", &[batch([("up", ints([10, 20, 3030]))])], pages(8)).await;
        for threshold in [1000, 0] {
            for option in ["threshold", "threshold_rows"] {
                let option = format!("datafusion.optimizer.hash_join_single_partition_{option}");
                lab.run(&format!("SET {option} = {threshold}")).await;
            }
            let sql = "SELECT name FROM few JOIN t USING (up)";
            let run = lab.expect(sql, &["row 0010", "row 0020", "row 3030"]).await;
            assert_eq!(run.pages_read(), 1 + 2, "{}", run.explain());
        }
    }
}

#[tokio::test]
async fn top_k_starts_with_the_best_pages_and_skips_the_rest() {
    let lab = lab().await;
    for order in ["up", "up DESC", "name DESC", "down, key", "key DESC"] {
        let run = lab.agrees(&format!("SELECT * FROM t ORDER BY {order} LIMIT 3")).await;
        assert!(run.pages_read() <= 4, "{order}: {}", run.pages_read());
    }
    let run = lab.agrees("SELECT * FROM t ORDER BY up DESC LIMIT 3").await;
    assert_eq!(run.metric("row_groups_pruned_dynamic_filter"), 3);
}

#[tokio::test]
async fn a_limit_reads_little() {
    let lab = lab().await;
    assert_eq!(lab.agrees("SELECT * FROM t LIMIT 150").await.pages_read(), 2);
    assert_eq!(lab.agrees("SELECT * FROM t WHERE up % 2 = 0 LIMIT 60").await.pages_read(), 3);
}

#[tokio::test]
async fn exact_statistics_answer_without_a_scan() {
    let lab = Lab::with_partitions(2);
    let nulls = batch([("up", ints([None]))]);
    lab.table("t", &[rows().slice(0, 300), rows().slice(300, 300), nulls], pages(100)).await;
    let sql = "SELECT count(*), count(up), min(up), max(down), max(name) FROM t";
    assert!(!lab.expect(sql, &["601|600|0|3999|row 0599"]).await.has("DataSourceExec"));
}

#[tokio::test]
async fn a_recorded_order_saves_the_sort() {
    for partitions in [1, 3] {
        let lab = Lab::with_partitions(partitions);
        let options = pages(50).with_sort_order(vec![SortKey::new(0, false, false)]);
        lab.table("t", &[rows().slice(0, 300), rows().slice(300, 300)], options).await;
        for order in ["up", "up LIMIT 320"] {
            let run = lab.agrees(&format!("SELECT up, name FROM t ORDER BY {order}")).await;
            assert!(!run.has("SortExec"), "{}", run.explain());
        }
        assert!(lab.agrees("SELECT up FROM t ORDER BY up DESC").await.has("SortExec"));
    }
}

#[tokio::test]
#[ignore = "reads the shared corpus"]
async fn shared_data_one_day_of_flights_skips_most_pages() {
    let corpus = shared_files("corpus", "parquet");
    let path = corpus.iter().find(|path| path.ends_with("flights_3m.parquet")).unwrap();
    let (lab, (_, batches)) = (Lab::with_partitions(2), read_parquet(path));
    lab.write("t/0.pcof", &batches, Default::default());
    lab.register("t", &batches, Default::default()).await;
    let run =
        lab.agrees("SELECT * FROM t WHERE date >= '2001-03-15' AND date < '2001-03-16'").await;
    assert!(run.rows.len() > 10_000);
    assert!(run.metric("page_index_pages_pruned") > 19 * run.pages_read());
}

#[tokio::test]
async fn conditions_on_repeated_integers_give_every_row_its_own_verdict() {
    let lab = Lab::with_partitions(2);
    let rows = batch([
        ("narrow", ints((0..6000).map(|row| scatter(row) % 40))),
        ("gaps", ints((0..6000).map(|row| (row % 900 > 0).then_some(1 + row % 4 * 2)))),
        ("row", ints(0..6000)),
    ]);
    lab.table("t", &[rows], pages(200).with_row_group_rows(400)).await;
    // No row of `gaps` is 4, though its range holds that value.
    for predicate in ["narrow % 7 = -3", "12 / (gaps - 4) > 0", "gaps % 2 IS NULL"] {
        let run = lab.agrees(&format!("SELECT row FROM t WHERE {predicate}")).await;
        assert!(!run.rows.is_empty());
    }
}
