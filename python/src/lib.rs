//! `pcof._pcof`: the calls into the pcof crate that the Python package is built on.
//!
//! `pcof/_pcof.pyi` describes them.

mod batches;
mod cache;
mod condition;
mod dataset_writer;
mod errors;
mod file;
mod folder;
mod import;
mod location;
#[cfg(feature = "datafusion")]
mod provider;
mod python_store;
mod runtime;
mod table;
mod writer;

use pyo3::prelude::*;

/// The system allocator returns large buffers at once, so each read would fault them in anew.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[pymodule]
fn _pcof(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("CorruptFileError", module.py().get_type::<errors::CorruptFileError>())?;
    module.add_class::<batches::Batches>()?;
    module.add_class::<condition::Condition>()?;
    module.add_class::<dataset_writer::DatasetWriter>()?;
    module.add_class::<file::File>()?;
    module.add_class::<folder::Folder>()?;
    #[cfg(feature = "datafusion")]
    module.add_class::<provider::Provider>()?;
    module.add_class::<table::Table>()?;
    module.add_class::<writer::Writer>()?;
    module.add_function(wrap_pyfunction!(runtime::before_fork, module)?)?;
    module.add_function(wrap_pyfunction!(runtime::after_fork_in_parent, module)?)?;
    module.add_function(wrap_pyfunction!(runtime::after_fork_in_child, module)?)?;
    module.add_function(wrap_pyfunction!(cache::set_cache_limit, module)?)?;
    module.add_function(wrap_pyfunction!(cache::cache_size, module)?)?;
    module.add_function(wrap_pyfunction!(condition::keep_rows, module)?)?;
    module.add_function(wrap_pyfunction!(condition::ipc_metadata, module)?)
}
