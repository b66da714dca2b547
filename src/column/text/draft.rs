//! What the drafts of all text encodings share.

use std::ops::Range;

use super::Strings;
use crate::Result;
use crate::column::draft::Draft;
use crate::format::Put;

/// Chooses an encoding for some strings, which the ranges cut into pages, and drafts it.
///
/// An encoding that holds text of its own, such as a table of tokens, is given one of these. So it
/// need not know which other encodings there are.
pub(crate) type EncodeText<'a> = &'a dyn Fn(&Strings, &[Range<usize>]) -> Result<Draft>;

/// Adds `table` to the head of `draft`, as what the specification calls a text table.
pub(super) fn append_table(draft: &mut Draft, table: &Strings, encode: EncodeText) -> Result<()> {
    draft.head.put_count(table.len());
    draft.head.put_count(table.size());
    draft.append_table(encode(table, std::slice::from_ref(&(0..table.len())))?);
    Ok(())
}

/// A drafted text stream. If it is a template, its main stream is kept apart from the rest, because
/// the writer may later find a column that predicts it.
pub(crate) struct TextDraft {
    pub start: Draft,
    pub main: Option<MainField>,
}

/// The main stream of a template.
pub(crate) struct MainField {
    pub values: Vec<i64>,
    /// The power of ten that the values are scaled by.
    pub scale: u8,
    /// The draft of the values without a prediction.
    pub unpredicted: Draft,
}

impl From<Draft> for TextDraft {
    fn from(start: Draft) -> Self {
        Self { start, main: None }
    }
}

impl TextDraft {
    pub fn size(&self) -> usize {
        self.parts().map(Draft::size).sum()
    }

    /// Its size if its pages were `scale` times as large.
    pub(super) fn scaled_size(&self, scale: f64) -> f64 {
        self.parts().map(|part| part.head.len() as f64 + part.pages_size as f64 * scale).sum()
    }

    /// The bytes of one page, plus the given share of the head.
    pub(super) fn page_cost(&self, page: usize, head_share: f64) -> f64 {
        let mut bytes = Vec::new();
        self.parts().for_each(|part| part.write_page(page, &mut bytes));
        let head_size: usize = self.parts().map(|part| part.head.len()).sum();
        bytes.len() as f64 + head_size as f64 * head_share
    }

    /// Joins the main stream to the rest, for a place where it cannot be predicted.
    pub fn into_stream(mut self) -> Draft {
        self.main.into_iter().for_each(|main| self.start.append(main.unpredicted));
        self.start
    }

    fn parts(&self) -> impl Iterator<Item = &Draft> {
        [&self.start].into_iter().chain(self.main.as_ref().map(|main| &main.unpredicted))
    }
}
