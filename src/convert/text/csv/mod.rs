//! CSV and TSV files as one table.

mod classifier;
mod header;
mod layout;
mod nulls;
mod pipeline;
mod profile;
mod rows;
mod sample;
mod sniff;
mod split;
mod survey;
mod tally;
mod title;

use std::sync::Arc;

use arrow_array::{RecordBatch, RecordBatchOptions, new_null_array};
use arrow_schema::SchemaRef;

use self::layout::Layout;
use self::nulls::Words;
pub(in crate::convert) use self::nulls::is_null_word;
use self::pipeline::Pipeline;
use self::rows::{Block, Rows};
use self::split::Field;
use super::builder::ColumnBuilder;
use super::guess::Reading;
use super::{BATCH_BYTES, BATCH_ROWS, TextFile, TextOptions, changed};
use crate::Result;
use crate::convert::Batches;

/// Files whose columns are matched by name, with one type for each.
pub(in crate::convert) struct CsvTable {
    pub schema: SchemaRef,
    files: Vec<CsvFile>,
    columns: Vec<Column>,
    options: TextOptions,
}

struct CsvFile {
    text: TextFile,
    layout: Arc<Layout>,
    /// The table's column for each field of a row. It is `None` for a last field that has no name
    /// and is always empty, as when every line ends in a delimiter.
    columns: Vec<Option<usize>>,
    rows: u64,
}

struct Column {
    reading: Reading,
    null_words: Words,
    /// Whether a quoted empty string or null word is read as text, and not as null. It is false if
    /// the files quote every value, even numbers, since quotes then mean nothing.
    quotes_matter: bool,
}

impl Column {
    /// The text of a value, or `None` for null.
    #[inline(always)]
    fn value<'a>(&self, field: Field<'a>, is_text: bool, keep_spaces: bool) -> Option<&'a str> {
        let trimmed = field.trimmed();
        let kept = is_text && (field.quoted || keep_spaces);
        if trimmed.is_empty() || self.null_words.contains(trimmed) {
            let is_literal = is_text && field.quoted && self.quotes_matter;
            let is_spaces = kept && trimmed.is_empty() && !field.text.is_empty();
            return (is_literal || is_spaces).then_some(field.text);
        }
        Some(if kept { field.text } else { trimmed })
    }
}

/// A column that is being read. Different threads write to neighbouring columns, so the alignment
/// keeps them off each other's cache lines.
#[repr(align(128))]
struct Wanted {
    column: usize,
    /// Where it stands in the rows of the file, if the file has it.
    position: Option<usize>,
    builder: ColumnBuilder,
}

impl CsvTable {
    pub fn row_count(&self, file: usize) -> u64 {
        self.files[file].rows
    }

    /// Reads some columns of one file.
    pub fn batches(self: Arc<Self>, file: usize, columns: &[usize]) -> Result<Batches> {
        let file = &self.files[file];
        let mut positions = vec![None; self.columns.len()];
        for (position, column) in file.columns.iter().enumerate() {
            column.iter().for_each(|&column| positions[column] = Some(position));
        }
        let want = |&column: &usize| Wanted {
            column,
            position: positions[column],
            builder: ColumnBuilder::new(&self.columns[column].reading),
        };
        let mut wanted: Vec<_> = columns.iter().map(want).collect();
        let schema = Arc::new(self.schema.project(columns)?);
        let mut pipeline = Pipeline::new(Rows::new(&file.text, &file.layout, &self.options)?)?;
        Ok(Box::new(std::iter::from_fn(move || {
            self.next_batch(&mut pipeline, &mut wanted, &schema).transpose()
        })))
    }

    fn next_batch(
        &self,
        pipeline: &mut Pipeline,
        wanted: &mut [Wanted],
        schema: &SchemaRef,
    ) -> Result<Option<RecordBatch>> {
        let (mut count, mut bytes) = (0, 0);
        while (count < BATCH_ROWS && bytes < BATCH_BYTES) || count == 0 {
            let step = pipeline.step(wanted, |wanted, block| self.build(wanted, block))?;
            let Some((more_rows, more_bytes)) = step else { break };
            (count, bytes) = (count + more_rows, bytes + more_bytes);
        }
        if count == 0 {
            return Ok(None);
        }
        let arrays =
            wanted.iter_mut().zip(schema.fields()).map(|(wanted, field)| match wanted.position {
                Some(_) => wanted.builder.finish(),
                None => Ok(new_null_array(field.data_type(), count)),
            });
        let arrays = arrays.collect::<Result<_>>()?;
        let options = RecordBatchOptions::new().with_row_count(Some(count));
        Ok(Some(RecordBatch::try_new_with_options(schema.clone(), arrays, &options)?))
    }

    fn build(&self, wanted: &mut Wanted, block: &Block) -> Result<()> {
        let Some(position) = wanted.position else { return Ok(()) };
        let (column, builder) = (&self.columns[wanted.column], &mut wanted.builder);
        let (is_text, keep_spaces) = (column.reading.is_text(), self.options.keep_spaces);
        for (line, field) in block.column(position) {
            match column.value(field, is_text, keep_spaces) {
                Some(text) => builder.push(text).ok_or_else(|| changed(line))?,
                None => builder.push_null(),
            }
        }
        Ok(())
    }
}
