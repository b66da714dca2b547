//! Safe wrappers of version 2 of DuckDB's C interface. All `unsafe` of the extension lies here.
//!
//! Three rules of that interface recur in the contracts below:
//!
//! - A handle that is passed to a callback, and any text or handle that is *borrowed* from it, is
//!   valid until the callback returns. The wrappers of such handles carry a lifetime.
//! - A handle that is *owned* has to be destroyed once. Its wrapper does that when it is dropped.
//! - A function checks its indexes and the kinds of its arguments, and reports a misuse as an error.

#![allow(unsafe_code)]

/// Calls a function of DuckDB, whose last parameter takes its error.
macro_rules! call {
    ($function:ident($($argument:expr),*)) => {{
        let mut error = std::ptr::null_mut();
        let code = sys::$function($($argument,)* &mut error);
        $crate::ffi::outcome(code, error)
    }};
}

/// Calls a function of DuckDB, whose last two parameters take its result and its error. The result's
/// type must be valid when all its bits are zero.
macro_rules! get {
    ($function:ident($($argument:expr),*)) => {{
        let mut result = std::mem::zeroed();
        call!($function($($argument,)* &mut result)).map(|()| result)
    }};
}

mod arrow;
mod context;
mod copy;
mod copy_from;
mod expression;
mod replacement;
mod table;
mod types;
mod vector;

use std::ffi::c_void;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Mutex, MutexGuard, PoisonError};

use libduckdb_sys::v2 as sys;
use sys::DUCKDB_V2_ERROR as Code;

pub use self::arrow::{Importer, export_field, export_vector};
pub use self::context::Context;
pub use self::copy::{CopyFormat, CopyOutput, CopyStatement};
pub use self::expression::{Expression, Node, Operator};
pub use self::table::{Arguments, Cursor, Scan, Table, TableFunction};
pub use self::types::{Kind, Type, Value};
pub use self::vector::{Chunk, FlatVector, Vector};
use crate::error::{Class, Error, Result};

/// Where a callback reports its error.
type ErrorSlot = *mut sys::duckdb_v2_error_info_handle;

/// The extension while DuckDB loads it, which is when it can register things.
pub struct Extension<'a> {
    handle: sys::duckdb_v2_extension_handle,
    context: Context<'a>,
}

/// The entry point, which DuckDB finds by the name of the file.
///
/// # Safety
///
/// `input` is what DuckDB passes to an extension, and DuckDB has the version that the bindings were
/// made for. It checks that itself, against the footer that `build` gives the file.
#[unsafe(no_mangle)]
unsafe extern "C" fn pcof_init_c_api_v2(input: &sys::duckdb_v2_extension_input) {
    // SAFETY: `input` comes from DuckDB. No other function of the interface is called unless this
    // call has found their addresses. If it has not, DuckDB reports why.
    if unsafe { sys::duckdb_rs_extension_api_v2_init(input, "v2.0.0") } == Ok(true) {
        // SAFETY: the handles of `input` are valid until this function returns.
        unsafe {
            callback("load", input.context, input.err, |context| {
                crate::register(&Extension { handle: input.extension, context })
            });
        }
    }
}

/// Runs the body of a callback, and reports its error or its panic to DuckDB.
///
/// # Safety
///
/// `context` and `error` are those of the callback that is running.
unsafe fn callback(
    name: &str,
    context: sys::duckdb_v2_context_handle,
    error: ErrorSlot,
    body: impl FnOnce(Context<'_>) -> Result<()>,
) {
    let run = || {
        // The tests of an unoptimised build use this to see that a panic is survived.
        if cfg!(debug_assertions) && std::env::var("PCOF_TEST_PANIC").is_ok_and(|at| at == name) {
            panic!("a test asked for a panic in {name}");
        }
        // SAFETY: the context outlives `body`, which cannot keep it.
        body(unsafe { Context::new(context) })
    };
    let Err(Error { class, message }) = without_panic(run) else { return };
    // None of these codes makes DuckDB close the database, as that of an internal error would.
    let code = match class {
        Class::Io => Code::DUCKDB_V2_ERROR_IO_GENERAL,
        Class::InvalidInput | Class::TooLarge => Code::DUCKDB_V2_ERROR_INPUT_INVALID,
        Class::NotImplemented => Code::DUCKDB_V2_ERROR_QUERY_NOT_IMPLEMENTED,
        Class::Permission => Code::DUCKDB_V2_ERROR_CONFIGURATION_PERMISSION,
        Class::OutOfMemory => Code::DUCKDB_V2_ERROR_RESOURCE_OUT_OF_MEMORY,
        Class::Interrupted => Code::DUCKDB_V2_ERROR_RUNTIME_INTERRUPT,
    };
    // SAFETY: a callback's error slot holds a live handle, and DuckDB copies the text.
    unsafe {
        sys::duckdb_v2_error_info_set_code(*error, code);
        sys::duckdb_v2_error_info_set_text(*error, &lend(&message));
    }
}

/// Turns a panic into an error.
fn without_panic<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message");
        Err(Error::invalid_input(format!("pcof has a bug; please report this panic: {text}")))
    })
}

