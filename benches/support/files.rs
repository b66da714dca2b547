//! The files that the SQL benchmarks query, which are written once and kept.

use std::error::Error;
use std::path::Path;

use arrow_array::RecordBatchReader;
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;
use pcof::{FileWriter, WriteOptions};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// Writes Parquet with this compression, or else pcof. Both have page statistics.
pub fn write_if_missing(
    path: &Path,
    parquet: Option<Compression>,
    generate: impl FnOnce() -> Result<Box<dyn RecordBatchReader>>,
) -> Result<()> {
    if path.exists() {
        return Ok(());
    }
    eprintln!("writing {}", path.display());
    let mut batches = generate()?;
    if let Some(compression) = parquet {
        let properties = WriterProperties::builder().set_compression(compression).build();
        let file = tempfile::NamedTempFile::new_in(path.parent().ok_or("not a file")?)?;
        let mut writer = ArrowWriter::try_new(file, batches.schema(), Some(properties))?;
        batches.try_for_each(|batch| writer.write(&batch?))?;
        writer.into_inner()?.persist(path)?;
    } else {
        let mut writer = FileWriter::create(path, batches.schema(), WriteOptions::new())?;
        batches.try_for_each(|batch| writer.write(&batch?))?;
        writer.finish()?;
    }
    Ok(())
}
