//! Reads chosen pages of one row group from bytes that it is given.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array, RecordBatch, RecordBatchOptions};
use hashbrown::HashMap;

use super::{FileBytes, Metadata, Projection};
use crate::column::assemble::{Assembler, DecodedColumns, Failure};
use crate::column::decode::Decoded;
use crate::column::head::Head;
use crate::column::leaf::invalid;
use crate::format::{Chunk, Encoding};
use crate::{Error, Result};

mod cache;
mod probe;

use cache::Cache;

/// No window holds more, so that 32-bit offsets can address its text.
const WINDOW_BYTES: usize = 1 << 30;

pub(crate) struct RowGroupReader {
    metadata: Arc<Metadata>,
    row_group: usize,
    bytes: FileBytes,
    chunks: Cache<Arc<Chunk>>,
    heads: Cache<Arc<Head>>,
    kept_dictionaries: Cache<ArrayRef>,
}

/// Pages that are decoded together, and what has been decoded of them.
pub(crate) struct Window {
    pages: Vec<usize>,
    row_count: usize,
    /// About its bytes as arrays, if [`RowGroupReader::windows`] made it.
    pub(super) size: usize,
    decoded: HashMap<usize, Arc<Decoded>>,
    /// Whether to keep every column, or only those that predict others.
    pub(super) will_be_reread: bool,
}

impl Window {
    pub fn pages(&self) -> &[usize] {
        &self.pages
    }

    pub fn row_count(&self) -> usize {
        self.row_count
    }
}

impl RowGroupReader {
    pub fn new(metadata: Arc<Metadata>, row_group: usize) -> Self {
        Self {
            metadata,
            row_group,
            bytes: FileBytes::default(),
            chunks: Cache::default(),
            heads: Cache::default(),
            kept_dictionaries: Cache::default(),
        }
    }

    pub fn metadata(&self) -> &Metadata {
        &self.metadata
    }

    pub fn row_group(&self) -> usize {
        self.row_group
    }

    pub fn chunk(&self, column: usize) -> Result<Arc<Chunk>> {
        self.chunks
            .get_or_make(column, || self.metadata.chunk(column, self.row_group).map(Arc::new))
    }

    fn page_rows(&self) -> &[u32] {
        self.metadata.row_groups()[self.row_group].page_rows()
    }

    pub(super) fn locate(&self, error: Error, column: usize) -> Error {
        self.metadata.locate(error.in_row_group(self.row_group), column)
    }