/// Converts the code and error handle that a call returned into a `Result`.
///
/// # Safety
///
/// `error` is null, or the owned handle that the call returned.
unsafe fn outcome(code: Code, mut error: sys::duckdb_v2_error_info_handle) -> Result<()> {
    let class = match code {
        Code::DUCKDB_V2_ERROR_NONE => return Ok(()),
        Code::DUCKDB_V2_ERROR_CONFIGURATION_PERMISSION => Class::Permission,
        Code::DUCKDB_V2_ERROR_RESOURCE_OUT_OF_MEMORY => Class::OutOfMemory,
        Code::DUCKDB_V2_ERROR_RUNTIME_INTERRUPT => Class::Interrupted,
        _ => Class::InvalidInput,
    };
    let mut text = lend("");
    // SAFETY: the text is borrowed from `error`, and is copied before that is destroyed. Both
    // functions accept a null handle.
    unsafe {
        sys::duckdb_v2_error_info_get_raw_text(error, &mut text);
        let message = copy_text(text);
        sys::duckdb_v2_error_info_destroy(&mut error);
        Err(Error { class, message })
    }
}

/// Text for DuckDB to read during one call.
fn lend(text: &str) -> sys::duckdb_v2_str {
    sys::duckdb_v2_str { ptr: text.as_ptr().cast(), len: text.len() as u64 }
}

/// # Safety
///
/// `text` was borrowed from DuckDB, and its owner still lives.
unsafe fn copy_text(text: sys::duckdb_v2_str) -> String {
    // SAFETY: such text has that many bytes.
    String::from_utf8_lossy(unsafe { slice(text.ptr.cast(), text.len as usize) }).into_owned()
}

/// # Safety
///
/// `start` is null, or points to `length` values that stay unchanged for `'a`.
unsafe fn slice<'a, T>(start: *const T, length: usize) -> &'a [T] {
    // SAFETY: by the contract.
    if start.is_null() { &[] } else { unsafe { std::slice::from_raw_parts(start, length) } }
}

/// Gives DuckDB a state to keep, and to drop on any thread. Its pointer is a `*mut T`.
fn hand_over<T: Send + 'static>(state: T) -> sys::duckdb_v2_opaque {
    /// # Safety
    ///
    /// `state` is the pointer made below, and is not used again.
    unsafe extern "C" fn destroy<T>(state: *mut c_void) {
        // SAFETY: by the contract.
        let state = unsafe { Box::from_raw(state.cast::<T>()) };
        // A destructor has no way to report a panic, which must not reach DuckDB.
        drop(catch_unwind(AssertUnwindSafe(|| drop(state))));
    }
    let ptr = Box::into_raw(Box::new(state)).cast();
    sys::duckdb_v2_opaque { ptr, destroy: Some(destroy::<T>), equals: None }
}

/// # Safety
///
/// `pointer` is null, or comes from [`hand_over::<T>`] and DuckDB keeps it for `'a`.
unsafe fn kept<'a, T: Sync>(pointer: *mut c_void) -> Result<&'a T> {
    // SAFETY: by the contract.
    unsafe { pointer.cast::<T>().as_ref() }.ok_or_else(no_state)
}

/// # Safety
///
/// As for [`kept`], and no other thread uses the state during `'a`.
unsafe fn kept_alone<'a, T>(pointer: *mut c_void) -> Result<&'a mut T> {
    // SAFETY: by the contract.
    unsafe { pointer.cast::<T>().as_mut() }.ok_or_else(no_state)
}

fn no_state() -> Error {
    Error::invalid_input("DuckDB called pcof without the state that it was given to keep")
}

/// Locks a mutex even if it is poisoned. The panic has already failed the statement, so the state
/// that it left behind does not matter.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// An owned handle, with the function that destroys it.
struct Owned<H: Copy>(H, unsafe extern "C" fn(*mut H) -> Code);

impl<H: Copy> Drop for Owned<H> {
    fn drop(&mut self) {
        // SAFETY: the handle is owned, and is made only together with its own destructor.
        unsafe { self.1(&mut self.0) };
    }
}
