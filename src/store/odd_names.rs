//! Files whose names `object_store` cannot hold, such as the key `a//b` or a Mac's `Icon\r`.
//!
//! `object_store` fails a whole listing if one such name is in it, and skipping those files would
//! silently lose rows. So each is listed under a stand-in, a valid name that contains `MARK`. It is
//! an error only if somebody goes on to read that file.

use std::io;
use std::path::{Path as LocalPath, PathBuf};

use object_store::path::{Path, PathPart};
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt};

use super::Task;
use crate::{Error, Result};

/// Marks a stand-in. Unicode sets this character aside for a program's own use.
const MARK: char = '\u{FDD0}';

/// Fails for a stand-in.
pub(super) fn check_readable(path: &Path) -> Result<()> {
    match path.as_ref().contains(MARK) {
        true => Err(Error::unsupported(
            "the name cannot be read, as it holds //, a folder called . or .., a control character \
             or invalid text; rename the file, or leave it out with a glob",
        )),
        false => Ok(()),
    }
}

/// Whether a folder is the stand-in for the empty name between two slashes, as in `a//b`. No glob
/// matches it.
pub(super) fn is_nameless(folder: &Path) -> bool {
    folder.filename().is_some_and(|name| name.chars().eq([MARK]))
}

/// The name itself if it is valid, or else its stand-in. That keeps the name's other characters, so
/// that it is hidden, or matched by a glob, as the name would be.
fn stand_in(name: &str) -> String {
    if matches!(name, "" | "." | "..") {
        return format!("{MARK}{name}");
    }
    name.replace(|sign: char| sign.is_ascii_control(), MARK.encode_utf8(&mut [0; 4]))
}

/// A page of a cloud's listing, with stand-ins for the odd names in it.
pub(super) fn mend_listing(xml: &str) -> String {
    let mut mended = String::with_capacity(xml.len());
    for piece in xml.split_inclusive('<') {
        let mut openings = ["Key>", "Prefix>", "Name>"].into_iter();
        match openings.find_map(|tag| Some((tag, piece.strip_prefix(tag)?.strip_suffix('<')?))) {
            Some((tag, key)) if !key.is_empty() => {
                let (key, slash) = key.strip_suffix('/').map_or((key, ""), |key| (key, "/"));
                let names = key.split('/').map(|name| stand_in(&with_controls_decoded(name)));
                mended.extend([tag, &names.collect::<Vec<_>>().join("/"), slash, "<"]);
            }
            _ => mended.push_str(piece),
        }
    }
    mended
}

/// Decodes the references to control characters in XML text, such as `&#xD;`. Other references are
/// left as they are.
fn with_controls_decoded(text: &str) -> String {
    let mut pieces = text.split("&#");
    let mut decoded = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let control = piece.split_once(';').and_then(|(number, rest)| {
            let (digits, radix) = number.strip_prefix('x').map_or((number, 10), |hex| (hex, 16));
            let code = u8::from_str_radix(digits, radix).ok().filter(u8::is_ascii_control)?;
            Some(format!("{}{rest}", char::from(code)))
        });
        decoded += &control.unwrap_or_else(|| format!("&#{piece}"));
    }
    decoded
}

/// The files beneath a local folder, which is at `base` in `store`, with stand-ins for odd names.
///
/// This asks the store about each file, so it is only for folders that the store failed to list.
pub(super) async fn list_folder(
    store: &dyn ObjectStore,
    folder: &LocalPath,
    base: &Path,
) -> Result<Vec<ObjectMeta>> {
    let top = (folder.to_owned(), base.clone());
    let mut files = Vec::new();
    for (location, size) in Task::blocking(|| walk(top)).await? {
        files.push(match check_readable(&location) {
            Ok(()) => store.head(&location).await?,
            Err(_) => {
                let last_modified = Default::default();
                ObjectMeta { location, last_modified, size, e_tag: None, version: None }
            }
        });
    }
    Ok(files)
}

fn walk(top: (PathBuf, Path)) -> io::Result<Vec<(Path, u64)>> {
    let (mut folders, mut files) = (vec![top], Vec::new());
    while let Some((folder, base)) = folders.pop() {
        for entry in folder.read_dir()? {
            let entry = entry?;
            let name = entry.file_name().into_string().unwrap_or_else(|invalid| {
                let lossy = invalid.to_string_lossy();
                lossy.replace(char::REPLACEMENT_CHARACTER, MARK.encode_utf8(&mut [0; 4]))
            });
            let name = stand_in(&name);
            let path = base.clone().join(PathPart::parse(&name).map_err(io::Error::other)?);
            match entry.path().metadata() {
                Ok(found) if found.is_dir() => folders.push((entry.path(), path)),
                Ok(found) if found.is_file() => files.push((path, found.len())),
                // The store passes over broken links, devices and pipes too.
                Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
                _ => {}
            }
        }
    }
    Ok(files)
}
