//! What a filter leaves unread.

use std::sync::Arc;

use arrow_array::*;
use pcof::{ErrorKind, Predicate, ReadOptions, Reader, WriteOptions};

use super::row_numbers;
use crate::file::generate::Random;
use crate::file::recording::Recording;
use crate::file::{scan, table, write};

const RARE_ROW: u32 = 25_555;

struct Fixture {
    source: Recording,
    reader: Reader,
    keys: UInt64Array,
}

impl Fixture {
    /// 40 pages in 4 row groups. Only `row` has bounds that tell pages apart.
    fn new() -> Self {
        let (random, rows) = (&mut Random(1), || 0..40_000);
        let keys = UInt64Array::from_iter_values(rows().map(|_| random.next()));
        let noise = UInt64Array::from_iter_values(rows().map(|_| random.next()));
        let mut colour =
            |row| if row == RARE_ROW { "mauve" } else { random.one_of(&["aqua", "zinc"]) };
        let batch = table([
            ("row", Arc::new(UInt32Array::from_iter_values(rows())) as ArrayRef),
            ("key", Arc::new(keys.clone())),
            ("colour", Arc::new(StringArray::from_iter_values(rows().map(&mut colour)))),
            ("noise", Arc::new(noise)),
        ]);
        let options = WriteOptions::new().with_page_rows(1000).with_row_group_rows(10_000);
        let source = Recording(write(&batch, options.with_bloom_filter("key")), Arc::default());
        Self { reader: Reader::new("test", source.clone()).unwrap(), source, keys }
    }

    /// The rows, and the pages of this column of which a byte was read.
    fn read(&self, options: ReadOptions, column: &str) -> (Vec<u32>, Vec<usize>) {
        self.source.take_sizes();
        let rows =
            row_numbers(&scan(&self.reader, &options.with_columns(["row", "noise"])).unwrap());
        let fetched = self.source.1.lock().unwrap().clone();
        let was_read = |page: &std::ops::Range<u64>| {
            fetched.iter().any(|range| range.start < page.end && page.start < range.end)
        };
        let pages = self.page_ranges(column).into_iter().enumerate();
        (rows, pages.filter(|(_, page)| was_read(page)).map(|(number, _)| number).collect())
    }

    /// The writer lays a row group's chunks end to end, each with its head before its pages.
    fn page_ranges(&self, column: &str) -> Vec<std::ops::Range<u64>> {
        let metadata = self.reader.metadata();
        let (column, mut ranges) = (metadata.find_column(column).unwrap(), Vec::new());
        self.reader.load_indexes(&[0, 1, 2, 3]).unwrap();
        for (number, row_group) in metadata.row_groups().iter().enumerate() {
            let chunk = |column| metadata.chunk(column, number).unwrap();
            let before: u64 = (0..column).map(|earlier| chunk(earlier).size()).sum();
            let mut end = row_group.byte_range().start + before + chunk(column).head_size();
            for page in chunk(column).pages() {
                end += page.size();
                ranges.push(end - page.size()..end);
            }
        }
        ranges
    }
}

fn filter(predicate: Predicate) -> ReadOptions {
    ReadOptions::new().with_filter(predicate)
}

#[test]
fn statistics_bloom_filters_and_dictionaries_leave_pages_unread() {
    let file = Fixture::new();
    let range = Predicate::greater("row", 11_998).and(Predicate::less("row", 12_001));
    assert_eq!(file.read(filter(range), "noise"), (vec![11_999, 12_000], vec![11, 12]));

    let third_row_group: Vec<_> = (20..30).collect();
    let by_key = Predicate::equal("key", file.keys.value(RARE_ROW as usize));
    for (predicate, column) in [(by_key, "key"), (Predicate::equal("colour", "mauve"), "colour")] {
        for threads in [1, 2] {
            let options = || filter(predicate.clone()).with_threads(threads);
            assert_eq!(file.read(options(), column), (vec![RARE_ROW], third_row_group.clone()));
            assert_eq!(file.read(options(), "noise").1, [25]);
        }
    }
}

#[test]
fn skipping_returns_whole_pages_and_reads_none_for_the_predicate() {
    let file = Fixture::new();
    let by_key = Predicate::equal("key", file.keys.value(RARE_ROW as usize));
    let skipping = ReadOptions::new().with_skipping(by_key);
    assert_eq!(file.read(skipping.clone(), "key"), ((20_000..30_000).collect(), vec![]));

    let both = skipping.with_filter(Predicate::less("row", 20_002));
    assert_eq!(file.read(both, "noise"), (vec![20_000, 20_001], vec![20]));
}

#[test]
fn a_limit_after_a_filter_reads_little() {
    let file = Fixture::new();
    let (rows, pages) =
        file.read(filter(Predicate::equal("colour", "zinc")).with_limit(600), "noise");
    assert_eq!((rows.len(), pages), (600, vec![0, 1, 2]));
}

#[test]
fn the_rows_before_a_damaged_page_arrive_and_a_skipped_one_does_no_harm() {
    let file = Fixture::new();
    let mut bytes = file.source.0.to_vec();
    bytes[file.page_ranges("key")[30].start as usize] ^= 1;
    let reader = Reader::from_bytes(bytes).unwrap();
    let odd_keys = filter(Predicate::greater("key", u64::MAX / 2)).with_columns(["row"]);
    let expected = (0..30_000).filter(|&row| file.keys.value(row as usize) > u64::MAX / 2);
    let expected: Vec<_> = expected.collect();

    let early = odd_keys.clone().with_filter(Predicate::less("row", 30_000));
    assert_eq!(row_numbers(&scan(&reader, &early).unwrap()), expected);
    for threads in [1, 3] {
        let mut items: Vec<_> =
            reader.scan(&odd_keys.clone().with_threads(threads)).unwrap().collect();
        let error = pcof::Error::from(items.pop().unwrap().unwrap_err());
        assert_eq!((error.kind(), error.row_group()), (ErrorKind::Corrupt, Some(3)));
        let batches: Vec<_> = items.into_iter().map(Result::unwrap).collect();
        assert_eq!(row_numbers(&batches), expected);
    }
}
