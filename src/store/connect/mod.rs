//! The one place where stores are built.

mod azure;
mod client;
mod facts;
mod gcs;
mod options;
mod profile;
mod refusal;
mod remote;
mod s3;
mod settings;
mod transport;
pub(super) mod web;

use std::sync::Arc;

use object_store::ObjectStore;
use object_store::local::LocalFileSystem;
use url::Url;

pub(super) use facts::StoreInfo;
pub use options::StoreOptions;
use remote::RemoteStore;
pub(super) use remote::read_only;
use settings::Settings;
pub(super) use transport::completing_only_if_new;

use super::root::root_of;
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
        let (store, facts) = match url.scheme() {
            "http" | "https" => boxed(web::build(url, self)?),
            "s3" | "s3a" => boxed(s3::build(bucket(url, &root)?, self)?),
            "gs" => boxed(gcs::build(bucket(url, &root)?, self)?),
            "az" | "azure" | "abfs" | "abfss" => boxed(azure::build(bucket(url, &root)?, self)?),
            scheme => {
                return Err(Error::invalid_argument(format!(
                    "unknown scheme {scheme}://; use s3://, gs://, az://, http://, https://, \
                     file:// or a path"
                )));
            }
        };
        let store = Arc::new(RemoteStore::new(store, &root)) as _;
        StoreInfo { part_bytes: self.number("part_bytes")?, ..facts }.attach_to(&store)?;
        Ok(store)
    }
}

fn boxed((store, facts): (impl ObjectStore, StoreInfo)) -> (Box<dyn ObjectStore>, StoreInfo) {
    (Box::new(store), facts)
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

/// Applies the option `unsigned` to the settings, and returns whether it is an error for them to
/// have no credentials. Without credentials, `object_store` would contact the cloud's metadata
/// address, which should happen only if the user asked for it.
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
