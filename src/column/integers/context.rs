//! What parsing a head needs from the rest of the file.

use std::cell::Cell;

use crate::codec::Header;
use crate::format::limits;
use crate::{Error, Result};

#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub(super) pco_header: Header,
    /// The most entries that a table in this head can need.
    pub table_limit: usize,
    /// The bytes of all the chunk's strings.
    pub text_size: usize,
    depth: usize,
    memory: &'a Cell<usize>,
}

impl<'a> Context<'a> {
    /// `memory` is raised by about the bytes that the parsed head will hold.
    pub fn new(
        pco_header: Header,
        slots: usize,
        text_size: usize,
        memory: &'a Cell<usize>,
    ) -> Self {
        // Tables of tokens or lengths can outnumber the strings, but not their bytes too.
        let table_limit = slots.saturating_add(text_size).min(limits::CHUNK_VALUES);
        Self { pco_header, table_limit, text_size, depth: 0, memory }
    }

    /// The context for an encoding that lies inside this one. Fails past the limit on depth.
    pub fn nested(self) -> Result<Self> {
        if self.depth == limits::ENCODING_DEPTH {
            return Err(Error::corrupt("encodings are nested deeper than the limit"));
        }
        Ok(Self { depth: self.depth + 1, ..self })
    }

    /// Records that the head holds so many more bytes, or may come to as it is used.
    pub fn count_memory(self, bytes: usize) {
        self.memory.set(self.memory.get().saturating_add(bytes));
    }
}
