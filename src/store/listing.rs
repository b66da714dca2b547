//! Finding the files of a directory or a glob.

use std::io;

use futures::{StreamExt, TryStreamExt, stream};
use glob::Pattern;
use object_store::path::Path;
use object_store::{ListResult, ObjectMeta, ObjectStore};

use super::{Location, Task, odd_names};
use crate::{Error, Result};

const LISTINGS_IN_FLIGHT: usize = 16;
const ANY_DEPTH: &str = "**";

/// A file found by [`Location::list`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ListedFile {
    /// Where it is.
    pub location: Location,
    /// Its path from the folder that was listed, such as `year=2024/a.pcof`; the name of a file
    /// that was listed by itself.
    pub relative_path: String,
    /// Its size, time and version.
    pub meta: ObjectMeta,
}

impl Location {
    /// The files that this location stands for, sorted by path.
    ///
    /// A file stands for itself and a directory for all beneath it. A glob stands for the files that
    /// it matches and for all beneath the directories that it matches. Names that start with `.` or
    /// `_` are skipped, unless that part of the glob starts with one of those signs too. A partition
    /// folder such as `_day=1` is not skipped.
    ///
    /// ```
    /// use pcof::store::{Location, StoreOptions};
    ///
    /// # tokio::runtime::Runtime::new()?.block_on(async {
    /// # let temporary = tempfile::tempdir()?;
    /// # let folder = temporary.path();
    /// for name in ["a.pcof", "b.csv", "_draft.pcof"] {
    ///     std::fs::write(folder.join(name), "")?;
    /// }
    /// let glob = Location::parse(&format!("{}/*.pcof", folder.display()), &StoreOptions::new())?;
    /// let files = glob.list().await?;
    /// assert_eq!((files.len(), files[0].relative_path.as_str()), (1, "a.pcof"));
    /// # Ok::<(), pcof::Error>(()) })?;
    /// # Ok::<(), pcof::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// `Io` if the store fails, or if no file is found, in which case the I/O kind is `NotFound`.
    pub async fn list(&self) -> Result<Vec<ListedFile>> {
        let files = self.list_or_empty().await?;
        if files.is_empty() {
            let problem = match self.glob() {
                Some(_) => "no file matches",
                None if self.local_path().is_some_and(|path| path.is_dir()) => "holds no files",
                None => "no such file or directory",
            };
            return Err(self.error(Error::io(io::ErrorKind::NotFound, problem)));
        }
        Ok(files)
    }

    /// As [`list`](Self::list), but finding no file is no error. A bucket that does not exist still
    /// is one, as is an HTTP URL that leads nowhere.
    pub(crate) async fn list_or_empty(&self) -> Result<Vec<ListedFile>> {
        let mut files = self.list_in_store().await?;
        if self.local_path().is_none() {
            return Ok(files);
        }
        let add_versions = move || {
            for file in &mut files {
                file.meta.version = file.location.local_path().and_then(local_version);
            }
            files
        };
        Ok(Task::blocking(add_versions).await)
    }

    async fn list_in_store(&self) -> Result<Vec<ListedFile>> {
        let itself = |meta: ObjectMeta| {
            let relative_path = self.file_name().unwrap_or_default().to_owned();
            vec![ListedFile { location: self.clone(), relative_path, meta }]
        };
        if self.is_http() {
            return self.head().await.map(itself);
        }
        // A remote name may be a file or a folder. One without an extension is more likely a folder,
        // so it is listed first.
        if self.local_path().is_none() && self.path().extension().is_none() {
            return match self.list_beneath().await {
                Ok(files) if !files.is_empty() => Ok(files),
                Ok(_) => Ok(self.find_unless_denied().await?.map(itself).unwrap_or_default()),
                Err(error) => self.find().await.ok().flatten().map(itself).ok_or(error),
            };
        }
        match self.find().await? {
            Some(meta) => Ok(itself(meta)),
            None => self.list_beneath().await,
        }
    }

    async fn list_beneath(&self) -> Result<Vec<ListedFile>> {
        let glob = self.glob().map_or(Ok(Vec::new()), segments)?;
        let found = match (walk(self.store(), self.path(), &glob).await, self.local_path()) {
            (Err(object_store::Error::InvalidPath { .. }), Some(folder)) => {
                odd_names::list_folder(self.store(), folder, self.path()).await
            }
            // A store with real folders may answer "not found" for a missing folder, which just
            // means that there are no files. A missing bucket gives a different error.
            (Err(object_store::Error::NotFound { .. }), _) if glob.is_empty() => Ok(Vec::new()),
            (found, _) => found.map_err(Error::from),
        };
        let mut files = Vec::new();
        for meta in found.map_err(|error| self.error(error))? {
            if selects(&glob, self.path(), &meta.location) {
                let relative_path = relative(&meta.location, self.path()).to_owned();
                files.push(ListedFile {
                    location: self.join(&relative_path)?,
                    relative_path,
                    meta,
                });
            }
        }
        files.sort_by(|a, b| a.relative_path.cmp(&b.relative_path));
        // Some tools mark a folder with an empty object of the same name.
        let paths: Vec<String> = files.iter().map(|file| file.relative_path.clone()).collect();
        files.retain(|file| file.meta.size > 0 || !is_folder(&file.relative_path, &paths));
        Ok(files)
    }

