//! `COPY TO`.
//!
//! Every callback here has the same safety contract: it is called only by DuckDB, for a format that
//! [`Extension::add_copy_format`] registered. The states that DuckDB passes to it are therefore
//! those that the earlier callbacks handed over.

use std::sync::Mutex;

use super::{
    Chunk, Context, ErrorSlot, Extension, Owned, Table, Type, Value, callback, copy_text,
    hand_over, kept, kept_alone, lend, lock, sys,
};
use crate::error::Result;

/// What a statement asks for.
pub struct CopyStatement {
    pub path: String,
    pub columns: Vec<(String, Type)>,
    /// Those that DuckDB does not handle itself.
    pub options: Vec<(String, Value)>,
}

/// One statement's way of writing, which may make many files.
pub trait CopyFormat: Send + Sync + Sized + 'static {
    /// The name of the format, and the extension of its files.
    const NAME: &str;
    /// The rows of some chunks, ready to be written.
    type Batch: Default + Send + 'static;
    type Output: CopyOutput<Self>;

    /// The table that `COPY FROM` reads at a path.
    fn open(context: Context, path: &Value) -> Result<Box<dyn Table>>;

    fn bind(context: Context, statement: &CopyStatement) -> Result<Self>;

    /// How many rows DuckDB is to gather into a batch. It asks only if the statement does not say.
    fn batch_rows(&self) -> u64;

    /// Adds a chunk to a batch. Threads may do that for several batches at once.
    fn prepare(&self, context: Context, chunk: &mut Chunk, batch: &mut Self::Batch) -> Result<()>;

    fn create(&self, context: Context, path: &str) -> Result<Self::Output>;
}

/// One file. It is dropped without being finished if the statement fails.
pub trait CopyOutput<F: CopyFormat>: Send + 'static {
    fn write(&mut self, context: Context, format: &F, batch: F::Batch) -> Result<()>;

    fn finish(&mut self, context: Context, format: &F) -> Result<()>;

    /// The rows and the bytes of the finished file.
    fn size(&self) -> (u64, u64);
}

/// The bind data: the format and the types of the columns.
type Bound<F> = (F, Vec<Type>);

impl Extension<'_> {
    pub fn add_copy_format<F: CopyFormat>(&self) -> Result<()> {
        let factory = self.context.factory()?;
        // SAFETY: the factory and the extension are valid, and the builder is owned.
        unsafe {
            let builder = get!(duckdb_v2_copy_function_create(factory))?;
            let _owner = Owned(builder, sys::duckdb_v2_copy_function_destroy);
            call!(duckdb_v2_copy_function_set_name(builder, &lend(F::NAME)))?;
            call!(duckdb_v2_copy_function_set_file_extension(builder, &lend(F::NAME)))?;
            call!(duckdb_v2_copy_to_set_bind_callback(builder, Some(bind::<F>)))?;
            call!(duckdb_v2_copy_to_set_batch_size_callback(builder, Some(tell_batch_rows::<F>)))?;
            call!(duckdb_v2_copy_to_set_init_callback(builder, Some(create::<F>)))?;
            call!(duckdb_v2_copy_to_set_batch_callback(builder, Some(prepare::<F>)))?;
            call!(duckdb_v2_copy_to_set_flush_callback(builder, Some(write::<F>)))?;
            call!(duckdb_v2_copy_to_set_finalize_callback(builder, Some(finish::<F>)))?;
            call!(duckdb_v2_copy_to_set_statistics_callback(builder, Some(tell_size::<F>)))?;
            super::copy_from::add_callbacks::<F>(builder)?;
            call!(duckdb_v2_extension_register_copy_function(self.handle, builder))
        }
    }
}

unsafe extern "C" fn bind<F: CopyFormat>(
    info: sys::duckdb_v2_copy_to_bind_info_handle,
    context: sys::duckdb_v2_context_handle,
    error: ErrorSlot,
) {
    // SAFETY: the handles are this callback's. `info` lends text, and its types and values are owned.
    unsafe {
        callback("copy", context, error, |context| {
            let path = copy_text(get!(duckdb_v2_copy_to_bind_get_file_path(info))?);
            let (mut columns, mut options) = (Vec::new(), Vec::new());
            for at in 0..get!(duckdb_v2_copy_to_bind_get_column_count(info))? {
                let name = copy_text(get!(duckdb_v2_copy_to_bind_get_column_name(info, at))?);
                columns.push((
                    name,
                    Type::new(get!(duckdb_v2_copy_to_bind_get_column_type(info, at))?),
                ));
            }
            for at in 0..get!(duckdb_v2_copy_to_bind_get_option_count(info))? {
                let name = copy_text(get!(duckdb_v2_copy_to_bind_get_option_name(info, at))?);
                options.push((
                    name,
                    Value::new(get!(duckdb_v2_copy_to_bind_get_option_value(info, at))?),
                ));
            }
            let statement = CopyStatement { path, columns, options };
            let format = F::bind(context, &statement)?;
            let bound: Bound<F> =
                (format, statement.columns.into_iter().map(|(_, of)| of).collect());
            call!(duckdb_v2_copy_to_bind_set_bind_data(info, &mut hand_over(bound)))
        });
    }
}

