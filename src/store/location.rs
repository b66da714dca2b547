//! Where a file is.

use std::path::{Component, Path as LocalPath, PathBuf, Prefix, is_separator};
use std::sync::Arc;
use std::{fmt, io};

use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt};
use url::Url;

use super::StoreOptions;
use super::connect::{StoreInfo, web};
use super::listing::{check_glob, split_glob};
use super::root::{canonical, is_http, root_of, shown};
use crate::{Error, Result};

/// The scheme of stores that came without a URL.
const NAMELESS: &str = "store";

/// A file, a directory or a glob, with the store that holds it.
///
/// It displays as it was written, less any password or query.
///
/// ```
/// use pcof::store::{Location, StoreOptions};
///
/// let location = Location::parse("https://example.com/a.pcof?token=abc", &StoreOptions::new())?;
/// assert_eq!(location.file_name(), Some("a.pcof"));
/// assert_eq!(location.to_string(), "https://example.com/a.pcof");
/// # Ok::<(), pcof::Error>(())
/// ```
#[derive(Clone)]
pub struct Location {
    store: Arc<dyn ObjectStore>,
    /// `None` unless we built the store.
    facts: Option<Arc<StoreInfo>>,
    root: Url,
    path: Path,
    local: Option<PathBuf>,
    /// What the user calls `path`. It ends in a slash if they said that it is a directory.
    name: String,
    glob: Option<String>,
}

impl Location {
    /// Parses a path or a URL and builds its store. No request is sent.
    ///
    /// `*`, `?`, `[...]` and `**` make a glob, except in an HTTP URL and in a local path that
    /// exists. The key in a cloud URL is taken as written, with no percent-decoding, and an HTTP
    /// URL is sent as written.
    ///
    /// # Errors
    ///
    /// - `InvalidArgument` if the text is not a valid path, URL or glob, or a store option is
    ///   unknown or has a bad value.
    /// - `Io`, with the I/O kind `PermissionDenied`, if there are no credentials for a cloud store
    ///   and neither unsigned access nor instance credentials were asked for.
    /// - `Unsupported` if the AWS profile gets its credentials by some means other than static keys.
    pub fn parse(text: &str, options: &StoreOptions) -> Result<Self> {
        Self::parse_with(text, |url| options.build_store(url))
    }

    /// As [`parse`](Self::parse), with the store that `store_for` gives for the URL.
    pub(crate) fn parse_with(
        text: &str,
        store_for: impl FnOnce(&Url) -> Result<Arc<dyn ObjectStore>>,
    ) -> Result<Self> {
        let is_scheme = |scheme: &str| {
            scheme.len() > 1 && scheme.bytes().all(|byte| byte.is_ascii_alphanumeric())
        };
        let Some((scheme, rest)) = text.split_once("://").filter(|(scheme, _)| is_scheme(scheme))
        else {
            return Ok(Self { store: store_for(&file_root())?, ..Self::parse_path(text)? });
        };
        let (url, name, glob) = match scheme.to_ascii_lowercase().as_str() {
            "file" => {
                return Ok(Self { store: store_for(&file_root())?, ..Self::parse_file_url(text)? });
            }
            "http" | "https" => {
                let url = parse_url(text)?;
                let name = url.path()[1..].to_owned();
                (url, name, None)
            }
            scheme => {
                let (authority, key) = rest.split_once('/').unwrap_or((rest, ""));
                if authority.ends_with(':') {
                    return Err(Error::invalid_argument("invalid URL: no port after the colon"));
                }
                let (key, glob) = split_glob(key);
                let url = parse_url(&format!("{scheme}://{authority}"))?;
                (url, key.to_owned(), glob)
            }
        };
        // Errors name only the root. A password that contains a slash would be parsed partly as the
        // path, and showing the path would reveal it.
        let root = root_of(&url);
        let store = store_for(&url).map_err(|error| error.in_file(shown(&root)))?;
        let location = Self::at(root, store, Path::default());
        let path = match is_http(&url) {
            true if location.is_link() => Ok(web::path::from_url_path(url.path())),
            true => Path::from_url_path(url.path()),
            false => Path::parse(&name),
        };
        let name = format!("{}{name}", shown(&location.root));
        let path = path.map_err(|error| invalid(error, &name))?;
        Self { name, path, ..location }.with_glob(glob)
    }

