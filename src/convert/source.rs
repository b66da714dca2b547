//! A table to read, held in one file or many of any format.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::{DataType, Field, FieldRef, Schema, SchemaRef};
use futures::StreamExt;
use tokio::sync::mpsc;

use super::input::Input;
use super::read::{self, OpenFile};
use super::{Format, TextOptions, blocking, guarded};
use crate::column::no_such_column;
use crate::dataset::{EXACT_CASTING, Merger, PartitionType, partition_value, with_room_for};
use crate::read::fields::{Match, match_fields};
use crate::read::file_columns::{FileColumns, Origin};
use crate::store::{BatchStream, Location};
use crate::{Error, Result, SortKey};

const MERGER: Merger =
    Merger { prefers_stored_types: true, advice: "convert the files separately" };

/// How to open a [`Source`].
#[derive(Clone, Debug, Default)]
pub struct SourceOptions {
    format: Option<Format>,
    name: Option<String>,
    text: TextOptions,
}

impl SourceOptions {
    /// Options that go by each file's extension, or by its contents if that says nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Reads a file as this format whatever its name. In a directory, reads only the files of
    /// this format and those whose name tells none.
    pub fn with_format(mut self, format: Format) -> Self {
        self.format = Some(format);
        self
    }

    /// How to read CSV, TSV and JSON.
    pub fn with_text_options(mut self, text: TextOptions) -> Self {
        self.text = text;
        self
    }
}

/// Sets what messages call the file, for a temporary copy of something else.
pub fn with_name(options: SourceOptions, name: impl Into<String>) -> SourceOptions {
    SourceOptions { name: Some(name.into()), ..options }
}

/// A table in a file, a directory or the files that match a glob. It can be read many times.
///
/// Opening CSV or JSON reads it through once, so that each column's type holds for every row.
///
/// ```
/// use futures::TryStreamExt;
/// use pcof::arrow_schema::DataType;
/// use pcof::convert::{DateOrder, Source, SourceOptions, TextOptions};
/// use pcof::store::Location;
///
/// # tokio::runtime::Runtime::new()?.block_on(async {
/// # let folder = tempfile::tempdir()?;
/// let path = folder.path().join("sales.csv");
/// std::fs::write(&path, "day,price\n03/04/2024,9.5\n")?;
///
/// let text = TextOptions::new().with_date_order(DateOrder::DayFirst);
/// let options = SourceOptions::new().with_text_options(text);
/// let days = Source::open(&Location::from_path(path)?, &options).await?.select(["day"])?;
/// let batches: Vec<_> = days.stream().try_collect().await?;
/// assert_eq!(batches[0].column(0).data_type(), &DataType::Date32);
/// # Ok::<(), pcof::Error>(()) })?;
/// # Ok::<(), pcof::Error>(())
/// ```
#[derive(Clone)]
pub struct Source {
    schema: SchemaRef,
    files: Vec<SourceFile>,
    notes: Vec<String>,
}

#[derive(Clone)]
struct SourceFile {
    listed: Listed,
    opened: OpenFile,
    columns: FileColumns,
}

#[derive(Clone)]
struct Listed {
    input: Input,
    format: Format,
    relative_path: String,
}

impl Source {
    /// Opens the files as one table. Columns are matched by name, a file that lacks one gives
    /// nulls, and `key=value` folders below `location` become columns.
    ///
    /// # Errors
    ///
    /// - `Io` if no file is found or one cannot be read.
    /// - `Corrupt` if a file is damaged or empty, is not in the expected format, or has a malformed
    ///   row.
    /// - `Unsupported` if a file is in a format, or has a type, that cannot be read.
    /// - `InvalidArgument` if the files are of different formats or have columns that cannot be
    ///   merged, if the options do not suit them, or if dates or numbers are ambiguous and no option
    ///   settles them.
    pub async fn open(location: &Location, options: &SourceOptions) -> Result<Self> {
        let (listed, mut notes) = list(location, options).await?;
        let format = listed[0].format;
        if let Some(other) = listed.iter().find(|other| other.format != format) {
            let message = format!(
                "it holds both {format} and {} files; choose one with a glob such as '*.{}'",
                other.format,
                format.extension()
            );
            return Err(Error::invalid_argument(message).in_file(location));
        }
        let text = options.text.clone();
        blocking(move || {
            let inputs: Vec<_> = listed.iter().map(|file| file.input.clone()).collect();
            let opened = read::open(&inputs, format, &text, &mut notes)?;
            Self::of_files(listed, opened, true, notes)
        })
        .await
    }

