//! Writes batches in any format to any sink.

mod arrow_file;
mod csv;
mod dictionaries;
mod json;
mod parquet;
mod settings;
mod sink;
mod uuid;

use std::io::Write;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, RecordBatch, RecordBatchOptions, RecordBatchWriter};
use arrow_ipc::writer::StreamWriter;
use arrow_schema::{ArrowError, DataType, SchemaRef};

use self::arrow_file::ArrowFileWriter;
use self::csv::CsvEncoder;
use self::json::JsonEncoder;
pub use self::parquet::ParquetSettings;
use self::parquet::ParquetWriter;
pub use self::settings::FormatSettings;
use self::sink::TextSink;
pub use self::uuid::value_formatter;
use super::compression::Compression;
use super::pco::PcoWriter;
use super::{Format, OutputOptions};
use crate::{Result, Writer};

/// Writes batches in any [`Format`] to a sink such as standard output. For a file, use
/// [`stage`](super::output::stage), which never leaves half of one.
pub struct FormatWriter<W: Write + Send> {
    schema: SchemaRef,
    encoder: Box<Encoder<W>>,
}

enum Encoder<W: Write + Send> {
    /// With whether a sort order was asked for.
    Pcof(Box<Writer<W>>, bool),
    Parquet(ParquetWriter<W>),
    ArrowFile(Box<ArrowFileWriter<W>>),
    ArrowStream(StreamWriter<W>),
    Csv(CsvEncoder, TextSink<W>),
    /// In a style that SQL's options ask for.
    StyledCsv(arrow::csv::WriterBuilder, TextSink<W>),
    Json(JsonEncoder, TextSink<W>),
    Pco(PcoWriter<W>),
}

impl<W: Write + Send> FormatWriter<W> {
    /// Starts a table. The options for the format, overwriting and verifying do not apply here.
    ///
    /// # Errors
    ///
    /// `Unsupported` if the format cannot hold a column's type, `InvalidArgument` if the options do
    /// not suit the table, and `Io` if the sink fails.
    pub fn new(
        sink: W,
        format: Format,
        schema: SchemaRef,
        options: &OutputOptions,
    ) -> Result<Self> {
        Self::compressed(sink, format, None, schema, options)
    }

    pub(super) fn compressed(
        sink: W,
        format: Format,
        compression: Option<Compression>,
        schema: SchemaRef,
        options: &OutputOptions,
    ) -> Result<Self> {
        let kept = schema.clone();
        let encoder = match format {
            Format::Pcof => Encoder::Pcof(
                Box::new(pcof_writer(sink, schema, options)?),
                !options.sort_order.is_empty(),
            ),
            Format::Parquet => Encoder::Parquet(ParquetWriter::new(sink, &schema, options)?),
            Format::ArrowFile => {
                Encoder::ArrowFile(ArrowFileWriter::new(sink, &schema, options)?.into())
            }
            Format::ArrowStream => Encoder::ArrowStream(StreamWriter::try_new(sink, &schema)?),
            Format::Csv if options.settings.csv.is_some() => {
                let mut style = options.settings.csv.clone().unwrap_or_default();
                let mut sink = TextSink::new(sink, compression)?;
                sink.write(&styled_csv(&mut style, &RecordBatch::new_empty(schema))?)?;
                Encoder::StyledCsv(style, sink)
            }
            Format::Csv | Format::Tsv => {
                let delimiter = if format == Format::Tsv { '\t' } else { ',' };
                let encoder = CsvEncoder::new(&schema, delimiter, options.escape_formulas);
                Encoder::Csv(encoder, TextSink::new(sink, compression)?)
            }
            Format::JsonLines | Format::Json => Encoder::Json(
                JsonEncoder::new(format == Format::Json),
                TextSink::new(sink, compression)?,
            ),
            Format::Pco => Encoder::Pco(PcoWriter::new(sink, &schema)?),
        };
        Ok(Self { schema: kept, encoder: Box::new(encoder) })
    }

