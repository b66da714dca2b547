//! Files appear whole or not at all, and no upload stays open.

use std::io::{ErrorKind, Write};
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use object_store::memory::InMemory;
use pcof::store::internal::{StagedFile, Upload};
use pcof::store::{AsyncWriter, Location, UploadOptions, abort_uploads, wait_for_aborts};

use super::server::{Fault, S3Server, files_beneath};
use super::{MIB, assert_fails, contents, encode, impatient, layout, noise, table};

fn small_parts() -> UploadOptions {
    UploadOptions::new().with_part_bytes(5 * MIB)
}

async fn begin(location: &Location, options: &UploadOptions, bytes: &[u8]) -> Upload {
    let mut upload = Upload::create(location, options).await.unwrap();
    upload.write(bytes.to_vec().into()).await.unwrap();
    upload
}

fn aborts(server: &S3Server) -> usize {
    server.seen().iter().filter(|seen| seen.method == "DELETE").count()
}

#[tokio::test]
async fn parts_are_equal_and_nothing_shows_before_the_end() {
    let server = S3Server::start();
    server.put("a", b"old");
    let bytes = noise(10 * MIB + 123, 1);
    let upload = Upload::create(&server.location("a"), &small_parts()).await.unwrap();
    let (mut sink, source) = (upload.into_blocking(), bytes.clone());
    let write = move || {
        source.chunks(700_001).for_each(|piece| sink.write_all(piece).unwrap());
        sink.into_inner()
    };
    let staged = tokio::task::spawn_blocking(write).await.unwrap().stage().await.unwrap();
    assert_eq!((server.get("a").unwrap(), server.open_uploads()), (b"old".to_vec(), 1));
    assert_eq!(staged.size(), bytes.len() as u64);
    staged.publish().await.unwrap();

    let seen = server.seen();
    let mut parts: Vec<_> = seen.iter().filter_map(|s| Some((s.part()?, s.body_size()))).collect();
    parts.sort_unstable();
    assert_eq!(parts, [(1, 5 * MIB), (2, 5 * MIB), (3, 123)]);
    assert!(server.get("a").unwrap() == bytes);
    wait_for_aborts().await;
    assert_eq!((server.open_uploads(), aborts(&server)), (0, 0));
}

#[tokio::test]
async fn a_file_below_one_part_takes_one_request() {
    let server = S3Server::start();
    for size in [0, MIB] {
        begin(&server.location("a"), &small_parts(), &noise(size, 1)).await.finish().await.unwrap();
        assert!(server.get("a").unwrap() == noise(size, 1));
    }
    assert_eq!(server.requests(), ["PUT /bucket/a", "PUT /bucket/a"]);
}

#[tokio::test]
async fn a_failed_part_aborts_once_and_is_the_error_reported() {
    let server = S3Server::start();
    server.put("a", b"old");
    server.set_faults(|seen| (seen.part() == Some(2)).then_some(Fault::Status(500)));
    let mut upload =
        Upload::create(&impatient(&server, "a", "30s", 1), &small_parts()).await.unwrap();
    upload.write(noise(5 * MIB + 1, 1).into()).await.unwrap();
    assert_fails(upload.finish().await, &["s3://bucket/a: the server failed", "HTTP 500"]);
    wait_for_aborts().await;
    assert_eq!((server.open_uploads(), aborts(&server)), (0, 1));
    assert_eq!(server.get("a").unwrap(), b"old");
}

#[tokio::test]
async fn a_stalled_store_holds_the_writer_back_and_dropping_it_aborts() {
    let server = S3Server::start();
    server.set_faults(|seen| seen.part().map(|_| Fault::Stall));
    let mut upload = Upload::create(&server.location("a"), &small_parts()).await.unwrap();
    let part = bytes::Bytes::from(noise(5 * MIB, 1));
    for _ in 0..4 {
        upload.write(part.clone()).await.unwrap();
    }
    assert!(tokio::time::timeout(Duration::from_millis(300), upload.write(part)).await.is_err());
    assert_eq!(server.open_uploads(), 1);
    drop(upload);
    wait_for_aborts().await;
    assert_eq!((server.open_uploads(), aborts(&server), server.keys().len()), (0, 1, 0));
}

