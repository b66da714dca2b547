//! Lets the windows of a column share one array if their pages are the same.
//!
//! That happens all through a constant column, a long run or a stretch of nulls. Their pages are a
//! few bytes, so comparing them is free, whereas filling an array costs as much as for any column.

use arrow_array::ArrayRef;
use arrow_schema::DataType;

use super::{RowGroupReader, Window};
use crate::Result;
use crate::column::assemble::AssemblyError;
use crate::threads::lock;

/// Larger pages are hardly ever the same, and are not compared.
const MOST_PAGE_BYTES: u64 = 32;

/// All that decides the values of a page, beside its head: its counts and its bytes.
type PageContent = ([u64; 3], Vec<u8>);

/// The last array that was built from tiny pages, and those pages.
pub(super) struct LastArray {
    pages: Vec<PageContent>,
    array: ArrayRef,
}

impl RowGroupReader {
    /// The array for all the rows of a top-level column. `build` makes it, unless an earlier window's
    /// serves.
    pub(super) fn share_or_build(
        &self,
        window: &mut Window,
        column: usize,
        data_type: &DataType,
        build: impl FnOnce(&mut Window) -> Result<ArrayRef, AssemblyError>,
    ) -> Result<ArrayRef, AssemblyError> {
        let Some(pages) = self.tiny_pages(window, column)? else { return build(window) };
        let last = &self.parsed.get(column).last_array;
        if let Some(last) = &*lock(last)
            && last.pages == pages
            && last.array.data_type() == data_type
        {
            return Ok(last.array.clone());
        }
        let array = build(window)?;
        *lock(last) = Some(LastArray { pages, array: array.clone() });
        Ok(array)
    }

    /// `None` if a page is large or damaged, or if the values depend on other columns too.
    fn tiny_pages(&self, window: &Window, column: usize) -> Result<Option<Vec<PageContent>>> {
        let chunk = self.chunk(column)?;
        let pages = || window.pages.iter().map(|&page| &chunk.pages[page]);
        let stands_alone =
            chunk.predictors.is_empty() && self.metadata.columns()[column].children().is_empty();
        if !stands_alone || pages().any(|page| page.size() > MOST_PAGE_BYTES) {
            return Ok(None);
        }
        Ok(pages()
            .map(|page| {
                let (bytes, counts) =
                    (self.bytes.checked(&page.region, "page").ok()?, &page.statistics);
                Some(([counts.slot_count, counts.null_count, counts.text_size], bytes.to_vec()))
            })
            .collect())
    }
}
