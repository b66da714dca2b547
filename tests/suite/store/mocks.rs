//! Fault rules that make the test server play an HTTP server or Azure Blob Storage.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use pcof::store::StoreOptions;

use super::server::{Fault, S3Server, Seen};

const LAST_MODIFIED: &str = "Tue, 01 Dec 2026 00:00:00 GMT";

/// A file from a server that has ranges, with these further header lines.
pub fn ranged(seen: &Seen, bytes: &[u8], headers: &str) -> Fault {
    let Some(range) = seen.headers.get("range") else {
        return Fault::Answer(200, headers.to_owned(), bytes.to_vec());
    };
    let size = bytes.len();
    let (start, end) = match range["bytes=".len()..].split_once('-').unwrap() {
        ("", suffix) => (size.saturating_sub(suffix.parse().unwrap()), size),
        (start, last) => {
            (start.parse().unwrap(), last.parse().map_or(size, |n: usize| size.min(n + 1)))
        }
    };
    let headers = format!("{headers}content-range: bytes {start}-{}/{size}\r\n", end - 1);
    Fault::Answer(206, headers, bytes[start..end].to_vec())
}

/// A file as an export link sends it: in chunks, with no length, and only in answer to a GET.
pub fn chunked(seen: &Seen, bytes: &[u8]) -> Fault {
    if seen.method != "GET" {
        return Fault::Status(405);
    }
    let head = "HTTP/1.1 200 OK\r\nconnection: close\r\ntransfer-encoding: chunked\r\n\r\n";
    let mut answer = head.as_bytes().to_vec();
    for chunk in bytes.chunks(5000).chain([&[][..]]) {
        answer.extend([format!("{:x}\r\n", chunk.len()).as_bytes(), chunk, b"\r\n"].concat());
    }
    Fault::Raw(answer)
}

pub fn xml_error(status: u16, code: &str) -> Fault {
    Fault::Answer(status, String::new(), format!("<Error><Code>{code}</Code></Error>").into())
}

/// One storage account. Every blob has the same time, as if all were written within a second.
pub struct Azure {
    pub server: S3Server,
    /// By `container/name`.
    pub blobs: Arc<Mutex<BTreeMap<String, Vec<u8>>>>,
}

impl Azure {
    pub fn start() -> Self {
        let azure = Self { server: S3Server::start(), blobs: Arc::default() };
        let blobs = Arc::clone(&azure.blobs);
        azure.server.set_faults(move |seen| Some(answer(seen, &mut blobs.lock().unwrap())));
        azure
    }

    /// With an endpoint that does not tell its account.
    pub fn options(&self) -> StoreOptions {
        let options = self.server.options().with_option("azure_endpoint", self.server.endpoint());
        options.with_option("azure_storage_sas_token", "sv=1&sig=hunter2222")
    }

    pub fn url(container: &str, name: &str) -> String {
        format!("abfss://{container}@account.dfs.core.windows.net/{name}")
    }

    pub fn names(&self) -> Vec<String> {
        self.blobs.lock().unwrap().keys().cloned().collect()
    }
}

fn answer(seen: &Seen, blobs: &mut BTreeMap<String, Vec<u8>>) -> Fault {
    let url = url::Url::parse(&format!("http://127.0.0.1{}", seen.target)).unwrap();
    let (name, query): (_, BTreeMap<_, _>) = (&url.path()[1..], url.query_pairs().collect());
    let e_tag = |bytes: &[u8]| format!("\"{:x}\"", xxhash_rust::xxh3::xxh3_64(bytes));
    let headers =
        |bytes: &[u8]| format!("etag: {}\r\nlast-modified: {LAST_MODIFIED}\r\n", e_tag(bytes));
    if query.get("comp").is_some_and(|it| it == "list") {
        let prefix = query.get("prefix").map_or("", |prefix| prefix);
        let entries = blobs.iter().filter_map(|(path, bytes)| {
            let key =
                path.strip_prefix(&format!("{name}/")).filter(|key| key.starts_with(prefix))?;
            Some(format!(
                "<Blob><Name>{key}</Name><Properties><Last-Modified>{LAST_MODIFIED}</Last-Modified>\
                 <Etag>{}</Etag><Content-Length>{}</Content-Length><Content-Type>a/b</Content-Type>\
                 </Properties></Blob>",
                e_tag(bytes),
                bytes.len()
            ))
        });
        let entries: String = entries.collect();
        let page = format!("<EnumerationResults><Blobs>{entries}</Blobs></EnumerationResults>");
        return Fault::Answer(200, String::new(), page.into());
    }
    match (seen.method.as_str(), blobs.get(name)) {
        ("PUT", Some(_)) if seen.headers.contains_key("if-none-match") => {
            xml_error(409, "BlobAlreadyExists")
        }
        ("PUT", _) => {
            blobs.insert(name.to_owned(), seen.short_body.clone());
            Fault::Answer(201, headers(&seen.short_body), Vec::new())
        }
        (_, Some(bytes)) => ranged(seen, bytes, &headers(bytes)),
        (_, None) => xml_error(404, "BlobNotFound"),
    }
}
