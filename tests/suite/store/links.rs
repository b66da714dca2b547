//! Files on HTTP servers of every sort.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use pcof::ReadOptions;
use pcof::store::internal::{Fetcher, is_same_file};
use pcof::store::{AsyncReader, Location};

use super::mocks::{Azure, chunked, ranged};
use super::server::{Fault, S3Server};
use super::{assert_fails, contents, encode, layout, noise, scan, table};

fn link(server: &S3Server, target: &str) -> Location {
    Location::parse(&format!("{}{target}", server.endpoint()), &server.options()).unwrap()
}

#[tokio::test]
async fn a_url_is_sent_as_typed() {
    let server = S3Server::start();
    server.set_faults(|seen| Some(ranged(seen, seen.target.as_bytes(), "")));
    let targets = [
        "/x%2Fy/c%2B.pcof",
        "/x/y/c+.pcof",
        "//a//b.pcof",
        "/export/?id=1",
        "/export?id=1",
        "/export/?id=2",
        "/export/",
        "/?id=1",
        "/50%25/%ff%3F*[1].pcof",
    ];
    let links = targets.map(|target| link(&server, target));
    for (index, (location, target)) in links.iter().zip(targets).enumerate() {
        let listed = location.list().await.unwrap().remove(0).location;
        assert_eq!(String::from_utf8(contents(&listed).await).unwrap(), target);
        assert!(!links[..index].iter().any(|other| is_same_file(other, location)), "{target}");
    }
    let joined = link(&server, "/x%2Fy/?id=1").join("?50%.pcof").unwrap();
    assert_eq!(contents(&joined).await, b"/x%2Fy/%3F50%25.pcof?id=1");
}

#[tokio::test]
async fn a_chunked_reply_is_downloaded_once_and_anew_for_each_opening() {
    let server = S3Server::start();
    for target in ["/a.pcof", "/export/?id=1"] {
        let location = link(&server, target);
        for seed in [1, 2] {
            let rows = table(20_000, seed);
            let bytes = encode(&rows, layout(4000, 500));
            server.set_faults(move |seen| Some(chunked(seen, &bytes)));
            let before = server.seen().len();
            let reader = match seed {
                1 => AsyncReader::open_listed(&location, location.head().await.unwrap()).await,
                _ => AsyncReader::open(&location).await,
            };
            assert_eq!(scan(&reader.unwrap(), &ReadOptions::new()).await.unwrap(), rows);
            assert_eq!(server.seen()[before..].iter().filter(|it| it.method == "GET").count(), 1);
        }
    }
}

#[tokio::test]
async fn a_reply_that_is_cut_short_is_fetched_again_or_is_an_error() {
    let (server, bytes) = (S3Server::start(), noise(50_000, 1));
    let (cuts, file) = (Arc::new(AtomicUsize::new(1)), bytes.clone());
    let cuts_left = Arc::clone(&cuts);
    server.set_faults(move |seen| {
        let Fault::Raw(mut answer) = chunked(seen, &file) else { unreachable!() };
        if cuts_left.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1)).is_ok() {
            answer.truncate(20_000);
        }
        Some(Fault::Raw(answer))
    });
    let options = server.options().with_option("max_retries", "1");
    let location = Location::parse(&format!("{}/a?id=1", server.endpoint()), &options).unwrap();
    assert_eq!(contents(&location).await, bytes);
    cuts.store(2, Relaxed);
    assert_fails(location.head().await, &["connection broke"]);
}

#[tokio::test]
async fn a_server_without_ranges_sends_a_file_once_for_all_its_readers() {
    let (server, bytes) = (S3Server::start(), noise(100_000, 1));
    let file = bytes.clone();
    server.set_faults(move |_| Some(Fault::Answer(200, String::new(), file.clone())));
    let location = link(&server, "/a.parquet");
    let meta = location.head().await.unwrap();
    let read = async |start: usize| {
        let range = start as u64..start as u64 + 10;
        let found = Fetcher::new(&location, meta.clone()).read(range).await.unwrap();
        assert_eq!(found, bytes[start..start + 10]);
    };
    futures::future::join_all((0..8).map(|piece| read(piece * 10_000))).await;
    assert_eq!(server.requests(), ["HEAD /a.parquet", "GET /a.parquet"]);

    let pinned = Fetcher::new(&location, meta);
    pinned.read(0..10).await.unwrap();
    server.set_faults(|_| Some(Fault::Answer(200, String::new(), noise(100_000, 2))));
    assert_eq!(contents(&location).await, noise(100_000, 2));
    assert_fails(pinned.read(10..20).await, &["the file changed"]);
}

#[tokio::test]
async fn headers_that_are_not_ascii_or_not_valid_do_no_harm() {
    let server = S3Server::start();
    let odd = "content-disposition: attachment; filename=\"été.csv\"\r\nx-amz-meta-by: Zoë\r\n";
    server.set_faults(move |seen| {
        let time = if seen.target == "/a" { "yesterday" } else { "Tue, 01 Dec 2026 00:00:00 GMT" };
        Some(ranged(seen, b"text", &format!("{odd}etag: \"1\"\r\nlast-modified: {time}\r\n")))
    });
    for location in [link(&server, "/a"), server.location("a")] {
        assert_eq!(contents(&location).await, b"text");
    }
}

#[tokio::test]
async fn a_redirect_takes_no_secret_to_the_next_server() {
    let (first, next) = (Azure::start(), S3Server::start());
    next.set_faults(|seen| {
        let headers = "etag: \"1\"\r\nlast-modified: Tue, 01 Dec 2026 00:00:00 GMT\r\n";
        Some(match seen.target.as_str() {
            "/again" => Fault::Answer(302, "location: /file\r\n".into(), Vec::new()),
            _ => ranged(seen, b"text", headers),
        })
    });
    let onward = format!("location: {}/again\r\n", next.endpoint());
    first.server.set_faults(move |_| Some(Fault::Answer(307, onward.clone(), Vec::new())));
    let keys = [("access_key_id", "id"), ("secret_access_key", "key"), ("aws_token", "hunter2222")];
    let options =
        keys.iter().fold(first.options(), |all, (key, value)| all.with_option(key, *value));
    let signed = first.server.endpoint().replace("//", "//me:hunter2@") + "/a?sig=hunter2";
    for url in [signed, Azure::url("in", "a"), first.server.url("a")] {
        assert_eq!(contents(&Location::parse(&url, &options).unwrap()).await, b"text");
    }
    assert!(first.server.seen().iter().all(|seen| format!("{seen:?}").contains("hunter2")));
    for seen in next.seen() {
        let has = |name| seen.headers.contains_key(name);
        assert!(!has("referer") && !has("authorization"), "{seen:?}");
        assert!(!format!("{seen:?}").contains("hunter2"), "{seen:?}");
    }

    next.set_faults(|_| Some(Fault::Answer(302, "location: /?sig=hunter2\r\n".into(), Vec::new())));
    let error = assert_fails(link(&next, "/loop").head().await, &["redirects too many times"]);
    assert!(!error.to_string().contains("hunter2"));
}
