//! The async reader: the right rows, for few requests.

use std::sync::Arc;
use std::time::Duration;

use arrow_array::{ArrayRef, Int32Array, RecordBatch, UInt64Array};
use arrow_select::concat::concat_batches;
use arrow_select::take::take_record_batch;
use futures::StreamExt;
use object_store::memory::InMemory;
use object_store::{ObjectStore, ObjectStoreExt};
use pcof::store::{AsyncReader, Location};
use pcof::{ErrorKind, Preset, ReadOptions, RowSelection};

use super::counting::CountingStore;
use super::server::{Fault, S3Server};
use super::{assert_fails, encode, layout, scan, table};

async fn in_memory(bytes: Vec<u8>) -> Arc<dyn ObjectStore> {
    let store = InMemory::new();
    store.put(&"a.pcof".into(), bytes.into()).await.unwrap();
    Arc::new(store)
}

async fn open(store: &Arc<CountingStore>) -> pcof::Result<AsyncReader> {
    AsyncReader::open(&Location::new(store.clone(), "a.pcof".into())).await
}

#[tokio::test]
async fn every_kind_of_store_gives_the_rows_that_were_written() {
    let (server, folder) = (S3Server::start(), tempfile::tempdir().unwrap());
    // One file is smaller than the tail that is read first, and one is larger.
    for batch in [table(600, 1), table(20_000, 2)] {
        let bytes = encode(&batch, layout(4000, 500));
        server.put("a.pcof", &bytes);
        std::fs::write(folder.path().join("a.pcof"), &bytes).unwrap();
        let azure_like = CountingStore::without_suffixes(in_memory(bytes).await);
        for location in [
            server.location("a.pcof"),
            Location::from_path(folder.path().join("a.pcof")).unwrap(),
            Location::new(azure_like, "a.pcof".into()),
        ] {
            let reader = AsyncReader::open(&location).await.unwrap();
            for threads in [1, 3] {
                let options = ReadOptions::new().with_threads(threads);
                assert_eq!(scan(&reader, &options).await.unwrap(), batch);
            }
            let rows = RowSelection::from_rows(450..590);
            let some = ReadOptions::new().with_columns(["tag", "id"]).with_rows(rows);
            let expected = batch.project(&[2, 0]).unwrap().slice(450, 100);
            assert_eq!(scan(&reader, &some.with_limit(100)).await.unwrap(), expected);

            let rows = vec![batch.num_rows() as u64 - 1, 3, 501, 3];
            let taken = reader.take(&rows, &ReadOptions::new()).await.unwrap();
            let expected = take_record_batch(&batch, &UInt64Array::from(rows)).unwrap();
            assert_eq!(concat_batches(reader.schema(), &taken).unwrap(), expected);
            assert!(reader.verify().await.unwrap().is_empty());
        }
    }
}

#[tokio::test]
async fn what_is_not_a_whole_pcof_file_is_named_as_such() {
    let server = S3Server::start();
    let mut bytes = encode(&table(20_000, 1), layout(4000, 500));
    for broken in [&[][..], b"id,noise\n1,2\n", &bytes[..bytes.len() - 22]] {
        server.put("a.pcof", broken);
        // For a range of an empty object, `s3s-fs` panics.
        let refusal = broken.is_empty().then_some(Fault::Status(416));
        server.set_faults(move |seen| refusal.clone().filter(|_| seen.method == "GET"));
        let result = AsyncReader::open(&server.location("a.pcof")).await;
        assert_eq!(assert_fails(result, &["s3://bucket/a.pcof"]).kind(), ErrorKind::Corrupt);
    }
    bytes[10_000] ^= 1;
    server.put("a.pcof", &bytes);
    let reader = AsyncReader::open(&server.location("a.pcof")).await.unwrap();
    assert_eq!(reader.verify().await.unwrap().len(), 1);
    let mut stream =
        reader.scan(&ReadOptions::new()).unwrap().skip_while(|b| std::future::ready(b.is_ok()));
    assert_fails(stream.next().await.unwrap(), &["s3://bucket/a.pcof", "noise", "checksum"]);
    assert!(stream.next().await.is_none(), "no rows follow an error");
}

