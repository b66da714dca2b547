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

/// A text that is the same for two locations exactly when [`is_same_file`] holds. It contains no
/// secret.
pub fn identity(location: &Location) -> String {
    location.identity()
}

/// Whether a file is known to be there. The result is `false` if the store denies access, which is
/// how S3 answers for a missing file when the role may not list the bucket. So this cannot replace
/// telling an upload not to overwrite.
///
/// # Errors
///
/// `Io` if the store fails in any other way.
pub async fn is_known_to_exist(location: &Location) -> Result<bool> {
    Ok(location.find_unless_denied().await?.is_some())
}
