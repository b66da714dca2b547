//! Every verb against an S3 server on the loopback address.

use super::*;
use crate::store::mocks::chunked;
use crate::store::server::{Fault, S3Server};

fn connected() -> (Sandbox, S3Server) {
    let server = S3Server::start();
    (Sandbox { environment: server.environment(), ..Sandbox::new() }, server)
}

#[test]
fn every_verb_works_in_a_bucket() {
    let (sandbox, server) = connected();
    server.put("in/year=2024/people.csv", PEOPLE.as_bytes());
    sandbox.ok(&["convert", "s3://bucket/in/", "s3://bucket/pcof/", "--verify"]);
    sandbox.ok(&["convert", "s3://bucket/pcof", "s3://bucket/parquet"]);
    sandbox.ok(&["convert", "s3://bucket/parquet/*/*.parquet", "s3://bucket/one.arrow"]);
    sandbox.ok(&[
        "query",
        "SELECT * FROM 's3://bucket/one.arrow'",
        "--output",
        "s3://bucket/one.pcof",
    ]);
    for table in ["in/", "pcof", "parquet", "parquet/**/*.parquet", "one.pcof"] {
        let sql = format!("SELECT sum(id) AS n FROM 's3://bucket/{table}' WHERE year = '2024'");
        assert_eq!(sandbox.csv(&sql), "n\n6\n", "{table}");
    }
    assert!(sandbox.ok(&["verify", "s3://bucket/pcof/"]).out.contains("year=2024/people.pcof: ok"));
    // Only the tail is read. This server refuses a suffix longer than the file, which adds two.
    let before = server.requests().len();
    assert_eq!(sandbox.inspect("s3://bucket/one.pcof")["rows"], 3);
    assert!(server.requests().len() - before <= 3, "{:?}", server.requests());
    sandbox.fails(&["convert", "people.csv", "s3://bucket/one.pcof"], 1, &["--force"]);
    sandbox.fails(
        &["convert", "s3://bucket/one.pcof", "s3://bucket/one.pcof", "--force"],
        1,
        &["also the input"],
    );

    let url = url::Url::from_file_path(sandbox.path("local.pcof")).unwrap();
    sandbox.ok(&["convert", "s3://bucket/one.pcof", url.as_str()]);
    sandbox.ok(&["verify", url.as_str()]);
}

#[cfg(unix)]
#[test]
fn ctrl_c_aborts_the_upload_and_keeps_the_old_object() {
    let (sandbox, server) = connected();
    server.put("t.arrow", b"old");
    let mut child = sandbox.start(&["query", ENDLESS, "--output", "s3://bucket/t.arrow"]);
    signal_when(&mut child, "INT", || server.open_uploads() > 0);
    assert_eq!(sandbox.finish(child).status, Some(130));
    assert_eq!((server.open_uploads(), server.get("t.arrow")), (0, Some(b"old".into())));
}

#[test]
fn an_export_link_is_a_table_and_its_signature_is_never_shown() {
    let (sandbox, server) = connected();
    server.set_faults(|seen| Some(chunked(seen, PEOPLE.as_bytes())));
    let link = format!("{}/export/?sig=hunter2", server.endpoint());
    sandbox.ok(&["convert", &link, "people.pcof", "--from", "csv"]);
    assert_eq!(sandbox.inspect("people.pcof")["rows"], 3);
    let sum = format!("SELECT sum(id) FROM '{link}'");
    let expected = format!("sum({}/export/#1.id)\n6\n", server.endpoint());
    assert_eq!(sandbox.ok(&["query", &sum, "--from", "csv", "--format", "csv"]).out, expected);
    assert!(server.seen().iter().all(|seen| seen.target == "/export/?sig=hunter2"));

    let mistyped = sandbox.run(&["query", &format!("SELECT 1 FROM t t '{link}'")]);
    mistyped.assert_fails(&["invalid SQL", "/export/"]);
    assert!(!mistyped.err.contains("hunter2"), "{mistyped:?}");
}

#[test]
fn parquet_from_a_server_without_ranges_is_downloaded_once() {
    let (sandbox, server) = connected();
    let copy = "COPY (SELECT * FROM range(1000)) TO 't.parquet' OPTIONS (max_row_group_size 100)";
    sandbox.ok(&["query", copy]);
    let bytes = sandbox.get("t.parquet");
    server.set_faults(move |_| Some(Fault::Answer(200, "etag: \"1\"\r\n".into(), bytes.clone())));
    let link = format!("{}/t.parquet", server.endpoint());
    let downloads = || server.seen().iter().filter(|seen| seen.method == "GET").count();
    sandbox.ok(&["convert", &link, "t.pcof"]);
    assert_eq!(downloads(), 1);
    assert_eq!(sandbox.csv(&format!("SELECT sum(value) AS n FROM '{link}'")), "n\n499500\n");
    assert_eq!(downloads(), 2);
}

#[test]
fn output_may_not_replace_a_file_of_an_external_table() {
    let (sandbox, server) = connected();
    server.put("t/people.csv", PEOPLE.as_bytes());
    sandbox.put("deep/_people.csv", PEOPLE);
    sandbox.ok(&["convert", "people.csv", "t/people.pcof"]);
    let query = |format, location| {
        format!(
            "CREATE EXTERNAL TABLE e STORED AS {format} LOCATION '{location}'; SELECT id FROM e"
        )
    };
    for (format, location, output) in [
        ("CSV", "people.csv", "people.csv"),
        ("CSV", "*.csv", "deep/_people.csv"),
        ("CSV", "s3://bucket/t/", "s3://bucket/t/people.csv"),
        ("PCOF", "t", "t/people.pcof"),
    ] {
        sandbox.fails(&["query", &query(format, location), "-o", output], 1, &["also the input"]);
    }
    sandbox.ok(&["query", &query("CSV", "*.csv"), "-o", "t/people.pcof"]);
}
