//! A DuckDB extension that reads and writes pcof files. `docs/duckdb.md` is its manual.
//!
//! Each module uses only those above it:
//!
//! | Module | Job |
//! |---|---|
//! | `error` | The errors that DuckDB is told of |
//! | `ffi` | Safe wrappers of DuckDB's C interface; the only `unsafe` |
//! | `runtime` | Waiting for pcof's futures on DuckDB's threads |
//! | `locations` | Paths and URLs, and DuckDB's rules of access to them |
//! | `types` | DuckDB's types and vectors as Arrow's, and the reverse |
//! | `feed` | Handing Arrow batches to DuckDB's threads |
//! | `read`, `metadata` | `read_pcof` and `pcof_metadata` |
//! | `copy` | `COPY TO` and `COPY FROM` |
//!
//! The extension uses the system's allocator and not mimalloc. That takes the thread that loads a
//! library for the main thread, and makes later threads crash if that one ends, as DuckDB's threads
//! do when a database is closed.

mod copy;
mod error;
mod feed;
mod ffi;
mod locations;
mod metadata;
mod read;
mod runtime;
mod types;

fn register(extension: &ffi::Extension) -> error::Result<()> {
    extension.add_table_function(&read::READ_PCOF)?;
    extension.add_replacement_scan(&read::READ_PCOF, read::alias_of)?;
    extension.add_table_function(&metadata::PCOF_METADATA)?;
    extension.add_copy_format::<copy::PcofFormat>()
}