    /// A local file or directory. The path is taken literally, never as a glob, and need not exist.
    ///
    /// # Errors
    ///
    /// `InvalidArgument` if the path is empty or `object_store` cannot represent it, as when it is
    /// not UTF-8, or is a Windows path that is on no drive. `Io` if it is relative and the current
    /// directory cannot be found.
    pub fn from_path(path: impl AsRef<LocalPath>) -> Result<Self> {
        let name = path.as_ref().display().to_string();
        if name.is_empty() {
            return Err(Error::invalid_argument("the path is empty"));
        }
        let mut local = std::path::absolute(&path).map_err(|e| Error::from(e).in_file(&name))?;
        if local.components().any(|component| component == Component::ParentDir) {
            let parent = local.parent().zip(local.file_name());
            local = parent.map_or_else(|| resolve(&local), |(dir, file)| resolve(dir).join(file));
        }
        // `object_store` would drop the server's name from a network path.
        if let Some(Component::Prefix(prefix)) = local.components().next()
            && !matches!(prefix.kind(), Prefix::Disk(_) | Prefix::VerbatimDisk(_))
        {
            let cause = "a path must be on a drive; give a network share a letter with `net use`";
            return Err(invalid(cause, &name));
        }
        let path = Path::from_absolute_path(&local).map_err(|error| invalid(error, &name))?;
        let store = Arc::new(LocalFileSystem::new());
        Ok(Self { local: Some(local), name, ..Self::at(file_root(), store, path) })
    }

    /// A path in any store. For the local file system use [`from_path`](Self::from_path), whose
    /// files are synced before they appear.
    pub fn new(store: Arc<dyn ObjectStore>, path: Path) -> Self {
        let root = Url::parse(&format!("{NAMELESS}://nameless/")).expect("a valid URL");
        Self::at(root, store, path)
    }

    /// A path in the store that goes by the URL `root`, such as `s3://bucket`.
    ///
    /// Under `file://` the path is taken to be one of the local file system.
    #[cfg(feature = "sql")]
    pub(crate) fn in_store(root: &Url, store: Arc<dyn ObjectStore>, path: Path) -> Self {
        Self::at(root_of(root), store, Path::default()).with_path(path)
    }

    /// Another path in the same store.
    pub(crate) fn with_path(&self, path: Path) -> Self {
        let mut location =
            Self { path, local: None, name: String::new(), glob: None, ..self.clone() };
        if self.root.scheme() == "file" {
            location.local = location.url().to_file_path().ok();
        }
        let (root, path) = (shown(&self.root), &location.path);
        location.name = match &location.local {
            Some(local) => local.display().to_string(),
            None if self.is_http() => {
                format!("{}{}", root.trim_end_matches('/'), web::path::to_url_path(path))
            }
            None if self.root.scheme() == NAMELESS => path.to_string(),
            None => format!("{root}{path}"),
        };
        location
    }

    fn at(root: Url, store: Arc<dyn ObjectStore>, path: Path) -> Self {
        let name = path.to_string();
        Self { facts: StoreInfo::of(&store), store, root, path, local: None, name, glob: None }
    }

    fn parse_path(text: &str) -> Result<Self> {
        let from_home = text.strip_prefix('~').and_then(|rest| rest.strip_prefix(is_separator));
        let at_home = from_home.and_then(|rest| Some(std::env::home_dir()?.join(rest)));
        let text = at_home.as_deref().and_then(LocalPath::to_str).unwrap_or(text);
        if LocalPath::new(text).exists() {
            return Self::from_path(text);
        }
        // The leading folders that exist are taken literally, even if their names contain wildcards.
        let mut ends = text.rmatch_indices(is_separator).map(|(index, _)| index + 1);
        let literal = ends.find(|&end| LocalPath::new(&text[..end]).is_dir()).unwrap_or(0);
        // A glob has slashes, even where paths have backslashes.
        let rest = text[literal..].replace(std::path::MAIN_SEPARATOR, "/");
        let Some(glob) = split_glob(&rest).1 else {
            return Self::from_path(text);
        };
        let folder = &text[..text.len() - glob.len()];
        let mut location = Self::from_path(if folder.is_empty() { "." } else { folder })?;
        location.name = folder.to_owned();
        location.with_glob(Some(glob))
    }

    fn parse_file_url(text: &str) -> Result<Self> {
        let url = parse_url(&text.replace('?', "%3F").replace('#', "%23"))?;
        let path = url.to_file_path().map_err(|()| invalid("expected file:///PATH", text))?;
        Self::parse_path(path.to_str().ok_or_else(|| invalid("not UTF-8", text))?)
    }

