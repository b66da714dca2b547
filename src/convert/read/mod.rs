//! Opens files of every format behind one interface.

mod ipc;
mod parquet;

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use arrow_schema::SchemaRef;
use futures::StreamExt;

pub use self::parquet::ParquetFile;
use super::input::Input;
use super::text::{CsvTable, JsonTable, first_character};
use super::{Batches, Format, TextOptions, foreign, pco};
use crate::store::AsyncReader;
use crate::{Error, Projection, ReadOptions, Result, SortKey};

/// Starts reading the given top-level columns, which are in rising order.
type Start = Arc<dyn Fn(&[usize]) -> Result<Batches> + Send + Sync>;

/// A file whose schema is known. Opening and reading both block.
#[derive(Clone)]
pub(super) struct OpenFile {
    pub schema: SchemaRef,
    pub rows: Option<u64>,
    pub metadata: BTreeMap<String, String>,
    pub sort_order: Vec<SortKey>,
    /// Whether the order holds for the whole file, and not only within each row group.
    pub sorted_throughout: bool,
    pub start: Start,
}

impl OpenFile {
    pub fn new(
        schema: SchemaRef,
        rows: Option<u64>,
        start: impl Fn(&[usize]) -> Result<Batches> + Send + Sync + 'static,
    ) -> Self {
        let (metadata, sort_order) = Default::default();
        Self {
            schema,
            rows,
            metadata,
            sort_order,
            sorted_throughout: false,
            start: Arc::new(start),
        }
    }

    /// For a format whose reader always builds every column. The unwanted ones are dropped
    /// afterwards.
    pub fn unprojected(
        schema: SchemaRef,
        rows: Option<u64>,
        start: impl Fn() -> Result<Batches> + Send + Sync + 'static,
    ) -> Self {
        Self::new(schema, rows, move |columns| {
            let columns = columns.to_vec();
            Ok(Box::new(start()?.map(move |batch| Ok(batch?.project(&columns)?))))
        })
    }
}

/// The format of a file's first bytes, if it is a binary one.
pub(super) fn binary_format(input: &Input) -> Result<Option<Format>> {
    match input.size() {
        0 => Ok(None),
        size => Ok(Format::from_magic(&input.read_range(0..size.min(8))?)),
    }
}

/// The format of a file whose name does not tell.
pub(super) fn sniff(input: &Input) -> Result<Format> {
    Ok(match binary_format(input)? {
        Some(format) => format,
        None if matches!(first_character(input)?, Some(b'{' | b'[')) => Format::JsonLines,
        None => Format::Csv,
    })
}

/// Opens files of one format. Text files are given one schema between them.
pub(super) fn open(
    inputs: &[Input],
    format: Format,
    options: &TextOptions,
    notes: &mut Vec<String>,
) -> Result<Vec<OpenFile>> {
    let each = |open: fn(&Input) -> Result<OpenFile>| {
        let named = |input: &Input| {
            super::guarded(|| open(input)).map_err(|error| explain(input, format, error))
        };
        inputs.iter().map(named).collect()
    };
    let explain_text =
        |error: Error| match inputs.iter().find(|input| error.file() == Some(input.name())) {
            Some(input) => explain(input, format, error),
            None => error,
        };
    match format {
        Format::Pcof => each(open_pcof),
        Format::Parquet => each(parquet::open),
        Format::ArrowFile | Format::ArrowStream => each(ipc::open),
        Format::Pco => each(pco::open),
        Format::Csv | Format::Tsv => {
            let delimiter = if format == Format::Tsv { b'\t' } else { b',' };
            let table = Arc::new(
                CsvTable::survey(inputs, delimiter, options, notes).map_err(explain_text)?,
            );
            let open = |file| {
                let table = table.clone();
                let (schema, rows) = (table.schema.clone(), table.row_count(file));
                OpenFile::new(schema, Some(rows), move |columns| {
                    table.clone().batches(file, columns)
                })
            };
            Ok((0..inputs.len()).map(open).collect())
        }
        Format::JsonLines | Format::Json => {
            let table = JsonTable::survey(inputs, format, options, notes).map_err(explain_text)?;
            let table = Arc::new(table);
            let open = |file| {
                let table = table.clone();
                let (schema, rows) = (table.schema.clone(), table.row_count(file));
                OpenFile::unprojected(schema, Some(rows), move || table.batches(file))
            };
            Ok((0..inputs.len()).map(open).collect())
        }
    }
}