    fn of_files(
        listed: Vec<Listed>,
        opened: Vec<OpenFile>,
        partitions: bool,
        notes: Vec<String>,
    ) -> Result<Self> {
        let schema = Arc::new(merged_schema(&listed, &opened, partitions)?);
        let file = |(listed, opened): (Listed, OpenFile)| {
            // A column that the file holds too is taken from the file.
            let origin = |(found, field): (Match, &FieldRef)| match found {
                Match::Missing => Ok(partition_value(&listed.relative_path, field)?
                    .map_or(Origin::Missing, Origin::Constant)),
                _ => Origin::of_match(found),
            };
            let (table, stored) = (schema.fields(), opened.schema.fields());
            let origins = match_fields(table, stored).into_iter().zip(table).map(origin);
            let columns = FileColumns::new(&schema, origins, stored, EXACT_CASTING)
                .map_err(|error| error.in_file(listed.input.name()))?;
            Ok(SourceFile { listed, opened, columns })
        };
        let files = listed.into_iter().zip(opened).map(file).collect::<Result<_>>()?;
        Ok(Self { schema, files, notes })
    }

    /// The schema of every batch, with the metadata of the fields and of the files.
    pub fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    /// The format of the files.
    pub fn format(&self) -> Format {
        self.files[0].listed.format
    }

    /// The files, in the order that they are read.
    pub fn locations(&self) -> impl Iterator<Item = &Location> {
        self.files.iter().map(|file| &file.listed.input.location)
    }

    /// The size of the files in bytes.
    pub fn size(&self) -> u64 {
        self.files.iter().map(|file| file.listed.input.size()).sum()
    }

    /// The number of rows, if it is known before they are read.
    pub fn row_count(&self) -> Option<u64> {
        self.files.iter().map(|file| file.opened.rows).sum()
    }

    /// What was assumed or skipped in opening, one line each. Show these to the user.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// Keeps the named top-level columns, in the order given.
    ///
    /// # Errors
    ///
    /// `InvalidArgument` if there is no column with one of the names.
    pub fn select(&self, names: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Self> {
        let columns = names.into_iter().map(|name| self.find_column(name.as_ref()));
        self.project(&columns.collect::<Result<Vec<_>>>()?)
    }

    /// The position of a top-level column.
    ///
    /// # Errors
    ///
    /// `InvalidArgument` if there is none. The message suggests a name that differs only in case.
    pub fn find_column(&self, name: &str) -> Result<usize> {
        let names = self.schema.fields().iter().map(|field| field.name().as_str());
        let found = names.clone().position(|other| other == name);
        found.ok_or_else(|| no_such_column(name, names).in_file(self.files[0].listed.input.name()))
    }

    /// Keeps the top-level columns at these positions, in the order given.
    ///
    /// # Errors
    ///
    /// `InvalidArgument` if a position is out of range.
    pub fn project(&self, columns: &[usize]) -> Result<Self> {
        let mut projected =
            Self { schema: Arc::new(self.schema.project(columns)?), ..self.clone() };
        for file in &mut projected.files {
            let origins = columns.iter().map(|&column| Ok(file.columns.origins[column].clone()));
            let stored = file.opened.schema.fields();
            file.columns = FileColumns::new(&projected.schema, origins, stored, EXACT_CASTING)?;
        }
        Ok(projected)
    }

    /// The order that the first file records, and whether it surely holds for the whole table.
    pub(super) fn sort_order(&self) -> (Vec<SortKey>, bool) {
        let file = &self.files[0];
        let keys = file.opened.sort_order.iter().map_while(|key| {
            let is_key =
                |origin: &_| matches!(origin, Origin::Stored(path) if *path == [key.field]);
            Some(SortKey::new(
                file.columns.origins.iter().position(is_key)?,
                key.descending,
                key.nulls_first,
            ))
        });
        (keys.collect(), self.files.len() == 1 && file.opened.sorted_throughout)
    }

    /// The key-value metadata outside the schema on which all the files agree.
    pub(super) fn metadata(&self) -> BTreeMap<String, String> {
        let mut shared = self.files[0].opened.metadata.clone();
        shared.retain(|key, value| {
            self.files.iter().all(|file| file.opened.metadata.get(key) == Some(value))
        });
        shared
    }

    /// Reads the rows in order. Decoding runs on a blocking thread, a little ahead, from the first
    /// poll until the stream is dropped.
    pub fn stream(&self) -> BatchStream {
        let files = self.files.clone();
        let start = async move {
            let (sender, mut receiver) = mpsc::channel(4);
            let reader = tokio::task::spawn_blocking(move || {
                files.iter().try_for_each(|file| {
                    let send = |batch| sender.blocking_send(Ok(batch)).is_ok();
                    guarded(|| file.read(send))
                        .map_err(|error| error.in_file(file.listed.input.name()))
                })
            });
            // The thread's own outcome comes last, so a stream that ends quietly is whole.
            let outcome = futures::stream::once(reader).filter_map(|outcome| async {
                outcome.unwrap_or_else(|_| Err(super::cancelled())).err().map(Err)
            });
            futures::stream::poll_fn(move |context| receiver.poll_recv(context)).chain(outcome)
        };
        BatchStream::new(self.schema.clone(), futures::stream::once(start).flatten())
    }
}

/// Opens each file as a table of its own, beside its path below `location`. All the
/// [notes](Source::notes) are on the first.
///
/// # Errors
///
/// As for `Source::open`, except that the files need not agree in format or columns.
pub async fn open_each(
    location: &Location,
    options: &SourceOptions,
) -> Result<Vec<(String, Source)>> {
    let (listed, mut notes) = list(location, options).await?;
    let text = options.text.clone();
    blocking(move || {
        let inputs: Vec<_> = listed.iter().map(|file| (file.input.clone(), file.format)).collect();
        let opened = read::open_separately(&inputs, &text, &mut notes)?;
        let single = |(listed, opened): (Listed, OpenFile)| {
            let path = listed.relative_path.clone();
            Ok((
                path,
                Source::of_files(vec![listed], vec![opened], false, std::mem::take(&mut notes))?,
            ))
        };
        listed.into_iter().zip(opened).map(single).collect()
    })
    .await
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.locations()).finish()
    }
}

