//! `COPY FROM`, which reads a [`Table`] on one thread, so that its rows keep their order.
//!
//! Every callback here has the same safety contract: it is called only by DuckDB, for a format that
//! was given to [`add_callbacks`]. The states that DuckDB passes to it are therefore those that the
//! earlier callbacks handed over.

use std::sync::Mutex;

use super::{
    Chunk, CopyFormat, Cursor, ErrorSlot, Table, callback, copy_text, hand_over, kept, lock, sys,
};
use crate::error::{Error, Result};

/// # Safety
///
/// `builder` is valid.
pub(super) unsafe fn add_callbacks<F: CopyFormat>(
    builder: sys::duckdb_v2_copy_function_handle,
) -> Result<()> {
    // SAFETY: by the contract.
    unsafe {
        call!(duckdb_v2_copy_from_set_bind_callback(builder, Some(bind::<F>)))?;
        call!(duckdb_v2_copy_from_set_init_global_callback(builder, Some(begin)))?;
        call!(duckdb_v2_copy_from_set_exec_callback(builder, Some(advance)))
    }
}

unsafe extern "C" fn bind<F: CopyFormat>(
    info: sys::duckdb_v2_copy_from_bind_info_handle,
    context: sys::duckdb_v2_context_handle,
    error: ErrorSlot,
) {
    // SAFETY: the handles are this callback's, and `info` lends text.
    unsafe {
        callback("copy from", context, error, |context| {
            if get!(duckdb_v2_copy_from_bind_get_option_count(info))? > 0 {
                let name = copy_text(get!(duckdb_v2_copy_from_bind_get_option_name(info, 0))?);
                return Err(Error::invalid_input(format!(
                    "{name}: COPY FROM has no options for {}",
                    F::NAME
                )));
            }
            let path = copy_text(get!(duckdb_v2_copy_from_bind_get_file_path(info))?);
            let table = F::open(context, &context.text_value(&path)?)?;
            let (found, wanted) =
                (table.columns().len(), get!(duckdb_v2_copy_from_bind_get_column_count(info))?);
            if found as u64 != wanted {
                return Err(Error::invalid_input(format!(
                    "{path} has {found} columns, and {wanted} are to be filled"
                )));
            }
            call!(duckdb_v2_copy_from_bind_set_bind_data(info, &mut hand_over(table)))
        });
    }
}

unsafe extern "C" fn begin(
    info: sys::duckdb_v2_copy_from_init_global_info_handle,
    context: sys::duckdb_v2_context_handle,
    error: ErrorSlot,
) {
    // SAFETY: the handles are this callback's, and the bind data is the table.
    unsafe {
        callback("scan", context, error, |context| {
            let table = get!(duckdb_v2_copy_from_init_global_get_bind_data(info))?;
            let table = kept::<Box<dyn Table>>(table)?;
            let scan = table.scan(context, &Vec::from_iter(0..table.columns().len()))?;
            let cursor = Mutex::new(scan.new_cursor(context)?);
            call!(duckdb_v2_copy_from_init_global_set_global_state(info, &mut hand_over(cursor)))
        });
    }
}

unsafe extern "C" fn advance(
    info: sys::duckdb_v2_copy_from_exec_info_handle,
    context: sys::duckdb_v2_context_handle,
    error: ErrorSlot,
) {
    // SAFETY: the handles are this callback's, and `info` lends the output. The global state is what
    // `begin` made.
    unsafe {
        callback("advance", context, error, |context| {
            let cursor = get!(duckdb_v2_copy_from_exec_get_global_state(info))?;
            let output = get!(duckdb_v2_copy_from_exec_get_output_chunk(info))?;
            lock(kept::<Mutex<Box<dyn Cursor>>>(cursor)?)
                .advance(context, &mut Chunk::borrowed(output))
        });
    }
}
