//! A file's footer, and its columns' indexes as they are loaded.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use arrow_schema::{DataType, SchemaRef};
use bytes::Bytes;

use super::FileBytes;
use super::head_cache::CacheId;
use crate::column::{Column, Statistics, Storage, Tree};
use crate::format::{
    Chunk, Encoding, Footer, Index, Order, Page, RowGroup, SortKey, StoredStatistics, schema,
    trailer,
};
use crate::{Error, Release, Result};

/// The outcome of [`Metadata::parse`].
#[derive(Debug)]
#[expect(clippy::large_enum_variant, reason = "it is matched at once, never stored")]
pub enum Opened {
    /// The tail held the whole footer.
    Ready(Metadata),
    /// The tail was too short. Parse again with this many of the file's last bytes.
    NeedTail(u64),
}

/// What a file says about itself: schema, row groups, statistics and where its pages lie.
///
/// Opening parses the footer alone. A column's index is checked when it is first loaded, and kept.
/// Methods name a column by its position in [`columns`](Self::columns).
pub struct Metadata {
    name: String,
    file_size: u64,
    footer_size: u64,
    #[cfg(feature = "store")]
    pub(crate) footer_checksum: u32,
    schema: SchemaRef,
    pub(super) footer: Footer,
    pub(super) tree: Tree,
    /// For each column: whether some chunk is predicted from it.
    pub(super) is_predictor: Vec<bool>,
    /// The indexes that happened to lie in the tail from which the footer was parsed. They need not
    /// be fetched again.
    tail: FileBytes,
    indexes: Vec<OnceLock<Box<LoadedIndex>>>,
    pub(super) cache_id: CacheId,
}

struct LoadedIndex {
    index: Index,
    /// The statistics of each row group, merged from those of its pages. They are worked out on
    /// first use and then kept, because every filtered query asks for them and a plain scan never
    /// does.
    row_group_statistics: OnceLock<Statistics>,
}

impl Metadata {
    /// How much of a file's end to read first. It holds the footer of all but very wide files.
    pub const TAIL_BYTES: u64 = 64 << 10;

    /// Parses the footer from `tail`, the last bytes of a file. `name` is what error messages call
    /// the file.
    ///
    /// # Errors
    ///
    /// - `Corrupt` if the file is not a pcof file, was cut short or has a damaged footer.
    /// - `Unsupported` if it needs a later version of the format, or its schema exceeds the format's
    ///   limits.
    /// - `InvalidArgument` if `tail` is longer than `file_size`.
    pub fn parse(name: &str, file_size: u64, tail: Bytes) -> Result<Opened> {
        Self::parse_tail(name, file_size, tail).map_err(|error| error.in_file(name))
    }

    fn parse_tail(name: &str, file_size: u64, tail: Bytes) -> Result<Opened> {
        let Some(tail_start) = file_size.checked_sub(tail.len() as u64) else {
            return Err(Error::invalid_argument("the tail is longer than the file"));
        };
        if tail_start > 0 && tail.len() < trailer::SIZE {
            return Ok(Opened::NeedTail(file_size.min(Self::TAIL_BYTES)));
        }
        let region = trailer::parse(file_size, &tail)?;
        let Some(start) = region.offset.checked_sub(tail_start) else {
            return Ok(Opened::NeedTail(file_size - region.offset));
        };
        let footer_bytes = &tail[start as usize..tail.len() - trailer::SIZE];
        region.check(footer_bytes, "footer")?;
        let footer = Footer::parse(footer_bytes, region.offset)?;
        let schema = schema::parse(&footer.schema)?;
        let tree = Tree::new(&schema)?;
        let is_predictor = check_against_schema(&footer, &tree)?;

        let mut indexes_in_tail = FileBytes::default();
        let from = footer.data_end().saturating_sub(tail_start);
        indexes_in_tail.insert(
            tail_start + from,
            Bytes::copy_from_slice(&tail[from as usize..start as usize]),
        );
        Ok(Opened::Ready(Self {
            name: name.into(),
            file_size,
            footer_size: file_size - region.offset,
            #[cfg(feature = "store")]
            footer_checksum: region.checksum,
            schema: Arc::new(schema),
            indexes: tree.columns.iter().map(|_| OnceLock::new()).collect(),
            cache_id: CacheId::new(footer.row_groups.len(), tree.columns.len()),
            footer,
            tree,
            is_predictor,
            tail: indexes_in_tail,
        }))
    }

