//! Parquet, one row group at a time, in batches that are bounded by bytes.

mod chunks;
mod footer;
mod for_engines;
mod int96;
mod thrift;
mod types;

use std::sync::Arc;

use arrow_array::{RecordBatch, RecordBatchOptions};
use arrow_schema::SchemaRef;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder,
};
use parquet::file::metadata::{ParquetMetaData, RowGroupMetaData};

use self::chunks::Chunks;
use self::footer::unless_encrypted;
pub use self::for_engines::ParquetFile;
use self::types::Types;
use super::OpenFile;
use crate::convert::input::Input;
use crate::convert::logical::values;
use crate::{Error, Result, SortKey};

const BATCH_ROWS: u64 = 8192;
const BATCH_BYTES: u64 = 64 << 20;

pub(super) fn open(input: &Input) -> Result<OpenFile> {
    let types = footer::read(input).and_then(|footer| Types::of(input, &footer));
    let Types { schema, stored: file, .. } =
        types.map_err(|error| unless_encrypted(input, error))?;
    let rows = u64::try_from(file.metadata().file_metadata().num_rows()).map_err(damaged)?;
    let (sort_order, sorted_throughout) =
        (sort_order(file.metadata()), file.metadata().num_row_groups() == 1);
    let input = input.clone();
    let opened = OpenFile::new(schema.clone(), Some(rows), move |columns| {
        let mut scan = Scan {
            input: input.clone(),
            file: file.clone(),
            mask: ProjectionMask::roots(file.parquet_schema(), columns.iter().copied()),
            schema: Arc::new(schema.project(columns)?),
            row_group: 0,
            current: None,
        };
        Ok(Box::new(std::iter::from_fn(move || {
            let next = crate::convert::guarded(|| scan.next_batch());
            next.map_err(|error| unless_encrypted(&scan.input, error.in_row_group(scan.row_group)))
                .transpose()
        })))
    });
    Ok(OpenFile { sort_order, sorted_throughout, ..opened })
}

fn damaged(error: impl std::fmt::Display) -> Error {
    let message = error.to_string();
    let cause = message.replace("Parquet argument error: ", "").replace("Parquet error: ", "");
    match cause.strip_prefix("NYI: ") {
        Some(feature) => Error::unsupported(format!("this Parquet file cannot be read: {feature}")),
        None => Error::corrupt(format!("invalid Parquet: {cause}")),
    }
}

/// The leading sort keys that all row groups share, as far as they are top-level columns.
fn sort_order(file: &ParquetMetaData) -> Vec<SortKey> {
    let mut orders =
        file.row_groups().iter().map(|group| group.sorting_columns().map_or(&[][..], |keys| keys));
    let first = orders.next().unwrap_or_default();
    let shared = |order: &[_]| first.iter().zip(order).take_while(|(a, b)| a == b).count();
    let length = orders.map(shared).min().unwrap_or(first.len());
    let schema = file.file_metadata().schema_descr();
    let keys = first[..length].iter().map_while(|key| {
        let leaf =
            usize::try_from(key.column_idx).ok().filter(|&leaf| leaf < schema.num_columns())?;
        let is_flat =
            schema.get_column_root(leaf).is_primitive() && schema.column(leaf).max_rep_level() == 0;
        is_flat.then(|| {
            SortKey::new(schema.get_column_root_idx(leaf), key.descending, key.nulls_first)
        })
    });
    keys.collect()
}

struct Scan {
    input: Input,
    file: ArrowReaderMetadata,
    mask: ProjectionMask,
    /// The schema of the batches that are returned, which may differ from the types that are
    /// decoded.
    schema: SchemaRef,
    row_group: usize,
    current: Option<Position>,
}

struct Position {
    chunks: Chunks,
    reader: ParquetRecordBatchReader,
    batch_rows: usize,
    rows_read: usize,
}

impl Scan {
    fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        while let Some(row_group) = self.file.metadata().row_groups().get(self.row_group) {
            let mut at = match self.current.take() {
                Some(at) => at,
                None if row_group.num_rows() == 0 => {
                    self.row_group += 1;
                    continue;
                }
                None => self.start(row_group)?,
            };
            match at.reader.next().map(|stored| self.with_table_types(stored.map_err(damaged)?)) {
                Some(Ok(batch)) => {
                    at.rows_read += batch.num_rows();
                    self.current = Some(at);
                    return Ok(Some(batch));
                }
                Some(Err(error)) if at.batch_rows > 1 && is_overflow(&error) => {
                    self.current =
                        Some(self.resume(at.chunks, at.batch_rows.div_ceil(16), at.rows_read)?);
                }
                Some(Err(error)) => return Err(error),
                None if at.rows_read as i64 == row_group.num_rows() => self.row_group += 1,
                None => {
                    let (found, stated) = (at.rows_read, row_group.num_rows());
                    return Err(damaged(format!(
                        "{found} rows were read where the footer says {stated}"
                    )));
                }
            }
        }
        Ok(None)
    }

    fn with_table_types(&self, stored: RecordBatch) -> Result<RecordBatch> {
        let columns = stored.columns().iter().zip(self.schema.fields()).map(|(array, field)| {
            values::convert(array, field).map_err(|error| error.in_column(field.name()))
        });
        let options = RecordBatchOptions::new().with_row_count(Some(stored.num_rows()));
        let columns = columns.collect::<Result<_>>()?;
        Ok(RecordBatch::try_new_with_options(self.schema.clone(), columns, &options)?)
    }

    fn start(&self, row_group: &RowGroupMetaData) -> Result<Position> {
        let leaves = row_group.columns().iter().enumerate();
        let wanted =
            leaves.filter(|(leaf, _)| self.mask.leaf_included(*leaf)).map(|(_, chunk)| chunk);
        let chunks = Chunks::fetch(&self.input, wanted.clone())?;
        let rows = row_group.num_rows();
        let bytes =
            wanted.map(|chunk| chunks.decoded_size(chunk, rows)).fold(0, u64::saturating_add);
        let batch_rows = (BATCH_BYTES / (bytes / rows as u64).max(1)).clamp(1, BATCH_ROWS);
        self.resume(chunks, batch_rows as usize, 0)
    }

    fn resume(&self, chunks: Chunks, batch_rows: usize, rows_read: usize) -> Result<Position> {
        let builder =
            ParquetRecordBatchReaderBuilder::new_with_metadata(chunks.clone(), self.file.clone())
                .with_row_groups(vec![self.row_group])
                .with_projection(self.mask.clone())
                .with_batch_size(batch_rows);
        let builder = if rows_read > 0 { builder.with_offset(rows_read) } else { builder };
        Ok(Position { chunks, reader: builder.build().map_err(damaged)?, batch_rows, rows_read })
    }
}

/// Whether the error could go away with fewer rows in a batch. That is so if unevenly sized values
/// passed 2 GiB in one batch despite the estimate, or if there are more distinct values than a
/// dictionary's keys can address.
fn is_overflow(error: &Error) -> bool {
    ["overflow", "bigger than the key type"].iter().any(|words| error.message().contains(words))
}
