//! Chooses a dialect by how consistent a table each one makes of a file's first rows.

use std::cmp::Reverse;

use super::header::is_proven_header;
use super::layout::{Layout, Trial};
use super::sample::{Cell, Excerpt, FEWEST_ROWS, Row, column_kind};
use super::split::{Dialect, line_length, without_last_lines};
use super::title::commonest_width;
use crate::Result;
use crate::convert::text::stream::TextStream;
use crate::convert::text::{TextFile, TextOptions};

/// The delimiters that are tried after the one that the extension suggests. A space is tried last of
/// all, and is accepted only on stronger evidence.
const DELIMITERS: [u8; 4] = *b"\t;|,";
/// Programs that write these delimiters often do no quoting, so a quote may be an ordinary
/// character.
const UNQUOTED_DELIMITERS: [u8; 2] = *b"\t|";
/// Once this much text has been read, no more is read just to get more rows for the sample.
const LONGEST_HEAD: usize = 16 << 20;

/// The start of a file.
pub(super) struct Head<'a> {
    stream: TextStream,
    /// The delimiter that the user gives, or a first line such as `sep=;`.
    given: Option<u8>,
    /// The delimiter that the file's extension stands for.
    usual: u8,
    options: &'a TextOptions,
}

impl<'a> Head<'a> {
    pub fn read(file: &TextFile, usual: u8, options: &'a TextOptions) -> Result<Self> {
        let mut stream = file.open()?;
        let declared = match first_line(&mut stream)?
            .trim_end_matches(['\r', '\n'])
            .trim_matches('"')
            .as_bytes()
        {
            [start @ .., delimiter] if start.eq_ignore_ascii_case(b"sep=") => Some(*delimiter),
            _ => None,
        };
        skip_lines(&mut stream, options.skip_lines.unwrap_or(0).max(declared.is_some().into()))?;
        let mut head = Self { stream, given: options.delimiter.or(declared), usual, options };
        let dialect = head.dialects(head.given.unwrap_or(usual))[0];
        loop {
            let sample = head.excerpt().sample(dialect, FEWEST_ROWS);
            let is_enough = head.stream.pending().len() > LONGEST_HEAD && !sample.rows.is_empty();
            if !sample.ran_out || is_enough {
                return Ok(head);
            }
            head.stream.widen()?;
        }
    }