    /// The path or URL that it was opened by.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The size of the whole file.
    pub fn file_size(&self) -> u64 {
        self.file_size
    }

    /// The size of the footer and trailer.
    pub fn footer_size(&self) -> u64 {
        self.footer_size
    }

    /// The version of the format that the file is in.
    pub fn format_version(&self) -> u32 {
        trailer::VERSION
    }

    /// The program and version that wrote the file, such as `pcof 0.2.0`. Release 0.1 did not
    /// record it.
    pub fn written_by(&self) -> Option<&str> {
        Some(self.footer.written_by.as_str()).filter(|name| !name.is_empty())
    }

    /// The oldest release of pcof that reads every column, such as `0.1`. It is text because it may
    /// name a release that is later than this one.
    pub fn readable_by(&self) -> &str {
        match self.footer.readable_by.as_str() {
            "" => Release::V0_1.name(),
            release => release,
        }
    }

    /// The Arrow schema, as it was written.
    pub fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    /// The rows in the file.
    pub fn row_count(&self) -> u64 {
        self.footer.row_count()
    }

    /// The keys and values that were set on the writer.
    pub fn user_metadata(&self) -> &BTreeMap<String, String> {
        &self.footer.user_metadata
    }

    /// The order of all the rows; empty if none is recorded.
    pub fn sort_order(&self) -> &[SortKey] {
        &self.footer.sort_order
    }

    /// The row groups, in order.
    pub fn row_groups(&self) -> &[RowGroup] {
        &self.footer.row_groups
    }

    /// The numbers of the rows in each page of a row group.
    pub(crate) fn page_spans(&self, row_group: usize) -> impl Iterator<Item = Range<u64>> {
        let row_group = &self.row_groups()[row_group];
        row_group.page_rows().iter().scan(row_group.first_row(), |end, &rows| {
            *end += u64::from(rows);
            Some(*end - u64::from(rows)..*end)
        })
    }

    /// Every column, nested ones too, depth-first.
    pub fn columns(&self) -> &[Column] {
        &self.tree.columns
    }

    /// The number of the column at `path`, if there is one. The path is the position of a top-level
    /// field, followed by a position within each struct on the way down.
    pub fn column_at(&self, path: &[usize]) -> Option<usize> {
        self.tree.column_at(path)
    }

    /// The number of the top-level field with this name, or else of the nested column with this
    /// dotted path.
    ///
    /// # Errors
    ///
    /// `InvalidArgument` if no column has the name, or several do.
    pub fn find_column(&self, name: &str) -> Result<usize> {
        self.tree.find(name).map_err(|error| error.in_file(&self.name))
    }

    /// Roughly how many bytes of memory it holds. This grows as indexes are loaded. A cache of
    /// metadata can use it to keep within a limit.
    pub fn memory_size(&self) -> usize {
        let pages: usize = self.row_groups().iter().map(|group| group.page_rows().len()).sum();
        // The estimate for a loaded index allows, for each row group, for the offset of its entry
        // and for its merged statistics.
        let index_size = 512 + 64 * self.row_groups().len();
        let loaded = self
            .indexes
            .iter()
            .zip(&self.footer.columns)
            .filter(|(index, _)| index.get().is_some());
        let indexes: usize = loaded.map(|(_, entry)| index_size + entry.index.size as usize).sum();
        indexes
            + self.tail.size()
            + 4 * pages
            + 2 * self.footer.schema.len()
            + 512 * self.columns().len()
    }

    /// The byte ranges to fetch for [`load_indexes`](Self::load_indexes). There are none if the
    /// indexes are loaded already, or were read along with the footer.
    pub fn index_ranges(&self, columns: &[usize]) -> Vec<Range<u64>> {
        self.tail
            .missing(self.unloaded(columns).map(|column| self.footer.columns[column].index.range()))
    }

