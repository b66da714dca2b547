//! Table functions.
//!
//! DuckDB keeps a value of each trait below as a state, and passes it back to the callbacks. So
//! every callback here has the same safety contract: it is called only by DuckDB, for a function
//! that [`Extension::add_table_function`] registered.

use std::ptr::null_mut;

use sys::DUCKDB_V2_FUNCTION_PARAMETER_KIND as ParameterKind;

use super::{
    Chunk, Context, ErrorSlot, Expression, Extension, Owned, Type, Value, callback, hand_over,
    kept, kept_alone, lend, sys, without_panic,
};
use crate::error::Result;

/// A function that takes one argument of any type, and options by name.
pub struct TableFunction {
    pub name: &'static str,
    pub description: &'static str,
    pub example: &'static str,
    /// The name and the SQL type of each option.
    pub options: &'static [(&'static str, &'static str)],
    pub bind: fn(Context, &Arguments) -> Result<Box<dyn Table>>,
}

/// One use of a function in a statement, which may be run many times.
pub trait Table: Send + Sync {
    fn columns(&self) -> Vec<(&str, &Type)>;

    /// An estimate for the planner.
    fn row_count(&self) -> Option<u64>;

    /// Is told of a filter that DuckDB will apply to the table's rows. The same filter may be
    /// reported more than once.
    fn notice_filter(&self, context: Context, filter: &Expression);

    /// Begins a run that returns these columns.
    fn scan(&self, context: Context, columns: &[usize]) -> Result<Box<dyn Scan>>;
}

/// One run, which threads share.
pub trait Scan: Send + Sync {
    fn most_threads(&self) -> usize;

    /// From 0 to 1.
    fn progress(&self) -> f64;

    fn new_cursor(&self, context: Context) -> Result<Box<dyn Cursor>>;
}

/// One thread's place in a run.
pub trait Cursor: Send {
    /// Puts the next rows in `output`, or leaves it empty at the end.
    fn advance(&mut self, context: Context, output: &mut Chunk) -> Result<()>;

    /// The position of the rows that were last returned, among those of all threads. DuckDB restores
    /// the order of the rows by it, and it must never decrease.
    fn batch_index(&self) -> u64;
}

/// The arguments of one use of a function.
pub struct Arguments(sys::duckdb_v2_function_bind_info_handle);

impl Arguments {
    pub fn first(&self) -> Result<Value> {
        self.at(0)
    }

    /// `None` if it is left out or null.
    pub fn option(&self, name: &str) -> Result<Option<Value>> {
        let mut at = 0;
        // SAFETY: an `Arguments` is only lent out during the callback that it belongs to.
        let is_found =
            unsafe { get!(duckdb_v2_function_bind_get_arg_index(self.0, &lend(name), &mut at)) }?;
        match is_found.then(|| self.at(at)).transpose()? {
            Some(value) if !value.is_null()? => Ok(Some(value)),
            _ => Ok(None),
        }
    }

    fn at(&self, at: u64) -> Result<Value> {
        // SAFETY: as above, and the result is owned.
        unsafe { Ok(Value::new(get!(duckdb_v2_function_bind_get_arg_value(self.0, at))?)) }
    }
}

