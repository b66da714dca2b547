//! Sorts the lines of a file into data, comments, a footer and errors.

use std::sync::Arc;

use super::layout::{Layout, SAMPLE_ROWS};
use super::nulls::is_null_word;
use super::profile::Footer;
use super::sample::{Excerpt, Row, starts_with_mark};
use super::split::{Field, Fields, Splitter, Stop};
use super::tally::Tally;
use crate::convert::text::guess::Kind;
use crate::convert::text::stream::count_lines;
use crate::convert::text::{Fault, TextOptions, shortened};
use crate::{Error, Result};

/// The most fields in one block. Padding adds fields that take no room in the file, so the limit on
/// a block's bytes would not bound them.
const MOST_FIELDS: usize = 1 << 19;

pub(super) struct LineClassifier {
    pub layout: Arc<Layout>,
    pub options: TextOptions,
    pub tally: Tally,
    /// The line after the last row with no values.
    after_empty: u64,
}

/// What to do with a row.
enum Verdict {
    Keep,
    Drop,
    /// Drop only its first line. A quote in a comment may have made the row seem to go on over
    /// further lines.
    Comment,
}

impl LineClassifier {
    pub fn new(layout: Arc<Layout>, options: TextOptions) -> Self {
        Self { layout, options, tally: Tally::default(), after_empty: 0 }
    }

    /// Appends the fields of each row of data to `fields`, and the number of its first line to
    /// `row_lines`. It looks for a footer from the byte `footer_from` on. Returns how many bytes of
    /// the text it used, and the number of the next line.
    pub fn classify(
        &mut self,
        all: Excerpt,
        footer_from: usize,
        fields: &mut Fields,
        row_lines: &mut Vec<u64>,
    ) -> Result<(usize, u64)> {
        let width = self.layout.profile.width;
        let (text, mut line) = (all.text, all.line);
        let mut splitter = Splitter::new(text, all.complete, self.layout.dialect);
        loop {
            let (start, first) = (splitter.position(), fields.len());
            if start == text.len() || first >= MOST_FIELDS {
                return Ok((start, line));
            }
            let rest = Excerpt { text: &text[start..], line, ..all };
            let verdict = if starts_with_mark(rest.text, all.comment) {
                Verdict::Comment
            } else if start >= footer_from && self.is_footer(rest) {
                return Ok((text.len(), line));
            } else {
                let outcome = splitter.row(fields);
                // The fast path is for a row of one line and the right width. A first byte of `#` or
                // below, which includes white space, may start a comment or a row with no values, so
                // such rows get a closer look.
                let is_clean = matches!(outcome, Ok(1))
                    && fields.len() == first + width
                    && fields.get(text, first).text.bytes().next().is_some_and(|byte| byte > b'#');
                if is_clean {
                    self.tally.has_empty_end |= fields.get(text, fields.len() - 1).text.is_empty();
                    row_lines.push(line);
                    line += 1;
                    continue;
                }
                let verdict = match outcome {
                    Ok(_) => {
                        let row = &rest.text[..splitter.position() - start];
                        self.sort_row(rest, row, fields.iter_from(text, first))?
                    }
                    Err(Stop::BadQuote(_)) if self.may_be_comment(rest.text) => self.comment(line),
                    Err(Stop::BadQuote(quote)) => return Err(quote.error(line)),
                    Err(Stop::Incomplete) => {
                        fields.resize(first);
                        return Ok((start, line));
                    }
                };
                if let Verdict::Keep = verdict {
                    row_lines.push(line);
                }
                if let (Verdict::Keep | Verdict::Drop, Ok(lines)) = (&verdict, outcome) {
                    line += lines;
                }
                verdict
            };
            fields.resize(row_lines.len() * width);
            if let Verdict::Comment = verdict {
                if splitter.skip_line(start).is_none() {
                    return Ok((start, line));
                }
                line += 1;
            }
        }
    }

