//! What the `pcof` command needs beyond the public API. It may change in any release.

use url::Url;

pub use super::fetcher::Fetcher;
pub use super::root::without_secrets;
pub use super::upload::{BlockingUpload, StagedFile, Upload};
use super::{Location, StoreOptions};
use crate::Result;

/// The URL of a location's store, such as `s3://bucket/` or `file:///`.
pub fn root(location: &Location) -> &Url {
    location.root()
}

/// The root and the path together. It ends in a slash for a directory or a glob.
pub fn url(location: &Location) -> Url {
    location.url()
}

/// Whether `inner` is `outer` or lies beneath it, symbolic links resolved and globs ignored.
pub fn contains(outer: &Location, inner: &Location) -> bool {
    outer.contains(inner)
}

/// Whether both name one file, directory or glob, symbolic links resolved.
pub fn is_same_file(a: &Location, b: &Location) -> bool {
    a.identity() == b.identity()
}

/// A text that is the same for two locations just if [`is_same_file`] holds. It has no secret.
pub fn identity(location: &Location) -> String {
    location.identity()
}

/// Whether a file is there, as far as the store will tell. A role that may not list is not told, so
/// an upload that must not overwrite has to say so too.
pub async fn is_known_to_exist(location: &Location) -> Result<bool> {
    Ok(location.find_unless_denied().await?.is_some())
}

/// A text from which [`from_text`] makes the same location in another process.
///
/// That of an HTTP URL holds its login and query. It fails for a store that the caller built.
pub fn to_text(location: &Location) -> Result<String> {
    location.to_text()
}

/// The location that [`to_text`] described. It fails if `options` do not suffice for its store.
pub fn from_text(text: &str, options: &StoreOptions) -> Result<Location> {
    Location::from_text(text, options)
}
