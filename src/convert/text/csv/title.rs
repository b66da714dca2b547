//! Finds where a table starts, below any comments, title or list of settings.

use std::collections::{BTreeMap, HashSet};

use super::header::{has_numbers_for_names, is_proven_header, lacks_first_name};
use super::sample::{Cell, Row, column_kind, values};
use super::split::Dialect;

const MAX_TITLE_ROWS: usize = 30;

/// How many of the rows stand above the table. A note is added to `doubts` if the table may really
/// start further down.
pub(super) fn rows_above(rows: &[Row], dialect: Dialect, doubts: &mut Vec<String>) -> usize {
    let mut above = comment_rows(rows);
    above += title_rows(&rows[above..], dialect).unwrap_or(0);
    let rest = &rows[above..];
    match settings_rows(rest) {
        Some((count, true)) => above + count,
        Some((count, false)) => {
            let line = rest[count].line;
            doubts.push(format!(
                "line {line} looks like a header; if the table starts there, pass --skip-lines {}",
                line - 1
            ));
            above
        }
        None => above,
    }
}

/// The width that most rows have.
pub(super) fn commonest_width(rows: &[Row]) -> usize {
    let mut counts = BTreeMap::new();
    for row in rows {
        *counts.entry(row.width()).or_insert(0) += 1;
    }
    // The lines of a title may outnumber the rows of a short table.
    if counts.len() > 1 && rows.last().is_some_and(|last| last.width() > 1) {
        let leading = rows.iter().take_while(|row| row.width() == 1).count();
        if leading + 1 < rows.len() {
            counts.entry(1).and_modify(|count| *count -= leading);
        }
    }
    counts.into_iter().max_by_key(|&(_, count)| count).map_or(0, |(width, _)| width)
}

/// How many of the first rows are comments. The last row with a `#` may be the header instead.
fn comment_rows(rows: &[Row]) -> usize {
    let Some(count) = rows.iter().position(|row| !row.has_hash()) else {
        let width = rows[rows.len() - 1].width();
        return rows.iter().position(|row| row.width() == width).unwrap_or(0);
    };
    let (hashed, rest) = rows.split_at(count);
    let width = commonest_width(rest);
    let misfits = hashed.iter().rposition(|row| row.width() != width).map_or(0, |last| last + 1);
    let are_comments = misfits > 0 || hashed.iter().all(Row::reads_as_comment);
    match hashed.last() {
        // A header that is only narrower or wider than its rows is still the header.
        Some(last) if count == 1 && !last.reads_as_comment() && rest[0].has_values() => {
            usize::from(last.filled() == 1 && width > 1)
        }
        _ if are_comments && is_proven_header(rest) && !starts_with_data(hashed, rest) => count,
        _ => misfits,
    }
}

/// Whether the last of `hashed` names the columns and the first of `rest` is data after all, with
/// a word where the other rows have numbers.
fn starts_with_data(hashed: &[Row], rest: &[Row]) -> bool {
    hashed.last().is_some_and(|last| last.width() == rest[0].width())
        && rest[0].has_values()
        && !has_numbers_for_names(rest)
}

