//! Every verb against an S3 server on the loopback address.

use super::*;
use crate::store::server::S3Server;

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
