//! A file's values reach a declared type exactly, or the read fails.

use arrow_array::types::{Int8Type, Int32Type, Int64Type};
use arrow_array::{
    Array, DictionaryArray, Float64Array, Int32Array, ListArray, MapArray, RunArray, UnionArray,
};
use arrow_buffer::OffsetBuffer;
use arrow_schema::DataType::*;
use arrow_schema::TimeUnit::*;
use arrow_schema::UnionFields;

use super::*;

async fn read_as(array: &ArrayRef, to: &DataType) -> Result<String> {
    let folder = Folder::new();
    folder.put("a.pcof", &batch([("x", Arc::clone(array))]));
    let dataset = folder.open(&declaring([Field::new("x", to.clone(), true)])).await?;
    Ok(rows_of(&scan(&dataset, &ReadOptions::new()).await?).join(" "))
}

fn spelled(text: &str, data_type: DataType) -> ArrayRef {
    cast(texts([text]), &data_type)
}

#[tokio::test]
async fn a_value_that_would_change_is_named() {
    let zoned = Timestamp(Second, Some("+02:00".into()));
    let cases = [
        ("1970-01-01T00:00:01.500", Timestamp(Millisecond, None), Timestamp(Second, None)),
        ("1970-01-01T00:00:01.500", Timestamp(Millisecond, None), zoned),
        ("9999-12-31T00:00:00", Timestamp(Second, None), Timestamp(Nanosecond, None)),
        ("9999-12-31T00:00:00", Date64, Timestamp(Nanosecond, None)),
        ("2024-02-29T12:00:00", Timestamp(Second, None), Date32),
        ("12:00:00.000001", Time64(Microsecond), Time32(Millisecond)),
        ("300", Int64, Int8),
        ("-1", Int8, UInt64),
        ("2", Int8, Boolean),
        ("9007199254740993", Int64, Float64),
        ("9223372036854775807", Int64, Float64),
        ("1.5", Float64, Int64),
        ("NaN", Float64, Int64),
        ("0.1", Float64, Float32),
        ("1e300", Float64, Float32),
        ("1.005", Float64, Decimal128(10, 2)),
        ("1.25", Decimal128(10, 2), Decimal128(10, 1)),
        ("1.25", Decimal128(10, 2), Int64),
        ("1234567890.123456789012", Decimal128(38, 12), Float64),
        ("1.255", Utf8, Decimal128(10, 2)),
        ("seven", Utf8, Int64),
        ("16777217", Utf8, Float32),
        ("1e400", Utf8, Float64),
        ("2024-02-29 12:00:00", Utf8, Date32),
        ("2024-02-29 12:00:00.5", Utf8, Timestamp(Second, None)),
    ];
    for (value, from, to) in cases {
        let result = read_as(&spelled(value, from), &to).await;
        assert_fails(result, &["a.pcof", "column \"x\"", value, "would be changed or lost"]);
    }
    let duration = cast(ints([1500]), &Duration(Millisecond));
    assert_fails(read_as(&duration, &Duration(Second)).await, &["PT1.5S"]);
    let noon = spelled("2024-02-29T12:00:00", Timestamp(Second, None));
    assert_fails(read_as(&noon, &Time32(Second)).await, &["would be lost"]);
}

#[tokio::test]
async fn a_value_that_fits_is_read() {
    let zoned = |unit| Timestamp(unit, Some("+02:00".into()));
    let cases = [
        (
            "1970-01-01T00:00:02",
            Timestamp(Millisecond, None),
            zoned(Second),
            "1970-01-01T00:00:02+02:00",
        ),
        ("2024-02-29T12:00:00", zoned(Nanosecond), Timestamp(Second, None), "2024-02-29T10:00:00"),
        ("2024-02-29T00:00:00", Timestamp(Second, None), Date32, "2024-02-29"),
        ("2024-02-29", Date64, zoned(Nanosecond), "2024-02-29T00:00:00+02:00"),
        ("100", Int64, Int8, "100"),
        ("9007199254740992", Int64, Float64, "9007199254740992.0"),
        ("-0.0", Float64, Int8, "0"),
        ("NaN", Float64, Float32, "NaN"),
        ("0.1", Float64, Decimal128(10, 2), "0.10"),
        ("1.1", Decimal128(38, 18), Float64, "1.1"),
        ("1.20", Decimal128(10, 2), Decimal32(2, 1), "1.2"),
        ("007", Utf8, Int8, "7"),
        ("0.1", Utf8, Float32, "0.1"),
        ("1.2500", Utf8, Decimal128(10, 2), "1.25"),
        ("2024-02-29 00:00:00", Utf8, Date32, "2024-02-29"),
        ("1.5", Float64, Utf8View, "1.5"),
        ("7", Int64, dictionary(Int8, Int16), "7"),
        ("7", Int64, DataType::new_list(Int8, true), "[7]"),
    ];
    for (value, from, to, expected) in cases {
        assert_eq!(read_as(&spelled(value, from), &to).await.unwrap(), expected);
    }
    let with_null: ArrayRef = Arc::new(Float64Array::from(vec![None, Some(2.0)]));
    assert_eq!(read_as(&with_null, &UInt8).await.unwrap(), "NULL 2");
}

