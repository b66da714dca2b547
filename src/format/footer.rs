//! The footer: all that is needed to plan a scan.

use std::collections::BTreeMap;
use std::io::Read;
use std::ops::Range;

use bytes::Bytes;
use prost::Message;

use super::index::parse_predictors;
use super::trailer::MAGIC;
use super::{Chunk, Cursor, Encoding, Put, Region, StoredStatistics, limits};
use crate::codec::Header;
use crate::{Error, Result};

/// A run of rows whose columns are encoded together.
#[derive(Clone, Debug)]
pub struct RowGroup {
    first_row: u64,
    row_count: usize,
    page_rows: Vec<u32>,
    bytes: Range<u64>,
}

impl RowGroup {
    /// The row group that comes after `earlier` ones.
    pub(crate) fn after(earlier: &[Self], page_rows: Vec<u32>, size: u64) -> Self {
        let first_row = row_count(earlier);
        let start = data_end(earlier);
        let row_count = page_rows.iter().map(|&rows| rows as usize).sum();
        Self { first_row, row_count, page_rows, bytes: start..start.saturating_add(size) }
    }

    /// The number of its first row within the file.
    pub fn first_row(&self) -> u64 {
        self.first_row
    }

    /// How many rows it holds.
    pub fn row_count(&self) -> usize {
        self.row_count
    }

    /// The rows in each page. Every column is cut at the same rows.
    pub fn page_rows(&self) -> &[u32] {
        &self.page_rows
    }

    /// Where its chunks lie in the file. The range is empty if they need no bytes.
    pub fn byte_range(&self) -> Range<u64> {
        self.bytes.clone()
    }
}

fn row_count(row_groups: &[RowGroup]) -> u64 {
    row_groups.last().map_or(0, |last| last.first_row + last.row_count as u64)
}

fn data_end(row_groups: &[RowGroup]) -> u64 {
    row_groups.last().map_or(MAGIC.len() as u64, |last| last.bytes.end)
}

/// One key of the order of a file's rows. Values compare as Arrow sorts them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct SortKey {
    /// The position of a top-level field in the schema.
    pub field: usize,
    /// Whether greater values come first.
    pub descending: bool,
    /// Whether nulls come before all values, rather than after.
    pub nulls_first: bool,
}

impl SortKey {
    /// A key on the top-level field at this position.
    pub fn new(field: usize, descending: bool, nulls_first: bool) -> Self {
        Self { field, descending, nulls_first }
    }
}

/// What the footer says of one column.
#[derive(Clone, Debug, Default)]
pub(crate) struct ColumnEntry {
    pub index: Region,
    /// The columns that any of its chunks is predicted from. They are listed here so that their
    /// indexes can be fetched along with its own.
    pub predictors: Vec<usize>,
    /// The predictors of its chunks, if the column lies below a list. Each entry has a row group,
    /// and the predictors that apply from there until the next entry. They are stored separately
    /// from `predictors` and from the index, because release 0.1 would call the whole file corrupt
    /// if it found them there.
    pub item_predictors: Vec<(usize, Vec<usize>)>,
    pub statistics: StoredStatistics,
}

impl ColumnEntry {
    /// Records the predictors of the column's chunk in the next row group.
    pub fn add_predictors(&mut self, row_group: usize, chunk: &Chunk) {
        if !chunk.encodings.contains(Encoding::WithinItems) {
            self.predictors.extend(&chunk.predictors);
            self.predictors.sort_unstable();
            self.predictors.dedup();
        } else if self.item_predictors_in(row_group) != chunk.predictors {
            self.item_predictors.push((row_group, chunk.predictors.clone()));
        }
    }

    /// The predictors that a chunk in this row group has if it is predicted within items.
    pub fn item_predictors_in(&self, row_group: usize) -> &[usize] {
        let later = self.item_predictors.partition_point(|(first, _)| *first <= row_group);
        self.item_predictors[..later].last().map_or(&[], |(_, predictors)| predictors)
    }

    /// Every column that some chunk is predicted from, perhaps with repeats.
    pub fn all_predictors(&self) -> impl Iterator<Item = usize> {
        let of_items = self.item_predictors.iter().flat_map(|(_, predictors)| predictors);
        self.predictors.iter().chain(of_items).copied()
    }
}

