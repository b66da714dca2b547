//! Reads chosen pages of one row group from bytes that it is given.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use arrow_array::{ArrayRef, Int64Array, RecordBatch, RecordBatchOptions};

use super::head_cache::{CachedChunk, HeadCache};
use super::{FileBytes, Metadata, Projection};
use crate::column::assemble::{Assembler, AssemblyError, DecodedColumns};
use crate::column::decode::{Decoded, Request};
use crate::column::head::Head;
use crate::column::leaf::invalid;
use crate::column::wanted::Wanted;
use crate::format::{Chunk, Encoding};
use crate::{Error, Result};

mod alike;
mod by_column;
mod probe;
mod window;

use alike::LastArray;
use by_column::{ByColumn, Lazy};
pub(super) use window::LaterReads;
pub(crate) use window::Window;

pub(crate) struct RowGroupReader {
    metadata: Arc<Metadata>,
    row_group: usize,
    bytes: FileBytes,
    parsed: ByColumn<Parsed>,
    /// Where to look for heads before they are fetched.
    cache: Option<&'static HeadCache>,
    /// Whether the heads that it parses are left in that cache.
    pub(super) fills_cache: bool,
}

/// What has been parsed or built of one column, and serves all its windows.
#[derive(Default)]
struct Parsed {
    chunk: Lazy<Arc<Chunk>>,
    head: Lazy<Arc<Head>>,
    kept_dictionary: Lazy<ArrayRef>,
    last_array: Mutex<Option<LastArray>>,
}

impl RowGroupReader {
    /// It relies on nothing but the bytes that it is given.
    pub fn new(metadata: Arc<Metadata>, row_group: usize) -> Self {
        let (bytes, parsed) = (FileBytes::default(), ByColumn::new(metadata.columns().len()));
        Self { metadata, row_group, bytes, parsed, cache: None, fills_cache: false }
    }

    /// It does not ask for the heads that earlier reads have left in the cache.
    pub(super) fn with_cache(self) -> Self {
        Self { cache: Some(HeadCache::shared()), ..self }
    }

    pub fn metadata(&self) -> &Metadata {
        &self.metadata
    }

    pub fn row_group(&self) -> usize {
        self.row_group
    }

    pub fn chunk(&self, column: usize) -> Result<&Arc<Chunk>> {
        self.metadata.column(column)?;
        let (parsed, file) = (self.parsed.get(column), &self.metadata.cache_id);
        parsed.chunk.get_or_make(|| {
            match self.cache.and_then(|cache| cache.get(file, self.row_group, column)) {
                // Holding the head from now on means that no read misses it after an eviction.
                Some(CachedChunk { chunk, head, .. }) => {
                    parsed.head.set(head);
                    Ok(chunk)
                }
                None => self.metadata.chunk(column, self.row_group).map(Arc::new),
            }
        })
    }

    /// Where a column's head lies, unless it has been parsed already.
    fn unparsed_head(&self, column: usize) -> Result<Option<Range<u64>>> {
        let range = self.chunk(column)?.head.range();
        Ok(self.parsed.get(column).head.get().is_none().then_some(range))
    }

    fn page_rows(&self) -> &[u32] {
        self.metadata.row_groups()[self.row_group].page_rows()
    }

    pub(super) fn locate(&self, error: Error, column: usize) -> Error {
        self.metadata.locate(error.in_row_group(self.row_group), column)
    }

    /// The chunks of these rising columns, each with whether it lies inside a kept dictionary.
    fn chunks(&self, columns: &[usize]) -> Result<Vec<(usize, &Chunk, bool)>> {
        let mut kept_until = 0;
        let describe = |&column: &usize| {
            let (chunk, is_kept) = (self.chunk(column)?, column < kept_until);
            chunk.encodings.check_known().map_err(|error| self.locate(error, column))?;
            if chunk.encodings.contains(Encoding::KeptDictionary) {
                kept_until = kept_until.max(self.metadata.columns()[column].subtree.end);
            }
            Ok((column, &**chunk, is_kept))
        };
        columns.iter().map(describe).collect()
    }

