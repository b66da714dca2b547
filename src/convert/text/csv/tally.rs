//! What reading the rows of a file came across, and what the user is told of it.

use super::layout::Layout;
use crate::{Error, Result};

/// Each `Option<u64>` is the number of a line.
#[derive(Default)]
pub(super) struct Tally {
    pub rows: u64,
    pub first_empty: Option<u64>,
    pub first_comment: Option<u64>,
    /// The first row that starts with `#` and was kept.
    pub first_hash: Option<u64>,
    /// The last row, if it starts with the word `Total`.
    pub total: Option<u64>,
    pub footer: Option<String>,
    pub doubtful_footer: Option<String>,
    /// How many short rows were padded with nulls, on the assumption that the file leaves out empty
    /// fields at the end of a row. If that proves wrong, the error in `first_short` is returned.
    pub short_rows: u64,
    pub first_short: Option<(u64, Error)>,
    /// Some row has an empty last field, so the file does not leave those out.
    pub has_empty_end: bool,
    /// The first row whose quotes span lines that look like rows themselves.
    pub swallowing: Option<u64>,
    /// Some quoted field has an escaped quote, which shows that the file's writer does use quoting.
    pub has_escapes: bool,
}

impl Tally {
    /// Whether the quotes of the file are more likely ordinary characters.
    pub fn doubts_quotes(&self, layout: &Layout) -> bool {
        // In a table of one column, any line looks like a row.
        self.swallowing.is_some() && !self.has_escapes && layout.names.len() > 1
    }

    /// The notes for a whole file. Fails if rows are short and the file does not show why.
    pub fn notes(&mut self, layout: &Layout) -> Result<Vec<String>> {
        let mut notes = layout.notes.clone();
        if let Some((line, error)) = self.first_short.take() {
            // A single short row is more likely damage than a habit of the writer. And if every row
            // is short, nothing shows which field is missing.
            if self.has_empty_end || self.short_rows == 1 || self.short_rows == self.rows {
                return Err(error);
            }
            notes.push(format!(
                "{} rows lack their last fields, from line {line}, and get nulls as with --pad-rows",
                self.short_rows
            ));
        }
        notes.extend(self.swallowing.map(|line| {
            format!(
                "line {line}: a quoted field spans lines that look like rows; pass --no-quotes if \
                 they are"
            )
        }));
        notes.extend(self.first_empty.map(|line| {
            format!("rows with no values were skipped, from line {line} (see --keep-empty-rows)")
        }));
        notes.extend(self.first_comment.map(|line| {
            format!("comments that start with # were skipped, from line {line} (see --comment)")
        }));
        let may_be_comment = self.first_comment.is_some() || !layout.profile.is_all_hashes;
        notes.extend(self.first_hash.filter(|_| may_be_comment).map(|line| {
            format!("line {line} is kept as a row; pass --comment '#' if it is a comment")
        }));
        notes.extend(self.total.map(|line| {
            format!("line {line} looks like a total, and is kept as a row (see --skip-footer)")
        }));
        notes.extend(self.doubtful_footer.take());
        notes.extend(self.footer.take());
        Ok(notes)
    }
}
