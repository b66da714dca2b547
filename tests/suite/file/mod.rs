//! The writer and the blocking reader.

mod damage;
mod dictionaries;
mod encodings;
mod filter;
mod fingerprints;
mod frozen;
mod generate;
mod limits;
mod logical;
mod lookups;
mod newer_encodings;
mod newer_samples;
mod properties;
mod reading;
mod recording;
mod samples;
mod shared_data;
mod soundness;
mod statistics;
mod writing;

use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::{Field, Schema, SchemaRef};
use bytes::Bytes;
use pcof::{Chunk, Preset, ReadOptions, Reader, WriteOptions, Writer};

const PRESETS: [Preset; 3] = [Preset::Fast, Preset::Default, Preset::Small];

fn write_with(schema: &SchemaRef, batches: &[RecordBatch], options: WriteOptions) -> Bytes {
    let mut writer = Writer::new(Vec::new(), schema.clone(), options).unwrap();
    batches.iter().for_each(|batch| writer.write(batch).unwrap());
    writer.finish().unwrap().0.into()
}

fn write(batch: &RecordBatch, options: WriteOptions) -> Bytes {
    write_with(&batch.schema(), std::slice::from_ref(batch), options)
}

fn scan(reader: &Reader, options: &ReadOptions) -> pcof::Result<Vec<RecordBatch>> {
    Ok(reader.scan(options)?.collect::<Result<_, _>>()?)
}

fn read(file: &Bytes) -> Vec<RecordBatch> {
    scan(&Reader::from_bytes(file.clone()).unwrap(), &ReadOptions::new()).unwrap()
}

/// Writes the batches, and checks that they come back and that the file verifies.
fn round_trip_with(schema: &SchemaRef, batches: &[RecordBatch], options: WriteOptions) -> Reader {
    let reader = Reader::from_bytes(write_with(schema, batches, options)).unwrap();
    let read = scan(&reader, &ReadOptions::new()).unwrap();
    assert_eq!(reader.schema(), schema);
    for batch in &read {
        assert_eq!(batch.schema_ref(), schema);
        batch.columns().iter().for_each(|array| array.to_data().validate_full().unwrap());
    }
    logical::assert_same(&read, batches);
    assert_eq!(
        reader.verify().unwrap().iter().map(ToString::to_string).collect::<Vec<_>>(),
        [""; 0]
    );
    reader
}

fn round_trip(batch: &RecordBatch, options: WriteOptions) -> Reader {
    round_trip_with(&batch.schema(), std::slice::from_ref(batch), options)
}

/// A batch of nullable columns.
fn table<'a>(columns: impl IntoIterator<Item = (&'a str, ArrayRef)>) -> RecordBatch {
    let field = |(name, array): (&str, ArrayRef)| {
        (Field::new(name, array.data_type().clone(), true), array)
    };
    let (fields, arrays): (Vec<_>, Vec<_>) = columns.into_iter().map(field).unzip();
    RecordBatch::try_new(Arc::new(Schema::new(fields)), arrays).unwrap()
}

/// A batch of one column, `x`.
fn column(array: impl arrow_array::Array + 'static) -> RecordBatch {
    table([("x", Arc::new(array) as ArrayRef)])
}

/// A column's chunk in the first row group.
fn chunk(reader: &Reader, name: &str) -> Chunk {
    let column = reader.metadata().find_column(name).unwrap();
    reader.load_indexes(&[column]).unwrap();
    reader.metadata().chunk(column, 0).unwrap()
}

/// The paths of a column's predictors in the first row group, sorted.
fn predictors(reader: &Reader, name: &str) -> Vec<String> {
    let path = |&column: &usize| reader.metadata().columns()[column].path().to_string();
    let mut names: Vec<_> = chunk(reader, name).predictors().iter().map(path).collect();
    names.sort();
    names
}

fn page_rows(reader: &Reader) -> Vec<Vec<u32>> {
    reader.metadata().row_groups().iter().map(|group| group.page_rows().to_vec()).collect()
}
