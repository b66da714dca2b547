//! `COPY TO`, `INSERT` and declared tables in the formats other than pcof.

use parquet::basic::Compression;
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader};

use super::*;

const FORMATS: [&str; 4] = ["parquet", "csv", "json", "arrow"];

impl Sandbox {
    fn text(&self, name: &str) -> String {
        String::from_utf8(self.get(name)).unwrap()
    }

    fn footer(&self, name: &str) -> ParquetMetaData {
        ParquetMetaDataReader::new().parse_and_finish(&bytes::Bytes::from(self.get(name))).unwrap()
    }
}

#[test]
fn a_copy_that_fails_midway_leaves_nothing_new() {
    let sandbox = Sandbox::new();
    let rows = "SELECT value % 2 AS odd, 1 / (30000 - value) AS x FROM generate_series(1, 40000)";
    for format in FORMATS {
        let name = format!("t.{format}");
        sandbox.put(&name, "old");
        for target in [format!("'{name}'"), format!("'t/' STORED AS {format} PARTITIONED BY (odd)")]
        {
            sandbox.fails(&["query", &format!("COPY ({rows}) TO {target}")], 1, &["ivide by zero"]);
        }
        assert_eq!(sandbox.get(&name), b"old");
    }
    assert_eq!(sandbox.files().len(), 1 + FORMATS.len());
}

#[test]
fn a_partitioned_copy_keeps_a_null_key_and_a_table_takes_inserts() {
    let sandbox = Sandbox::new();
    for format in FORMATS {
        let sql = format!(
            "COPY (VALUES (1, 0), (2, NULL)) TO '{format}/' STORED AS {format} PARTITIONED BY (column2);
             CREATE EXTERNAL TABLE t (column1 BIGINT, column2 BIGINT) STORED AS {format}
             PARTITIONED BY (column2) LOCATION '{format}/';
             INSERT INTO t VALUES (3, 7);
             SELECT * FROM t ORDER BY 1"
        );
        assert_eq!(sandbox.csv(&sql), "count\n2\ncount\n1\ncolumn1,column2\n1,0\n2,\n3,7\n");
    }
}

#[test]
fn text_is_written_as_convert_writes_it_unless_a_style_is_asked_for() {
    let sandbox = Sandbox::new();
    let rows = "(SELECT '' AS a, NULL AS b, 'NaN'::DOUBLE AS c, [1] AS d)";
    let plain = "(SELECT DATE '2024-02-29' AS a, NULL::INT AS b FROM range(9000))";
    sandbox.csv(&format!(
        "COPY {rows} TO 't.csv'; COPY {rows} TO 't.json'; COPY {rows} TO 't.csv.gz' STORED AS CSV;
         COPY {plain} TO 'styled.csv' OPTIONS (delimiter ';', null_value 'NA', date_format '%d.%m.%Y');
         COPY {plain} TO 'bare.csv' OPTIONS (has_header false)"
    ));
    assert_eq!(sandbox.text("t.csv"), "a,b,c,d\n\"\",,NaN,[1]\n");
    assert_eq!(sandbox.text("t.json"), "{\"a\":\"\",\"b\":null,\"c\":\"NaN\",\"d\":[1]}\n");
    assert_eq!(sandbox.get("t.csv.gz")[..2], [0x1f, 0x8b]);
    assert_eq!(sandbox.text("styled.csv"), format!("a;b\n{}", "29.02.2024;NA\n".repeat(9000)));
    assert_eq!(sandbox.text("bare.csv"), "2024-02-29,\n".repeat(9000));
    let sql = format!("COPY {rows} TO 'u.csv' OPTIONS (compression gzip)");
    sandbox.fails(&["query", &sql], 1, &[".gz"]);
}

#[test]
fn parquet_takes_datafusions_options_and_records_the_order() {
    let sandbox = Sandbox::new();
    sandbox.ok(&["convert", "people.csv", "people.pcof"]);
    sandbox.csv(
        "COPY (SELECT * FROM 'people.pcof' ORDER BY \"Name\" DESC) TO 't.parquet' OPTIONS (
            compression snappy, max_row_group_size 2, 'bloom_filter_enabled::id' true, 'metadata::owner' 'sales'
         );
         COPY (SELECT * FROM 't.parquet' ORDER BY \"Name\") TO 'sorted.pcof'",
    );
    let footer = sandbox.footer("t.parquet");
    let (group, head) = (footer.row_group(0), footer.file_metadata());
    assert_eq!((footer.num_row_groups(), group.column(0).compression()), (2, Compression::SNAPPY));
    assert!(
        group.column(0).bloom_filter_offset().is_some()
            && group.column(1).bloom_filter_offset().is_none()
    );
    assert!(head.key_value_metadata().unwrap().iter().any(|entry| entry.key == "owner"));
    let key = &group.sorting_columns().unwrap()[0];
    assert_eq!((key.column_idx, key.descending), (1, true));
    let sorted = sandbox.inspect("sorted.pcof");
    assert_eq!(sorted["sort_order"][0]["column"], "Name");
    assert_eq!(sorted["columns"][1]["type"], "Utf8");
}

#[test]
fn a_declared_parquet_table_has_the_converters_values() {
    let sandbox = Sandbox::new();
    let sql = "COPY (SELECT 1 AS id, INTERVAL '14 months 3 days' AS term, 'a' AS kind)
               TO 'lake/' STORED AS PARQUET PARTITIONED BY (kind);
               CREATE EXTERNAL TABLE inferred STORED AS PARQUET LOCATION 'lake/';
               CREATE EXTERNAL TABLE declared (term INTERVAL, absent INT, kind VARCHAR)
               STORED AS PARQUET PARTITIONED BY (kind) LOCATION 'lake/';
               SELECT kind, term FROM 'lake/'; SELECT kind, term FROM inferred;
               SELECT kind, term FROM declared WHERE absent IS NULL; SELECT count(*) AS n FROM declared";
    let rows = "kind,term\na,14 mons 3 days\n".repeat(3);
    assert_eq!(sandbox.csv(sql), format!("count\n1\n{rows}n\n1\n"));
}