/// Opens each file as a table with its own columns. Text files that have the same column names are
/// surveyed together, though. They are most likely parts of one table, and a column's type should
/// not depend on which values happen to be in each part.
pub(super) fn open_separately(
    inputs: &[(Input, Format)],
    options: &TextOptions,
    notes: &mut Vec<String>,
) -> Result<Vec<OpenFile>> {
    let mut tables: Vec<(Format, Vec<usize>)> = Vec::new();
    let mut by_columns = HashMap::new();
    let untyped = options.clone().untyped();
    for (at, (input, format)) in inputs.iter().enumerate() {
        let mut names = Vec::new();
        if format.is_text() && inputs.len() > 1 {
            let file = open(std::slice::from_ref(input), *format, &untyped, &mut Vec::new())?;
            names.extend(file[0].schema.fields().iter().map(|field| field.name().clone()));
            names.sort();
        }
        let table = *by_columns.entry((*format, names)).or_insert_with(|| {
            tables.push((*format, Vec::new()));
            tables.len() - 1
        });
        tables[table].1.push(at);
    }
    let mut opened = BTreeMap::new();
    for (format, files) in tables {
        let together: Vec<_> = files.iter().map(|&at| inputs[at].0.clone()).collect();
        opened.extend(files.into_iter().zip(open(&together, format, options, notes)?));
    }
    Ok(opened.into_values().collect())
}

/// Improves the error for a file that failed to open: if the file is empty, or is in a different
/// format than its name says, the error says so.
fn explain(input: &Input, expected: Format, error: Error) -> Error {
    let is_arrow = |format| matches!(format, Format::ArrowFile | Format::ArrowStream);
    let error = match binary_format(input) {
        _ if input.size() == 0 => Error::corrupt("the file is empty"),
        Ok(Some(found)) if found != expected && !(is_arrow(found) && is_arrow(expected)) => {
            let extension = found.extension();
            Error::corrupt(format!(
                "the contents are {found}, not {expected}; rename the file to .{extension}"
            ))
        }
        Ok(None) if !expected.is_text() => {
            let head = input.read_range(0..input.size().min(foreign::HEAD_BYTES));
            head.ok().and_then(|head| foreign::refusal(&head)).unwrap_or(error)
        }
        _ => error,
    };
    error.in_file(input.name())
}

fn open_pcof(input: &Input) -> Result<OpenFile> {
    let input = input.clone();
    let (location, meta) = (input.location.clone(), input.meta.clone());
    let runtime = input.runtime.clone();
    let open = move || input.runtime.block_on(AsyncReader::open_listed(&location, meta.clone()));
    let metadata = open()?.metadata().clone();
    let file =
        OpenFile::new(metadata.schema().clone(), Some(metadata.row_count()), move |columns| {
            let reader = open()?;
            let paths: Vec<_> = columns.iter().map(|&column| vec![column]).collect();
            let projection = Projection::by_paths(reader.metadata(), &paths)?;
            let mut batches = reader.scan(&ReadOptions::new().with_projection(projection))?;
            let runtime = runtime.clone();
            Ok(Box::new(std::iter::from_fn(move || runtime.block_on(batches.next()))))
        });
    Ok(OpenFile {
        metadata: metadata.user_metadata().clone(),
        sort_order: metadata.sort_order().to_vec(),
        sorted_throughout: true,
        ..file
    })
}
