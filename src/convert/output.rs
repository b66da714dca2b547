//! Writes batches to a location. The file is verified if that was asked for, and is not visible
//! until it is published.

use std::collections::BTreeMap;
use std::pin::pin;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use futures::{Stream, TryStreamExt};

use super::compression::Compression;
use super::digest::Digest;
use super::source::with_name;
use super::write::{FormatSettings, FormatWriter};
use super::{Format, Source, SourceOptions, blocking};
use crate::store::{Fetcher, Location, StagedFile, Upload, UploadOptions};
use crate::{Error, Result, SortKey, WriteOptions};

/// How [`write()`] writes a table. An option that the format has no use for is ignored.
#[derive(Clone, Debug, Default)]
pub struct OutputOptions {
    format: Option<Format>,
    overwrite: bool,
    verify: bool,
    pub(super) pcof: WriteOptions,
    pub(super) settings: FormatSettings,
    pub(super) row_group_rows: Option<usize>,
    pub(super) page_rows: Option<usize>,
    pub(super) bloom_filters: Vec<String>,
    pub(super) metadata: BTreeMap<String, String>,
    pub(super) sort_order: Vec<SortKey>,
    /// Whether `sort_order` is known to hold. If not, it is passed on only to the pcof writer, which
    /// checks it. The Parquet writer would record it without checking.
    pub(super) surely_sorted: bool,
    pub(super) escape_formulas: bool,
}

impl OutputOptions {
    /// Options that go by the output's extension and do not overwrite.
    pub fn new() -> Self {
        Self::default()
    }

    /// Writes this format whatever the output's name.
    pub fn with_format(mut self, format: Format) -> Self {
        self.format = Some(format);
        self
    }

    /// Whether an existing file may be replaced.
    pub fn with_overwrite(mut self, overwrite: bool) -> Self {
        self.overwrite = overwrite;
        self
    }

    /// Reads the file back and compares each column with what was written, bit for bit. A remote
    /// output is checked in a local temporary file and then uploaded. Not for CSV and JSON, which
    /// do not keep types.
    pub fn with_verify(mut self, verify: bool) -> Self {
        self.verify = verify;
        self
    }

    /// The settings for pcof output. The other options here take precedence over them.
    pub fn with_write_options(mut self, options: WriteOptions) -> Self {
        self.pcof = options;
        self
    }

    /// The most rows in a row group of pcof or Parquet.
    pub fn with_row_group_rows(mut self, rows: usize) -> Self {
        self.row_group_rows = Some(rows);
        self
    }

    /// The most rows in a page of pcof or Parquet.
    pub fn with_page_rows(mut self, rows: usize) -> Self {
        self.page_rows = Some(rows);
        self
    }

    /// Adds a column that gets a Bloom filter in pcof or Parquet; `s.x` reaches into structs.
    pub fn with_bloom_filter(mut self, column: impl Into<String>) -> Self {
        self.bloom_filters.push(column.into());
        self
    }

    /// Records in pcof or Parquet that the rows come in this order. It sorts nothing: pcof checks
    /// the order and leaves it out if it does not hold, and Parquet takes it on trust.
    pub fn with_sort_order(mut self, keys: Vec<SortKey>) -> Self {
        (self.sort_order, self.surely_sorted) = (keys, true);
        self
    }

    /// Carries over a source's key-value metadata and recorded sort order, in place of any that
    /// were set before.
    pub fn with_properties_of(mut self, source: &Source) -> Self {
        (self.sort_order, self.surely_sorted) = source.sort_order();
        self.metadata = source.metadata();
        self
    }

    /// In CSV and TSV, puts `'` before text that a spreadsheet would run as a formula.
    pub fn with_escape_formulas(mut self, escape: bool) -> Self {
        self.escape_formulas = escape;
        self
    }
}

/// Sets what only the options of SQL's `COPY TO` can say.
pub fn with_settings(options: OutputOptions, settings: FormatSettings) -> OutputOptions {
    OutputOptions { settings, ..options }
}

/// What was written.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct OutputSummary {
    /// The number of rows.
    pub rows: u64,
    /// The size of the file in bytes.
    pub bytes: u64,
    /// What was assumed or left out, one line each. Show these to the user.
    pub notes: Vec<String>,
}