    /// What reading these pages takes and has not been supplied.
    pub fn missing_ranges(&self, columns: &[usize], pages: &[usize]) -> Result<Vec<Range<u64>>> {
        if pages.is_empty() {
            return Ok(Vec::new());
        }
        let mut wanted = Vec::new();
        for (column, chunk, is_kept) in self.chunks(columns)? {
            let pages = if is_kept { &[0] } else { pages };
            for &column in chunk.predictors.iter().chain([&column]) {
                let chunk = self.chunk(column)?;
                wanted.extend(self.unparsed_head(column)?);
                wanted.extend(pages.iter().map(|&page| chunk.pages[page].region.range()));
            }
        }
        Ok(self.bytes.missing(wanted))
    }

    pub fn supply(&mut self, bytes: FileBytes) {
        self.bytes.extend(bytes);
    }

    /// Builds `rows`, which are rising positions in the window, or all of them. They come as one
    /// batch unless a dictionary's keys or a run's end would overflow.
    pub fn read(
        &self,
        window: &mut Window,
        projection: &Projection,
        rows: Option<&[u32]>,
    ) -> Result<Vec<RecordBatch>> {
        let count = window.row_count;
        let rows = rows.filter(|rows| rows.len() < count);
        let wanted = rows.map_or(count, <[u32]>::len);
        let array = |(&root, field): (&usize, &arrow_schema::FieldRef)| {
            let build = |window: &mut Window| {
                self.assemble(window, projection.columns(), root, field.data_type(), count, rows)
            };
            match rows {
                Some(_) => build(window),
                None => self.share_or_build(window, root, field.data_type(), build),
            }
        };
        let arrays = projection.roots.iter().zip(projection.schema().fields()).map(array);
        match arrays.collect::<Result<Vec<_>, _>>() {
            Ok(mut arrays) => {
                arrays.extend(projection.has_row_numbers().then(|| self.row_numbers(window, rows)));
                let options = RecordBatchOptions::new().with_row_count(Some(wanted));
                let batch = RecordBatch::try_new_with_options(
                    projection.schema().clone(),
                    arrays,
                    &options,
                );
                Ok(vec![batch.map_err(|error| {
                    invalid(error).in_row_group(self.row_group).in_file(self.metadata.name())
                })?])
            }
            Err(AssemblyError::Overflow) if wanted > 1 => {
                window.later_reads = LaterReads::OtherRows;
                let rows = rows.map_or_else(|| (0..count as u32).collect(), <[u32]>::to_vec);
                let (front, back) = rows.split_at(wanted / 2);
                Ok([
                    self.read(window, projection, Some(front))?,
                    self.read(window, projection, Some(back))?,
                ]
                .concat())
            }
            Err(failure) => {
                Err(Error::from(failure).in_row_group(self.row_group).in_file(self.metadata.name()))
            }
        }
    }

    fn row_numbers(&self, window: &Window, rows: Option<&[u32]>) -> ArrayRef {
        let page_spans: Vec<_> = self.metadata.page_spans(self.row_group).collect();
        let all = window.pages.iter().flat_map(|&page| page_spans[page].clone());
        let all: Vec<i64> = all.map(|row| row as i64).collect();
        Arc::new(match rows {
            Some(rows) => rows.iter().map(|&row| all[row as usize]).collect(),
            None => Int64Array::from(all),
        })
    }

    pub(super) fn assemble(
        &self,
        window: &mut Window,
        selected: &[usize],
        column: usize,
        data_type: &arrow_schema::DataType,
        count: usize,
        slots: Option<&[u32]>,
    ) -> Result<ArrayRef, AssemblyError> {
        let source = &mut WindowColumns { reader: self, window };
        Assembler { tree: &self.metadata.tree, source, selected }
            .array(column, data_type, count, slots)
    }

    pub(super) fn head(&self, column: usize) -> Result<&Arc<Head>> {
        let (metadata, chunk) = (&self.metadata, self.chunk(column)?);
        let parse = || {
            let (bytes, header) =
                (self.bytes.checked(&chunk.head, "head")?, metadata.footer.pco_header);
            let (head, head_size) = Head::parse(bytes, &metadata.columns()[column], chunk, header)?;
            let head = Arc::new(head);
            if let Some(cache) = self.cache.filter(|_| self.fills_cache) {
                let cached = CachedChunk { chunk: chunk.clone(), head: head.clone(), head_size };
                cache.insert(&metadata.cache_id, self.row_group, column, cached);
            }
            Ok(head)
        };
        self.parsed.get(column).head.get_or_make(parse).map_err(|error| self.locate(error, column))
    }

