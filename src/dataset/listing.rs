//! Finding the pcof files of a table.

use std::io;

use futures::{StreamExt, TryStreamExt, stream};

use super::{EXTENSION, REQUESTS_AT_ONCE};
use crate::store::{ListedFile, Location};
use crate::{Error, Result};

/// For each location, its pcof files in order of path.
pub(crate) async fn list(locations: &[Location]) -> Result<Vec<Vec<ListedFile>>> {
    let listings = stream::iter(locations.to_vec()).map(list_one).buffered(REQUESTS_AT_ONCE);
    listings.boxed().try_collect().await
}

pub(super) fn no_files(location: &Location) -> Error {
    Error::io(io::ErrorKind::NotFound, "there is no .pcof file here").in_file(location)
}

async fn list_one(location: Location) -> Result<Vec<ListedFile>> {
    let mut files = match may_be_directory(&location) {
        // A table may be declared before its first file is written.
        true => location.list_or_empty().await?,
        false => location.list().await?,
    };
    // A file that is named, or whose extension a glob spells out, is meant whatever it is called.
    let spelled = location.glob().and_then(|_| extension(&location));
    files.retain(|file| {
        let found = file.meta.location.extension().unwrap_or_default();
        file.meta.location == *location.path()
            || found.eq_ignore_ascii_case(EXTENSION)
            || spelled == Some(found)
    });
    Ok(files)
}

/// The extension of a location's last segment, unless it is known to be a directory.
pub(crate) fn extension(location: &Location) -> Option<&str> {
    let name = location.file_name().filter(|_| !location.is_directory())?;
    name.rsplit_once('.').map(|(_, extension)| extension).filter(|it| !it.contains(['*', '=']))
}

/// Whether files could be added beneath a location.
pub(crate) fn may_be_directory(location: &Location) -> bool {
    let is_file = location.local_path().is_some_and(|path| path.is_file());
    location.glob().is_none() && !is_file && extension(location).is_none()
}
