//! Files that say something false or unknown about themselves, under right checksums.

use std::sync::Arc;

use arrow_array::types::{Int8Type, Int32Type};
use arrow_array::*;
use arrow_schema::{DataType, Field, Schema};

use super::exercise::exercise;
use super::parts::{Parts, Stream, read, seal, unpack, write};
use crate::format::{MinOrMax, Put, StoredStatistics, schema};
use crate::{Encoding, Error, ErrorKind, ReadOptions, Reader, SortKey, WriteOptions, limits};

const NUMBER: usize = 0;
const TEXT: usize = 1;
const LIST: usize = 2;
const ITEM: usize = 3;

fn table() -> RecordBatch {
    let lists = [None, Some([]), Some([]), Some([])].map(|list| list.map(Vec::<Option<i32>>::from));
    RecordBatch::try_from_iter([
        ("number", Arc::new(Int32Array::from(vec![3, 1, 4, 1])) as ArrayRef),
        ("text", Arc::new(StringArray::from(vec!["b", "a", "b", "b"]))),
        ("list", Arc::new(ListArray::from_iter_primitive::<Int32Type, _, _>(lists))),
    ])
    .unwrap()
}

fn changed(change: impl FnOnce(&mut Parts)) -> Vec<u8> {
    let mut parts = Parts::of(&table(), WriteOptions::new().with_bloom_filter("number"));
    change(&mut parts);
    parts.into_file()
}

/// With `fields` added to the footer's message.
fn with_footer_fields(fields: &[u8]) -> Vec<u8> {
    let (body, message) = unpack(&changed(|_| {}));
    seal(&body, &zstd::bulk::compress(&[&message, fields].concat(), 1).unwrap())
}

fn with_schema(fields: Vec<Field>) -> Vec<u8> {
    changed(|parts| parts.footer.schema = schema::to_bytes(&Schema::new(fields)).unwrap().into())
}

fn with_stream(column: usize, stream: Stream) -> Vec<u8> {
    changed(|parts| {
        (parts.columns[column].head, parts.columns[column].pages) = (stream.0, vec![stream.1]);
    })
}

#[track_caller]
fn assert_says(error: &Error, words: &str) {
    assert!(error.to_string().contains(words), "{error}");
}

/// Without a look at any head or page.
#[track_caller]
fn assert_refused_at_once(file: Vec<u8>, words: &str) {
    let planned = Reader::from_bytes(file).and_then(|reader| reader.scan(&ReadOptions::new()));
    assert_says(&planned.unwrap_err(), words);
}

#[track_caller]
fn assert_unreadable(file: Vec<u8>, words: &str) {
    assert_says(&read(file, &ReadOptions::new()).unwrap_err(), words);
}

#[track_caller]
fn assert_only_verify_finds(file: Vec<u8>, words: &str) {
    assert_eq!(read(file.clone(), &ReadOptions::new()).unwrap(), [table()]);
    assert_says(&Reader::from_bytes(file).unwrap().verify().unwrap()[0], words);
}

#[test]
fn an_unknown_footer_field_is_ignored() {
    assert!(exercise(changed(|_| {})));
    assert_eq!(read(with_footer_fields(&[15 << 3, 1]), &ReadOptions::new()).unwrap(), [table()]);
}

#[test]
fn an_unknown_required_feature_is_refused_by_name() {
    let error = Reader::from_bytes(with_footer_fields(b"\x0a\x07ciphers")).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Unsupported);
    assert_says(&error, "\"ciphers\"");
}

#[test]
fn an_unknown_encoding_fails_its_column_alone() {
    let in_index = changed(|parts| parts.columns[TEXT].chunk.encodings.0 |= 1 << 41);
    for file in [in_index, with_stream(TEXT, Stream::head(&[41]))] {
        let error = read(file.clone(), &ReadOptions::new()).unwrap_err();
        assert_eq!((error.kind(), error.column()), (ErrorKind::Unsupported, Some("text")));
        assert_says(&error, "encoding 41");
        let others = read(file, &ReadOptions::new().with_columns(["number", "list"])).unwrap();
        assert_eq!(others, [table().project(&[NUMBER, LIST]).unwrap()]);
    }
}

