//! Profiles in the AWS credentials and config files.

use std::path::{Path, PathBuf};

use ini::{Ini, ParseOption, Properties};
use object_store::aws::AmazonS3ConfigKey as Key;

use super::options::StoreOptions;
use super::settings::Settings;
use crate::{Error, Result};

/// Ways to get credentials that need the AWS SDK.
const UNSUPPORTED: [&str; 4] = ["role_arn", "sso_session", "sso_start_url", "credential_process"];

#[derive(Default)]
pub(super) struct Profile {
    pub(super) settings: Settings,
    /// The setting by which the profile gets its credentials, if that is not static keys.
    pub(super) unsupported: Option<&'static str>,
}

impl Profile {
    /// Reads a profile from both files. Only `default` may be absent.
    pub(super) fn read(name: &str, options: &StoreOptions) -> Result<Self> {
        let place = |variable: &str, file: &str| {
            let usual = || Some(options.home()?.join(".aws").join(file));
            options.variable(variable).map(PathBuf::from).or_else(usual)
        };
        let config = load(place("AWS_CONFIG_FILE", "config").as_deref())?;
        let credentials = load(place("AWS_SHARED_CREDENTIALS_FILE", "credentials").as_deref())?;
        let sections = [
            section(&config, &["default"]).filter(|_| name == "default"),
            section(&config, &["profile", name]),
            credentials.section(Some(name)),
        ];
        if sections.iter().all(Option::is_none) && name != "default" {
            return Err(Error::invalid_argument(format!(
                "there is no profile {name:?} in the AWS credentials and config files"
            )));
        }

        let mut profile = Self::default();
        for section in sections.into_iter().flatten() {
            let keys = [Key::AccessKeyId, Key::SecretAccessKey, Key::Token];
            profile.settings = settings(section, &config).or(profile.settings, &keys);
            let found = UNSUPPORTED.into_iter().find(|key| section.contains_key(key));
            profile.unsupported = profile.unsupported.or(found);
        }
        // In a profile that assumes a role, static keys belong to the identity that assumes it, so
        // we must not use them. Beside any other unsupported method, static keys take precedence.
        if profile.unsupported != Some("role_arn") && profile.settings.has(Key::AccessKeyId) {
            profile.unsupported = None;
        }
        Ok(profile)
    }
}

fn settings(profile: &Properties, config: &Ini) -> Settings {
    let keys = [
        ("aws_access_key_id", Key::AccessKeyId),
        ("aws_secret_access_key", Key::SecretAccessKey),
        ("aws_session_token", Key::Token),
        ("region", Key::Region),
        ("endpoint_url", Key::Endpoint),
    ];
    let found = keys.into_iter().filter_map(|(name, key)| {
        Some((key, profile.get(name).filter(|value| !value.is_empty())?.to_owned()))
    });
    let mut settings = Settings::new(found);
    let services = profile.get("services").and_then(|name| section(config, &["services", name]));
    if let Some(endpoint) = services.and_then(s3_endpoint) {
        settings.set(Key::Endpoint, endpoint);
    }
    settings
}

/// In a `services` section, a key without a value heads the settings of that service.
fn s3_endpoint(services: &Properties) -> Option<&str> {
    let below_s3 = services.iter().skip_while(|(key, _)| *key != "s3").skip(1);
    let mut of_s3 = below_s3.take_while(|(_, value)| !value.is_empty());
    of_s3.find(|(key, _)| *key == "endpoint_url").map(|(_, value)| value)
}

fn section<'a>(file: &'a Ini, words: &[&str]) -> Option<&'a Properties> {
    let wanted = || words.iter().flat_map(|word| word.split_whitespace());
    let matches = |name: &str| name.split_whitespace().eq(wanted());
    file.iter().find(|(name, _)| name.is_some_and(matches)).map(|(_, section)| section)
}

fn load(path: Option<&Path>) -> Result<Ini> {
    let Some(path) = path.filter(|path| path.exists()) else { return Ok(Ini::new()) };
    let literal = ParseOption { enabled_quote: false, enabled_escape: false, ..Default::default() };
    Ini::load_from_file_opt(path, literal).map_err(|error| {
        let error = match error {
            ini::Error::Io(error) => Error::from(error),
            // The parser's own message may quote the line, and so a secret.
            ini::Error::Parse(error) => {
                Error::invalid_argument(format!("not valid INI near line {}", error.line))
            }
        };
        error.in_file(path.display())
    })
}
