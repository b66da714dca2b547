//! Statistics describe the logical values.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::*;
use arrow_buffer::NullBuffer;
use arrow_ord::sort::sort;
use arrow_schema::{DataType, Field, SortOptions};
use pcof::{Statistics, WriteOptions};

use super::generate::{Random, is_beyond_kernels, leaf_types};
use super::logical::value;
use super::{column, round_trip, round_trip_with, table};

fn by_page(batch: &RecordBatch, page_rows: usize, name: &str) -> Statistics {
    let reader = round_trip(batch, WriteOptions::new().with_page_rows(page_rows));
    reader.metadata().page_statistics(reader.metadata().find_column(name).unwrap(), 0).unwrap()
}

#[test]
fn bounds_of_a_slice_are_the_ends_of_its_sorted_values() {
    let mut exact_bounds = 0;
    let types = leaf_types().into_iter().filter(|data_type| !is_beyond_kernels(data_type));
    for (seed, data_type) in (0..200).zip(types.cycle()) {
        let array = Random(seed).array(&Field::new("x", data_type.clone(), true), 20).slice(3, 9);
        let found = by_page(&table([("x", array.clone())]), 9, "x");
        assert_eq!(
            (found.value_counts[0], found.null_counts[0]),
            (9, array.logical_null_count() as u64)
        );
        let ends =
            [(&found.min, found.min_exact[0], false), (&found.max, found.max_exact[0], true)];
        let has_nan = found.has_negative_nan[0] || found.has_positive_nan[0];
        for (bound, _, descending) in ends
            .into_iter()
            .filter(|(bound, exact, _)| *exact && !has_nan && bound.logical_null_count() == 0)
        {
            let sorted = sort(&array, Some(SortOptions::new(descending, false))).unwrap();
            assert_eq!(value(bound, 0), value(&sorted, 0), "{data_type}, seed {seed}");
            exact_bounds += 1;
        }
    }
    assert!(exact_bounds > 200, "{exact_bounds}");
}

#[test]
fn float_bounds_leave_nan_out_and_keep_the_sign_of_zero() {
    let values = [1.0, f64::NAN, -f64::NAN, 2.0, f64::NAN, -f64::NAN, 0.0, -0.0];
    let found = by_page(&column(Float64Array::from(values.to_vec())), 2, "x");
    let bits = |array: &ArrayRef| {
        array
            .as_primitive::<Float64Type>()
            .iter()
            .map(|bound| bound.map(f64::to_bits))
            .collect::<Vec<_>>()
    };
    let expected =
        |zero: f64| [Some(1f64), Some(2.0), None, Some(zero)].map(|bound| bound.map(f64::to_bits));
    assert_eq!(
        (bits(&found.min), bits(&found.max)),
        (expected(-0.0).to_vec(), expected(0.0).to_vec())
    );
    assert_eq!(found.has_positive_nan, [true, false, true, false]);
    assert_eq!(found.has_negative_nan, [false, true, true, false]);
}

#[test]
fn cut_text_bounds_stay_bounds() {
    let strings = [
        "a".repeat(200) + "z",
        "a".repeat(63) + "éé",
        "\u{d7ff}".repeat(30),
        "\u{10ffff}".repeat(200),
    ];
    let found = by_page(&column(StringArray::from(strings.to_vec())), 1, "x");
    let (min, max) = (found.min.as_string::<i32>(), found.max.as_string::<i32>());
    for (page, string) in strings.iter().enumerate() {
        assert!(
            min.value(page) < string.as_str()
                && (max.is_null(page) || max.value(page) > string.as_str())
        );
    }
    assert_eq!(
        (max.null_count(), found.min_exact, found.max_exact),
        (1, vec![false; 4], vec![false; 4])
    );

    let reader = round_trip(
        &column(BinaryArray::from(vec![&[1u8][..], &[0xff; 200]])),
        WriteOptions::new().with_page_rows(1),
    );
    assert!(reader.metadata().file_statistics(0).unwrap().max.is_null(0));
}

#[test]
fn a_dictionary_is_described_by_the_entries_that_its_keys_use() {
    let batch = |entries: Vec<Option<&str>>, keys: Vec<Option<i32>>| {
        column(DictionaryArray::new(Int32Array::from(keys), Arc::new(StringArray::from(entries))))
    };
    let first =
        batch(vec![Some("a"), Some("m"), Some("zz"), None], vec![Some(0), Some(1), None, Some(3)]);
    let second = batch(vec![Some("z")], vec![Some(0)]);
    for (batches, max) in [(vec![first.clone()], "m"), (vec![first.clone(), second], "z")] {
        let found = round_trip_with(&first.schema(), &batches, WriteOptions::new())
            .metadata()
            .file_statistics(0)
            .unwrap();
        assert_eq!(
            (found.min.as_string::<i32>().value(0), found.max.as_string::<i32>().value(0)),
            ("a", max)
        );
        assert_eq!(found.null_counts, [2]);
    }
}

#[test]
fn a_value_under_a_null_struct_is_null() {
    let fields = vec![Field::new("a", DataType::Int32, false)];
    let array = StructArray::new(
        fields.into(),
        vec![Arc::new(Int32Array::from(vec![1, 2]))],
        Some(NullBuffer::from(vec![true, false])),
    );
    let found = by_page(&column(array), 2, "x.a");
    assert_eq!(
        (found.max.as_ref(), found.null_counts),
        (&Int32Array::from(vec![1]) as &dyn Array, vec![1])
    );
}
