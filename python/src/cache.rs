//! The limit on what lookups keep in memory.

use pyo3::prelude::*;

#[pyfunction]
pub fn set_cache_limit(bytes: u64) {
    pcof::set_cache_limit(bytes);
}

#[pyfunction]
pub fn cache_size() -> u64 {
    pcof::cache_size()
}
