//! Tiny files that between them have every type and encoding.

use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, Int32Array, RecordBatch, StringArray};

use super::parts::{Parts, Stream, read, write};
use crate::{Encoding, ReadOptions, SortKey, WriteOptions};

pub fn frozen(name: &str) -> Vec<u8> {
    let path = format!("tests/format-1/{name}.pcof");
    std::fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join(path)).unwrap()
}

/// Each with its name.
pub fn all() -> Vec<(String, Vec<u8>)> {
    let mut files = vec![
        ("encodings".into(), encoded_by_hand()),
        ("newer-encodings".into(), super::newer_encodings::specimen()),
    ];
    for name in ["leaf-types", "nested-types", "nested-dictionaries", "shapes-default"] {
        let batches = read(frozen(name), &ReadOptions::new()).unwrap();
        for (at, field) in batches[0].schema().fields().iter().enumerate() {
            // From both ends, so that dictionaries change and are expanded.
            let ends = [&batches[0], &batches[batches.len() - 1]]
                .map(|batch| batch.project(&[at]).unwrap().slice(0, 4));
            let mut options = WriteOptions::new().with_page_rows(3).with_row_group_rows(6);
            if field.name() == "zstd" {
                options = WriteOptions::new();
            } else if at % 4 == 1 && !field.data_type().is_nested() && name != "nested-dictionaries"
            {
                options = options.with_bloom_filter(field.name());
            }
            files.push((format!("{name}-{}", field.name()), write(&ends, options)));
        }
    }
    files
}

/// The writer chooses these only for more rows than a test of every byte can afford.
fn encoded_by_hand() -> Vec<u8> {
    use Encoding::*;
    let (head, page, pco) = (Stream::head, Stream::page, Stream::pco::<i32>);
    let (table, keys) =
        (|numbers| pco(numbers).into_table(), Stream::pco(&[0i64, 1, 2]).into_table());
    let plain = |lengths, text| Stream::join([head(&[Plain as u8]), pco(lengths), page(text)]);
    let start = |encoding: Encoding, fields: &[u8]| {
        head(&[&[Integers as u8, 4, encoding as u8], fields].concat())
    };
    let numbers = |values: [i32; 4]| Arc::new(Int32Array::from(values.to_vec())) as ArrayRef;
    let text = |values: [&str; 4]| Arc::new(StringArray::from(values.to_vec())) as ArrayRef;
    let zero = head(&[Constant as u8, 0]);
    let columns = [
        (
            Runs,
            numbers([0, 0, 1, 2]),
            Stream::join([start(Runs, &[]), page(&[3]), pco(&[0, 1, 2]), pco(&[2, 1, 1])]),
        ),
        (
            Sparse,
            numbers([1, 7, 1, 9]),
            Stream::join([start(Sparse, &[2]), page(&[2]), pco(&[1, 1]), pco(&[7, 9])]),
        ),
        (
            Dictionary,
            numbers([8, 5, 8, 8]),
            Stream::join([start(Dictionary, &[2]), table(&[5, 8]), pco(&[1, 0, 1, 1])]),
        ),
        (Sum, numbers([0, 0, 1, 3]), Stream::join([start(Sum, &[6, 1]), zero.clone()])),
        (
            Lookup,
            numbers([6, 6, 50, 2]),
            Stream::join([start(Lookup, &[2, 3]), keys.clone(), table(&[6, 50, 2]), zero]),
        ),
        (
            Rank,
            numbers([4, 9, 6, 8]),
            Stream::join([
                start(Rank, &[2, 3]),
                keys,
                table(&[2, 1, 1]),
                table(&[4, 9, 6, 8]),
                pco(&[0, 1, 0, 0]),
            ]),
        ),
        (
            Tokens,
            text(["abé", "", "éé", "ab"]),
            Stream::join([
                head(&[Tokens as u8, 2, 4]),
                plain(&[2, 2], "abé".as_bytes()).into_table(),
                pco(&[2, 0, 2, 1]),
                pco(&[0, 1, 1, 1, 0]),
            ]),
        ),
        (
            FrontCoded,
            text(["ab", "abc", "ad", "e"]),
            Stream::join([
                head(&[FrontCoded as u8]),
                pco(&[0, 2, 1, 0]),
                plain(&[2, 1, 1, 1], b"abcde"),
            ]),
        ),
    ];
    let arrays = columns.iter().map(|(encoding, array, _)| (encoding.to_string(), array.clone()));
    let batch = RecordBatch::try_from_iter(arrays).unwrap();
    let sorted = WriteOptions::new().with_sort_order(vec![SortKey::new(0, false, false)]);
    let mut parts = Parts::of(&batch, sorted);
    for (column, (encoding, _, stream)) in parts.columns.iter_mut().zip(columns) {
        (column.head, column.pages) = (stream.0, vec![stream.1]);
        [encoding, Delta].into_iter().for_each(|used| column.chunk.encodings.insert(used));
        column.chunk.predictors =
            Vec::from_iter(matches!(encoding, Sum | Lookup | Rank).then_some(0));
    }
    let file = parts.into_file();
    assert_eq!(read(file.clone(), &ReadOptions::new()).unwrap(), [batch]);
    file
}
