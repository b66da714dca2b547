//! Between `object_store` and an HTTP server: URLs go out as they were typed, and answers come back
//! in the form that `object_store` expects.

use std::io;

use async_trait::async_trait;
use http::{HeaderValue, Method, StatusCode, header};
use object_store::client::{HttpError, HttpRequest, HttpResponse, HttpService};
use object_store::path::Path;
use url::Url;

use super::download::{Download, Downloaded, last_modified};
use super::path::to_url_path;
use crate::ErrorKind;
use crate::store::connect::client::final_error;
use crate::store::connect::transport::{Transport, header};
use crate::store::errors::ours;

#[derive(Debug)]
pub(in crate::store::connect) struct Answers {
    pub transport: Transport,
    /// Whether to try HEAD requests. That is not done for a URL with a query, which may hold a
    /// signature that is valid only for GET.
    pub tries_head: bool,
}

#[async_trait]
impl HttpService for Answers {
    async fn call(&self, mut request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let invalid = || final_error(io::ErrorKind::InvalidInput, "invalid path in the URL");
        *request.uri_mut() = as_typed(&request.uri().to_string()).ok_or_else(invalid)?;
        let mut response = match *request.method() {
            Method::HEAD => self.describe(request).await?,
            Method::GET => self.get(request).await?,
            _ => self.transport.call(request).await?,
        };
        if last_modified(response.headers()).is_none() {
            response.headers_mut().remove(header::LAST_MODIFIED);
        }
        Ok(response)
    }
}

impl Answers {
    async fn get(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let wants_range = request.headers().contains_key(header::RANGE);
        let downloaded = request.extensions().get::<Downloaded>().cloned();
        let mut response = self.transport.call(request).await?;
        match response.status() {
            StatusCode::OK if wants_range || length(&response).is_none() => {
                keep(response, downloaded).await
            }
            StatusCode::PARTIAL_CONTENT if length(&response).is_none() => {
                // `object_store` requires this header, but takes the sizes from `Content-Range`, so
                // any value will do.
                response.headers_mut().insert(header::CONTENT_LENGTH, 0.into());
                Ok(response)
            }
            _ => Ok(response),
        }
    }

    /// Answers a HEAD request. If the server gives no useful answer to it, a GET of the first byte
    /// finds out the same facts.
    async fn describe(&self, mut request: HttpRequest) -> Result<HttpResponse, HttpError> {
        if self.tries_head {
            let answer = self.transport.call(request.clone()).await;
            let is_useless = match &answer {
                // A server that makes a file on request may give its length as 0 until then.
                Ok(response) if response.status().is_success() => {
                    length(response).unwrap_or(0) == 0
                }
                Ok(response) => response.status().is_client_error(),
                Err(error) => ours(error).is_some_and(|it| it.kind() == ErrorKind::Unsupported),
            };
            if !is_useless {
                return answer;
            }
        }
        *request.method_mut() = Method::GET;
        request.headers_mut().insert(header::RANGE, HeaderValue::from_static("bytes=0-0"));
        let mut response = self.transport.call(request.clone()).await?;
        if response.status() == StatusCode::PARTIAL_CONTENT
            && let Some(range) = header(response.headers(), header::CONTENT_RANGE)
            && let Some(size) = range.rsplit('/').next().and_then(|size| size.parse::<u64>().ok())
        {
            response.headers_mut().insert(header::CONTENT_LENGTH, size.into());
            return Ok(response);
        }
        // The file is empty, or the server did not tell its size.
        if [StatusCode::RANGE_NOT_SATISFIABLE, StatusCode::PARTIAL_CONTENT]
            .contains(&response.status())
        {
            request.headers_mut().remove(header::RANGE);
            response = self.transport.call(request.clone()).await?;
        }
        if response.status() == StatusCode::OK && length(&response).is_none() {
            return keep(response, request.extensions().get().cloned()).await;
        }
        // The body is dropped unread, which ends the transfer.
        Ok(response)
    }
}

/// Downloads the whole file and hands it to the request's sender through `into`. The sender reads
/// from the download, and ignores the empty answer that is returned here.
async fn keep(response: HttpResponse, into: Option<Downloaded>) -> Result<HttpResponse, HttpError> {
    let Some(downloaded) = into else { return Ok(response) };
    downloaded.set(Download::receive(response).await?);
    Ok(HttpResponse::new(Vec::new().into()))
}

fn length(response: &HttpResponse) -> Option<u64> {
    header(response.headers(), header::CONTENT_LENGTH)?.parse().ok()
}

/// The URL that the user typed, from the one that `object_store` made of its object path.
fn as_typed(url: &str) -> Option<http::Uri> {
    let mut url = Url::parse(url).ok()?;
    url.set_path(&to_url_path(&Path::from_url_path(url.path()).ok()?));
    url.as_str().parse().ok()
}
