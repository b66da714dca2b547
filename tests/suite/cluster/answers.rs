//! What workers compute, and what is left to the coordinator.

use pcof::FileWriter;
use pcof::sql::PcofContext;

use super::*;
use crate::store::server::S3Server;

#[test]
fn one_file_is_shared_and_each_row_is_scanned_once() {
    for workers in [1, 3] {
        assert_eq!(Site::new(workers).shares(TOTAL), ROWS);
    }
}

#[test]
fn partitioned_files_on_s3_are_shared() {
    let server = S3Server::start();
    for part in 0..5 {
        server.put(&format!("t/part={part}/a.pcof"), &file_of(part * 700..(part + 1) * 700));
    }
    let site = Site { environment: server.environment(), ..Site::without_workers() };
    let site = site.with_workers(2, &["--allow", &server.url("t/")]);
    let sql = "SELECT part, tag, sum(n) FROM 's3://bucket/t/' WHERE part <> '2' GROUP BY 1, 2";
    assert_eq!(site.shares(&format!("{sql} ORDER BY 1, 2")), 2800);
}

#[test]
fn operators_give_what_one_process_gives() {
    let site = Site::new(3);
    for sql in [
        "SELECT * FROM t ORDER BY id",
        "SELECT id, n FROM t ORDER BY n DESC, id LIMIT 20 OFFSET 5",
        "SELECT tag, count(DISTINCT n), median(n), min(id) FROM t GROUP BY tag ORDER BY tag",
        "SELECT id / 1000 AS k, max(n) FROM t GROUP BY k ORDER BY k",
        "SELECT id, sum(n) OVER (PARTITION BY tag ORDER BY id) FROM t ORDER BY id DESC LIMIT 9",
        "SELECT id, lag(n) OVER (ORDER BY id) FROM t ORDER BY id",
        "SELECT count(*), count(a.id), count(b.id) FROM t a FULL JOIN t b ON a.id = b.n * 30",
        "SELECT count(*) FROM t WHERE id NOT IN (SELECT n FROM t WHERE n < 500)",
        "SELECT count(*) FROM t WHERE n > (SELECT avg(n) FROM t)",
        "SELECT sum(n), (SELECT n FROM t ORDER BY id DESC LIMIT 1) AS last FROM t",
        "SELECT sum(x) FROM (SELECT id AS x FROM t UNION ALL SELECT n FROM t)",
        "SELECT count(*), sum(x) FROM (SELECT n AS x FROM t EXCEPT SELECT n / 2 FROM t)",
        // 2^32 + 1, which 32 bits would make 1.
        "SELECT count(n) FROM (SELECT n FROM t WHERE random() < 2 LIMIT 4294967297)",
        "SET datafusion.execution.time_zone = '+05:00';
         SELECT sum(to_unixtime('2020-01-01 00:00:0' || (id % 10))) FROM t",
    ] {
        site.shares(&format!("CREATE VIEW t AS SELECT * FROM 't.pcof'; {sql}"));
    }
}

/// The merge drains one partition while the others have far more than a buffer waiting.
#[test]
fn a_merge_is_not_starved_by_the_partitions_that_it_does_not_need_yet() {
    let (site, sql) = (Site::new(2), "SELECT * FROM 't.pcof' ORDER BY id");
    let settings = "SET distributed.worker_connection_buffer_budget_bytes = 1000;
                    SET datafusion.execution.batch_size = 100";
    assert_eq!(site.on_workers(&format!("{settings}; {sql}")).out, site.locally(sql));
}

#[test]
fn an_inner_limit_is_not_applied_once_for_each_worker() {
    let site = Site::new(2);
    site.put("u.pcof", file_of(0..30_000));
    for inner in ["LIMIT 9000", "ORDER BY id LIMIT 9000", "ORDER BY n, id OFFSET 4294967297"] {
        let rows = format!("(SELECT * FROM 'u.pcof' {inner})");
        site.agrees(&format!("SELECT sum(c) FROM (SELECT count(*) c FROM {rows} GROUP BY tag)"));
        site.agrees(&format!(
            "SELECT count(*) FROM 't.pcof' a JOIN {rows} b ON a.tag < 'c' AND a.id = b.id % 1"
        ));
    }
}

#[test]
fn other_formats_are_shared_and_the_coordinator_writes() {
    let site = Site::new(2);
    site.shares("COPY (SELECT * FROM 't.pcof') TO 'copy.pcof'");
    site.locally("COPY (SELECT id, 'a\nb' AS text FROM 'copy.pcof') TO 'lines.csv'");
    site.locally("COPY 't.pcof' TO 't.parquet' OPTIONS (max_row_group_size 1000)");
    assert_eq!(site.shares("SELECT sum(id) FROM 't.parquet'"), ROWS);

    // A cut could fall inside a value, so these files go whole.
    for name in ["a", "b", "c"] {
        site.put(&format!("lines/{name}.csv"), std::fs::read(site.path("lines.csv")).unwrap());
    }
    let sql = "CREATE EXTERNAL TABLE c STORED AS CSV LOCATION 'lines/'
               OPTIONS (has_header true, newlines_in_values true); SELECT sum(id) FROM c";
    assert_eq!(site.shares(sql), 3 * ROWS);
}

