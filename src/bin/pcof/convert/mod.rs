//! `pcof convert`.

mod destination;
mod sort;

use std::io::{self, IsTerminal};
use std::num::NonZeroUsize;
use std::time::Instant;

use arrow::array::RecordBatch;
use clap::{Args, ValueHint};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use pcof::convert::internal::{FormatWriter, stage};
use pcof::convert::{Format, OutputOptions, Source, SourceOptions};
use pcof::store::Location;
use pcof::store::internal::StagedFile;
use pcof::{Preset, Release, WriteOptions};

use self::destination::Destination;
use crate::arguments::{self, StoreArguments, TextArguments};
use crate::failure::{Failure, Result};
use crate::progress::Progress;
use crate::scratch;
use crate::session::SessionArguments;
use crate::terminal::{self, DataOutput};

/// Convert between pcof, Parquet, Arrow, CSV, JSON and Pco
///
/// Formats go by extension: .pcof, .parquet, .arrow, .arrows, .csv, .tsv, .jsonl, .json and .pco;
/// text may add .gz, .zst, .bz2 or .xz. A directory or a glob becomes the same tree of files, or
/// one file if OUTPUT names one. The output appears whole or not at all.
#[derive(Args)]
#[command(after_help = "\
Examples:
  pcof convert flights.parquet flights.pcof
  pcof convert sales.csv.gz s3://bucket/sales.pcof --sort-by day --bloom order_id
  pcof convert lake/ lake-pcof/
  cat events.jsonl | pcof convert - events.pcof")]
pub struct Arguments {
    /// A file, directory, glob or URL, or - for standard input
    #[arg(value_hint = ValueHint::AnyPath)]
    input: String,
    /// A file, directory or URL, or - for standard output
    #[arg(value_hint = ValueHint::AnyPath)]
    output: String,
    /// Replace the output if it exists
    #[arg(short, long)]
    force: bool,
    /// The input's format, if its name does not tell
    #[arg(long, value_name = "FORMAT", value_parser = arguments::format())]
    from: Option<Format>,
    /// The output's format, if its name does not tell
    #[arg(long, value_name = "FORMAT", value_parser = arguments::format())]
    to: Option<Format>,
    /// Keep only these columns, in this order
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    columns: Vec<String>,
    /// Sort the rows, nulls last; NAME:desc puts the greatest first
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    sort_by: Vec<String>,
    /// Add Bloom filters, which speed up lookups by an unsorted key
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    bloom: Vec<String>,
    /// Read the output back and compare it with the input before publishing it
    #[arg(long)]
    verify: bool,
    /// Trade the time to write against size
    #[arg(long, default_value = "default", value_parser = arguments::one_of::<Preset>(&["fast", "default", "small"]))]
    preset: Preset,
    /// Use only the encodings that this release of pcof can read
    #[arg(long, value_name = "RELEASE", value_parser = arguments::one_of::<Release>(&["0.1", "0.2"]))]
    readable_by: Option<Release>,
    /// The most rows in a page, the unit of skipping
    #[arg(long, value_name = "N")]
    page_rows: Option<NonZeroUsize>,
    /// The most rows in a row group
    #[arg(long, value_name = "N")]
    row_group_rows: Option<NonZeroUsize>,
    #[command(flatten)]
    pub session: SessionArguments,
    /// In CSV and TSV output, put ' before text that a spreadsheet would run as a formula
    #[arg(long)]
    escape_formulas: bool,
    /// Print no progress and no closing line
    #[arg(short, long)]
    quiet: bool,
    #[command(flatten)]
    text: TextArguments,
    #[command(flatten)]
    stores: StoreArguments,
}

