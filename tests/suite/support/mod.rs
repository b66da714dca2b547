//! Helpers that several groups of tests share.

#[cfg(feature = "cli")]
pub mod outcome;

use std::fs::File;
use std::path::{Path, PathBuf};

use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_schema::SchemaRef;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;

/// The files with this extension in a folder of the shared test data. Finding none is a failure.
pub fn shared_files(folder: &str, extension: &str) -> Vec<PathBuf> {
    let root = std::env::var_os("PCOF_TEST_DATA").expect("PCOF_TEST_DATA names the data folder");
    let folder = Path::new(&root).join(folder);
    let mut files: Vec<_> = std::fs::read_dir(&folder)
        .unwrap_or_else(|error| panic!("{}: {error}", folder.display()))
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension().is_some_and(|found| found == extension))
        .collect();
    assert!(!files.is_empty(), "no .{extension} files in {}", folder.display());
    files.sort();
    files
}

/// A whole Parquet file, as arrow-rs reads it.
pub fn read_parquet(path: &Path) -> (SchemaRef, Vec<RecordBatch>) {
    let builder = ParquetRecordBatchReaderBuilder::try_new(File::open(path).unwrap()).unwrap();
    let reader = builder.with_batch_size(8192).build().unwrap();
    (reader.schema(), reader.map(Result::unwrap).collect())
}