#[tokio::test]
async fn opening_is_one_get_and_a_row_costs_only_its_pages() {
    let bytes = encode(&table(100_000, 1), layout(50_000, 1000));
    let store = CountingStore::new(in_memory(bytes).await);
    let reader = open(&store).await.unwrap();
    let counts = store.take();
    assert_eq!((counts.requests, counts.gets), (1, 1));

    let noise = ReadOptions::new().with_columns(["noise"]);
    reader.take(&[30_500], &noise).await.unwrap();
    let counts = store.take();
    assert!(counts.requests <= 2 && counts.bytes < 10_000, "a head and a page: {counts:?}");

    scan(&reader, &noise).await.unwrap();
    assert_eq!(store.take().requests, 2, "adjacent pages make one range for each row group");
}

#[tokio::test]
async fn a_warm_lookup_is_one_round_of_requests_for_pages() {
    let inner = in_memory(encode(&table(100_000, 1), layout(50_000, 1000))).await;
    let store = CountingStore::with_latency(inner, Duration::from_millis(200));
    let reader = open(&store).await.unwrap();
    reader.take(&[10_500], &ReadOptions::new()).await.unwrap();
    store.take();
    reader.take(&[30_500], &ReadOptions::new()).await.unwrap();
    let counts = store.take();
    assert!((2..=3).contains(&counts.requests), "{counts:?}");
    assert_eq!(counts.peak_in_flight, counts.requests, "they are all under way together");
}

async fn one_of_10_000_columns(row_groups: usize) {
    let column = |c: i32| (0..row_groups as i32 * 2).map(move |row| c * 7 + row);
    let columns = (0..10_000)
        .map(|c| (format!("c{c}"), Arc::new(Int32Array::from_iter_values(column(c))) as ArrayRef));
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    let bytes = encode(&batch, layout(2, 2).with_preset(Preset::Fast));
    let store = CountingStore::new(in_memory(bytes).await);
    let reader = open(&store).await.unwrap();
    assert!(store.take().requests <= 2);

    let options = ReadOptions::new().with_columns(["c17"]);
    assert_eq!(scan(&reader, &options).await.unwrap(), batch.project(&[17]).unwrap());
    let first = store.take();
    assert!(first.bytes < 2000, "{first:?}");
    let indexed = (0..10_000).filter(|&column| reader.metadata().chunk(column, 0).is_ok());
    assert_eq!(indexed.collect::<Vec<_>>(), [17]);

    scan(&reader, &options).await.unwrap();
    assert_eq!(store.take().requests, first.requests - 1, "the index is fetched once");
}

#[tokio::test]
async fn a_wide_file_opens_in_two_gets_and_loads_one_index() {
    one_of_10_000_columns(1).await;
}

#[tokio::test]
#[ignore = "slow unoptimised"]
async fn heavy_wide_file_of_ten_row_groups() {
    one_of_10_000_columns(10).await;
}

#[tokio::test]
async fn a_scan_reads_ahead_but_only_so_far() {
    let batch = table(20_000, 1);
    let inner = in_memory(encode(&batch, layout(200, 200))).await;
    let store = CountingStore::with_latency(inner, Duration::from_millis(10));
    let reader = open(&store).await.unwrap();
    reader.load_indexes(&[0, 1, 2]).await.unwrap();
    store.take();
    let mut stream = reader.scan(&ReadOptions::new()).unwrap();
    assert_eq!(stream.next().await.unwrap().unwrap(), batch.slice(0, 200));
    tokio::time::sleep(Duration::from_millis(200)).await;
    let counts = store.take();
    assert!(counts.peak_in_flight >= 8 && counts.requests <= 20, "of 100 row groups: {counts:?}");
    assert_eq!(stream.count().await, 99);
}