    fn excerpt(&self) -> Excerpt<'_> {
        let footer = self.options.skip_footer.unwrap_or(0);
        Excerpt {
            text: without_last_lines(self.stream.pending(), footer),
            line: self.stream.line(),
            complete: self.stream.is_complete(),
            comment: self.options.comment,
        }
    }

    fn trial(&self, dialect: Dialect) -> Trial {
        Trial::new(self.excerpt(), dialect, self.options)
    }

    /// The dialects with this delimiter that the options allow, the most usual first.
    fn dialects(&self, delimiter: u8) -> Vec<Dialect> {
        let quotes: &[_] = match self.options.quote {
            _ if self.options.plain_quotes => &[None],
            Some(quote) => &[Some(quote)],
            None if UNQUOTED_DELIMITERS.contains(&delimiter) => &[Some(b'"'), None, Some(b'\'')],
            None if delimiter == b'\'' => &[Some(b'"')],
            None => &[Some(b'"'), Some(b'\'')],
        };
        let mut dialects = Vec::new();
        for &quote in quotes {
            for runs in [true, false].into_iter().filter(|&runs| !runs || delimiter == b' ') {
                let plain = Dialect { delimiter, runs, quote, backslashes: false };
                dialects.push(plain);
                if quote.is_some() && delimiter != b'\\' {
                    dialects.push(Dialect { backslashes: true, ..plain });
                }
            }
        }
        dialects
    }

    /// The best of the dialects with this delimiter. That is the most usual one, unless it gives a
    /// flawed table and another gives a better one, or the header is in single quotes.
    fn best_with(&self, delimiter: u8) -> Trial {
        let dialects = self.dialects(delimiter);
        let usual = self.trial(dialects[0]);
        let has_single_quotes = |row: &Row| {
            row.cells[0].text.starts_with('\'') && !row.cells[0].quoted
                || row.cells.iter().any(|cell| cell.is_within('\'') && !cell.quoted)
        };
        if usual.is_flawless() && !usual.table().first().is_some_and(has_single_quotes) {
            return usual;
        }
        let others = dialects[1..].iter().map(|&dialect| self.trial(dialect));
        let others = others.filter(|other| self.is_credible(other, &usual));
        let rank = |trial: &Trial| (trial.cost(), !has_single_quoted_header(trial));
        match others.min_by_key(rank) {
            Some(other) if rank(&other) < rank(&usual) => other,
            _ => usual,
        }
    }

    /// Whether `other` may be used in place of the usual dialect. Changing the quote character can
    /// make a damaged file look like a consistent table, so that needs further evidence.
    fn is_credible(&self, other: &Trial, usual: &Trial) -> bool {
        let quoted_cells = |row: &Row| row.cells.iter().filter(|cell| cell.quoted).count();
        match other.dialect.quote {
            _ if other.table().is_empty() => false,
            quote if quote == usual.dialect.quote => true,
            // If the header is quoted, the program that wrote the file does use quoting.
            None => usual.table().first().is_none_or(|row| quoted_cells(row) < row.filled()),
            Some(_) => {
                let is_one_line = |row: &Row| row.next_line == row.line + 1;
                let cells = || other.table().iter().flat_map(|row| &row.cells);
                has_single_quoted_header(other)
                    || (other.is_flawless()
                        && other.table().iter().all(is_one_line)
                        && cells().any(|cell| cell.quoted)
                        && cells().all(|cell| cell.quoted || !cell.text.starts_with('"')))
            }
        }
    }

    /// The layout under the dialect that suits the first rows best.
    pub fn layout(&self) -> Result<Layout> {
        let mut notes = Vec::new();
        let best = match self.given {
            Some(delimiter) => self.best_with(delimiter),
            None => self.best_of_all(&mut notes),
        };
        let mut layout = self.layout_of(&best)?;
        layout.notes.append(&mut notes);
        Ok(layout)
    }

    /// The layouts under other dialects with the same delimiter. They are tried if `chosen` runs
    /// into an error beyond the first rows.
    pub fn rivals(&self, chosen: Dialect) -> impl Iterator<Item = Layout> {
        let dialects = self.dialects(chosen.delimiter);
        let usual = self.trial(dialects[0]);
        // One bad row far into the file is not enough reason to switch to single quotes.
        let is_rival = move |other: &Dialect| {
            *other != chosen && (other.quote != Some(b'\'') || other.quote == chosen.quote)
        };
        let trials = dialects.into_iter().filter(is_rival).map(|dialect| self.trial(dialect));
        let credible = trials.filter(move |trial| self.is_credible(trial, &usual));
        credible.filter_map(|trial| self.layout_of(&trial).ok())
    }

    fn best_of_all(&self, notes: &mut Vec<String>) -> Trial {
        let text = self.excerpt().text.as_bytes();
        let is_free = |byte: u8| self.options.quote != Some(byte);
        let others =
            DELIMITERS.into_iter().filter(|&byte| byte != self.usual && text.contains(&byte));
        let delimiters = [self.usual].into_iter().chain(others.filter(|&byte| is_free(byte)));
        let mut trials: Vec<_> = delimiters.map(|delimiter| self.best_with(delimiter)).collect();
        // The sort is stable, so the usual delimiter stands if none splits the rows.
        trials.sort_by_cached_key(|trial| {
            Reverse(self.splits(trial).then(|| Reverse((trial.cost(), untidiness(trial)))))
        });
        let best = trials.remove(0);
        if best.width <= 1 || !best.is_flawless() {
            let spaces = self.best_with(b' ');
            if spaces.dialect.runs && spaces.width > 1 && spaces.is_flawless() {
                if proves_spaces(&spaces, &best) {
                    notes.push("spaces are taken to stand between fields (see --delimiter)".into());
                    return spaces;
                }
                trials.extend((best.width <= 1).then_some(spaces));
            }
        }
        notes.extend(trials.iter().find_map(|rival| doubt(&best, rival)));
        best
    }

    /// Whether the trial's delimiter really divides the rows into columns. A delimiter other than
    /// the usual one must appear in the header too. Otherwise it is more likely an ordinary
    /// character in a file of one column.
    fn splits(&self, trial: &Trial) -> bool {
        let splits_rows = commonest_width(trial.table()) > 1;
        match trial.dialect.delimiter == self.usual {
            true => splits_rows || trial.width > 1,
            false => trial.width > 1 && (splits_rows || self.options.pad_rows),
        }
    }

    /// A trial's layout, with a note on whatever is unusual about its quotes.
    fn layout_of(&self, trial: &Trial) -> Result<Layout> {
        let mut layout = trial.layout(self.options)?;
        let is_open = self.options.quote.is_none() && !self.options.plain_quotes;
        let mut cells = trial.table().iter().flat_map(|row| &row.cells);
        let note = match trial.dialect.quote {
            _ if !is_open => None,
            None => Some("quotes are read as ordinary characters, as with --no-quotes"),
            Some(b'\'') => Some("fields are read as being in single quotes (see --quote)"),
            _ if cells.any(|cell| cell.is_within('\'') && !cell.quoted) => {
                Some("the single quotes around values are kept; --quote \"'\" takes them off")
            }
            _ => None,
        };
        layout.notes.extend(note.map(String::from));
        if trial.dialect.backslashes {
            layout.notes.push("within quotes, a backslash escapes a quote or a backslash".into());
        }
        Ok(layout)
    }
}