impl SourceFile {
    /// Passes each batch to `send`, which says whether anyone still listens.
    fn read(&self, send: impl Fn(RecordBatch) -> bool) -> Result<()> {
        for batch in (self.opened.start)(&self.columns.stored_columns)? {
            if !send(self.columns.assemble(&batch?)?) {
                return Err(super::cancelled());
            }
        }
        Ok(())
    }
}

/// The columns of all the files and then those of their folders, with the schema metadata on which
/// the files agree.
fn merged_schema(listed: &[Listed], opened: &[OpenFile], partitions: bool) -> Result<Schema> {
    let Schema { mut fields, mut metadata } = Schema::clone(&opened[0].schema);
    for (listed, opened) in listed.iter().zip(opened) {
        let merged = MERGER.merge(&fields, opened.schema.fields());
        fields = merged.map_err(|error| error.in_file(listed.input.name()))?;
        metadata.retain(|key, value| opened.schema.metadata().get(key) == Some(value));
    }
    if opened.len() > 1 {
        // No format here tells the size of its dictionaries, but each row brings at most one value
        // to a column that is not nested.
        let rows: Option<u64> = opened.iter().map(|file| file.rows).sum();
        let values = |field: &Field| rows.filter(|_| !field.data_type().is_nested());
        fields =
            fields.iter().map(|it| with_room_for(it, values(it).unwrap_or(u64::MAX))).collect();
    }
    let paths = listed.iter().filter(|_| partitions).map(|file| file.relative_path.as_str());
    let mut from_folders = PartitionType::FirstOf(vec![DataType::Int64]).columns(paths);
    from_folders.retain(|column| fields.find(column.name()).is_none());
    Ok(Schema::new_with_metadata([&fields[..], &from_folders].concat(), metadata))
}

/// The table files at a location, and a note on the others.
async fn list(location: &Location, options: &SourceOptions) -> Result<(Vec<Listed>, Vec<String>)> {
    let found = location.list().await?;
    let is_single = location.glob().is_none() && found[0].location.path() == location.path();
    let (location, options) = (location.clone(), options.clone());
    blocking(move || {
        let (mut listed, mut skipped) = (Vec::new(), Vec::new());
        for file in found {
            let input = Input::new(file.location, file.meta, options.name.as_deref());
            let name = input.location.file_name().unwrap_or_default();
            let format = match (Format::from_name(name), options.format) {
                (_, Some(given)) if is_single => Some(given),
                (Some(named), given) => given.is_none_or(|given| given == named).then_some(named),
                (None, Some(given)) => Some(given),
                (None, None) if is_single => {
                    Some(read::sniff(&input).map_err(|error| error.in_file(input.name()))?)
                }
                (None, None) => read::binary_format(&input)?,
            };
            let relative_path = if is_single { name.to_owned() } else { file.relative_path };
            match format {
                Some(format) => listed.push(Listed { input, format, relative_path }),
                None => skipped.push(relative_path),
            }
        }
        if listed.is_empty() {
            let message = "no file here has the extension of a table format; name one with --from";
            return Err(Error::invalid_argument(message).in_file(location));
        }
        let note = skipped.first().map(|first| match skipped.len() {
            1 => format!("{location}: skipped {first}, which is not in the table's format"),
            count => format!(
                "{location}: skipped {count} files that are not in the table's format, such as \
                 {first}"
            ),
        });
        Ok((listed, note.into_iter().collect()))
    })
    .await
}
