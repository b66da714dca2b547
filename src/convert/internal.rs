//! What the `pcof` command needs beyond the public API. It may change in any release.

pub use super::output::{stage, with_settings};
pub use super::read::ParquetFile;
pub use super::source::{open_each, with_name};
pub use super::write::{FormatSettings, FormatWriter, ParquetSettings, value_formatter};
