//! A tiny file of the encodings that release 0.1 lacks, made by hand from the specification, and the
//! false claims that those encodings make possible.

use std::sync::Arc;

use arrow_array::*;
use arrow_buffer::OffsetBuffer;
use arrow_schema::Field;

use super::parts::{Parts, Stream, read};
use crate::Encoding::{self, *};
use crate::format::Put;
use crate::{ErrorKind, ReadOptions, WriteOptions};

const KEY: usize = 0;
const FLOAT: usize = 1;
const TEMPLATE: usize = 2;
const REPEATS: usize = 3;
const QUOTES: usize = 4;
const PRODUCT: usize = 5;
const REFERENCE: usize = 6;
const ITEM_KEY: usize = 9;
const ITEM_DOUBLE: usize = 10;
const SEQUENCES: usize = 11;
const LATEST: usize = 12;

fn table() -> RecordBatch {
    let text = |values: [&str; 4]| Arc::new(StringArray::from(values.to_vec())) as ArrayRef;
    let numbers = |values: [i32; 4]| Arc::new(Int32Array::from(values.to_vec())) as ArrayRef;
    let floats = |factor: f32| {
        Arc::new(Float32Array::from_iter_values(
            [1.0, 2.0, 3.0, 5.0].map(|x: f32| x / 7e20 * factor),
        )) as ArrayRef
    };
    let fields = [("key", numbers([1, 2, 3, 5])), ("double", numbers([2, 4, 6, 10]))];
    let items = StructArray::from(RecordBatch::try_from_iter(fields).unwrap());
    let item = Arc::new(Field::new("item", items.data_type().clone(), false));
    let lists =
        ListArray::new(item, OffsetBuffer::from_lengths([1, 0, 3, 0]), Arc::new(items), None);
    RecordBatch::try_from_iter([
        ("key", Arc::new(Int32Array::from(vec![Some(-7), Some(20), None, Some(31)])) as ArrayRef),
        ("float", floats(1.0)),
        ("template", text(["n=07 ff", "é", "1969-12-31T23:59:59.9", "n=123 0a"])),
        ("repeats", text(["twice", "one", "twice", "other"])),
        ("quotes", text(["a-7b", "é", "20", "n=07 ff!"])),
        ("product", floats(2.0)),
        ("reference", Arc::new(Int32Array::from(vec![None, Some(-7), Some(31), Some(8)]))),
        ("list", Arc::new(lists)),
        ("sequences", numbers([5, 8, 5, 5])),
        ("latest", numbers([10, 20, 11, 9])),
    ])
    .unwrap()
}

fn frame(bytes: &[u8]) -> Vec<u8> {
    let mut sized = Vec::new();
    sized.put_sized(&zstd::bulk::compress(bytes, 1).unwrap());
    sized
}

fn plain(strings: &[&[u8]]) -> Stream {
    let lengths: Vec<i32> = strings.iter().map(|string| string.len() as i32).collect();
    Stream::join([
        Stream::head(&[Plain as u8]),
        Stream::pco(&lengths),
        Stream::page(&strings.concat()),
    ])
}

/// `hex_field` is the second field of the skeleton that has two.
fn template(hex_field: [u8; 4], codes: [i32; 4]) -> Stream {
    let first = [&b"\x02n="[..], &[0, 0, 2, 0], b"\x01 ", &hex_field].concat();
    let (text, time) = ([0, 7, 0, 0, 0], [0, 5, 0, 0, 1]);
    Stream::join([
        Stream::head(&[Template as u8, 1, 3, (text.len() + first.len() + time.len()) as u8]),
        plain(&[&text, &first, &time]).into_table(),
        Stream::pco(&codes),
        plain(&["é".as_bytes()]),
        Stream::pco(&[0x1ffi64, 10]),
        Stream::head(&[Integers as u8, 8]),
        Stream::pco(&[7i64, 0, -1, 123]),
    ])
}

fn repeats(block_size: u8, codes: [i32; 2]) -> Stream {
    let Stream(entries_head, block) = plain(&[b"twice"]);
    let mut head = [&[Repeats as u8][..], &entries_head, &[1, 1, block_size]].concat();
    head.put_sized(&block);
    let patches = Stream::join([Stream::page(&[2]), Stream::pco(&[0, 1]), Stream::pco(&codes)]);
    Stream::join([Stream::head(&head), patches, plain(&[b"one", b"other"])])
}

/// The places and distances are those of the quotes from the keys.
fn quotes(places: [i32; 4], distances: [i32; 2]) -> Stream {
    Stream::join([
        Stream::head(&[Quotes as u8]),
        Stream::pco(&places),
        Stream::pco(&distances),
        Stream::pco(&[0, 1, 0, -2]),
        Stream::pco(&[0, -3]),
        plain(&[b"ab", b"", b"", b"!"]),
    ])
}

fn reference(distances: [i32; 2]) -> Stream {
    // The page starts with its compressed bitmap, in which only the first slot is null.
    let page = [&[2][..], &frame(&[0b1110]), &[2]].concat();
    let start = Stream(vec![Integers as u8, 4, Reference as u8, 2], page);
    Stream::join([start, Stream::pco(&[0, 0]), Stream::pco(&distances), Stream::pco(&[8])])
}

/// `packed` is what the page's zstd frame holds.
fn sequences(width: u8, packed: &[u8]) -> Stream {
    Stream(vec![Integers as u8, 4, Sequences as u8, 10, width], frame(packed))
}

fn latest(firsts: &[i32], differences: &[i32]) -> Stream {
    let start = Stream::head(&[Integers as u8, 4, Latest as u8, 2]);
    Stream::join([start, Stream::pco(firsts), Stream::pco(differences)])
}

