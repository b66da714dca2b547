//! Groups pages into the units that are decoded together.

use std::sync::Arc;

use hashbrown::HashMap;

use super::RowGroupReader;
use crate::Result;
use crate::column::decode::Decoded;

/// No window holds more, so that 32-bit offsets can address its text.
const WINDOW_BYTES: usize = 1 << 30;

/// If rows are larger than this, a window gets fewer of them than a batch may have. Its steps then
/// find their input in the processor's cache, and a short table of large rows is shared by threads.
const LARGE_ROW_BYTES: usize = 256;
const SMALL_WINDOW_BYTES: usize = 4 << 20;

/// Pages that are decoded together, and what has been decoded of them.
pub(crate) struct Window {
    pub(super) pages: Vec<usize>,
    pub(super) row_count: usize,
    /// About its bytes as arrays, if [`RowGroupReader::windows`] made it.
    pub(in crate::read) size: usize,
    pub(super) decoded: HashMap<usize, Arc<Decoded>>,
    pub(in crate::read) later_reads: LaterReads,
}

/// Which rows of a window may be read after the present ones. It decides what is decoded and kept.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::read) enum LaterReads {
    /// Only the columns that predict others are kept.
    None,
    /// The rows that are read are kept, since a filter's next step reads some of the same.
    SameRows,
    /// Whole pages are decoded and kept.
    OtherRows,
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
    /// Groups pages up to the size of a batch, but in pairs if bytes allow: Pco decodes two pages
    /// side by side faster than one after the other.
    pub fn windows(
        &self,
        columns: &[usize],
        pages: &[usize],
        batch_rows: usize,
        batch_bytes: usize,
    ) -> Result<Vec<Window>> {
        let enough_bytes = batch_rows.saturating_mul(LARGE_ROW_BYTES).max(SMALL_WINDOW_BYTES);
        let mut windows = Vec::new();
        let (mut start, mut rows, mut bytes) = (0, 0, 0usize);
        for (at, size) in self.decoded_sizes(columns, pages)?.into_iter().enumerate() {
            let page_rows = self.page_rows()[pages[at]] as usize;
            let is_enough =
                rows + page_rows > batch_rows || bytes.saturating_add(size) > enough_bytes;
            let is_full = bytes.saturating_add(size) > batch_bytes.min(WINDOW_BYTES)
                || (is_enough && at - start >= 2);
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
            later_reads: LaterReads::SameRows,
        }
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
}