/// One value in each nested and encoded layout.
fn nestings(value: ArrayRef) -> Vec<ArrayRef> {
    let of = value.data_type().clone();
    let item = Arc::new(Field::new_list_field(of.clone(), true));
    let one = OffsetBuffer::from_lengths([1]);
    let list: ArrayRef = Arc::new(ListArray::new(item.clone(), one, value.clone(), None));
    let members = UnionFields::try_new([3], [Field::new("a", of, true)]).unwrap();
    let union = UnionArray::try_new(members, vec![3].into(), None, vec![value.clone()]);
    let layouts = [LargeList(item.clone()), ListView(item.clone()), FixedSizeList(item, 1)];
    let mut arrays = Vec::from(layouts.map(|layout| cast(list.clone(), &layout)));
    arrays.extend([
        structs([("s", structs([("items", list.clone())]))]),
        list,
        Arc::new(MapArray::new_from_strings(["k"].into_iter(), &value, &[0, 1]).unwrap()),
        Arc::new(DictionaryArray::<Int8Type>::new(vec![0].into(), value.clone())),
        Arc::new(RunArray::<Int32Type>::try_new(&Int32Array::from(vec![1]), &value).unwrap()),
        Arc::new(union.unwrap()),
    ]);
    arrays
}

#[tokio::test]
async fn nested_values_are_checked_in_every_layout() {
    let in_unit = |ticks, unit| nestings(cast(ints([ticks]), &Timestamp(unit, None)));
    let (lossy, exact) = (in_unit(1500, Millisecond), in_unit(2000, Millisecond));
    for ((lossy, exact), expected) in lossy.iter().zip(&exact).zip(in_unit(2, Second)) {
        let to = expected.data_type().clone();
        assert_fails(read_as(lossy, &to).await, &["00:00:01.500"]);
        assert_eq!([read_as(exact, &to).await.unwrap()], &rows_of(&[batch([("x", expected)])])[..]);
    }
}

#[tokio::test]
async fn lists_change_layout_with_their_nulls() {
    let rows = [Some(vec![Some(1), None]), None, Some(vec![Some(3), Some(4)])];
    let list: ArrayRef = Arc::new(ListArray::from_iter_primitive::<Int64Type, _, _>(rows));
    let layouts = |of: DataType, size| {
        let item = Arc::new(Field::new("element", of, true));
        [List(item.clone()), LargeListView(item.clone()), FixedSizeList(item, size)]
    };
    for from in layouts(Int64, 2) {
        for to in layouts(Int8, 2) {
            let read = read_as(&cast(list.clone(), &from), &to).await;
            assert_eq!(read.unwrap(), "[1, NULL] NULL [3, 4]", "{from} as {to}");
        }
    }
    assert_fails(read_as(&list, &layouts(Int8, 3)[2]).await, &["a list has 2 items"]);
}

#[tokio::test]
async fn a_value_that_no_row_shows_fails_nothing() {
    let entries = DictionaryArray::<Int8Type>::new(vec![1, 1].into(), ints([300, 5]));
    let entries: ArrayRef = Arc::new(entries);
    for to in [Int8, dictionary(Int16, Int8)] {
        assert_eq!(read_as(&entries, &to).await.unwrap(), "5 5");
    }
    let field = |of| vec![Field::new("a", of, false)].into();
    let hidden =
        StructArray::new(field(Int64), vec![ints([300, 5])], Some(vec![false, true].into()));
    assert_eq!(
        read_as(&(Arc::new(hidden) as _), &Struct(field(Int8))).await.unwrap(),
        "NULL {a: 5}"
    );
}

#[tokio::test]
async fn what_a_file_lacks_is_null_only_if_it_may_be() {
    let stored = structs([("a", ints([1])), ("b", ints([2]))]);
    let declared = |nullable| {
        Struct(vec![Field::new("c", Utf8, nullable), Field::new("a", Int8, true)].into())
    };
    assert_eq!(read_as(&stored, &declared(true)).await.unwrap(), "{c: NULL, a: 1}");
    assert_fails(read_as(&stored, &declared(false)).await, &["lacks", "\"c\""]);

    let folder = Folder::new();
    folder.put("a.pcof", &batch([("x", Arc::new(Int32Array::from(vec![None])))]));
    for (name, cause) in [("x", "non-nullable"), ("y", "NOT NULL")] {
        let dataset = folder.open(&declaring([Field::new(name, Int64, false)])).await.unwrap();
        assert_fails(scan(&dataset, &ReadOptions::new()).await, &["a.pcof", cause]);
    }
}
