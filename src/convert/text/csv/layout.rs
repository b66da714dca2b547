//! Finds the delimiter, the header and whatever stands above it, from a file's first rows.

use std::collections::{BTreeMap, HashSet};

use super::is_null_word;
use super::rows::{Dialect, Rows};
use crate::convert::text::guess::Kind;
use crate::convert::text::{Fault, TextFile, TextOptions};
use crate::{Error, Result};

const SAMPLE_ROWS: usize = 200;
const MAX_TITLE_ROWS: usize = 30;

pub(super) struct Layout {
    pub dialect: Dialect,
    /// The lines before the first row of data.
    pub skip: u64,
    /// One name per field; empty where the header gives none.
    pub names: Vec<String>,
    pub notes: Vec<String>,
}

/// A row that has at least one value.
struct Sampled {
    line: u64,
    next_line: u64,
    cells: Vec<String>,
}

impl Sampled {
    fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }
}

impl Layout {
    /// `usual` is the delimiter that the file's extension stands for.
    pub fn detect(file: &TextFile, usual: u8, options: &TextOptions) -> Result<Self> {
        if options.delimiter.is_some_and(|byte| !byte.is_ascii() || b"\"\r\n".contains(&byte)) {
            let message = "the delimiter is one ASCII character, and not a quote or a line end";
            return Err(Error::invalid_argument(message));
        }
        let declared = declared_delimiter(file)?;
        let skip = options.skip_lines.unwrap_or(0).max(declared.is_some().into());
        let candidates = match options.delimiter.or(declared) {
            Some(delimiter) => vec![delimiter],
            None => [usual]
                .into_iter()
                .chain(b"\t;|,".iter().copied().filter(|&d| d != usual))
                .collect(),
        };
        let mut best: Option<(_, Dialect, Vec<Sampled>, Option<Error>)> = None;
        let mut passed_over = None;
        for delimiter in candidates {
            let dialect = Dialect { delimiter, quotes: !options.plain_quotes };
            let (rows, error) = sample(file, dialect, skip)?;
            let (width, count) = commonest_width(&rows);
            // Another delimiter than the usual one must show in the header, or it is only a
            // character in a one-column file.
            let splits = width > 1
                && (delimiter == usual || rows[0].cells.len() > 1 || title_rows(&rows).is_some());
            if width > 1 && !splits && count + 1 == rows.len() {
                passed_over = Some(char::from(delimiter));
            }
            let score = if splits { (count, width) } else { (0, 0) };
            if best.as_ref().is_none_or(|(best, ..)| score > *best) {
                best = Some((score, dialect, rows, error));
            }
        }
        let (_, dialect, rows, error) = best.expect("there is at least one candidate");
        if rows.is_empty() {
            return Err(error.unwrap_or_else(|| Error::corrupt("the file is empty")));
        }

        let mut notes = Vec::new();
        let above = options.skip_lines.map_or_else(|| title_rows(&rows), |_| None).unwrap_or(0);
        let first = &rows[above];
        if let Some(other) = passed_over.filter(|_| first.cells.len() == 1) {
            notes.push(format!(
                "read as one column, though each row below the first holds {other:?} (see --delimiter and --skip-lines)"
            ));
        }
        if above > 0 {
            notes.push(format!(
                "the table starts on line {}, and what is above it was skipped (see --skip-lines)",
                first.line
            ));
        }
        let has_header = options.header.unwrap_or_else(|| is_header(&rows[above..], &mut notes));
        let (skip, names) = match has_header {
            true => (first.next_line - 1, distinct(&first.cells, &mut notes)),
            false => (first.line - 1, vec![String::new(); first.cells.len()]),
        };
        Ok(Self { dialect, skip, names, notes })
    }
}

/// The delimiter that a first line such as `sep=;` gives to Excel.
fn declared_delimiter(file: &TextFile) -> Result<Option<u8>> {
    let mut rows = Rows::new(file.open()?, Dialect { delimiter: b',', quotes: false }, 0)?;
    let Some(row) = rows.next_row()? else { return Ok(None) };
    Ok(match row.text.trim_end_matches(['\r', '\n']).trim_matches('"').as_bytes() {
        [start @ .., delimiter] if start.eq_ignore_ascii_case(b"sep=") => Some(*delimiter),
        _ => None,
    })
}

/// The first rows, and the error that cut them short if one did.
fn sample(file: &TextFile, dialect: Dialect, skip: u64) -> Result<(Vec<Sampled>, Option<Error>)> {
    let mut rows = Rows::new(file.open()?, dialect, skip)?;
    let (mut sampled, mut bytes) = (Vec::new(), 0);
    while sampled.len() < SAMPLE_ROWS && (bytes < 200_000 || sampled.len() < 10) {
        let row = match rows.next_row() {
            Ok(Some(row)) => row,
            Ok(None) => break,
            // Only a misplaced quote speaks against the dialect.
            Err(error) if Fault::Quote.caused(&error) => return Ok((sampled, Some(error))),
            Err(error) => return Err(error),
        };
        bytes += row.text.len();
        let (line, cells) = (row.line, row.fields().map(|field| field.trimmed().into()).collect());
        let row = Sampled { line, next_line: rows.line(), cells };
        if row.filled() > 0 {
            sampled.push(row);
        }
    }
    Ok((sampled, None))
}