    fn with_glob(mut self, glob: Option<&str>) -> Result<Self> {
        self.glob = glob.map(|glob| glob.trim_end_matches('/').to_owned());
        self.glob().map_or(Ok(()), check_glob).map_err(|error| error.in_file(&self))?;
        Ok(self)
    }

    /// The store.
    pub fn store(&self) -> &Arc<dyn ObjectStore> {
        &self.store
    }

    /// The URL of the store, such as `s3://bucket/` or `file:///`. It holds no secret.
    pub(crate) fn root(&self) -> &Url {
        &self.root
    }

    /// The path within the store; for a glob, that of the folder before the first wildcard.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The root and the path together. It ends in a slash for a directory or a glob.
    pub(crate) fn url(&self) -> Url {
        let mut url = self.root.clone();
        if let Ok(mut segments) = url.path_segments_mut() {
            segments.pop_if_empty().extend(self.path.parts());
            if !self.path.is_root() && (self.glob.is_some() || self.is_directory()) {
                segments.push("");
            }
        }
        url
    }

    /// The pattern, relative to [`path`](Self::path).
    pub fn glob(&self) -> Option<&str> {
        self.glob.as_deref()
    }

    /// The absolute form of [`path`](Self::path), if it is on the local file system.
    pub fn local_path(&self) -> Option<&LocalPath> {
        self.local.as_deref()
    }

    /// The last segment of the glob, or else of the path.
    pub fn file_name(&self) -> Option<&str> {
        match self.glob() {
            Some(glob) => glob.rsplit('/').next(),
            None if self.is_link() => {
                self.path.filename().map(web::path::name).filter(|it| !it.is_empty())
            }
            None => self.path.filename(),
        }
    }

    /// Whether it ends in a slash or is a local directory.
    ///
    /// No request is sent, so a remote folder written without its slash is found only by
    /// [`list`](Self::list). An HTTP URL is one file however it ends.
    pub fn is_directory(&self) -> bool {
        let on_disk = || self.local_path().is_some_and(LocalPath::is_dir);
        self.glob.is_none()
            && !self.is_link()
            && (self.path.is_root() || self.ends_in_slash() || on_disk())
    }

    /// In a local path on Windows, a backslash counts too.
    fn ends_in_slash(&self) -> bool {
        self.name.ends_with('/') || (self.local.is_some() && self.name.ends_with(is_separator))
    }

    /// The location at a relative path beneath this one, taken literally.
    ///
    /// # Errors
    ///
    /// `InvalidArgument` if `relative` has an empty segment, a segment `.` or `..`, or a control
    /// character, or if it puts a backslash or a colon into a local path on Windows.
    pub fn join(&self, relative: &str) -> Result<Self> {
        let slash = if self.name.is_empty() || self.ends_in_slash() { "" } else { "/" };
        let name = format!("{}{slash}{relative}", self.name);
        let inside = Path::parse(relative).map_err(|error| invalid(error, &name))?;
        // With these, a key from a bucket could name another folder or another drive.
        if cfg!(windows) && self.local.is_some() && relative.contains(['\\', ':']) {
            return Err(invalid("on Windows a name cannot hold a backslash or a colon", &name));
        }
        Ok(Self {
            path: match self.is_link() {
                true => web::path::join(&self.path, &inside),
                false => self.path.parts().chain(inside.parts()).collect(),
            },
            local: self.local.as_ref().map(|local| local.join(inside.as_ref())),
            name,
            glob: None,
            ..self.clone()
        })
    }

    /// The file's size, time and version.
    ///
    /// # Errors
    ///
    /// `Io` if the store fails, if there is no such file (with the I/O kind `NotFound`), or if the
    /// location is a directory. `InvalidArgument` if it is a glob.
    pub async fn head(&self) -> Result<ObjectMeta> {
        self.expect_file()?;
        self.store.head(&self.path).await.map_err(|error| self.error(error))
    }

    /// Whether a file is there. The result is `false` for a directory or a glob.
    ///
    /// # Errors
    ///
    /// `Io` if the store fails or denies access.
    pub async fn exists(&self) -> Result<bool> {
        Ok(self.find().await?.is_some())
    }

