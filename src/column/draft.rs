//! An encoding that is chosen and sized, but whose pages are not yet written.

use std::sync::Arc;

use crate::Result;
use crate::codec::{ChunkEncoder, Delta, EncodeOptions, Number};
use crate::format::{Encoding, Encodings, Put};

/// Encodings nest by appending: the heads follow one another, and so do the parts of each page.
#[derive(Clone, Default)]
pub(crate) struct Draft {
    pub head: Vec<u8>,
    pub encodings: Encodings,
    /// The bytes of all pages together. For Pco's pages it is an estimate.
    pub pages_size: usize,
    parts: Vec<Part>,
}

/// What one stream adds to each page. Copies of a draft share it.
#[derive(Clone)]
enum Part {
    Bytes(Arc<[Vec<u8>]>),
    /// Pco has no empty page, so each of ours maps to one of its or to none.
    Pco(Arc<ChunkEncoder>, Vec<Option<usize>>),
}

impl Draft {
    pub fn new(encoding: Encoding) -> Self {
        let mut draft = Self { head: vec![encoding as u8], ..Self::default() };
        draft.encodings.insert(encoding);
        draft
    }

    pub fn size(&self) -> usize {
        self.head.len() + self.pages_size
    }

    pub fn append(&mut self, inner: Self) {
        self.head.extend(inner.head);
        self.encodings = self.encodings.union(inner.encodings);
        self.pages_size += inner.pages_size;
        self.parts.extend(inner.parts);
    }

    /// Adds a draft of one page to the head.
    pub fn append_table(&mut self, table: Self) {
        self.append_head_of(&table);
        table.write_page(0, &mut self.head);
    }

    /// Adds the head of a draft whose pages will lie in this head too.
    ///
    /// A chunk's description leaves out the encodings of its tables, except those that decide which
    /// releases can read it.
    pub fn append_head_of(&mut self, table: &Self) {
        self.head.extend(&table.head);
        self.encodings = self.encodings.union(table.encodings.added_after_first_release());
    }

    /// Adds bytes to each page.
    pub fn append_bytes(&mut self, pages: Vec<Vec<u8>>) {
        self.pages_size += pages.iter().map(Vec::len).sum::<usize>();
        self.parts.push(Part::Bytes(pages.into()));
    }

    /// Adds one of `counts` to each page. A page gets none if `outer`, which counts the values of the
    /// enclosing stream, says that it is empty.
    pub fn append_counts(&mut self, counts: &[usize], outer: &[usize]) {
        let write = |(&count, &outer): (&usize, &usize)| {
            let mut bytes = Vec::new();
            if outer > 0 {
                bytes.put_count(count);
            }
            bytes
        };
        self.append_bytes(counts.iter().zip(outer).map(write).collect());
    }

    pub fn append_pco<T: Number>(
        &mut self,
        numbers: &[T],
        counts: &[usize],
        options: &EncodeOptions,
    ) -> Result<()> {
        let lengths: Vec<usize> = counts.iter().copied().filter(|&count| count > 0).collect();
        let encoder = ChunkEncoder::new(numbers, &lengths, options)?;
        let start = self.head.len();
        encoder.write_metadata(&mut self.head);
        self.pages_size +=
            encoder.estimated_size().saturating_sub(self.head.len() - start) + lengths.len();
        if encoder.metadata().delta() != Delta::None {
            self.encodings.insert(Encoding::Delta);
        }
        let mut pco_pages = 0..;
        let pages = counts.iter().map(|&count| if count > 0 { pco_pages.next() } else { None });
        self.parts.push(Part::Pco(Arc::new(encoder), pages.collect()));
        Ok(())
    }

    pub fn write_page(&self, page: usize, out: &mut Vec<u8>) {
        for part in &self.parts {
            match part {
                Part::Bytes(pages) => out.extend(&pages[page]),
                Part::Pco(encoder, pages) => {
                    if let Some(page) = pages[page] {
                        let mut bytes = Vec::new();
                        encoder.write_page(page, &mut bytes);
                        out.put_sized(&bytes);
                    }
                }
            }
        }
    }
}
