//! Paths and URLs, and DuckDB's rules of access to them.
//!
//! pcof does its own I/O, so it has to ask whether settings such as `enable_external_access` and
//! `allowed_directories` would let DuckDB do the same.

use pcof::dataset::Dataset;
use pcof::dataset::internal::parse_all;
use pcof::store::{Location, StoreOptions};

use crate::error::{Error, Result};
use crate::ffi::{Context, Kind, Value};

/// The files, folders and globs that an argument names, as one text or a list of them.
pub fn inputs(context: Context, argument: &Value) -> Result<Vec<Location>> {
    let paths = match argument.own_type()?.kind()? {
        Kind::List | Kind::Array => &argument.children()?[..],
        _ => std::slice::from_ref(argument),
    };
    let misuse = || {
        Error::invalid_input("the first argument must be a path, or a list of one or more paths")
    };
    let text = |path: &Value| {
        if path.is_null()? || path.own_type()?.kind()? != Kind::Varchar {
            return Err(misuse());
        }
        let path = path.to_text(context)?;
        check_access(context, &path)?;
        if is_url(&path) { Ok(path) } else { context.expand_path(&path) }
    };
    if paths.is_empty() {
        return Err(misuse());
    }
    Ok(parse_all(&paths.iter().map(text).collect::<Result<Vec<_>>>()?, &StoreOptions::new())?)
}

/// A file to write. In a local name, `[` and `*` are ordinary characters.
pub fn output(context: Context, path: &str) -> Result<Location> {
    check_access(context, path)?;
    Ok(if is_url(path) {
        Location::parse(path, &StoreOptions::new())
    } else {
        Location::from_path(path)
    }?)
}

/// Checks each file that a listing found, since a glob or a link may lead out of an allowed folder.
pub fn check_files(context: Context, dataset: &Dataset) -> Result<()> {
    if is_confined(context)? {
        for location in dataset.files().iter().map(|file| file.location()) {
            let local = location.local_path().map(|path| path.display().to_string());
            context.check_access(&local.unwrap_or_else(|| location.to_string()))?;
        }
    }
    Ok(())
}

/// DuckDB is asked about a URL only if it has to be, since that makes it load its `httpfs` extension.
fn check_access(context: Context, path: &str) -> Result<()> {
    let is_local =
        !is_url(path) || path.get(..5).is_some_and(|it| it.eq_ignore_ascii_case("file:"));
    if is_local || is_confined(context)? { context.check_access(path) } else { Ok(()) }
}

fn is_confined(context: Context) -> Result<bool> {
    Ok(context.setting("enable_external_access")? != "true")
}

fn is_url(path: &str) -> bool {
    let is_scheme = |it: &str| it.len() > 1 && it.bytes().all(|byte| byte.is_ascii_alphanumeric());
    path.split_once("://").is_some_and(|(scheme, _)| is_scheme(scheme))
}
