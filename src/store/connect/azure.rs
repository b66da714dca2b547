//! Azure Blob Storage.

use object_store::azure::{AzureConfigKey as Key, MicrosoftAzure, MicrosoftAzureBuilder};
use url::Url;

use super::options::{StoreOptions, bad_value};
use super::settings::Settings;
use super::{StoreInfo, is_plain_name, needs_credentials, no_credentials};
use crate::{Error, Result};

const CREDENTIALS: [Key; 5] =
    [Key::AccessKey, Key::SasKey, Key::Token, Key::ClientSecret, Key::FederatedTokenFile];

pub(super) fn build(root: &Url, options: &StoreOptions) -> Result<(MicrosoftAzure, StoreInfo)> {
    let mut inherited = Settings::new(options.inherited::<Key>("AZURE_"));
    if let Some(endpoint) = options.variable("IDENTITY_ENDPOINT") {
        inherited.set(Key::MsiEndpoint, endpoint);
    }
    let mut settings = Settings::new(options.given::<Key>()).or(inherited, &CREDENTIALS);
    settings.check_endpoint(Key::Endpoint)?;
    settings.check_printable(&[Key::Token])?;
    if !settings.get(Key::AccountName).is_none_or(is_plain_name) {
        return Err(bad_value("account_name", "the name of a storage account"));
    }
    let required = needs_credentials(&mut settings, Key::SkipSignature, options)?;
    if required && !has_credentials(&settings)? {
        return Err(no_credentials(
            "Azure",
            "set AZURE_STORAGE_ACCOUNT_NAME, and AZURE_STORAGE_ACCOUNT_KEY, \
             AZURE_STORAGE_SAS_TOKEN or AZURE_USE_AZURE_CLI=true",
        ));
    }

    let facts = identify(root, &settings)?;
    let client = settings.client(options)?;
    let builder = settings
        .for_builder()
        .fold(MicrosoftAzureBuilder::new(), |builder, (key, value)| builder.with_config(key, value))
        .with_url(root.as_str())
        .with_client_options(client.options)
        .with_retry(client.retry)
        .with_http_connector(client.connector);
    Ok((builder.build().map_err(|error| settings.secrets().misconfigured(error))?, facts))
}

/// Finds the account and container that a root leads to.
///
/// A custom endpoint is the address of one account. `object_store` would send requests to it even if
/// the URL named a different account, and so reach the wrong files. Such a URL is refused.
fn identify(root: &Url, settings: &Settings) -> Result<StoreInfo> {
    let host = root.host_str().unwrap_or_default();
    let (container, named) = match root.username() {
        "" => (host, None),
        container => (container, host.split('.').next()),
    };
    let configured = settings.get(Key::AccountName);
    let account = named.or(configured).unwrap_or_default();
    let service = match settings.get(Key::Endpoint) {
        _ if settings.flag(Key::UseEmulator)? => format!("emulator {account}"),
        Some(endpoint) => {
            let url = Url::parse(endpoint).expect("the endpoint was checked");
            let served = account_in_host(&url).or(configured).or(account_in_path(&url));
            if let Some((named, served)) = named.zip(served)
                && ![Some(served), account_in_path(&url)].contains(&Some(named))
            {
                return Err(wrong_account(named, served));
            }
            endpoint.to_owned()
        }
        None if host.contains(".fabric.") || settings.flag(Key::UseFabricEndpoint)? => {
            format!("fabric {account}")
        }
        None => account.to_owned(),
    };
    let account = named.map(str::to_owned);
    Ok(StoreInfo { account, ..StoreInfo::at(format!("az {service} {container}")) })
}

/// As in `https://account.blob.core.windows.net`.
fn account_in_host(endpoint: &Url) -> Option<&str> {
    let (account, rest) = endpoint.host_str()?.split_once('.')?;
    rest.split('.').any(|name| matches!(name, "blob" | "dfs")).then_some(account)
}

/// As in an emulator's `http://127.0.0.1:10000/account`.
fn account_in_path(endpoint: &Url) -> Option<&str> {
    endpoint.path_segments()?.next_back().filter(|name| !name.is_empty())
}

pub(super) fn wrong_account(named: &str, served: &str) -> Error {
    Error::invalid_argument(format!(
        "the URL names the account {named}, but the store option `endpoint` leads to the account \
         {served}; remove the option to reach both"
    ))
}

/// Whether the settings hold a complete set of credentials of some kind. Without one,
/// `object_store`'s builder would ask the cloud's metadata service.
fn has_credentials(settings: &Settings) -> Result<bool> {
    let sets: [&[Key]; 6] = [
        &[Key::AccessKey],
        &[Key::SasKey],
        &[Key::Token],
        &[Key::ClientId, Key::AuthorityId, Key::ClientSecret],
        &[Key::ClientId, Key::AuthorityId, Key::FederatedTokenFile],
        &[
            Key::FabricTokenServiceUrl,
            Key::FabricWorkloadHost,
            Key::FabricSessionToken,
            Key::FabricClusterIdentifier,
        ],
    ];
    Ok(sets.iter().any(|set| set.iter().all(|key| settings.has(key)))
        || settings.flag(Key::UseAzureCli)?
        || settings.flag(Key::UseEmulator)?)
}
