//! Column chunks in memory, as the `parquet` crate reads them.

use std::sync::Arc;

use bytes::{Buf, Bytes};
use parquet::basic::Type;
use parquet::errors::ParquetError;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::serialized_reader::SerializedPageReader;

use super::damaged;
use crate::Result;
use crate::convert::input::Input;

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

    /// The fetched bytes from the offset `start` on. Fails if there are fewer than `least`.
    fn from(&self, start: u64, least: usize) -> Result<Bytes, ParquetError> {
        let before = &self.parts[..self.parts.partition_point(|(at, _)| *at <= start)];
        let part =
            before.last().filter(|(at, bytes)| start - at + least as u64 <= bytes.len() as u64);
        part.map(|(at, bytes)| bytes.slice((start - at) as usize..))
            .ok_or_else(|| ParquetError::General("a page lies outside its column chunk".into()))
    }

    /// An estimate of a chunk's size once decoded, which a dictionary can make far larger.
    pub fn decoded_size(&self, chunk: &ColumnChunkMetaData, rows: i64) -> u64 {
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
