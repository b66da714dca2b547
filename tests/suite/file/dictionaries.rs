//! Arrow dictionaries and runs, whose narrow keys and ends limit what one array can hold.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Int8Type, Int16Type};
use arrow_array::*;
use arrow_buffer::OffsetBuffer;
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use pcof::{ErrorKind, ReadOptions, WriteOptions, Writer};

use super::logical::assert_same;
use super::{column, page_rows, round_trip, round_trip_with, scan};

fn schema(ordered: bool) -> SchemaRef {
    let field = Field::new_dictionary("x", DataType::Int8, DataType::Utf8, true)
        .with_dict_is_ordered(ordered);
    Arc::new(Schema::new(vec![field]))
}

fn batch(
    ordered: bool,
    entries: &[impl AsRef<str>],
    keys: impl IntoIterator<Item = i8>,
) -> RecordBatch {
    let entries = Arc::new(StringArray::from_iter_values(entries));
    let array = DictionaryArray::new(Int8Array::from_iter_values(keys), entries);
    RecordBatch::try_new(schema(ordered), vec![Arc::new(array)]).unwrap()
}

fn entries(batch: &RecordBatch) -> Vec<&str> {
    batch
        .column(0)
        .as_dictionary::<Int8Type>()
        .values()
        .as_string::<i32>()
        .iter()
        .flatten()
        .collect()
}

#[test]
fn an_ordered_dictionary_keeps_its_order_and_unused_entries() {
    let sizes = ["small", "medium", "large", "huge"];
    let batches =
        [batch(true, &sizes[..3], [2, 0]), batch(true, &sizes, [0]), batch(true, &["b", "a"], [1])];
    let reader = round_trip_with(&schema(true), &batches, WriteOptions::new().with_page_rows(2));
    assert_eq!(reader.schema().field(0).dict_is_ordered(), Some(true));
    assert_eq!(page_rows(&reader), [vec![2, 1], vec![1]]);
    let read = scan(&reader, &ReadOptions::new()).unwrap();
    assert_eq!(read.iter().map(entries).collect::<Vec<_>>(), [&sizes[..], &["b", "a"]]);
    assert_eq!(entries(&reader.take(&[2], &ReadOptions::new()).unwrap()[0]), sizes);
}

#[test]
fn dictionaries_that_together_outgrow_their_keys_share_a_row_group() {
    let numbered = |number| {
        batch(
            false,
            &(0..100).map(|at| format!("{number} of {at}")).collect::<Vec<_>>(),
            (0..300).map(|at| (at % 100) as i8),
        )
    };
    let batches: Vec<_> = (0..5).map(numbered).collect();
    let reader = round_trip_with(&schema(false), &batches, WriteOptions::new());
    assert_eq!(page_rows(&reader), [[1500]]);
    let taken = reader.take(&[1499, 0], &ReadOptions::new()).unwrap();
    assert_same(&taken, &[batches[4].slice(299, 1), batches[0].slice(0, 1)]);
}

#[test]
fn rebuilt_dictionaries_have_no_repeated_entries() {
    let batches = [batch(false, &["a", "b"], [0, 1]), batch(false, &["c", "a"], [1, 0])];
    let reader = round_trip_with(&schema(false), &batches, WriteOptions::new());
    assert_eq!(entries(&scan(&reader, &ReadOptions::new()).unwrap()[0]), ["a", "b", "c"]);
}

#[test]
fn runs_longer_than_their_ends_can_count_are_split() {
    let runs = RunArray::<Int16Type>::try_new(
        &Int16Array::from(vec![9, 30_000]),
        &Int32Array::from(vec![None, Some(4)]),
    );
    let batch = column(runs.unwrap());
    let reader = round_trip_with(
        &batch.schema(),
        &[batch.clone(), batch.clone()],
        WriteOptions::new().with_page_rows(60_000),
    );
    let read = scan(&reader, &ReadOptions::new().with_batch_rows(60_000)).unwrap();
    assert_eq!(
        read.iter()
            .map(|batch| batch.column(0).as_run::<Int16Type>().values().len())
            .collect::<Vec<_>>(),
        [2, 2]
    );
}

#[test]
fn a_key_to_a_null_entry_suits_a_field_that_is_not_nullable() {
    let array = DictionaryArray::new(
        Int8Array::from(vec![0, 1]),
        Arc::new(StringArray::from(vec![None, Some("a")])),
    );
    let schema = Schema::new(vec![Field::new("x", array.data_type().clone(), false)]);
    round_trip(
        &RecordBatch::try_new(Arc::new(schema), vec![Arc::new(array)]).unwrap(),
        WriteOptions::new(),
    );
}

#[test]
fn a_null_inner_key_stays_apart_from_a_key_to_a_null_entry() {
    let nested = |inner_keys: Vec<Option<i8>>| {
        let inner = DictionaryArray::new(
            Int8Array::from(inner_keys),
            Arc::new(Int32Array::from(vec![None])),
        );
        column(DictionaryArray::new(Int8Array::from(vec![0; 100]), Arc::new(inner)))
    };
    let batches = [nested(vec![None]), nested(vec![Some(0)])];
    round_trip_with(&batches[0].schema(), &batches, WriteOptions::new());
}

#[test]
fn a_row_that_repeats_more_values_than_its_run_ends_count_is_refused() {
    let lists = |lengths: &[usize], value| {
        let runs = RunArray::try_new(&Int16Array::from(vec![1]), &Int32Array::from(vec![value]));
        let keys = Int8Array::from(vec![0; lengths.iter().sum()]);
        let items = DictionaryArray::new(keys, Arc::new(runs.unwrap()));
        let item = Arc::new(Field::new("item", items.data_type().clone(), true));
        let offsets = OffsetBuffer::from_lengths(lengths.iter().copied());
        column(ListArray::new(item, offsets, Arc::new(items), None))
    };
    let longest = [lists(&[32_767, 5], 1), lists(&[1], 2)];
    round_trip_with(&longest[0].schema(), &longest, WriteOptions::new());

    let mut writer = Writer::new(Vec::new(), longest[0].schema(), WriteOptions::new()).unwrap();
    let error = writer.write(&lists(&[5, 32_768], 1)).unwrap_err();
    assert_eq!((error.kind(), error.column()), (ErrorKind::Unsupported, Some("x")));
}
