//! Splits a file's first rows by one dialect, and scores how much the result looks like a table.

use super::header::{distinct, is_header, lacks_first_name};
use super::profile::Profile;
use super::sample::{Excerpt, Row, Sample};
use super::split::Dialect;
use super::title::{commonest_width, rows_above};
use crate::convert::text::TextOptions;
use crate::{Error, Result};

pub(super) const SAMPLE_ROWS: usize = 200;

/// The penalties by which dialects are compared. A row costs the first if it must be skipped as a
/// title or a footer, the second if it must be padded, and the third if it does not fit at all.
const TITLE_COST: usize = 1;
const SHORT_COST: usize = 2;
const MISFIT_COST: usize = 4;

pub(super) struct Layout {
    pub dialect: Dialect,
    /// The lines before the first row of data.
    pub skip: u64,
    /// One name per field; empty where the header gives none.
    pub names: Vec<String>,
    pub profile: Profile,
    pub notes: Vec<String>,
}

/// The first rows of a file, split by one dialect.
pub(super) struct Trial {
    pub dialect: Dialect,
    pub sample: Sample,
    /// How many rows stand above the table.
    above: usize,
    /// How many rows were taken off the end of the sample, as a likely footer.
    below: usize,
    lacks_first_name: bool,
    pub width: usize,
    notes: Vec<String>,
}

impl Trial {
    pub fn new(head: Excerpt, dialect: Dialect, options: &TextOptions) -> Self {
        let mut sample = head.sample(dialect, SAMPLE_ROWS);
        drop_comments_within(&mut sample.rows);
        let below = if head.complete { drop_last_words(&mut sample.rows) } else { 0 };
        let mut trial = Self {
            dialect,
            sample,
            above: 0,
            below,
            lacks_first_name: false,
            width: 0,
            notes: vec![],
        };
        if trial.sample.rows.is_empty() {
            return trial;
        }
        if options.skip_lines.is_none() {
            trial.above = rows_above(&trial.sample.rows, dialect, &mut trial.notes);
        }
        let rows = &trial.sample.rows[trial.above..];
        trial.lacks_first_name = options.header != Some(false) && lacks_first_name(rows, dialect);
        trial.width = rows[0].width() + usize::from(trial.lacks_first_name);
        trial
    }

    /// The header, if there is one, and the rows beneath it.
    pub fn table(&self) -> &[Row] {
        &self.sample.rows[self.above..]
    }

    fn row_costs(&self) -> impl Iterator<Item = usize> {
        let cost = |row: &Row| match row.width() {
            width if row.cells.iter().skip(self.width).all(|cell| cell.text.is_empty()) => {
                match width {
                    _ if width >= self.width => 0,
                    1 => MISFIT_COST,
                    _ => SHORT_COST,
                }
            }
            _ => MISFIT_COST,
        };
        self.table().iter().skip(1).map(cost).chain(self.sample.bad_quote.map(|_| MISFIT_COST))
    }

    /// Whether every row from the header on has the table's width.
    pub fn is_flawless(&self) -> bool {
        self.row_costs().all(|cost| cost == 0)
    }

    /// How badly the sample fits a table: the average cost of a row, times 1,000.
    pub fn cost(&self) -> usize {
        let titles = self.sample.rows[..self.above].iter().filter(|row| !row.has_hash()).count();
        let titles = titles + self.below;
        let total = titles * TITLE_COST + self.row_costs().sum::<usize>();
        total * 1000 / (titles + self.table().len()).max(1)
    }

    /// Fails if there is not even one row.
    pub fn layout(&self, options: &TextOptions) -> Result<Layout> {
        let rows = self.table();
        let Some(first) = rows.first() else {
            return Err(match self.sample.bad_quote {
                Some((quote, line)) => quote.error(line),
                None if options.skip_lines.max(options.skip_footer) > Some(0) => {
                    Error::corrupt("the file is empty once those lines are skipped")
                }
                None => Error::corrupt("the file is empty"),
            });
        };
        let mut notes = self.notes.clone();
        if self.above > 0 {
            notes.push(format!(
                "the table starts on line {}, and what is above it was skipped (see --skip-lines)",
                first.line
            ));
        }
        let has_header =
            self.lacks_first_name || options.header.unwrap_or_else(|| is_header(rows, &mut notes));
        let (skip, mut names) = match has_header {
            true => (first.next_line - 1, distinct(&first.cells, &mut notes)),
            false => {
                let widest = rows.iter().map(Row::width).max().filter(|_| options.pad_rows);
                (first.line - 1, vec![String::new(); widest.unwrap_or(self.width)])
            }
        };
        if self.lacks_first_name {
            names.insert(0, String::new());
            notes.push(
                "the header is one name short, as R writes it, so the first column is named column1"
                    .into(),
            );
        }
        if has_header && first.reads_as_comment() {
            notes.push(format!(
                "line {} is taken for the header; pass --comment '#' if it is a comment",
                first.line
            ));
        }
        let profile = Profile::new(&rows[usize::from(has_header)..], &names, options);
        Ok(Layout { dialect: self.dialect, skip, names, profile, notes })
    }
}

/// Removes a likely footer from the end of a sample, and returns how many rows that was. A likely
/// footer is rows of text only, which follow rows of values and differ from them in width. This
/// affects only the choice of dialect: whether they are skipped is decided when the file is read.
fn drop_last_words(rows: &mut Vec<Row>) -> usize {
    let Some(last @ 1..) = rows.iter().rposition(Row::has_values) else { return 0 };
    let words = &rows[last + 1..];
    let is_footer = words.len() <= last + 1
        && words
            .iter()
            .all(|row| row.width() != rows[last].width() && row.width() != rows[0].width());
    if is_footer { rows.drain(last + 1..).count() } else { 0 }
}

/// Takes the comments between rows out of a sample, where they would hide the kind of a column.
fn drop_comments_within(rows: &mut Vec<Row>) {
    let Some(start) = rows.iter().position(|row| !row.has_hash()) else { return };
    let width = commonest_width(&rows[start..]);
    // Below a title, the header itself may start with `#`.
    let is_full = |row: &&Row| !row.has_hash() && row.width() >= width && row.filled() * 2 > width;
    let Some(first) = rows.iter().find(is_full) else { return };
    let (line, first_width) = (first.line, first.width());
    rows.retain(|row| {
        let fits = row.width() == width || row.width() == first_width;
        row.line < line || !row.has_hash() || (fits && !row.reads_as_comment())
    });
}
