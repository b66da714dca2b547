//! A hash of the bytes of many files, which `.ci/platforms` compares between processors.

use std::fmt::Write;

use arrow_array::RecordBatch;
use pcof::WriteOptions;
use xxhash_rust::xxh3::xxh3_64;

use super::generate::Random;
use super::properties::{random_options, random_table};
use super::{PRESETS, samples, write_with};
use crate::support::{read_parquet, shared_files};

/// Only the start of each real table is written, since an emulator is slow.
const BATCHES_OF_A_REAL_TABLE: usize = 3;

#[test]
#[ignore = "writes the file that PCOF_FINGERPRINTS names"]
fn write_fingerprints() {
    let mut lines = String::new();
    let mut add = |name: &str, batches: &[RecordBatch], options: WriteOptions| {
        let file = write_with(&batches[0].schema(), batches, options);
        writeln!(lines, "{name}: {} bytes, {:016x}", file.len(), xxh3_64(&file)).unwrap();
    };
    for seed in 0..200 {
        let random = &mut Random(seed);
        add(&format!("seed {seed}"), &random_table(random).1, random_options(random));
    }

    let samples = samples::all().into_iter();
    let mut tables: Vec<_> = samples.map(|it| (it.name, it.batches, it.options)).collect();
    if std::env::var_os("PCOF_TEST_DATA").is_some() {
        for path in ["corpus", "kinds"].into_iter().flat_map(|set| shared_files(set, "parquet")) {
            let mut batches = read_parquet(&path).1;
            batches.truncate(BATCHES_OF_A_REAL_TABLE);
            tables.push((path.display().to_string(), batches, WriteOptions::new()));
        }
    }
    for (name, batches, options) in tables {
        for preset in PRESETS {
            add(&format!("{name} {preset}"), &batches, options.clone().with_preset(preset));
        }
    }
    std::fs::write(std::env::var_os("PCOF_FINGERPRINTS").unwrap(), lines).unwrap();
}
