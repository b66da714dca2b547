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
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService,
    ReqwestConnector,
};
use object_store::{ClientOptions, HeaderMap, HeaderValue};
use url::Url;

use super::refusal::{Refusal, Secrets};
use crate::Error;
use crate::store::errors::causes;
use crate::store::percent_decode;

/// An upload is given the timeout once for every so many bytes.
const BYTES_PER_TIMEOUT: usize = 4 << 20;
/// A server that never answered is given up after this many tries: the address is likely wrong.
const FIRST_CONTACT_TRIES: usize = 3;

#[derive(Clone)]
pub(super) struct Connector {
    timeout: Duration,
    secrets: Secrets,
    region: Option<String>,
    query: Option<String>,
    authorization: Option<HeaderValue>,
}

impl Connector {
    pub(super) fn new(timeout: Duration, secrets: Secrets) -> Self {
        Self { timeout, secrets, region: None, query: None, authorization: None }
    }

    pub(super) fn with_region(mut self, region: &str) -> Self {
        self.region = Some(region.to_owned());
        self
    }

    /// Adds a URL's query and login to each request, where `object_store` cannot quote them.
    pub(super) fn with_secrets_of(mut self, url: &Url) -> Self {
        self.query = url.query().map(str::to_owned);
        let values = url.query_pairs().map(|(_, value)| value.into_owned());
        self.secrets = self.secrets.and(values.chain(self.query.clone()));
        if !url.username().is_empty() {
            let login = format!("{}:{}", url.username(), url.password().unwrap_or_default());
            let login = BASE64_STANDARD.encode(percent_decode(&login));
            self.authorization = format!("Basic {login}").parse().ok();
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
        Ok(HttpClient::new(Transport {
            connector: self.clone(),
            client: ReqwestConnector::default().connect(options)?,
            options: options.clone(),
            untimed_client: OnceLock::new(),
            has_answered: AtomicBool::new(false),
            failed_contacts: AtomicUsize::new(0),
        }))
    }
}

#[derive(Debug)]
struct Transport {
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
        self.add_secrets(&mut request)?;
        let host = request.uri().authority().map_or_else(String::new, ToString::to_string);
        let was_head = request.method() == "HEAD";
        let was_signed = request.headers().contains_key("authorization")
            || self.connector.query.is_some()
            || request.uri().query().is_some_and(|query| query.contains("sig="));
        let was_suffix = header(request.headers(), "range").is_some_and(|r| r.contains("=-"));
        let token = header(request.headers(), "x-amz-security-token").map(str::to_owned);

        let response = self.send(request).await.map_err(|error| self.unreachable(error, &host))?;
        self.has_answered.store(true, Relaxed);
        let status = response.status().as_u16();
        if response.status().is_success() || status == 304 {
            return Ok(response);
        }

        let (head, body) = response.into_parts();
        let body = body.bytes().await.unwrap_or_default();
        let refusal = Refusal {
            status,
            body: &String::from_utf8_lossy(&body),
            host: &host,
            was_head,
            was_signed,
            our_region: self.connector.region.as_deref(),
            bucket_region: header(&head.headers, "x-amz-bucket-region"),
        };
        let explanation = refusal.explain(&self.connector.secrets.clone().and(token));
        // `object_store` drops the body of a redirect. And some servers always fail on a suffix
        // longer than the file, so that is not tried again: the reader asks in another way.
        match status {
            300..400 => Err(final_error(io::ErrorKind::InvalidInput, explanation)),
            500 if was_suffix => Err(final_error(io::ErrorKind::Other, explanation)),
            _ => Ok(HttpResponse::from_parts(head, explanation.into())),
        }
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

    /// Sends a request, allowing a large one time in proportion to its size.
    async fn send(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let timeouts = request.body().content_length().div_ceil(BYTES_PER_TIMEOUT);
        let untimed = || {
            let options = self.options.clone().with_timeout_disabled();
            ReqwestConnector::default().connect(&options).ok()
        };
        if timeouts > 1
            && let Some(client) = self.untimed_client.get_or_init(untimed)
        {
            let limit = self.connector.timeout * timeouts as u32;
            let answer = tokio::time::timeout(limit, client.execute(request)).await;
            return answer.map_err(|elapsed| HttpError::new(HttpErrorKind::Timeout, elapsed))?;
        }
        self.client.execute(request).await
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

/// An error after which `object_store` does not try again.
fn final_error(kind: io::ErrorKind, message: impl Into<String>) -> HttpError {
    HttpError::new(HttpErrorKind::Unknown, Error::io(kind, message))
}

fn header<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}