pub async fn run(arguments: Arguments) -> Result<()> {
    let started = Instant::now();
    let stores = arguments.stores.options();
    let destination = Destination::parse(&arguments, &stores).await?;
    let options = SourceOptions::new().with_text_options(arguments.text.options());
    let options = arguments.from.into_iter().fold(options, SourceOptions::with_format);
    let (input, options) = scratch::locate(&arguments.input, &stores, options)?;
    destination.check_early(&input, &arguments).await?;

    let opening = (!arguments.quiet)
        .then(|| Progress::spinner(&format!("Reading {}", shown(&arguments.input, &input))));
    let jobs = destination.open(&input, &options, &arguments).await?;
    drop(opening);
    terminal::notes(jobs[0].source.notes());
    let input_bytes: u64 = jobs.iter().map(|job| job.source.size()).sum();
    let total_rows = jobs.iter().map(|job| job.source.row_count()).sum();
    let prints_rows = jobs[0].output.is_none() && io::stdout().is_terminal();
    let is_shown = !arguments.quiet && !prints_rows;
    let doing = if arguments.sort_by.is_empty() { "Converting" } else { "Sorting" };
    let progress = is_shown.then(|| Progress::rows(doing, total_rows));

    let (mut staged, mut notes, mut rows, mut bytes) = (Vec::new(), Vec::new(), 0, 0);
    for job in &jobs {
        let source = match arguments.columns.is_empty() {
            true => job.source.clone(),
            false => job.source.select(&arguments.columns)?,
        };
        let (batches, options) = arguments.prepare(&source, job.format)?;
        let bar = progress.as_ref().map(Progress::bar);
        let batches = batches
            .inspect_ok(move |batch| bar.iter().for_each(|bar| bar.inc(batch.num_rows() as u64)));
        let Some(output) = &job.output else {
            return print(batches.boxed(), &source, job.format, &options).await;
        };
        let (file, summary) = stage(batches, source.schema().clone(), output, &options).await?;
        staged.push(file);
        notes.extend(summary.notes);
        (rows, bytes) = (rows + summary.rows, bytes + summary.bytes);
    }
    StagedFile::publish_all(staged).await?;
    drop(progress);

    terminal::notes(&notes);
    if !arguments.quiet {
        let files = if jobs.len() > 1 {
            format!(" in {} files", terminal::count(jobs.len() as u64))
        } else {
            String::new()
        };
        terminal::tell(format_args!(
            "{}: {}{files}, {} → {} ({:.0}%){}, {}",
            terminal::escape(&destination.to_string()),
            terminal::counted(rows, "row"),
            terminal::size(input_bytes),
            terminal::size(bytes),
            100.0 * bytes as f64 / input_bytes.max(1) as f64,
            if arguments.verify { ", verified" } else { "" },
            terminal::duration(started.elapsed()),
        ));
    }
    Ok(())
}

/// A location as messages show it, which leaves out any secret in a URL.
fn shown(name: &str, location: &Location) -> String {
    if scratch::is_pipe(name) { "the input".into() } else { location.to_string() }
}

/// One output file and what goes into it.
struct Job {
    source: Source,
    /// `None` is standard output.
    output: Option<Location>,
    format: Format,
}

impl Arguments {
    /// The rows in their final order, and how to write them.
    fn prepare(
        &self,
        source: &Source,
        format: Format,
    ) -> Result<(BoxStream<'static, pcof::Result<RecordBatch>>, OutputOptions)> {
        if !self.bloom.is_empty() && !matches!(format, Format::Pcof | Format::Parquet) {
            return Err(Failure::Usage(format!(
                "{format} has no Bloom filters; leave out --bloom"
            )));
        }
        if self.verify && format.is_text() {
            return Err(Failure::Usage(format!(
                "{format} does not keep types; leave out --verify"
            )));
        }
        let pcof =
            WriteOptions::new().with_preset(self.preset).with_threads(self.session.threads());
        let pcof = self.readable_by.into_iter().fold(pcof, WriteOptions::with_readable_by);
        let mut options = OutputOptions::new()
            .with_format(format)
            .with_overwrite(self.force)
            .with_verify(self.verify)
            .with_escape_formulas(self.escape_formulas)
            .with_write_options(pcof)
            .with_properties_of(source);
        options = self.bloom.iter().fold(options, OutputOptions::with_bloom_filter);
        if let Some(rows) = self.page_rows {
            options = options.with_page_rows(rows.get());
        }
        if let Some(rows) = self.row_group_rows {
            options = options.with_row_group_rows(rows.get());
        }
        if self.sort_by.is_empty() {
            return Ok((source.stream().boxed(), options));
        }
        let keys = sort::keys(source, &self.sort_by)?;
        Ok((sort::sorted(source, &keys, self.session)?, options.with_sort_order(keys)))
    }
}

async fn print(
    mut batches: BoxStream<'_, pcof::Result<RecordBatch>>,
    source: &Source,
    format: Format,
    options: &OutputOptions,
) -> Result<()> {
    let sink =
        io::BufWriter::with_capacity(if format.is_text() { 0 } else { 1 << 16 }, DataOutput::new());
    let mut writer = FormatWriter::new(sink, format, source.schema().clone(), options)?;
    while let Some(batch) = batches.try_next().await? {
        writer.write(&batch)?;
    }
    writer.finish()?;
    Ok(())
}
