//! Seeded runs against a server that fails, stalls, cuts its answers and has objects replaced.

use std::sync::Arc;

use arrow_array::RecordBatch;
use futures::{StreamExt, stream};
use pcof::store::internal::Upload;
use pcof::store::{AsyncReader, Location, UploadOptions, wait_for_aborts};
use pcof::{Error, ErrorKind, ReadOptions};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::server::{Fault, S3Server, Seen};
use super::{encode, impatient, layout, noise, scan, table};

const RUNS: u64 = 200;
const RUNS_AT_ONCE: u64 = 16;
const KEY: &str = "a.pcof";

struct Version {
    rows: RecordBatch,
    bytes: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Outcome {
    Written,
    NotWritten,
    Read,
    NotRead,
    Changed,
}

fn random_fault(random: &mut StdRng, rate: f64) -> Option<Fault> {
    let faults = [Fault::Status(500), Fault::Status(503), Fault::CutBody, Fault::Stall];
    random.random_bool(rate).then(|| faults[random.random_range(0..7) / 2].clone())
}

fn assert_clear(error: &Error, seed: u64) {
    let causes = ["server failed", "too busy", "timed out", "connection broke", "file changed"];
    let is_named = causes.iter().any(|cause| error.message().contains(cause));
    let is_placed = error.file() == Some("s3://bucket/a.pcof");
    assert!(error.kind() == ErrorKind::Io && is_named && is_placed, "seed {seed}: {error:?}");
}

async fn write(server: &S3Server, at: &Location, seed: u64) -> Outcome {
    // Staging a file of this size makes a multipart upload.
    let is_multipart = seed.is_multiple_of(2);
    let (old, new) = (noise(100, seed), noise(if is_multipart { 270_000 } else { 5000 }, !seed));
    server.put(KEY, &old);
    let mut random = StdRng::seed_from_u64(seed);
    let mut last_abort_failed = false;
    server.set_faults(move |seen: &Seen| {
        let fault = random_fault(&mut random, 0.35);
        let is_cut = matches!(fault, Some(Fault::CutBody));
        if seen.method == "DELETE" {
            // No client can abort while the store refuses for good.
            last_abort_failed = !last_abort_failed && fault.is_some();
            return fault.filter(|_| last_abort_failed);
        }
        // Nor can it abort an upload whose ID it never heard. And unlike S3, this server does
        // not let a completion be repeated.
        fault.filter(|_| !(is_cut && seen.method == "POST"))
    });
    let result = async {
        let mut upload = Upload::create(at, &UploadOptions::new()).await?;
        upload.write(new.clone().into()).await?;
        upload.stage().await?.publish().await
    };
    let result = result.await;
    wait_for_aborts().await;
    assert_eq!(server.open_uploads(), 0, "seed {seed}: {result:?}");
    let stored = server.get(KEY).unwrap();
    let Err(error) = result else {
        assert!(stored == new, "seed {seed}");
        return Outcome::Written;
    };
    assert_clear(&error, seed);
    let answer_may_be_lost = error.message().contains("may have been written");
    assert!(stored == old || (stored == new && answer_may_be_lost), "seed {seed}");
    Outcome::NotWritten
}

async fn read(server: &S3Server, at: &Location, versions: &[Version; 2], seed: u64) -> Outcome {
    let [old, new] = versions;
    server.put(KEY, &old.bytes);
    let mut random = StdRng::seed_from_u64(!seed);
    let mut replacement = Some(Fault::Replace(KEY.to_owned(), new.bytes.clone()));
    server.set_faults(move |_| {
        replacement.take_if(|_| random.random_bool(0.05)).or(random_fault(&mut random, 0.25))
    });
    let rows = async { scan(&AsyncReader::open(at).await?, &ReadOptions::new()).await };
    match rows.await {
        Ok(rows) => {
            assert!(rows == old.rows || rows == new.rows, "seed {seed}");
            Outcome::Read
        }
        Err(error) => {
            assert_clear(&error, seed);
            if error.message().contains("changed") { Outcome::Changed } else { Outcome::NotRead }
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn each_write_and_read_is_right_or_fails_clearly() {
    let versions = Arc::new([1, 2].map(|seed| {
        let rows = table(1500, seed);
        Version { bytes: encode(&rows, layout(500, 250)), rows }
    }));
    let runs_in_turn = |(first, (server, location)): (u64, (S3Server, Location))| {
        let versions = Arc::clone(&versions);
        tokio::spawn(async move {
            let mut outcomes = Vec::new();
            for seed in (first..RUNS).step_by(RUNS_AT_ONCE as usize) {
                outcomes.push(write(&server, &location, seed).await);
                outcomes.push(read(&server, &location, &versions, seed).await);
            }
            outcomes
        })
    };
    let connect = |_| {
        let server = S3Server::start();
        let location = impatient(&server, KEY, "2s", 1);
        (server, location)
    };
    let servers: Vec<_> = (0..RUNS_AT_ONCE).map(connect).collect();
    let tasks: Vec<_> = (0..).zip(servers).map(runs_in_turn).collect();
    let outcomes = stream::iter(tasks).then(async |task| task.await.unwrap()).concat().await;
    use Outcome::*;
    for outcome in [Written, NotWritten, Read, NotRead, Changed] {
        let count = outcomes.iter().filter(|&&other| other == outcome).count();
        println!("{outcome:?}: {count}");
        assert!(count >= 5, "only {count} runs ended as {outcome:?}");
    }
}
