//! Writes a table to a bucket, and reads three of its rows back without fetching the rest.
//!
//! ```text
//! cargo run --example s3 -- s3://BUCKET/readings.pcof
//! ```
//!
//! Keys, region and endpoint come from the `AWS_*` variables or the AWS profile. Any other
//! location works too, a local path included.

use std::process::ExitCode;
use std::sync::Arc;

use pcof::arrow_array::cast::AsArray;
use pcof::arrow_array::types::Float64Type;
use pcof::arrow_array::{ArrayRef, Float64Array, Int64Array, RecordBatch};
use pcof::store::{self, AsyncReader, AsyncWriter, Location, StoreOptions, UploadOptions};
use pcof::{ReadOptions, Result, WriteOptions};

const BATCH_ROWS: i64 = 100_000;

#[tokio::main]
async fn main() -> ExitCode {
    let Some(url) = std::env::args().nth(1) else {
        eprintln!("usage: s3 s3://BUCKET/readings.pcof");
        return ExitCode::from(2);
    };
    let result = write_and_read(&url).await;
    // A writer that was dropped on an error aborts its upload in the background.
    store::wait_for_aborts().await;
    result.map_or_else(
        |error| {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

async fn write_and_read(url: &str) -> Result<()> {
    let location = Location::parse(url, &StoreOptions::new())?;

    let (schema, only_if_new) = (readings(0)?.schema(), UploadOptions::new().with_overwrite(false));
    let mut writer =
        AsyncWriter::create_with(&location, schema, WriteOptions::new(), &only_if_new).await?;
    for batch in 0..10 {
        writer.write(&readings(batch * BATCH_ROWS)?).await?;
    }
    let summary = writer.finish().await?;
    println!("wrote {} rows in {} bytes to {location}", summary.rows, summary.bytes);

    let reader = AsyncReader::open(&location).await?;
    let celsius = ReadOptions::new().with_columns(["celsius"]);
    for batch in reader.take(&[500_000, 500_001, 500_002], &celsius).await? {
        println!("celsius: {:?}", &batch.column(0).as_primitive::<Float64Type>().values()[..]);
    }
    println!("fetched {} bytes", reader.bytes_fetched());
    Ok(())
}

/// Made-up temperatures, one a second.
fn readings(first: i64) -> Result<RecordBatch> {
    let seconds = first..first + BATCH_ROWS;
    let celsius = seconds.clone().map(|second| (1500 + second * second % 977) as f64 / 100.0);
    let columns: [(_, ArrayRef); 2] = [
        ("second", Arc::new(Int64Array::from_iter_values(seconds))),
        ("celsius", Arc::new(Float64Array::from_iter_values(celsius))),
    ];
    Ok(RecordBatch::try_from_iter(columns)?)
}
