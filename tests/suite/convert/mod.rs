//! The converter as a library.

mod csv;
mod dialects;
mod formats;
mod inputs;
mod json;
mod parquet_files;
mod parquet_types;
mod trees;
mod values;

use std::path::{Path, PathBuf};

use arrow_array::RecordBatch;
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_select::concat::concat_batches;
use futures::TryStreamExt;
use pcof::convert::{OutputOptions, Source, SourceOptions, TextOptions};
use pcof::store::{Location, StoreOptions};
use tempfile::TempDir;

fn block_on<T>(work: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(work)
}

/// A table as it was read.
#[derive(Debug)]
struct Read {
    table: RecordBatch,
    notes: String,
}

impl Read {
    /// A column's type, and its values joined by `|`.
    fn column(&self, name: &str) -> (String, String) {
        let array =
            self.table.column_by_name(name).unwrap_or_else(|| panic!("no {name} in {self:?}"));
        let values = ArrayFormatter::try_new(array, &FormatOptions::new().with_null("∅")).unwrap();
        let values: Vec<_> = (0..array.len()).map(|row| values.value(row).to_string()).collect();
        (array.data_type().to_string(), values.join("|"))
    }

    #[track_caller]
    fn assert_column(&self, name: &str, data_type: &str, values: &str) {
        assert_eq!(self.column(name), (data_type.into(), values.into()));
    }

    fn names(&self) -> Vec<&str> {
        self.table.schema_ref().fields().iter().map(|field| field.name().as_str()).collect()
    }
}

fn read_with(path: &Path, text: TextOptions) -> pcof::Result<Read> {
    block_on(async {
        let location = Location::parse(path.to_str().unwrap(), &StoreOptions::new())?;
        let source = Source::open(&location, &SourceOptions::new().with_text_options(text)).await?;
        let batches: Vec<_> = source.stream().try_collect().await?;
        assert!(batches.iter().all(|batch| batch.schema_ref() == source.schema()));
        let table = concat_batches(source.schema(), &batches)?;
        assert!(source.row_count().is_none_or(|rows| rows == table.num_rows() as u64));
        Ok(Read { table, notes: source.notes().join("\n") })
    })
}

fn read(path: &Path) -> Read {
    read_with(path, TextOptions::new()).unwrap()
}

fn put(folder: &TempDir, name: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
    let path = folder.path().join(name);
    std::fs::create_dir_all(path.parent().unwrap()).unwrap();
    std::fs::write(&path, bytes).unwrap();
    path
}

/// Reads `bytes` as a file with this name.
fn read_text(name: &str, bytes: impl AsRef<[u8]>, options: TextOptions) -> pcof::Result<Read> {
    let folder = TempDir::new().unwrap();
    read_with(&put(&folder, name, bytes), options)
}

fn write_with(batches: &[RecordBatch], path: &Path, options: OutputOptions) -> pcof::Result<()> {
    block_on(async {
        let stream = futures::stream::iter(batches.iter().cloned().map(Ok));
        let location = Location::from_path(path)?;
        pcof::convert::write(stream, batches[0].schema(), &location, &options).await.map(drop)
    })
}

fn convert(input: &Path, output: &Path) -> pcof::Result<pcof::convert::OutputSummary> {
    block_on(pcof::convert::convert(&Location::from_path(input)?, &Location::from_path(output)?))
}

#[track_caller]
fn assert_fails<T: std::fmt::Debug>(outcome: pcof::Result<T>, words: &[&str]) {
    let message = outcome.unwrap_err().to_string();
    assert!(words.iter().all(|word| message.contains(word)), "{message}");
}
