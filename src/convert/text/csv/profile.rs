//! Describes a table's typical rows, so that comments, footers and damaged rows can be told apart
//! from them.

use super::sample::{Cell, Row, values};
use crate::convert::text::TextOptions;
use crate::convert::text::guess::Kind;

/// What all the sampled values of a column are.
#[derive(Clone, Copy, PartialEq)]
enum Content {
    Typed(Kind),
    Text,
    Unknown,
}

pub(super) struct Profile {
    pub width: usize,
    /// The number of fields up to the last one that has a name. A row may leave out those after it.
    pub least_width: usize,
    /// The user says that rows may leave out any number of fields.
    pub pad_rows: bool,
    columns: Vec<Content>,
    /// Every row starts with a number, a date or something like `2024-Q1`.
    pub starts_with_figures: bool,
    /// Some rows start with `#`, as colours do.
    pub has_hashes: bool,
    pub is_all_hashes: bool,
    has_labels: bool,
    /// Most rows have blank lines between them, so a blank line is no sign that a footer begins.
    is_spaced: bool,
}

/// Whether some rows at the end of a file are a footer.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Footer {
    Surely,
    Perhaps,
}

impl Profile {
    pub fn new(rows: &[Row], names: &[String], options: &TextOptions) -> Self {
        let width = names.len();
        let least_width =
            names.iter().rposition(|name| !name.is_empty()).map_or(width, |at| at + 1);
        let mut full: Vec<_> = rows.iter().filter(|row| row.width() >= least_width).collect();
        // If the file is short, the sample includes its footer. That is left out here, since it is
        // not typical of the rows.
        if let Some(last @ 1..) = full.iter().rposition(|row| !row.cells[0].is_prose()) {
            full.truncate(last + 1);
        }
        let content = |column| {
            let mut kinds = values(full.iter().copied(), column).map(|cell| cell.kind);
            match kinds.next() {
                Some(first) if kinds.all(|kind| kind == first) => {
                    first.map_or(Content::Text, Content::Typed)
                }
                _ => Content::Unknown,
            }
        };
        let firsts = || values(full.iter().copied(), 0);
        let is_figure =
            |cell: &Cell| cell.kind.is_some() || (starts_with_digit(cell) && !cell.is_prose());
        let gaps = full.windows(2).filter(|pair| pair[0].is_apart_from(pair[1])).count();
        Self {
            width,
            least_width,
            pad_rows: options.pad_rows,
            columns: (0..width).map(content).collect(),
            starts_with_figures: firsts().next().is_some() && firsts().all(is_figure),
            has_hashes: full.iter().any(|row| row.has_hash() && !row.reads_as_comment()),
            is_all_hashes: !full.is_empty() && full.iter().all(|row| row.has_hash()),
            has_labels: firsts().any(is_label),
            is_spaced: gaps * 2 >= full.len().max(1),
        }
    }

    /// Whether a value that is not null is of the sort that its column holds.
    pub fn suits(&self, column: usize, kind: Option<Kind>) -> bool {
        match self.columns.get(column) {
            Some(Content::Typed(usual)) => kind == Some(*usual),
            Some(Content::Text) => kind.is_none(),
            _ => true,
        }
    }

    /// Whether a row has the width of the table.
    pub fn admits(&self, row: &Row) -> bool {
        (self.pad_rows || row.width() >= self.least_width)
            && row.cells.iter().skip(self.width).all(|cell| cell.text.is_empty())
    }

    /// Whether a row has the width of the table, and no word where the others have numbers.
    pub fn is_data(&self, row: &Row) -> bool {
        let suits = |(content, cell): (&Content, &Cell)| match content {
            Content::Typed(kind) => cell.is_null() || cell.kind == Some(*kind),
            _ => true,
        };
        self.admits(row) && self.columns.iter().zip(&row.cells).all(suits)
    }

    /// Decides whether the last rows of a file are a footer. `apart` says whether a line with no
    /// values stands above them. `ends_whole` says whether the file ends with a line end; if it does
    /// not, a short last row may be data that was cut off.
    pub fn footer(&self, rows: &[Row], apart: bool, ends_whole: bool) -> Option<Footer> {
        let (first, apart) = (rows.first()?, apart && !self.is_spaced);
        let start = &first.cells[0];
        let is_words = |row: &Row| {
            let start = &row.cells[0];
            start.is_text() && (self.is_remark(start) || !row.has_values())
        };
        let goes_on = |row: &Row| {
            is_words(row)
                && (!self.is_data(row) || row.filled() == 1 || self.is_remark(&row.cells[0]))
        };
        if !rows[1..].iter().all(goes_on) {
            return None;
        }
        if !is_words(first) {
            return (apart && start.is_prose() && !self.is_data(first)).then_some(Footer::Perhaps);
        }
        let (is_remark, is_alone) = (self.is_remark(start), first.filled() == 1);
        // Two words in a row of the right width may be a name or a postcode.
        let is_sentence = is_label(start) || start.text.split(' ').nth(2).is_some();
        let is_sure = match self.admits(first) {
            false => apart || (is_remark && (ends_whole || is_label(start))),
            true if !is_sentence => false,
            true if self.starts_with_figures => {
                is_remark && (apart || (is_alone && self.width > 1))
            }
            true => is_remark && apart && self.width > 1,
        };
        let is_odd = (is_alone && self.width > 1) || !self.is_data(first);
        match is_sure {
            true => Some(Footer::Surely),
            false => (is_remark || (apart && is_odd)).then_some(Footer::Perhaps),
        }
    }

    /// Whether the first cell of a row is a sentence that its column would not hold.
    fn is_remark(&self, cell: &Cell) -> bool {
        let is_total = cell.text.to_lowercase().contains("total") && !is_label(cell);
        match self.starts_with_figures {
            true => (cell.is_prose() || is_label(cell)) && !is_total,
            false => is_label(cell) && !self.has_labels,
        }
    }
}

fn starts_with_digit(cell: &Cell) -> bool {
    cell.text.starts_with(|character: char| character.is_ascii_digit())
}

/// Whether a cell starts as `Source: ledger`, `(12 rows)` or `* provisional` do.
fn is_label(cell: &Cell) -> bool {
    let text = &cell.text;
    let has_colon = text.contains(": ") || text.ends_with(':');
    cell.is_text() && (has_colon || (cell.is_prose() && text.starts_with(['(', '*', '©', '†'])))
}
