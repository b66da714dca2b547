//! Building stores, and what is said when access fails.

use std::io::ErrorKind;

use object_store::ObjectStoreExt;
use pcof::store::internal::{Fetcher, Upload};
use pcof::store::{AsyncReader, Location, StoreOptions, UploadOptions};

use super::server::{Fault, KEY_ID, S3Server, SECRET};
use super::{assert_fails, no_environment, noise};

/// Points at the server, with no keys.
fn keyless(server: &S3Server) -> StoreOptions {
    let variables = server.environment().into_iter().filter(|(name, _)| !name.contains("KEY"));
    server.options().with_environment(variables)
}

fn xml_error(status: u16, headers: &str, inner: &str) -> Option<Fault> {
    Some(Fault::Answer(status, headers.to_owned(), format!("<Error>{inner}</Error>").into()))
}

#[test]
fn no_cloud_is_built_without_credentials_unless_asked() {
    let server = S3Server::start();
    let options = keyless(&server)
        .with_option("azure_storage_account_name", "account")
        .with_option("azure_endpoint", server.endpoint())
        .with_option("azure_client_id", "half of a login")
        .with_option("google_base_url", server.endpoint());
    for (url, variable) in [
        ("s3://bucket/a.pcof", "AWS_ACCESS_KEY_ID"),
        ("gs://bucket/a.pcof", "GOOGLE_APPLICATION_CREDENTIALS"),
        ("az://container/a.pcof", "AZURE_STORAGE_ACCOUNT_KEY"),
        ("abfss://container@account.dfs.core.windows.net/a.pcof", "AZURE_STORAGE_ACCOUNT_KEY"),
    ] {
        let advice = ["no credentials", variable, "--unsigned", "--instance-credentials"];
        assert_fails(Location::parse(url, &options), &advice);
        for allowed in
            [options.clone().with_unsigned(true), options.clone().with_instance_credentials(true)]
        {
            assert_eq!(Location::parse(url, &allowed).unwrap().to_string(), url);
        }
    }
    assert!(server.seen().is_empty());
}

#[test]
fn google_and_azure_build_from_the_environment_and_print_no_secret() {
    let account = r#"{"private_key": "hunter2hunter2", "private_key_id": "1",
        "client_email": "a@example.com", "disable_oauth": true}"#;
    for (url, name, value) in [
        ("gs://bucket/a", "GOOGLE_SERVICE_ACCOUNT_KEY", account),
        ("az://container/a", "AZURE_STORAGE_SAS_TOKEN", "sv=1&sig=hunter2hunter2"),
        ("az://container/a", "AZURE_STORAGE_TOKEN", "hunter2hunter2"),
    ] {
        let variables = [(name, value), ("AZURE_STORAGE_ACCOUNT_NAME", "account")];
        let variables = variables.map(|(name, value)| (name.to_owned(), value.to_owned()));
        let options = no_environment().with_environment(variables).with_option(name, value);
        let location = Location::parse(url, &options).unwrap();
        let store = location.store();
        assert!(!format!("{options:?} {location:?} {store:?} {store}").contains("hunter2"));
    }
}

#[test]
fn bad_options_are_refused_by_name() {
    let server = S3Server::start();
    for (key, value, phrase) in [
        ("regoin", "eu-west-1", "unknown store option \"regoin\""),
        ("region", "eu west", "region must be"),
        ("endpoint", "127.0.0.1:9000", "endpoint must be a URL"),
        ("allow_http", "false", "allow_http is off"),
        ("timeout", "soon", "timeout must be a time"),
        ("max_retries", "-1", "max_retries must be a whole number"),
        ("unsigned", "maybe", "unsigned must be true or false"),
        ("access_key_id", "alone", "no secret access key"),
        ("profile", "absent", "no profile \"absent\""),
    ] {
        let options = server.options().with_option(key, value);
        assert_fails(Location::parse("s3://bucket/a", &options), &[phrase]);
    }
    let options = server.options().with_option("access_key_id", "two\nlines");
    let options = options.with_option("secret_access_key", SECRET);
    assert_fails(Location::parse("s3://bucket/a", &options), &["line breaks"]);
}

#[tokio::test]
async fn a_profile_gives_keys_and_endpoint() {
    let (server, home) = (S3Server::start(), tempfile::tempdir().unwrap());
    server.put("a", b"x");
    let (keys, config) = (home.path().join("keys"), home.path().join("config"));
    let text = format!("[work]\naws_access_key_id={KEY_ID}\naws_secret_access_key={SECRET}\n");
    std::fs::write(&keys, text).unwrap();
    let text =
        format!("[profile work]\nregion = eu-west-3\nendpoint_url = {}\n", server.endpoint());
    std::fs::write(&config, text).unwrap();
    let options = server.options().with_environment([
        ("AWS_PROFILE".to_owned(), "work".to_owned()),
        ("AWS_SHARED_CREDENTIALS_FILE".to_owned(), keys.display().to_string()),
        ("AWS_CONFIG_FILE".to_owned(), config.display().to_string()),
    ]);
    assert!(Location::parse("s3://bucket/a", &options).unwrap().exists().await.unwrap());
    assert!(server.seen()[0].headers["authorization"].contains("/eu-west-3/s3/"));
}

#[tokio::test]
async fn unsigned_requests_carry_no_keys_even_if_there_are_some() {
    let server = S3Server::start();
    let location = Location::parse("s3://bucket/a", &server.options().with_unsigned(true));
    assert_fails(location.unwrap().head().await, &["access denied", "no credentials were sent"]);
    assert!(!server.seen()[0].headers.contains_key("authorization"));
}

