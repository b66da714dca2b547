//! Random nested tables under random options, against Arrow's own kernels.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, BooleanArray, RecordBatch};
use arrow_schema::{DataType, Schema, SchemaRef};
use pcof::{Projection, ReadOptions, Reader, RowSelection, WriteOptions};

use super::generate::{Random, is_beyond_kernels};
use super::logical::{Value, assert_same, rows, value};
use super::{PRESETS, round_trip_with, scan, write_with};

pub fn random_table(random: &mut Random) -> (SchemaRef, Vec<RecordBatch>) {
    let fields: Vec<_> =
        (0..1 + random.below(4)).map(|at| random.field(&format!("c{at}"), 3)).collect();
    let schema = Arc::new(Schema::new(fields));
    let mut batch = |_| {
        let count = random.one_of(&[0, 1, 7, 40, 150]);
        let arrays = schema.fields().iter().map(|field| random.array(field, count)).collect();
        RecordBatch::try_new(schema.clone(), arrays).unwrap()
    };
    let batches = (0..3).map(&mut batch).collect();
    (schema, batches)
}

pub fn random_options(random: &mut Random) -> WriteOptions {
    WriteOptions::new()
        .with_preset(random.one_of(&PRESETS))
        .with_page_rows(random.one_of(&[3, 17, 100, 8192]))
        .with_page_bytes(random.one_of(&[300, 1 << 20, 1 << 20]))
        .with_row_group_rows(random.one_of(&[50, 1 << 18]))
        .with_row_group_bytes(random.one_of(&[10_000, 1 << 27, 1 << 27]))
}

fn check_selection(random: &mut Random, reader: &Reader, batches: &[RecordBatch]) {
    let keep_tenths = random.one_of(&[1, 5, 9]);
    let keep: Vec<bool> =
        (0..reader.metadata().row_count()).map(|_| random.below(10) < keep_tenths).collect();
    let selection =
        RowSelection::from_rows((0..keep.len() as u64).filter(|&row| keep[row as usize]));
    let (batch_rows, limit) = (1 + random.below(60), random.below(2 * keep.len() + 1));
    let options = ReadOptions::new()
        .with_rows(selection)
        .with_limit(limit as u64)
        .with_batch_rows(batch_rows)
        .with_batch_bytes(random.one_of(&[500, 1 << 20]))
        .with_threads(1 + random.below(2));
    let found = scan(reader, &options).unwrap();
    assert!(found.iter().all(|batch| (1..=batch_rows).contains(&batch.num_rows())));

    let mut keep = keep.into_iter();
    let filter = |batch: &RecordBatch| {
        let mask = BooleanArray::from(keep.by_ref().take(batch.num_rows()).collect::<Vec<_>>());
        if batch.columns().iter().any(|array| is_beyond_kernels(array.data_type())) {
            return mask.values().set_indices().map(|row| batch.slice(row, 1)).collect();
        }
        vec![arrow_select::filter::filter_record_batch(batch, &mask).unwrap()]
    };
    let mut expected = rows(&batches.iter().flat_map(filter).collect::<Vec<_>>());
    expected.truncate(limit);
    assert_eq!(rows(&found), expected);
}

fn check_take(random: &mut Random, reader: &Reader, batches: &[RecordBatch]) {
    let singles: Vec<_> = batches
        .iter()
        .flat_map(|batch| (0..batch.num_rows()).map(|row| batch.slice(row, 1)))
        .collect();
    let numbers: Vec<u64> =
        (0..singles.len().min(20)).map(|_| random.below(singles.len()) as u64).collect();
    let expected: Vec<_> = numbers.iter().map(|&number| singles[number as usize].clone()).collect();
    assert_same(&reader.take(&numbers, &ReadOptions::new()).unwrap(), &expected);
}

fn check_projection(random: &mut Random, reader: &Reader, batches: &[RecordBatch]) {
    let fields = reader.schema().fields();
    let order: Vec<usize> = (0..fields.len()).rev().filter(|_| random.below(3) > 0).collect();
    let inner: Vec<Option<usize>> = (order.iter())
        .map(|&at| match fields[at].data_type() {
            DataType::Struct(inner) if !inner.is_empty() => Some(random.below(inner.len())),
            _ => None,
        })
        .collect();
    let paths: Vec<Vec<usize>> = order
        .iter()
        .zip(&inner)
        .map(|(&at, inner)| [at].into_iter().chain(*inner).collect())
        .collect();
    let projection = Projection::by_paths(reader.metadata(), &paths).unwrap();
    let found =
        scan(reader, &ReadOptions::new().with_projection(projection).with_views(true)).unwrap();

    let cell = |array: &dyn Array, inner: Option<usize>, row| match inner {
        Some(inner) if array.is_valid(row) => {
            Value::Group(vec![value(array.as_struct().column(inner), row)])
        }
        _ => value(array, row),
    };
    let mut expected: Vec<Vec<Value>> = Vec::new();
    for batch in batches {
        let row = |row| {
            order
                .iter()
                .zip(&inner)
                .map(|(&at, &inner)| cell(batch.column(at), inner, row))
                .collect()
        };
        expected.extend((0..batch.num_rows()).map(row));
    }
    assert_eq!(rows(&found), expected);
}

fn check_tables(seeds: std::ops::Range<u64>) {
    for seed in seeds {
        println!("seed {seed}");
        let random = &mut Random(seed);
        let (schema, batches) = random_table(random);
        let reader = round_trip_with(&schema, &batches, random_options(random));
        check_selection(random, &reader, &batches);
        check_take(random, &reader, &batches);
        check_projection(random, &reader, &batches);
    }
}

#[test]
fn random_tables_read_back() {
    check_tables(0..150);
}

#[test]
#[ignore = "minutes, unless optimised"]
fn heavy_many_random_tables_read_back() {
    check_tables(150..3000);
}

#[test]
fn bytes_do_not_depend_on_batch_sizes_or_threads() {
    for seed in 0..60 {
        let random = &mut Random(seed);
        let ((schema, batches), options) = (random_table(random), random_options(random));
        let step = 1 + random.below(9);
        let slices = |batch: &RecordBatch| {
            let (rows, batch) = (batch.num_rows(), batch.clone());
            (0..rows).step_by(step).map(move |start| batch.slice(start, step.min(rows - start)))
        };
        let pieces: Vec<_> = batches.iter().flat_map(slices).collect();
        let whole = write_with(&schema, &batches, options.clone().with_threads(1));
        assert!(whole == write_with(&schema, &pieces, options.with_threads(3)), "seed {seed}");
    }
}
