//! Where a caller's files are.

use std::collections::HashMap;

use arrow_pyarrow::PyArrowType;
use pcof::arrow_schema::{DataType, Schema};
use pcof::store::StoreOptions;

pub type StorageOptions = HashMap<String, String>;

pub fn store_options(given: StorageOptions) -> StoreOptions {
    given.into_iter().fold(StoreOptions::new(), |all, (key, value)| all.with_option(key, value))
}

/// The names and types of the columns whose values are in folders.
pub fn partition_columns(PyArrowType(schema): PyArrowType<Schema>) -> Vec<(String, DataType)> {
    schema.fields.iter().map(|field| (field.name().clone(), field.data_type().clone())).collect()
}