#[test]
fn a_footer_past_a_limit_is_refused_at_once() {
    let size = limits::FOOTER_BYTES as u32 + 1;
    let trailer = [&[size, 0, 1].map(u32::to_le_bytes).concat()[..], b"PCOF"].concat();
    let error = crate::Metadata::parse("", 1 << 40, trailer.into()).unwrap_err();
    assert_says(&error, "claims a footer of 268435457 bytes");
    let mebibyte = zstd::bulk::compress(&[0; 1 << 20], 1).unwrap();
    assert_refused_at_once(seal(b"PCOF", &mebibyte.repeat(257)), "decompresses to more than");

    let rows = |page_rows: Vec<u32>| changed(|parts| parts.page_rows = page_rows);
    assert_refused_at_once(rows(vec![limits::PAGE_ROWS as u32 + 1]), "a page claims");
    assert_refused_at_once(rows(vec![limits::PAGE_ROWS as u32; 17]), "a row group claims");
    assert_refused_at_once(rows(vec![1; 1000]), "more pages than the file has room for");
    let columns = changed(|parts| parts.footer.columns.resize(limits::COLUMNS + 1, <_>::default()));
    assert_refused_at_once(columns, "more columns than the limit");
}

#[test]
fn a_schema_past_a_limit_is_refused_at_once() {
    let leaf = Field::new("x", DataType::Null, true);
    let nest = |item, _| Field::new_list("x", item, true);
    let deep = (0..limits::NESTING_DEPTH).fold(leaf.clone(), nest);
    assert_refused_at_once(with_schema(vec![deep]), "nested over 32 levels");
    let long = Field::new_struct("x".repeat(1 << 20), vec![leaf; 256], true);
    assert_refused_at_once(with_schema(vec![long]), "paths take over");
}

#[test]
fn an_index_past_a_limit_is_refused_at_once() {
    let values = limits::CHUNK_VALUES as u64 + 1;
    let text = limits::PAGE_TEXT_BYTES as u64 + 1;
    for file in [
        changed(|parts| parts.columns[ITEM].statistics().slot_count = values),
        changed(|parts| parts.columns[TEXT].statistics().text_size = text),
    ] {
        assert_refused_at_once(file, "page 0: the page claims more values or bytes than the limit");
    }
    let predictors = vec![TEXT; limits::PREDICTORS + 1];
    let file = changed(|parts| parts.columns[NUMBER].chunk.predictors = predictors);
    assert_refused_at_once(file, "the number of predictors is 9");
}

#[test]
fn an_index_that_contradicts_its_column_is_refused_at_once() {
    let kept =
        |parts: &mut Parts| parts.columns[LIST].chunk.encodings.insert(Encoding::KeptDictionary);
    assert_refused_at_once(changed(kept), "kept dictionary encoding cannot stand here");
    let sized = changed(|parts| parts.columns[NUMBER].statistics().text_size = 1 << 30);
    assert_refused_at_once(sized, "page 0: the index's counts disagree");
    let mut parts = Parts::of(&table(), WriteOptions::new().with_page_rows(2));
    for (page, count) in parts.columns[NUMBER].chunk.pages.iter_mut().zip([1, 3]) {
        page.statistics.slot_count = count;
    }
    assert_refused_at_once(parts.into_file(), "page 0: the index's counts disagree");
}

#[test]
fn a_head_or_page_past_a_limit_is_refused_before_it_is_decoded() {
    let integers = |stream: &[u8]| Stream::head(&[&[Encoding::Integers as u8, 4], stream].concat());
    let runs = [Encoding::Runs as u8; limits::ENCODING_DEPTH + 1];
    assert_unreadable(with_stream(NUMBER, integers(&runs)), "nested deeper than the limit");
    let dictionary = integers(&[Encoding::Dictionary as u8, 5]);
    assert_unreadable(with_stream(NUMBER, dictionary), "dictionary is 5, over the limit of 4");
    let mut lengths = vec![Encoding::Constant as u8];
    lengths.put_signed(limits::CHUNK_VALUES as i64);
    let mut parts = Parts::of(&table().slice(1, 3), WriteOptions::new());
    parts.columns[LIST].head = integers(&lengths).0;
    assert_unreadable(parts.into_file(), "lengths of the values do not add up");

    // A frame of no blocks, which says that it holds a gibibyte.
    lengths = vec![Encoding::Zstd as u8, Encoding::Constant as u8];
    lengths.put_signed(1 << 28);
    let file = changed(|parts| {
        let text = &mut parts.columns[TEXT];
        text.statistics().text_size = 1 << 30;
        text.head = lengths;
        text.pages = vec![vec![9, 0x28, 0xb5, 0x2f, 0xfd, 0xa0, 0, 0, 0, 0x40]];
    });
    assert_unreadable(file, "a zstd frame disagrees");
}

