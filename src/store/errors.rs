//! Turning the errors of `object_store` into ours.

use std::error::Error as StdError;
use std::io::{self, ErrorKind};

use object_store::Error as StoreError;
use object_store::client::{HttpError, HttpErrorKind};

use crate::Error;

pub(super) const CHANGED: &str = "the file changed while it was being read";
pub(super) const EXISTS: &str = "the file already exists";

pub(super) fn changed() -> Error {
    Error::io(ErrorKind::Other, CHANGED)
}

pub(super) fn already_exists() -> Error {
    Error::io(ErrorKind::AlreadyExists, EXISTS)
}

/// An error and all that caused it, outermost first.
pub(super) fn causes<'a>(
    error: &'a (dyn StdError + 'static),
) -> impl Iterator<Item = &'a (dyn StdError + 'static)> {
    std::iter::successors(Some(error), |&error| error.source())
}

/// The error of ours that lies beneath one of `object_store`'s, if any.
pub(super) fn ours<'a>(error: &'a (dyn StdError + 'static)) -> Option<&'a Error> {
    causes(error).find_map(|cause| cause.downcast_ref())
}

/// Whether the request was sent more than once. `object_store` tells that only in its text.
pub(super) fn was_repeated(error: &Error) -> bool {
    causes(error).any(|cause| cause.to_string().contains(" retries, max_retries: "))
}

impl From<StoreError> for Error {
    fn from(error: StoreError) -> Self {
        describe(&error).with_source(error)
    }
}

fn describe(error: &StoreError) -> Error {
    if let Some(ours) = ours(error) {
        return match ours.io_kind() {
            Some(kind) => Error::io(kind, ours.message()),
            None => Error::unsupported(ours.message()),
        };
    }
    let text = match error {
        StoreError::Generic { source, .. } => source.to_string(),
        _ => error.to_string(),
    };
    let answer = server_answer(&text);
    let kind = match (error, answer) {
        (StoreError::AlreadyExists { .. }, _) => return already_exists(),
        (StoreError::Precondition { .. }, Some((_, EXISTS))) => return already_exists(),
        (StoreError::Precondition { .. }, _) => return changed(),
        (StoreError::NotSupported { .. } | StoreError::NotImplemented { .. }, _) => {
            return Error::unsupported(text);
        }
        (StoreError::InvalidPath { .. }, _) => return Error::invalid_argument(text),
        (StoreError::NotFound { .. }, None) => {
            return Error::io(ErrorKind::NotFound, "no such file");
        }
        (_, Some((404, _))) => ErrorKind::NotFound,
        (StoreError::PermissionDenied { .. } | StoreError::Unauthenticated { .. }, _)
        | (_, Some((401 | 403, _))) => ErrorKind::PermissionDenied,
        (_, Some(_)) => ErrorKind::Other,
        (_, None) => return describe_failure(error, text),
    };
    match answer {
        Some((_, body)) if !body.is_empty() => Error::io(kind, body),
        _ => Error::io(kind, text),
    }
}

/// The status and body of a refused request. `object_store` offers them only as text.
fn server_answer(text: &str) -> Option<(u16, &str)> {
    let (_, answer) = text.split_once("non-2xx status code: ")?;
    let (status, body) = answer.split_once(':')?;
    Some((status.get(..3)?.parse().ok()?, body.trim()))
}

/// A failure of the connection or the disk, whose true cause `object_store` does not display.
fn describe_failure(error: &StoreError, text: String) -> Error {
    let root = causes(error).last().map_or_else(String::new, ToString::to_string);
    if let Some(http) = causes(error).find_map(|cause| cause.downcast_ref::<HttpError>()) {
        return match http.kind() {
            HttpErrorKind::Timeout => Error::io(
                ErrorKind::TimedOut,
                "the request timed out; on a slow link, raise the store option `timeout`",
            ),
            HttpErrorKind::Connect => {
                Error::io(ErrorKind::NotConnected, format!("cannot connect: {root}"))
            }
            _ => Error::io(ErrorKind::ConnectionAborted, format!("the connection broke: {root}")),
        };
    }
    match causes(error).find_map(|cause| cause.downcast_ref::<io::Error>()) {
        Some(cause) => Error::io(cause.kind(), text),
        None => Error::io(ErrorKind::Other, text),
    }
}

/// The same error, with a remark after its message.
pub(super) fn with_remark(error: Error, remark: impl std::fmt::Display) -> Error {
    let kind = error.io_kind().unwrap_or(ErrorKind::Other);
    let remarked = Error::io(kind, format!("{} ({remark})", error.message()));
    remarked.in_file(error.file().unwrap_or_default()).with_source(error)
}
