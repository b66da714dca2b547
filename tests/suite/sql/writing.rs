//! `COPY TO` and `INSERT INTO`.

use std::sync::Arc;

use arrow_schema::DataType;
use pcof::datafusion::execution::runtime_env::RuntimeEnvBuilder;
use pcof::datafusion::prelude::{SessionConfig, SessionContext};
use pcof::sql::{PcofContext, PcofReadOptions, WithPcof};
use pcof::{Reader, SortKey};

use super::lab::{Lab, batch, ints, no_environment, pages};

#[tokio::test]
async fn copy_takes_the_writer_options() {
    let lab = Lab::with_partitions(2);
    let copy =
        "COPY (SELECT value AS k, value % 7 AS v FROM range(1000) ORDER BY k DESC) TO '@/a.pcof'
        OPTIONS (preset 'small', page_rows 100, row_group_rows 400, bloom_filters 'k, v')";
    lab.gives(copy, &["1000"]).await;
    let reader = Reader::open(lab.path("a.pcof")).unwrap();
    let groups = reader.metadata().row_groups();
    assert_eq!(groups.iter().map(|group| group.page_rows().len()).collect::<Vec<_>>(), [4, 4, 2]);
    assert_eq!(reader.metadata().sort_order(), [SortKey::new(0, true, true)]);
    lab.gives("SELECT sum(k), sum(v) FROM '@/a.pcof'", &["499500|2997"]).await;
}

#[tokio::test]
async fn bad_options_are_refused_before_anything_is_written() {
    let lab = Lab::new();
    let cases = [
        ("compression 'zstd'", "no option \"compression\""),
        ("page_rows 'many'", "page_rows takes a whole number"),
        ("page_rows 0", "page"),
        ("preset 'tiny'", "tiny"),
        ("bloom_filters 'nope'", "nope"),
    ];
    for (option, cause) in cases {
        lab.fails(&format!("COPY (SELECT 1 AS x) TO '@/a.pcof' OPTIONS ({option})"), cause).await;
    }
    lab.fails("COPY (SELECT 1 AS x) TO '@/*.pcof'", "glob").await;
    let by_list = "COPY (SELECT 1 AS x, [1] AS p) TO '@/t/' STORED AS PCOF PARTITIONED BY (p)";
    lab.fails(by_list, "cannot partition by p").await;
    assert_eq!(lab.listing(""), [""; 0]);
}

#[tokio::test]
async fn a_failed_input_publishes_nothing() {
    let lab = Lab::new();
    lab.write("old.pcof", &[batch([("x", ints([7]))])], pages(8));
    lab.run("SET datafusion.execution.soft_max_rows_per_output_file = 10000").await;
    let rows = "(SELECT 1 / (value - 50000) AS x, value % 3 AS p FROM range(60000))";
    for target in
        ["old.pcof'", "new.pcof'", "t/' STORED AS PCOF", "t/' STORED AS PCOF PARTITIONED BY (p)"]
    {
        let copy =
            format!("COPY {rows} TO '@/{target} OPTIONS (row_group_rows 8192, preset 'fast')");
        lab.fails(&copy, "Divide by zero").await;
        assert_eq!(lab.listing(""), ["old.pcof"]);
    }
    lab.gives("SELECT x FROM '@/old.pcof'", &["7"]).await;
}

#[tokio::test]
async fn partition_values_read_back_as_written() {
    let lab = Lab::new();
    let values =
        "(VALUES (1, 'a/b c', 0), (2, '', NULL), (3, NULL, -1), (4, '%41+&=é', 0), (5, '..', 0))
        v(x, s, n)";
    lab.run(&format!(
        "COPY (SELECT * FROM {values}) TO '@/t' STORED AS PCOF PARTITIONED BY (s, n)"
    ))
    .await;
    let rows = ["1|a/b c|0", "2||NULL", "3|NULL|-1", "4|%41+&=é|0", "5|..|0"];
    lab.gives("SELECT * FROM '@/t'", &rows).await;
    lab.gives("SELECT x FROM '@/t' WHERE s IS NULL OR n IS NULL", &["2", "3"]).await;
    lab.gives("SELECT count(s), count(n) FROM '@/t'", &["4|4"]).await;
    let reserved = "COPY (SELECT 1 AS x, '__HIVE_DEFAULT_PARTITION__' AS s) TO '@/u' STORED AS PCOF
        PARTITIONED BY (s)";
    lab.fails(reserved, "would read back as another value").await;
}

