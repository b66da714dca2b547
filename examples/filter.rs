//! Reads only the rows that match, with no query engine: `cargo run --no-default-features --example filter`.

use std::sync::Arc;

use pcof::arrow_array::cast::AsArray;
use pcof::arrow_array::types::Int64Type;
use pcof::arrow_array::{
    ArrayRef, BooleanArray, Float64Array, Int64Array, RecordBatch, StringArray,
};
use pcof::{Predicate, ReadOptions, Reader, WriteOptions, Writer};

/// A million orders, in the order of their ids.
fn orders() -> pcof::Result<RecordBatch> {
    let ids = || 0..1_000_000_i64;
    let city = |id: i64| ["Bern", "Lima", "Oslo", "Osaka"][(id * id % 7 % 4) as usize];
    let price = |id: i64| (id * 7919 % 10_000) as f64 / 100.0;
    Ok(RecordBatch::try_from_iter([
        ("id", Arc::new(Int64Array::from_iter_values(ids())) as ArrayRef),
        ("city", Arc::new(StringArray::from_iter_values(ids().map(city)))),
        ("price", Arc::new(Float64Array::from_iter_values(ids().map(price)))),
    ])?)
}

fn count(reader: &Reader, options: ReadOptions) -> pcof::Result<usize> {
    reader.scan(&options)?.map(|batch| Ok(batch?.num_rows())).sum()
}

fn main() -> pcof::Result<()> {
    let orders = orders()?;
    let mut writer = Writer::new(Vec::new(), orders.schema(), WriteOptions::new())?;
    writer.write(&orders)?;
    let reader = Reader::from_bytes(writer.finish()?.0)?;

    // The ids' statistics rule out nine tenths of the pages, and each city is tested only once.
    let wanted = Predicate::greater_or_equal("id", 900_000)
        .and(Predicate::starts_with("city", "Os"))
        .and(Predicate::greater("price", 99.5));
    let prices = ReadOptions::new().with_columns(["price"]);
    println!("{} rows match", count(&reader, prices.clone().with_filter(wanted.clone()))?);

    // An engine that checks rows itself asks only that pages be skipped.
    let in_pages = count(&reader, prices.clone().with_skipping(wanted.clone()))?;
    println!("{in_pages} rows are in the pages that may hold them");

    // Any other test can be plugged in.
    let is_even = Predicate::custom(["id"], |columns: &RecordBatch| {
        Ok(BooleanArray::from_unary(columns.column(0).as_primitive::<Int64Type>(), |id| {
            id % 2 == 0
        }))
    });
    println!(
        "{} of the matches have an even id",
        count(&reader, prices.with_filter(wanted.and(is_even)))?
    );
    Ok(())
}
