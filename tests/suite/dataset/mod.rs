//! Many files as one table, with no query engine.

mod casting;
mod filtering;
mod merging;
mod pieces;
mod reading;
mod writing;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array, RecordBatch, StringArray, StructArray};
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_schema::{DataType, Field, Schema};
use futures::TryStreamExt;
use pcof::dataset::{Dataset, DatasetOptions};
use pcof::store::{Location, StoreOptions};
use pcof::{FileWriter, Preset, ReadOptions, Result, WriteOptions};
use tempfile::TempDir;

struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn path(&self, relative: &str) -> PathBuf {
        self.0.path().join(relative)
    }

    fn at(&self, relative: &str) -> Location {
        Location::parse(self.path(relative).to_str().unwrap(), &StoreOptions::new()).unwrap()
    }

    /// Writes pages of 10 rows and row groups of 40.
    fn put(&self, relative: &str, batch: &RecordBatch) {
        let path = self.path(relative);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        let options = quick().with_page_rows(10).with_row_group_rows(40);
        let mut writer = FileWriter::create(&path, batch.schema(), options).unwrap();
        writer.write(batch).unwrap();
        writer.finish().unwrap();
    }

    async fn open(&self, options: &DatasetOptions) -> Result<Dataset> {
        Dataset::open(&[self.at("")], options).await
    }

    async fn dataset(&self) -> Dataset {
        self.open(&DatasetOptions::new()).await.unwrap()
    }

    /// Everything beneath it, hidden files and empty folders too.
    fn entries(&self) -> Vec<PathBuf> {
        fn below(folder: &Path) -> Vec<PathBuf> {
            let entries = std::fs::read_dir(folder).into_iter().flatten();
            let paths = entries.map(|entry| entry.unwrap().path());
            paths.flat_map(|path| below(&path).into_iter().chain([path])).collect()
        }
        below(self.0.path())
    }
}

fn quick() -> WriteOptions {
    WriteOptions::new().with_preset(Preset::Fast).with_threads(1)
}

fn ints(values: impl IntoIterator<Item = i64>) -> ArrayRef {
    Arc::new(Int64Array::from_iter_values(values))
}

fn texts(values: impl IntoIterator<Item = impl AsRef<str>>) -> ArrayRef {
    Arc::new(StringArray::from_iter_values(values))
}

fn cast(array: ArrayRef, to: &DataType) -> ArrayRef {
    arrow_cast::cast(&array, to).unwrap()
}

fn batch<const N: usize>(columns: [(&str, ArrayRef); N]) -> RecordBatch {
    RecordBatch::try_from_iter(columns).unwrap()
}

fn structs<const N: usize>(fields: [(&str, ArrayRef); N]) -> ArrayRef {
    Arc::new(StructArray::from(batch(fields)))
}

fn column_of(field: &Field, array: ArrayRef) -> RecordBatch {
    RecordBatch::try_new(Arc::new(Schema::new(vec![field.clone()])), vec![array]).unwrap()
}

fn dictionary(keys: DataType, values: DataType) -> DataType {
    DataType::Dictionary(keys.into(), values.into())
}

fn declaring(fields: impl IntoIterator<Item = Field>) -> DatasetOptions {
    DatasetOptions::new().with_schema(Arc::new(Schema::new(Vec::from_iter(fields))))
}

/// Each row as its values with `|` between them.
fn rows_of(batches: &[RecordBatch]) -> Vec<String> {
    let options = FormatOptions::new().with_null("NULL");
    let of_batch = |batch: &RecordBatch| {
        let columns =
            batch.columns().iter().map(|it| ArrayFormatter::try_new(it, &options).unwrap());
        let columns: Vec<_> = columns.collect();
        let row =
            |row| Vec::from_iter(columns.iter().map(|it| it.value(row).to_string())).join("|");
        (0..batch.num_rows()).map(row).collect::<Vec<_>>()
    };
    batches.iter().flat_map(of_batch).collect()
}

async fn scan(dataset: &Dataset, options: &ReadOptions) -> Result<Vec<RecordBatch>> {
    let stream = dataset.scan(options)?;
    let schema = Arc::clone(stream.schema());
    let batches: Vec<_> = stream.try_collect().await?;
    assert!(batches.iter().all(|batch| batch.schema() == schema));
    Ok(batches)
}

async fn rows(dataset: &Dataset) -> Vec<String> {
    rows_of(&scan(dataset, &ReadOptions::new()).await.unwrap())
}

fn numbers(numbers: impl IntoIterator<Item = u64>) -> Vec<String> {
    numbers.into_iter().map(|number| number.to_string()).collect()
}

#[track_caller]
fn assert_fails<T: std::fmt::Debug>(result: Result<T>, words: &[&str]) {
    let message = result.expect_err(&format!("{words:?}")).to_string();
    assert!(words.iter().all(|word| message.contains(word)), "{words:?}: {message}");
}
