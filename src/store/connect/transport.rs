//! The layer between `object_store` and its HTTP client, through which every request passes.
//!
//! Refusals are reworded here and not higher up, so that DataFusion's own Parquet source, which
//! uses our stores directly, also reports clear errors without secrets.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;
use std::{fmt, io};

use arrow_cast::base64::{BASE64_STANDARD, Engine};
use async_trait::async_trait;
use http::header::{self, AsHeaderName};
use http::{HeaderMap, HeaderValue, Method};
use object_store::ClientOptions;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService,
};
use url::Url;

use super::client::{self, Timeout, final_error};
use super::refusal::{Condition, Refusal, Secrets, Verdict};
use super::web::Answers;
use crate::Error;
use crate::store::errors::causes;
use crate::store::{odd_names, percent_decode};

/// A large upload is allowed one timeout period for each this many bytes.
const BYTES_PER_TIMEOUT: usize = 4 << 20;
/// The request that completes a multipart upload is allowed this many timeout periods. S3 may take
/// minutes to join the parts, and trying again does not make it faster.
const TIMEOUTS_TO_COMPLETE: u32 = 30;
/// A server that never answered is given up after this many tries: the address is likely wrong.
const FIRST_CONTACT_TRIES: usize = 3;

tokio::task_local! {
    static ONLY_IF_NEW: ();
}

/// Makes the completion of an S3 multipart upload within `work` fail if the file exists.
/// `object_store` has no way to ask for that.
pub(in crate::store) fn completing_only_if_new<F: Future>(
    work: F,
) -> impl Future<Output = F::Output> {
    ONLY_IF_NEW.scope((), work)
}

#[derive(Clone)]
pub(super) struct Connector {
    timeout: Duration,
    secrets: Secrets,
    region: Option<String>,
    is_for_link: bool,
    query: Option<String>,
    authorization: Option<HeaderValue>,
}

impl Connector {
    pub(super) fn new(timeout: Duration, secrets: Secrets) -> Self {
        Self {
            timeout,
            secrets,
            region: None,
            is_for_link: false,
            query: None,
            authorization: None,
        }
    }

    pub(super) fn with_region(mut self, region: &str) -> Self {
        self.region = Some(region.to_owned());
        self
    }

    /// For an HTTP URL. Its query and login are added to each request here, where `object_store`
    /// cannot quote them in an error.
    pub(super) fn for_link(mut self, url: &Url) -> Self {
        self.is_for_link = true;
        self.query = url.query().map(str::to_owned);
        let values = url.query_pairs().map(|(_, value)| value.into_owned());
        self.secrets = self
            .secrets
            .and(self.query.clone())
            .and(values)
            .and(url.password().map(percent_decode));
        if !url.username().is_empty() || url.password().is_some() {
            let login = format!("{}:{}", url.username(), url.password().unwrap_or_default());
            let login = BASE64_STANDARD.encode(percent_decode(&login));
            self.authorization = format!("Basic {login}").parse().ok();
            self.secrets = self.secrets.and([login]);
        }
        self
    }
}

impl fmt::Debug for Connector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Connector").finish_non_exhaustive()
    }
}

impl HttpConnector for Connector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let timeout = if self.is_for_link { Timeout::BetweenReads } else { Timeout::InAll };
        let client = client::build(options, timeout(self.timeout));
        let transport = Transport {
            connector: self.clone(),
            client: client.map_err(|error| object_store::Error::Generic {
                store: "HTTP client",
                source: error.into(),
            })?,
            options: options.clone(),
            untimed_client: OnceLock::new(),
            has_answered: AtomicBool::new(false),
            failed_contacts: AtomicUsize::new(0),
        };
        Ok(match self.is_for_link {
            true => HttpClient::new(Answers { transport, tries_head: self.query.is_none() }),
            false => HttpClient::new(transport),
        })
    }
}

#[derive(Debug)]
pub(super) struct Transport {
    connector: Connector,
    client: HttpClient,
    options: ClientOptions,
    untimed_client: OnceLock<Option<HttpClient>>,
    has_answered: AtomicBool,
    failed_contacts: AtomicUsize,
}

