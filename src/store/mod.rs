//! Reading and writing through `object_store`: S3, Google Cloud Storage, Azure, HTTP, local files
//! and any other [`ObjectStore`](object_store::ObjectStore).
//!
//! A [`Location`] names a file and carries its store, built from [`StoreOptions`].
//! [`AsyncReader`] and [`AsyncWriter`] read and write pcof files there. All of it needs a Tokio
//! runtime.

mod connect;
mod errors;
mod fetcher;
#[doc(hidden)]
pub mod internal;
mod listing;
mod location;
mod odd_names;
mod open_file;
mod ranges;
mod reader;
pub(crate) mod root;
mod stream;
mod task;
mod upload;
mod writer;

pub use connect::StoreOptions;
pub(crate) use fetcher::Fetcher;
pub use listing::ListedFile;
pub(crate) use listing::is_hidden;
pub use location::Location;
pub(crate) use location::percent_decode;
pub use reader::AsyncReader;
pub use stream::BatchStream;
pub(crate) use stream::{ScanDriver, read_ahead};
pub(crate) use task::Task;
pub(crate) use upload::StagedFile;
pub(crate) use upload::Upload;
pub use upload::{UploadOptions, abort_uploads, wait_for_aborts};
pub use writer::AsyncWriter;