    pub(super) async fn find(&self) -> Result<Option<ObjectMeta>> {
        if self.glob.is_some() || self.is_directory() {
            return Ok(None);
        }
        match self.store.head(&self.path).await {
            Ok(meta) => Ok(Some(meta)),
            Err(object_store::Error::NotFound { .. }) => Ok(None),
            Err(error) => Err(self.error(error)),
        }
    }

    /// As [`find`](Self::find), but denied access counts as no file. S3 and Google answer that way
    /// for a missing file when the role may not list the bucket.
    pub(super) async fn find_unless_denied(&self) -> Result<Option<ObjectMeta>> {
        match self.find().await {
            Err(error) if error.io_kind() == Some(io::ErrorKind::PermissionDenied) => Ok(None),
            found => found,
        }
    }

    /// Whether `other` is this location or lies beneath it. No request is sent.
    ///
    /// Symbolic links are resolved, and a glob counts as the folder before its first wildcard.
    /// Locations that differ in endpoint, account, login or query never contain each other.
    pub fn contains(&self, other: &Self) -> bool {
        match (&self.local, &other.local) {
            (Some(this), Some(other)) => resolve(other).starts_with(resolve(this)),
            _ if self.store_identity() != other.store_identity() => false,
            _ if self.is_link() => web::path::is_beneath(&other.path, &self.path),
            _ => other.path.prefix_matches(&self.path),
        }
    }

    /// A text that is the same for two locations if they name one file, directory or glob.
    pub(super) fn identity(&self) -> String {
        match &self.local {
            Some(local) => format!("{:?} {:?}", resolve(local), self.glob),
            None => format!("{} {:?} {:?}", self.store_identity(), self.path.as_ref(), self.glob),
        }
    }

    /// A text that is the same for two stores only if they hold the same objects. It has no secret.
    pub(crate) fn store_identity(&self) -> String {
        match &self.facts {
            Some(facts) => facts.address.clone(),
            None if self.local.is_some() => canonical(&self.root),
            None => {
                format!("{} {:p}", canonical(&self.root), Arc::as_ptr(&self.store).cast::<()>())
            }
        }
    }

    pub(super) fn facts(&self) -> Option<&StoreInfo> {
        self.facts.as_deref()
    }

    pub(crate) fn is_http(&self) -> bool {
        is_http(&self.root)
    }

    /// Whether it is an HTTP URL in a store of ours, whose paths are those of [`web::path`].
    pub(crate) fn is_link(&self) -> bool {
        self.facts().is_some_and(|facts| facts.is_link)
    }

    pub(super) fn expect_file(&self) -> Result<()> {
        let error = if self.glob.is_some() {
            Error::invalid_argument("expected one file, not a glob")
        } else if self.is_directory() {
            Error::io(io::ErrorKind::IsADirectory, "expected one file, not a directory")
        } else {
            return Ok(());
        };
        Err(error.in_file(self))
    }

    pub(super) fn error(&self, error: impl Into<Error>) -> Error {
        error.into().in_file(self)
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.name, self.glob().unwrap_or_default())
    }
}

impl fmt::Debug for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Location").field(&self.to_string()).finish()
    }
}

fn file_root() -> Url {
    Url::parse("file:///").expect("a valid URL")
}

/// The text is left out of the error, since it may hold a password.
fn parse_url(text: &str) -> Result<Url> {
    Url::parse(text).map_err(|error| Error::invalid_argument(format!("invalid URL: {error}")))
}

/// Decodes `%XX`, and leaves all else as it is.
pub(crate) fn percent_decode(text: &str) -> String {
    // The `url` crate offers only the decoder for HTML forms, to which `+`, `&` and `=` are special.
    // Escaping them first makes them come out unchanged.
    let form = text.replace('+', "%2B").replace('&', "%26").replace('=', "%3D");
    url::form_urlencoded::parse(form.as_bytes()).map(|(text, _)| text).collect()
}

fn invalid(cause: impl ToString, name: &str) -> Error {
    Error::invalid_argument(cause.to_string()).in_file(name)
}

/// An absolute path with `..` and links resolved, as far as it exists.
fn resolve(path: &LocalPath) -> PathBuf {
    path.components().fold(PathBuf::new(), |mut resolved, component| {
        match component {
            // A drive without its backslash would resolve to the current directory on that drive.
            Component::Prefix(drive) => return drive.as_os_str().into(),
            Component::ParentDir => drop(resolved.pop()),
            _ => resolved.push(component),
        }
        resolved.canonicalize().unwrap_or(resolved)
    })
}
