//! A few rows held as strings, for the decisions that need a close look.

use super::nulls::is_null_word;
use super::split::{BadQuote, Dialect, Fields, Splitter, Stop};
use crate::convert::text::guess::Kind;

const SAMPLE_BYTES: usize = 200_000;
/// A sample has at least this many rows, if the file does, even when that takes more than
/// `SAMPLE_BYTES`.
pub(super) const FEWEST_ROWS: usize = 10;

pub(super) struct Cell {
    /// Without the spaces around it.
    pub text: String,
    pub kind: Option<Kind>,
    pub quoted: bool,
    /// A space stands before it, as after a comma in prose.
    pub spaced: bool,
}

impl Cell {
    pub fn is_null(&self) -> bool {
        self.text.is_empty() || is_null_word(&self.text)
    }

    /// Whether it is a word or more, and no number, date or boolean.
    pub fn is_text(&self) -> bool {
        self.kind.is_none() && !self.is_null()
    }

    pub fn is_prose(&self) -> bool {
        self.is_text() && self.text.contains(' ') && self.text.contains(char::is_alphabetic)
    }

    pub fn is_within(&self, quote: char) -> bool {
        self.text.len() > 1 && self.text.starts_with(quote) && self.text.ends_with(quote)
    }
}

/// A row that has at least one value.
pub(super) struct Row {
    pub line: u64,
    pub next_line: u64,
    pub cells: Vec<Cell>,
}

impl Row {
    pub fn width(&self) -> usize {
        self.cells.len()
    }

    pub fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.text.is_empty()).count()
    }

    /// Whether it holds a number, a date or a boolean.
    pub fn has_values(&self) -> bool {
        self.cells.iter().any(|cell| cell.kind.is_some())
    }

    /// Whether it starts with `#`. That may mean a comment, or a value such as the colour `#ff0000`
    /// or the rank `#1`.
    pub fn has_hash(&self) -> bool {
        let first = &self.cells[0];
        first.text.starts_with('#') && !first.is_null()
    }

    /// Whether it starts in a way that is usual for a comment and rare for a value: with `#` and a
    /// space, with `##`, or with `#` alone.
    pub fn reads_as_comment(&self) -> bool {
        let first = &self.cells[0].text;
        first.starts_with("# ") || first.starts_with("##") || (first == "#" && self.filled() == 1)
    }

    /// Whether lines with no values stand between this row and the next.
    pub fn is_apart_from(&self, next: &Self) -> bool {
        self.next_line < next.line
    }
}

/// Text that starts at the start of a row.
#[derive(Clone, Copy)]
pub(super) struct Excerpt<'a> {
    pub text: &'a str,
    pub line: u64,
    /// Whether it reaches the end of the file.
    pub complete: bool,
    /// What the user says that comments start with.
    pub comment: Option<u8>,
}

pub(super) struct Sample {
    pub rows: Vec<Row>,
    /// The misplaced quote that cut the sample short, and the line on which its row starts.
    pub bad_quote: Option<(BadQuote, u64)>,
    /// Whether more text would give more rows.
    pub ran_out: bool,
}

impl Excerpt<'_> {
    /// Splits off at most `most` rows. Rows at the very top that start with `#` do not count towards
    /// that, since some programs write thousands of lines of comments there.
    pub fn sample(self, dialect: Dialect, most: usize) -> Sample {
        self.split(dialect, most, false)
    }

    /// As [`Self::sample`], but a line with a misplaced quote is split as if it had no quotes.
    pub fn prose(self, dialect: Dialect, most: usize) -> Vec<Row> {
        self.split(dialect, most, true).rows
    }

    fn split(self, dialect: Dialect, most: usize, forgiving: bool) -> Sample {
        let mut sample = Sample { rows: Vec::new(), bad_quote: None, ran_out: false };
        let mut splitter = Splitter::new(self.text, self.complete, dialect);
        let (mut fields, mut next_line, mut uncounted) = (Fields::default(), self.line, 0);
        while sample.rows.len() - uncounted < most
            && (splitter.position() < SAMPLE_BYTES || sample.rows.len() < FEWEST_ROWS)
        {
            let (start, line) = (splitter.position(), next_line);
            let (mut source, rest) = (self.text, &self.text[start..]);
            fields.clear();
            let lines = match starts_with_mark(rest, self.comment) {
                _ if rest.is_empty() => None,
                true => splitter.skip_line(start).map(|()| 1),
                false => match splitter.row(&mut fields) {
                    Ok(lines) => Some(lines),
                    Err(Stop::Incomplete) => None,
                    Err(Stop::BadQuote(_)) if forgiving || rest.starts_with('#') => {
                        fields.clear();
                        source = rest;
                        let mut plain =
                            Splitter::new(rest, self.complete, dialect.without_quotes());
                        plain.row(&mut fields).ok().filter(|_| splitter.skip_line(start).is_some())
                    }
                    Err(Stop::BadQuote(quote)) => {
                        sample.bad_quote = Some((quote, line));
                        break;
                    }
                },
            };
            let Some(lines) = lines else {
                sample.ran_out = !self.complete;
                break;
            };
            next_line += lines;
            let cells = fields.iter_from(source, 0).map(|field| Cell {
                text: field.trimmed().into(),
                kind: Kind::of(field.trimmed()),
                quoted: field.quoted,
                spaced: field.text.starts_with(' '),
            });
            let row = Row { line, next_line, cells: cells.collect() };
            if row.filled() > 0 {
                uncounted += usize::from(uncounted == sample.rows.len() && row.has_hash());
                sample.rows.push(row);
            }
        }
        sample
    }
}

/// Whether the first character that is not a space is `mark`.
#[inline(always)]
pub(super) fn starts_with_mark(text: &str, mark: Option<u8>) -> bool {
    mark.is_some() && text.bytes().find(|&byte| byte != b' ') == mark
}

/// The cells of one column that are not null.
pub(super) fn values<'a>(
    rows: impl IntoIterator<Item = &'a Row>,
    column: usize,
) -> impl Iterator<Item = &'a Cell> {
    rows.into_iter().filter_map(move |row| row.cells.get(column)).filter(|cell| !cell.is_null())
}

/// The kind that all the values in a column of these rows share.
pub(super) fn column_kind(rows: &[Row], column: usize) -> Option<Kind> {
    let mut kinds = values(rows, column).map(|cell| cell.kind);
    let first = kinds.next()??;
    kinds.all(|kind| kind == Some(first)).then_some(first)
}
