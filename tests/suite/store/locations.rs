//! Paths, URLs, globs and listings.

use std::io::ErrorKind;
use std::path::Path;

use pcof::store::Location;
use pcof::store::internal::{Fetcher, is_same_file};

use super::server::S3Server;
use super::{assert_fails, no_environment};

const TREE: [&str; 10] = [
    ".hidden/d.pcof",
    "_SUCCESS",
    "_day=1/e.pcof",
    "_temporary/f.pcof",
    "a b%20#.pcof",
    "b.csv",
    "year=2023/.c.pcof.tmp",
    "year=2023/c.pcof",
    "year=2024/month=1/d.pcof",
    "year=2024/é.pcof",
];

fn local(path: impl AsRef<Path>) -> Location {
    Location::parse(path.as_ref().to_str().unwrap(), &no_environment()).unwrap()
}

fn create(path: &Path, text: &str) {
    std::fs::create_dir_all(path.parent().unwrap()).unwrap();
    std::fs::write(path, text).unwrap();
}

#[tokio::test]
async fn directories_and_globs_list_alike_on_disk_and_on_s3() {
    let (folder, server) = (tempfile::tempdir().unwrap(), S3Server::start());
    for name in TREE {
        create(&folder.path().join("t").join(name), name);
        server.put(&format!("t/{name}"), name.as_bytes());
    }
    server.put("t2/beside", b"x");
    assert_eq!(server.location("t2/beside").list().await.unwrap()[0].relative_path, "beside");
    let [_, _, day, temporary, odd, csv, _, c, d, e] = TREE;
    let cases: [(&str, &[&str]); 9] = [
        ("t", &[day, odd, csv, c, d, e]),
        ("t/", &[day, odd, csv, c, d, e]),
        ("t/*.pcof", &[odd]),
        ("t/**/*.pcof", &[day, odd, c, d, e]),
        ("t/*/?.pcof", &[day, c, e]),
        ("t/year=202[4-9]", &[d, e]),
        ("t/_t*", &[temporary]),
        ("t/b.csv", &[csv]),
        ("t/a b%20#.pcof", &[odd]),
    ];
    let roots = [format!("{}/", folder.path().display()), server.url("")];
    for (root, (text, expected)) in roots.iter().flat_map(|root| cases.map(|case| (root, case))) {
        let location = Location::parse(&format!("{root}{text}"), &server.options()).unwrap();
        assert_eq!(location.to_string(), format!("{root}{text}"));
        let files = location.list().await.unwrap();
        let found: Vec<_> = files.iter().map(|file| file.relative_path.as_str()).collect();
        assert_eq!(found, expected, "{location}");
        for file in files {
            assert_eq!(file.location.to_string(), format!("{root}t/{}", file.relative_path));
            let size = file.meta.size;
            let text = Fetcher::new(&file.location, file.meta).read(0..size).await.unwrap();
            assert_eq!(text, file.relative_path);
        }
    }
    for root in roots {
        let parse = |text| Location::parse(&format!("{root}{text}"), &server.options());
        assert_fails(parse("t/*.json").unwrap().list().await, &["t/*.json: no file matches"]);
        let error = assert_fails(parse("u").unwrap().list().await, &["u: no such file"]);
        assert_eq!(error.io_kind(), Some(ErrorKind::NotFound));
        assert_fails(parse("t/[a.pcof"), &["invalid glob"]);
        assert_fails(parse("t/*.pcof").unwrap().head().await, &["not a glob"]);
        assert_fails(parse("t/").unwrap().head().await, &["not a directory"]);
    }
}

#[cfg_attr(windows, ignore = "Windows allows no ? in a name")]
#[tokio::test]
async fn local_names_that_exist_are_not_globs() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("run [1]/what?.pcof");
    create(&file, "x");
    assert_eq!(local(&file).glob(), None);
    assert!(local(&file).exists().await.unwrap());
    let glob = local(folder.path().join("run [1]/*.pcof"));
    assert_eq!(glob.glob(), Some("*.pcof"));
    assert!(glob.local_path().unwrap().ends_with("run [1]"));
    assert_eq!(glob.list().await.unwrap().len(), 1);
    let url = format!("file://{}/run%20[1]/what?.pcof", folder.path().display());
    assert!(is_same_file(&local(url), &local(&file)));
    assert_eq!(local("*.toml").list().await.unwrap()[0].location.to_string(), "Cargo.toml");
}

#[cfg(unix)]
#[test]
fn sameness_and_containment_see_through_links_and_dots() {
    let folder = tempfile::tempdir().unwrap();
    let at = |name: &str| local(folder.path().join(name));
    create(&folder.path().join("data/deep/a.pcof"), "x");
    std::os::unix::fs::symlink("data/deep", folder.path().join("link")).unwrap();
    assert!(is_same_file(&at("link/a.pcof"), &at("data/./deep/../deep/a.pcof")));
    assert!(is_same_file(&at("link/../new.pcof"), &at("data/new.pcof")));
    assert!(!is_same_file(&at("link/b.pcof"), &at("link/a.pcof")));
    assert!(at("data").contains(&at("link/not/yet/there.pcof")));
    assert!(!at("data").contains(&at("data/../elsewhere.pcof")));
    assert!(!at("data").contains(&at("data2/a.pcof")));
    assert_fails(at("data").join("../a.pcof"), &["illegal"]);

    let server = S3Server::start();
    let parse = |text| Location::parse(text, &server.options()).unwrap();
    assert!(is_same_file(&parse("s3://bucket/a"), &parse("s3a://bucket/a")));
    assert!(!is_same_file(&parse("s3://bucket/a"), &parse("s3://other/a")));
    assert!(parse("s3://bucket").contains(&parse("s3://bucket/a/b")));
    assert!(!parse("s3://bucket/a").contains(&parse("s3://bucket/ab")));
}

#[test]
fn bad_locations_name_their_fault() {
    let server = S3Server::start();
    let parse = |text| Location::parse(text, &server.options());
    assert_fails(parse(""), &["empty"]);
    assert_fails(parse("ftp://127.0.0.1/a.pcof"), &["unknown scheme ftp://"]);
    assert_fails(parse("s3:///a.pcof"), &["s3://BUCKET/KEY"]);
    assert_fails(parse("s3://127.0.0.1:9000/bucket/a.pcof"), &["endpoint"]);
    assert_fails(parse("s3://bucket/a//b.pcof"), &["empty path segment"]);
    assert_fails(
        parse("file://host/a.pcof"),
        &[if cfg!(windows) { "on a drive" } else { "file:///PATH" }],
    );
    for text in ["s3://id:hunter2@bucket/a", "s3://id:hunter2/x@bucket/a", "s3://id:/hunter2@b/a"] {
        assert!(!assert_fails(parse(text), &[]).to_string().contains("hunter2"));
    }
    assert!(server.seen().is_empty());
}