#[async_trait]
impl HttpService for Transport {
    async fn call(&self, mut request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let is_listing = !self.connector.is_for_link && is_listing(&request);
        self.add_secrets(&mut request)?;
        if completes_upload(&request) && ONLY_IF_NEW.try_with(|()| ()).is_ok() {
            request.headers_mut().insert(header::IF_NONE_MATCH, HeaderValue::from_static("*"));
        }
        let host = request.uri().authority().map_or_else(String::new, ToString::to_string);
        let response = self.send(&request).await.map_err(|error| self.unreachable(error, &host))?;
        self.has_answered.store(true, Relaxed);

        let (mut head, body) = response.into_parts();
        drop_unreadable(&mut head.headers);
        if head.status.is_success() && is_listing {
            let page = odd_names::mend_listing(&String::from_utf8_lossy(&body.bytes().await?));
            return Ok(HttpResponse::from_parts(head, page.into()));
        }
        if head.status.is_success() || head.status == 304 {
            return Ok(HttpResponse::from_parts(head, body));
        }

        let body = body.bytes().await.unwrap_or_default();
        let refusal = Refusal {
            status: head.status.as_u16(),
            body: &String::from_utf8_lossy(&body),
            code_in_header: header(&head.headers, "x-ms-error-code"),
            host: &host,
            was_head: request.method() == Method::HEAD,
            was_signed: request.headers().contains_key(header::AUTHORIZATION)
                || self.connector.query.is_some()
                || request.uri().query().is_some_and(|query| query.contains("sig=")),
            was_suffix: header(request.headers(), header::RANGE).is_some_and(|r| r.contains("=-")),
            condition: condition(request.headers()),
            our_region: self.connector.region.as_deref(),
            bucket_region: header(&head.headers, "x-amz-bucket-region"),
        };
        let token = header(request.headers(), "x-amz-security-token").map(str::to_owned);
        let explanation = refusal.explain(&self.connector.secrets.clone().and(token));
        match refusal.verdict() {
            Verdict::Final(kind) => return Err(final_error(kind, explanation)),
            Verdict::Unsupported => {
                return Err(HttpError::new(
                    HttpErrorKind::Unknown,
                    Error::unsupported(explanation),
                ));
            }
            Verdict::TryAgain => head.status = http::StatusCode::SERVICE_UNAVAILABLE,
            Verdict::ByStatus => {}
        }
        Ok(HttpResponse::from_parts(head, explanation.into()))
    }
}

impl Transport {
    fn add_secrets(&self, request: &mut HttpRequest) -> Result<(), HttpError> {
        if let Some(query) = &self.connector.query {
            let invalid = |_| final_error(io::ErrorKind::InvalidInput, "invalid query in the URL");
            *request.uri_mut() = format!("{}?{query}", request.uri()).parse().map_err(invalid)?;
        }
        if let Some(authorization) = &self.connector.authorization {
            request.headers_mut().insert("authorization", authorization.clone());
        }
        Ok(())
    }

    /// Sends a request, allowing more time for one that is large or that completes an upload.
    async fn send(&self, request: &HttpRequest) -> Result<HttpResponse, HttpError> {
        let timeouts = match completes_upload(request) {
            true => TIMEOUTS_TO_COMPLETE,
            false => request.body().content_length().div_ceil(BYTES_PER_TIMEOUT) as u32,
        };
        let untimed = || client::build(&self.options, Timeout::Endless).ok();
        if timeouts > 1
            && let Some(client) = self.untimed_client.get_or_init(untimed)
        {
            // S3 sends the head of its answer at once, and the body when the work is done.
            let whole = async {
                let (head, body) = client::send(client, request.clone()).await?.into_parts();
                Ok(HttpResponse::from_parts(head, body.bytes().await?.into()))
            };
            let answer = tokio::time::timeout(self.connector.timeout * timeouts, whole).await;
            return answer.map_err(|elapsed| HttpError::new(HttpErrorKind::Timeout, elapsed))?;
        }
        client::send(&self.client, request.clone()).await
    }

    fn unreachable(&self, error: HttpError, host: &str) -> HttpError {
        if error.kind() != HttpErrorKind::Connect
            || self.has_answered.load(Relaxed)
            || self.failed_contacts.fetch_add(1, Relaxed) + 1 < FIRST_CONTACT_TRIES
        {
            return error;
        }
        let cause = causes(&error).last().map_or_else(String::new, ToString::to_string);
        final_error(io::ErrorKind::NotConnected, format!("cannot connect to {host}: {cause}"))
    }
}

fn has_parameter(request: &HttpRequest, starts: &[&str]) -> bool {
    let mut parameters = request.uri().query().unwrap_or_default().split('&');
    parameters.any(|parameter| starts.iter().any(|start| parameter.starts_with(start)))
}

fn is_listing(request: &HttpRequest) -> bool {
    request.method() == Method::GET && has_parameter(request, &["list-type=", "comp=list"])
}

fn completes_upload(request: &HttpRequest) -> bool {
    match *request.method() {
        Method::POST => has_parameter(request, &["uploadId="]),
        Method::PUT => has_parameter(request, &["comp=blocklist"]),
        _ => false,
    }
}

fn condition(headers: &HeaderMap) -> Option<Condition> {
    let generation = header(headers, "x-goog-if-generation-match");
    if header(headers, header::IF_NONE_MATCH) == Some("*") || generation == Some("0") {
        return Some(Condition::IsNew);
    }
    let pins = [header::IF_MATCH, header::IF_UNMODIFIED_SINCE];
    let is_pinned = generation.is_some() || pins.iter().any(|name| headers.contains_key(name));
    is_pinned.then_some(Condition::IsUnchanged)
}

/// Removes the headers that are not ASCII, such as a `Content-Disposition` with an accent in the
/// file's name. `object_store` would refuse the whole answer because of one, and we do not need
/// them.
fn drop_unreadable(headers: &mut HeaderMap) {
    let unreadable = headers.iter().filter(|(_, value)| value.to_str().is_err());
    let names: Vec<_> = unreadable.map(|(name, _)| name.clone()).collect();
    names.iter().for_each(|name| drop(headers.remove(name)));
}

pub(super) fn header(headers: &HeaderMap, name: impl AsHeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok()
}
