//! Parquet, one row group at a time, in batches that are bounded by bytes.

use std::sync::Arc;

use arrow_array::RecordBatch;
use bytes::{Buf, Bytes};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReader,
    ParquetRecordBatchReaderBuilder,
};
use parquet::basic::Type;
use parquet::errors::ParquetError;
use parquet::file::metadata::{
    ColumnChunkMetaData, FileMetaData, ParquetMetaData, ParquetMetaDataReader, RowGroupMetaData,
};
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::serialized_reader::SerializedPageReader;

use super::{OpenFile, int96};
use crate::convert::input::Input;
use crate::{Error, ErrorKind, Result, SortKey};

const BATCH_ROWS: u64 = 8192;
const BATCH_BYTES: u64 = 64 << 20;
/// What follows the plain footer of a file whose columns are encrypted: a nonce and a tag.
const SIGNATURE_BYTES: usize = 28;

pub(super) fn open(input: &Input) -> Result<OpenFile> {
    let footer = read_footer(input)?;
    let parsed = ParquetMetaDataReader::decode_metadata(&footer).map_err(damaged);
    let file = parsed.map(recount).map(Arc::new).and_then(|parquet| {
        let options = ArrowReaderOptions::new();
        let arrow =
            ArrowReaderMetadata::try_new(parquet.clone(), options.clone()).map_err(damaged)?;
        match int96::safe_schema(input, &parquet, arrow.schema())? {
            Some(schema) => {
                ArrowReaderMetadata::try_new(parquet, options.with_schema(schema)).map_err(damaged)
            }
            None => Ok(arrow),
        }
    });
    let file = file.map_err(|error| unless_encrypted(input, error))?;
    let rows = u64::try_from(file.metadata().file_metadata().num_rows()).map_err(damaged)?;
    let (sort_order, sorted_throughout) =
        (sort_order(file.metadata()), file.metadata().num_row_groups() == 1);
    let input = input.clone();
    let opened = OpenFile::new(file.schema().clone(), Some(rows), move |columns| {
        let mask = ProjectionMask::roots(file.parquet_schema(), columns.iter().copied());
        let mut scan =
            Scan { input: input.clone(), file: file.clone(), mask, row_group: 0, current: None };
        Ok(Box::new(std::iter::from_fn(move || {
            let next = crate::convert::guarded(|| scan.next_batch());
            next.map_err(|error| unless_encrypted(&scan.input, error.in_row_group(scan.row_group)))
                .transpose()
        })))
    });
    Ok(OpenFile { sort_order, sorted_throughout, ..opened })
}

/// Some writers leave the file's row count at 0, and arrow-rs then reads no rows at all.
fn recount(parquet: ParquetMetaData) -> ParquetMetaData {
    let old = parquet.file_metadata();
    let file = FileMetaData::new(
        old.version(),
        parquet.row_groups().iter().map(RowGroupMetaData::num_rows).fold(0, i64::saturating_add),
        old.created_by().map(str::to_owned),
        old.key_value_metadata().cloned(),
        old.schema_descr_ptr(),
        old.column_orders().cloned(),
    );
    ParquetMetaData::new(file, parquet.into_builder().take_row_groups())
}

fn read_footer(input: &Input) -> Result<Bytes> {
    let size = input.size();
    let tail = input.read_range(size.saturating_sub(64 << 10)..size)?;
    let length = match tail[..] {
        [.., a, b, c, d, b'P', b'A', b'R', b'1'] => u64::from(u32::from_le_bytes([a, b, c, d])),
        [.., b'P', b'A', b'R', b'E'] => return Err(encrypted()),
        _ => {
            return Err(Error::corrupt(
                "not a Parquet file, or cut short: it does not end in PAR1",
            ));
        }
    };
    match (size.checked_sub(length + 8), (tail.len() as u64).checked_sub(length + 8)) {
        (_, Some(start)) => Ok(tail.slice(start as usize..tail.len() - 8)),
        (Some(start), None) => input.read_range(start..size - 8),
        (None, _) => Err(Error::corrupt("the Parquet footer is said to be larger than the file")),
    }
}

fn encrypted() -> Error {
    Error::unsupported(
        "this Parquet file is encrypted; write a decrypted copy with a tool that has its keys",
    )
}

