//! One schema for files whose columns differ.

use std::collections::HashMap;

use arrow_array::types::Int16Type;
use arrow_array::{Array, Int16Array, ListArray, MapArray, RunArray, new_null_array};
use arrow_buffer::OffsetBuffer;
use arrow_schema::DataType::*;
use arrow_schema::TimeUnit::*;

use super::*;

fn folder_of(files: impl IntoIterator<Item = RecordBatch>) -> Folder {
    let folder = Folder::new();
    for (number, file) in files.into_iter().enumerate() {
        folder.put(&format!("{number}.pcof"), &file);
    }
    folder
}

/// A list for each item.
fn lists(item: &Field, items: ArrayRef) -> ArrayRef {
    let offsets = OffsetBuffer::from_lengths(vec![1; items.len()]);
    Arc::new(ListArray::new(Arc::new(item.clone()), offsets, items, None))
}

#[tokio::test]
async fn a_column_takes_a_type_that_holds_every_file() {
    let list = |of| DataType::new_list(of, true);
    let cases = [
        (Int32, UInt32, Int64, "1 2"),
        (UInt64, Int8, Decimal128(20, 0), "1 2"),
        (Int16, Float32, Float64, "1.0 2.0"),
        (Decimal64(10, 2), Int8, Decimal128(10, 2), "1.00 2.00"),
        (Duration(Second), Duration(Millisecond), Duration(Millisecond), "PT1S PT0.002S"),
        (dictionary(Int8, Utf8), Utf8, Utf8, "1 2"),
        (Utf8, Utf8View, LargeUtf8, "1 2"),
        (
            list(Int8),
            DataType::new_large_list(UInt8, true),
            DataType::new_large_list(Int16, true),
            "[1] [2]",
        ),
        (DataType::new_fixed_size_list(Int8, 1, true), list(Int32), list(Int32), "[1] [2]"),
    ];
    for (a, b, merged, values) in cases {
        let folder =
            folder_of([(1, a), (2, b)].map(|(x, of)| batch([("x", cast(ints([x]), &of))])));
        let dataset = folder.dataset().await;
        assert_eq!(dataset.schema().field(0).data_type(), &merged);
        assert_eq!(rows(&dataset).await.join(" "), values);
    }
    let map = |values: ArrayRef| -> ArrayRef {
        Arc::new(MapArray::new_from_strings(["k"].into_iter(), &values, &[0, 1]).unwrap())
    };
    let maps = [map(structs([("a", ints([1]))])), map(structs([("b", texts(["two"]))]))];
    let folder = folder_of(maps.map(|map| batch([("x", map)])));
    assert_eq!(
        rows(&folder.dataset().await).await,
        ["{k: {a: 1, b: NULL}}", "{k: {a: NULL, b: two}}"]
    );

    let folder = folder_of([ints([1]), texts(["a"])].map(|x| batch([("s", structs([("x", x)]))])));
    assert_fails(
        folder.open(&DatasetOptions::new()).await,
        &["1.pcof", "\"s.x\"", "Utf8 here and Int64"],
    );
}

fn period(parameters: &str) -> Field {
    let label =
        [("ARROW:extension:name", "pandas.period"), ("ARROW:extension:metadata", parameters)];
    let label = label.map(|(key, value)| (key.to_owned(), value.to_owned()));
    Field::new("x", Int64, true).with_metadata(HashMap::from(label))
}

