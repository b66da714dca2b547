//! Keeps the order of ordered categories, such as `low < medium < high`.
//!
//! Readers take that order from a chunk's dictionary page, which the `parquet` crate fills in the
//! order that values first appear. So the chunks of such columns are encoded here.

use std::collections::HashSet;
use std::io::Write;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, RecordBatch};
use arrow_buffer::BooleanBuffer;
use arrow_schema::{DataType, Field, SchemaRef};
use bytes::Bytes;
use hashbrown::HashMap;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_writer::{ArrowColumnWriter, ArrowRowGroupWriterFactory, compute_leaves};
use parquet::basic::{Compression, Encoding};
use parquet::bloom_filter::Sbbf;
use parquet::column::page::{CompressedPage, Page, PageWriter};
use parquet::column::writer::ColumnCloseResult;
use parquet::errors::ParquetError;
use parquet::file::metadata::{ColumnChunkMetaData, OffsetIndexBuilder};
use parquet::file::properties::WriterProperties;
use parquet::file::writer::{SerializedFileWriter, SerializedPageWriter, TrackedWrite};
use parquet::schema::types::ColumnDescPtr;

use super::failed;
use crate::Result;
use crate::convert::logical::leaves;

/// Parquet packs numbers in groups of this many.
const GROUP: usize = 8;

pub(super) fn is_ordered(field: &Field) -> bool {
    field.dict_is_ordered() == Some(true)
}

/// Cuts row groups as [`ArrowWriter`] does, and also where the order of categories changes.
pub(super) struct OrderKeepingWriter<W: Write + Send> {
    file: SerializedFileWriter<W>,
    factory: ArrowRowGroupWriterFactory,
    schema: SchemaRef,
    /// One for each leaf, while a row group is open.
    chunks: Vec<Chunk>,
    rows: usize,
}

enum Chunk {
    Plain(Box<ArrowColumnWriter>),
    /// With the position of its column in a batch.
    Ordered(usize, Categories),
}