/// Encrypted columns under a plain footer look like damage. The footer's signature tells.
fn unless_encrypted(input: &Input, error: Error) -> Error {
    let is_signed = |footer: Bytes| {
        let unsigned = &footer[..footer.len().saturating_sub(SIGNATURE_BYTES)];
        ParquetMetaDataReader::decode_metadata(unsigned).is_ok()
    };
    if error.kind() == ErrorKind::Corrupt && read_footer(input).is_ok_and(is_signed) {
        encrypted()
    } else {
        error
    }
}

pub(super) fn damaged(error: impl std::fmt::Display) -> Error {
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

/// The fetched column chunks of one row group.
#[derive(Clone)]
pub(super) struct Chunks {
    file_size: u64,
    /// By rising offset.
    parts: Arc<Vec<(u64, Bytes)>>,
}

impl Chunks {
    pub fn fetch<'a>(
        input: &Input,
        chunks: impl Iterator<Item = &'a ColumnChunkMetaData>,
    ) -> Result<Self> {
        let mut ranges: Vec<_> =
            chunks.map(|chunk| chunk.byte_range()).map(|(at, length)| at..at + length).collect();
        ranges.sort_by_key(|range| range.start);
        ranges.dedup_by(|next, last| {
            let touches = next.start <= last.end + 4096;
            last.end = if touches { last.end.max(next.end) } else { last.end };
            touches
        });
        if ranges.last().is_some_and(|last| last.end > input.size()) {
            return Err(damaged("a column chunk lies beyond the end of the file"));
        }
        let parts = ranges.iter().map(|range| range.start).zip(input.read(&ranges)?).collect();
        Ok(Self { file_size: input.size(), parts: Arc::new(parts) })
    }

    pub fn pages(
        &self,
        chunk: &ColumnChunkMetaData,
        rows: i64,
    ) -> Result<SerializedPageReader<Self>> {
        SerializedPageReader::new(Arc::new(self.clone()), chunk, rows as usize, None)
            .map_err(damaged)
    }

    /// The fetched bytes from `start` on, of which there must be `least`.
    fn from(&self, start: u64, least: usize) -> Result<Bytes, ParquetError> {
        let before = &self.parts[..self.parts.partition_point(|(at, _)| *at <= start)];
        let part =
            before.last().filter(|(at, bytes)| start - at + least as u64 <= bytes.len() as u64);
        part.map(|(at, bytes)| bytes.slice((start - at) as usize..))
            .ok_or_else(|| ParquetError::General("a page lies outside its column chunk".into()))
    }

    /// An estimate of a chunk's size once decoded, which a dictionary can make far larger.
    fn decoded_size(&self, chunk: &ColumnChunkMetaData, rows: i64) -> u64 {
        let from_dictionary = || {
            let page = self
                .pages(chunk, rows)
                .ok()?
                .next()?
                .ok()
                .filter(|page| page.is_dictionary_page())?;
            let entry_bytes = page.buffer().len().checked_div(page.num_values() as usize)?;
            Some(chunk.num_values().saturating_mul(entry_bytes as i64))
        };
        let values = match chunk.column_type() {
            Type::BYTE_ARRAY => chunk.unencoded_byte_array_data_bytes().or_else(from_dictionary),
            _ => Some(
                chunk.num_values().saturating_mul(chunk.column_descr().type_length().max(8).into()),
            ),
        };
        values.unwrap_or(0).max(chunk.uncompressed_size()).max(0) as u64
    }
}

impl Length for Chunks {
    fn len(&self) -> u64 {
        self.file_size
    }
}

impl ChunkReader for Chunks {
    type T = bytes::buf::Reader<Bytes>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        Ok(self.from(start, 0)?.reader())
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        Ok(self.from(start, length)?.slice(..length))
    }
}

struct Scan {
    input: Input,
    file: ArrowReaderMetadata,
    mask: ProjectionMask,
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
            match at.reader.next() {
                Some(Ok(batch)) => {
                    at.rows_read += batch.num_rows();
                    self.current = Some(at);
                    return Ok(Some(batch));
                }
                // Uneven values passed 2 GiB in one batch despite the estimate.
                Some(Err(error)) if at.batch_rows > 1 && error.to_string().contains("overflow") => {
                    self.current =
                        Some(self.resume(at.chunks, at.batch_rows.div_ceil(16), at.rows_read)?);
                }
                Some(Err(error)) => return Err(damaged(error)),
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