    /// Parses the indexes of these columns, and of the other columns that are needed to read them:
    /// their predictors, and the values of an Arrow dictionary.
    ///
    /// # Errors
    ///
    /// `Corrupt` if an index is damaged, and `InvalidArgument` if `fetched` lacks one of the ranges
    /// that `index_ranges` named. A number that is not a column's is ignored.
    pub fn load_indexes(&self, columns: &[usize], fetched: &FileBytes) -> Result<()> {
        self.unloaded(columns).try_for_each(|column| self.load_index(column, fetched))
    }

    pub(super) fn load_index(&self, column: usize, fetched: &FileBytes) -> Result<()> {
        let entry = &self.footer.columns[column];
        let source =
            if self.tail.get(entry.index.range()).is_some() { &self.tail } else { fetched };
        let check = |chunk: &Chunk, row_group: &RowGroup| {
            let is_listed = |predictor| entry.predictors.binary_search(predictor).is_ok();
            if !chunk.predictors.iter().all(is_listed) {
                return Err(Error::corrupt("the index names a predictor that the footer does not"));
            }
            check_against_column(chunk, &self.columns()[column], row_group.page_rows())
        };
        let index = source
            .checked(&entry.index, "index")
            .and_then(|bytes| Index::parse(Bytes::copy_from_slice(bytes), self.row_groups(), check))
            .map_err(|error| self.locate(error, column))?;
        self.indexes[column]
            .get_or_init(|| Box::new(LoadedIndex { index, row_group_statistics: OnceLock::new() }));
        Ok(())
    }

    fn unloaded(&self, columns: &[usize]) -> impl Iterator<Item = usize> {
        let known = columns.iter().filter(|&&column| column < self.indexes.len());
        let needed = known.flat_map(|&column| {
            [column, self.tree.values_of(column)]
                .into_iter()
                .chain(self.footer.columns[column].all_predictors())
        });
        needed.filter(|&column| self.indexes[column].get().is_none())
    }

    /// Describes a column in one row group. Each call parses it from the column's index again.
    ///
    /// # Errors
    ///
    /// `InvalidArgument` if there is no such column or row group, or the column's index is not
    /// loaded.
    pub fn chunk(&self, column: usize, row_group: usize) -> Result<Chunk> {
        let index = &self.loaded(column)?.index;
        let chunk = match self.row_groups().get(row_group) {
            Some(found) => index.chunk(row_group, found),
            None => Err(Error::invalid_argument(format!("there is no row group {row_group}"))),
        };
        let mut chunk = chunk.map_err(|error| self.locate(error, column))?;
        if chunk.encodings.contains(Encoding::WithinItems) {
            chunk.predictors = self.footer.columns[column].item_predictors_in(row_group).to_vec();
        }
        Ok(chunk)
    }

    fn loaded(&self, column: usize) -> Result<&LoadedIndex> {
        self.column(column)?;
        let loaded = self.indexes[column].get().map(Box::as_ref);
        loaded
            .ok_or_else(|| self.locate(Error::invalid_argument("its index is not loaded"), column))
    }

    pub(super) fn column(&self, column: usize) -> Result<&Column> {
        let missing =
            || Error::invalid_argument(format!("there is no column {column}")).in_file(&self.name);
        self.columns().get(column).ok_or_else(missing)
    }

    /// A column's statistics for the whole file, as a single entry. They come from the footer, so no
    /// index has to be loaded.
    ///
    /// # Errors
    ///
    /// `InvalidArgument` if there is no such column, and `Corrupt` if the stored bounds do not suit
    /// its type.
    pub fn file_statistics(&self, column: usize) -> Result<Statistics> {
        self.column(column)?;
        self.statistics(column, &[&self.footer.columns[column].statistics])
    }

    /// A column's statistics, with an entry for each row group.
    ///
    /// # Errors
    ///
    /// `InvalidArgument` if there is no such column or its index is not loaded, and `Corrupt` if the
    /// stored bounds do not suit its type.
    pub fn row_group_statistics(&self, column: usize) -> Result<Statistics> {
        let kept = &self.loaded(column)?.row_group_statistics;
        if let Some(statistics) = kept.get() {
            return Ok(statistics.clone());
        }
        let entries = (0..self.row_groups().len())
            .map(|number| self.merge(column, number..number + 1))
            .collect::<Result<Vec<_>>>()?;
        let statistics = self.statistics(column, &entries.iter().collect::<Vec<_>>())?;
        Ok(kept.get_or_init(|| statistics).clone())
    }