impl<W: Write + Send> OrderKeepingWriter<W> {
    pub fn new(writer: ArrowWriter<W>, schema: &SchemaRef) -> Result<Self> {
        let (file, factory) = writer.into_serialized_writer().map_err(failed)?;
        Ok(Self { file, factory, schema: schema.clone(), chunks: Vec::new(), rows: 0 })
    }

    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let properties = self.file.properties();
        let most_rows = properties.max_row_group_row_count().unwrap_or(usize::MAX);
        let most_bytes = properties.max_row_group_bytes().unwrap_or(usize::MAX);
        let mut written = 0;
        while written < batch.num_rows() {
            if !self.adopt_dictionaries(batch)? {
                self.close_row_group().map_err(failed)?;
                continue;
            }
            let rows = (batch.num_rows() - written).min(most_rows - self.rows);
            self.append(&batch.slice(written, rows)).map_err(failed)?;
            written += rows;
            let bytes = self.chunks.iter().map(|chunk| match chunk {
                Chunk::Plain(writer) => writer.get_estimated_total_bytes(),
                Chunk::Ordered(_, categories) => size_of_val(&categories.keys[..]),
            });
            if self.rows == most_rows || bytes.sum::<usize>() >= most_bytes {
                self.close_row_group().map_err(failed)?;
            }
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<W> {
        self.close_row_group().and_then(|()| self.file.into_inner()).map_err(failed)
    }

    /// Opens a row group if there is none. Returns whether the order of the batch's categories
    /// agrees with that of the row group's.
    fn adopt_dictionaries(&mut self, batch: &RecordBatch) -> Result<bool> {
        if self.chunks.is_empty() {
            let row_group = self.file.flushed_row_groups().len();
            let mut writers =
                self.factory.create_column_writers(row_group).map_err(failed)?.into_iter();
            for (at, field) in self.schema.fields().iter().enumerate() {
                let writers = writers.by_ref().take(leaves(std::slice::from_ref(field)).len());
                self.chunks.extend(writers.map(|writer| match is_ordered(field) {
                    true => Chunk::Ordered(at, Categories::default()),
                    false => Chunk::Plain(writer.into()),
                }));
            }
        }
        for chunk in &mut self.chunks {
            if let Chunk::Ordered(at, categories) = chunk
                && !categories.adopt(batch.column(*at).as_any_dictionary().values())?
            {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn append(&mut self, batch: &RecordBatch) -> Result<(), ParquetError> {
        self.rows += batch.num_rows();
        let mut chunks = self.chunks.iter_mut();
        for (field, array) in self.schema.fields().iter().zip(batch.columns()) {
            for (leaf, chunk) in compute_leaves(field, array)?.iter().zip(chunks.by_ref()) {
                match chunk {
                    Chunk::Plain(writer) => writer.write(leaf)?,
                    Chunk::Ordered(_, categories) => categories.append(array),
                }
            }
        }
        Ok(())
    }

    fn close_row_group(&mut self) -> Result<(), ParquetError> {
        let chunks = std::mem::take(&mut self.chunks);
        if std::mem::take(&mut self.rows) == 0 {
            return Ok(());
        }
        let (columns, properties) =
            (self.file.schema_descr().clone(), self.file.properties().clone());
        let mut row_group = self.file.next_row_group()?;
        for (chunk, column) in chunks.into_iter().zip(columns.columns()) {
            match chunk {
                Chunk::Plain(writer) => writer.close()?.append_to_row_group(&mut row_group)?,
                Chunk::Ordered(_, categories) => {
                    let (bytes, summary) = categories.encode(column, &properties)?;
                    row_group.append_column(&bytes, summary)?;
                }
            }
        }
        row_group.close().map(drop)
    }
}

/// One column of a row group.
#[derive(Default)]
struct Categories {
    /// The place of each category in the order.
    places: HashMap<Vec<u8>, u32>,
    /// The latest batch's dictionary, and the place of each of its entries that is not null.
    latest: Option<(ArrayRef, Vec<Option<u32>>)>,
    /// The place of each row's category.
    keys: Vec<Option<u32>>,
}

impl Categories {
    /// Takes in a batch's dictionary, unless it needs another order than the one so far.
    fn adopt(&mut self, dictionary: &ArrayRef) -> Result<bool> {
        if self.latest.as_ref().is_some_and(|(it, _)| it.to_data().ptr_eq(&dictionary.to_data())) {
            return Ok(true);
        }
        let entries = arrow_cast::cast(dictionary, &DataType::LargeBinary)?;
        let entries = entries.as_binary::<i64>();
        let mut seen = HashSet::new();
        let distinct = entries.iter().flatten().filter(|entry| seen.insert(*entry));
        // New categories can only go at the end.
        if !distinct.map(|entry| self.places.get(entry).copied().unwrap_or(u32::MAX)).is_sorted() {
            return Ok(false);
        }
        let mut place = |entry: &[u8]| {
            let next = self.places.len() as u32;
            *self.places.entry_ref(entry).or_insert(next)
        };
        let places = entries.iter().map(|entry| entry.map(&mut place)).collect();
        self.latest = Some((dictionary.clone(), places));
        Ok(true)
    }

    fn append(&mut self, array: &ArrayRef) {
        let (_, places) = self.latest.as_ref().expect("the dictionary is adopted first");
        let keys = match places.is_empty() {
            true => vec![0; array.len()],
            false => array.as_any_dictionary().normalized_keys(),
        };
        let place = |(row, key): (usize, usize)| array.is_valid(row).then(|| places[key])?;
        self.keys.extend(keys.into_iter().enumerate().map(place));
    }

    /// The bytes of the chunk, and what the footer is to say of them.
    fn encode(
        self,
        column: &ColumnDescPtr,
        properties: &WriterProperties,
    ) -> Result<(Bytes, ColumnCloseResult), ParquetError> {
        // The crate's compressors are private, so zstd is used in place of any other codec that was
        // asked for.
        let codec = match properties.compression(column.path()) {
            codec @ (Compression::UNCOMPRESSED | Compression::ZSTD(_)) => codec,
            _ => Compression::ZSTD(Default::default()),
        };
        let compressed = |plain: &[u8]| match codec {
            Compression::ZSTD(level) => {
                zstd::bulk::compress(plain, level.compression_level()).map(Bytes::from)
            }
            _ => Ok(Bytes::copy_from_slice(plain)),
        };
        let mut entries: Vec<_> = self.places.iter().collect();
        entries.sort_unstable_by_key(|(_, place)| **place);
        let mut sink = TrackedWrite::new(Vec::new());
        let mut pages = SerializedPageWriter::new(&mut sink);

        let mut plain = Vec::new();
        entries.iter().for_each(|(entry, _)| push_with_length(entry, &mut plain));
        let page = Page::DictionaryPage {
            buf: compressed(&plain)?,
            num_values: entries.len() as u32,
            encoding: Encoding::PLAIN,
            is_sorted: false,
        };
        let dictionary = pages.write_page(CompressedPage::new(page, plain.len()))?;

        let (mut offsets, mut plain_bytes) =
            (OffsetIndexBuilder::new(), dictionary.uncompressed_size);
        for keys in self.keys.chunks(properties.data_page_row_count_limit()) {
            let plain = data_page(keys, entries.len(), column.max_def_level() > 0);
            let page = Page::DataPage {
                buf: compressed(&plain)?,
                num_values: keys.len() as u32,
                encoding: Encoding::RLE_DICTIONARY,
                def_level_encoding: Encoding::RLE,
                rep_level_encoding: Encoding::RLE,
                statistics: None,
            };
            let written = pages.write_page(CompressedPage::new(page, plain.len()))?;
            offsets.append_row_count(keys.len() as i64);
            offsets.append_offset_and_size(written.offset as i64, written.compressed_size as i32);
            plain_bytes += written.uncompressed_size;
        }

        let bytes = Bytes::from(sink.into_inner()?);
        let metadata = ColumnChunkMetaData::builder(column.clone())
            .set_compression(codec)
            .set_encodings(vec![Encoding::PLAIN, Encoding::RLE, Encoding::RLE_DICTIONARY])
            .set_num_values(self.keys.len() as i64)
            .set_dictionary_page_offset(Some(0))
            .set_data_page_offset(dictionary.bytes_written as i64)
            .set_total_compressed_size(bytes.len() as i64)
            .set_total_uncompressed_size(plain_bytes as i64);
        let bloom_filter = properties.bloom_filter_properties(column.path()).map(|wanted| {
            let mut filter = Sbbf::new_with_ndv_fpp(entries.len() as u64, wanted.fpp())?;
            self.keys.iter().flatten().for_each(|&key| filter.insert(&entries[key as usize].0[..]));
            Ok::<_, ParquetError>(filter)
        });
        let summary = ColumnCloseResult {
            bytes_written: bytes.len() as u64,
            rows_written: self.keys.len() as u64,
            metadata: metadata.build()?,
            bloom_filter: bloom_filter.transpose()?,
            column_index: None,
            offset_index: (!properties.offset_index_disabled()).then(|| offsets.build()),
        };
        Ok((bytes, summary))
    }
}

/// Encodes a data page: the bits that say which rows are not null, and then their keys, each as one
/// bit-packed run. A key takes a whole number of bytes, because that compresses better.
fn data_page(keys: &[Option<u32>], entries: usize, is_nullable: bool) -> Vec<u8> {
    let mut page = Vec::new();
    if is_nullable {
        let mut levels = run_head(keys.len());
        let present = BooleanBuffer::collect_bool(keys.len(), |row| keys[row].is_some());
        levels.extend_from_slice(&present.values()[..keys.len().div_ceil(GROUP)]);
        push_with_length(&levels, &mut page);
    }
    let key_bytes = entries.max(1).ilog(256) as usize + 1;
    let count = keys.iter().flatten().count();
    page.push(key_bytes as u8 * u8::BITS as u8);
    page.extend(run_head(count));
    let padded =
        keys.iter().flatten().chain(std::iter::repeat(&0)).take(count.next_multiple_of(GROUP));
    padded.for_each(|key| page.extend_from_slice(&key.to_le_bytes()[..key_bytes]));
    page
}

fn run_head(count: usize) -> Vec<u8> {
    let mut head = Vec::new();
    prost::encoding::encode_varint((count.div_ceil(GROUP) as u64) << 1 | 1, &mut head);
    head
}

fn push_with_length(bytes: &[u8], out: &mut Vec<u8>) {
    out.extend((bytes.len() as u32).to_le_bytes());
    out.extend_from_slice(bytes);
}
