//! Questions about a chunk that its head or Bloom filter answers without its pages.

use std::ops::Range;

use arrow_array::{Array, ArrayRef, Int32Array};
use arrow_schema::DataType;

use super::{RowGroupReader, Window};
use crate::column::head::Head;
use crate::column::membership::Probe;
use crate::column::{Bin, Storage, assemble};
use crate::format::{BloomFilter, Encoding};
use crate::{FileBytes, Result};

impl RowGroupReader {
    /// The entries of a dictionary-encoded text or binary chunk, as a view array.
    pub fn dictionary(&self, column: usize) -> Result<Option<ArrayRef>> {
        let view_type = match self.metadata.columns()[column].storage {
            Storage::Text { utf8: true } => DataType::Utf8View,
            Storage::Text { utf8: false } => DataType::BinaryView,
            _ => return Ok(None),
        };
        let Head::Dictionary { dictionary, .. } = &**self.head(column)? else { return Ok(None) };
        Ok(Some(dictionary.views().clone().array(&view_type, None)))
    }

    /// For each row of the window, its position in [`Self::dictionary`].
    pub fn dictionary_codes(&self, window: &mut Window, column: usize) -> Result<Int32Array> {
        let decoded = self.decode(window, column, window.row_count, None)?;
        assemble::codes(&decoded).map_err(|error| self.locate(error, column))
    }

    /// What [`Self::may_contain`] would use and has not been supplied.
    pub fn membership_ranges(&self, column: usize) -> Result<Vec<Range<u64>>> {
        let column = self.metadata.tree.values_of(column);
        let chunk = self.chunk(column)?;
        let head_lists_values = chunk.encodings.contains(Encoding::Dictionary)
            && match self.metadata.columns()[column].storage {
                Storage::Integer { .. } => {
                    chunk.predictors.is_empty() && !chunk.encodings.contains(Encoding::Sparse)
                }
                storage => matches!(storage, Storage::Text { .. }),
            };
        let range = match chunk.bloom_filter.size {
            0 if head_lists_values => self.unparsed_head(column)?,
            _ => Some(chunk.bloom_filter.range()),
        };
        Ok(self.bytes.missing(range))
    }

    /// False only if the supplied bytes prove that the chunk holds none of `values`.
    pub fn may_contain(&self, column: usize, values: &dyn Array) -> Result<bool> {
        let column = self.metadata.tree.values_of(column);
        let Some(probe) = Probe::new(&self.metadata.tree, column, values)? else { return Ok(true) };
        if self.bloom_filter(column)?.is_some_and(|filter| probe.count_passing(&filter) == 0) {
            return Ok(false);
        }
        let lacks_head =
            self.unparsed_head(column)?.is_some_and(|head| self.bytes.get(head).is_none());
        Ok(lacks_head || probe.may_be_in(self.head(column)?))
    }

    /// `None` if the chunk has none or it has not been supplied.
    pub(in crate::read) fn bloom_filter(&self, column: usize) -> Result<Option<BloomFilter<'_>>> {
        let region = &self.chunk(column)?.bloom_filter;
        if region.size == 0 || self.bytes.get(region.range()).is_none() {
            return Ok(None);
        }
        let filter = self.bytes.checked(region, "Bloom filter").and_then(BloomFilter::new);
        filter.map(Some).map_err(|error| self.locate(error, column))
    }

    /// Pco's bins, if they are of the chunk's values themselves. `head` holds the chunk's head.
    pub fn distribution(mut self, column: usize, head: FileBytes) -> Result<Option<Vec<Bin>>> {
        self.supply(head);
        Ok(self.head(column)?.distribution(&self.metadata.columns()[column]))
    }
}
