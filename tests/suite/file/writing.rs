//! What the writer accepts, refuses and records.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::*;
use arrow_schema::{DataType, Field, Schema, TimeUnit};
use pcof::{ErrorKind, FileWriter, Reader, SortKey, WriteOptions, Writer};

use super::generate::Random;
use super::{column, page_rows, round_trip, round_trip_with, table, write, write_with};

#[test]
fn no_batches_no_columns_and_empty_batches() {
    let batch = column(Int32Array::from(vec![1, 2, 3]));
    assert_eq!(
        round_trip_with(&batch.schema(), &[], WriteOptions::new()).metadata().row_count(),
        0
    );
    let rows_alone = batch.project(&[]).unwrap();
    assert_eq!(round_trip(&rows_alone, WriteOptions::new()).metadata().row_count(), 3);
    let with_empty = [batch.slice(0, 1), batch.slice(1, 0), batch.slice(1, 2)];
    assert_eq!(
        write_with(&batch.schema(), &with_empty, WriteOptions::new()),
        write(&batch, WriteOptions::new())
    );
}

#[test]
fn row_groups_that_overlap_or_not_give_the_bytes_of_one_thread() {
    // Row groups of short text are under half the budget, and those of long text are over.
    let text = |row: usize| format!("{row:0width$}", width = [6, 6, 6, 90][row / 1000 % 4]);
    let random = &mut Random(1);
    let numbers = Int64Array::from_iter_values((0..10_500).map(|_| random.next() as i64));
    let batch = table([
        ("text", Arc::new(StringArray::from_iter_values((0..10_500).map(text))) as ArrayRef),
        ("copy", Arc::new(numbers.clone())),
        ("numbers", Arc::new(numbers)),
    ]);
    let options = WriteOptions::new().with_row_group_rows(1000).with_row_group_bytes(150_000);
    let reader = round_trip(&batch, options.clone().with_threads(3));
    assert_eq!(reader.metadata().row_groups().len(), 11);
    assert!(
        write(&batch, options.clone().with_threads(3)) == write(&batch, options.with_threads(1))
    );
}

#[test]
fn writers_on_all_of_rayons_threads_do_not_wait_for_one_another() {
    use rayon::prelude::*;
    let batch = column(Int64Array::from_iter_values((0..2000).map(|row| row * row)));
    let options = WriteOptions::new().with_row_group_rows(100);
    let expected = write(&batch, options.clone().with_threads(1));
    let writers = (0..4 * rayon::current_num_threads()).into_par_iter();
    assert!(writers.all(|_| write(&batch, options.clone()) == expected));
}

#[test]
fn the_schema_and_user_metadata_come_back_whole() {
    let metadata = |key: &str, value: &str| HashMap::from([(key.to_string(), value.to_string())]);
    let item = Field::new("element", DataType::Int8, false).with_metadata(metadata("inner", "yes"));
    let fields = vec![
        Field::new("id", DataType::FixedSizeBinary(16), false)
            .with_metadata(metadata("ARROW:extension:name", "arrow.uuid")),
        Field::new(
            "at",
            DataType::Timestamp(TimeUnit::Second, Some("America/New_York".into())),
            true,
        ),
        Field::new_fixed_size_list("", item, 3, true),
    ];
    let schema = Arc::new(Schema::new_with_metadata(fields, metadata("outer", "")));
    let arrays = schema.fields().iter().map(|field| Random(1).array(field, 9)).collect();
    let batch = RecordBatch::try_new(schema.clone(), arrays).unwrap();
    round_trip(&batch, WriteOptions::new());

    let mut writer = Writer::new(Vec::new(), schema, WriteOptions::new()).unwrap();
    writer.set_metadata("rows", "unknown");
    writer.write(&batch).unwrap();
    writer.set_metadata("rows", "9");
    assert_eq!(
        Reader::from_bytes(writer.finish().unwrap().0).unwrap().metadata().user_metadata()["rows"],
        "9"
    );
}

#[test]
fn a_sort_order_is_recorded_only_if_it_holds() {
    let order = vec![SortKey::new(0, true, false)];
    for (second, holds) in
        [(vec![Some(2), None], true), (vec![Some(3), None], false), (vec![None, Some(1)], false)]
    {
        let batches = [column(Int32Array::from(vec![5, 2])), column(Int32Array::from(second))];
        let reader = round_trip_with(
            &batches[0].schema(),
            &batches,
            WriteOptions::new().with_sort_order(order.clone()),
        );
        assert_eq!(reader.metadata().sort_order(), if holds { &order[..] } else { &[] });
    }
}