    /// The chunks of these rising columns, each with whether it lies inside a kept dictionary.
    fn chunks(&self, columns: &[usize]) -> Result<Vec<(usize, Arc<Chunk>, bool)>> {
        let mut kept_until = 0;
        let describe = |&column: &usize| {
            let (chunk, is_kept) = (self.chunk(column)?, column < kept_until);
            chunk.encodings.check_known().map_err(|error| self.locate(error, column))?;
            if chunk.encodings.contains(Encoding::KeptDictionary) {
                kept_until = kept_until.max(self.metadata.columns()[column].subtree.end);
            }
            Ok((column, chunk, is_kept))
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
                wanted.push(chunk.head.range());
                wanted.extend(pages.iter().map(|&page| chunk.pages[page].region.range()));
            }
        }
        Ok(self.bytes.missing(wanted))
    }

    pub fn supply(&mut self, bytes: FileBytes) {
        self.bytes.extend(bytes);
    }

    /// About the bytes that each of these pages takes as arrays.
    fn decoded_sizes(&self, columns: &[usize], pages: &[usize]) -> Result<Vec<usize>> {
        let mut sizes = vec![0usize; pages.len()];
        for (column, chunk, _) in self.chunks(columns)?.into_iter().filter(|(.., is_kept)| !is_kept)
        {
            let width = self.metadata.columns()[column].value_width();
            for (size, &page) in sizes.iter_mut().zip(pages) {
                let page = &chunk.pages[page];
                *size = size.saturating_add(
                    page.value_count() as usize * width + page.decoded_size() as usize,
                );
            }
        }
        Ok(sizes)
    }

    /// Groups pages up to the size of a batch, but in pairs if bytes allow: Pco decodes two pages
    /// side by side faster than one after the other.
    pub fn windows(
        &self,
        columns: &[usize],
        pages: &[usize],
        batch_rows: usize,
        batch_bytes: usize,
    ) -> Result<Vec<Window>> {
        let mut windows = Vec::new();
        let (mut start, mut rows, mut bytes) = (0, 0, 0usize);
        for (at, size) in self.decoded_sizes(columns, pages)?.into_iter().enumerate() {
            let page_rows = self.page_rows()[pages[at]] as usize;
            let is_full = bytes.saturating_add(size) > batch_bytes.min(WINDOW_BYTES)
                || (rows + page_rows > batch_rows && at - start >= 2);
            if is_full && at > start {
                windows.push(Window { size: bytes, ..self.window(&pages[start..at]) });
                (start, rows, bytes) = (at, 0, 0);
            }
            (rows, bytes) = (rows + page_rows, bytes.saturating_add(size));
        }
        windows.extend(
            (start < pages.len()).then(|| Window { size: bytes, ..self.window(&pages[start..]) }),
        );
        Ok(windows)
    }

    pub fn window(&self, pages: &[usize]) -> Window {
        let row_count = pages.iter().map(|&page| self.page_rows()[page] as usize).sum();
        Window {
            pages: pages.to_vec(),
            row_count,
            size: 0,
            decoded: HashMap::new(),
            will_be_reread: true,
        }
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
            self.assemble(window, projection.columns(), root, field.data_type(), count, rows)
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
            Err(Failure::Overflow) if wanted > 1 => {
                window.will_be_reread = true;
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
    ) -> Result<ArrayRef, Failure> {
        let source = &mut WindowColumns { reader: self, window };
        Assembler { tree: &self.metadata.tree, source, selected }
            .array(column, data_type, count, slots)
    }

    pub(super) fn head(&self, column: usize) -> Result<Arc<Head>> {
        let parse = || {
            let chunk = self.chunk(column)?;
            let bytes = self.bytes.checked(&chunk.head, "head")?;
            Ok(Arc::new(Head::parse(
                bytes,
                &self.metadata.columns()[column],
                &chunk,
                self.metadata.footer.pco_header,
            )?))
        };
        self.heads.get_or_make(column, parse).map_err(|error| self.locate(error, column))
    }

    /// Fails unless the column has `count` slots in the window.
    pub(super) fn decode(
        &self,
        window: &mut Window,
        column: usize,
        count: usize,
    ) -> Result<Arc<Decoded>> {
        let chunk = self.chunk(column)?;
        let pages = || window.pages.iter().map(|&page| &chunk.pages[page]);
        if pages().map(|page| page.value_count()).sum::<u64>() != count as u64 {
            let error =
                Error::corrupt("the index counts other values than the column above, or the rows");
            return Err(self.locate(error, column));
        }
        if let Some(decoded) = window.decoded.get(&column) {
            return Ok(decoded.clone());
        }
        let mut predictors = Vec::new();
        for &predictor in &chunk.predictors {
            let theirs = self.chunk(predictor)?;
            if !theirs.predictors.is_empty() {
                return Err(
                    self.locate(Error::corrupt("its predictor is itself predicted"), column)
                );
            }
            let slots =
                window.pages.iter().map(|&page| theirs.pages[page].value_count() as usize).sum();
            predictors.push(self.decode(window, predictor, slots)?);
        }
        let head = self.head(column)?;
        let decoded = self.decode_pages(column, head, &window.pages, &predictors).map_err(
            |error| match window.pages[..] {
                [page] => error.in_page(page),
                // One by one, to learn which page is at fault.
                _ => (window.pages.iter())
                    .find_map(|&page| {
                        self.decode(
                            &mut self.window(&[page]),
                            column,
                            chunk.pages[page].value_count() as usize,
                        )
                        .err()
                    })
                    .unwrap_or(error),
            },
        );
        let decoded = Arc::new(decoded.map_err(|error| self.locate(error, column))?);
        if window.will_be_reread || self.metadata.is_predictor[column] {
            window.decoded.insert(column, decoded.clone());
        }
        Ok(decoded)
    }

    fn decode_pages(
        &self,
        column: usize,
        head: Arc<Head>,
        pages: &[usize],
        predictors: &[Arc<Decoded>],
    ) -> Result<Decoded> {
        let chunk = self.chunk(column)?;
        let page = |&page: &usize| {
            Ok((self.bytes.checked(&chunk.pages[page].region, "page")?, &chunk.pages[page].summary))
        };
        let pages: Vec<_> = pages.iter().map(page).collect::<Result<_>>()?;
        Decoded::new(&self.metadata.columns()[column], head, &pages, predictors)
    }
}

struct WindowColumns<'a> {
    reader: &'a RowGroupReader,
    window: &'a mut Window,
}

impl DecodedColumns for WindowColumns<'_> {
    fn decode(&mut self, column: usize, count: usize) -> Result<Arc<Decoded>> {
        self.reader.decode(self.window, column, count)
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
        reader.kept_dictionaries.get_or_make(column, assemble).map(Some)
    }
}