#[tokio::test]
async fn a_partition_column_may_have_a_quoted_name() {
    let lab = Lab::new();
    let rest = r#"STORED AS PCOF PARTITIONED BY ("a/b ""C""") LOCATION '@/t/'"#;
    lab.run(&format!(r#"CREATE EXTERNAL TABLE t (x INT, "a/b ""C""" INT) {rest}"#)).await;
    lab.run("INSERT INTO t VALUES (1, 2)").await;
    lab.run(&format!("CREATE EXTERNAL TABLE inferred {rest}")).await;
    for table in ["t", "inferred", "'@/t'"] {
        lab.gives(&format!(r#"SELECT x, "a/b ""C""" FROM {table}"#), &["1|2"]).await;
    }
}

#[tokio::test]
async fn rows_are_not_written_to_folders_that_would_not_be_read() {
    let lab = Lab::new();
    for (table, name) in [("hidden", ".p"), ("cut", "a=b")] {
        let options = PcofReadOptions::new()
            .with_schema(batch([("x", ints([0]))]).schema())
            .with_partition_columns(vec![(name.into(), DataType::Int64)]);
        lab.files.register_pcof(table, lab.path(table), options).await.unwrap();
        lab.fails(&format!("INSERT INTO {table} VALUES (1, 2)"), "would not be read back").await;
    }
}

#[tokio::test]
async fn partition_columns_can_stay_in_the_files() {
    let lab = Lab::new();
    lab.run(
        "COPY (SELECT value AS x, value % 2 AS p FROM range(4)) TO '@/t' STORED AS PCOF
         PARTITIONED BY (p) OPTIONS ('execution.keep_partition_by_columns' true)",
    )
    .await;
    lab.gives("SELECT * FROM '@/t/p=1'", &["1|1", "3|1"]).await;
    lab.gives("SELECT x, p + 1 FROM '@/t' WHERE p = 0", &["0|1", "2|1"]).await;

    lab.run("COPY (SELECT 4 AS x, 0 AS p) TO '@/t' STORED AS PCOF PARTITIONED BY (p)").await;
    lab.gives("SELECT x, p + 1 FROM '@/t' WHERE p = 0", &["0|1", "2|1", "4|1"]).await;
}

#[tokio::test]
async fn insert_appends_sorted_files() {
    let lab = Lab::new();
    lab.run(
        "CREATE EXTERNAL TABLE t (x BIGINT NOT NULL, s VARCHAR DEFAULT 'none', day DATE) STORED AS PCOF
         PARTITIONED BY (day) WITH ORDER (x) LOCATION '@/t/' OPTIONS (page_rows 1)",
    )
    .await;
    lab.gives("SELECT count(*) FROM t", &["0"]).await;
    lab.gives("INSERT INTO t VALUES (2, 'b', '2024-02-29'), (1, 'a', '2024-02-29')", &["2"]).await;
    lab.gives("INSERT INTO t (x) SELECT max(x) + 1 FROM t", &["1"]).await;
    let rows = ["1|a|2024-02-29", "2|b|2024-02-29", "3|none|NULL"];
    lab.gives("SELECT * FROM t ORDER BY x", &rows).await;

    let first = Reader::open(lab.path(&format!("t/{}", lab.listing("t")[0]))).unwrap();
    assert_eq!(first.metadata().sort_order(), [SortKey::new(0, false, false)]);
    assert_eq!(first.metadata().row_groups()[0].page_rows(), [1, 1]);
    lab.fails("INSERT INTO t SELECT nullif(x, 3), s, day FROM t", "non-nullable").await;
    lab.fails("INSERT OVERWRITE t SELECT * FROM t", "only be appended").await;
    lab.gives("SELECT * FROM t ORDER BY x", &rows).await;
}

#[tokio::test]
async fn a_single_file_takes_no_insert() {
    let lab = Lab::new();
    lab.gives("COPY (SELECT 1 AS x WHERE false) TO '@/a.pcof'", &["0"]).await;
    lab.run("CREATE EXTERNAL TABLE t STORED AS PCOF LOCATION '@/a.pcof'").await;
    lab.fails("INSERT INTO t VALUES (1)", "adds files to a directory").await;
    lab.gives("SELECT x FROM t", &[]).await;
}

#[tokio::test]
async fn a_directory_is_cut_into_files_in_row_order() {
    let lab = Lab::with_config(SessionConfig::new().with_target_partitions(1).with_batch_size(10));
    lab.run("SET datafusion.execution.soft_max_rows_per_output_file = 30").await;
    lab.run("COPY (SELECT value FROM range(100)) TO '@/t' STORED AS PCOF").await;
    assert_eq!(lab.listing("t").len(), 4);
    let expected: Vec<String> = (0..100).map(|value| value.to_string()).collect();
    assert_eq!(lab.run("SELECT value FROM '@/t'").await.rows, expected);
}

#[tokio::test]
async fn partitions_are_closed_early_to_stay_within_the_memory_limit() {
    let runtime =
        Arc::new(RuntimeEnvBuilder::new().with_memory_limit(100_000, 1.0).build().unwrap());
    let config = SessionConfig::new().with_target_partitions(1);
    let files = SessionContext::new_with_config_rt(config, runtime);
    let lab = Lab { files: files.with_pcof_stores(no_environment()), ..Lab::new() };
    lab.run(
        "COPY (SELECT value, value % 3 AS p FROM range(40000)) TO '@/t' STORED AS PCOF
         PARTITIONED BY (p) OPTIONS (preset 'fast')",
    )
    .await;
    assert!(lab.listing("t").len() > 3);
    lab.gives("SELECT count(*), sum(value) FROM '@/t' WHERE p = '1'", &["13333|266646667"]).await;
}
