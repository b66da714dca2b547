//! The table function `pcof_metadata`, which gives the same information as `pcof inspect`.

mod describe;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use pcof::arrow_schema::Schema;
use pcof::dataset::{Dataset, DatasetOptions};
use pcof::futures::{StreamExt, stream};
use pcof::store::AsyncReader;

use self::describe::{Detail, describe};
use crate::error::{Error, Result};
use crate::feed::{Batches, Feed, Parts};
use crate::ffi::{Arguments, Context, Expression, Scan, Table, TableFunction, Type};
use crate::locations;
use crate::runtime::wait;
use crate::types::ImportedColumn;

pub static PCOF_METADATA: TableFunction = TableFunction {
    name: "pcof_metadata",
    description: "Describes pcof files, with a row for each file, column, row group or page.",
    example: "FROM pcof_metadata('flights.pcof', detail = 'column')",
    options: &[("detail", "VARCHAR")],
    bind,
};

fn bind(context: Context, arguments: &Arguments) -> Result<Box<dyn Table>> {
    let detail = arguments.option("detail")?.map(|value| value.to_text(context)).transpose()?;
    let detail = match detail.map(|it| it.to_ascii_lowercase()).as_deref() {
        Some("file") => Detail::File,
        Some("column") | None => Detail::Column,
        Some("row_group") => Detail::RowGroup,
        Some("page") => Detail::Page,
        Some(other) => {
            let message =
                format!("there is no detail {other:?}; choose file, column, row_group or page");
            return Err(Error::invalid_input(message));
        }
    };
    let locations = locations::inputs(context, &arguments.first()?)?;
    // With a declared schema the files are only listed, so their columns need not agree.
    let only_list = DatasetOptions::new().with_schema(Arc::new(Schema::empty()));
    let files = wait(context, Dataset::open(&locations, &only_list))?;
    if files.files().is_empty() {
        return Err(Error::invalid_input(format!("{}: there is no .pcof file here", locations[0])));
    }
    let columns = ImportedColumn::all(context, describe(&[], detail)?.schema().fields())?;
    Ok(Box::new(Description { files, detail, columns }))
}

struct Description {
    files: Dataset,
    detail: Detail,
    columns: Vec<ImportedColumn>,
}

impl Table for Description {
    fn columns(&self) -> Vec<(&str, &Type)> {
        self.columns.iter().map(|column| (column.name.as_str(), &column.declared)).collect()
    }

    fn row_count(&self) -> Option<u64> {
        None
    }

    fn notice_filter(&self, _: Context, _: &Expression) {}

    fn scan(&self, context: Context, chosen: &[usize]) -> Result<Box<dyn Scan>> {
        let files = wait(context, self.files.relist())?;
        locations::check_files(context, &files)?;
        let parts = FileByFile {
            files,
            detail: self.detail,
            chosen: chosen.into(),
            taken: AtomicUsize::new(0),
        };
        let columns: Vec<_> = chosen.iter().map(|&at| &self.columns[at]).collect();
        Ok(Box::new(Feed::new(parts, &columns)?))
    }
}

struct FileByFile {
    files: Dataset,
    detail: Detail,
    chosen: Arc<[usize]>,
    taken: AtomicUsize,
}

impl Parts for FileByFile {
    fn count(&self) -> usize {
        self.files.files().len()
    }

    fn left(&self) -> usize {
        self.count().saturating_sub(self.taken.load(Relaxed))
    }

    fn take(&self) -> Option<(usize, Batches)> {
        let number = self.taken.fetch_add(1, Relaxed);
        let file = self.files.files().get(number)?.clone();
        let (detail, chosen) = (self.detail, Arc::clone(&self.chosen));
        let batch = async move {
            let reader =
                AsyncReader::open_listed(file.location(), file.object_meta().clone()).await?;
            if detail != Detail::File {
                reader.load_indexes(&Vec::from_iter(0..reader.metadata().columns().len())).await?;
            }
            Ok(describe(&[reader.metadata()], detail)?.project(&chosen)?)
        };
        Some((number, stream::once(batch).boxed()))
    }
}
