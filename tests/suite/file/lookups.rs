//! Reading a few rows: they come back from any encoding, and what they share is fetched once.

use std::io;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use arrow_array::*;
use bytes::Bytes;
use pcof::{Encoding, Predicate, ReadAt, ReadOptions, Reader, RowSelection, WriteOptions};

use super::generate::Random;
use super::logical::assert_same;
use super::newer_samples::{self, words};
use super::recording::Recording;
use super::{PRESETS, chunk, column, samples, scan, table, write};

/// Single rows at the ends of pages and of Pco's batches, and random sets of rising density.
fn assert_rows_come_back(reader: &Reader, batch: &RecordBatch) {
    let (random, count) = (&mut Random(7), batch.num_rows());
    let first_page = reader.metadata().row_groups()[0].page_rows()[0] as usize;
    let singles = [0, 255, 256, first_page - 1, first_page, count - 1].map(|row| vec![row % count]);
    let sets = [2, 3, 5, 9, 40, 400].map(|size| (0..size).map(|_| random.below(count)).collect());
    for (mut rows, views) in singles.into_iter().chain(sets).zip([false, true].into_iter().cycle())
    {
        rows.sort_unstable();
        rows.dedup();
        let selection = RowSelection::from_rows(rows.iter().map(|&row| row as u64));
        let found = scan(reader, &ReadOptions::new().with_rows(selection).with_views(views));
        let expected: Vec<_> = rows.iter().map(|&row| batch.slice(row, 1)).collect();
        assert_same(&found.unwrap(), &expected);
    }
}

#[test]
fn any_rows_come_back_from_any_encoding() {
    let older = samples::all().into_iter().filter(|sample| sample.batches.len() == 1);
    let older = older.map(|sample| (sample.batches[0].clone(), sample.options));
    let newer =
        PRESETS.map(|it| (newer_samples::events(), newer_samples::options().with_preset(it)));
    let mut tried = 0;
    for (batch, options) in older.chain(newer).filter(|(batch, _)| batch.num_rows() > 0) {
        assert_rows_come_back(&Reader::from_bytes(write(&batch, options)).unwrap(), &batch);
        tried += 1;
    }
    assert!(tried >= 7, "{tried}");
}

#[test]
fn rows_come_back_from_a_zstd_frame_of_many_blocks() {
    let documents =
        (0..600).map(|row| (row % 9 != 4).then(|| words(row, 300 * (row as usize % 3))));
    let batch = column(documents.collect::<StringArray>());
    let reader = Reader::from_bytes(write(&batch, WriteOptions::new())).unwrap();
    let chunk = chunk(&reader, "x");
    assert!(
        chunk.encodings().contains(Encoding::Zstd) && chunk.pages()[0].decoded_size() > 900_000
    );
    assert_rows_come_back(&reader, &batch);
}

#[test]
fn a_column_that_is_filtered_on_few_rows_is_returned_for_fewer() {
    let batch = newer_samples::events();
    let numbers: ArrayRef = Arc::new(Int32Array::from_iter_values((0..3000).map(|row| row % 50)));
    for name in ["stamp", "parent span", "link", "description", "parent key"] {
        let batch = table([("number", numbers.clone()), (name, batch[name].clone())]);
        let reader = Reader::from_bytes(write(&batch, newer_samples::options())).unwrap();
        let other = Predicate::equal(name, Scalar::new(batch[name].slice(1207, 1)));
        let filter = Predicate::equal("number", 7).and(!other);
        let differs = |&row: &usize| {
            batch[name].is_valid(row) && batch[name].slice(row, 1) != batch[name].slice(1207, 1)
        };
        let expected: Vec<_> =
            (7..3000).step_by(50).filter(differs).map(|row| batch.slice(row, 1)).collect();
        assert_same(&scan(&reader, &ReadOptions::new().with_filter(filter)).unwrap(), &expected);
    }
}

/// A column with a dictionary, in two row groups of four pages.
fn cities() -> Bytes {
    let random = &mut Random(1);
    let batch =
        column(StringArray::from_iter_values((0..8000).map(|_| words(random.next() % 90, 2))));
    write(&batch, WriteOptions::new().with_page_rows(1000).with_row_group_rows(4000))
}

#[test]
fn a_second_lookup_fetches_only_its_page() {
    let source = Recording(cities(), Arc::default());
    let reader = Reader::new("test", source.clone()).unwrap();
    let chunk = chunk(&reader, "x");
    let (head, page) = (chunk.head_size(), |page: usize| chunk.pages()[page].size());
    let fetched_for = |reader: &Reader, row| {
        source.take_sizes();
        reader.take(&[row], &ReadOptions::new()).unwrap();
        source.take_sizes()
    };
    // A scan of everything keeps nothing.
    scan(&reader, &ReadOptions::new()).unwrap();
    assert_eq!(fetched_for(&reader, 2500), [head, page(2)]);
    assert_eq!(fetched_for(&reader.clone(), 3500), [page(3)]);
    assert_eq!(fetched_for(&reader, 6500).len(), 2, "another row group has another head");
    let opened_again = Reader::new("test", source.clone()).unwrap();
    assert_eq!(fetched_for(&opened_again, 3500), [head, page(3)]);
}

struct Changing(Arc<Mutex<Vec<u8>>>);

impl ReadAt for Changing {
    fn size(&self) -> io::Result<u64> {
        Ok(self.0.lock().unwrap().len() as u64)
    }

    fn read_range(&self, range: Range<u64>) -> io::Result<Bytes> {
        Bytes::from(self.0.lock().unwrap().clone()).read_range(range)
    }
}

#[test]
fn verifying_reads_the_heads_that_lookups_have_kept() {
    let file = Arc::new(Mutex::new(cities().to_vec()));
    let reader = Reader::new("test", Changing(file.clone())).unwrap();
    reader.take(&[2500], &ReadOptions::new()).unwrap();
    file.lock().unwrap()[reader.metadata().row_groups()[0].byte_range().start as usize + 20] ^= 1;
    assert!(reader.verify().unwrap()[0].to_string().contains("head"));
}

#[test]
fn large_rows_come_in_smaller_batches() {
    let values =
        FixedSizeBinaryArray::try_from_iter((0..4000).map(|row| [row as u8; 3000])).unwrap();
    let reader = Reader::from_bytes(write(&column(values), WriteOptions::new())).unwrap();
    let batches = |rows| scan(&reader, &ReadOptions::new().with_batch_rows(rows)).unwrap().len();
    assert_eq!((batches(16_384), batches(1 << 20)), (3, 1));
}
