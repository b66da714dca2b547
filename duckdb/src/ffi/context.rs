//! The connection on whose behalf a callback runs.

use std::ffi::c_void;
use std::marker::PhantomData;
use std::ptr::null_mut;

use super::{Owned, Type, Value, copy_text, lend, sys};
use crate::error::{Class, Result};

/// A DuckDB connection, which is valid for as long as the callback runs.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub(super) handle: sys::duckdb_v2_context_handle,
    lifetime: PhantomData<&'a ()>,
}

impl Context<'_> {
    /// # Safety
    ///
    /// `handle` stays valid for the result's lifetime.
    pub(super) unsafe fn new(handle: sys::duckdb_v2_context_handle) -> Self {
        Self { handle, lifetime: PhantomData }
    }

    /// The maker of types, values and chunks. It is borrowed from the context.
    pub(super) fn factory(self) -> Result<sys::duckdb_v2_factory_handle> {
        // SAFETY: the context is valid.
        unsafe { get!(duckdb_v2_context_get_factory(self.handle)) }
    }

    fn file_system(self) -> Result<sys::duckdb_v2_file_system_handle> {
        // SAFETY: the context is valid. The result is borrowed from it.
        unsafe { get!(duckdb_v2_context_get_file_system(self.handle)) }
    }

    /// The value of a setting, as text.
    pub fn setting(self, name: &str) -> Result<String> {
        let mut value = null_mut();
        // SAFETY: the context is valid and lends its settings. The last result is the scope.
        unsafe {
            let config = get!(duckdb_v2_context_get_config(self.handle))?;
            get!(duckdb_v2_config_get_option_value(config, &lend(name), &mut value))?;
        }
        // SAFETY: the call succeeded, and its value is owned.
        unsafe { Value::new(value) }.to_text(self)
    }

    /// The type that SQL spells in this way.
    pub fn parse_type(self, sql: &str) -> Result<Type> {
        let factory = self.factory()?;
        // SAFETY: the factory is valid, and the result is owned.
        unsafe {
            Ok(Type::new(get!(duckdb_v2_factory_create_type_from_text(factory, &lend(sql)))?))
        }
    }

    /// Fails if DuckDB's settings forbid access to this local path.
    pub fn check_access(self, path: &str) -> Result<()> {
        let files = self.file_system()?;
        // SAFETY: the file system is valid.
        match unsafe { get!(duckdb_v2_file_system_path_exists(files, &lend(path))) } {
            Err(error) if error.class == Class::Permission => Err(error),
            _ => Ok(()),
        }
    }

    /// Replaces a leading `~` by the home directory.
    pub fn expand_path(self, path: &str) -> Result<String> {
        let (files, mut expanded) = (self.file_system()?, String::new());
        let text = (&raw mut expanded).cast();
        // SAFETY: the file system is valid, and `text` is what `append` expects.
        unsafe {
            call!(duckdb_v2_file_system_path_expand(files, &lend(path), Some(append), text))
        }?;
        Ok(expanded)
    }

    /// Fails if the query has been interrupted, by Ctrl-C or by an error elsewhere in its plan.
    ///
    /// DuckDB's C interface has no function to ask this. But its glob function checks for an
    /// interrupt before it does anything else, so we call that with the empty pattern, which touches
    /// no file. Where external access is turned off that pattern is refused, and a path in the
    /// temporary directory is used instead.
    pub fn check_interrupt(self) -> Result<()> {
        let outcome = self.glob("").or_else(|error| match error.class {
            Class::Permission => self.glob(&format!("{}/nothing", self.setting("temp_directory")?)),
            _ => Err(error),
        });
        outcome.or_else(|error| if error.class == Class::Interrupted { Err(error) } else { Ok(()) })
    }

    fn glob(self, pattern: &str) -> Result<()> {
        let (files, mut matches) = (self.file_system()?, String::new());
        let text = (&raw mut matches).cast();
        // SAFETY: the file system is valid, and `text` is what `append` expects.
        unsafe { call!(duckdb_v2_file_system_path_glob(files, &lend(pattern), Some(append), text)) }
    }

    /// A `VARCHAR`.
    pub(super) fn text_value(self, text: &str) -> Result<Value> {
        let factory = self.factory()?;
        // SAFETY: the factory is valid, and the result is owned.
        unsafe { Ok(Value::new(get!(duckdb_v2_value_create_varchar(factory, &lend(text)))?)) }
    }

    /// The name of a function.
    pub(super) fn name(self, name: &str) -> Result<Owned<sys::duckdb_v2_qname_handle>> {
        // SAFETY: there is one part, and the result is owned.
        let name = unsafe { get!(duckdb_v2_qname_create(&lend(name), 1)) }?;
        Ok(Owned(name, sys::duckdb_v2_qname_destroy))
    }
}

/// # Safety
///
/// `text` is valid, and `string` points to a `String` that nothing else uses during the call.
unsafe extern "C" fn append(
    text: *const sys::duckdb_v2_str,
    string: *mut c_void,
    _: *mut sys::duckdb_v2_error_info_handle,
) {
    // SAFETY: by the contract.
    unsafe { (*string.cast::<String>()).push_str(&copy_text(*text)) }
}
