//! Writes an Arrow table, then reads parts of it back.

use std::sync::Arc;

use pcof::arrow_array::{ArrayRef, Float64Array, RecordBatch, StringArray, TimestampSecondArray};
use pcof::{FileWriter, ReadOptions, Reader, SortKey, WriteOptions};

/// A reading a minute from one of three sensors.
fn readings(minutes: std::ops::Range<i64>) -> pcof::Result<RecordBatch> {
    let times = TimestampSecondArray::from_iter_values(minutes.clone().map(|minute| minute * 60));
    let sensor = |minute: i64| ["attic", "cellar", "kitchen"][minute as usize % 3];
    let sensors = StringArray::from_iter_values(minutes.clone().map(sensor));
    let celsius =
        minutes.map(|minute| (180.0 + 60.0 * (minute as f64 / 229.0).sin()).round() / 10.0);
    Ok(RecordBatch::try_from_iter([
        ("time", Arc::new(times) as ArrayRef),
        ("sensor", Arc::new(sensors)),
        ("celsius", Arc::new(Float64Array::from_iter_values(celsius))),
    ])?)
}

fn main() -> pcof::Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("readings.pcof");

    let options = WriteOptions::new().with_sort_order(vec![SortKey::new(0, false, false)]);
    let mut writer = FileWriter::create(&path, readings(0..0)?.schema(), options)?;
    for day in 0..100 {
        writer.write(&readings(day * 1440..(day + 1) * 1440)?)?;
    }
    let summary = writer.finish()?;
    println!("wrote {} rows in {} bytes", summary.rows, summary.bytes);

    let reader = Reader::open(&path)?;
    let celsius = reader.metadata().file_statistics(reader.metadata().find_column("celsius")?)?;
    println!("the warmest, from the footer alone: {:?}", celsius.max);

    let options = ReadOptions::new().with_columns(["sensor", "celsius"]);
    println!("two rows by number: {:?}", reader.take(&[100_000, 7], &options)?[0].columns());
    Ok(())
}