    /// Judges a row that is not plainly data. `row` is its text, with which `rest` starts.
    fn sort_row<'f>(
        &mut self,
        rest: Excerpt,
        row: &str,
        fields: impl Iterator<Item = Field<'f>> + Clone,
    ) -> Result<Verdict> {
        let (profile, line) = (&self.layout.profile, rest.line);
        let found = fields.clone().count();
        let is_empty = |field: Field| field.trimmed().is_empty();
        // In a file of one column, `""` is how a row without a value is written.
        if fields.clone().all(|field| is_empty(field) && !(field.quoted && profile.width == 1)) {
            self.after_empty = line + 1;
            // Blank lines are plainly not rows, unless the table has one column.
            let is_row = found > 1 || profile.width == 1 || (found == 0 && row.starts_with(' '));
            if is_row && self.options.keep_empty_rows {
                return Ok(Verdict::Keep);
            }
            if is_row && (found > 0 || profile.width == 1) {
                self.tally.first_empty.get_or_insert(line);
            }
            return Ok(Verdict::Drop);
        }
        let is_short = found < profile.least_width;
        let is_long = !fields.clone().skip(profile.width).all(is_empty);
        if self.has_hash(row) {
            let is_misplaced_word = |(column, field): (usize, Field)| {
                !profile.suits(column, None) && !self.suits(column, field)
            };
            let is_remark = is_spelled_as_comment(row)
                && (profile.starts_with_figures
                    || fields.clone().enumerate().any(is_misplaced_word));
            if (is_short || is_long || is_remark) && self.may_be_comment(row) {
                return Ok(self.comment(line));
            }
            self.tally.first_hash.get_or_insert(line);
        }
        if self.tally.swallowing.is_none() && self.swallows_rows(rest, row) {
            self.tally.swallowing = Some(line);
        }
        if is_long {
            return Err(self.misfit(rest, row, found));
        }
        if !is_short {
            self.tally.has_empty_end |= fields.skip(profile.least_width - 1).all(is_empty);
        } else if !profile.pad_rows {
            // Some files leave out the empty fields at the end of each row, and whether this one
            // does is known only at its end. But some short rows are clearly damaged, such as one
            // whose values do not suit their columns because a field in the middle is lost. Those
            // fail at once.
            let suits = fields.enumerate().all(|(column, field)| self.suits(column, field));
            if self.tally.first_short.is_none() {
                self.tally.first_short = Some((line, self.misfit(rest, row, found)));
            }
            self.tally.short_rows += 1;
            if found == 1 || self.tally.has_empty_end || !suits {
                return Err(self.tally.first_short.take().expect("it was set above").1);
            }
        }
        Ok(Verdict::Keep)
    }

    fn suits(&self, column: usize, field: Field) -> bool {
        let text = field.trimmed();
        text.is_empty() || is_null_word(text) || self.layout.profile.suits(column, Kind::of(text))
    }

    /// Whether a line that is no row of the table can be skipped as a comment.
    fn may_be_comment(&self, text: &str) -> bool {
        self.has_hash(text) && (!self.layout.profile.has_hashes || is_spelled_as_comment(text))
    }

    /// Whether a line starts with a `#` that may or may not mark a comment, because no option says.
    fn has_hash(&self, text: &str) -> bool {
        let text = text.trim_start_matches(' ');
        text.starts_with('#')
            && !text.starts_with("#N/A")
            && self.options.comment.is_none()
            && self.layout.dialect.delimiter != b'#'
    }

    fn comment(&mut self, line: u64) -> Verdict {
        self.tally.first_comment.get_or_insert(line);
        Verdict::Comment
    }

    /// Whether a quoted field that spans several lines may have swallowed rows: without quotes, each
    /// of those lines would be a valid row of data.
    fn swallows_rows(&self, rest: Excerpt, row: &str) -> bool {
        let Layout { dialect, profile, .. } = &*self.layout;
        let mut lines = row.split(['\r', '\n']).filter(|line| !line.is_empty());
        let is_tab_column = profile.width == 1 && dialect.delimiter == b'\t';
        let has_fields = |line: &str| is_tab_column || line.as_bytes().contains(&dialect.delimiter);
        if self.options.quote.is_some() || lines.clone().nth(1).is_none() || !lines.all(has_fields)
        {
            return false;
        }
        let excerpt = Excerpt { text: row, complete: true, ..rest };
        excerpt.prose(dialect.without_quotes(), SAMPLE_ROWS).iter().all(|row| {
            // The quotes are still on the values here, so those cannot be judged by their kind.
            let has_quotes = row.cells.iter().any(|cell| cell.text.contains('"'));
            let suits = |at: usize| row.cells[at].kind.is_some() || profile.suits(at, None);
            profile.is_data(row) || (has_quotes && profile.admits(row) && suits(0))
        })
    }

    /// Whether the rest of the file is a footer.
    #[cold]
    fn is_footer(&mut self, rest: Excerpt) -> bool {
        let Layout { dialect, profile, .. } = &*self.layout;
        let apart = self.after_empty == rest.line;
        let judge = |rows: &[Row]| {
            let starts_here =
                rows.first().is_some_and(|row| row.line == rest.line && !row.has_hash());
            profile.footer(rows, apart, rest.text.ends_with(['\r', '\n'])).filter(|_| starts_here)
        };
        let verdict =
            judge(&rest.prose(*dialect, 1)).and_then(|_| judge(&rest.prose(*dialect, SAMPLE_ROWS)));
        let Some(verdict) = verdict else { return false };
        let (line, lines) = (rest.line, line_count(rest.text));
        let start = shortened(rest.text.split(['\r', '\n']).next().unwrap_or_default());
        match verdict {
            Footer::Surely => {
                self.tally.footer = Some(format!(
                    "from line {line} on, the file is skipped as a footer: {start:?} (see --skip-footer)"
                ));
            }
            Footer::Perhaps => drop(self.tally.doubtful_footer.get_or_insert_with(|| {
                format!("line {line} is kept as a row; if it starts a footer, pass --skip-footer {lines}")
            })),
        }
        verdict == Footer::Surely
    }

    /// The error for a row of the wrong width, with the flags that may read it.
    fn misfit(&self, rest: Excerpt, row: &str, found: usize) -> Error {
        let Layout { dialect, profile, .. } = &*self.layout;
        let mut advice = Vec::new();
        if let [mark, ..] = row.trim_start_matches(' ').as_bytes()
            && b"#%/;!*-@".contains(mark)
            && *mark != dialect.delimiter
        {
            advice.push(format!("--comment '{}' if it is a comment", char::from(*mark)));
        }
        let below = rest.prose(*dialect, SAMPLE_ROWS);
        let is_row =
            |row: &Row| row.cells[0].kind.is_some() || (profile.is_data(row) && row.filled() > 1);
        let has_all =
            below.last().is_some_and(|last| last.next_line >= rest.line + line_count(rest.text));
        if rest.complete && has_all && !below.iter().any(is_row) {
            let lines = line_count(rest.text) + self.options.skip_footer.unwrap_or(0);
            advice.push(format!("--skip-footer {lines} if the table ends above it"));
        }
        if found < profile.width {
            advice.push("--pad-rows if its last fields are left out".into());
        }
        let has_quotes = row.contains(char::from(dialect.quote.unwrap_or(b'"')));
        if has_quotes && dialect.quote.is_some() {
            advice.push("--no-quotes if quotes are ordinary characters".into());
        }
        let mut cells = below.first().into_iter().flat_map(|row| &row.cells);
        if cells.any(|cell| cell.text.starts_with('\'')) {
            advice.push("--quote \"'\" if fields are in single quotes".into());
        }
        let advice = match advice.is_empty() {
            true => "see --delimiter and --skip-lines".into(),
            false => {
                format!("pass {} (see also --delimiter and --skip-lines)", advice.join(", or "))
            }
        };
        let (line, width, start) = (rest.line, profile.width, shortened(row.trim_end()));
        let plural = if found == 1 { "" } else { "s" };
        Error::corrupt(format!(
            "line {line} has {found} field{plural} where the table has {width}: {start:?}; mend the \
             row, or {advice}"
        ))
        .with_source(Fault::Row { line, has_quotes })
    }
}

/// Whether the `#` that starts a line is followed by a space, another `#` or nothing. That is usual
/// in a comment, and not in a value such as `#ff0000` or `#1`.
fn is_spelled_as_comment(text: &str) -> bool {
    matches!(text.trim_start_matches(' ').as_bytes(), [_] | [_, b' ' | b'#' | b'\r' | b'\n', ..])
}

/// The lines of a text, as `--skip-footer` counts them.
fn line_count(text: &str) -> u64 {
    count_lines(text.trim_ascii_end().as_bytes()) + 1
}
