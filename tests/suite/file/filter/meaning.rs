//! What a predicate means at the edges, and what is refused.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int32Type;
use arrow_array::*;
use arrow_cast::cast;
use arrow_schema::DataType;
use pcof::{Error, ErrorKind, Literal, Predicate, ReadOptions, Reader, Scan, WriteOptions};

use super::row_numbers;
use crate::file::{scan, table, write};

/// A file of one row to a page, so that statistics alone could settle every row, and one of a single
/// page, where they settle little.
fn readers(values: impl Array + 'static) -> [Reader; 2] {
    let rows = UInt32Array::from_iter_values(0..values.len() as u32);
    let batch = table([("row", Arc::new(rows) as ArrayRef), ("x", Arc::new(values))]);
    let options = |page_rows| WriteOptions::new().with_page_rows(page_rows);
    [1, 1000].map(|page_rows| Reader::from_bytes(write(&batch, options(page_rows))).unwrap())
}

#[track_caller]
fn assert_keeps(readers: &[Reader; 2], predicate: Predicate, rows: &[u32]) {
    for reader in readers {
        let options = ReadOptions::new().with_filter(predicate.clone());
        assert_eq!(row_numbers(&scan(reader, &options).unwrap()), rows, "{predicate:?}");
    }
}

/// `values` are in rising order. `below` of them are less than the constant, and `equal` equal it.
#[track_caller]
fn assert_lies(values: impl Array + 'static, constant: impl Into<Literal>, below: u32, equal: u32) {
    let (count, constant) = (values.len() as u32, constant.into());
    let (readers, above) = (readers(values), below + equal);
    let keeps = |build: fn(&'static str, Literal) -> Predicate, rows: Vec<u32>| {
        assert_keeps(&readers, build("x", constant.clone()), &rows);
        let others: Vec<_> = (0..count).filter(|row| !rows.contains(row)).collect();
        assert_keeps(&readers, !build("x", constant.clone()), &others);
    };
    keeps(Predicate::less, (0..below).collect());
    keeps(Predicate::equal, (below..above).collect());
    keeps(Predicate::greater, (above..count).collect());
}

#[test]
fn a_constant_of_another_type_is_compared_exactly() {
    let bytes = || UInt8Array::from(vec![0, 2, 3, 255]);
    assert_lies(bytes(), 2_i64, 1, 1);
    assert_lies(bytes(), 2.5, 2, 0);
    assert_lies(bytes(), -0.5, 0, 0);
    assert_lies(bytes(), -0.0, 0, 1);
    assert_lies(bytes(), 255.5, 4, 0);
    assert_lies(bytes(), -1, 0, 0);
    assert_lies(bytes(), 300, 4, 0);
    assert_lies(bytes(), -f64::NAN, 4, 0);
    assert_lies(bytes(), f32::NEG_INFINITY, 0, 0);

    let large = 1_i64 << 53;
    assert_lies(Int64Array::from(vec![large, large + 1, i64::MAX]), large as f64, 0, 1);
    assert_lies(Int64Array::from(vec![-1, i64::MAX]), i64::MAX as f64, 2, 0);
    assert_lies(Int64Array::from(vec![-1, i64::MAX]), u64::MAX, 2, 0);
    assert_lies(Float64Array::from(vec![large as f64, large as f64 + 2.0]), large + 1, 1, 0);
    assert_lies(Float64Array::from(vec![0.0, i64::MAX as f64]), i64::MAX, 1, 0);

    // The f32 nearest to a tenth is greater than the f64 nearest to it.
    assert_lies(Float32Array::from(vec![0.0, 0.1]), 0.1_f64, 1, 0);
    let far = || Float32Array::from(vec![f32::MAX, f32::INFINITY, f32::NAN]);
    assert_lies(far(), 1e300, 1, 0);
    assert_lies(cast(&far(), &DataType::Float16).unwrap().slice(1, 2), 100_000, 0, 0);

    let decimals = |values: Vec<i128>, precision, scale| {
        Decimal128Array::from(values).with_precision_and_scale(precision, scale).unwrap()
    };
    let prices = || decimals(vec![-199, 100, 101, 999], 3, 2);
    assert_lies(prices(), 1, 1, 1);
    assert_lies(prices(), 10, 4, 0);
    assert_lies(prices(), Scalar::new(decimals(vec![1005], 4, 3)), 2, 0);
    assert_lies(prices(), Scalar::new(decimals(vec![9999], 4, 3)), 4, 0);
    assert_lies(Int32Array::from(vec![-2, -1]), Scalar::new(decimals(vec![-15], 2, 1)), 1, 0);

    let seconds = || TimestampSecondArray::from(vec![-2, -1, 1, 2]);
    assert_lies(seconds(), TimestampMillisecondArray::new_scalar(1500), 3, 0);
    assert_lies(seconds(), TimestampMillisecondArray::new_scalar(-1500), 1, 0);
    let year_3000 = TimestampSecondArray::from(vec![32_503_680_000]).with_timezone("+01:00");
    let nanoseconds = TimestampNanosecondArray::from(vec![i64::MAX]).with_timezone("+05:30");
    assert_lies(nanoseconds, Scalar::new(year_3000), 1, 0);
    assert_lies(Date32Array::from(vec![1, 2]), Date64Array::new_scalar(86_400_001), 1, 0);
    assert_lies(
        DurationNanosecondArray::from(vec![i64::MIN]),
        DurationSecondArray::new_scalar(-1 << 40),
        0,
        0,
    );

    let fixed = FixedSizeBinaryArray::try_from_iter([b"ab", b"ac"].into_iter()).unwrap();
    assert_lies(fixed, "abc", 1, 0);
}

