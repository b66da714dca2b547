//! The HTTP client beneath every store.
//!
//! `object_store` can build a client too, but that one follows redirects by itself, and tells the
//! next server the whole URL that it came from, including any signature. Ours is configured by the
//! same options, and follows redirects in `send`.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use http::{HeaderName, Method, StatusCode, header};
use object_store::client::{HttpClient, HttpError, HttpErrorKind, HttpRequest, HttpResponse};
use object_store::{ClientConfigKey as Key, ClientOptions};
use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use reqwest::{Certificate, NoProxy, Proxy};
use url::Url;

use super::options::{bad_value, parse_flag};
use crate::{Error, Result};

const USER_AGENT: &str = concat!("pcof/", env!("CARGO_PKG_VERSION"));
const MOST_REDIRECTS: usize = 10;

/// How long a client waits.
#[derive(Clone, Copy)]
pub(super) enum Timeout {
    /// The limit is on a request and its whole answer together.
    InAll(Duration),
    /// The limit is on the wait for each piece of an answer. This is for plain HTTP servers, which
    /// may send a whole file of any size when asked for a small range.
    BetweenReads(Duration),
    /// The client has no limit, because the caller applies its own.
    Endless,
}

pub(super) fn build(options: &ClientOptions, timeout: Timeout) -> Result<HttpClient> {
    let text = |key| options.get_config_value(&key);
    let flag = |key: Key| text(key).map_or(Ok(false), |value| parse_flag(key.as_ref(), &value));
    let time = |key: Key| {
        let bad = |_| bad_value(key.as_ref(), "a time such as 500ms, 30s or 2m");
        text(key).map(|value| humantime::parse_duration(&value).map_err(bad)).transpose()
    };
    let number = |key: Key| {
        let bad = |_| bad_value(key.as_ref(), "a whole number");
        text(key).map(|value| value.parse::<u32>().map_err(bad)).transpose()
    };

    let mut builder = reqwest::Client::builder()
        .redirect(reqwest::redirect::Policy::none())
        .user_agent(text(Key::UserAgent).unwrap_or_else(|| USER_AGENT.to_owned()))
        .https_only(!flag(Key::AllowHttp)?)
        .danger_accept_invalid_certs(flag(Key::AllowInvalidCertificates)?)
        .http2_keep_alive_interval(time(Key::Http2KeepAliveInterval)?)
        .http2_keep_alive_while_idle(flag(Key::Http2KeepAliveWhileIdle)?)
        .http2_max_frame_size(number(Key::Http2MaxFrameSize)?)
        // Another crate may turn on reqwest's features for compression. A compressed answer would
        // hide the size of the file.
        .no_gzip()
        .no_brotli()
        .no_zstd()
        .no_deflate();
    builder = match timeout {
        Timeout::InAll(limit) => builder.timeout(limit),
        Timeout::BetweenReads(limit) => builder.read_timeout(limit),
        Timeout::Endless => builder,
    };
    if let Some(limit) = time(Key::ConnectTimeout)? {
        builder = builder.connect_timeout(limit);
    }
    if let Some(limit) = time(Key::PoolIdleTimeout)? {
        builder = builder.pool_idle_timeout(limit);
    }
    if let Some(most) = number(Key::PoolMaxIdlePerHost)? {
        builder = builder.pool_max_idle_per_host(most as usize);
    }
    if let Some(limit) = time(Key::Http2KeepAliveTimeout)? {
        builder = builder.http2_keep_alive_timeout(limit);
    }
    if flag(Key::Http2Only)? {
        builder = builder.http2_prior_knowledge();
    } else if flag(Key::Http1Only)? {
        builder = builder.http1_only();
    }
    if flag(Key::RandomizeAddresses)? {
        builder = builder.dns_resolver(Arc::new(ShuffledAddresses));
    }
    if let Some(url) = text(Key::ProxyUrl) {
        let proxy = Proxy::all(url).map_err(|_| bad_value(Key::ProxyUrl.as_ref(), "a URL"))?;
        let excluded = text(Key::ProxyExcludes).and_then(|hosts| NoProxy::from_string(&hosts));
        builder = builder.proxy(proxy.no_proxy(excluded));
        if let Some(pem) = text(Key::ProxyCaCertificate) {
            let bad = |_| bad_value(Key::ProxyCaCertificate.as_ref(), "a certificate in PEM form");
            builder =
                builder.add_root_certificate(Certificate::from_pem(pem.as_bytes()).map_err(bad)?);
        }
    }
    let client = builder.build().map_err(|error| Error::invalid_argument(error.to_string()))?;
    Ok(HttpClient::new(client))
}

/// Shuffles the addresses that a host name resolves to, so that connections are spread over all of
/// them, as the cloud providers advise.
struct ShuffledAddresses;

impl Resolve for ShuffledAddresses {
    fn resolve(&self, name: Name) -> Resolving {
        use std::hash::{BuildHasher, RandomState};
        Box::pin(async move {
            let found = tokio::net::lookup_host((name.as_str(), 0)).await?;
            let mut addresses: Vec<SocketAddr> = found.collect();
            let order = RandomState::new();
            addresses.sort_by_key(|address| order.hash_one(address));
            Ok(Box::new(addresses.into_iter()) as Addrs)
        })
    }
}

/// Sends a request and follows redirects. Headers that hold secrets are dropped when a redirect
/// leads to a different server.
pub(super) async fn send(
    client: &HttpClient,
    mut request: HttpRequest,
) -> Result<HttpResponse, HttpError> {
    let refused = |cause| final_error(std::io::ErrorKind::InvalidInput, cause);
    for _ in 0..=MOST_REDIRECTS {
        let response = client.execute(request.clone()).await?;
        let only_reads = matches!(*request.method(), Method::GET | Method::HEAD);
        let is_redirect = match response.status() {
            StatusCode::TEMPORARY_REDIRECT | StatusCode::PERMANENT_REDIRECT => true,
            StatusCode::MOVED_PERMANENTLY | StatusCode::FOUND | StatusCode::SEE_OTHER => only_reads,
            _ => false,
        };
        let Some(target) = response.headers().get(header::LOCATION).filter(|_| is_redirect) else {
            return Ok(response);
        };
        let invalid = || refused("the server redirects to an invalid URL");
        let from = Url::parse(&request.uri().to_string()).map_err(|_| invalid())?;
        let to = from.join(&String::from_utf8_lossy(target.as_bytes())).map_err(|_| invalid())?;
        if to.origin() != from.origin() {
            let headers = request.headers_mut();
            let private: Vec<_> = headers.keys().filter(|name| is_private(name)).cloned().collect();
            private.iter().for_each(|name| drop(headers.remove(name)));
        }
        *request.uri_mut() = to.as_str().parse().map_err(|_| invalid())?;
    }
    Err(refused("the server redirects too many times"))
}

/// Whether a header is meant for one server alone: a login, a session token or an encryption key.
fn is_private(name: &HeaderName) -> bool {
    let marks = ["authorization", "token", "-key"];
    name == header::HOST || marks.iter().any(|mark| name.as_str().contains(mark))
}

/// An error after which `object_store` does not try again.
pub(super) fn final_error(kind: std::io::ErrorKind, message: impl Into<String>) -> HttpError {
    HttpError::new(HttpErrorKind::Unknown, Error::io(kind, message))
}
