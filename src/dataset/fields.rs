//! Which of a file's fields is which of the table's.

use std::collections::HashMap;

use arrow_schema::{DataType, Field, Fields};

use crate::{Error, Result};

/// What a file has for one field of the table.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Match {
    At(usize),
    Missing,
    /// The name is repeated, and positions do not tell which field is which.
    Ambiguous,
}

/// One entry for each field of `table`. Fields match by name. Those that share a name match by
/// position, provided that the table has that name wherever the file does.
pub(super) fn match_fields(table: &Fields, file: &Fields) -> Vec<Match> {
    let (in_table, in_file) = (positions_by_name(table), positions_by_name(file));
    let find = |(position, name): (usize, &str)| {
        let Some(stored) = in_file.get(name) else { return Match::Missing };
        match (&in_table[name][..], &stored[..]) {
            ([_], [only]) => Match::At(*only),
            (wanted, _) if !stored.iter().all(|at| wanted.contains(at)) => Match::Ambiguous,
            _ if stored.contains(&position) => Match::At(position),
            _ => Match::Missing,
        }
    };
    table.iter().map(|field| field.name().as_str()).enumerate().map(find).collect()
}

fn positions_by_name(fields: &Fields) -> HashMap<&str, Vec<usize>> {
    let mut positions: HashMap<_, Vec<_>> = HashMap::with_capacity(fields.len());
    for (position, field) in fields.iter().enumerate() {
        positions.entry(field.name().as_str()).or_default().push(position);
    }
    positions
}

/// Refuses to read a field of one extension type as another, since the same stored value means
/// something else there. A field with no extension type may be read as any, and the reverse.
///
/// [`cast_exactly`](super::cast_exactly) checks the fields nested in these two.
pub(crate) fn check_extension_types(stored: &Field, table: &Field) -> Result<()> {
    match (extension_type(stored), extension_type(table)) {
        (Some(stored), Some(table)) if stored != table => Err(Error::invalid_argument(format!(
            "its extension type is {stored} here and {table} in the table"
        ))),
        _ => Ok(()),
    }
}

/// The name and parameters of a field's extension type, spelled so that they can be compared.
pub(super) fn extension_type(field: &Field) -> Option<String> {
    let name = field.extension_type_name()?;
    Some(match without_spacing(field.extension_type_metadata().unwrap_or_default()).as_str() {
        "" | "{}" => name.to_owned(),
        parameters => format!("{name} {parameters}"),
    })
}

/// Parameters are JSON by custom, which each library spaces in its own way.
fn without_spacing(json: &str) -> String {
    let (mut in_string, mut is_escaped) = (false, false);
    let matters = |&sign: &char| {
        in_string ^= sign == '"' && !is_escaped;
        is_escaped = sign == '\\' && !is_escaped;
        in_string || !sign.is_whitespace()
    };
    json.chars().filter(matters).collect()
}

/// The field of a list's items, whichever of the five layouts the list has.
pub(super) fn list_item(data_type: &DataType) -> Option<&Field> {
    use DataType::{FixedSizeList, LargeList, LargeListView, List, ListView};
    match data_type {
        List(item) | LargeList(item) | ListView(item) | LargeListView(item) => Some(item),
        FixedSizeList(item, _) => Some(item),
        _ => None,
    }
}
