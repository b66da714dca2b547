//! Replacement scans, which give a meaning to `FROM 'name'`.

use super::{
    ErrorSlot, Extension, Owned, TableFunction, callback, copy_text, hand_over, kept, lend, sys,
};
use crate::error::Result;

/// A table function, and a rule that returns an alias for each name that the function should read.
type Replacement = (&'static TableFunction, fn(&str) -> Option<&str>);

impl Extension<'_> {
    /// Makes `FROM 'name'` call `function` with the name, if no table has that name and `alias_of`
    /// returns an alias for it.
    pub fn add_replacement_scan(
        &self,
        function: &'static TableFunction,
        alias_of: fn(&str) -> Option<&str>,
    ) -> Result<()> {
        let (factory, replacement): (_, Replacement) =
            (self.context.factory()?, (function, alias_of));
        // SAFETY: the factory and the extension are valid, and the builder is owned.
        unsafe {
            let builder = get!(duckdb_v2_replacement_scan_create(factory))?;
            let _owner = Owned(builder, sys::duckdb_v2_replacement_scan_destroy);
            call!(duckdb_v2_replacement_scan_set_user_data(builder, &mut hand_over(replacement)))?;
            call!(duckdb_v2_replacement_scan_set_callback(builder, Some(replace)))?;
            call!(duckdb_v2_extension_register_replacement_scan(self.handle, builder))
        }
    }
}

/// # Safety
///
/// DuckDB calls it, for a scan that [`Extension::add_replacement_scan`] made.
unsafe extern "C" fn replace(
    info: sys::duckdb_v2_replacement_scan_info_handle,
    context: sys::duckdb_v2_context_handle,
    error: ErrorSlot,
) {
    // SAFETY: the handles are this callback's, and the user data is the replacement. The name is owned,
    // and lends its parts. DuckDB copies the names and the value that it is given.
    unsafe {
        callback("replace", context, error, |context| {
            let replacement = get!(duckdb_v2_replacement_scan_get_user_data(info))?;
            let (function, alias_of) = kept::<Replacement>(replacement)?;
            let name = Owned(
                get!(duckdb_v2_replacement_scan_get_name(info))?,
                sys::duckdb_v2_qname_destroy,
            );
            // Without quotes, `flights.pcof` is a schema and a table.
            let part = |at| Ok(copy_text(get!(duckdb_v2_qname_get_part(name.0, at))?));
            let parts = (0..get!(duckdb_v2_qname_get_part_count(name.0))?).map(part);
            let path = parts.collect::<Result<Vec<_>>>()?.join(".");
            let Some(alias) = alias_of(&path) else { return Ok(()) };
            let (function, argument) = (context.name(function.name)?, context.text_value(&path)?);
            call!(duckdb_v2_replacement_scan_set_function_name(info, function.0))?;
            call!(duckdb_v2_replacement_scan_add_argument(info, argument.handle()))?;
            call!(duckdb_v2_replacement_scan_set_alias(info, &lend(alias)))
        });
    }
}