#[derive(Debug)]
pub(crate) struct Footer {
    pub pco_header: Header,
    pub schema: Bytes,
    pub row_groups: Vec<RowGroup>,
    pub columns: Vec<ColumnEntry>,
    pub sort_order: Vec<SortKey>,
    pub user_metadata: BTreeMap<String, String>,
    /// The program and version that wrote the file; empty if that was release 0.1.
    pub written_by: String,
    /// The oldest release that reads every column; empty in a file that release 0.1 wrote.
    pub readable_by: String,
}

/// The Protocol Buffers message. Packed arrays keep a wide or long file quick to open.
#[derive(Message)]
struct Wire {
    #[prost(string, tag = "1")]
    required_features: String,
    #[prost(bytes = "vec", tag = "2")]
    pco_header: Vec<u8>,
    #[prost(bytes = "bytes", tag = "3")]
    schema: Bytes,
    #[prost(uint64, repeated, tag = "4")]
    row_group_sizes: Vec<u64>,
    #[prost(uint32, repeated, tag = "5")]
    row_group_pages: Vec<u32>,
    #[prost(uint32, repeated, tag = "6")]
    page_rows: Vec<u32>,
    #[prost(bytes = "bytes", tag = "7")]
    columns: Bytes,
    #[prost(uint32, repeated, tag = "8")]
    sort_order: Vec<u32>,
    #[prost(btree_map = "string, string", tag = "9")]
    user_metadata: BTreeMap<String, String>,
    #[prost(string, tag = "10")]
    written_by: String,
    #[prost(string, tag = "11")]
    readable_by: String,
    #[prost(bytes = "vec", tag = "12")]
    item_predictors: Vec<u8>,
}

impl Footer {
    pub fn row_count(&self) -> u64 {
        row_count(&self.row_groups)
    }

    pub fn data_end(&self) -> u64 {
        data_end(&self.row_groups)
    }

    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let mut pco_header = Vec::new();
        self.pco_header.write(&mut pco_header);
        let (mut columns, mut item_predictors) = (Vec::new(), Vec::new());
        for (number, column) in self.columns.iter().enumerate() {
            column.index.write(&mut columns);
            columns.put_counts(&column.predictors);
            column.statistics.write(self.row_count(), &mut columns);
            for (row_group, predictors) in &column.item_predictors {
                item_predictors.put_count(number);
                item_predictors.put_count(*row_group);
                item_predictors.put_counts(predictors);
            }
        }
        let groups = || self.row_groups.iter();
        let pack = |key: &SortKey| {
            (key.field as u32) << 2 | u32::from(key.nulls_first) << 1 | u32::from(key.descending)
        };
        let message = Wire {
            required_features: String::new(),
            pco_header,
            schema: self.schema.clone(),
            row_group_sizes: groups().map(|group| group.bytes.end - group.bytes.start).collect(),
            row_group_pages: groups().map(|group| group.page_rows.len() as u32).collect(),
            page_rows: groups().flat_map(|group| &group.page_rows).copied().collect(),
            columns: columns.into(),
            sort_order: self.sort_order.iter().map(pack).collect(),
            user_metadata: self.user_metadata.clone(),
            written_by: self.written_by.clone(),
            readable_by: self.readable_by.clone(),
            item_predictors,
        }
        .encode_to_vec();
        let compressed = zstd::bulk::compress(&message, 3)?;
        if message.len().max(compressed.len()) > limits::FOOTER_BYTES {
            return Err(Error::unsupported(format!(
                "the footer would take {} bytes, over the limit of {}",
                message.len(),
                limits::FOOTER_BYTES
            )));
        }
        Ok(compressed)
    }

    /// Parses the footer that starts at `offset` in its file.
    pub fn parse(compressed: &[u8], offset: u64) -> Result<Self> {
        let wire = Wire::decode(Bytes::from(decompress(compressed)?))
            .map_err(|error| Error::corrupt(format!("the footer is malformed: {error}")))?;
        if !wire.required_features.is_empty() {
            return Err(Error::unsupported(format!(
                "the file needs features that this release of pcof lacks: {:?}",
                wire.required_features
            )));
        }
        // Each page takes at least two bytes in each column's index, and the indexes lie before the
        // footer. That bounds the number of pages.
        if !wire.columns.is_empty() && wire.page_rows.len() as u64 > offset / 2 {
            return Err(Error::corrupt("the footer lists more pages than the file has room for"));
        }
        let row_groups = parse_row_groups(&wire)?;
        let index_space = data_end(&row_groups)..offset;
        let unpack = |key: &u32| SortKey::new(*key as usize >> 2, key & 1 != 0, key & 2 != 0);
        let mut columns = parse_columns(&wire.columns, index_space, row_count(&row_groups))?;
        parse_item_predictors(&wire.item_predictors, &mut columns, row_groups.len())?;
        Ok(Self {
            pco_header: Header::parse(&wire.pco_header)?.0,
            columns,
            schema: wire.schema,
            row_groups,
            sort_order: wire.sort_order.iter().map(unpack).collect(),
            user_metadata: wire.user_metadata,
            written_by: wire.written_by,
            readable_by: wire.readable_by,
        })
    }
}

