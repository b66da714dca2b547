//! A location means one object, wherever its endpoint leads, and a listing loses none.

use pcof::store::internal::is_same_file;
use pcof::store::{Location, StoreOptions};

use super::mocks::{Azure, ranged};
use super::server::{Fault, S3Server};
use super::{assert_fails, contents};

#[tokio::test]
async fn the_bucket_counts_with_an_endpoint_in_virtual_hosted_style() {
    // The server is the proxy for every host but its own, so no name is looked up.
    let server = S3Server::start();
    server.set_faults(|seen| {
        let headers = "etag: \"1\"\r\nlast-modified: Tue, 01 Dec 2026 00:00:00 GMT\r\n";
        Some(ranged(seen, seen.target.as_bytes(), headers))
    });
    for (endpoint, bucket, expected) in [
        ("http://s3.test", "one", "http://one.s3.test/a"),
        ("http://s3.test", "two", "http://two.s3.test/a"),
        ("http://one.s3.test", "one", "http://one.s3.test/a"),
        ("http://one.s3.test", "two", "http://two.one.s3.test/a"),
        (&server.endpoint(), "two", "/two/a"),
    ] {
        let options = server.options().with_option("endpoint", endpoint);
        let options = options.with_option("virtual_hosted_style_request", "true");
        let location = Location::parse(&format!("s3://{bucket}/a"), &options).unwrap();
        assert_eq!(String::from_utf8(contents(&location).await).unwrap(), expected);
    }
}

#[test]
fn an_azure_endpoint_serves_one_account() {
    let azure = Azure::start();
    let parse = |account, options: &StoreOptions| {
        Location::parse(&format!("abfss://in@{account}.dfs.core.windows.net/a"), options)
    };
    let at = |endpoint: String| azure.options().with_option("azure_endpoint", endpoint);
    let refusal = ["names the account other", "leads to the account ours"];
    for options in [
        at("http://ours.blob.test".into()),
        at(azure.server.endpoint() + "/ours"),
        azure.options().with_option("account_name", "ours"),
    ] {
        assert_fails(parse("other", &options), &refusal);
        parse("ours", &options).unwrap();
    }
    let _in_use = parse("ours", &azure.options()).unwrap();
    assert_fails(parse("other", &azure.options()), &refusal);
    assert!(azure.server.seen().is_empty());
}

#[test]
fn sameness_follows_endpoint_account_and_container() {
    let (azure, elsewhere) = (Azure::start(), S3Server::start());
    let options = azure.options().with_option("account_name", "account");
    let parse = |text: &str| Location::parse(text, &options).unwrap();
    assert!(is_same_file(&parse("az://in/a"), &parse(&Azure::url("in", "a"))));
    assert!(!is_same_file(&parse(&Azure::url("out", "a")), &parse(&Azure::url("in", "a"))));
    assert!(!is_same_file(&parse("s3://bucket/a"), &elsewhere.location("a")));
}

#[tokio::test]
async fn an_odd_key_is_an_error_only_for_whoever_reads_it() {
    let server = S3Server::start();
    server.put("t/a.pcof", b"text");
    let keys = ["t//", "t//b.pcof", "t/../c.log", "t/Icon&#xD;", "t/_x/\u{1}.pcof", "t/a.pcof"];
    let entry = |key| {
        let time = "2026-12-01T00:00:00Z";
        format!(
            "<Contents><Key>{key}</Key><Size>4</Size><LastModified>{time}</LastModified></Contents>"
        )
    };
    let page = format!("<ListBucketResult>{}</ListBucketResult>", keys.map(entry).concat());
    let listing = Fault::Answer(200, String::new(), page.into());
    server.set_faults(move |seen| seen.target.contains("list-type").then(|| listing.clone()));

    let files = server.location("t/**/*.pcof").list().await.unwrap();
    let [plain, odd] = &files[..] else { panic!("{files:?}") };
    assert_eq!(contents(&plain.location).await, b"text");
    assert_fails(odd.location.head().await, &["b.pcof", "holds //", "rename the file"]);
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn an_odd_local_name_is_an_error_only_for_whoever_reads_it() {
    use std::os::unix::ffi::OsStrExt;

    let folder = tempfile::tempdir().unwrap();
    for name in [&b"a.pcof"[..], b"Icon\r", b"caf\xe9.pcof"] {
        std::fs::write(folder.path().join(std::ffi::OsStr::from_bytes(name)), "text").unwrap();
    }
    let glob =
        Location::parse(&format!("{}/*.pcof", folder.path().display()), &StoreOptions::new());
    let files = glob.unwrap().list().await.unwrap();
    let [plain, odd] = &files[..] else { panic!("{files:?}") };
    assert_eq!(contents(&plain.location).await, b"text");
    let read = pcof::store::AsyncReader::open_listed(&odd.location, odd.meta.clone()).await;
    assert_fails(read, &["caf", "rename the file"]);
}