fn set(parts: &mut Parts, column: usize, encoding: Encoding, predictors: &[usize], stream: Stream) {
    let column = &mut parts.columns[column];
    (column.head, column.pages) = (stream.0, vec![stream.1]);
    column.chunk.encodings.insert(encoding);
    column.chunk.predictors = predictors.to_vec();
}

fn sound_parts() -> Parts {
    let mut parts = Parts::of(&table(), WriteOptions::new());
    let mut product = vec![Integers as u8, 4, Product as u8, 2];
    product.put_varint(2f64.to_bits());
    product.extend([Constant as u8, 0]);
    let doubled = [Integers as u8, 4, Sum as u8, 4, 0, Constant as u8, 0];
    set(&mut parts, TEMPLATE, Template, &[], template([2, 1, 2, 0], [1, 0, 2, 1]));
    set(&mut parts, REPEATS, Repeats, &[], repeats(5, [0, 0]));
    set(&mut parts, QUOTES, Quotes, &[KEY, TEMPLATE], quotes([2, 0, 1, 0], [0, -1]));
    set(&mut parts, PRODUCT, Product, &[FLOAT], Stream::head(&product));
    set(&mut parts, REFERENCE, Reference, &[KEY], reference([-1, 1]));
    parts.columns[REFERENCE].chunk.encodings.insert(Sequences);
    set(&mut parts, ITEM_DOUBLE, WithinItems, &[ITEM_KEY], Stream::head(&doubled));
    set(&mut parts, SEQUENCES, Sequences, &[], sequences(2, &[0b1100]));
    set(&mut parts, LATEST, Latest, &[SEQUENCES], latest(&[10, 20], &[1, -2]));
    parts
}

pub fn specimen() -> Vec<u8> {
    let file = sound_parts().into_file();
    assert_eq!(read(file.clone(), &ReadOptions::new()).unwrap(), [table()]);
    file
}

#[track_caller]
fn assert_corrupt(words: &str, change: impl FnOnce(&mut Parts)) {
    let mut parts = sound_parts();
    change(&mut parts);
    let error = read(parts.into_file(), &ReadOptions::new()).unwrap_err();
    assert!(error.kind() == ErrorKind::Corrupt && error.to_string().contains(words), "{error}");
}

#[test]
fn a_template_with_a_false_field_or_code_is_refused() {
    for (words, field, codes) in [
        ("a field of kind 8", [8, 1, 2, 0], [1, 0, 2, 1]),
        ("no such stream", [2, 2, 2, 0], [1, 0, 2, 1]),
        ("no such stream, digits", [2, 1, 17, 0], [1, 0, 2, 1]),
        ("recorded size", [2, 1, 16, 0], [1, 0, 2, 1]),
        ("recorded size", [2, 1, 1, 0], [1, 0, 2, 1]),
        ("a code lies outside", [2, 1, 2, 0], [1, 0, 3, 1]),
    ] {
        assert_corrupt(words, |parts| set(parts, TEMPLATE, Template, &[], template(field, codes)));
    }
}

#[test]
fn repeats_with_a_false_size_or_code_are_refused() {
    for (words, size, codes) in [
        ("recorded size", 6, [0, 0]),
        ("the size of a block is 99", 99, [0, 0]),
        ("a code lies outside", 5, [0, 1]),
    ] {
        assert_corrupt(words, |parts| set(parts, REPEATS, Repeats, &[], repeats(size, codes)));
    }
}

#[test]
fn a_place_or_distance_that_leads_nowhere_is_refused() {
    for (words, places, distances) in [
        ("outside its string", [4, 0, 1, 0], [0, -1]),
        ("outside its string", [i32::MIN, 0, 1, 0], [0, -1]),
        ("outside its page", [2, 0, 1, 0], [-1, -1]),
        ("outside its page", [2, 0, 1, 0], [0, i32::MAX]),
        ("quotes a null", [2, 0, 1, 0], [0, 0]),
    ] {
        let stream = quotes(places, distances);
        assert_corrupt(words, |parts| set(parts, QUOTES, Quotes, &[KEY, TEMPLATE], stream));
    }
    assert_corrupt("outside its page", |parts| {
        set(parts, REFERENCE, Reference, &[KEY], reference([-1, 2]))
    });
}

#[test]
fn sequences_with_a_false_width_or_size_are_refused() {
    for (words, width, packed) in [
        ("cannot be 0 bits wide", 0, &[][..]),
        ("cannot be 3 bits wide", 3, &[0, 0]),
        ("disagrees with the number of its values", 2, &[0, 0]),
        ("disagrees with the number of its values", 16, &[0; 7]),
    ] {
        assert_corrupt(words, |parts| {
            set(parts, SEQUENCES, Sequences, &[], sequences(width, packed))
        });
    }
}

#[test]
fn a_predictor_must_be_of_the_same_record_and_stand_alone() {
    let with = |column: usize, predictors: &'static [usize]| {
        move |parts: &mut Parts| parts.columns[column].chunk.predictors = predictors.to_vec()
    };
    assert_corrupt("disagree with its schema", with(ITEM_DOUBLE, &[99]));
    assert_corrupt("disagree with its schema", with(REFERENCE, &[ITEM_KEY]));
    assert_corrupt("itself predicted", with(ITEM_DOUBLE, &[ITEM_DOUBLE]));
    assert_corrupt("itself predicted", with(QUOTES, &[KEY, QUOTES]));
    assert_corrupt("no integer for each row", with(REFERENCE, &[REPEATS]));
    assert_corrupt("cannot stand here", |parts| {
        parts.columns[REFERENCE].chunk.encodings.insert(WithinItems)
    });
}