/// Decompresses as a stream, so that memory grows with the real output. A damaged frame could claim
/// any size.
fn decompress(compressed: &[u8]) -> Result<Vec<u8>> {
    let mut message = Vec::new();
    zstd::Decoder::with_buffer(compressed)?
        .take(limits::FOOTER_BYTES as u64 + 1)
        .read_to_end(&mut message)
        .map_err(|error| Error::corrupt(format!("the footer does not decompress: {error}")))?;
    if message.len() > limits::FOOTER_BYTES {
        return Err(Error::corrupt("the footer decompresses to more than the limit"));
    }
    Ok(message)
}

fn parse_row_groups(wire: &Wire) -> Result<Vec<RowGroup>> {
    let malformed = || Error::corrupt("the footer's row groups and pages do not add up");
    if !wire.page_rows.iter().all(|&rows| (1..=limits::PAGE_ROWS).contains(&(rows as usize))) {
        return Err(Error::corrupt("a page claims no rows, or more than the limit"));
    }
    let mut page_rows = wire.page_rows.as_slice();
    let mut row_groups = Vec::new();
    for (&size, &pages) in wire.row_group_sizes.iter().zip(&wire.row_group_pages) {
        let pages = page_rows.split_off(..pages as usize).ok_or_else(malformed)?;
        let row_group = RowGroup::after(&row_groups, pages.to_vec(), size);
        if !(1..=limits::CHUNK_VALUES).contains(&row_group.row_count) {
            return Err(Error::corrupt("a row group claims no rows, or more than the limit"));
        }
        row_groups.push(row_group);
    }
    if wire.row_group_sizes.len() != wire.row_group_pages.len() || !page_rows.is_empty() {
        return Err(malformed());
    }
    Ok(row_groups)
}

fn parse_item_predictors(
    bytes: &[u8],
    columns: &mut [ColumnEntry],
    row_groups: usize,
) -> Result<()> {
    let misplaced =
        || Error::corrupt("the footer's predictors of items name no chunk, or are out of order");
    let mut cursor = Cursor::new(bytes);
    while !cursor.rest().is_empty() {
        let column = cursor.count(limits::COLUMNS, "a predicted column")?;
        let row_group = cursor.count(row_groups, "a predicted chunk's row group")?;
        let listed = &mut columns.get_mut(column).ok_or_else(misplaced)?.item_predictors;
        if row_group == row_groups || listed.last().is_some_and(|(last, _)| *last >= row_group) {
            return Err(misplaced());
        }
        listed.push((row_group, parse_predictors(&mut cursor, limits::PREDICTORS)?));
    }
    Ok(())
}

/// The indexes must fill `space` exactly, which leaves no byte outside a checksum.
fn parse_columns(bytes: &Bytes, mut space: Range<u64>, rows: u64) -> Result<Vec<ColumnEntry>> {
    let mismatch = || Error::corrupt("the sizes in the footer do not add up to the file's size");
    if space.start > space.end {
        return Err(mismatch());
    }
    let mut cursor = Cursor::new(bytes);
    let mut columns = Vec::new();
    while !cursor.rest().is_empty() {
        if columns.len() == limits::COLUMNS {
            return Err(Error::corrupt("the footer lists more columns than the limit"));
        }
        let index = Region::parse(&mut cursor, &mut space)?;
        let predictors = parse_predictors(&mut cursor, limits::COLUMNS)?;
        let statistics = StoredStatistics::parse(&mut cursor, bytes, rows)?;
        columns.push(ColumnEntry { index, predictors, item_predictors: Vec::new(), statistics });
    }
    if space.is_empty() { Ok(columns) } else { Err(mismatch()) }
}