impl Extension<'_> {
    pub fn add_table_function(&self, function: &'static TableFunction) -> Result<()> {
        let factory = self.context.factory()?;
        // SAFETY: the factory and the extension are valid. The builder is owned, and lends its
        // signature and its documentation. DuckDB copies all text, types and values that it is given.
        unsafe {
            let builder = get!(duckdb_v2_table_function_create(factory))?;
            let _owner = Owned(builder, sys::duckdb_v2_table_function_destroy);
            call!(duckdb_v2_table_function_set_name(builder, &lend(function.name)))?;
            let docs = get!(duckdb_v2_table_function_get_docs(builder))?;
            call!(duckdb_v2_function_docs_set_description(docs, &lend(function.description)))?;
            call!(duckdb_v2_function_docs_add_example(docs, &lend(""), &lend(function.example)))?;

            let signature = get!(duckdb_v2_table_function_get_signature(builder))?;
            let any = sys::DUCKDB_V2_LOGICAL_TYPE_ID::DUCKDB_V2_LOGICAL_TYPE_ID_ANY;
            let any = Type::new(get!(duckdb_v2_factory_create_type_from_id(
                factory,
                any,
                null_mut(),
                null_mut(),
                0
            ))?);
            let kind = ParameterKind::DUCKDB_V2_FUNCTION_PARAMETER_KIND_POSITIONAL_ONLY;
            call!(duckdb_v2_function_signature_add_parameter(
                signature,
                &lend("paths"),
                any.handle(),
                null_mut(),
                kind
            ))?;
            for (name, sql_type) in function.options {
                let of = self.context.parse_type(sql_type)?;
                let null = Value::new(get!(duckdb_v2_value_create_null(factory, of.handle()))?);
                let kind = ParameterKind::DUCKDB_V2_FUNCTION_PARAMETER_KIND_NAMED_ONLY;
                call!(duckdb_v2_function_signature_add_parameter(
                    signature,
                    &lend(name),
                    of.handle(),
                    null.handle(),
                    kind
                ))?;
            }

            call!(duckdb_v2_table_function_set_user_data(builder, &mut hand_over(function)))?;
            call!(duckdb_v2_table_function_set_projection_pushdown(builder, true))?;
            call!(duckdb_v2_table_function_set_bind_callback(builder, Some(bind)))?;
            call!(duckdb_v2_table_function_set_filter_pushdown_callback(
                builder,
                Some(show_filters)
            ))?;
            call!(duckdb_v2_table_function_set_init_global_callback(builder, Some(begin_scan)))?;
            call!(duckdb_v2_table_function_set_init_local_callback(builder, Some(begin_thread)))?;
            call!(duckdb_v2_table_function_set_exec_callback(builder, Some(advance)))?;
            call!(duckdb_v2_table_function_set_partition_data_callback(
                builder,
                Some(tell_batch_index)
            ))?;
            call!(duckdb_v2_table_function_set_progress_callback(builder, Some(tell_progress)))?;
            call!(duckdb_v2_extension_register_table_function(self.handle, builder))
        }
    }
}

unsafe extern "C" fn bind(
    info: sys::duckdb_v2_function_bind_info_handle,
    result: sys::duckdb_v2_table_function_bind_info_handle,
    context: sys::duckdb_v2_context_handle,
    error: ErrorSlot,
) {
    // SAFETY: the handles are this callback's, and the user data is the function.
    unsafe {
        callback("bind", context, error, |context| {
            let function: &&TableFunction =
                kept(get!(duckdb_v2_function_bind_get_user_data(info))?)?;
            let table = (function.bind)(context, &Arguments(info))?;
            for (name, of) in table.columns() {
                call!(duckdb_v2_table_function_bind_add_result_column(
                    result,
                    &lend(name),
                    of.handle()
                ))?;
            }
            if let Some(rows) = table.row_count() {
                // A prepared statement may run after the files have changed.
                let is_exact = false;
                call!(duckdb_v2_table_function_bind_set_cardinality(result, rows, is_exact))?;
            }
            call!(duckdb_v2_function_bind_set_bind_data(info, &mut hand_over(table)))
        });
    }
}

/// Shows DuckDB's filters to the table, but does not *accept* any, which would take it out of
/// DuckDB's plan.
///
/// The optimiser copies a scan by binding its arguments again, and merges scans whose arguments are
/// the same. An accepted filter would be lost in the first case, and applied to the wrong scan in
/// the second.
unsafe extern "C" fn show_filters(
    info: sys::duckdb_v2_table_function_filter_pushdown_info_handle,
    context: sys::duckdb_v2_context_handle,
    error: ErrorSlot,
) {
    // SAFETY: the handles are this callback's, and the bind data is the table. `info` lends the filters.
    unsafe {
        callback("filter", context, error, |context| {
            let table = get!(duckdb_v2_table_function_filter_pushdown_get_bind_data(info))?;
            let table = kept::<Box<dyn Table>>(table)?;
            for at in 0..get!(duckdb_v2_table_function_filter_pushdown_get_filter_count(info))? {
                let filter = get!(duckdb_v2_table_function_filter_pushdown_get_filter(info, at))?;
                table.notice_filter(context, &Expression::copy(info, filter)?);
            }
            Ok(())
        });
    }
}

