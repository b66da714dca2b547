//! Real tables, and Apache's Arrow test files.

use std::fs::File;

use arrow_ipc::reader::FileReader;
use pcof::{Preset, ReadOptions, WriteOptions};

use super::{PRESETS, round_trip_with, scan};
use crate::support::{read_parquet, shared_files};

#[test]
#[ignore = "reads PCOF_TEST_DATA"]
fn arrow_test_files_come_back_equal() {
    for path in shared_files("arrow-testing", "arrow") {
        println!("{}", path.display());
        let file = FileReader::try_new(File::open(&path).unwrap(), None).unwrap();
        let (schema, batches) = (file.schema(), file.map(Result::unwrap).collect::<Vec<_>>());
        for page_rows in [3, 8192] {
            let reader =
                round_trip_with(&schema, &batches, WriteOptions::new().with_page_rows(page_rows));
            // By Arrow's own equality as well, which compares a row at a time here.
            let singles = |batches: &[arrow_array::RecordBatch]| -> Vec<_> {
                batches
                    .iter()
                    .flat_map(|batch| (0..batch.num_rows()).map(|row| batch.slice(row, 1)))
                    .collect()
            };
            assert!(singles(&scan(&reader, &ReadOptions::new()).unwrap()) == singles(&batches));
        }
    }
}

#[test]
#[ignore = "reads PCOF_TEST_DATA"]
fn the_corpus_comes_back_bit_for_bit_and_smaller() {
    let mut ratios = [const { Vec::new() }; 3];
    for path in shared_files("corpus", "parquet") {
        let (schema, batches) = read_parquet(&path);
        for (preset, ratios) in PRESETS.into_iter().zip(&mut ratios) {
            let reader =
                round_trip_with(&schema, &batches, WriteOptions::new().with_preset(preset));
            let ratio =
                reader.metadata().file_size() as f64 / path.metadata().unwrap().len() as f64;
            assert!(ratio < 1.0, "{} grew to {ratio} under {preset}", path.display());
            ratios.push(ratio.ln());
        }
    }
    for ((preset, limit), ratios) in
        [(Preset::Fast, 0.72), (Preset::Default, 0.60), (Preset::Small, 0.54)]
            .into_iter()
            .zip(ratios)
    {
        let mean = (ratios.iter().sum::<f64>() / ratios.len() as f64).exp();
        assert!(mean <= limit, "{preset} takes {mean} of the Parquet files");
    }
}
