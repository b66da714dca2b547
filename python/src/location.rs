//! Where a caller's files are.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_pyarrow::PyArrowType;
use pcof::arrow_schema::{DataType, Schema};
use pcof::dataset::internal::parse_all;
use pcof::object_store::ObjectStore;
use pcof::object_store::path::Path;
use pcof::store::{Location, StoreOptions};
use pcof::{Error, Result};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::python_store::PythonStore;

pub type StorageOptions = HashMap<String, String>;

pub fn store_options(given: StorageOptions) -> StoreOptions {
    given.into_iter().fold(StoreOptions::new(), |all, (key, value)| all.with_option(key, value))
}

/// What holds the files. Python passes a dictionary of options, or a store of its own.
pub enum Store {
    /// The store that each path or URL names.
    Named(StoreOptions),
    Python(Arc<dyn ObjectStore>),
}

impl FromPyObject<'_, '_> for Store {
    type Error = PyErr;

    fn extract(given: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        Ok(match given.is_instance_of::<PyDict>() {
            true => Self::Named(store_options(given.extract()?)),
            false => Self::Python(Arc::new(PythonStore::new(given.to_owned().unbind()))),
        })
    }
}

impl Store {
    /// A location for each text.
    pub fn locate(&self, texts: &[String]) -> Result<Vec<Location>> {
        match self {
            Self::Named(options) => parse_all(texts, options),
            Self::Python(store) => texts.iter().map(|text| in_store(store, text)).collect(),
        }
    }

    /// A place to write to. A local path is taken as it stands, and never as a glob.
    pub fn destination(&self, text: &str) -> Result<Location> {
        match self {
            Self::Named(options) if text.contains("://") => Location::parse(text, options),
            Self::Named(_) => Location::from_path(text),
            Self::Python(store) => in_store(store, text),
        }
    }
}

fn in_store(store: &Arc<dyn ObjectStore>, text: &str) -> Result<Location> {
    let path = Path::parse(text).map_err(|error| Error::invalid_argument(error.to_string()))?;
    Ok(Location::new(Arc::clone(store), path))
}

/// The names and types of the columns whose values are in folders.
pub fn partition_columns(PyArrowType(schema): PyArrowType<Schema>) -> Vec<(String, DataType)> {
    schema.fields.iter().map(|field| (field.name().clone(), field.data_type().clone())).collect()
}
