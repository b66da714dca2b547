//! Where a statement's rows go, and in what form.

use std::io::{self, Write};

use arrow::array::{AsArray, RecordBatch};
use arrow::compute::cast;
use arrow::datatypes::DataType;
use clap::ValueEnum;
use datafusion::execution::SendableRecordBatchStream;
use futures::TryStreamExt;
use pcof::convert::internal::FormatWriter;
use pcof::convert::{Format, OutputOptions};
use pcof::store::internal::Upload;
use pcof::store::{Location, UploadOptions};

use super::table::{Screen, Table};
use crate::arguments::unknown_format;
use crate::failure::{Failure, Result};
use crate::session::to_library_error;
use crate::terminal::{self, DataOutput};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Style {
    Table,
    Csv,
    Tsv,
    #[value(alias = "jsonl")]
    Json,
}

impl Style {
    fn format(self) -> Option<Format> {
        match self {
            Self::Table => None,
            Self::Csv => Some(Format::Csv),
            Self::Tsv => Some(Format::Tsv),
            Self::Json => Some(Format::JsonLines),
        }
    }
}

pub struct Printer {
    pub style: Option<Style>,
    pub max_rows: usize,
    pub is_shell: bool,
    pub escape_formulas: bool,
}

impl Printer {
    /// The format of an output file, or `None` for a drawn table.
    pub fn file_format(&self, output: &Location) -> Result<Option<Format>> {
        match (output.file_name().and_then(Format::from_name), self.style) {
            _ if output.is_directory() => {
                Err(Failure::Usage(format!("{output} is a directory; name a file, or use COPY TO")))
            }
            (Some(named), _) => Ok(Some(named)),
            (None, Some(style)) => Ok(style.format()),
            (None, None) => Err(Failure::Usage(unknown_format(output, "pass --format"))),
        }
    }

    fn options(&self) -> OutputOptions {
        OutputOptions::new().with_escape_formulas(self.escape_formulas).with_overwrite(true)
    }

    /// Prints rows on standard output as they come.
    pub async fn print(&self, mut batches: SendableRecordBatchStream, is_plan: bool) -> Result<()> {
        let Some(format) = self.style.and_then(Style::format) else {
            let setting = if self.is_shell { ".max-rows" } else { "--max-rows" };
            let screen = terminal::width().map(|width| match self.max_rows {
                0 => Screen { width: usize::MAX, rows: usize::MAX, setting },
                rows => Screen { width, rows, setting },
            });
            return draw(batches, is_plan, screen, &mut io::stdout()).await;
        };
        let mut writer =
            FormatWriter::new(DataOutput::new(), format, batches.schema(), &self.options())?;
        while let Some(batch) = next(&mut batches).await? {
            writer.write(&batch)?;
        }
        writer.finish()?;
        Ok(())
    }

    /// Writes rows to a file, which appears only once all are there.
    pub async fn write(
        &self,
        batches: SendableRecordBatchStream,
        is_plan: bool,
        output: &Location,
    ) -> Result<()> {
        let Some(format) = self.file_format(output)? else {
            let mut sink = Upload::create(output, &UploadOptions::new()).await?.into_blocking();
            draw(batches, is_plan, None, &mut sink).await?;
            return Ok(sink.into_inner().finish().await?);
        };
        let (schema, options) = (batches.schema(), self.options().with_format(format));
        let summary =
            pcof::convert::write(batches.map_err(to_library_error), schema, output, &options)
                .await?;
        terminal::notes(&summary.notes);
        terminal::tell(format_args!(
            "{}: {}, {}",
            terminal::escape(&output.to_string()),
            terminal::counted(summary.rows, "row"),
            terminal::size(summary.bytes)
        ));
        Ok(())
    }
}

/// The next batch. It first yields to the runtime, since otherwise a query whose batches are always
/// ready could never be cancelled.
async fn next(batches: &mut SendableRecordBatchStream) -> Result<Option<RecordBatch>> {
    tokio::task::yield_now().await;
    Ok(batches.try_next().await?)
}

async fn draw(
    mut batches: SendableRecordBatchStream,
    is_plan: bool,
    screen: Option<Screen>,
    sink: &mut impl Write,
) -> Result<()> {
    // The sink may be an upload, which blocks as it writes.
    let mut write = |text: String| tokio::task::block_in_place(|| sink.write_all(text.as_bytes()));
    let mut table = Table::new(batches.schema(), screen);
    while let Some(batch) = next(&mut batches).await? {
        write(if is_plan { plan_text(&batch)? } else { table.push(&batch)? })?;
    }
    if !is_plan {
        write(table.finish())?;
    }
    Ok(())
}

/// The output of `EXPLAIN` as plain text. It has many long lines, which a table's cell would fold or
/// cut.
fn plan_text(batch: &RecordBatch) -> Result<String> {
    let columns: Vec<_> = batch
        .columns()
        .iter()
        .map(|column| cast(column, &DataType::Utf8))
        .collect::<Result<_, _>>()?;
    let cells = (0..batch.num_rows())
        .flat_map(|row| columns.iter().map(move |column| column.as_string::<i32>().value(row)));
    Ok(cells.flat_map(str::lines).map(|line| format!("{}\n", terminal::escape(line))).collect())
}
