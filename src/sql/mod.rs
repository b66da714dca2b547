//! pcof files as DataFusion tables.
//!
//! [`WithPcof::with_pcof`] sets up a session. After it, SQL reads and writes `.pcof` files wherever
//! it would Parquet, and [`PcofContext`] does the same from Rust.
//!
//! ```
//! use pcof::datafusion::prelude::SessionContext;
//! use pcof::sql::WithPcof;
//!
//! # #[tokio::main]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("numbers.pcof").display().to_string();
//! let context = SessionContext::new().with_pcof();
//! let copy = format!("COPY (SELECT * FROM range(100000)) TO '{path}'");
//! context.sql(&copy).await?.collect().await?;
//!
//! let query = format!("SELECT value FROM '{path}' WHERE value BETWEEN 500 AND 509");
//! assert_eq!(context.sql(&query).await?.count().await?, 10);
//! # Ok(())
//! # }
//! ```

mod cache;
#[cfg(feature = "cluster")]
pub mod cluster;
mod format;
#[doc(hidden)]
pub mod internal;
mod locations;
mod options;
mod rules;
mod scan;
mod session;
mod sink;
mod source;
mod statistics;
mod table;

use std::sync::Arc;

use datafusion::error::DataFusionError;
use datafusion::physical_expr::PhysicalExpr;

pub use format::PcofFormat;
pub use options::PcofReadOptions;
pub use session::{PcofContext, WithPcof};
pub use source::PcofSource;
pub use table::PcofTable;

use crate::dataset::EXTENSION;

type ExprRef = Arc<dyn PhysicalExpr>;

impl From<crate::Error> for DataFusionError {
    fn from(error: crate::Error) -> Self {
        Self::External(Box::new(error))
    }
}
