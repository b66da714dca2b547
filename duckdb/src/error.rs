//! The errors that DuckDB is told of.

use pcof::ErrorKind;
use pcof::arrow_schema::ArrowError;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Clone, Debug)]
pub struct Error {
    pub class: Class,
    pub message: String,
}

/// The class of an error decides which exception DuckDB raises.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Class {
    Io,
    InvalidInput,
    /// Some rows do not fit in one Arrow array. Fewer of them may.
    TooLarge,
    NotImplemented,
    Permission,
    OutOfMemory,
    Interrupted,
}

impl Error {
    pub fn invalid_input(message: impl Into<String>) -> Self {
        Self { class: Class::InvalidInput, message: message.into() }
    }

    pub fn not_implemented(message: impl Into<String>) -> Self {
        Self { class: Class::NotImplemented, message: message.into() }
    }

    pub fn in_column(self, name: &str) -> Self {
        Self { message: format!("column {name:?}: {}", self.message), ..self }
    }
}

impl From<pcof::Error> for Error {
    fn from(error: pcof::Error) -> Self {
        let class = match error.kind() {
            ErrorKind::Io | ErrorKind::Corrupt => Class::Io,
            ErrorKind::Unsupported => Class::NotImplemented,
            _ => Class::InvalidInput,
        };
        Self { class, message: error.to_string() }
    }
}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Self {
        Self::invalid_input(error.to_string())
    }
}
