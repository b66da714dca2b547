//! A location in SQL means one object, in every format and statement, and shows no secret.

use std::sync::Arc;

use object_store::memory::InMemory;
use object_store::{ObjectStore, ObjectStoreExt};
use pcof::WriteOptions;
use pcof::datafusion::prelude::{CsvReadOptions, SessionConfig, SessionContext};
use pcof::sql::WithPcof;
use pcof::store::{Location, StoreOptions};

use super::lab::{Lab, Run};
use crate::store::mocks::{Azure, ranged};
use crate::store::server::{Fault, S3Server};

const FORMATS: &[&str] = match cfg!(feature = "cli") {
    true => &["pcof", "csv", "json", "parquet"],
    false => &["pcof", "csv", "json"],
};

fn lab_with(stores: StoreOptions) -> Lab {
    let config = SessionConfig::new().with_target_partitions(1).with_information_schema(true);
    Lab { files: SessionContext::new_with_config(config).with_pcof_stores(stores), ..Lab::new() }
}

async fn declare(lab: &Lab, name: &str, format: &str, location: &str) {
    let sql =
        format!("CREATE OR REPLACE EXTERNAL TABLE {name} STORED AS {format} LOCATION '{location}'");
    lab.run(&sql).await;
}

/// Serves at `/NAME.FORMAT` a table whose one value is the last digit of the query, or of the login.
async fn serve_digits() -> (S3Server, Lab) {
    let server = S3Server::start();
    let lab = lab_with(server.options());
    for (format, digit) in FORMATS.iter().flat_map(|format| [1, 2].map(|digit| (format, digit))) {
        lab.run(&format!("COPY (SELECT {digit} AS v) TO '@/{digit}.{format}'")).await;
    }
    let folder = lab.path("");
    server.set_faults(move |seen| {
        let (path, query) = seen.target.split_once('?').unwrap_or((&seen.target, ""));
        let digit = match seen.headers.get("authorization").map(String::as_str) {
            Some("Basic bWU6aHVudGVyMQ==") => Some('1'),
            Some(_) => Some('2'),
            None => query.chars().last(),
        };
        let Some(digit) = digit else { return Some(Fault::Status(404)) };
        let format = path.rsplit('.').next().unwrap();
        let bytes = std::fs::read(format!("{folder}{digit}.{format}")).unwrap();
        Some(ranged(seen, &bytes, "last-modified: Tue, 01 Dec 2026 00:00:00 GMT\r\n"))
    });
    (server, lab)
}

#[tokio::test]
async fn two_containers_of_one_account_are_two_places() {
    let azure = Azure::start();
    let lab = lab_with(azure.options());
    for format in FORMATS {
        let [from, to] =
            ["in", "out"].map(|container| Azure::url(container, &format!("t.{format}")));
        lab.run(&format!("COPY (SELECT CAST(1 AS BIGINT) AS v) TO '{from}'")).await;
        declare(&lab, "a", format, &from).await;
        lab.run(&format!("COPY (SELECT v + 1 AS v FROM a) TO '{to}'")).await;
        declare(&lab, "b", format, &to).await;
        lab.gives("SELECT (SELECT max(v) FROM a), (SELECT max(v) FROM b)", &["1|2"]).await;
        let expected = ["in", "out"].map(|container| format!("{container}/t.{format}"));
        assert!(expected.iter().all(|name| azure.names().contains(name)), "{:?}", azure.names());
    }
    let [from, to] = ["in", "out"].map(|container| Azure::url(container, "t.pcof"));
    lab.run(&format!("COPY '{from}' TO '{to}'")).await;
    lab.gives(&format!("SELECT v FROM '{to}'"), &["1"]).await;

    declare(&lab, "t", "pcof", &Azure::url("in", "")).await;
    lab.run("INSERT INTO t VALUES (5)").await;
    lab.gives("SELECT v FROM t", &["1", "5"]).await;
    let both = format!("CREATE EXTERNAL TABLE u STORED AS PCOF LOCATION ('{from}', '{to}')");
    lab.fails(&both, "different stores").await;
}

