//! One store's settings, once options, environment and profile have been merged.

use std::collections::BTreeMap;
use std::time::Duration;

use object_store::{ClientConfigKey, ClientOptions, RetryConfig};
use url::Url;

use super::options::{StoreOptions, bad_value, parse_duration, parse_flag};
use super::refusal::Secrets;
use super::transport::Connector;
use crate::{Error, Result};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);

/// Values under the names that `object_store` itself gives its keys.
#[derive(Default)]
pub(super) struct Settings(BTreeMap<String, String>);

impl Settings {
    pub(super) fn new<K: AsRef<str>>(pairs: impl IntoIterator<Item = (K, String)>) -> Self {
        Self(pairs.into_iter().map(|(key, value)| (key.as_ref().to_owned(), value)).collect())
    }

    pub(super) fn get(&self, key: impl AsRef<str>) -> Option<&str> {
        self.0.get(key.as_ref()).map(String::as_str)
    }

    pub(super) fn has(&self, key: impl AsRef<str>) -> bool {
        self.get(key).is_some()
    }

    pub(super) fn set(&mut self, key: impl AsRef<str>, value: impl Into<String>) {
        self.0.insert(key.as_ref().to_owned(), value.into());
    }

    pub(super) fn remove(&mut self, key: impl AsRef<str>) -> Option<String> {
        self.0.remove(key.as_ref())
    }

    pub(super) fn flag(&self, key: impl AsRef<str>) -> Result<bool> {
        self.get(&key).map_or(Ok(false), |value| parse_flag(key.as_ref(), value))
    }

    /// Fills the gaps from settings of lower rank. The `credentials` all come from one source or the
    /// other, since a key from one and a token from the other would not be valid together.
    pub(super) fn or<K: AsRef<str>>(mut self, mut lower: Self, credentials: &[K]) -> Self {
        if credentials.iter().any(|key| self.has(key)) {
            credentials.iter().for_each(|key| drop(lower.remove(key)));
        }
        lower.0.append(&mut self.0);
        lower
    }

    /// Checks an endpoint. If it starts with `http://`, that is taken as permission to use plain
    /// HTTP.
    pub(super) fn check_endpoint(&mut self, key: impl AsRef<str>) -> Result<()> {
        let Some(endpoint) = self.get(&key) else { return Ok(()) };
        let url = Url::parse(endpoint).ok().filter(|url| {
            matches!(url.scheme(), "http" | "https")
                && url.username().is_empty()
                && url.password().is_none()
                && url.query().is_none()
        });
        let url = url.ok_or_else(|| bad_value("endpoint", "a URL such as https://host:9000"))?;
        if url.scheme() == "http" {
            if self.has(ClientConfigKey::AllowHttp) && !self.flag(ClientConfigKey::AllowHttp)? {
                return Err(Error::invalid_argument("the endpoint is http, but allow_http is off"));
            }
            self.set(ClientConfigKey::AllowHttp, "true");
        }
        self.set(key, url.as_str().trim_end_matches('/'));
        Ok(())
    }

    /// Refuses values that cannot stand in a header or a URL, on which `object_store` panics.
    pub(super) fn check_printable<K: AsRef<str>>(&self, keys: &[K]) -> Result<()> {
        let printable = |value: &str| value.bytes().all(|byte| byte.is_ascii_graphic());
        match keys.iter().find(|key| !self.get(key).is_none_or(printable)) {
            Some(key) => Err(bad_value(key.as_ref(), "ASCII without spaces or line breaks")),
            None => Ok(()),
        }
    }

    /// The settings for a builder with keys of type `K`, less those of the HTTP client.
    pub(super) fn for_builder<K: std::str::FromStr>(&self) -> impl Iterator<Item = (K, &str)> {
        let pairs = self.0.iter().filter(|(key, _)| key.parse::<ClientConfigKey>().is_err());
        pairs.filter_map(|(key, value)| Some((key.parse().ok()?, value.as_str())))
    }

    pub(super) fn secrets(&self) -> Secrets {
        let marks = ["key", "secret", "token", "proxy_url"];
        let secret = |key: &str| {
            marks.iter().any(|mark| key.contains(mark))
                && !key.ends_with("_file")
                && !key.ends_with("_enabled")
        };
        Secrets::new(self.0.iter().filter(|(key, _)| secret(key)).map(|(_, value)| value.clone()))
    }

    /// What every kind of store needs to send requests.
    pub(super) fn client(&self, options: &StoreOptions) -> Result<Client> {
        let mut client = ClientOptions::new();
        let mut timeout = DEFAULT_TIMEOUT;
        for (name, value) in &self.0 {
            match name.parse() {
                Ok(ClientConfigKey::Timeout) => timeout = parse_duration(name, value)?,
                Ok(ClientConfigKey::ConnectTimeout) => {
                    client = client.with_connect_timeout(parse_duration(name, value)?);
                }
                Ok(key) => client = client.with_config(key, value),
                Err(_) => {}
            }
        }
        let mut retry = RetryConfig::default();
        retry.max_retries = options.number("max_retries")?.unwrap_or(retry.max_retries);
        if let Some(value) = options.get("retry_timeout") {
            retry.retry_timeout = parse_duration("retry_timeout", value)?;
        }
        // The pauses between retries are kept short in proportion to the timeout, since whoever sets
        // a short timeout wants to hear of a failure soon.
        retry.backoff.max_backoff = retry.backoff.max_backoff.min(timeout / 2);
        retry.backoff.init_backoff = retry.backoff.init_backoff.min(timeout / 50);
        let connector = Connector::new(timeout, self.secrets());
        Ok(Client { options: client.with_timeout(timeout), retry, connector })
    }
}

pub(super) struct Client {
    pub(super) options: ClientOptions,
    pub(super) retry: RetryConfig,
    pub(super) connector: Connector,
}
