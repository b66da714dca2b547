//! Google Cloud Storage.

use std::path::PathBuf;
use std::sync::Arc;

use object_store::StaticCredentialProvider;
use object_store::gcp::{
    GcpCredential, GoogleCloudStorage, GoogleCloudStorageBuilder, GoogleConfigKey as Key,
};
use url::Url;

use super::options::StoreOptions;
use super::settings::Settings;
use super::{StoreInfo, needs_credentials, no_credentials};
use crate::Result;

const CREDENTIALS: [Key; 3] =
    [Key::ServiceAccount, Key::ServiceAccountKey, Key::ApplicationCredentials];

pub(super) fn build(root: &Url, options: &StoreOptions) -> Result<(GoogleCloudStorage, StoreInfo)> {
    let inherited = Settings::new(options.inherited::<Key>("GOOGLE_"));
    let mut settings = Settings::new(options.given::<Key>()).or(inherited, &CREDENTIALS);
    settings.check_endpoint(Key::BaseUrl)?;
    let required = needs_credentials(&mut settings, Key::SkipSignature, options)?;

    let mut builder = GoogleCloudStorageBuilder::new();
    if settings.flag(Key::SkipSignature)? {
        CREDENTIALS.iter().for_each(|key| drop(settings.remove(key)));
        let nobody = GcpCredential { bearer: String::new() };
        builder = builder.with_credentials(Arc::new(StaticCredentialProvider::new(nobody)));
    } else if !CREDENTIALS.iter().any(|key| settings.has(key)) {
        match gcloud_login(options) {
            Some(file) => settings.set(Key::ApplicationCredentials, file.to_string_lossy()),
            None if required => {
                return Err(no_credentials(
                    "Google Cloud Storage",
                    "set GOOGLE_APPLICATION_CREDENTIALS, or run `gcloud auth application-default \
                     login`",
                ));
            }
            None => {}
        }
    }

    let client = settings.client(options)?;
    let builder = settings
        .for_builder()
        .fold(builder, |builder, (key, value)| builder.with_config(key, value))
        .with_url(root.as_str())
        .with_client_options(client.options)
        .with_retry(client.retry)
        .with_http_connector(client.connector);
    let store = builder.build().map_err(|error| settings.secrets().misconfigured(error))?;
    let endpoint = settings.get(Key::BaseUrl).unwrap_or_default();
    Ok((store, StoreInfo::at(format!("gs {endpoint} {}", root.authority()))))
}

fn gcloud_login(options: &StoreOptions) -> Option<PathBuf> {
    let windows = options.variable("APPDATA").map(PathBuf::from);
    let folder = windows.or_else(|| Some(options.home()?.join(".config")))?;
    Some(folder.join("gcloud/application_default_credentials.json")).filter(|file| file.exists())
}