#[tokio::test]
async fn a_registered_store_serves_its_own_container_only() {
    let azure = Azure::start();
    let [first, second, third] = ["first", "second", "third"].map(|it| Azure::url(it, "t.pcof"));
    let context = SessionContext::new();
    let early = Location::parse(&first, &azure.options()).unwrap();
    let builder = object_store::azure::MicrosoftAzureBuilder::new()
        .with_url(early.to_string())
        .with_endpoint(azure.server.endpoint())
        .with_allow_http(true)
        .with_skip_signature(true);
    context.register_object_store(&first.parse().unwrap(), Arc::new(builder.build().unwrap()));
    let lab = Lab { files: context.with_pcof_stores(azure.options()), ..Lab::new() };
    let memory: Arc<dyn ObjectStore> = Arc::new(InMemory::new());
    lab.files.register_object_store(&second.parse().unwrap(), Arc::clone(&memory));
    for url in [first, second, third] {
        lab.run(&format!("COPY (SELECT 1) TO '{url}'")).await;
    }
    assert_eq!(azure.names(), ["first/t.pcof", "third/t.pcof"]);
    memory.head(&"t.pcof".into()).await.unwrap();
    let is_signed = azure.server.requests().into_iter().map(|request| request.contains("sig="));
    assert_eq!(is_signed.collect::<Vec<_>>(), [false, true]);
}

#[tokio::test]
async fn two_queries_or_logins_are_two_tables_and_show_no_secret() {
    let (server, lab) = serve_digits().await;
    let host = server.endpoint();
    for format in FORMATS {
        let by_query = [1, 2].map(|n| format!("{host}/f.{format}?sig=hunter{n}"));
        let by_login = [1, 2]
            .map(|n| format!("{}/f.{format}", host.replace("//", &format!("//me:hunter{n}@"))));
        for [a, b] in [by_query, by_login] {
            declare(&lab, "a", format, &a).await;
            declare(&lab, "b", format, &b).await;
            let mut pairs = vec![["a".to_owned(), "b".to_owned()]];
            pairs.extend((*format == "pcof").then(|| [format!("'{a}'"), format!("'{b}'")]));
            for [a, b] in pairs {
                let maxima = format!("SELECT (SELECT max(v) FROM {a}), (SELECT max(v) FROM {b})");
                lab.gives(&maxima, &["1|2"]).await;
                lab.gives(&format!("SELECT * FROM {a}, {b}"), &["1|2"]).await;
                let header = lab.files.sql(&format!("SELECT sum(v) FROM {a}")).await.unwrap();
                let mut shown = vec![header.schema().to_string()];
                for sql in [
                    format!("EXPLAIN VERBOSE {maxima}"),
                    format!("EXPLAIN COPY {a} TO '@/copy.pcof'"),
                    format!("SELECT absent FROM {a}"),
                    "SHOW CREATE TABLE a".to_owned(),
                ] {
                    shown.extend(
                        lab.try_run(&sql).await.map_or_else(|e| vec![e.to_string()], |it| it.rows),
                    );
                }
                assert!(!shown.concat().contains("hunter"), "{shown:?}");
            }
        }
    }
}

#[tokio::test]
async fn datafusions_own_readers_keep_a_query_and_refuse_a_second() {
    let (server, lab) = serve_digits().await;
    let read = async |digit| {
        let url = format!("{}/f.csv?rev={digit}", server.endpoint());
        Run::of(lab.files.read_csv(url, CsvReadOptions::new().file_extension("")).await?).await
    };
    assert_eq!(read(1).await.unwrap().rows, ["1"]);
    assert!(read(2).await.err().unwrap().to_string().contains("different queries"));
}

#[tokio::test]
async fn a_file_with_neither_e_tag_nor_time_is_never_answered_from_a_cache() {
    let server = S3Server::start();
    let lab = lab_with(server.options());
    let file = |value: i64| {
        let rows = arrow_array::record_batch!(("v", Int64, [value])).unwrap();
        lab.write("t.pcof", &[rows], WriteOptions::new());
        std::fs::read(lab.path("t.pcof")).unwrap()
    };
    let twin = (6..99).find(|&value| file(value).len() == file(5).len()).unwrap();
    for value in [5, twin] {
        let bytes = file(value);
        server.set_faults(move |seen| Some(ranged(seen, &bytes, "")));
        let sql = format!("SELECT max(v) FROM '{}/t.pcof'", server.endpoint());
        lab.gives(&sql, &[&value.to_string()]).await;
    }
}