    /// At least the wanted slots. Fails unless the column has `count` slots in the window.
    pub(super) fn decode(
        &self,
        window: &mut Window,
        column: usize,
        count: usize,
        slots: Wanted,
    ) -> Result<Arc<Decoded>> {
        let chunk = self.chunk(column)?;
        let slots_in = |page: usize| chunk.pages[page].value_count() as usize;
        if window.pages.iter().map(|&page| slots_in(page)).sum::<usize>() != count {
            let error =
                Error::corrupt("the index counts other values than the column above, or the rows");
            return Err(self.locate(error, column));
        }
        if let Some(decoded) = window.decoded.get(&column).filter(|decoded| decoded.holds(slots)) {
            return Ok(decoded.clone());
        }
        let head = self.head(column)?;
        let slots = slots.filter(|_| window.later_reads != LaterReads::OtherRows);
        let decoded = self.decode_pages(window, column, head, slots).map_err(|error| {
            // The pages are decoded again one by one, to learn which is at fault.
            let fault_in = |&page: &usize| {
                let alone = self.decode_pages(&mut self.window(&[page]), column, head, None);
                alone.err().map(|error| error.in_page(page))
            };
            match error.is_in_column() {
                true => error,
                false => {
                    self.locate(window.pages.iter().find_map(fault_in).unwrap_or(error), column)
                }
            }
        });
        let decoded = Arc::new(decoded?);
        if window.later_reads != LaterReads::None || self.metadata.is_predictor[column] {
            window.decoded.insert(column, decoded.clone());
        }
        Ok(decoded)
    }

    fn decode_pages(
        &self,
        window: &mut Window,
        column: usize,
        head: &Arc<Head>,
        slots: Wanted,
    ) -> Result<Decoded> {
        let chunk = self.chunk(column)?;
        let page = |&page: &usize| {
            Ok((
                self.bytes.checked(&chunk.pages[page].region, "page")?,
                &chunk.pages[page].statistics,
            ))
        };
        let pages: Vec<_> = window.pages.iter().map(page).collect::<Result<_>>()?;
        let slots_of = |&predictor: &usize| {
            let theirs = self.chunk(predictor)?;
            if !theirs.predictors.is_empty() {
                return Err(Error::corrupt("its predictor is itself predicted"));
            }
            Ok(window.pages.iter().map(|&page| theirs.pages[page].value_count() as usize).collect())
        };
        let predictor_slots: Vec<Vec<usize>> =
            chunk.predictors.iter().map(slots_of).collect::<Result<_>>()?;
        let request = Request {
            column: &self.metadata.columns()[column],
            pages: &pages,
            slots,
            is_predictor: self.metadata.is_predictor[column],
            predictor_slots: &predictor_slots,
            predictor: &mut |number, slots| {
                let count = predictor_slots[number].iter().sum();
                self.decode(window, chunk.predictors[number], count, slots)
            },
        };
        Decoded::new(head.clone(), request)
    }
}

struct WindowColumns<'a> {
    reader: &'a RowGroupReader,
    window: &'a mut Window,
}

impl DecodedColumns for WindowColumns<'_> {
    fn decode(&mut self, column: usize, count: usize, slots: Wanted) -> Result<Arc<Decoded>> {
        self.reader.decode(self.window, column, count, slots)
    }

    fn kept_dictionary(&mut self, column: usize) -> Result<Option<ArrayRef>> {
        let reader = self.reader;
        if !reader.chunk(column)?.encodings.contains(Encoding::KeptDictionary) {
            return Ok(None);
        }
        let assemble = || {
            let count = reader.chunk(column + 1)?.pages[0].value_count() as usize;
            let data_type = reader.metadata.columns()[column + 1].data_type();
            Ok(reader.assemble(
                &mut reader.window(&[0]),
                &[],
                column + 1,
                data_type,
                count,
                None,
            )?)
        };
        reader.parsed.get(column).kept_dictionary.get_or_make(assemble).cloned().map(Some)
    }
}
