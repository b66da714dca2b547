//! A column's index: where each of its chunks and pages lies, and their statistics.

use std::ops::Range;

use bytes::Bytes;

use super::{Cursor, Encoding, Encodings, Put, Region, RowGroup, StoredStatistics, limits};
use crate::{Error, Result};

/// One column in one row group.
#[derive(Clone, Debug)]
pub struct Chunk {
    pub(crate) encodings: Encodings,
    pub(crate) predictors: Vec<usize>,
    pub(crate) head: Region,
    pub(crate) pages: Vec<Page>,
    pub(crate) bloom_filter: Region,
}

/// One page of a [`Chunk`].
#[derive(Clone, Debug)]
pub struct Page {
    pub(crate) region: Region,
    pub(crate) statistics: StoredStatistics,
}

impl Chunk {
    /// How its pages are stored.
    pub fn encodings(&self) -> Encodings {
        self.encodings
    }

    /// The columns that it is predicted from. Reading it reads them too.
    pub fn predictors(&self) -> &[usize] {
        &self.predictors
    }

    /// Its bytes in the file: head, pages and Bloom filter.
    pub fn size(&self) -> u64 {
        self.range().end - self.range().start
    }

    /// The bytes that its pages share: Pco's chunk metadata, a dictionary, a prediction table.
    pub fn head_size(&self) -> u64 {
        self.head.size
    }

    /// The bytes of its Bloom filter; 0 if it has none.
    pub fn bloom_filter_size(&self) -> u64 {
        self.bloom_filter.size
    }

    /// Its pages, one for each page of the row group.
    pub fn pages(&self) -> &[Page] {
        &self.pages
    }

    pub(crate) fn range(&self) -> Range<u64> {
        self.head.offset..self.bloom_filter.range().end
    }

    /// Appends its entry to the column's index. `start` counts from the start of the row group.
    pub(crate) fn write(&self, start: u64, page_rows: &[u32], out: &mut Vec<u8>) {
        out.put_varint(start);
        out.put_varint(self.encodings.0);
        // The footer lists the predictors of a list's items; see `ColumnEntry::item_predictors`.
        let is_within_items = self.encodings.contains(Encoding::WithinItems);
        out.put_counts(if is_within_items { &[] } else { &self.predictors });
        self.head.write(out);
        for (page, &rows) in self.pages.iter().zip(page_rows) {
            page.region.write(out);
            page.statistics.write(rows.into(), out);
        }
        self.bloom_filter.write(out);
    }

    fn parse(cursor: &mut Cursor, index: &Bytes, row_group: &RowGroup) -> Result<Self> {
        let mut space = row_group.byte_range();
        space.start = space.start.saturating_add(cursor.varint()?);
        if space.start > space.end {
            return Err(Error::corrupt("the chunk starts outside its row group"));
        }
        let encodings = Encodings(cursor.varint()?);
        let predictors = parse_predictors(cursor, limits::PREDICTORS)?;
        let head = Region::parse(cursor, &mut space)?;
        let mut pages = Vec::with_capacity(row_group.page_rows().len().min(cursor.rest().len()));
        let mut values_left = limits::CHUNK_VALUES as u64;
        for &rows in row_group.page_rows() {
            let region = Region::parse(cursor, &mut space)?;
            let statistics = StoredStatistics::parse(cursor, index, rows.into())?;
            if statistics.slot_count > values_left
                || statistics.text_size > limits::PAGE_TEXT_BYTES as u64
            {
                let error = Error::corrupt("the page claims more values or bytes than the limit");
                return Err(error.in_page(pages.len()));
            }
            values_left -= statistics.slot_count;
            pages.push(Page { region, statistics });
        }
        let bloom_filter = Region::parse(cursor, &mut space)?;
        Ok(Self { encodings, predictors, head, pages, bloom_filter })
    }
}

/// A count of at most `limit`, then that many column numbers.
pub(super) fn parse_predictors(cursor: &mut Cursor, limit: usize) -> Result<Vec<usize>> {
    (0..cursor.count(limit, "the number of predictors")?)
        .map(|_| cursor.count(limits::COLUMNS, "a predictor's column"))
        .collect()
}

impl Page {
    /// Its bytes in the file.
    pub fn size(&self) -> u64 {
        self.region.size
    }

    /// The number of its slots, that is, of its values and nulls together. For a column below a list
    /// this differs from the number of rows.
    pub fn value_count(&self) -> u64 {
        self.statistics.slot_count
    }

    /// Its null values.
    pub fn null_count(&self) -> u64 {
        self.statistics.logical_null_count()
    }

    /// The bytes of its text or binary values once decoded; 0 for other types.
    pub fn decoded_size(&self) -> u64 {
        self.statistics.text_size
    }
}

/// A column's index, kept as its bytes. All its chunks parsed would take several times the memory.
pub(crate) struct Index {
    bytes: Bytes,
    /// Where each row group's entry starts.
    starts: Vec<usize>,
}

impl Index {
    /// Parses each chunk once, and has `check` judge it.
    pub fn parse(
        bytes: Bytes,
        row_groups: &[RowGroup],
        check: impl Fn(&Chunk, &RowGroup) -> Result<()>,
    ) -> Result<Self> {
        let mut cursor = Cursor::new(&bytes);
        let mut starts = Vec::new();
        for (number, row_group) in row_groups.iter().enumerate() {
            starts.push(bytes.len() - cursor.rest().len());
            Chunk::parse(&mut cursor, &bytes, row_group)
                .and_then(|chunk| check(&chunk, row_group))
                .map_err(|error| error.in_row_group(number))?;
        }
        cursor.finish()?;
        Ok(Self { bytes, starts })
    }

    /// `row_group` is the one with this `number` among those that it was parsed with.
    pub fn chunk(&self, number: usize, row_group: &RowGroup) -> Result<Chunk> {
        Chunk::parse(&mut Cursor::new(&self.bytes[self.starts[number]..]), &self.bytes, row_group)
    }
}