/// Writes the batches to a file, which appears whole or not at all.
///
/// If this is cancelled or the batches end in an error, a remote upload is aborted in the
/// background: see [`wait_for_aborts`](crate::store::wait_for_aborts).
///
/// ```
/// use pcof::arrow_array::record_batch;
/// use pcof::convert::OutputOptions;
/// use pcof::store::Location;
///
/// # tokio::runtime::Runtime::new()?.block_on(async {
/// # let folder = tempfile::tempdir()?;
/// let path = folder.path().join("people.csv");
/// let batch = record_batch!(("name", Utf8, ["Lee, Ann", "=1+1"]))?;
/// let (schema, batches) = (batch.schema(), futures::stream::iter([Ok(batch)]));
/// let options = OutputOptions::new().with_escape_formulas(true);
/// pcof::convert::write(batches, schema, &Location::from_path(&path)?, &options).await?;
/// assert_eq!(std::fs::read_to_string(path)?, "name\n\"Lee, Ann\"\n'=1+1\n");
/// # Ok::<(), pcof::Error>(()) })?;
/// # Ok::<(), pcof::Error>(())
/// ```
///
/// # Errors
///
/// - Any error that `batches` yields.
/// - `InvalidArgument` if neither the options nor the name give a format, if a text format is to be
///   verified, or if the batches or options do not suit the schema.
/// - `Unsupported` if the format cannot hold a type or a value, or the location is an HTTP URL.
/// - `Io` if writing fails, or the file exists and must not be overwritten.
/// - `Corrupt` if verifying reads back something other than what was written.
pub async fn write(
    batches: impl Stream<Item = Result<RecordBatch>>,
    schema: SchemaRef,
    location: &Location,
    options: &OutputOptions,
) -> Result<OutputSummary> {
    let (staged, summary) = stage(batches, schema, location, options).await?;
    staged.publish().await.map(|()| summary)
}

/// As [`write()`], but the file appears only once it is [published](StagedFile::publish).
///
/// # Errors
///
/// As for `write`.
pub async fn stage(
    batches: impl Stream<Item = Result<RecordBatch>>,
    schema: SchemaRef,
    location: &Location,
    options: &OutputOptions,
) -> Result<(StagedFile, OutputSummary)> {
    let named = |error: Error| error.in_file(location);
    let name = location.file_name().unwrap_or_default();
    let format = options.format.or_else(|| Format::from_name(name)).ok_or_else(|| {
        named(Error::invalid_argument(
            "the name must end in .pcof, .parquet, .arrow, .arrows, .csv, .tsv, .jsonl, .json or .pco",
        ))
    })?;
    if options.verify && format.is_text() {
        let message = format!("{format} does not keep types, so it cannot be verified");
        return Err(named(Error::invalid_argument(message)));
    }
    let mut upload =
        Upload::create(location, &UploadOptions::new().with_overwrite(options.overwrite)).await?;
    let output =
        Output { location, format, compression: Compression::split(name).1, schema, options };
    if !options.verify || location.local_path().is_some() {
        return output.write(batches, upload).await;
    }

    // A remote upload cannot be read back before it is published. So the file is written and
    // verified in a temporary folder, and then uploaded.
    let folder = tempfile::tempdir()?;
    let copy =
        Upload::create(&Location::from_path(folder.path().join("copy"))?, &UploadOptions::new())
            .await?;
    let (copy, summary) = output.write(batches, copy).await?;
    let mut parts = Fetcher::open(&temporary_location(&copy)?).await?.stream();
    while let Some(part) = parts.try_next().await? {
        upload.write(part).await?;
    }
    copy.abort().await;
    Ok((upload.stage().await?, summary))
}

fn temporary_location(staged: &StagedFile) -> Result<Location> {
    Location::from_path(staged.temporary_path().expect("a local file is staged in a local file"))
}

struct Output<'a> {
    location: &'a Location,
    format: Format,
    compression: Option<Compression>,
    schema: SchemaRef,
    options: &'a OutputOptions,
}

impl Output<'_> {
    async fn write(
        &self,
        batches: impl Stream<Item = Result<RecordBatch>>,
        upload: Upload,
    ) -> Result<(StagedFile, OutputSummary)> {
        let named = |error: Error| error.in_file(self.location);
        let (sink, format, compression) = (upload.into_blocking(), self.format, self.compression);
        let (schema, options) = (self.schema.clone(), self.options.clone());
        let start = move || {
            let digest = options.verify.then(|| Digest::new(&schema)).transpose()?;
            Ok((FormatWriter::compressed(sink, format, compression, schema, &options)?, digest))
        };
        let (mut writer, mut digest) = blocking(start).await.map_err(named)?;
        let (mut batches, mut rows) = (pin!(batches), 0);
        while let Some(batch) = batches.try_next().await? {
            rows += batch.num_rows() as u64;
            let write = move || {
                writer.write(&batch)?;
                digest.as_mut().map_or(Ok(()), |digest| digest.update(&batch))?;
                Ok((writer, digest))
            };
            (writer, digest) = blocking(write).await.map_err(named)?;
        }
        let (sink, notes) = blocking(move || writer.finish_with_notes()).await.map_err(named)?;
        let staged = sink.into_inner().stage().await?;
        if let Some(written) = digest {
            self.verify(&staged, &written).await.map_err(named)?;
        }
        let notes = notes.iter().map(|note| format!("{}: {note}", self.location)).collect();
        let summary = OutputSummary { rows, bytes: staged.size(), notes };
        Ok((staged, summary))
    }

    async fn verify(&self, staged: &StagedFile, written: &Digest) -> Result<()> {
        let options =
            with_name(SourceOptions::new().with_format(self.format), self.location.to_string());
        let source = Source::open(&temporary_location(staged)?, &options).await?;
        written.check_types(source.schema())?;
        let (mut batches, mut found) = (source.stream(), Digest::new(source.schema())?);
        while let Some(batch) = batches.try_next().await? {
            found = blocking(move || found.update(&batch).map(|()| found)).await?;
        }
        written.check_values(&found)
    }
}
