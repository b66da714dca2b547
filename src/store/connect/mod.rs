//! The one place where stores are built.

mod azure;
mod gcs;
mod options;
mod part_size;
mod profile;
mod refusal;
mod remote;
mod s3;
mod settings;
mod transport;

use std::sync::Arc;

use object_store::http::{HttpBuilder, HttpStore};
use object_store::local::LocalFileSystem;
use object_store::{ClientConfigKey, ObjectStore};
use url::Url;

pub use options::StoreOptions;
pub(super) use part_size::part_bytes_of;
use remote::RemoteStore;
pub(super) use remote::read_only;
use settings::Settings;

use crate::{Error, Result};

impl StoreOptions {
    /// Builds the store for a URL's scheme and bucket or host, without sending anything.
    ///
    /// The schemes are `s3`, `gs`, `az` (and `s3a`, `azure`, `abfs`, `abfss`), `http`, `https` and
    /// `file`. A cloud for which there are no credentials is an error, unless unsigned access or
    /// instance credentials were asked for. A password or query in an HTTP URL goes with every
    /// request to that store and appears in none of its errors.
    pub(crate) fn build_store(&self, url: &Url) -> Result<Arc<dyn ObjectStore>> {
        self.check_keys()?;
        if url.scheme() == "file" {
            return Ok(Arc::new(LocalFileSystem::new()));
        }
        let root = root_of(url);
        let store: Box<dyn ObjectStore> = match url.scheme() {
            "http" | "https" => Box::new(build_http(url, self)?),
            "s3" | "s3a" => Box::new(s3::build(bucket(url, &root)?, self)?),
            "gs" => Box::new(gcs::build(bucket(url, &root)?, self)?),
            "az" | "azure" | "abfs" | "abfss" => Box::new(azure::build(bucket(url, &root)?, self)?),
            scheme => {
                return Err(Error::invalid_argument(format!(
                    "unknown scheme {scheme}://; use s3://, gs://, az://, http://, https://, \
                     file:// or a path"
                )));
            }
        };
        let store = Arc::new(RemoteStore::new(store, root, url.query().is_some())) as _;
        if let Some(bytes) = self.number("part_bytes")? {
            part_size::set_part_bytes(&store, bytes);
        }
        Ok(store)
    }
}

pub(super) fn is_http(url: &Url) -> bool {
    matches!(url.scheme(), "http" | "https")
}

/// The part of a URL that names its store, with nothing secret left in it.
pub(super) fn root_of(url: &Url) -> Url {
    let mut root = url.clone();
    root.set_path("/");
    root.set_query(None);
    root.set_fragment(None);
    // These fail only for URLs that can hold no user.
    let _ = root.set_password(None);
    if !matches!(url.scheme(), "az" | "abfs" | "abfss") {
        let _ = root.set_username("");
    }
    root
}

/// Checks that a cloud URL names a bucket and nothing else.
fn bucket<'a>(url: &Url, root: &'a Url) -> Result<&'a Url> {
    if url.password().is_some() || url.username() != root.username() {
        return Err(Error::invalid_argument(
            "credentials do not belong in the URL; give them as variables or store options",
        ));
    }
    if !url.host_str().is_some_and(is_plain_name) || url.port().is_some() {
        return Err(Error::invalid_argument(format!(
            "expected {}://BUCKET/KEY; another server is named by the store option `endpoint`",
            url.scheme()
        )));
    }
    Ok(root)
}

fn is_plain_name(name: &str) -> bool {
    !name.is_empty() && name.bytes().all(|b| b.is_ascii_alphanumeric() || b"-_.".contains(&b))
}

fn build_http(url: &Url, options: &StoreOptions) -> Result<HttpStore> {
    let mut settings = Settings::new(options.given::<ClientConfigKey>());
    settings.set("endpoint", root_of(url));
    settings.check_endpoint("endpoint")?;
    let client = settings.client(options)?;
    let builder = HttpBuilder::new()
        .with_url(root_of(url))
        .with_client_options(client.options)
        .with_retry(client.retry)
        .with_http_connector(client.connector.with_secrets_of(url));
    builder.build().map_err(|error| settings.secrets().misconfigured(error))
}

/// Applies `unsigned`, and tells whether the store may be built only if it has credentials.
/// Without any, `object_store` would turn to the cloud's metadata address unasked.
fn needs_credentials(
    settings: &mut Settings,
    skip_signature: impl AsRef<str>,
    options: &StoreOptions,
) -> Result<bool> {
    if options.flag("unsigned")? {
        settings.set(&skip_signature, "true");
    }
    Ok(!options.flag("instance_credentials")? && !settings.flag(skip_signature)?)
}

fn no_credentials(cloud: &str, advice: &str) -> Error {
    Error::io(
        std::io::ErrorKind::PermissionDenied,
        format!(
            "no credentials for {cloud}: {advice}; for public data use --unsigned, and for this \
             machine's role --instance-credentials (store options `unsigned` and \
             `instance_credentials`)"
        ),
    )
}
