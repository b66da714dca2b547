//! The one error type of the crate.

use std::{fmt, io};

use arrow_schema::ArrowError;

/// A result whose error is pcof's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

type Cause = Box<dyn std::error::Error + Send + Sync>;

/// What sort of thing went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The bytes are damaged, cut short or of another format.
    Corrupt,
    /// The input may be sound, but this version cannot handle it or it passes a stated limit.
    Unsupported,
    /// The caller asked for something that makes no sense, such as a column that does not exist.
    InvalidArgument,
    /// The file system or the object store failed. See [`Error::io_kind`].
    Io,
}

/// An error, with the file, column, row group and page where they are known.
///
/// It displays as one line that holds the whole cause.
///
/// ```
/// use pcof::{Error, ErrorKind};
///
/// let error = Error::corrupt("checksum mismatch").in_file("a.pcof");
/// assert_eq!(error.kind(), ErrorKind::Corrupt);
/// assert_eq!(error.to_string(), "a.pcof: checksum mismatch");
/// ```
pub struct Error(Box<Details>);

#[derive(Debug)]
struct Details {
    kind: ErrorKind,
    io_kind: Option<io::ErrorKind>,
    message: String,
    file: Option<String>,
    column: Option<String>,
    row_group: Option<usize>,
    page: Option<usize>,
    source: Option<Cause>,
}

impl Error {
    #[cold]
    fn new(kind: ErrorKind, message: String) -> Self {
        Self(Box::new(Details {
            kind,
            io_kind: None,
            message,
            file: None,
            column: None,
            row_group: None,
            page: None,
            source: None,
        }))
    }

    /// An error of kind [`ErrorKind::Corrupt`].
    pub fn corrupt(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Corrupt, message.into())
    }

    /// An error of kind [`ErrorKind::Unsupported`].
    pub fn unsupported(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Unsupported, message.into())
    }

    /// An error of kind [`ErrorKind::InvalidArgument`].
    pub fn invalid_argument(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::InvalidArgument, message.into())
    }

    /// An error of kind [`ErrorKind::Io`].
    pub fn io(kind: io::ErrorKind, message: impl Into<String>) -> Self {
        let mut error = Self::new(ErrorKind::Io, message.into());
        error.0.io_kind = Some(kind);
        error
    }

    /// Keeps the underlying error for callers that downcast. It is not displayed.
    pub fn with_source(mut self, source: impl Into<Cause>) -> Self {
        self.0.source = Some(source.into());
        self
    }

    /// Names the file, unless one is named already.
    pub fn in_file(mut self, file: impl fmt::Display) -> Self {
        if self.0.file.is_none() {
            self.0.file = Some(file.to_string()).filter(|name| !name.is_empty());
        }
        self
    }

    pub(crate) fn in_column(mut self, column: impl fmt::Display) -> Self {
        self.0.column.get_or_insert_with(|| column.to_string());
        self
    }

    pub(crate) fn is_in_column(&self) -> bool {
        self.0.column.is_some()
    }

    pub(crate) fn in_row_group(mut self, row_group: usize) -> Self {
        self.0.row_group.get_or_insert(row_group);
        self
    }

    pub(crate) fn in_page(mut self, page: usize) -> Self {
        self.0.page.get_or_insert(page);
        self
    }

    /// What sort of error this is.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// For an I/O error, what went wrong: not found, permission denied, timed out and so on.
    pub fn io_kind(&self) -> Option<io::ErrorKind> {
        self.0.io_kind
    }

    /// What went wrong, without the file, column, row group and page.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// The path or URL of the file.
    pub fn file(&self) -> Option<&str> {
        self.0.file.as_deref()
    }

    /// The column's name; a dotted path for a nested one.
    pub fn column(&self) -> Option<&str> {
        self.0.column.as_deref()
    }

    /// The row group, counted from 0.
    pub fn row_group(&self) -> Option<usize> {
        self.0.row_group
    }

    /// The page within its row group, counted from 0.
    pub fn page(&self) -> Option<usize> {
        self.0.page
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(file) = self.file() {
            write!(f, "{file}: ")?;
        }
        let place = [
            self.column().map(|column| format!("column {column:?}")),
            self.row_group().map(|row_group| format!("row group {row_group}")),
            self.page().map(|page| format!("page {page}")),
        ];
        let place: Vec<String> = place.into_iter().flatten().collect();
        if !place.is_empty() {
            write!(f, "{}: ", place.join(", "))?;
        }
        f.write_str(self.message())
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {self}", self.kind())
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.0.source.as_deref().map(|source| source as _)
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        match error.downcast::<Self>() {
            Ok(ours) => ours,
            Err(error) => Self::io(error.kind(), error.to_string()).with_source(error),
        }
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        let kind = match error.kind() {
            ErrorKind::Corrupt => io::ErrorKind::InvalidData,
            ErrorKind::Unsupported => io::ErrorKind::Unsupported,
            ErrorKind::InvalidArgument => io::ErrorKind::InvalidInput,
            ErrorKind::Io => error.io_kind().unwrap_or(io::ErrorKind::Other),
        };
        Self::new(kind, error)
    }
}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Self {
        match error {
            ArrowError::IoError(_, error) => error.into(),
            ArrowError::ExternalError(error) => match error.downcast::<Self>() {
                Ok(ours) => *ours,
                Err(error) => Self::invalid_argument(error.to_string()).with_source(error),
            },
            ArrowError::NotYetImplemented(message) => Self::unsupported(message),
            error => Self::invalid_argument(error.to_string()).with_source(error),
        }
    }
}

impl From<Error> for ArrowError {
    fn from(error: Error) -> Self {
        Self::ExternalError(Box::new(error))
    }
}
