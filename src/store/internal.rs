//! What the `pcof` command needs beyond the public API. It may change in any release.

use url::Url;

use super::Location;
pub use super::fetcher::Fetcher;
pub use super::root::without_secrets;
pub use super::upload::{BlockingUpload, StagedFile, Upload};
use crate::Result;

/// The root and the path together. It ends in a slash for a directory or a glob.
pub fn url(location: &Location) -> Url {
    location.url()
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