/// How many rows are a title, export details or the names of groups of columns.
fn title_rows(rows: &[Row], dialect: Dialect) -> Option<usize> {
    let width = commonest_width(rows);
    let is_full = |row: &Row| row.width() >= width && row.filled() > 1 && row.filled() * 2 > width;
    let is_comment = |row: &Row| row.has_hash() && row.width() != width;
    let above =
        rows.iter().take(MAX_TITLE_ROWS).position(|row| is_full(row) && !is_comment(row))?;
    let (last, header) = (rows[..above].last()?, &rows[above]);
    let set_apart = last.is_apart_from(header) || is_comment(last);
    let has_values = header.has_values() && !has_numbers_for_names(&rows[above..]);
    // A first row that only lacks names, as with an index column, is the header itself.
    let lacks_names = rows[0].width() == width && rows[0].cells[0].text.is_empty() && width == 2;
    let is_slight = |row: &Row| row.filled() == 1 || row.width() == width;
    let is_title = match set_apart {
        true => !has_values || rows[..above].iter().all(|row| is_slight(row) || is_comment(row)),
        false if has_values || lacks_names => false,
        // A single word above rows such as `Lee, Ann` is the header of one column whose values lack
        // quotes. Several words there, or one above a wider table, are a title.
        false
            if above == 1
                && last.filled() == 1
                && (width > 2 || last.cells[0].text.contains(' ')) =>
        {
            true
        }
        false => is_proven_header(&rows[above..]),
    };
    match is_title {
        true => Some(above),
        false => lacks_first_name(&rows[above - 1..], dialect).then_some(above - 1),
    }
}

/// How many rows are settings, such as `Serial,4411`, above a header, and whether that is certain.
/// Such rows may be just as wide as the table, so they are recognised by the header that follows
/// them.
fn settings_rows(rows: &[Row]) -> Option<(usize, bool)> {
    let keyed = rows.iter().take_while(|row| row.cells[0].kind.is_none()).count();
    let is_spaced = rows.windows(2).all(|pair| pair[0].is_apart_from(&pair[1]));
    let mut found = (1..=keyed.min(rows.len().saturating_sub(2))).filter_map(|count| {
        let (above, table) = rows.split_at(count);
        let (header, data) = (&table[0], &table[1..]);
        let has_names = !header.has_values() || has_numbers_for_names(table);
        let mut keys = HashSet::new();
        if !has_names
            || header.filled() < 2
            || data.iter().filter(|row| row.width() == header.width()).count() * 2 <= data.len()
            || !above.iter().chain([header]).all(|row| keys.insert(&row.cells[0].text))
        {
            return None;
        }
        let set_apart = above[count - 1].is_apart_from(header) && !is_spaced;
        let is_proven = is_proven_header(table) || header.has_values();
        let has_settings = above.iter().any(Row::has_values);
        let are_pairs = above.iter().all(|row| row.filled() <= 2);
        let differs_in_width = above[0].width() != header.width()
            || above.iter().all(|row| row.filled() < header.filled());
        // The keys of settings are words. So if the first column beneath this row holds numbers or
        // dates, the settings end here.
        let keys_end = column_kind(data, 0).is_some() && header.cells[0].is_text();
        // If the rows above form a table with its own header, they are never skipped in favour of a
        // smaller table that follows.
        let longest = if are_pairs { MAX_TITLE_ROWS } else { 0 };
        let is_table = count > data.len().max(longest) && is_proven_header(above);
        let is_sure = match set_apart {
            _ if is_table => false,
            true => {
                keys_end || (differs_in_width && are_pairs && (is_proven || header.filled() > 2))
            }
            false if differs_in_width => keys_end && are_pairs && has_settings,
            false => keys_end && are_pairs && has_settings && data.len() > 1,
        };
        // Without these signs, what looks like a second header may be just a row of units, or a row
        // with a word where the others have numbers.
        let is_doubtful =
            (set_apart && (is_proven || has_settings || (are_pairs && count > 1))) || keys_end;
        let is_doubtful = is_doubtful || (is_proven && are_pairs && is_mixed(above, 1));
        (is_sure || is_doubtful).then_some((count, is_sure))
    });
    let first = found.next()?;
    Some([first].into_iter().chain(found).find(|&(_, is_sure)| is_sure).unwrap_or(first))
}

/// Whether a column mixes words and numbers as the values of settings do, rather than having one
/// name above numbers.
fn is_mixed(rows: &[Row], column: usize) -> bool {
    let (first, below) = rows.split_at(1);
    let is_value = |cell: &Cell| cell.kind.is_some();
    values(first, column).any(is_value)
        || (values(below, column).any(Cell::is_text) && values(below, column).any(is_value))
}
