//! What the `pcof` command needs beyond the public API. It may change in any release.

pub use super::locations::{copy_target, store_url};