#[tokio::test]
async fn extension_types_must_agree_at_any_depth() {
    let (quarters, hours) = (period(r#"{"freq": "Q-DEC"}"#), period(r#"{"freq": "h"}"#));
    let nestings: [fn(&Field) -> RecordBatch; 3] = [
        |field| column_of(field, ints([1])),
        |field| batch([("x", Arc::new(StructArray::from(column_of(field, ints([1])))))]),
        |field| batch([("x", lists(field, ints([1])))]),
    ];
    for nest in nestings {
        let folder = folder_of([&quarters, &hours].map(nest));
        assert_fails(folder.open(&DatasetOptions::new()).await, &["1.pcof", "Q-DEC", "\"h\""]);
        let declared = |field| DatasetOptions::new().with_schema(nest(field).schema());
        let as_quarters = folder.open(&declared(&quarters)).await.unwrap();
        assert_fails(scan(&as_quarters, &ReadOptions::new()).await, &["1.pcof", "Q-DEC", "\"h\""]);

        let plain = Field::new("x", Int64, true);
        assert_eq!(rows(&folder.open(&declared(&plain)).await.unwrap()).await.len(), 2);
        let unlabelled = folder_of([&quarters, &plain].map(nest));
        assert_fails(unlabelled.open(&DatasetOptions::new()).await, &["Q-DEC", "plain Int64"]);

        let respaced = folder_of([&quarters, &period(r#"{"freq":"Q-DEC"}"#)].map(nest));
        assert_eq!(respaced.dataset().await.schema(), &nest(&quarters).schema());
    }
    let nulls = column_of(&Field::new("x", Null, true), new_null_array(&Null, 1));
    let folder = folder_of([nulls, column_of(&hours, ints([1]))]);
    assert_eq!(folder.dataset().await.schema().field(0), &hours);
}

#[tokio::test]
async fn keys_widen_when_the_files_together_could_overflow_them() {
    let narrow = dictionary(Int8, Utf8);
    let categories = |from: i64, count: i64| cast(cast(ints(from..from + count), &Utf8), &narrow);
    let nestings: [fn(ArrayRef) -> ArrayRef; 3] = [
        |array| array,
        |array| structs([("a", array)]),
        |array| lists(&Field::new_list_field(array.data_type().clone(), true), array),
    ];
    for nest in nestings {
        let files = [0, 90].map(|from| batch([("x", nest(categories(from, 90)))]));
        let dataset = folder_of(files.clone());
        let batches = scan(&dataset.dataset().await, &ReadOptions::new()).await.unwrap();
        let joined = arrow_select::concat::concat_batches(&batches[0].schema(), &batches);
        assert_eq!(rows_of(&[joined.unwrap()]), rows_of(&files));
    }

    let alone = Folder::new();
    let both = [0, 90].map(|from| batch([("x", categories(from, 90))]));
    let mut writer = FileWriter::create(alone.path("0.pcof"), both[0].schema(), quick()).unwrap();
    both.iter().for_each(|batch| writer.write(batch).unwrap());
    writer.finish().unwrap();
    assert_eq!(alone.dataset().await.schema(), &both[0].schema());

    let repeated =
        arrow_select::take::take(&categories(0, 3), &ints((0..200).map(|n| n % 3)), None);
    let few = folder_of(vec![batch([("x", repeated.unwrap())]); 2]);
    assert_eq!(few.dataset().await.schema().field(0).data_type(), &narrow);
}

#[tokio::test]
async fn run_ends_widen_when_the_files_together_would_overflow_them() {
    let folder = Folder::new();
    let runs = RunArray::<Int16Type>::try_new(&Int16Array::from(vec![20_000]), &ints([7])).unwrap();
    let file = batch([("x", Arc::new(runs))]);
    for name in ["a.pcof", "b.pcof"] {
        let mut writer = FileWriter::create(folder.path(name), file.schema(), quick()).unwrap();
        writer.write(&file).unwrap();
        writer.finish().unwrap();
    }
    let batches = scan(&folder.dataset().await, &ReadOptions::new()).await.unwrap();
    let joined = arrow_select::concat::concat_batches(&batches[0].schema(), &batches).unwrap();
    assert_eq!(&cast(joined.column(0).clone(), &Int64), &ints(vec![7; 40_000]));
}

#[tokio::test]
async fn columns_that_share_a_name_are_never_mixed_up() {
    let twins = batch([("x", ints([1])), ("x", ints([2])), ("y", ints([3]))]);
    assert_eq!(
        rows(&folder_of([twins.clone(), twins.clone()]).dataset().await).await,
        ["1|2|3"; 2]
    );

    let folder = folder_of([twins, batch([("y", ints([4])), ("z", ints([5])), ("x", ints([6]))])]);
    let dataset = folder.dataset().await;
    assert_fails(scan(&dataset, &ReadOptions::new()).await, &["1.pcof", "more than one column"]);
    assert_fails(dataset.scan(&ReadOptions::new().with_columns(["x"])), &["more than one column"]);
    assert_eq!(
        rows_of(&scan(&dataset, &ReadOptions::new().with_columns(["y"])).await.unwrap()),
        ["3", "4"]
    );
}
