//! One temporary folder for spills and copies of pipes, removed however the command ends.

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::PathBuf;
use std::sync::Mutex;

use pcof::convert::SourceOptions;
use pcof::convert::internal::with_name;
use pcof::store::{Location, StoreOptions};
use pcof::{Error, Result};
use tempfile::TempDir;

static FOLDER: Mutex<Option<TempDir>> = Mutex::new(None);

/// The folder, made on first use.
pub fn folder() -> Result<PathBuf> {
    let mut slot = FOLDER.lock().expect("no holder panics");
    let folder = slot.take().map_or_else(|| tempfile::Builder::new().prefix("pcof-").tempdir(), Ok);
    Ok(slot.insert(folder.map_err(no_room)?).path().to_owned())
}

pub fn remove() {
    FOLDER.lock().expect("no holder panics").take();
}

fn no_room(error: io::Error) -> Error {
    let variable = if cfg!(windows) { "TMP" } else { "TMPDIR" };
    let message = format!("cannot write a temporary file: {error}; {variable} chooses where");
    Error::io(error.kind(), message)
}

/// Whether a name stands for something that can be read only once: standard input or a pipe.
pub fn is_pipe(name: &str) -> bool {
    name == "-" || std::fs::metadata(name).is_ok_and(|found| !found.is_file() && !found.is_dir())
}

/// Where to read a table from. A pipe is copied to a temporary file first, because it can be read
/// only once and in order, whereas text is read twice to find its types and Parquet has its footer
/// at the end.
pub fn locate(
    name: &str,
    stores: &StoreOptions,
    options: SourceOptions,
) -> Result<(Location, SourceOptions)> {
    if !is_pipe(name) {
        return Ok((Location::parse(name, stores)?, options));
    }
    let (mut pipe, shown): (Box<dyn Read>, _) = match name {
        "-" if io::stdin().is_terminal() => {
            return Err(Error::invalid_argument(
                "- stands for standard input, but nothing is piped in",
            ));
        }
        "-" => (Box::new(io::stdin()), "standard input"),
        _ => (Box::new(File::open(name).map_err(|error| Error::from(error).in_file(name))?), name),
    };
    let (mut copy, path) = tempfile::Builder::new()
        .prefix("pipe")
        .tempfile_in(folder()?)
        .and_then(|file| Ok(file.keep()?))
        .map_err(no_room)?;
    io::copy(&mut pipe, &mut copy).map_err(|error| no_room(error).in_file(shown))?;
    Ok((Location::from_path(path)?, with_name(options, shown)))
}
