//! What the `pcof` command needs beyond the public API. It may change in any release.

use url::Url;

use super::Location;
pub use super::fetcher::Fetcher;
pub use super::upload::{BlockingUpload, StagedFile, Upload};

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
    a.glob() == b.glob() && a.contains(b) && b.contains(a)
}