/// The width that most rows have, and how many have it.
fn commonest_width(rows: &[Sampled]) -> (usize, usize) {
    let mut counts = BTreeMap::new();
    for row in rows {
        *counts.entry(row.cells.len()).or_insert(0) += 1;
    }
    // Comment lines may outnumber the rows of a short table.
    if counts.len() > 1 && rows.last().is_some_and(|last| last.cells.len() > 1) {
        let leading = rows.iter().take_while(|row| row.cells.len() == 1).count();
        if leading + 1 < rows.len() {
            counts.entry(1).and_modify(|count| *count -= leading);
        }
    }
    counts.into_iter().max_by_key(|&(_, count)| count).unwrap_or((0, 0))
}

/// How many rows stand above the header: a title, export details or group names.
fn title_rows(rows: &[Sampled]) -> Option<usize> {
    let (width, _) = commonest_width(rows);
    let is_full =
        |row: &Sampled| row.cells.len() >= width && row.filled() > 1 && row.filled() * 2 > width;
    let is_comment = |row: &Sampled| row.cells[0].starts_with('#') && row.cells.len() != width;
    let above =
        rows.iter().take(MAX_TITLE_ROWS).position(|row| is_full(row) && !is_comment(row))?;
    let (last, header) = (rows[..above].last()?, &rows[above]);
    let set_apart = last.next_line < header.line || is_comment(last);
    let has_values = header.cells.iter().any(|cell| Kind::of(cell).is_some());
    // A first row that only lacks names, as with an index column, is the header itself.
    let lacks_names = rows[0].cells.len() == width && rows[0].cells[0].is_empty() && width == 2;
    let is_slight = |row: &Sampled| row.filled() == 1 || row.cells.len() == width;
    let is_title = match set_apart {
        true => !has_values || rows[..above].iter().all(|row| is_slight(row) || is_comment(row)),
        false if has_values || lacks_names => false,
        // One word over pairs such as `Lee, Ann` is a header with bad rows; several are a title.
        false if above == 1 && last.filled() == 1 && (width > 2 || last.cells[0].contains(' ')) => {
            true
        }
        false => is_proven_header(&rows[above..]),
    };
    is_title.then_some(above)
}

/// The kind that all the values in a column of these rows share.
fn column_kind(rows: &[Sampled], column: usize) -> Option<Kind> {
    let values = rows.iter().filter_map(|row| row.cells.get(column));
    let mut kinds =
        values.filter(|cell| !cell.is_empty() && !is_null_word(cell)).map(|cell| Kind::of(cell));
    let first = kinds.next()??;
    kinds.all(|kind| kind == Some(first)).then_some(first)
}

/// Whether the first row has a name above a column of numbers, dates or booleans.
fn is_proven_header(rows: &[Sampled]) -> bool {
    rows[0].cells.iter().enumerate().any(|(column, cell)| {
        column_kind(&rows[1..], column).is_some_and(|kind| {
            !cell.is_empty() && !is_null_word(cell) && Kind::of(cell) != Some(kind)
        })
    })
}

/// The first row is a header unless it is like the rows beneath it.
fn is_header(rows: &[Sampled], notes: &mut Vec<String>) -> bool {
    let first = &rows[0];
    let like_below = |column: usize, cell: &str| match rows.len() {
        1 => Kind::of(cell).is_some(),
        _ => Kind::of(cell).is_some_and(|kind| column_kind(&rows[1..], column) == Some(kind)),
    };
    let cells = first.cells.iter().enumerate();
    let values: Vec<_> =
        cells.filter(|(at, cell)| like_below(*at, cell)).map(|(_, cell)| cell).collect();
    if values.is_empty() || is_proven_header(rows) {
        return true;
    }
    // Years across the top, or the 0, 1, 2 that pandas gives to unnamed columns.
    let numbers: Option<Vec<u32>> = values.iter().map(|cell| cell.parse().ok()).collect();
    let is_header = numbers.is_some_and(|numbers| {
        let years = numbers.iter().all(|year| (1800..2200).contains(year));
        let counting = numbers.iter().copied().eq(0..numbers.len() as u32);
        numbers.len() > 1 && numbers.is_sorted_by(|a, b| a < b) && (years || counting)
    });
    notes.push(match is_header {
        true => {
            format!("line {} is taken for the header; pass --no-header if it is data", first.line)
        }
        false => format!(
            "line {} looks like data, so the columns are named column1, column2 and so on; pass \
             --header if it names them",
            first.line
        ),
    });
    is_header
}

/// Gives repeated names a suffix, since SQL could not tell them apart.
fn distinct(cells: &[String], notes: &mut Vec<String>) -> Vec<String> {
    let mut taken: HashSet<String> = cells.iter().cloned().collect();
    let mut seen = HashSet::new();
    let mut rename = |cell: &String| {
        if cell.is_empty() || seen.insert(cell.clone()) {
            return cell.clone();
        }
        let mut names = (2..).map(|number| format!("{cell}_{number}"));
        let name = names.find(|name| taken.insert(name.clone())).expect("some suffix is free");
        notes.push(format!("the header repeats {cell:?}, which is named {name:?} the next time"));
        name
    };
    cells.iter().map(&mut rename).collect()
}
