//! Files on any HTTP server.
//!
//! `object_store` expects a server to answer HEAD, to tell each answer's length and to serve ranges.
//! Export links and small servers often do none of that. Such a file is downloaded once to a
//! temporary file. All ranges are then read from that copy, until the file is opened again and the
//! server is asked whether it has changed.

mod answers;
mod download;
pub(in crate::store) mod path;

use std::collections::HashMap;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use chrono::DateTime;
use object_store::http::{HttpBuilder, HttpStore};
use object_store::path::Path;
use object_store::{ClientConfigKey, GetOptions, GetRange, GetResult, ObjectMeta, ObjectStore};
use url::Url;

pub(super) use answers::Answers;
use download::{Download, Downloaded};

use super::StoreOptions;
use super::facts::StoreInfo;
use super::settings::Settings;
use crate::store::root::{canonical, is_tag, root_of, shown};
use crate::threads::lock;
use crate::{Error, Result};

const NANOSECONDS_PER_SECOND: i64 = 1_000_000_000;

pub(super) fn build(url: &Url, options: &StoreOptions) -> Result<(HttpStore, StoreInfo)> {
    let server = shown(&root_of(url));
    // A tag in place of the user name means that this URL is a root made by another process (see
    // `root.rs`). Without the login or query that the tag replaced, it could lead to a different
    // file.
    if is_tag(url.username()) {
        let cause = "the login or query of the URL is known only to the process that was given it";
        return Err(Error::invalid_argument(cause).in_file(server));
    }
    let mut settings = Settings::new(options.given::<ClientConfigKey>());
    settings.set("endpoint", &server);
    settings.check_endpoint("endpoint")?;
    let client = settings.client(options)?;
    let builder = HttpBuilder::new()
        .with_url(server)
        .with_client_options(client.options)
        .with_retry(client.retry)
        .with_http_connector(client.connector.for_link(url));
    let store = builder.build().map_err(|error| settings.secrets().misconfigured(error))?;
    Ok((store, StoreInfo { is_link: true, ..StoreInfo::at(canonical(url)) }))
}

/// Remembers, for each file on one server, whether its ranges come from the server or from a
/// download.
#[derive(Default)]
pub(super) struct WebFiles(Mutex<HashMap<Path, Arc<tokio::sync::Mutex<Ranges>>>>);

#[derive(Default)]
enum Ranges {
    #[default]
    Untried,
    FromServer,
    From(Arc<Download>),
}

impl WebFiles {
    pub(super) async fn get(
        &self,
        server: &dyn ObjectStore,
        path: &Path,
        options: GetOptions,
    ) -> object_store::Result<GetResult> {
        let file = Arc::clone(lock(&self.0).entry(path.clone()).or_default());
        // Other requests wait behind the first, or each of them might download the whole file.
        let mut ranges = file.lock().await;
        // Opening a file begins with a HEAD or a request for its last bytes. Those always go to the
        // server, to learn what is there now. Only other ranges may be served from an earlier
        // download.
        let is_range = !options.head && options.range.is_some();
        let continues = is_range && !matches!(options.range, Some(GetRange::Suffix(_)));
        match &*ranges {
            Ranges::From(download) if continues => return download.serve(path, &options),
            Ranges::FromServer => {
                drop(ranges);
                let (answer, found) = ask(server, path, &options).await;
                if let Some(download) = found {
                    *file.lock().await = Ranges::From(download);
                }
                return answer;
            }
            _ => {}
        }
        let (answer, found) = ask(server, path, &options).await;
        match (found, &answer, &*ranges) {
            (Some(download), ..) => *ranges = Ranges::From(download),
            (None, Ok(_), _) if is_range => *ranges = Ranges::FromServer,
            (None, Ok(answer), Ranges::From(download)) if download.is_of(&answer.meta) => {}
            _ => *ranges = Ranges::Untried,
        }
        answer
    }
}

/// The answer, and the whole file if that had to be downloaded for it.
async fn ask(
    server: &dyn ObjectStore,
    path: &Path,
    options: &GetOptions,
) -> (object_store::Result<GetResult>, Option<Arc<Download>>) {
    let (mut sent, downloaded) = (options.clone(), Downloaded::default());
    sent.if_match.take_if(|e_tag| download::is_made_up(e_tag));
    sent.extensions.insert(downloaded.clone());
    let answer = server.get_opts(path, sent).await;
    match downloaded.take() {
        Some(download) => (download.serve(path, options), Some(download)),
        None => (answer.map(|answer| GetResult { meta: unique(answer.meta), ..answer }), None),
    }
}

/// Gives a file that has neither an ETag nor a modification time a different time whenever it is
/// seen. Nothing can show that such a file is unchanged, so caches must treat it as new each time.
/// The time stays within the first second of 1970, which the rest of the code takes to mean unknown.
fn unique(mut meta: ObjectMeta) -> ObjectMeta {
    static SIGHTINGS: AtomicI64 = AtomicI64::new(0);
    if meta.e_tag.is_none() && meta.last_modified.timestamp() == 0 {
        let count = SIGHTINGS.fetch_add(1, Relaxed) % NANOSECONDS_PER_SECOND;
        meta.last_modified = DateTime::from_timestamp_nanos(count);
    }
    meta
}
