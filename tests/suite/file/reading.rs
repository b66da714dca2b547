//! What a scan fetches and returns.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::*;
use bytes::Bytes;
use pcof::{ErrorKind, Projection, ReadAt, ReadOptions, Reader, RowSelection, WriteOptions};

use super::generate::Random;
use super::logical::assert_same;
use super::recording::Recording;
use super::{chunk, column, round_trip, samples, scan, table, write};

#[test]
fn only_the_pages_of_selected_rows_and_columns_are_fetched() {
    let random = &mut Random(1);
    let mut noise =
        || Arc::new(UInt64Array::from_iter_values((0..10_000).map(|_| random.next()))) as ArrayRef;
    let file =
        write(&table([("a", noise()), ("b", noise())]), WriteOptions::new().with_page_rows(1000));
    let source = Recording(file, Arc::default());
    let reader = Reader::new("test", source.clone()).unwrap();
    assert_eq!(source.take_sizes().len(), 1);
    let (head, page) =
        (chunk(&reader, "b").head_size(), |page: usize| chunk(&reader, "b").pages()[page].size());

    let options = ReadOptions::new().with_columns(["b"]);
    scan(&reader, &options.clone().with_rows(RowSelection::from_ranges([3999..4001, 9000..9001])))
        .unwrap();
    assert_eq!(source.take_sizes(), [head, page(3) + page(4), page(9)]);
    scan(&reader, &options.with_limit(1001)).unwrap();
    assert_eq!(source.take_sizes(), [page(0) + page(1)], "the head has been kept");
    let counted = scan(&reader, &ReadOptions::new().with_columns([""; 0])).unwrap();
    assert_eq!((counted[0].num_rows(), source.take_sizes()), (10_000, vec![]));
}

#[test]
fn views_of_a_dictionary_share_its_buffer() {
    let strings = StringArray::from_iter_values(
        (0..100).map(|row| ["the first long value", "the second long value"][row % 2]),
    );
    let reader = round_trip(&column(strings), WriteOptions::new().with_page_rows(10));
    let batches = scan(&reader, &ReadOptions::new().with_views(true).with_batch_rows(20)).unwrap();
    let buffer = |batch: &RecordBatch| batch.column(0).as_string_view().data_buffers()[0].as_ptr();
    assert!(batches.len() == 5 && batches.iter().all(|batch| buffer(batch) == buffer(&batches[0])));
}

#[test]
fn batches_within_a_run_of_text_share_an_array() {
    let city = |row| if row < 50 { "Oslo" } else { "Reykjavik" };
    let batch = column(StringArray::from_iter_values((0..110).map(city)));
    let reader = round_trip(&batch, WriteOptions::new().with_page_rows(10));
    let batches = scan(&reader, &ReadOptions::new().with_batch_rows(20)).unwrap();
    assert_same(&batches, &[batch]);
    let is_shared = |pair: &[RecordBatch]| Arc::ptr_eq(pair[0].column(0), pair[1].column(0));
    let shared: Vec<_> = batches.windows(2).map(is_shared).collect();
    assert_eq!(shared, [true, false, false, true, false]);
}

#[test]
fn batches_of_a_constant_or_of_nulls_share_an_array() {
    let value = |row: i64| (!(40..80).contains(&row)).then_some(if row == 105 { 2.5 } else { 0.0 });
    let batch = column((0..140).map(value).collect::<Float64Array>());
    let reader = round_trip(&batch, WriteOptions::new().with_page_rows(10));
    let batches = scan(&reader, &ReadOptions::new().with_batch_rows(20)).unwrap();
    assert_same(&batches, &[batch]);
    let is_shared = |pair: &[RecordBatch]| Arc::ptr_eq(pair[0].column(0), pair[1].column(0));
    let shared: Vec<_> = batches.windows(2).map(is_shared).collect();
    assert_eq!(shared, [true, false, true, false, false, false]);
}

/// Fails on the ranges that hold one byte.
struct BadSector(Bytes, u64);

impl ReadAt for BadSector {
    fn size(&self) -> std::io::Result<u64> {
        self.0.size()
    }

    fn read_range(&self, range: Range<u64>) -> std::io::Result<Bytes> {
        match range.contains(&self.1) {
            true => Err(std::io::ErrorKind::TimedOut.into()),
            false => self.0.read_range(range),
        }
    }
}

#[test]
fn threads_that_read_ahead_give_all_the_rows_before_a_failure_and_none_after() {
    let random = &mut Random(1);
    let batch = column(UInt64Array::from_iter_values((0..20_000).map(|_| random.next())));
    let file = write(&batch, WriteOptions::new().with_row_group_rows(1000));
    let at =
        Reader::from_bytes(file.clone()).unwrap().metadata().row_groups()[3].byte_range().start;
    let mut damaged = file.to_vec();
    damaged[at as usize] ^= 1;
    for (reader, kind) in [
        (Reader::new("test", BadSector(file, at)).unwrap(), ErrorKind::Io),
        (Reader::from_bytes(damaged).unwrap(), ErrorKind::Corrupt),
    ] {
        for threads in [1, 3] {
            let options = ReadOptions::new().with_threads(threads);
            let mut read: Vec<_> = reader.scan(&options).unwrap().collect();
            assert_eq!(pcof::Error::from(read.pop().unwrap().unwrap_err()).kind(), kind);
            let before: Vec<_> = read.into_iter().map(Result::unwrap).collect();
            assert_same(&before, &[batch.slice(0, 3000)]);
        }
    }
}

#[test]
fn bins_describe_the_values_unless_they_are_of_differences() {
    let reader = round_trip(&samples::shapes(), WriteOptions::new());
    let bins = |name| reader.distribution(reader.metadata().find_column(name).unwrap(), 0).unwrap();
    assert_eq!(bins("delta"), None);
    for (column, row_group) in [(1000, 0), (0, 1000)] {
        let error = reader.distribution(column, row_group).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidArgument);
    }
    let prices = bins("decimal").unwrap();
    let below_half = |bin: &pcof::Bin| {
        bin.share * ((450.0 - bin.least) / (bin.greatest - bin.least)).clamp(0.0, 1.0)
    };
    assert!((prices.iter().map(below_half).sum::<f64>() - 0.5).abs() < 0.1, "{prices:?}");
}

#[test]
fn senseless_requests_are_invalid_arguments() {
    let numbers: ArrayRef = Arc::new(Int32Array::from(vec![1, 2]));
    let batch = table([("Price", numbers.clone()), ("twin", numbers.clone()), ("twin", numbers)]);
    let reader = round_trip(&batch, WriteOptions::new());
    let foreign =
        Projection::all(round_trip(&batch.project(&[0]).unwrap(), WriteOptions::new()).metadata());
    for (options, message) in [
        (ReadOptions::new().with_columns(["price"]), "did you mean \"Price\"?"),
        (ReadOptions::new().with_columns(["twin"]), "2 columns are named"),
        (ReadOptions::new().with_rows(RowSelection::from_rows([2])), "row 2 is past the end"),
        (ReadOptions::new().with_rows(RowSelection::from_rows([u64::MAX])), "past the end"),
        (ReadOptions::new().with_batch_rows(0), "at least 1"),
        (ReadOptions::new().with_projection(foreign), "another schema"),
    ] {
        let error = scan(&reader, &options).unwrap_err();
        assert!(
            error.kind() == ErrorKind::InvalidArgument && error.message().contains(message),
            "{error}"
        );
    }
    assert_eq!(
        Reader::open("no/such.pcof").unwrap_err().io_kind(),
        Some(std::io::ErrorKind::NotFound)
    );
}