/// The global state. An error in beginning a scan is kept here for its first thread to report. If it
/// were reported at once, DuckDB would still finish the statement's other work as if the table were
/// empty, and `COPY TO` would replace its file by one of no rows.
type BegunScan = Result<Box<dyn Scan>>;

unsafe extern "C" fn begin_scan(
    info: sys::duckdb_v2_table_function_init_global_info_handle,
    context: sys::duckdb_v2_context_handle,
    error: ErrorSlot,
) {
    // SAFETY: the handles are this callback's, and the bind data is the table.
    unsafe {
        callback("scan", context, error, |context| {
            let table = get!(duckdb_v2_table_function_init_global_get_bind_data(info))?;
            let column = |at| {
                Ok(get!(duckdb_v2_table_function_init_global_get_column_index(info, at))? as usize)
            };
            let count = get!(duckdb_v2_table_function_init_global_get_column_count(info))?;
            let columns = (0..count).map(column).collect::<Result<Vec<_>>>()?;
            let table = kept::<Box<dyn Table>>(table)?;
            let scan: BegunScan = without_panic(|| table.scan(context, &columns));
            let threads = scan.as_ref().map_or(1, |scan| scan.most_threads().max(1)) as u64;
            call!(duckdb_v2_table_function_init_global_set_max_threads(info, threads))?;
            call!(duckdb_v2_table_function_init_global_set_global_state(info, &mut hand_over(scan)))
        });
    }
}

unsafe extern "C" fn begin_thread(
    info: sys::duckdb_v2_table_function_init_local_info_handle,
    context: sys::duckdb_v2_context_handle,
    error: ErrorSlot,
) {
    // SAFETY: the handles are this callback's, and the global state is the scan.
    unsafe {
        callback("thread", context, error, |context| {
            let scan = get!(duckdb_v2_table_function_init_local_get_global_state(info))?;
            let cursor =
                kept::<BegunScan>(scan)?.as_ref().map_err(Clone::clone)?.new_cursor(context)?;
            call!(duckdb_v2_table_function_init_local_set_local_state(info, &mut hand_over(cursor)))
        });
    }
}

unsafe extern "C" fn advance(
    info: sys::duckdb_v2_table_function_exec_info_handle,
    context: sys::duckdb_v2_context_handle,
    error: ErrorSlot,
) {
    // SAFETY: the handles are this callback's, and `info` lends the output. The local state is the
    // cursor, which belongs to this thread.
    unsafe {
        callback("advance", context, error, |context| {
            let cursor = get!(duckdb_v2_table_function_exec_get_local_state(info))?;
            let mut output =
                Chunk::borrowed(get!(duckdb_v2_table_function_exec_get_output_chunk(info))?);
            kept_alone::<Box<dyn Cursor>>(cursor)?.advance(context, &mut output)
        });
    }
}

unsafe extern "C" fn tell_batch_index(
    info: sys::duckdb_v2_table_function_partition_data_info_handle,
    context: sys::duckdb_v2_context_handle,
    error: ErrorSlot,
) {
    // SAFETY: the handles are this callback's. The local state is the cursor, which belongs to this
    // thread.
    unsafe {
        callback("batch index", context, error, |_| {
            let cursor = get!(duckdb_v2_table_function_partition_data_get_local_state(info))?;
            let index = kept_alone::<Box<dyn Cursor>>(cursor)?.batch_index();
            call!(duckdb_v2_table_function_partition_data_set_batch_index(info, index))
        });
    }
}

unsafe extern "C" fn tell_progress(
    info: sys::duckdb_v2_table_function_progress_info_handle,
    context: sys::duckdb_v2_context_handle,
    error: ErrorSlot,
) {
    // SAFETY: the handles are this callback's, and the global state is the scan, or null before it.
    unsafe {
        callback("progress", context, error, |_| {
            let scan = get!(duckdb_v2_table_function_progress_get_global_state(info))?;
            let progress = match kept::<BegunScan>(scan) {
                Ok(Ok(scan)) => scan.progress(),
                _ => 0.0,
            };
            call!(duckdb_v2_table_function_progress_set_progress(info, progress))
        });
    }
}
