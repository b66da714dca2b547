//! Tells a header from data. Each function takes the row in question and those beneath it.

use std::collections::HashSet;
use std::ops::Range;

use super::sample::{Cell, Row, column_kind, values};
use super::split::Dialect;
use crate::convert::text::guess::Kind;

const YEARS: Range<i32> = 1800..2200;
/// If the first row has only one year, that is a column's name only if no value beneath it is in
/// this range.
const NEAR_YEARS: Range<i32> = 1000..3000;

/// Whether the first row has a name above a column of numbers, dates or booleans.
pub(super) fn is_proven_header(rows: &[Row]) -> bool {
    rows[0].cells.iter().enumerate().any(|(column, cell)| {
        column_kind(&rows[1..], column)
            .is_some_and(|kind| !cell.is_null() && cell.kind != Some(kind))
    })
}

/// Whether the first row has years across the top, or the 0, 1, 2 that pandas gives to unnamed
/// columns, and no other values.
pub(super) fn has_numbers_for_names(rows: &[Row]) -> bool {
    let (first, below) = (&rows[0], &rows[1..]);
    let integer = |cell: &Cell| cell.text.parse::<i32>().ok();
    let columns: Vec<_> =
        (0..first.width()).filter(|&at| first.cells[at].kind == Some(Kind::Number)).collect();
    let numbers_of = |row: &Row| -> Option<Vec<i32>> {
        columns.iter().map(|&column| integer(row.cells.get(column)?)).collect()
    };
    let Some(numbers) = numbers_of(first).filter(|numbers| !numbers.is_empty()) else {
        return false;
    };
    if !numbers.iter().all(|number| YEARS.contains(number)) {
        return numbers.len() > 1 && numbers.iter().copied().eq(0..numbers.len() as i32);
    }
    let mut beneath = columns.iter().flat_map(|&column| values(below, column)).map(integer);
    let is_in = |range: Range<i32>| move |n: Option<i32>| n.is_some_and(|n| range.contains(&n));
    if numbers.len() == 1 {
        let has_names = first.cells.iter().any(Cell::is_text);
        return has_names && !below.is_empty() && !beneath.any(is_in(NEAR_YEARS));
    }
    let is_even = |numbers: &[i32]| {
        let step = |pair: &[i32]| i64::from(pair[1]) - i64::from(pair[0]);
        let steps: &[i64] = if numbers.len() > 2 { &[1, -1, 5, -5, 10, -10] } else { &[1, -1] };
        steps.iter().any(|&even| numbers.windows(2).all(|pair| step(pair) == even))
    };
    let is_ordered = numbers.is_sorted_by(|a, b| a < b) || numbers.is_sorted_by(|a, b| a > b);
    let are_years: Vec<_> = beneath.map(is_in(YEARS)).collect();
    match (are_years.contains(&true), are_years.contains(&false)) {
        (false, true) => true,
        // If the rows beneath hold only years too, the first row is a header only if its years are
        // evenly spaced and those of the next row are not.
        (true, false) => is_even(&numbers) && numbers_of(&below[0]).is_none_or(|n| !is_even(&n)),
        _ => is_ordered,
    }
}

/// The first row is a header unless it is like the rows beneath it.
pub(super) fn is_header(rows: &[Row], notes: &mut Vec<String>) -> bool {
    let first = &rows[0];
    let is_like_below = |(column, cell): (usize, &Cell)| {
        cell.kind.is_some() && (rows.len() == 1 || column_kind(&rows[1..], column) == cell.kind)
    };
    if !first.cells.iter().enumerate().any(is_like_below) || is_proven_header(rows) {
        return true;
    }
    let has_other_values = first
        .cells
        .iter()
        .enumerate()
        .any(|(column, cell)| cell.kind != Some(Kind::Number) && is_like_below((column, cell)));
    let is_header = !has_other_values && has_numbers_for_names(rows);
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

/// Whether the first row is a header as R writes it. R starts each row with the row's name and gives
/// that column no heading, so the header is one field shorter than the rows.
pub(super) fn lacks_first_name(rows: &[Row], dialect: Dialect) -> bool {
    let (header, below) = (&rows[0], &rows[1..]);
    let is_one_longer = |row: &Row| row.width() == header.width() + 1;
    // A delimiter at the end of each row makes it one field longer too.
    let ends_in_value = |row: &Row| row.cells.last().is_some_and(|cell| !cell.text.is_empty());
    if !below.iter().all(is_one_longer) || !below.iter().any(ends_in_value) {
        return false;
    }
    let mut seen = HashSet::new();
    let names = || below.iter().map(|row| &row.cells[0]);
    if !names().all(|name| !name.text.is_empty() && seen.insert(&name.text)) {
        return false;
    }
    if header.cells.iter().chain(names()).all(|cell| cell.quoted) {
        return true;
    }
    // Without quotes, rows may be too long because a value holds the delimiter: `Lee, Ann`.
    let is_prose = below.iter().flat_map(|row| &row.cells).any(|cell| cell.spaced);
    let are_names = match dialect.delimiter {
        b'\t' => {
            let is_other_table =
                header.width() == 1 && header.cells[0].text.contains([',', ';', '|']);
            let has_proof = below.len() > 1 || names().all(Cell::is_text);
            return header.filled() == header.width() && has_proof && !is_other_table;
        }
        b' ' => {
            names().all(Cell::is_text) || names().zip(1..).all(|(n, at)| n.text == at.to_string())
        }
        _ => names().all(Cell::is_text),
    };
    are_names && !is_prose && header.filled() > 1 && below.len() > 1
}

/// Gives repeated names a suffix, since SQL could not tell them apart.
pub(super) fn distinct(cells: &[Cell], notes: &mut Vec<String>) -> Vec<String> {
    let mut taken: HashSet<String> = cells.iter().map(|cell| cell.text.clone()).collect();
    let mut seen = HashSet::new();
    let mut rename = |Cell { text, .. }: &Cell| {
        if text.is_empty() || seen.insert(text.clone()) {
            return text.clone();
        }
        let mut names = (2..).map(|number| format!("{text}_{number}"));
        let name = names.find(|name| taken.insert(name.clone())).expect("some suffix is free");
        notes.push(format!("the header repeats {text:?}, which is named {name:?} the next time"));
        name
    };
    cells.iter().map(&mut rename).collect()
}
