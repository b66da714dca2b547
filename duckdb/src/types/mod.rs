//! DuckDB's types and vectors as Arrow's, and the reverse.

mod export;
mod import;
mod stored;

pub use export::{constant_to_arrow, vector_to_arrow};
pub use import::{ImportedColumn, check_values};
pub use stored::StoredType;
