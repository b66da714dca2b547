//! The writer finds the encoding that suits the values, and they come back from it.

use std::sync::Arc;

use arrow_array::*;
use arrow_schema::Field;
use parquet::arrow::ArrowWriter;
use parquet::basic::{Compression, ZstdLevel};
use parquet::file::properties::WriterProperties;
use pcof::{Encoding, Preset, ReadOptions, Reader, RowSelection, WriteOptions};

use super::generate::Random;
use super::logical::assert_same;
use super::{chunk, column, predictors, round_trip, samples, scan, table, write};

fn parquet_size(batch: &RecordBatch) -> usize {
    let zstd = Compression::ZSTD(ZstdLevel::try_new(3).unwrap());
    let properties = WriterProperties::builder().set_compression(zstd).build();
    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties)).unwrap();
    writer.write(batch).unwrap();
    writer.into_inner().unwrap().len()
}

#[test]
fn every_sample_round_trips_whole_and_by_scattered_rows() {
    for sample in samples::all() {
        let reader =
            super::round_trip_with(&sample.batches[0].schema(), &sample.batches, sample.options);
        let rows = (0..sample.batches[0].num_rows()).step_by(37);
        let selection = RowSelection::from_rows(rows.clone().map(|row| row as u64));
        let expected: Vec<_> = rows.map(|row| sample.batches[0].slice(row, 1)).collect();
        assert_same(&scan(&reader, &ReadOptions::new().with_rows(selection)).unwrap(), &expected);
    }
}

#[test]
fn each_shape_gets_the_encoding_that_it_is_named_for() {
    for batch in [samples::shapes(), samples::prose()] {
        let reader = Reader::from_bytes(write(&batch, WriteOptions::new())).unwrap();
        for field in batch.schema().fields() {
            let (found, expected) =
                (chunk(&reader, field.name()).encodings(), field.name().split(' ').next());
            assert_eq!(found.to_string().split(',').next(), expected);
        }
    }
}

#[test]
fn related_columns_are_predicted_and_predictors_are_not() {
    let reader = round_trip(&samples::related(), WriteOptions::new());
    assert_eq!(predictors(&reader, "total"), ["fare", "tip"]);
    assert_eq!(predictors(&reader, "distance"), ["destination", "origin"]);
    assert_eq!(predictors(&reader, "weight"), ["product"]);
    assert_eq!(predictors(&reader, "feet"), ["metres"]);
    assert!(chunk(&reader, "weight").encodings().contains(Encoding::Lookup));
    let alone = scan(&reader, &ReadOptions::new().with_columns(["total"])).unwrap();
    assert_same(&alone, &[samples::related().project(&[2]).unwrap()]);
}

#[test]
fn independent_columns_and_the_fast_preset_predict_nothing() {
    let reader =
        round_trip(&samples::related(), WriteOptions::new().with_independent_column("distance"));
    assert_eq!(predictors(&reader, "distance"), [""; 0]);
    assert_eq!(predictors(&reader, "total"), ["fare", "tip"]);
    let reader = round_trip(&samples::related(), WriteOptions::new().with_preset(Preset::Fast));
    assert!(
        reader.schema().fields().iter().all(|field| predictors(&reader, field.name()).is_empty())
    );
}

#[test]
fn predictions_wrap_and_survive_data_that_changes_between_row_groups() {
    let random = &mut Random(3);
    let base: Vec<i64> = (0..6000).map(|_| random.next() as i64).collect();
    let near = |row: usize| match row / 1000 {
        2 => None,
        3 => Some(Random(row as u64).next() as i64),
        _ => Some(base[row].wrapping_add(i64::MAX).wrapping_add(row as i64 % 5)),
    };
    let holed: Int64Array = (0..6000).map(|row| (row / 1000 != 1).then_some(base[row])).collect();
    let batch = table([
        ("base", Arc::new(holed) as ArrayRef),
        ("near", Arc::new((0..6000).map(near).collect::<Int64Array>())),
    ]);
    for preset in [Preset::Default, Preset::Small] {
        let options = WriteOptions::new().with_preset(preset).with_row_group_rows(1000);
        let reader = round_trip(&batch, options.clone());
        assert_eq!(predictors(&reader, "base").len() + predictors(&reader, "near").len(), 1);
        assert!(
            write(&batch, options.clone().with_threads(1))
                == write(&batch, options.with_threads(3))
        );
    }
}

#[test]
fn awkward_floats_keep_their_bits() {
    let random = &mut Random(33);
    let tiny = (0..3000).map(|_| f32::MIN_POSITIVE * (random.below(4000) as f32 / 1000.0));
    round_trip(&column(Float32Array::from_iter_values(tiny)), WriteOptions::new());
    let odd = [
        0x7ff8_0000_0000_0001,
        0xfff0_0000_0000_0002,
        1 << 63,
        1,
        f64::MAX.to_bits(),
        f64::INFINITY.to_bits(),
    ];
    let mixed = (0..3000).map(|row| {
        if row % 9 == 0 { f64::from_bits(random.one_of(&odd)) } else { f64::from(row) / 10.0 }
    });
    let reader = round_trip(&column(Float64Array::from_iter_values(mixed)), WriteOptions::new());
    assert!(chunk(&reader, "x").encodings().contains(Encoding::Decimal));
}

#[test]
fn strings_that_only_look_like_a_pattern_keep_their_zeros() {
    for strings in [
        ["a1", "a01", "a2"],
        ["007", "08", "9"],
        ["0", "00", "000"],
        ["x9y", "x10y", "x1234567890123456789y"],
    ] {
        round_trip(&column(StringArray::from(strings.to_vec())), WriteOptions::new());
    }
}

#[test]
fn repeated_wide_ids_nested_lists_and_few_strings_are_no_larger_than_parquet() {
    let random = &mut Random(34);
    let ids: Vec<i64> = (0..20_000).map(|_| (random.next() >> 2) as i64).collect();
    let repeated = Int64Array::from_iter_values((0..262_144).map(|_| random.one_of(&ids)));
    let strings = StringArray::from_iter_values(
        (0..200_000).map(|_| format!("label {}", "x".repeat(random.below(10)))),
    );
    let lists = (0..20_000).map(|row| {
        Some((0..10).map(|at| Some(row * 3 + at + random.below(9) as i64)).collect::<Vec<_>>())
    });
    let wrap = |array: ArrayRef| {
        StructArray::from(vec![(
            Arc::new(Field::new("inner", array.data_type().clone(), true)),
            array,
        )])
    };
    let nested =
        wrap(Arc::new(wrap(Arc::new(ListArray::from_iter_primitive::<types::Int64Type, _, _>(
            lists,
        )))));
    for batch in [column(repeated), column(strings), column(nested)] {
        let (ours, theirs) = (write(&batch, WriteOptions::new()).len(), parquet_size(&batch));
        assert!(
            ours <= theirs,
            "{ours} bytes against {theirs} for {}",
            batch.column(0).data_type()
        );
    }
}

#[test]
fn random_bytes_grow_by_under_a_hundredth() {
    let random = &mut Random(5);
    let numbers = column(UInt64Array::from_iter_values((0..65_536).map(|_| random.next())));
    let bytes = column(BinaryArray::from_iter_values(
        (0..32_768).map(|_| [random.next(), random.next()].map(u64::to_le_bytes).concat()),
    ));
    for batch in [numbers, bytes] {
        assert!(write(&batch, WriteOptions::new()).len() < (1 << 19) * 101 / 100);
    }
}
