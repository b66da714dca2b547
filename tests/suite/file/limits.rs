//! Pages, row groups and batches are bounded by bytes, and what passes a limit is refused.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::*;
use arrow_buffer::OffsetBuffer;
use arrow_schema::{DataType, Field, Schema};
use pcof::{ErrorKind, ReadOptions, Reader, WriteOptions, Writer, limits};

use super::{column, page_rows, round_trip, scan, table, write};

fn large_values(count: usize, size: usize) -> RecordBatch {
    column(BinaryArray::from_iter_values((0..count).map(|row| vec![row as u8; size])))
}

#[test]
fn large_values_get_a_page_each() {
    let reader = Reader::from_bytes(write(
        &large_values(64, 1 << 20),
        WriteOptions::new().with_preset(pcof::Preset::Fast),
    ))
    .unwrap();
    assert_eq!(page_rows(&reader).concat(), [1; 64]);
}

#[test]
fn pages_and_row_groups_end_before_their_byte_limits() {
    let options = WriteOptions::new().with_page_bytes(3500).with_row_group_bytes(7500);
    assert_eq!(
        page_rows(&round_trip(&large_values(16, 1000), options)),
        [vec![3, 3, 1], vec![3, 3, 1], vec![2]]
    );
}

#[test]
fn a_wide_table_is_cut_by_its_memory_budget() {
    let values: ArrayRef = Arc::new(Float64Array::from_iter_values((0..100).map(f64::from)));
    let batch = table((0..200).map(|_| ("x", values.clone())));
    let reader = round_trip(&batch, WriteOptions::new().with_row_group_bytes(64_000));
    assert_eq!(page_rows(&reader), [[40], [40], [20]]);
}

#[test]
fn batches_stay_near_their_byte_limit() {
    for page_rows in [2, 100] {
        let reader =
            round_trip(&large_values(100, 1000), WriteOptions::new().with_page_rows(page_rows));
        let batches = scan(&reader, &ReadOptions::new().with_batch_bytes(10_500)).unwrap();
        assert_eq!(batches.iter().map(RecordBatch::num_rows).collect::<Vec<_>>(), [10; 10]);
    }
}

#[test]
fn a_million_numbers_take_the_same_bytes_in_small_batches() {
    let batch = column(Int32Array::from_iter_values((0..1_000_000).map(|row| row / 50 % 977)));
    let pieces: Vec<_> = (0..10_000).map(|at| batch.slice(at * 100, 100)).collect();
    assert!(
        super::write_with(&batch.schema(), &pieces, WriteOptions::new())
            == write(&batch, WriteOptions::new())
    );
}

#[test]
fn schemas_and_rows_past_the_limits_are_unsupported() {
    let nest = |depth| {
        (1..depth)
            .fold(Field::new("x", DataType::Int8, true), |item, _| Field::new_list("x", item, true))
    };
    let new =
        |field| Writer::new(Vec::new(), Arc::new(Schema::new(vec![field])), WriteOptions::new());
    let deepest = nest(limits::NESTING_DEPTH);
    round_trip(&table([("x", new_null_array(deepest.data_type(), 2))]), WriteOptions::new());
    for field in
        [nest(limits::NESTING_DEPTH + 1), Field::new("x", DataType::FixedSizeBinary(-1), true)]
    {
        let error = new(field).unwrap_err();
        assert!(error.kind() == ErrorKind::Unsupported && error.column().is_some(), "{error}");
    }

    let (item, count) =
        (Arc::new(Field::new("item", DataType::Null, true)), limits::CHUNK_VALUES + 1);
    let long = column(ListArray::new(
        item,
        OffsetBuffer::from_lengths([count]),
        Arc::new(NullArray::new(count)),
        None,
    ));
    let error = new(long.schema().field(0).clone()).unwrap().write(&long).unwrap_err();
    assert_eq!((error.kind(), error.column()), (ErrorKind::Unsupported, Some("x.item")));
}

#[test]
#[ignore = "2.5 GB of values"]
fn heavy_more_than_two_gibibytes_of_binary_come_back_in_several_batches() {
    let value = |row: usize| [row.to_le_bytes().to_vec(), vec![7; 5_000_000 - 8]].concat();
    let batch = |row| column(BinaryArray::from_iter_values([value(row)]));
    let mut writer = Writer::new(Vec::new(), batch(0).schema(), WriteOptions::new()).unwrap();
    (0..500).for_each(|row| writer.write(&batch(row)).unwrap());
    let reader = Reader::from_bytes(writer.finish().unwrap().0).unwrap();
    for options in [ReadOptions::new(), ReadOptions::new().with_batch_bytes(usize::MAX)] {
        let mut rows = 0..;
        for batch in reader.scan(&options).unwrap() {
            assert!(
                batch
                    .unwrap()
                    .column(0)
                    .as_binary::<i32>()
                    .iter()
                    .zip(&mut rows)
                    .all(|(found, row)| found.unwrap() == value(row))
            );
        }
        assert_eq!(rows.start, 500);
    }
}