#[test]
fn what_cannot_be_distributed_runs_locally_and_says_why() {
    let site = Site::new(2);
    site.put("tags.csv", "tag,weight\nred,1\nblue,2\n");
    site.put("small.pcof", file_of(0..10));
    for (sql, reason) in [
        ("SELECT 1", "scans no file"),
        ("SELECT sum(id) FROM (SELECT id FROM 't.pcof' EXCEPT SELECT n FROM 't.pcof')", "in order"),
        ("SELECT sum(id) FROM 'small.pcof'", "too small"),
        (
            "SELECT sum(n) FROM (SELECT n FROM 't.pcof' UNION ALL SELECT weight FROM 'tags.csv')",
            "cannot be sent",
        ),
        (
            "WITH RECURSIVE r AS (SELECT 1 AS k UNION ALL SELECT k + 1 FROM r JOIN 't.pcof'
             ON id = k WHERE k < 4) SELECT sum(k) FROM r",
            "recursive",
        ),
    ] {
        let note = site.agrees(sql);
        assert!(note.contains("runs locally") && note.contains(reason), "{sql}: {note}");
    }
    assert_eq!(site.rows_scanned(), [0, 0]);
}

#[test]
fn a_scalar_subquery_of_several_rows_is_an_error() {
    let site = Site::new(2);
    let view = "CREATE VIEW t AS SELECT * FROM 't.pcof'";
    for sql in [
        "SELECT count(*) FROM t WHERE n > (SELECT n FROM t WHERE id IN (1, 2))",
        "SELECT sum(id + m) FROM (SELECT id, (SELECT n FROM t LIMIT 2) AS m FROM t)",
        "SELECT count(*) FROM t WHERE n < (SELECT max(n) FROM t WHERE id > (SELECT n FROM t))",
        "SELECT count(*) FROM t WHERE n > (SELECT max(n) FROM t GROUP BY tag)",
        "SELECT count(*) FROM t
         WHERE n > (SELECT a FROM (SELECT min(n) a FROM t) FULL JOIN (SELECT max(n) b FROM t) ON a = b)",
    ] {
        let outcome = site.on_workers(&format!("{view}; {sql}"));
        assert!(outcome.status == Some(1) && outcome.err.contains("more than one row"), "{outcome:?}");
    }
    for sql in [
        "SELECT count(*) FROM t WHERE n > (SELECT n FROM t WHERE id = 1)",
        "SELECT sum(n - (SELECT min(n) FROM t)) AS total FROM t",
        "SELECT count(*) FROM t a WHERE n = (SELECT max(n) FROM t WHERE tag = a.tag)
         AND id > (SELECT n FROM t WHERE id = 1)",
    ] {
        assert!(site.agrees(&format!("{view}; {sql}")).contains("a scalar subquery"), "{sql}");
    }
}

#[test]
fn explain_shows_the_stages_and_the_workers_pruning() {
    let site = Site::new(2);
    let sql = "SELECT tag, count(*) FROM 't.pcof' WHERE id BETWEEN 4900 AND 5200 GROUP BY tag";
    let plan = site.on_workers(&format!("EXPLAIN {sql}")).out;
    for word in ["Stage 1", "NetworkShuffleExec", "NetworkCoalesceExec", "t1: DataSourceExec"] {
        assert!(plan.contains(word), "{word}: {plan}");
    }
    assert_eq!(site.rows_scanned(), [0, 0]);

    let analyze = format!("EXPLAIN ANALYZE {sql}");
    let pruning = "page_index_pages_pruned=40 total → 2 matched";
    for plan in [site.on_workers(&analyze).out, site.locally(&analyze)] {
        assert!(plan.contains(pruning), "{plan}");
    }
    assert_eq!(site.rows_scanned().iter().sum::<usize>(), 301);
}

#[test]
fn explain_analyze_ends_though_a_stage_is_never_run() {
    let site = Site::new(2);
    let sql = "SELECT b.tag FROM (SELECT id FROM 't.pcof' WHERE n = 5 AND n % 2 = 0) a
               JOIN (SELECT tag, max(id) AS id FROM 't.pcof' GROUP BY tag, n) b USING (id)";
    let outcome = site.on_workers(&format!("EXPLAIN ANALYZE {sql}"));
    assert!(outcome.status == Some(0) && outcome.out.contains("Stage 2"), "{outcome:?}");
}

/// Each table is two files, so that even the smallest is shared.
#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn tpch_gives_the_same_answers_through_two_workers() {
    let site = Site::new(2);
    let mut config = SessionConfig::new();
    config.options_mut().sql_parser.parse_float_as_decimal = true;
    let local = SessionContext::new_with_state(session(config.clone()).build());
    let cluster = site.connect(config).await;
    for table in tpch::TABLES {
        let batches: Vec<_> = tpch::generate(table, 0.01).unwrap().map(Result::unwrap).collect();
        let all = arrow_select::concat::concat_batches(&batches[0].schema(), &batches).unwrap();
        let half = all.num_rows() / 2;
        std::fs::create_dir(site.path(table)).unwrap();
        for (name, rows) in
            [("a", all.slice(0, half)), ("b", all.slice(half, all.num_rows() - half))]
        {
            let options = WriteOptions::new().with_preset(Preset::Fast).with_page_rows(1024);
            let path = site.path(&format!("{table}/{name}.pcof"));
            let mut writer = FileWriter::create(path, rows.schema(), options).unwrap();
            writer.write(&rows).unwrap();
            writer.finish().unwrap();
        }
        for context in [&local, &cluster] {
            context.register_pcof(table, site.path(table), Default::default()).await.unwrap();
        }
    }
    for number in 1..=22 {
        let answer = async |context| {
            let (batches, _) = tpch::run(context, &tpch::query(number)).await.unwrap();
            tpch::rows_of(&batches).unwrap()
        };
        let (expected, before) = (answer(&local).await, site.rows_scanned());
        assert!(!expected.is_empty(), "query {number} has no rows");
        assert_eq!(answer(&cluster).await, expected, "query {number}");
        let all_scanned = site.rows_scanned().iter().zip(&before).all(|(now, was)| now > was);
        // At this scale no part meets query 17's filter, so its scans give no rows.
        assert!(all_scanned || number == 17, "a worker had no share of query {number}");
    }
}
