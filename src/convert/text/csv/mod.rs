//! CSV and TSV files as one table.

mod layout;
mod rows;
mod survey;

use std::sync::Arc;

use arrow_array::{RecordBatch, RecordBatchOptions};
use arrow_schema::SchemaRef;

use self::layout::Layout;
use self::rows::{Field, Row, Rows};
use super::builder::ColumnBuilder;
use super::guess::Reading;
use super::{BATCH_BYTES, BATCH_ROWS, TextFile, changed};
use crate::convert::Batches;
use crate::{Error, Result};

/// These mean null among numbers and dates. Among text, the survey decides.
const NULL_WORDS: [&str; 15] = [
    "NULL", "null", "Null", "\\N", "<NA>", "#N/A", "N/A", "n/a", "NA", "na", "None", "none", "nil",
    "-", "?",
];

/// Whether text must be quoted to be sure of not being read as null.
pub(in crate::convert) fn is_null_word(text: &str) -> bool {
    NULL_WORDS.contains(&text)
}

/// Files whose columns are matched by name, with one type for each.
pub(in crate::convert) struct CsvTable {
    pub schema: SchemaRef,
    files: Vec<CsvFile>,
    columns: Vec<Column>,
    keep_spaces: bool,
}

struct CsvFile {
    text: TextFile,
    shape: Shape,
    /// The table's column for each field; none for an unnamed, empty one at the end.
    columns: Vec<Option<usize>>,
    rows: u64,
}

struct Column {
    reading: Reading,
    null_words: Vec<String>,
    /// Whether quotes make `""` and null words into text. Not so if a file quotes everything.
    quotes_matter: bool,
}

/// Which rows of a file are data, and how wide they must be.
struct Shape {
    layout: Layout,
    /// Up to the last named field; rows may leave out the rest.
    least_width: usize,
    keep_empty_rows: bool,
}

impl Shape {
    fn rows(&self, text: &TextFile) -> Result<Rows> {
        Rows::new(text.open()?, self.layout.dialect, self.layout.skip)
    }

    /// Whether a row is data; an error if it has too many or too few fields.
    fn admits(&self, row: &Row) -> Result<bool> {
        let width = self.layout.names.len();
        let is_empty = |field: Field| field.trimmed().is_empty();
        // In a file of one column, `""` is how a row without a value is written.
        if row.fields().all(|field| !(field.quoted && width == 1) && is_empty(field)) {
            return Ok(self.keep_empty_rows && (row.width() > 1 || width == 1));
        }
        if row.width() < self.least_width || !row.fields().skip(width).all(is_empty) {
            let (line, found) = (row.line, row.width());
            let plural = if found == 1 { "" } else { "s" };
            let start = super::Example::new(super::Place { file: 0, line }, row.text.trim_end());
            return Err(Error::corrupt(format!(
                "line {line} has {found} field{plural} where the table has {width}: {:?}; mend the \
                 row, or see --delimiter and --skip-lines",
                start.text
            )));
        }
        Ok(true)
    }
}

impl Column {
    /// The text of a value, or `None` for null.
    fn value<'a>(&self, field: &'a Field, keep_spaces: bool) -> Option<&'a str> {
        let trimmed = field.trimmed();
        let is_text = self.reading.is_text();
        let is_null = trimmed.is_empty() || self.null_words.iter().any(|word| word == trimmed);
        let kept = is_text && (field.quoted || keep_spaces);
        let literal = is_text && field.quoted && self.quotes_matter;
        match is_null && !literal && !(kept && trimmed.is_empty() && !field.text.is_empty()) {
            true => None,
            false => Some(if kept { &field.text } else { trimmed }),
        }
    }
}

impl CsvTable {
    pub fn row_count(&self, file: usize) -> u64 {
        self.files[file].rows
    }

    pub fn batches(self: Arc<Self>, file: usize) -> Result<Batches> {
        let mut rows = self.files[file].shape.rows(&self.files[file].text)?;
        let mut builders: Vec<_> =
            self.columns.iter().map(|column| ColumnBuilder::new(&column.reading)).collect();
        Ok(Box::new(std::iter::from_fn(move || {
            self.next_batch(&self.files[file], &mut rows, &mut builders).transpose()
        })))
    }

    fn next_batch(
        &self,
        file: &CsvFile,
        rows: &mut Rows,
        builders: &mut [ColumnBuilder],
    ) -> Result<Option<RecordBatch>> {
        let mut absent = vec![true; builders.len()];
        file.columns.iter().flatten().for_each(|&column| absent[column] = false);
        let (mut count, mut bytes) = (0, 0);
        while count < BATCH_ROWS && bytes < BATCH_BYTES {
            let Some(row) = rows.next_row()? else { break };
            if !file.shape.admits(&row)? {
                continue;
            }
            let mut fields = row.fields();
            for column in &file.columns {
                let (field, &Some(column)) = (fields.next(), column) else { continue };
                match field.as_ref().and_then(|f| self.columns[column].value(f, self.keep_spaces)) {
                    Some(text) => builders[column].push(text).ok_or_else(|| changed(row.line))?,
                    None => builders[column].push_null(),
                }
            }
            (count, bytes) = (count + 1, bytes + row.text.len());
        }
        if count == 0 {
            return Ok(None);
        }
        for (builder, _) in builders.iter_mut().zip(absent).filter(|(_, absent)| *absent) {
            (0..count).for_each(|_| builder.push_null());
        }
        let arrays = builders.iter_mut().map(ColumnBuilder::finish).collect::<Result<_>>()?;
        let options = RecordBatchOptions::new().with_row_count(Some(count));
        Ok(Some(RecordBatch::try_new_with_options(self.schema.clone(), arrays, &options)?))
    }
}
