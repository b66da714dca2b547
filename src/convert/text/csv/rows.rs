//! Reads the rows of data in a file, a block at a time.

use std::sync::Arc;

use super::classifier::LineClassifier;
use super::layout::Layout;
use super::sample::Excerpt;
use super::sniff::skip_lines;
use super::split::{Field, Fields, without_last_lines};
use super::tally::Tally;
use crate::Result;
use crate::convert::text::stream::TextStream;
use crate::convert::text::{TextFile, TextOptions};

/// Large enough that threads seldom have to wait for each other, and small enough to stay in their
/// caches.
const BLOCK_BYTES: usize = 512 << 10;
/// A footer is looked for within this much of the end.
const FOOTER_BYTES: usize = 16 << 10;
const FOOTER_LINES: u64 = 50;

/// Rows that all have the width of the table.
#[derive(Default)]
pub(super) struct Block {
    text: String,
    fields: Fields,
    width: usize,
    /// The line on which each row starts.
    pub lines: Vec<u64>,
}

impl Block {
    pub fn bytes(&self) -> usize {
        self.text.len()
    }

    /// Each row's line and its field at one position.
    #[inline(always)]
    pub fn column(&self, position: usize) -> impl Iterator<Item = (u64, Field<'_>)> {
        let field = move |row| self.fields.get(&self.text, row * self.width + position);
        self.lines.iter().enumerate().map(move |(row, &line)| (line, field(row)))
    }
}

pub(super) struct Rows {
    stream: TextStream,
    classifier: LineClassifier,
    pub is_done: bool,
}

impl Rows {
    pub fn new(file: &TextFile, layout: &Arc<Layout>, options: &TextOptions) -> Result<Self> {
        let mut stream = file.open()?;
        skip_lines(&mut stream, layout.skip)?;
        let classifier = LineClassifier::new(layout.clone(), options.clone());
        Ok(Self { stream, classifier, is_done: false })
    }

    pub fn into_tally(self) -> Tally {
        self.classifier.tally
    }

    /// Replaces the rows in `block` with the next ones, of which there may be none.
    pub fn fill(&mut self, block: &mut Block) -> Result<()> {
        block.width = self.classifier.layout.names.len();
        let (mut wanted, mut length) = (BLOCK_BYTES, 0);
        block.text.clear();
        block.lines.clear();
        while length == 0 && !self.is_done {
            while self.stream.pending().len() < wanted && !self.stream.is_complete() {
                self.stream.widen()?;
            }
            // The last lines are held back until it is known whether they are a footer.
            let (pending, complete) = (self.stream.pending(), self.stream.is_complete());
            let tail = pending.floor_char_boundary(pending.len().saturating_sub(FOOTER_BYTES));
            let (text, footer_from) = match self.classifier.options.skip_footer {
                Some(lines) => (without_last_lines(pending, lines), usize::MAX),
                None if !complete => (&pending[..tail], usize::MAX),
                None => (pending, tail + without_last_lines(&pending[tail..], FOOTER_LINES).len()),
            };
            let (line, comment) = (self.stream.line(), self.classifier.options.comment);
            let excerpt = Excerpt { text, line, complete, comment };
            block.fields.clear();
            let next_line;
            (length, next_line) = self.classifier.classify(
                excerpt,
                footer_from,
                &mut block.fields,
                &mut block.lines,
            )?;
            self.is_done = complete && length == text.len();
            wanted = pending.len() + 1;
            block.text.push_str(self.stream.consume(length, next_line - line));
        }
        let tally = &mut self.classifier.tally;
        tally.rows += block.lines.len() as u64;
        tally.has_escapes |= block.fields.has_escapes();
        if let Some(&line) = block.lines.last() {
            let first = block.fields.get(&block.text, block.fields.len() - block.width);
            tally.total = first.trimmed().eq_ignore_ascii_case("total").then_some(line);
        }
        Ok(())
    }
}
