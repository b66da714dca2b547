//! Ranged reads of bytes: merging, limits and staying with one version.

use std::io::ErrorKind;
use std::sync::Arc;
use std::time::Duration;

use futures::TryStreamExt;
use object_store::ObjectStoreExt;
use object_store::memory::InMemory;
use pcof::store::Location;
use pcof::store::internal::Fetcher;

use super::counting::CountingStore;
use super::server::{Fault, S3Server};
use super::{MIB, assert_fails, impatient, noise};

const CHANGED: &str = "the file changed while it was being read";

#[tokio::test]
async fn near_ranges_merge_and_large_ones_split_into_concurrent_requests() {
    let bytes = noise(20 * MIB, 1);
    let store = CountingStore::with_latency(Arc::new(InMemory::new()), Duration::from_millis(20));
    store.put(&"a".into(), bytes.clone().into()).await.unwrap();
    let fetcher = Fetcher::open(&Location::new(store.clone(), "a".into())).await.unwrap();
    let requested = || {
        let counts = store.take();
        let mut ranges: Vec<_> = counts.ranges.into_iter().map(|(_, range)| range).collect();
        ranges.sort_by_key(|range| range.start);
        (ranges, counts.peak_in_flight)
    };

    let wanted = [900_000..900_100, 0..100, 50..70, 7..7, 100..200, 30_000..30_010];
    fetcher.fetch(&wanted).await.unwrap();
    assert_eq!(requested(), (vec![0..30_010, 900_000..900_100], 2));
    assert_eq!(fetcher.bytes_fetched(), 30_110);

    let mib = MIB as u64;
    let pages: Vec<_> = (0..20).map(|page| page * mib..(page + 1) * mib).collect();
    fetcher.fetch(&pages).await.unwrap();
    assert_eq!(requested(), (vec![0..8 * mib, 8 * mib..16 * mib, 16 * mib..20 * mib], 3));

    assert!(fetcher.read(1..18 * mib + 1).await.unwrap() == bytes[1..18 * MIB + 1]);
    assert!(requested().0.iter().all(|range| range.end - range.start == 6 * mib));
    assert!(fetcher.stream().try_collect::<Vec<_>>().await.unwrap().concat() == bytes);
    assert_fails(fetcher.read(0..20 * mib + 1).await, &["beyond the end"]);
}

#[tokio::test]
async fn a_replaced_object_is_noticed_whether_or_not_the_store_checks() {
    // The memory store honours If-Match and the S3 server ignores it.
    let server = S3Server::start();
    for location in [Location::new(Arc::new(InMemory::new()), "a".into()), server.location("a")] {
        let put = |size, seed| location.store().put(location.path(), noise(size, seed).into());
        for new_size in [1000, 978, 10] {
            put(1000, 1).await.unwrap();
            let fetcher = Fetcher::open(&location).await.unwrap();
            assert_eq!(fetcher.read(0..100).await.unwrap(), noise(100, 1));
            put(new_size, 2).await.unwrap();
            assert_fails(fetcher.read(0..10).await, &[CHANGED]);
            assert_fails(fetcher.read(990..1000).await, &[CHANGED]);
            location.store().delete(location.path()).await.unwrap();
            assert_fails(fetcher.read(0..10).await, &[CHANGED, "gone"]);
        }
    }
}

#[tokio::test]
async fn a_listing_without_e_tags_is_pinned_by_the_first_answer() {
    let server = S3Server::start();
    server.put("t/a", &noise(1000, 1));
    let mut file = server.location("t/").list().await.unwrap().remove(0);
    file.meta.e_tag = None;
    let fetcher = Fetcher::new(&file.location, file.meta);
    fetcher.read(0..10).await.unwrap();
    server.put("t/a", &noise(1000, 2));
    assert_fails(fetcher.read(10..20).await, &[CHANGED]);
}

#[tokio::test]
async fn a_local_file_keeps_its_old_bytes_or_says_that_it_changed() {
    let folder = tempfile::tempdir().unwrap();
    let (path, next) = (folder.path().join("a"), folder.path().join("next"));
    let location = Location::from_path(&path).unwrap();
    std::fs::write(&path, noise(1000, 1)).unwrap();
    let (begun, not_begun) = (Fetcher::open(&location).await, Fetcher::open(&location).await);
    let begun = begun.unwrap();
    begun.read(0..10).await.unwrap();
    std::fs::write(&next, noise(1000, 2)).unwrap();
    std::fs::rename(&next, &path).unwrap();
    assert_eq!(begun.read(0..1000).await.unwrap(), noise(1000, 1));
    assert_fails(not_begun.unwrap().read(0..10).await, &[CHANGED]);

    let fetcher = Fetcher::open(&location).await.unwrap();
    fetcher.read(0..10).await.unwrap();
    std::fs::write(&path, noise(978, 3)).unwrap();
    assert_fails(fetcher.read(10..20).await, &[CHANGED]);
}

#[tokio::test]
async fn a_slow_link_completes_and_a_stall_names_timeout_path_and_range() {
    let server = S3Server::start();
    let bytes = noise(MIB / 2, 1);
    server.put("a", &bytes);
    let patient = Fetcher::open(&impatient(&server, "a", "1s", 10)).await.unwrap();
    let hasty = Fetcher::new(&impatient(&server, "a", "200ms", 1), patient.meta().clone());

    server.set_faults(|_| Some(Fault::Throttle(MIB / 3)));
    assert!(patient.stream().try_collect::<Vec<_>>().await.unwrap().concat() == bytes);

    server.set_faults(|_| Some(Fault::Stall));
    let phrases = ["s3://bucket/a: ", "timed out", "`timeout`", "bytes 100..200"];
    let error = assert_fails(hasty.read(100..200).await, &phrases);
    assert_eq!(error.io_kind(), Some(ErrorKind::TimedOut));
}