#[tokio::test]
async fn what_copy_writes_is_read_at_the_same_location() {
    let server = S3Server::start();
    let lab = lab_with(server.options());
    std::fs::create_dir(lab.path("run [1]")).unwrap();
    for format in FORMATS {
        for key in ["run#2/50%25", "a b/%ff%2F%2F", "é+&="].map(|stem| format!("{stem}.{format}"))
        {
            for location in [server.url(&key), lab.path(&format!("run [1]/{key}"))] {
                // Analysing a plan twice must not escape its target twice.
                let copy = lab.files.sql(&format!("COPY (SELECT 7 AS v) TO '{location}'")).await;
                let plan = copy.unwrap().into_optimized_plan().unwrap();
                Run::of(lab.files.execute_logical_plan(plan).await.unwrap()).await.unwrap();
                declare(&lab, "t", format, &location).await;
                lab.gives("SELECT v FROM t", &["7"]).await;
            }
            assert!(server.get(&key).is_some(), "{key} is not in {:?}", server.keys());
            assert!(std::fs::exists(lab.path(&format!("run [1]/{key}"))).unwrap());
        }
        lab.fails(&format!("COPY (SELECT 1) TO 's3://bucket/what?.{format}'"), "it is a glob")
            .await;
    }
    lab.gives("SELECT v FROM 's3://bucket/run#2/50%25.pcof'", &["7"]).await;
}

#[tokio::test]
async fn a_data_frame_reads_back_what_it_wrote() {
    let server = S3Server::start();
    let (lab, url) = (lab_with(server.options()), server.url("a%20b.csv"));
    let frame = lab.files.sql("SELECT 7 AS v").await.unwrap();
    frame.write_csv(&url, Default::default(), None).await.unwrap();
    let frame = lab.files.read_csv(url, Default::default()).await.unwrap();
    assert_eq!(Run::of(frame).await.unwrap().rows, ["7"]);
}

#[tokio::test]
async fn a_glob_in_a_bucket_declares_a_table_of_any_format() {
    let server = S3Server::start();
    let lab = lab_with(server.options());
    server.put("t/a1.csv", b"v\n1\n");
    server.put("t/b1.csv", b"v\n10\n");
    declare(&lab, "t", "csv", "s3://bucket/t/a?.csv").await;
    declare(&lab, "whole", "csv", "s3://bucket/t/").await;
    server.put("t/a2.csv", b"v\n2\n");
    lab.gives("SELECT v FROM t", &["1", "2"]).await;
    lab.run("INSERT INTO whole VALUES (20)").await;
    lab.gives("SELECT sum(v) FROM whole", &["33"]).await;
}

#[tokio::test]
async fn a_missing_bucket_or_link_is_an_error_and_an_empty_folder_is_not() {
    let server = S3Server::start();
    let lab = lab_with(server.options());
    server.set_faults(|seen| seen.target.starts_with("/export").then_some(Fault::Status(404)));
    let count = async |format: &str, location: &str| {
        let table = format!("t (v INT) STORED AS {format} LOCATION '{location}'");
        lab.try_run(&format!("CREATE OR REPLACE EXTERNAL TABLE {table}")).await?;
        lab.try_run("SELECT count(*) FROM t").await
    };
    for format in FORMATS {
        for (location, cause) in [
            ("s3://nowhere/t/", "the bucket does not exist"),
            ("s3://nowhere/t", "the bucket does not exist"),
            (&format!("{}/export/?id=1", server.endpoint()), "no such file"),
        ] {
            let error = count(format, location).await.err().map(|error| error.to_string());
            assert!(
                error.as_ref().is_some_and(|it| it.contains(cause)),
                "{format} {location}: {error:?}"
            );
        }
        assert_eq!(count(format, "s3://bucket/t/").await.unwrap().rows, ["0"]);
    }
}

#[tokio::test]
async fn an_insert_whose_answer_is_an_error_but_whose_file_is_there_succeeds() {
    let server = S3Server::start();
    let lab = lab_with(server.options());
    lab.run("CREATE EXTERNAL TABLE t (v INT) STORED AS PCOF LOCATION 's3://bucket/t/'").await;
    let mut fault = Some(Fault::StatusAfterWork(500));
    server.set_faults(move |seen| fault.take_if(|_| seen.method == "PUT"));
    lab.gives("INSERT INTO t VALUES (1)", &["1"]).await;
    lab.gives("SELECT v FROM t", &["1"]).await;
}
