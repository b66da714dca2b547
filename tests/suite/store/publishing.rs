//! An upload reports failure if its file is not in place, and only then.

use std::io::ErrorKind;
use std::time::Duration;

use pcof::store::internal::{Fetcher, Upload};
use pcof::store::{Location, UploadOptions, wait_for_aborts};

use super::mocks::xml_error;
use super::server::{Fault, S3Server, Seen};
use super::{assert_fails, impatient, noise};

/// Staged, one is sent by a single PUT and the other in parts.
const SIZES: [usize; 2] = [100, 300_000];

async fn write_new(location: &Location, bytes: &[u8]) -> pcof::Result<()> {
    let mut upload = Upload::create(location, &UploadOptions::new().with_overwrite(false)).await?;
    upload.write(bytes.to_vec().into()).await?;
    upload.stage().await?.publish().await
}

fn publishes(seen: &Seen) -> bool {
    (seen.method == "PUT" && seen.part().is_none())
        || (seen.method == "POST" && seen.target.contains("uploadId"))
}

#[tokio::test]
async fn work_that_was_done_but_answered_with_an_error_is_a_success() {
    let server = S3Server::start();
    for (retries, size) in [0, 3].into_iter().flat_map(|retries| SIZES.map(|size| (retries, size)))
    {
        let (key, bytes) = (format!("{retries}-{size}"), noise(size, 1));
        let mut fault = Some(Fault::StatusAfterWork(500));
        server.set_faults(move |seen| fault.take_if(|_| publishes(seen)));
        write_new(&impatient(&server, &key, "30s", retries), &bytes).await.unwrap();
        assert_eq!(server.get(&key), Some(bytes));
    }
    wait_for_aborts().await;
    assert_eq!(server.open_uploads(), 0);
}

#[tokio::test]
async fn another_writers_file_is_not_taken_for_ours() {
    let server = S3Server::start();
    // After a doubtful answer the bytes decide. After a plain refusal they do not.
    for (key, first, theirs) in [("a", Some(Fault::Status(500)), "them"), ("b", None, "ours")] {
        let mut faults = first.into_iter().chain([Fault::Replace(key.into(), theirs.into())]);
        server.set_faults(move |seen| publishes(seen).then(|| faults.next())?);
        let error = assert_fails(write_new(&server.location(key), b"ours").await, &["exists"]);
        assert_eq!(error.io_kind(), Some(ErrorKind::AlreadyExists));
        assert_eq!(server.get(key), Some(theirs.into()));
    }
}

#[tokio::test]
async fn a_server_without_conditional_puts_is_asked_once() {
    let server = S3Server::start();
    let is_conditional = |seen: &Seen| seen.headers.contains_key("if-none-match");
    server.set_faults(move |seen| is_conditional(seen).then(|| xml_error(501, "NotImplemented")));
    for size in SIZES {
        let location = server.location(&size.to_string());
        write_new(&location, &noise(size, 1)).await.unwrap();
        assert_fails(write_new(&location, b"late").await, &["exists"]);
        assert_eq!(server.get(&size.to_string()), Some(noise(size, 1)));
    }
    assert_eq!(server.seen().into_iter().filter(is_conditional).count(), 1);
}

#[tokio::test]
async fn a_role_that_may_not_look_writes_new_files_and_replaces_none() {
    let server = S3Server::start();
    for size in SIZES {
        let key = size.to_string();
        let mut is_there = false;
        server.set_faults(move |seen| match seen.method.as_str() {
            "HEAD" | "GET" => Some(xml_error(403, "AccessDenied")),
            // The server ignores the condition on a completion, which S3 does not.
            _ if publishes(seen) && std::mem::replace(&mut is_there, true) => seen
                .headers
                .contains_key("if-none-match")
                .then(|| xml_error(412, "PreconditionFailed")),
            _ => None,
        });
        write_new(&server.location(&key), &noise(size, 1)).await.unwrap();
        let error =
            assert_fails(write_new(&server.location(&key), &noise(size, 2)).await, &["exists"]);
        assert_eq!(error.io_kind(), Some(ErrorKind::AlreadyExists));
        assert_eq!(server.get(&key), Some(noise(size, 1)));
    }
    assert_eq!(server.open_uploads(), 0);
}

#[tokio::test]
async fn completing_an_upload_may_outlast_the_timeout() {
    let server = S3Server::start();
    server.set_faults(|seen| publishes(seen).then_some(Fault::Delay(Duration::from_secs(3))));
    write_new(&impatient(&server, "a", "2s", 0), &noise(SIZES[1], 1)).await.unwrap();
}

#[tokio::test]
async fn each_conflict_gets_its_own_explanation() {
    let server = S3Server::start();
    server.put("old", b"text");
    let fetcher = Fetcher::open(&server.location("old")).await.unwrap();
    for (status, code) in [(409, "BlobArchived"), (412, "LeaseIdMissing"), (409, "ObjectLocked")] {
        server.set_faults(move |seen| (seen.method != "HEAD").then(|| xml_error(status, code)));
        let read = assert_fails(fetcher.read(0..1).await, &[code]);
        let written = assert_fails(write_new(&server.location("new"), b"x").await, &[code]);
        let said = format!("{read} {written}");
        assert!(!["changed", "exists", "may have"].iter().any(|it| said.contains(it)), "{said}");
    }
    let mut passing = Some(xml_error(409, "ConditionalRequestConflict"));
    server.set_faults(move |seen| passing.take_if(|_| publishes(seen)));
    write_new(&server.location("new"), b"x").await.unwrap();
    assert_eq!(server.get("new"), Some(b"x".into()));
}
