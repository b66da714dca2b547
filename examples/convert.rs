//! Converts a table between any two formats, checking the output before it appears.
//!
//!     cargo run --example convert -- examples/data/flights.parquet flights.pcof

use pcof::convert::{Format, OutputOptions, Source, SourceOptions, write};
use pcof::store::{Location, StoreOptions};

#[tokio::main]
async fn main() -> pcof::Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [input, output] = &arguments[..] else {
        return Err(pcof::Error::invalid_argument("usage: convert INPUT OUTPUT"));
    };
    let stores = StoreOptions::new();
    let source = Source::open(&Location::parse(input, &stores)?, &SourceOptions::new()).await?;
    for note in source.notes() {
        eprintln!("note: {note}");
    }

    let keeps_types = Format::from_name(output).is_some_and(|format| !format.is_text());
    let options = OutputOptions::new().with_properties_of(&source).with_verify(keeps_types);
    let location = Location::parse(output, &stores)?;
    let written = write(source.stream(), source.schema().clone(), &location, &options).await?;
    println!("{} rows, from {} to {} bytes", written.rows, source.size(), written.bytes);
    Ok(())
}