    /// Writes a batch of the writer's schema. Text formats pass it on to the sink at once.
    ///
    /// # Errors
    ///
    /// `InvalidArgument` if the batch does not match the schema, and `Io` if the sink fails. It also
    /// fails if the format cannot hold one of the values.
    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        // Checks the columns, and gives them the writer's names and metadata.
        let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
        let batch = &RecordBatch::try_new_with_options(
            self.schema.clone(),
            batch.columns().to_vec(),
            &options,
        )?;
        match &mut *self.encoder {
            Encoder::Pcof(writer, _) => writer.write(batch),
            Encoder::Parquet(writer) => writer.write(batch),
            Encoder::ArrowFile(writer) => writer.write(&compact(batch)?),
            Encoder::ArrowStream(writer) => Ok(writer.write(&compact(batch)?)?),
            Encoder::Csv(encoder, sink) => sink.write(encoder.encode(batch)?.as_bytes()),
            Encoder::StyledCsv(style, sink) => sink.write(&styled_csv(style, batch)?),
            Encoder::Json(encoder, sink) => sink.write(&encoder.encode(batch)?),
            Encoder::Pco(writer) => writer.write(batch),
        }
    }

    /// Ends the table, flushes the sink and gives it back.
    ///
    /// # Errors
    ///
    /// `Io` if the sink fails. Rows that were still buffered can also give the errors of `write`.
    pub fn finish(self) -> Result<W> {
        Ok(self.finish_with_notes()?.0)
    }

    /// As [`Self::finish`], with a note on each thing that was left out.
    ///
    /// # Errors
    ///
    /// As for `finish`.
    pub fn finish_with_notes(self) -> Result<(W, Vec<String>)> {
        let mut notes = Vec::new();
        let mut sink = match *self.encoder {
            Encoder::Pcof(writer, has_order) => {
                let (sink, summary) = writer.finish()?;
                if has_order && !summary.sorted {
                    notes.push("the input's sort order does not hold for the table as a whole, so it is not recorded; --sort-by restores it".into());
                }
                sink
            }
            Encoder::Parquet(writer) => {
                let sink;
                (sink, notes) = writer.finish()?;
                sink
            }
            Encoder::ArrowFile(writer) => writer.finish()?,
            Encoder::ArrowStream(writer) => writer.into_inner()?,
            Encoder::Csv(encoder, sink) => sink.finish(encoder.finish().as_bytes())?,
            Encoder::StyledCsv(_, sink) => sink.finish(&[])?,
            Encoder::Json(encoder, sink) => sink.finish(encoder.finish().as_bytes())?,
            Encoder::Pco(writer) => writer.finish()?,
        };
        sink.flush()?;
        Ok((sink, notes))
    }
}

impl<W: Write + Send> RecordBatchWriter for FormatWriter<W> {
    fn write(&mut self, batch: &RecordBatch) -> Result<(), ArrowError> {
        Ok(FormatWriter::write(self, batch)?)
    }

    fn close(self) -> Result<(), ArrowError> {
        Ok(self.finish().map(drop)?)
    }
}

/// The rows as Arrow writes them, after the header if that is still to come.
fn styled_csv(style: &mut arrow::csv::WriterBuilder, batch: &RecordBatch) -> Result<Vec<u8>> {
    let mut writer = style.clone().build(Vec::new());
    *style = style.clone().with_header(false);
    writer.write(batch)?;
    Ok(writer.into_inner())
}

fn pcof_writer<W: Write>(sink: W, schema: SchemaRef, options: &OutputOptions) -> Result<Writer<W>> {
    let mut pcof = options
        .bloom_filters
        .iter()
        .fold(options.pcof.clone(), |pcof, name| pcof.with_bloom_filter(name));
    if let Some(rows) = options.page_rows {
        pcof = pcof.with_page_rows(rows);
    }
    if let Some(rows) = options.row_group_rows {
        pcof = pcof.with_row_group_rows(rows);
    }
    if !options.sort_order.is_empty() {
        pcof = pcof.with_sort_order(options.sort_order.clone());
    }
    let mut writer = Writer::new(sink, schema, pcof)?;
    options.metadata.iter().for_each(|(key, value)| writer.set_metadata(key, value));
    Ok(writer)
}

/// Copies view arrays into buffers of just the size that they need. Arrow IPC would write all the
/// buffers behind a view array, however few of their bytes it uses.
fn compact(batch: &RecordBatch) -> Result<RecordBatch> {
    let arrays = batch.columns().iter().map(|array| -> ArrayRef {
        match array.data_type() {
            DataType::Utf8View => Arc::new(array.as_string_view().gc()),
            DataType::BinaryView => Arc::new(array.as_binary_view().gc()),
            _ => array.clone(),
        }
    });
    with_columns(batch, arrays.collect())
}

fn with_columns(batch: &RecordBatch, arrays: Vec<ArrayRef>) -> Result<RecordBatch> {
    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    Ok(RecordBatch::try_new_with_options(batch.schema(), arrays, &options)?)
}