#[test]
fn verify_finds_false_statistics() {
    let number = |value: i32| Some(MinOrMax::from_integer(value.into()));
    type Change<'a> = &'a dyn Fn(&mut StoredStatistics);
    let changes: [(usize, Change); 8] = [
        (NUMBER, &|page| page.min = number(2)),
        (NUMBER, &|page| page.min = number(0)),
        (NUMBER, &|page| page.max = number(3)),
        (NUMBER, &|page| (page.min, page.max) = (None, None)),
        (NUMBER, &|page| page.positive_nan = true),
        (TEXT, &|page| page.null_entries = 1),
        (LIST, &|page| page.null_entries = 1),
        (ITEM, &|page| (page.min, page.max) = (number(1), number(1))),
    ];
    for (column, change) in changes {
        let file = changed(|parts| change(parts.columns[column].statistics()));
        assert_only_verify_finds(file, "page 0: the statistics disagree with the values");
    }
    let not_text = Some(MinOrMax { bytes: vec![0xff].into(), exact: false });
    let file = changed(|parts| parts.columns[TEXT].statistics().max = not_text);
    assert_only_verify_finds(file, "not valid UTF-8");
}

#[test]
fn verify_finds_a_false_sort_order() {
    let file = changed(|parts| parts.footer.sort_order = vec![SortKey::new(NUMBER, false, false)]);
    assert_only_verify_finds(file, "not in the order that the footer records");
}

#[test]
fn verify_finds_a_bloom_filter_that_lacks_a_value() {
    let fewer = Parts::of(&table().slice(0, 2), WriteOptions::new().with_bloom_filter("number"));
    let filter = fewer.columns[NUMBER].bloom_filter.clone();
    let file = changed(|parts| parts.columns[NUMBER].bloom_filter = filter);
    assert_only_verify_finds(file, "the Bloom filter lacks a value");
}

#[test]
fn a_dictionary_entry_that_is_not_text_is_refused_even_if_unused() {
    let (dictionary, plain, constant) = (Encoding::Dictionary, Encoding::Plain, Encoding::Constant);
    let table = [dictionary as u8, 3, 3, plain as u8, constant as u8, 2, b'a', b'b', 0xff];
    let codes = [Stream::head(&[Encoding::Integers as u8, 4]), Stream::pco(&[1, 0, 1, 1])];
    let stream = Stream::join([Stream::head(&table), Stream::join(codes)]);
    assert_unreadable(with_stream(TEXT, stream), "not valid UTF-8");
}

#[test]
fn an_inner_dictionary_may_have_more_entries_than_its_keys_can_name() {
    let entries: ArrayRef = Arc::new(Int32Array::from_iter_values(0..200));
    let batch = |first: i8| {
        let inner = DictionaryArray::<Int8Type>::new(vec![first, 9].into(), entries.clone());
        let outer = DictionaryArray::<Int8Type>::new([0, 1].repeat(50).into(), Arc::new(inner));
        RecordBatch::try_from_iter([("x", Arc::new(outer) as ArrayRef)]).unwrap()
    };
    let file = write(&[batch(1), batch(2)], WriteOptions::new());
    let found = read(file.clone(), &ReadOptions::new()).unwrap();
    assert_eq!([found[0].slice(0, 100), found[0].slice(100, 100)], [batch(1), batch(2)]);
    assert!(exercise(file));
}

#[test]
fn a_list_view_may_not_have_null_items_against_its_schema() {
    let lists = ListViewArray::from_iter_primitive::<Int32Type, _, _>([Some([None, Some(1)])]);
    let batch = RecordBatch::try_from_iter([("x", Arc::new(lists) as ArrayRef)]).unwrap();
    let mut parts = Parts::of(&batch, WriteOptions::new());
    let item = Arc::new(Field::new("item", DataType::Int32, false));
    let strict = Schema::new(vec![Field::new("x", DataType::ListView(item), false)]);
    parts.footer.schema = schema::to_bytes(&strict).unwrap().into();
    assert_unreadable(parts.into_file(), "the items have nulls");
}

#[test]
fn rows_can_be_taken_from_lists_of_a_null_type_that_is_not_nullable() {
    let item = Arc::new(Field::new("item", DataType::Null, false));
    let lists = arrow_data::ArrayData::builder(DataType::List(item))
        .len(2)
        .add_buffer(vec![0i32, 1, 3].into())
        .add_child_data(NullArray::new(3).into_data());
    let batch = RecordBatch::try_from_iter([("x", make_array(lists.build().unwrap()))]).unwrap();
    assert!(exercise(write(&[batch], WriteOptions::new())));
}
