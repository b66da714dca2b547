//! Pieces, and datasets as bytes.

use pcof::object_store::ObjectStoreExt;
use pcof::object_store::memory::InMemory;

use super::reading::numbered;
use super::*;

fn sent(dataset: &Dataset) -> Dataset {
    Dataset::from_bytes(&dataset.to_bytes().unwrap(), &StoreOptions::new()).unwrap()
}

#[tokio::test]
async fn the_pieces_in_order_are_the_dataset() {
    let folder = numbered();
    let dataset = folder.dataset().await;
    for bytes in [1, 30, 100, u64::MAX] {
        let (pieces, mut all) = (dataset.pieces(bytes).await.unwrap(), Vec::new());
        for piece in pieces.iter().map(sent) {
            let (own, count) = (rows(&piece).await, piece.row_count().await.unwrap());
            assert_eq!(own.len() as u64, count);
            let last = piece.take(&[count - 1], &ReadOptions::new()).await.unwrap();
            assert_eq!(rows_of(&last), own[own.len() - 1..]);
            for smaller in piece.pieces(20).await.unwrap() {
                all.extend(rows(&smaller).await);
            }
        }
        assert_eq!(all, numbers(0..300));
        assert_eq!(pieces.len() == 1, bytes == u64::MAX);
    }
    assert_fails(dataset.pieces(0).await, &["at least 1"]);
}

#[tokio::test]
async fn pieces_are_even_whatever_the_sizes_of_the_files() {
    let folder = Folder::new();
    let mut rng = <rand::rngs::StdRng as rand::SeedableRng>::seed_from_u64(1);
    for (number, count) in [40, 40, 40, 1200, 40, 200, 40].into_iter().enumerate() {
        let noise = ints((0..count).map(|_| rand::Rng::random(&mut rng)));
        folder.put(&format!("{number}.pcof"), &batch([("x", noise)]));
    }
    let pieces = folder.dataset().await.pieces(4000).await.unwrap();
    assert!(pieces.len() >= 4);
    for piece in &pieces {
        let count = piece.row_count().await.unwrap();
        assert!(count.abs_diff(1600 / pieces.len() as u64) <= 40, "{count} of {}", pieces.len());
    }
}

#[tokio::test]
async fn bytes_keep_the_columns_the_paths_and_the_versions() {
    let folder = Folder::new();
    let name = if cfg!(windows) { "city=a%2Fb [1]/x#.pcof" } else { "city=a%2Fb [1]/x*?#.pcof" };
    folder.put(name, &batch([("x", ints([1]))]));
    let dataset = folder.dataset().await;
    let received = sent(&dataset);
    assert_eq!(received.schema(), dataset.schema());
    assert_eq!(received.files()[0].location().local_path().unwrap(), folder.path(name));
    assert_eq!(rows(&received).await, ["1|a/b [1]"]);
    folder.put(name, &batch([("x", ints([2]))]));
    assert_fails(scan(&sent(&dataset), &ReadOptions::new()).await, &["changed"]);

    let bytes = dataset.to_bytes().unwrap();
    for length in 0..bytes.len() {
        assert_fails(
            Dataset::from_bytes(&bytes[..length], &StoreOptions::new()),
            &["not a pcof dataset"],
        );
    }
}

#[tokio::test]
async fn bytes_hold_no_login_and_no_query() {
    use std::io::{BufRead, BufReader, Write};

    // With a declared schema, opening asks only for the file's size.
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://me:hunter2@{}/a.pcof?key=hunter2", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for mut client in listener.incoming().map(Result::unwrap) {
            BufReader::new(&client).lines().find(|line| line.as_ref().is_ok_and(String::is_empty));
            let answer = "HTTP/1.1 200 OK\r\nContent-Length: 99\r\nConnection: close\r\n\r\n";
            client.write_all(answer.as_bytes()).unwrap();
        }
    });
    let stores = StoreOptions::new().with_environment(Vec::<(String, String)>::new());
    let (location, options) = (Location::parse(&url, &stores).unwrap(), declaring([]));
    let bytes = Dataset::open(&[location], &options).await.unwrap().to_bytes().unwrap();
    let text = String::from_utf8_lossy(&bytes);
    assert!(text.contains("a.pcof") && !text.contains("hunter2"), "{text}");
    assert_fails(Dataset::from_bytes(&bytes, &stores), &["a login or a query"]);
}

#[tokio::test]
async fn a_store_without_a_url_is_given_by_the_receiver() {
    let (folder, store) = (numbered(), Arc::new(InMemory::new()));
    store
        .put(&"t/a.pcof".into(), std::fs::read(folder.path("3.pcof")).unwrap().into())
        .await
        .unwrap();
    let location = Location::new(store.clone(), "t".into());
    let bytes =
        Dataset::open(&[location], &DatasetOptions::new()).await.unwrap().to_bytes().unwrap();
    assert_eq!(rows(&Dataset::from_bytes_in(&bytes, store).unwrap()).await, numbers(130..137));
    assert!(Dataset::from_bytes(&bytes, &StoreOptions::new()).is_err());
}