    /// A test of whether a listing of this folder or glob would hold a path.
    #[cfg(feature = "sql")]
    pub(crate) fn selector(&self) -> impl Fn(&Path) -> bool + Send + Sync + use<> {
        let glob = self.glob().map_or(Ok(Vec::new()), segments).expect("the glob was checked");
        let base = self.path().clone();
        move |path| selects(&glob, &base, path)
    }
}

/// Tells versions of a local file apart where its ETag does not, so that nothing that was cached for
/// one is used for another.
///
/// The ETag is made of the file's inode, size and time of modification. A file that is overwritten
/// keeps its inode, a new file often gets that of a deleted one, and `cp -p`, `tar` and build tools
/// set the time. No program can set the time at which the inode last changed.
#[cfg(unix)]
fn local_version(path: &std::path::Path) -> Option<String> {
    use std::os::unix::fs::MetadataExt;

    let found = path.metadata().ok()?;
    Some(format!("{}.{:09}", found.ctime(), found.ctime_nsec()))
}

#[cfg(not(unix))]
fn local_version(_: &std::path::Path) -> Option<String> {
    None
}

fn selects(glob: &[Pattern], base: &Path, path: &Path) -> bool {
    let relative_path = relative(path, base);
    !relative_path.is_empty() && matches(glob, &relative_path.split('/').collect::<Vec<_>>())
}

/// Splits a path before its first segment with a wildcard.
pub(super) fn split_glob(text: &str) -> (&str, Option<&str>) {
    let Some(wildcard) = text.find(['*', '?', '[']) else { return (text, None) };
    let (folder, glob) = text.split_at(text[..wildcard].rfind('/').map_or(0, |slash| slash + 1));
    (folder, Some(glob))
}

pub(super) fn check_glob(glob: &str) -> Result<()> {
    segments(glob).map(drop)
}

fn segments(glob: &str) -> Result<Vec<Pattern>> {
    let invalid =
        |error: glob::PatternError| Error::invalid_argument(format!("invalid glob: {}", error.msg));
    let names = glob.split('/').filter(|name| !name.is_empty());
    names.map(|name| Pattern::new(name).map_err(invalid)).collect()
}

/// Lists the files that may match a glob. Up to the first `**`, it lists one level at a time and
/// enters only the folders that match. Below that it lists everything.
async fn walk(
    store: &dyn ObjectStore,
    base: &Path,
    glob: &[Pattern],
) -> object_store::Result<Vec<ObjectMeta>> {
    let mut folders = vec![base.clone()];
    let mut files = Vec::new();
    for segment in glob.iter().take_while(|segment| segment.as_str() != ANY_DEPTH) {
        let levels = stream::iter(folders)
            .map(|folder| async move { store.list_with_delimiter(Some(&folder)).await });
        let levels: Vec<ListResult> = levels.buffered(LISTINGS_IN_FLIGHT).try_collect().await?;
        let wanted = |path: &Path| path.filename().is_some_and(|name| fits(segment, name));
        folders = Vec::new();
        for level in levels {
            folders.extend(level.common_prefixes.into_iter().filter(wanted));
            files.extend(level.objects.into_iter().filter(|meta| wanted(&meta.location)));
        }
    }
    let trees = stream::iter(folders).map(|folder| store.list(Some(&folder)));
    files.extend(trees.flatten_unordered(LISTINGS_IN_FLIGHT).try_collect::<Vec<_>>().await?);
    Ok(files)
}

fn relative<'a>(path: &'a Path, base: &Path) -> &'a str {
    let rest = path.as_ref().strip_prefix(base.as_ref()).unwrap_or_default();
    rest.trim_start_matches('/')
}

fn is_folder(path: &str, sorted_paths: &[String]) -> bool {
    let prefix = format!("{path}/");
    let first = sorted_paths.partition_point(|other| *other < prefix);
    sorted_paths.get(first).is_some_and(|other| other.starts_with(&prefix))
}

pub(crate) fn is_hidden(name: &str) -> bool {
    name.starts_with('.') || (name.starts_with('_') && !name.contains('='))
}

fn fits(segment: &Pattern, name: &str) -> bool {
    segment.matches(name) && (!is_hidden(name) || segment.as_str().starts_with(['.', '_']))
}

/// Whether the glob matches a path, or a folder above it with nothing hidden in between.
fn matches(glob: &[Pattern], names: &[&str]) -> bool {
    match (glob, names) {
        ([], _) => !names.iter().any(|name| is_hidden(name)),
        (_, []) => false,
        ([any, rest @ ..], [name, below @ ..]) if any.as_str() == ANY_DEPTH => {
            matches(rest, names) || (!is_hidden(name) && matches(glob, below))
        }
        ([segment, rest @ ..], [name, below @ ..]) => fits(segment, name) && matches(rest, below),
    }
}
