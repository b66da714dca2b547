//! `inspect` and `verify`.

use serde_json::json;

use super::*;

/// 20,000 rows in four row groups.
fn sample() -> Sandbox {
    let sandbox = Sandbox::new();
    let sql = "SELECT value AS id, \
               CASE WHEN value % 10 > 0 THEN CAST(floor(random() * random() * 100) AS INT) END AS skewed, \
               named_struct('word', repeat('long ', 30) || chr(27) || (value % 3)) AS a_name_that_is_much_too_long_for_its_column \
               FROM generate_series(1, 20000)";
    sandbox.ok(&["query", sql, "--threads", "1", "--output", "t.arrow"]);
    sandbox.ok(&[
        "convert",
        "t.arrow",
        "t.pcof",
        "--row-group-rows",
        "5000",
        "--page-rows",
        "2500",
        "--preset",
        "fast",
    ]);
    sandbox
}

#[test]
fn the_json_report_accounts_for_every_byte() {
    let sandbox = sample();
    let report = sandbox.inspect("t.pcof");
    let columns = report["columns"].as_array().unwrap();
    let sizes = columns.iter().map(|column| &column["size"]).chain([&report["metadata_size"]]);
    assert_eq!(
        sizes.map(|size| size.as_u64().unwrap()).sum::<u64>(),
        sandbox.get("t.pcof").len() as u64
    );
    assert_eq!(report["written_by"], concat!("pcof ", env!("CARGO_PKG_VERSION")));
    assert_eq!(report["readable_by"], "0.1");
    let keys = |value: &serde_json::Value| {
        value.as_object().unwrap().keys().cloned().collect::<Vec<_>>().join(" ")
    };
    assert_eq!(
        keys(&report),
        "file format_version written_by readable_by size metadata_size rows row_groups pages sort_order metadata schema_metadata columns"
    );
    assert_eq!(
        keys(&columns[0]),
        "name type nullable size bloom_filter_size bits_per_value values nulls min max min_exact max_exact has_nan encodings predictors children"
    );
    assert_eq!(
        json!([report["rows"], report["row_groups"], report["pages"]]),
        json!([20000, 4, 8])
    );
    assert_eq!(
        json!([columns[0]["type"], columns[0]["min"], columns[0]["max"], columns[1]["nulls"]]),
        json!(["Int64", "1", "20000", 2000])
    );
}

#[test]
fn one_column_shows_its_pages_and_true_distribution() {
    let sandbox = sample();
    let detail = |name| {
        serde_json::from_str::<serde_json::Value>(
            &sandbox.ok(&["inspect", "t.pcof", "--column", name, "--json"]).out,
        )
        .unwrap()["columns"][0]
            .take()
    };
    let page = &detail("id")["chunks"][1]["pages"][1];
    assert_eq!(json!([page["rows"], page["min"], page["max"]]), json!([2500, "7501", "10000"]));

    let skewed = detail("skewed");
    let buckets = skewed["distribution"].as_array().unwrap();
    let sql = format!(
        "SELECT avg(CAST(skewed < {} AS DOUBLE)) FROM 't.arrow'",
        buckets[2]["from"].as_str().unwrap()
    );
    let actual: f64 = sandbox.csv(&sql).lines().nth(1).unwrap().parse().unwrap();
    let drawn: f64 = buckets[..2].iter().map(|bucket| bucket["share"].as_f64().unwrap()).sum();
    assert!((actual - drawn).abs() < 0.05, "{actual} {buckets:?}");
    sandbox.fails(&["inspect", "t.pcof", "--column", "ID"], 1, &["\"id\""]);
}

#[test]
fn the_report_fits_80_columns_and_escapes_text() {
    let sandbox = sample();
    for (column, words) in [
        (None, "20,000 rows"),
        (Some("skewed"), "distribution"),
        (Some("a_name_that_is_much_too_long_for_its_column"), "page 1"),
    ] {
        let arguments: Vec<_> = ["inspect", "t.pcof"]
            .into_iter()
            .chain(column.into_iter().flat_map(|name| ["--column", name]))
            .collect();
        let text = sandbox.ok(&arguments).out;
        assert!(text.contains(words) && !text.contains('\u{1b}'), "{text}");
        assert!(text.lines().all(|line| line.chars().count() <= 80), "{text}");
    }
}

#[test]
fn verify_lists_each_damaged_part_which_inspect_never_reads() {
    let sandbox = sample();
    assert!(sandbox.ok(&["verify", "t.pcof"]).out.contains("ok, 20,000 rows"));
    let mut bytes = sandbox.get("t.pcof");
    let reader = pcof::Reader::open(sandbox.path("t.pcof")).unwrap();
    for row_group in [1, 3] {
        let range = reader.metadata().row_groups()[row_group].byte_range();
        bytes[range.start.midpoint(range.end) as usize] ^= 1;
    }
    sandbox.put("bad.pcof", &bytes);
    let outcome = sandbox.run(&["verify", "bad.pcof"]);
    assert_eq!((outcome.status, outcome.out.lines().count()), (Some(1), 2), "{outcome:?}");
    assert!(
        ["bad.pcof", "\"skewed\"", "row group 1", "row group 3"]
            .iter()
            .all(|words| outcome.out.contains(words)),
        "{outcome:?}"
    );
    sandbox.ok(&["inspect", "bad.pcof"]);

    sandbox.put("cut.pcof", &bytes[..100]);
    sandbox.fails(&["verify", "cut.pcof"], 1, &["cut short"]);
    sandbox.fails(&["verify", "."], 1, &["2 of 3 files"]);
}