    /// A column's statistics in one row group, with an entry for each page.
    ///
    /// # Errors
    ///
    /// `InvalidArgument` if there is no such column or row group, or the column's index is not
    /// loaded. `Corrupt` if the stored bounds do not suit the column's type.
    pub fn page_statistics(&self, column: usize, row_group: usize) -> Result<Statistics> {
        let pages = self.chunk(column, row_group)?.pages;
        self.statistics(column, &pages.iter().map(|page| &page.statistics).collect::<Vec<_>>())
    }

    fn statistics(&self, column: usize, entries: &[&StoredStatistics]) -> Result<Statistics> {
        Statistics::new(&self.columns()[column], entries)
            .map_err(|error| self.locate(error, column))
    }

    /// The statistics of all the column's pages in these row groups.
    pub(super) fn merge(
        &self,
        column: usize,
        row_groups: Range<usize>,
    ) -> Result<StoredStatistics> {
        let order = self.columns()[column].order().unwrap_or(Order::Bytes);
        let mut statistics = StoredStatistics::default();
        for number in row_groups {
            let pages = self.chunk(column, number)?.pages;
            pages.iter().for_each(|page| statistics.merge(&page.statistics, order));
        }
        Ok(statistics)
    }

    pub(super) fn locate(&self, error: Error, column: usize) -> Error {
        error.in_column(self.columns()[column].path()).in_file(&self.name)
    }
}

/// Checks that the footer's columns, predictors and sort keys agree with the schema. Returns, for
/// each column, whether another is predicted from it.
fn check_against_schema(footer: &Footer, tree: &Tree) -> Result<Vec<bool>> {
    let is_row_aligned =
        |column: usize| tree.columns.get(column).is_some_and(Column::is_row_aligned);
    let record_of = |column: usize| tree.columns.get(column).map(|column| column.record);
    let mut is_predictor = vec![false; tree.columns.len()];
    let mut agrees = footer.columns.len() == tree.columns.len();
    for (column, entry) in footer.columns.iter().enumerate() {
        agrees &= !is_row_aligned(column) || entry.statistics.slot_count == footer.row_count();
        agrees &= entry.predictors.is_sorted();
        agrees &= entry.predictors.is_empty() || is_row_aligned(column);
        for predictor in entry.all_predictors() {
            agrees &= is_row_aligned(predictor)
                || (record_of(predictor).is_some() && record_of(predictor) == record_of(column));
            is_predictor.get_mut(predictor).into_iter().for_each(|flag| *flag = true);
        }
    }
    if !agrees || footer.sort_order.iter().any(|key| key.field >= tree.roots.len()) {
        return Err(Error::corrupt("the footer's columns disagree with its schema or row groups"));
    }
    Ok(is_predictor)
}

/// Checks that a chunk's encodings and counts suit its column. A false count has to be caught here,
/// before it is used as the size of an allocation or as the answer to a query.
fn check_against_column(chunk: &Chunk, column: &Column, page_rows: &[u32]) -> Result<()> {
    if chunk.encodings.contains(Encoding::KeptDictionary)
        && !matches!(column.data_type(), DataType::Dictionary(..))
    {
        return Err(Encoding::KeptDictionary.misplaced());
    }
    if chunk.encodings.contains(Encoding::WithinItems) && column.is_row_aligned() {
        return Err(Encoding::WithinItems.misplaced());
    }
    let is_text = matches!(column.storage, Storage::Text { .. });
    let disagrees = |(page, &rows): (&Page, &u32)| {
        (column.is_row_aligned() && page.value_count() != u64::from(rows))
            || (!is_text && page.decoded_size() > 0)
    };
    chunk.pages.iter().zip(page_rows).position(disagrees).map_or(Ok(()), |page| {
        Err(Error::corrupt("the index's counts disagree with the rows or the type").in_page(page))
    })
}

impl fmt::Debug for Metadata {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Metadata")
            .field("name", &self.name)
            .field("rows", &self.row_count())
            .field("columns", &self.columns().len())
            .finish_non_exhaustive()
    }
}
