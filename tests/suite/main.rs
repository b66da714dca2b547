//! The integration tests, as one binary so that DataFusion is linked once.
//!
//! Ignored tests are of two sorts: `shared_data` ones read the folder named by `PCOF_TEST_DATA`,
//! and `heavy` ones need minutes or gigabytes.

#[cfg(feature = "cli")]
mod cluster;
mod codec;
#[cfg(feature = "cli")]
mod command;
#[cfg(feature = "convert")]
mod convert;
#[cfg(feature = "store")]
mod dataset;
mod file;
#[cfg(feature = "cli")]
mod send;
#[cfg(feature = "sql")]
mod sql;
#[cfg(feature = "store")]
mod store;
mod support;
