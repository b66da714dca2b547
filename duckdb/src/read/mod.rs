//! The table function `read_pcof`, which also stands behind `FROM 'name.pcof'`.

mod filter;
mod partitions;

use std::collections::BTreeMap;
use std::iter;
use std::sync::{Arc, Mutex, PoisonError};

use arrow_array::{ArrayRef, RecordBatch, StringViewArray, UInt32Array};
use pcof::Predicate;
use pcof::arrow_schema::{DataType, Field};
use pcof::dataset::Dataset;
use pcof::dataset::internal::SharedScan;
use pcof::futures::StreamExt;

use self::filter::Translator;
use crate::error::{Error, Result};
use crate::feed::{Batches, Feed, Parts};
use crate::ffi::{Arguments, Context, Expression, Scan, Table, TableFunction, Type, Value};
use crate::locations;
use crate::runtime::{thread_count, wait};
use crate::types::ImportedColumn;

pub static READ_PCOF: TableFunction = TableFunction {
    name: "read_pcof",
    description: "Reads pcof files as one table: a file, a folder, a glob, or a list of those.",
    example: "FROM read_pcof('lake/**/*.pcof', hive_partitioning = true, filename = true)",
    options: &[
        ("filename", "BOOLEAN"),
        ("hive_partitioning", "BOOLEAN"),
        ("hive_types_autocast", "BOOLEAN"),
        ("union_by_name", "BOOLEAN"),
    ],
    bind,
};

/// The name of the table in `FROM 'path'`, if the path is that of pcof files.
pub fn alias_of(path: &str) -> Option<&str> {
    let has_query = path.starts_with("http://") || path.starts_with("https://");
    let path = path.split_once('?').filter(|_| has_query).map_or(path, |(path, _)| path);
    let name = path.rsplit(['/', '\\']).next()?;
    let (_, extension) = name.rsplit_once('.')?;
    extension.eq_ignore_ascii_case("pcof").then(|| name.split('.').find(|part| !part.is_empty()))?
}

fn bind(context: Context, arguments: &Arguments) -> Result<Box<dyn Table>> {
    let flag = |name| arguments.option(name)?.map(|value| value.to_bool()).transpose();
    if flag("union_by_name")? == Some(false) {
        return Err(Error::not_implemented(
            "read_pcof always matches the columns of files by name",
        ));
    }
    let options = Options {
        has_filename: flag("filename")?.unwrap_or(false),
        is_partitioned: flag("hive_partitioning")?,
        keeps_partitions_as_text: flag("hive_types_autocast")? == Some(false),
    };
    open(context, &arguments.first()?, options)
}

#[derive(Default)]
pub struct Options {
    has_filename: bool,
    is_partitioned: Option<bool>,
    keeps_partitions_as_text: bool,
}

/// The table of the files at a path or a list of paths.
pub fn open(context: Context, paths: &Value, options: Options) -> Result<Box<dyn Table>> {
    let locations = locations::inputs(context, paths)?;
    let finds_types = !options.keeps_partitions_as_text;
    let dataset = wait(context, partitions::open(&locations, options.is_partitioned, finds_types))?;
    locations::check_files(context, &dataset)?;

    let mut fields = dataset.schema().fields().to_vec();
    if options.has_filename {
        fields.push(Arc::new(Field::new("filename", DataType::Utf8View, false)));
    }
    if fields.is_empty() {
        return Err(Error::invalid_input(format!("{} has no columns", locations[0])));
    }
    Ok(Box::new(Files {
        columns: ImportedColumn::all(context, &fields)?,
        row_count: wait(context, dataset.row_count())?,
        filters: Mutex::default(),
        dataset,
    }))
}

struct Files {
    dataset: Dataset,
    /// Those of the dataset, and then that of the files' names if it is asked for.
    columns: Vec<ImportedColumn>,
    row_count: u64,
    /// The filters that DuckDB has shown. They are keyed by their `Debug` text, so that one that is
    /// shown twice is applied once.
    filters: Mutex<BTreeMap<String, Predicate>>,
}

impl Table for Files {
    fn columns(&self) -> Vec<(&str, &Type)> {
        self.columns.iter().map(|column| (column.name.as_str(), &column.declared)).collect()
    }

    fn row_count(&self) -> Option<u64> {
        Some(self.row_count)
    }

    fn notice_filter(&self, context: Context, filter: &Expression) {
        let translator = Translator { context, table: self.dataset.schema().fields() };
        if let Some(predicate) = translator.implied_by(filter, true) {
            let mut filters = self.filters.lock().unwrap_or_else(PoisonError::into_inner);
            filters.insert(format!("{predicate:?}"), predicate);
        }
    }

    fn scan(&self, context: Context, chosen: &[usize]) -> Result<Box<dyn Scan>> {
        // A prepared statement is bound once, and has to see the files that are there when it runs.
        let dataset = wait(context, self.dataset.relist())?;
        locations::check_files(context, &dataset)?;

        let is_filename = |&at: &usize| at >= dataset.schema().fields().len();
        let stored = chosen.iter().filter(|at| !is_filename(at));
        let stored = stored.map(|&at| Ok((at, self.columns[at].field.clone()?)));
        let stored = stored.collect::<Result<Vec<_>>>()?;
        let filters = self.filters.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let filters: Vec<_> = filters.into_values().collect();
        let scan =
            wait(context, SharedScan::new(&dataset, &stored, &filters, thread_count(context)?))?;

        let parts = FileParts { scan, is_filename: chosen.iter().map(is_filename).collect() };
        let columns: Vec<_> = chosen.iter().map(|&at| &self.columns[at]).collect();
        Ok(Box::new(Feed::new(parts, &columns)?))
    }
}

struct FileParts {
    scan: SharedScan,
    /// For each column of the output, whether it is the file's name. The other columns come from
    /// `scan`.
    is_filename: Arc<[bool]>,
}

impl Parts for FileParts {
    fn count(&self) -> usize {
        self.scan.part_count()
    }

    fn left(&self) -> usize {
        self.scan.parts_left()
    }

    fn take(&self) -> Option<(usize, Batches)> {
        let part = self.scan.next_part()?;
        if !self.is_filename.contains(&true) {
            return Some((part.number, part.batches));
        }
        let name = StringViewArray::from_iter_values(iter::once(part.file.location().to_string()));
        let is_filename = Arc::clone(&self.is_filename);
        let with_name = move |batch: pcof::Result<RecordBatch>| {
            let batch = batch?;
            let names = arrow_select::take::take(
                &name,
                &UInt32Array::from_value(0, batch.num_rows()),
                None,
            )?;
            let mut stored = batch.columns().iter();
            let columns = is_filename
                .iter()
                .filter_map(|&is_name| if is_name { Some(&names) } else { stored.next() });
            Ok(RecordBatch::try_from_iter(columns.map(|column| ("", ArrayRef::clone(column))))?)
        };
        Some((part.number, part.batches.map(with_name).boxed()))
    }
}