#[tokio::test]
async fn a_write_cancelled_while_the_upload_begins_leaves_none_open() {
    let server = S3Server::start();
    let slow = Fault::Delay(Duration::from_millis(200));
    let (arrived, mut arrival) = tokio::sync::mpsc::unbounded_channel();
    server.set_faults(move |seen| {
        (seen.method == "POST").then(|| arrived.send(())).and(Some(slow.clone()))
    });
    let mut upload = Upload::create(&server.location("a"), &small_parts()).await.unwrap();
    assert!(upload.write(noise(5 * MIB, 1).into()).now_or_never().is_none());
    arrival.recv().await;
    assert_fails(upload.finish().await, &["aborted"]);
    assert_eq!((server.open_uploads(), aborts(&server), server.keys().len()), (0, 1, 0));
}

#[tokio::test]
async fn without_overwrite_a_file_survives_whenever_it_came() {
    let (server, folder) = (S3Server::start(), tempfile::tempdir().unwrap());
    let keep = UploadOptions::new().with_overwrite(false);
    for root in [server.location(""), Location::from_path(folder.path()).unwrap()] {
        for size in [10, 300_000] {
            let location = root.join(&size.to_string()).unwrap();
            let late = begin(&location, &keep, &noise(size, 1)).await.stage().await.unwrap();
            begin(&location, &keep, b"first").await.finish().await.unwrap();
            for result in [late.publish().await, Upload::create(&location, &keep).await.map(drop)] {
                let error = assert_fails(result, &[&location.to_string(), "exists"]);
                assert_eq!(error.io_kind(), Some(ErrorKind::AlreadyExists));
            }
            assert_eq!(contents(&location).await, b"first");
        }
    }
    assert_eq!(server.open_uploads(), 0);
    assert_eq!(files_beneath(folder.path()), ["10", "300000"]);
}

#[tokio::test]
async fn many_files_are_published_together_or_leave_no_trace() {
    let folder = tempfile::tempdir().unwrap();
    let root = Location::from_path(folder.path().join("out")).unwrap();
    let stage_all = || async {
        let mut staged = Vec::new();
        for day in 0..40 {
            let location = root.join(&format!("day={day}/a")).unwrap();
            let upload = begin(&location, &UploadOptions::new().with_overwrite(false), b"x").await;
            staged.push(upload.stage().await.unwrap());
        }
        staged
    };
    let staged = stage_all().await;
    assert_eq!(std::fs::read(staged[0].temporary_path().unwrap()).unwrap(), b"x");
    assert_fails(root.list().await, &["holds no files"]);
    drop(staged);
    assert_eq!(folder.path().read_dir().unwrap().count(), 0, "not even the folders stay");

    let (staged, intruder) = (stage_all().await, folder.path().join("out/day=20/a"));
    std::fs::write(&intruder, "theirs").unwrap();
    assert_fails(StagedFile::publish_all(staged).await, &["day=20/a", "exists"]);
    assert_eq!(files_beneath(folder.path()), ["out/day=20/a"]);

    std::fs::remove_file(intruder).unwrap();
    StagedFile::publish_all(stage_all().await).await.unwrap();
    assert_eq!(files_beneath(folder.path()).len(), 40);
    assert_eq!(root.list().await.unwrap().len(), 40);
}