#[tokio::test]
async fn instance_credentials_come_from_the_metadata_endpoint_once_allowed() {
    let server = S3Server::start();
    server.put("a", b"x");
    server.set_faults(|seen| {
        let body = match seen.target.strip_prefix("/latest/")? {
            "meta-data/iam/security-credentials/role" => format!(
                r#"{{"AccessKeyId": "{KEY_ID}", "SecretAccessKey": "{SECRET}", "Token": "t",
                    "Expiration": "2999-01-01T00:00:00Z"}}"#
            ),
            _ => "role".to_owned(),
        };
        Some(Fault::Answer(200, String::new(), body.into()))
    });
    let options = keyless(&server).with_instance_credentials(true);
    assert!(Location::parse("s3://bucket/a", &options).unwrap().exists().await.unwrap());
}

#[tokio::test]
async fn a_wrong_region_a_missing_bucket_and_a_denied_key_are_named() {
    let server = S3Server::start();
    let location = server.location("a.pcof");
    assert_fails(AsyncReader::open(&location).await, &["s3://bucket/a.pcof: no such file"]);

    let elsewhere = Location::parse("s3://nowhere/a.pcof", &server.options()).unwrap();
    assert_fails(elsewhere.list().await, &["s3://nowhere/a.pcof: the bucket does not exist"]);

    let options = server.options().with_option("access_key_id", KEY_ID);
    let options = options.with_option("secret_access_key", "not-the-secret");
    let denied = Location::parse("s3://bucket/a.pcof", &options).unwrap();
    let error = assert_fails(AsyncReader::open(&denied).await, &["credentials were rejected"]);
    assert_eq!(error.io_kind(), Some(ErrorKind::PermissionDenied));
    assert_fails(denied.list().await, &["access denied", "credentials"]);

    server.set_faults(|_| Some(Fault::Status(301)));
    assert_fails(location.list().await, &["wrong region", "not in us-east-1", "AWS_REGION"]);
    server.set_faults(|_| xml_error(301, "x-amz-bucket-region: eu-west-2\r\n", ""));
    assert_fails(AsyncReader::open(&location).await, &["is in eu-west-2, not us-east-1"]);
    server.set_faults(|_| xml_error(400, "", "<Region>eu-west-2</Region>"));
    assert_fails(server.location("folder/").list().await, &["is in eu-west-2, not us-east-1"]);
}

#[tokio::test]
async fn secrets_that_a_server_echoes_reach_no_error() {
    let server = S3Server::start();
    server.set_faults(|seen| {
        let echo = format!("{:?}", seen.headers);
        let token = &seen.headers["x-amz-security-token"];
        let inner = format!(
            "<Code>SignatureDoesNotMatch</Code><Message>{token} {KEY_ID}</Message>\
             <CanonicalRequest>{echo}</CanonicalRequest>"
        );
        xml_error(403, "", &inner)
    });
    let keys = [("access_key_id", KEY_ID), ("secret_access_key", SECRET), ("token", "hunter2222")];
    let options = keys.iter().fold(server.options(), |o, (key, value)| o.with_option(key, *value));
    let location = Location::parse("s3://bucket/a", &options).unwrap();
    let ours = assert_fails(AsyncReader::open(&location).await, &["SignatureDoesNotMatch"]);
    let theirs = location.store().get(location.path()).await.unwrap_err();
    let shown = format!("{ours} {ours:?} {theirs} {theirs:?} {options:?} {:?}", location.store());
    assert!(keys.iter().all(|(_, secret)| !shown.contains(secret)), "{shown}");
}

#[tokio::test]
async fn a_server_that_is_not_there_is_given_up_quickly() {
    let server = S3Server::start();
    // Holding the port without listening keeps other tests from taking it.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let address = socket.local_addr().unwrap().to_string();
    let options = server.options().with_option("endpoint", format!("http://{address}"));
    let location = Location::parse("s3://bucket/a", &options).unwrap();
    assert_fails(AsyncReader::open(&location).await, &["cannot connect to", &address]);
}

#[tokio::test]
async fn http_needs_no_ranges_keeps_its_secrets_and_is_read_only() {
    let server = S3Server::start();
    let bytes = noise(300_000, 1);
    let file = bytes.clone();
    server.set_faults(move |seen| {
        let allowed = seen.method == "GET"
            && seen.target == "/a%20b.bin?signature=hunter2222"
            && seen.headers["authorization"] == "Basic bWU6aHVudGVyMkAr";
        Some(match allowed {
            true => Fault::Answer(200, String::new(), file.clone()),
            false => Fault::Answer(403, String::new(), seen.target.clone().into()),
        })
    });
    let host = server.endpoint().replace("//", "//me:hunter2%40+@");
    let parse = |name| {
        Location::parse(&format!("{host}/{name}?signature=hunter2222"), &server.options()).unwrap()
    };
    let location = parse("a%20b.bin");
    assert_eq!(location.to_string(), format!("{}/a%20b.bin", server.endpoint()));
    let fetcher = Fetcher::open(&location).await.unwrap();
    assert_eq!(fetcher.read(1000..2000).await.unwrap(), bytes[1000..2000]);
    let requests = server.seen().len();
    assert_eq!(fetcher.read(200_000..300_000).await.unwrap(), bytes[200_000..]);
    assert_eq!(server.seen().len(), requests, "the file is downloaded once");

    let denied = assert_fails(parse("other").list().await, &["access denied"]);
    assert!(!format!("{denied:?} {:?}", std::error::Error::source(&denied)).contains("hunter2"));
    assert_fails(Upload::create(&location, &UploadOptions::new()).await, &["read-only"]);
    assert!(location.store().delete(location.path()).await.is_err());
    assert!(server.seen().iter().all(|seen| seen.method == "GET"));
}