#[test]
fn nans_are_equal_and_last_and_the_zeros_are_equal() {
    let odd_nan = f64::from_bits(f64::NAN.to_bits() + 1);
    let values = || Float64Array::from(vec![-1.0, -0.0, 0.0, f64::INFINITY, -f64::NAN, odd_nan]);
    assert_lies(values(), -0.0, 1, 2);
    assert_lies(values(), f64::INFINITY, 3, 1);
    assert_lies(values(), f64::NAN, 4, 2);
    let list = Float64Array::from(vec![0.0, f64::NAN]);
    assert_keeps(&readers(values()), Predicate::is_in("x", list), &[1, 2, 4, 5]);
}

#[test]
fn nulls_are_as_in_sql() {
    let readers = readers(Int32Array::from(vec![Some(1), None, Some(3)]));
    let list = |values: &[Option<i64>]| Predicate::is_in("x", Int64Array::from(values.to_vec()));
    assert_keeps(&readers, !Predicate::equal("x", 1), &[2]);
    assert_keeps(&readers, !Predicate::equal("x", 1_i64 << 40), &[0, 2]);
    assert_keeps(&readers, list(&[Some(1), None]), &[0]);
    assert_keeps(&readers, !list(&[Some(1), None]), &[]);
    assert_keeps(&readers, !list(&[Some(1), Some(1 << 40)]), &[2]);
    assert_keeps(&readers, !list(&[]), &[0, 2]);
    assert_keeps(&readers, !Predicate::equal("x", Scalar::new(NullArray::new(1))), &[]);
    assert_keeps(&readers, Predicate::all([]), &[0, 1, 2]);
    assert_keeps(&readers, Predicate::any([]), &[]);

    let lists = ListArray::from_iter_primitive::<Int32Type, _, _>([Some(vec![None]), None]);
    assert_keeps(&self::readers(lists), Predicate::is_null("x"), &[1]);
    let nothing = self::readers(NullArray::new(2));
    assert_keeps(&nothing, Predicate::is_null("x"), &[0, 1]);
    assert_keeps(&nothing, !Predicate::equal("x", 1), &[]);
}

#[test]
fn a_long_chain_does_not_overflow_the_stack() {
    let chain = (2..20_000).fold(Predicate::any([]), |all, x| all.or(Predicate::equal("x", x)));
    assert_keeps(&readers(Int32Array::from(vec![1, 19_999])), chain, &[1]);
}

#[test]
fn a_condition_that_can_fail_sees_only_rows_that_passed_the_others() {
    let readers = readers(Int32Array::from_iter_values((0..200).map(|row| row % 4)));
    let divides_six = || {
        Predicate::custom(["x"], |columns: &RecordBatch| {
            let values = columns.column(0).as_primitive::<Int32Type>().values().iter();
            let divides = |x: &i32| 6_i32.checked_rem(*x).map(|rest| Some(rest == 0));
            values.map(divides).collect::<Option<_>>().ok_or(Error::invalid_argument("by zero"))
        })
    };
    let expected: Vec<_> = (0..200).filter(|row| row % 4 > 0).collect();
    assert_keeps(&readers, divides_six().and(Predicate::not_equal("x", 0)), &expected);
    let error = scan(&readers[1], &ReadOptions::new().with_filter(divides_six())).unwrap_err();
    assert_eq!(error.message(), "by zero");
}

#[test]
fn what_makes_no_sense_is_refused_by_name() {
    let [_, reader] = readers(TimestampSecondArray::from(vec![1, 2]));
    let zoned = Scalar::new(TimestampSecondArray::from(vec![1]).with_timezone("+00:00"));
    let too_few = |_: &RecordBatch| Ok(BooleanArray::from(vec![true]));
    let cases = [
        (Predicate::equal("X", 1), "no column named \"X\"; did you mean \"x\"?"),
        (Predicate::is_null("x.y"), "no column named \"x.y\""),
        (
            Predicate::equal("x", 1),
            "\"x\": its values cannot be compared with a constant of type Int32",
        ),
        (Predicate::equal("x", zoned), "cannot be compared"),
        (Predicate::equal("row", "1"), "cannot be compared"),
        (Predicate::starts_with("row", "1"), "only text and bytes"),
        (Predicate::custom(["x"], too_few), "1 results for 2 rows"),
    ];
    for (predicate, message) in cases {
        let error = scan(&reader, &ReadOptions::new().with_filter(predicate)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidArgument);
        assert!(error.to_string().contains(message), "{error}");
    }
    let filtered = ReadOptions::new().with_filter(Predicate::equal("row", 1));
    assert!(reader.take(&[0], &filtered).unwrap_err().message().contains("cannot be filtered"));
    let error = Scan::new(reader.metadata().clone(), &filtered.with_limit(1)).unwrap_err();
    assert!(error.message().contains("limit after a filter"));
}