#[tokio::test]
async fn the_async_writer_gives_the_sync_writers_bytes_and_a_failure_keeps_the_old_file() {
    let (server, folder) = (S3Server::start(), tempfile::tempdir().unwrap());
    let batch = table(3000, 1);
    let expected = encode(&batch, layout(1000, 250));
    for location in [
        server.location("a.pcof"),
        Location::from_path(folder.path().join("a.pcof")).unwrap(),
        Location::new(Arc::new(InMemory::new()), "a.pcof".into()),
    ] {
        let create = || AsyncWriter::create(&location, batch.schema(), layout(1000, 250));
        let mut writer = create().await.unwrap();
        for start in (0..3000).step_by(300) {
            writer.write(&batch.slice(start, 300)).await.unwrap();
        }
        assert_eq!(writer.rows_written(), 3000);
        assert_eq!(writer.finish().await.unwrap().bytes, expected.len() as u64);

        let mut writer = create().await.unwrap();
        writer.write(&table(2000, 2)).await.unwrap();
        assert_fails(writer.write(&batch.project(&[2]).unwrap()).await, &[]);
        assert_fails(writer.finish().await, &["an earlier write failed"]);
        assert!(contents(&location).await == expected);
    }
    assert_eq!(files_beneath(folder.path()), ["a.pcof"]);
}

#[tokio::test]
async fn the_default_parts_allow_312_gib_and_more_is_refused_with_advice() {
    // Until it completes an upload, the memory store holds only references to the one part.
    let location = Location::new(Arc::new(InMemory::new()), "a".into());
    let mut upload = Upload::create(&location, &UploadOptions::new()).await.unwrap();
    let part = bytes::Bytes::from(vec![0; 32 * MIB]);
    for _ in 0..10_000 {
        upload.write(part.clone()).await.unwrap();
    }
    assert_fails(upload.write(part).await, &["10000 parts", "part_bytes"]);
}

#[cfg(unix)]
#[tokio::test]
async fn what_is_not_a_regular_file_is_not_replaced() {
    let folder = tempfile::tempdir().unwrap();
    let socket = folder.path().join("socket");
    std::os::unix::net::UnixListener::bind(&socket).unwrap();
    for (path, phrase) in [(socket.as_path(), "device or pipe"), (folder.path(), "directory")] {
        let location = Location::from_path(path).unwrap();
        assert_fails(Upload::create(&location, &UploadOptions::new()).await, &[phrase]);
    }
}

#[tokio::test]
async fn part_sizes_that_s3_would_refuse_fail_at_the_start() {
    let server = S3Server::start();
    let options = server.options().with_option("part_bytes", "1000");
    let location = Location::parse(&server.url("a"), &options).unwrap();
    // SQL makes its locations from the bare store, and the option must survive that.
    let location = Location::new(location.store().clone(), "b".into());
    assert_fails(Upload::create(&location, &UploadOptions::new()).await, &["5 MiB"]);
}

/// Since it closes the whole process to uploads, the test runs again in a process of its own.
#[tokio::test]
async fn an_interrupt_aborts_uploads_that_others_hold() {
    if std::env::var_os("PCOF_TEST_ALONE").is_none() {
        let mut alone = std::process::Command::new(std::env::current_exe().unwrap());
        alone.arg("an_interrupt_aborts_uploads_that_others_hold").env("PCOF_TEST_ALONE", "1");
        let output = String::from_utf8(alone.output().unwrap().stdout).unwrap();
        return assert!(output.contains("ok. 1 passed"), "{output}");
    }
    let (server, folder) = (S3Server::start(), tempfile::tempdir().unwrap());
    let on_disk = Location::from_path(folder.path().join("new/a")).unwrap();
    let local = begin(&on_disk, &small_parts(), &noise(2 * MIB, 1)).await;
    let remote = begin(&server.location("a"), &small_parts(), &noise(300_000, 1)).await;
    let staged = remote.stage().await.unwrap();
    assert_eq!((server.open_uploads(), files_beneath(folder.path()).len()), (1, 1));

    abort_uploads().await;
    assert_eq!((server.open_uploads(), folder.path().read_dir().unwrap().count()), (0, 0));
    assert_fails(local.finish().await, &["aborted"]);
    assert_fails(staged.publish().await, &["aborted"]);
    assert_fails(Upload::create(&on_disk, &small_parts()).await, &["aborted"]);
}
