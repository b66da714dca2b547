//! A columnar file format for Arrow, built on Pcodec.

mod error;

pub mod codec;
#[cfg(feature = "convert")]
pub mod convert;
#[cfg(feature = "sql")]
pub mod sql;
#[cfg(feature = "store")]
pub mod store;

#[cfg(feature = "sql")]
pub use datafusion;
#[cfg(feature = "store")]
pub use object_store;
pub use {arrow_array, arrow_buffer, arrow_schema, bytes, half};

pub use error::{Error, ErrorKind, Result};
