//! Files of format 1 that every later release must read. They are never rewritten, only added to.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::{ArrayRef, Int32Array, StringArray};
use pcof::{Encoding, ReadOptions, Reader, Release, Writer};

use super::logical::assert_same;
use super::samples::{self, Sample};
use super::{scan, table};

fn path_of(sample: &Sample) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/format-1/{}.pcof", sample.name))
}

#[test]
fn frozen_files_hold_their_samples_and_every_encoding() {
    let mut encodings = HashSet::<Encoding>::new();
    for sample in samples::all() {
        println!("{}", sample.name);
        let reader = Reader::open(path_of(&sample)).unwrap();
        assert_eq!(reader.schema(), sample.batches[0].schema_ref());
        assert_same(&scan(&reader, &ReadOptions::new()).unwrap(), &sample.batches);
        assert!(reader.verify().unwrap().is_empty());
        let metadata = reader.metadata();
        let writer = (sample.release > Release::V0_1).then(|| format!("pcof {}.0", sample.release));
        assert_eq!(metadata.written_by(), writer.as_deref());
        assert_eq!(metadata.readable_by(), sample.release.to_string());
        assert_eq!(metadata.sort_order(), sample.sort_order);
        assert_eq!(metadata.user_metadata(), &sample.user_metadata);
        for column in 0..metadata.columns().len() {
            let chunks = (0..metadata.row_groups().len())
                .map(|group| metadata.chunk(column, group).unwrap());
            encodings.extend(chunks.flat_map(|chunk| chunk.encodings().iter()));
        }
    }
    assert_eq!(encodings.len(), 26, "{encodings:?}");
}

/// Run after adding a sample: `cargo test freeze_new_samples -- --ignored`.
#[test]
#[ignore = "writes into the source tree"]
fn freeze_new_samples() {
    for sample in samples::all().into_iter().filter(|sample| !path_of(sample).exists()) {
        let options = sample.options.clone().with_sort_order(sample.sort_order.clone());
        let mut writer = Writer::new(Vec::new(), sample.batches[0].schema(), options).unwrap();
        sample.batches.iter().for_each(|batch| writer.write(batch).unwrap());
        sample.user_metadata.iter().for_each(|(key, value)| writer.set_metadata(key, value));
        let file = writer.finish().unwrap().0.into();
        assert_same(&super::read(&file), &sample.batches);
        std::fs::write(path_of(&sample), file).unwrap();
    }
}

/// The bytes of the specification's example are those at the start of each line of its `hex` blocks.
#[test]
fn the_example_in_the_specification_holds_its_table() {
    let ids: ArrayRef = Arc::new(Int32Array::from(vec![Some(7), None, Some(9), Some(10), Some(8)]));
    let cities: ArrayRef =
        Arc::new(StringArray::from(vec!["Oslo", "Oslo", "Bern", "Oslo", "Oslo"]));
    let batch = table([("id", ids), ("city", cities)]);

    let text = include_str!("../../../format-spec/example.md");
    let bytes_of = |label: &str| -> Vec<u8> {
        let blocks = text.split(label).skip(1).map(|block| block.split("```").next().unwrap());
        let digits = blocks
            .flat_map(str::lines)
            .flat_map(|line| line.split('#').next().unwrap().split_whitespace());
        digits.map(|digits| u8::from_str_radix(digits, 16).unwrap()).collect()
    };
    let (file, message) = (bytes_of("```hex\n"), bytes_of("```hex footer\n"));
    assert_same(&super::read(&file.clone().into()), &[batch]);
    let reader = Reader::from_bytes(file.clone()).unwrap();
    assert!(reader.verify().unwrap().is_empty());
    let footer_start = file.len() - reader.metadata().footer_size() as usize;
    assert_eq!(zstd::decode_all(&file[footer_start..file.len() - 16]).unwrap(), message);
}
