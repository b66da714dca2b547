//! Errors as Python's exceptions.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};

use pcof::{Error, ErrorKind, Result};
use pyo3::exceptions::{PyNotImplementedError, PyOSError, PyValueError};
use pyo3::{PyErr, create_exception};

create_exception!(
    pcof,
    CorruptFileError,
    PyOSError,
    "The file is damaged, cut short or of another format."
);

pub fn to_python(error: Error) -> PyErr {
    let message = error.to_string();
    match (error.kind(), error.io_kind()) {
        (ErrorKind::Corrupt, _) => CorruptFileError::new_err(message),
        (ErrorKind::Unsupported, _) => PyNotImplementedError::new_err(message),
        (_, Some(kind)) => io::Error::new(kind, message).into(),
        _ => PyValueError::new_err(message),
    }
}

/// A panic would pass `except Exception`, and would abort the process inside an Arrow C stream.
pub fn without_panic<T>(work: impl FnOnce() -> T) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("unknown");
        Error::io(io::ErrorKind::Other, format!("internal error in pcof: {text}"))
    })
}