fn first_line(stream: &mut TextStream) -> Result<&str> {
    loop {
        match line_length(stream.pending(), stream.is_complete()) {
            Some(length) => return Ok(&stream.pending()[..length]),
            None => stream.widen()?,
        }
    }
}

/// Passes the first `count` lines, whatever they hold.
pub(super) fn skip_lines(stream: &mut TextStream, count: u64) -> Result<()> {
    while stream.line() <= count {
        match first_line(stream)?.len() {
            0 => break,
            length => stream.consume(length, 1),
        };
    }
    Ok(())
}

fn has_single_quoted_header(trial: &Trial) -> bool {
    let is_quoted = |row: &Row| row.cells.iter().all(|cell| cell.quoted || cell.text.is_empty());
    trial.dialect.quote == Some(b'\'')
        && trial
            .table()
            .first()
            .is_some_and(|row| is_quoted(row) && row.cells.iter().any(|cell| cell.quoted))
}

/// Breaks the tie between delimiters that give equally consistent tables; the lower result wins.
/// With the wrong delimiter the right one is left inside the cells, and fewer cells parse as numbers
/// or dates.
fn untidiness(trial: &Trial) -> impl Ord + use<> {
    let share = |is_so: &dyn Fn(&Cell) -> bool| {
        let cells = trial.table().iter().flat_map(|row| &row.cells);
        cells.clone().filter(|cell| is_so(cell)).count() * 1000 / cells.count().max(1)
    };
    let holds =
        |cell: &Cell, marks: &[char]| !cell.quoted && cell.is_text() && cell.text.contains(marks);
    let is_run_together = |cell: &Cell| {
        holds(cell, &[',', ';', '|']) && !cell.text.contains(", ") && !cell.text.contains("; ")
    };
    (
        share(&|cell| holds(cell, &['\t'])),
        share(&|cell| cell.kind.is_none()),
        share(&is_run_together),
        Reverse(trial.width),
    )
}

/// Whether there is good evidence that spaces are the delimiter. A consistent table is not enough,
/// since names or sentences with the same number of words give one too.
fn proves_spaces(spaces: &Trial, best: &Trial) -> bool {
    let rows = spaces.table();
    let typed = (0..spaces.width).filter(|&at| column_kind(&rows[1..], at).is_some()).count();
    let cells = || rows.iter().flat_map(|row| &row.cells);
    let has_fractions = cells().any(|cell| cell.kind.is_some() && cell.text.contains(['.', ',']));
    let is_aligned = best.table().iter().any(|row| row.cells[0].text.contains("  "));
    let is_quoted = best.sample.bad_quote.is_some() && cells().any(|cell| cell.quoted);
    // Two lookalikes have to be ruled out. Dates with times contain a space, but parse as one
    // column. Telephone numbers contain spaces, but have no heading over each part.
    let is_typed_whole = best.width == 1 && column_kind(&best.table()[1..], 0).is_some();
    let has_header = is_proven_header(rows) || rows[0].width() < spaces.width;
    let starts_as_high =
        best.table().first().is_none_or(|row| row.line >= rows[0].line || row.has_hash())
            || best.width > 1;
    is_quoted && rows.len() > 1
        || (!is_typed_whole
            && starts_as_high
            && match typed {
                0 => false,
                1 => is_aligned && has_header,
                _ => has_fractions || is_aligned || (has_header && spaces.width > 2),
            })
}

/// A note for the user, if the rival delimiter makes as good a table of the rows.
fn doubt(best: &Trial, rival: &Trial) -> Option<String> {
    let (rows, other) = (&rival.sample.rows, char::from(rival.dialect.delimiter));
    let flag = if other == '\t' { "tab".into() } else { format!("\"{other}\"") };
    let holds_other =
        |cell: &Cell| !cell.quoted && cell.kind.is_none() && cell.text.contains(other);
    let is_inside = best.table().iter().skip(1).any(|row| row.cells.iter().any(holds_other));
    if !is_inside {
        return None;
    }
    let width = commonest_width(rows);
    match best.width {
        1 if rival.width > 1 => Some(format!(
            "read as one column; if {other:?} stands between fields, pass --delimiter {flag}"
        )),
        1 if width > 1 && rows[1..].iter().all(|row| row.width() == width) => Some(format!(
            "read as one column, though each row below the first holds {other:?} (see --delimiter \
             and --skip-lines)"
        )),
        _ => (rival.width > 1 && rival.is_flawless() && rival.cost() <= best.cost()).then(|| {
            let chosen = char::from(best.dialect.delimiter);
            format!("fields are split at {chosen:?}; --delimiter {flag} would give a table too")
        }),
    }
}