#[test]
fn bad_options_and_batches_are_refused_by_name() {
    let batch = column(Int32Array::from(vec![Some(1), None]));
    let new = |options| Writer::new(Vec::new(), batch.schema(), options);
    for (options, message) in [
        (WriteOptions::new().with_page_rows(0), "page rows must be at least 1"),
        (WriteOptions::new().with_page_rows(usize::MAX), "page rows can be at most"),
        (WriteOptions::new().with_bloom_filter("y"), "no column named \"y\""),
        (WriteOptions::new().with_independent_column("y"), "no column named \"y\""),
        (WriteOptions::new().with_sort_order(vec![SortKey::new(1, false, false)]), "names field 1"),
    ] {
        let error = new(options).unwrap_err();
        assert!(
            error.kind() == ErrorKind::InvalidArgument && error.message().contains(message),
            "{error}"
        );
    }
    let strict = Arc::new(Schema::new(vec![Field::new("x", DataType::Int32, false)]));
    let mut writer = Writer::new(Vec::new(), strict, WriteOptions::new()).unwrap();
    assert_eq!(writer.write(&batch).unwrap_err().column(), Some("x"));
    assert!(
        writer.write(&column(Int64Array::from(vec![1]))).unwrap_err().message().contains("Int64")
    );
    writer.write(&batch.slice(0, 1)).unwrap();
    assert_eq!(writer.finish().unwrap().1.rows, 1);
}

#[test]
fn nulls_that_a_nested_field_forbids_are_refused() {
    let lists = ListArray::from_iter_primitive::<types::Int32Type, _, _>([Some([Some(1), None])]);
    let strict =
        Schema::new(vec![Field::new_list("x", Field::new("item", DataType::Int32, false), true)]);
    let mut writer = Writer::new(Vec::new(), Arc::new(strict), WriteOptions::new()).unwrap();
    assert_eq!(writer.write(&column(lists)).unwrap_err().column(), Some("x"));
}

#[test]
fn forbidden_nulls_are_refused_even_where_arrow_did_not_check() {
    let item = Arc::new(Field::new("item", DataType::Int32, false));
    let unchecked = arrow_data::ArrayData::builder(DataType::ListView(item))
        .len(1)
        .buffers(vec![vec![0].into(), vec![1].into()])
        .add_child_data(Int32Array::from(vec![None]).into_data());
    let batch = column(ListViewArray::from(unchecked.build().unwrap()));
    let mut writer = Writer::new(Vec::new(), batch.schema(), WriteOptions::new()).unwrap();
    assert_eq!(writer.write(&batch).unwrap_err().column(), Some("x.item"));
}

#[test]
fn a_writer_whose_sink_failed_cannot_finish() {
    let batch =
        column(Int64Array::from_iter_values((0..100).map(|seed| Random(seed).next() as i64)));
    let mut space = [0; 100];
    let mut writer =
        Writer::new(&mut space[..], batch.schema(), WriteOptions::new().with_row_group_rows(20))
            .unwrap();
    assert_eq!(writer.write(&batch).unwrap_err().kind(), ErrorKind::Io);
    assert!(writer.finish().unwrap_err().message().contains("an earlier write failed"));
}

#[test]
fn an_unfinished_file_leaves_the_old_one_and_nothing_else() {
    let folder = tempfile::tempdir().unwrap();
    let (path, batch) = (folder.path().join("table.pcof"), column(Int32Array::from(vec![1, 2, 3])));
    std::fs::write(&path, "old").unwrap();
    let start = || {
        let mut writer =
            FileWriter::create(&path, batch.schema(), WriteOptions::new().with_row_group_rows(2))
                .unwrap();
        writer.write(&batch).unwrap();
        writer
    };
    drop(start());
    assert_eq!(
        (std::fs::read(&path).unwrap(), folder.path().read_dir().unwrap().count()),
        (b"old".to_vec(), 1)
    );
    start().finish().unwrap();
    assert_eq!(page_rows(&Reader::open(&path).unwrap()), [[2], [1]]);
}