unsafe extern "C" fn tell_batch_rows<F: CopyFormat>(
    info: sys::duckdb_v2_copy_to_batch_size_info_handle,
    context: sys::duckdb_v2_context_handle,
    error: ErrorSlot,
) {
    // SAFETY: the handles are this callback's, and the bind data is what `bind` made.
    unsafe {
        callback("batch rows", context, error, |_| {
            let (format, _) =
                kept::<Bound<F>>(get!(duckdb_v2_copy_to_batch_size_get_bind_data(info))?)?;
            call!(duckdb_v2_copy_to_batch_size_set_target(info, format.batch_rows()))
        });
    }
}

unsafe extern "C" fn create<F: CopyFormat>(
    info: sys::duckdb_v2_copy_to_init_info_handle,
    context: sys::duckdb_v2_context_handle,
    error: ErrorSlot,
) {
    // SAFETY: the handles are this callback's, and the bind data is what `bind` made. `info` lends the
    // path.
    unsafe {
        callback("create", context, error, |context| {
            let (format, _) = kept::<Bound<F>>(get!(duckdb_v2_copy_to_init_get_bind_data(info))?)?;
            let path = copy_text(get!(duckdb_v2_copy_to_init_get_file_path(info))?);
            let output = Mutex::new(format.create(context, &path)?);
            call!(duckdb_v2_copy_to_init_set_init_data(info, &mut hand_over(output)))
        });
    }
}

unsafe extern "C" fn prepare<F: CopyFormat>(
    info: sys::duckdb_v2_copy_to_batch_info_handle,
    context: sys::duckdb_v2_context_handle,
    error: ErrorSlot,
) {
    // SAFETY: the handles are this callback's, and the bind data is what `bind` made. The rows and the
    // states of their scan are owned. The chunk may point into those, and is dropped before them.
    unsafe {
        callback("prepare", context, error, |context| {
            let (format, types) =
                kept::<Bound<F>>(get!(duckdb_v2_copy_to_batch_get_bind_data(info))?)?;
            let rows = get!(duckdb_v2_copy_to_batch_take_input(info))?;
            let rows = Owned(rows, sys::duckdb_v2_column_data_collection_destroy);
            let scan = get!(duckdb_v2_column_data_collection_shared_scan_state_create(rows.0))?;
            let scan = Owned(scan, sys::duckdb_v2_column_data_collection_shared_scan_state_destroy);
            let place = get!(duckdb_v2_column_data_collection_worker_scan_state_create(rows.0))?;
            let place =
                Owned(place, sys::duckdb_v2_column_data_collection_worker_scan_state_destroy);
            let mut chunk = Chunk::new(context, &types.iter().collect::<Vec<_>>())?;
            let mut batch = F::Batch::default();
            while get!(duckdb_v2_column_data_collection_scan(
                rows.0,
                scan.0,
                place.0,
                chunk.handle
            ))? {
                format.prepare(context, &mut chunk, &mut batch)?;
            }
            call!(duckdb_v2_copy_to_batch_set_batch_data(info, &mut hand_over(batch)))
        });
    }
}

unsafe extern "C" fn write<F: CopyFormat>(
    info: sys::duckdb_v2_copy_to_flush_info_handle,
    context: sys::duckdb_v2_context_handle,
    error: ErrorSlot,
) {
    // SAFETY: the handles are this callback's, and the three states are what `bind`, `create` and
    // `prepare` made. A batch is written once, by one thread.
    unsafe {
        callback("write", context, error, |context| {
            let (format, _) = kept::<Bound<F>>(get!(duckdb_v2_copy_to_flush_get_bind_data(info))?)?;
            let output =
                kept::<Mutex<F::Output>>(get!(duckdb_v2_copy_to_flush_get_init_data(info))?)?;
            let batch =
                kept_alone::<F::Batch>(get!(duckdb_v2_copy_to_flush_get_batch_data(info))?)?;
            lock(output).write(context, format, std::mem::take(batch))
        });
    }
}

unsafe extern "C" fn finish<F: CopyFormat>(
    info: sys::duckdb_v2_copy_to_finalize_info_handle,
    context: sys::duckdb_v2_context_handle,
    error: ErrorSlot,
) {
    // SAFETY: the handles are this callback's, and the two states are what `bind` and `create` made.
    unsafe {
        callback("finish", context, error, |context| {
            let (format, _) =
                kept::<Bound<F>>(get!(duckdb_v2_copy_to_finalize_get_bind_data(info))?)?;
            let output = get!(duckdb_v2_copy_to_finalize_get_init_data(info))?;
            lock(kept::<Mutex<F::Output>>(output)?).finish(context, format)
        });
    }
}

unsafe extern "C" fn tell_size<F: CopyFormat>(
    info: sys::duckdb_v2_copy_to_statistics_info_handle,
    context: sys::duckdb_v2_context_handle,
    error: ErrorSlot,
) {
    // SAFETY: the handles are this callback's, and the state is what `create` made.
    unsafe {
        callback("size", context, error, |_| {
            let output = get!(duckdb_v2_copy_to_statistics_get_init_data(info))?;
            let (rows, bytes) = lock(kept::<Mutex<F::Output>>(output)?).size();
            call!(duckdb_v2_copy_to_statistics_set_row_count(info, rows))?;
            call!(duckdb_v2_copy_to_statistics_set_file_size(info, bytes))
        });
    }
}
