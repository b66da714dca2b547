//! Azure Blob Storage.

use object_store::azure::{AzureConfigKey as Key, MicrosoftAzure, MicrosoftAzureBuilder};
use url::Url;

use super::options::{StoreOptions, bad_value};
use super::settings::Settings;
use super::{is_plain_name, needs_credentials, no_credentials};
use crate::Result;

const CREDENTIALS: [Key; 5] =
    [Key::AccessKey, Key::SasKey, Key::Token, Key::ClientSecret, Key::FederatedTokenFile];

pub(super) fn build(root: &Url, options: &StoreOptions) -> Result<MicrosoftAzure> {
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

    let client = settings.client(options)?;
    let builder = settings
        .for_builder()
        .fold(MicrosoftAzureBuilder::new(), |builder, (key, value)| builder.with_config(key, value))
        .with_url(root.as_str())
        .with_client_options(client.options)
        .with_retry(client.retry)
        .with_http_connector(client.connector);
    builder.build().map_err(|error| settings.secrets().misconfigured(error))
}

/// Whether the builder finds a complete set before it falls back on the metadata service.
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
