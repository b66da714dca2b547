//! `pcof inspect`.

mod distribution;
mod report;
mod text;

use std::io::Write;

use clap::{Args, ValueHint};
use pcof::store::{AsyncReader, Location};

use crate::arguments::StoreArguments;
use crate::failure::{Failure, Result};
use crate::terminal::{self, DataOutput};

/// Show where the bytes of a pcof file went
///
/// Lists each column's type, size, nulls, range and encoding. Only metadata is read, so it is quick
/// on an object store.
#[derive(Args)]
#[command(after_help = "\
Examples:
  pcof inspect flights.pcof
  pcof inspect flights.pcof --column delay
  pcof inspect s3://bucket/flights.pcof --json")]
pub struct Arguments {
    /// A file or URL
    #[arg(value_hint = ValueHint::FilePath)]
    file: String,
    /// Show one column's distribution, chunks and pages; s.x reaches into structs
    #[arg(short, long, value_name = "NAME")]
    column: Option<String>,
    /// Print JSON, whose fields do not change
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    stores: StoreArguments,
}

pub async fn run(arguments: Arguments) -> Result<()> {
    let location = Location::parse(&arguments.file, &arguments.stores.options())?;
    if location.is_directory() || location.glob().is_some() {
        return Err(Failure::Usage(format!("{location} is not one file; name a .pcof file in it")));
    }
    let reader = AsyncReader::open(&location).await?;
    let column = arguments.column.map(|name| reader.metadata().find_column(&name)).transpose()?;
    let report = report::File::read(&reader, location.to_string(), column).await?;
    if arguments.json {
        let json =
            serde_json::to_string_pretty(&report).expect("the report has only plain values") + "\n";
        return Ok(DataOutput::new().write_all(json.as_bytes())?);
    }
    let width = terminal::width();
    let text = match column {
        Some(_) => text::column(&report, width),
        None => text::file(&report, width.unwrap_or(80)),
    };
    Ok(terminal::print(&text)?)
}
