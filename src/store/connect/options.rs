//! The settings from which stores are built.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use object_store::aws::AmazonS3ConfigKey;
use object_store::azure::AzureConfigKey;
use object_store::gcp::GoogleConfigKey;

use crate::{Error, Result};

/// The options that are ours and not `object_store`'s.
const OWN_KEYS: [&str; 6] =
    ["profile", "unsigned", "instance_credentials", "max_retries", "retry_timeout", "part_bytes"];

/// How to reach object stores: credentials, regions, endpoints and timeouts.
///
/// What is not set here comes from the environment (`AWS_*`, `GOOGLE_*`, `AZURE_*`) and, for S3,
/// from the AWS credentials and config files. `Debug` shows no secret.
///
/// ```
/// use pcof::store::{Location, StoreOptions};
///
/// let options = StoreOptions::new().with_option("region", "eu-west-1").with_unsigned(true);
/// let flights = Location::parse("s3://open-data/flights/*.pcof", &options)?;
/// assert_eq!(flights.glob(), Some("*.pcof"));
/// # Ok::<(), pcof::Error>(())
/// ```
#[derive(Clone, Default)]
pub struct StoreOptions {
    options: BTreeMap<String, String>,
    environment: Option<BTreeMap<String, String>>,
}

impl StoreOptions {
    /// No options: everything comes from the environment.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets one option, such as `region`, `endpoint`, `access_key_id` or `timeout`.
    ///
    /// The keys are those of `object_store`'s builders, in any case, and `profile`, `unsigned`,
    /// `instance_credentials`, `max_retries`, `retry_timeout` and `part_bytes`. A key that no store
    /// knows is an error when a store is built.
    pub fn with_option(mut self, key: impl AsRef<str>, value: impl Into<String>) -> Self {
        let key = key.as_ref().trim().to_ascii_lowercase().replace(['.', '-'], "_");
        let key = match key.split_once('_') {
            Some(("aws", own)) if OWN_KEYS.contains(&own) => own.to_owned(),
            _ => key,
        };
        self.options.insert(key, value.into().trim().to_owned());
        self
    }

    /// Takes S3 keys, region and endpoint from this profile, ahead of the environment.
    pub fn with_profile(self, name: impl Into<String>) -> Self {
        self.with_option("profile", name)
    }

    /// Sends requests without credentials, for public buckets.
    pub fn with_unsigned(self, unsigned: bool) -> Self {
        self.with_option("unsigned", unsigned.to_string())
    }

    /// Lets a store with no other credentials ask the machine's or container's metadata service.
    pub fn with_instance_credentials(self, allowed: bool) -> Self {
        self.with_option("instance_credentials", allowed.to_string())
    }

    /// Uses these variables in place of the process's environment.
    pub fn with_environment(
        mut self,
        variables: impl IntoIterator<Item = (String, String)>,
    ) -> Self {
        self.environment = Some(variables.into_iter().collect());
        self
    }

    pub(super) fn check_keys(&self) -> Result<()> {
        let known = |key: &str| {
            OWN_KEYS.contains(&key)
                || key.parse::<AmazonS3ConfigKey>().is_ok()
                || key.parse::<GoogleConfigKey>().is_ok()
                || key.parse::<AzureConfigKey>().is_ok()
        };
        match self.options.keys().find(|key| !known(key)) {
            None => Ok(()),
            Some(key) => Err(Error::invalid_argument(format!(
                "unknown store option {key:?}; the usual ones are region, endpoint, \
                 access_key_id, secret_access_key, session_token, profile and timeout"
            ))),
        }
    }

    pub(super) fn get(&self, key: &str) -> Option<&str> {
        self.options.get(key).map(String::as_str).filter(|value| !value.is_empty())
    }

    /// The options that a builder with keys of type `K` understands.
    pub(super) fn given<K: FromStr>(&self) -> Vec<(K, String)> {
        let options = self.options.iter().filter(|(_, value)| !value.is_empty());
        options.filter_map(|(key, value)| Some((key.parse().ok()?, value.clone()))).collect()
    }

    /// Like `given`, but taken from the environment variables that start with `prefix`.
    pub(super) fn inherited<K: FromStr>(&self, prefix: &str) -> Vec<(K, String)> {
        let variables = self.variables().into_iter().filter(|(name, _)| name.starts_with(prefix));
        variables
            .filter_map(|(name, value)| Some((name.to_ascii_lowercase().parse().ok()?, value)))
            .collect()
    }

    pub(super) fn variable(&self, name: &str) -> Option<String> {
        self.variables().remove(name)
    }

    fn variables(&self) -> BTreeMap<String, String> {
        let variables = self.environment.clone().unwrap_or_else(|| {
            let text = |(name, value): (std::ffi::OsString, std::ffi::OsString)| {
                Some((name.into_string().ok()?, value.into_string().ok()?))
            };
            std::env::vars_os().filter_map(text).collect()
        });
        let trimmed = variables.into_iter().map(|(name, value)| (name, value.trim().to_owned()));
        trimmed.filter(|(_, value)| !value.is_empty()).collect()
    }

    pub(super) fn home(&self) -> Option<PathBuf> {
        self.variable("HOME").or_else(|| self.variable("USERPROFILE")).map(PathBuf::from)
    }

    pub(super) fn flag(&self, key: &str) -> Result<bool> {
        self.get(key).map_or(Ok(false), |value| parse_flag(key, value))
    }

    pub(super) fn number(&self, key: &str) -> Result<Option<usize>> {
        let parse = |value: &str| value.parse().map_err(|_| bad_value(key, "a whole number"));
        self.get(key).map(parse).transpose()
    }
}

impl fmt::Debug for StoreOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let harmless = |key: &str| {
            OWN_KEYS.contains(&key) || key.ends_with("region") || key.ends_with("timeout")
        };
        let mut options = f.debug_struct("StoreOptions");
        for (key, value) in &self.options {
            options.field(key, &if harmless(key) { value.as_str() } else { "***" });
        }
        options.finish_non_exhaustive()
    }
}

pub(super) fn parse_flag(key: &str, value: &str) -> Result<bool> {
    match value.to_ascii_lowercase().as_str() {
        "true" | "1" | "yes" | "y" | "on" => Ok(true),
        "false" | "0" | "no" | "n" | "off" => Ok(false),
        _ => Err(bad_value(key, "true or false")),
    }
}

/// Parses a number followed by a unit. A number without a unit is in seconds.
pub(super) fn parse_duration(key: &str, value: &str) -> Result<Duration> {
    let number = value.trim_end_matches(char::is_alphabetic);
    let unit = match &value[number.len()..] {
        "ms" => Some(0.001),
        "" | "s" | "sec" | "second" | "seconds" => Some(1.0),
        "m" | "min" | "minute" | "minutes" => Some(60.0),
        "h" | "hour" | "hours" => Some(3600.0),
        _ => None,
    };
    let seconds = unit.zip(number.trim().parse::<f64>().ok()).map(|(unit, number)| unit * number);
    seconds
        .filter(|seconds| (0.001..1e7).contains(seconds))
        .map(Duration::from_secs_f64)
        .ok_or_else(|| bad_value(key, "a time such as 500ms, 30s or 2m"))
}

pub(super) fn bad_value(key: &str, expected: &str) -> Error {
    Error::invalid_argument(format!("the store option {key} must be {expected}"))
}
