use std::io::Read;

use super::*;

const FLIGHTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data/flights.parquet");

#[test]
fn one_day_of_flights_is_the_same_in_pcof_and_parquet() {
    let sandbox = Sandbox::new();
    sandbox.ok(&["convert", FLIGHTS, "flights.pcof", "--preset", "fast"]);
    let sql = |table: &str| {
        format!(
            "SELECT * FROM '{table}' WHERE date >= '2001-01-05' AND date < '2001-01-06' ORDER BY 1, 2, 3, 4, 5"
        )
    };
    let rows = sandbox.csv(&sql("flights.pcof"));
    assert!(rows.lines().count() > 10_000 && rows == sandbox.csv(&sql(FLIGHTS)));
    for (table, source) in [("flights.pcof", "file_type=pcof"), (FLIGHTS, "file_type=parquet")] {
        let plan = sandbox.ok(&["query", &format!("EXPLAIN ANALYZE {}", sql(table))]).out;
        assert!(plan.contains(source) && plan.contains("page_index_pages_pruned"), "{plan}");
    }
}

#[test]
fn every_format_is_a_table() {
    let sandbox = Sandbox::new();
    for name in [
        "t.pcof",
        "t.PARQUET",
        "t.arrow",
        "t.arrows",
        "t.tsv",
        "t.jsonl",
        "t.json",
        "my [copy].csv.zst",
    ] {
        sandbox.ok(&["query", "SELECT * FROM 'people.csv'", "--output", name]);
        let sql = format!(
            "SELECT count(*) AS n FROM '{name}'; SELECT \"Name\" FROM '{name}' WHERE score < 0"
        );
        assert_eq!(sandbox.csv(&sql), "n\n3\nName\nBob\n", "{name}");
    }
    sandbox.ok(&["query", "SELECT id FROM 'people.csv'", "--output", "t.pco"]);
    assert_eq!(sandbox.csv("SELECT sum(value) AS n FROM 't.pco'"), "n\n6\n");
    sandbox.put("dates.csv", "day\n03/04/2024\n");
    sandbox.fails(&["query", "SELECT * FROM 'dates.csv'"], 1, &["--date-order"]);
    assert!(
        sandbox
            .ok(&["query", "SELECT * FROM 'dates.csv'", "--date-order", "dmy"])
            .out
            .contains("2024-04-03")
    );
}

#[test]
fn rows_print_in_three_forms() {
    let sandbox = Sandbox::new();
    let sql = "SELECT 1 AS n, '=a' || chr(27) || '\n漢' AS text, NULL AS nothing";
    let table = "\
┌───┬──────────────┬─────────┐
│ n │ text         │ nothing │
├───┼──────────────┼─────────┤
│ 1 │ =a\\u001b\\n漢 │ NULL    │
└───┴──────────────┴─────────┘
";
    assert_eq!(sandbox.ok(&["query", sql]).out, table);
    assert_eq!(sandbox.csv(sql), "n,text,nothing\n1,\"=a\u{1b}\n漢\",\n");
    assert!(
        sandbox.ok(&["query", sql, "--format", "csv", "--escape-formulas"]).out.contains("\"'=a")
    );
    assert_eq!(
        sandbox.ok(&["query", sql, "--format", "json"]).out,
        "{\"n\":1,\"text\":\"=a\\u001b\\n漢\",\"nothing\":null}\n"
    );
    assert_eq!(sandbox.csv("SELECT 1 AS n WHERE false"), "n\n");
    sandbox.ok(&["query", sql, "--format", "table", "--output", "t.txt"]);
    assert_eq!(sandbox.get("t.txt"), table.as_bytes());
}

#[test]
fn a_pipe_gets_every_row_and_may_close_early() {
    let sandbox = Sandbox::new();
    let table = sandbox
        .ok(&["query", "SELECT repeat('x', value / 100) FROM generate_series(1, 20000)"])
        .out;
    assert_eq!(table.lines().count(), 20_004);
    assert!(table.contains(&"x".repeat(200)));
    for format in ["table", "csv", "json"] {
        let mut child = sandbox.start(&["query", ENDLESS, "--format", format]);
        child.stdout.take().unwrap().read_exact(&mut [0; 100]).unwrap();
        let outcome = sandbox.finish(child);
        assert_eq!((outcome.status, &*outcome.err), (Some(0), ""), "{format}");
    }
}

#[test]
fn standard_input_holds_statements_or_a_table() {
    let sandbox = Sandbox::new();
    let script =
        "CREATE VIEW v AS SELECT id FROM People; -- a;b\nSELECT max(id) AS n, ';' AS s FROM v;\n";
    let outcome = sandbox.run_with_input(
        &["query", "--table", "People=people.csv", "--format", "csv"],
        script.as_bytes(),
    );
    assert_eq!(outcome.out, "n,s\n3,;\n", "{outcome:?}");
    let sql = "SELECT count(*) AS n FROM '-'; SELECT max(id) AS n FROM '-'";
    assert_eq!(
        sandbox.run_with_input(&["query", sql, "--format", "csv"], PEOPLE.as_bytes()).out,
        "n\n3\nn\n3\n"
    );
}

#[test]
fn mistakes_get_one_line_and_a_hint() {
    let sandbox = Sandbox::new();
    sandbox.fails(
        &["query", "SELECT Name FROM 'people.csv'"],
        1,
        &["did you mean \"Name\"", "double quotes"],
    );
    sandbox.fails(&["query", "SELECT age FROM 'people.csv'"], 1, &["age", "id, Name, score"]);
    sandbox.fails(&["query", "SELECT * FROM people"], 1, &["people", "--table"]);
    sandbox.fails(
        &["query", "-- a comment\nSELECT * FROM people.csv"],
        1,
        &["people.csv", "quote"],
    );
    sandbox.fails(&["query", "SELEC 1"], 1, &["invalid SQL", "SELEC"]);
    sandbox.fails(&["query", "SELECT abs('a', 2)"], 1, &["abs"]);
}

#[test]
fn a_query_that_fails_midway_leaves_the_old_output() {
    let sandbox = Sandbox::new();
    for name in ["t.pcof", "t.parquet", "t.csv"] {
        sandbox.put(name, "old");
        let sql = "SELECT 1 / (50000 - value) FROM generate_series(1, 60000)";
        sandbox.fails(&["query", sql, "--output", name], 1, &["ivide by zero"]);
        assert_eq!(sandbox.get(name), b"old");
    }
    assert_eq!(sandbox.files().len(), 4);
}
