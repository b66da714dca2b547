//! Why a verb stopped: one line for the user, and an exit status.

use std::error::Error as _;
use std::io;
use std::sync::OnceLock;

use datafusion::common::{Column, DataFusionError, SchemaError};
use datafusion::sql::sqlparser::parser::ParserError;
use pcof::store::internal::without_secrets;

use crate::terminal;

pub type Result<T, E = Failure> = std::result::Result<T, E>;

#[derive(Debug)]
pub enum Failure {
    /// The arguments make no sense together.
    Usage(String),
    Failed(String),
    /// Whoever was reading the output has closed it, as `head` does.
    ClosedPipe,
}

/// Where the first panic happened and what it said.
static PANIC: OnceLock<String> = OnceLock::new();

/// Keeps panics from printing anything, unless a backtrace is asked for. Readers of other formats
/// panic on some damaged files, and the library turns that into an ordinary error. A panic that is
/// not caught is reported later, by `Failure::panicked`.
pub fn silence_panics() {
    let usual = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        PANIC.get_or_init(|| panic.to_string().replace('\n', " "));
        if std::env::var_os("RUST_BACKTRACE").is_some_and(|wanted| wanted != "0") {
            usual(panic);
        }
    }));
}

impl Failure {
    pub fn panicked() -> Self {
        let cause = PANIC.get().map_or("", String::as_str);
        Self::Failed(format!("this is a bug in pcof, please report it: {cause}"))
    }

    pub fn onto_input(output: &pcof::store::Location) -> Self {
        Self::Failed(format!("{output} is also the input; write to another name"))
    }

    /// Tells the user, and gives the exit status.
    pub fn report(&self) -> i32 {
        let (message, status) = match self {
            Self::ClosedPipe => return 0,
            Self::Failed(message) => (message, 1),
            Self::Usage(message) => (message, 2),
        };
        // DataFusion and the SQL parser quote what the user typed.
        terminal::error(&without_secrets(message));
        status
    }
}

impl From<pcof::Error> for Failure {
    fn from(error: pcof::Error) -> Self {
        match (error.io_kind(), error.file()) {
            // A broken connection to a store names its file; standard output has none.
            (Some(io::ErrorKind::BrokenPipe), None) => Self::ClosedPipe,
            (Some(io::ErrorKind::StorageFull), _) => {
                Self::Failed(format!("{error}; free some space or write somewhere else"))
            }
            _ => Self::Failed(error.to_string()),
        }
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        pcof::Error::from(error).into()
    }
}

impl From<arrow::error::ArrowError> for Failure {
    fn from(error: arrow::error::ArrowError) -> Self {
        pcof::Error::from(error).into()
    }
}

impl From<DataFusionError> for Failure {
    fn from(error: DataFusionError) -> Self {
        Self::Failed(describe(&error))
    }
}

/// DataFusion's cause on one line, with what to do where we know.
pub fn describe(error: &DataFusionError) -> String {
    let mut causes = std::iter::successors(error.source(), |cause| (*cause).source());
    if let Some(ours) = causes.find_map(|cause| cause.downcast_ref::<pcof::Error>()) {
        return ours.to_string();
    }
    let root = error.find_root();
    match root {
        DataFusionError::SchemaError(error, _) => match error.as_ref() {
            SchemaError::FieldNotFound { field, valid_fields } => no_such_column(field, valid_fields),
            other => other.to_string(),
        },
        DataFusionError::SQL(error, _) => match error.as_ref() {
            ParserError::ParserError(cause) | ParserError::TokenizerError(cause) => format!("invalid SQL: {cause}"),
            other => other.to_string(),
        },
        DataFusionError::ResourcesExhausted(_) => {
            "the work does not fit in the memory limit, even by spilling to disk; raise --memory-limit or lower --threads".into()
        }
        _ => {
            let message = root.message().split_whitespace().collect::<Vec<_>>().join(" ");
            let table = message.strip_prefix("table 'datafusion.").and_then(|rest| rest.strip_suffix("' not found"));
            match table.map(|name| name.trim_start_matches("public.")) {
                Some(name) => format!(
                    "there is no table or file {name:?}; quote a location, as in FROM 'data.pcof', \
                     or name one with --table NAME=LOCATION"
                ),
                None if message.contains("Parquet error") => format!(
                    "{message}; either a Parquet file is encrypted or it is damaged, and pcof convert tells which"
                ),
                None => message,
            }
        }
    }
}

fn no_such_column(wanted: &Column, columns: &[Column]) -> String {
    let name = &wanted.name;
    let same_letters = |column: &&Column| {
        column.name != *name && column.name.to_lowercase() == name.to_lowercase()
    };
    if let Some(Column { name: actual, .. }) = columns.iter().find(same_letters) {
        return format!(
            "there is no column {name}; did you mean \"{actual}\"? Case matters, and a name with \
             capitals needs double quotes"
        );
    }
    let mut names: Vec<_> = columns.iter().map(|column| column.name.as_str()).collect();
    let wanted = if names.contains(&name.as_str()) { wanted.flat_name() } else { name.clone() };
    if names.len() > 20 {
        names.splice(20.., ["…"]);
    }
    match names.is_empty() {
        true => format!(
            "there is no column {wanted}; text goes in single quotes, and a table after FROM"
        ),
        false => format!("there is no column {wanted}; the columns are {}", names.join(", ")),
    }
}
