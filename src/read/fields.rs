//! Finding fields in a schema: by name, by dotted name, and by their positions within structs.

use std::collections::HashMap;

use arrow_schema::{DataType, Field, Fields};

use crate::column::no_such_column;
use crate::{Error, Result};

/// What a file has for one field of the table.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Match {
    At(usize),
    Missing,
    /// The name is repeated, and positions do not tell which field is which.
    Ambiguous,
}

/// One entry for each field of `table`. Fields match by name. Those that share a name match by
/// position, provided that the table has that name wherever the file does.
pub(crate) fn match_fields(table: &Fields, file: &Fields) -> Vec<Match> {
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

/// The positions that lead to the field of this name. `s.x` is the field `x` of the struct `s`, unless
/// a field has that very name. It fails unless the name means just one field.
pub(crate) fn find_dotted(fields: &Fields, name: &str) -> Result<Vec<usize>> {
    match &paths_named(fields, name)[..] {
        [path] => Ok(path.clone()),
        [] => Err(no_such_column(name, fields.iter().map(|field| field.name().as_str()))),
        _ => Err(Error::invalid_argument(format!("more than one column is named {name:?}"))),
    }
}

fn paths_named(fields: &Fields, name: &str) -> Vec<Vec<usize>> {
    let named = fields.iter().enumerate().filter(|(_, field)| field.name() == name);
    let mut paths: Vec<_> = named.map(|(at, _)| vec![at]).collect();
    if paths.is_empty() {
        for (at, field) in fields.iter().enumerate() {
            let rest = name.strip_prefix(field.name()).and_then(|rest| rest.strip_prefix('.'));
            if let Some((children, rest)) = struct_fields(field).zip(rest) {
                let below = paths_named(children, rest).into_iter();
                paths.extend(below.map(|path| [vec![at], path].concat()));
            }
        }
    }
    paths
}

/// The field at each step of a path of positions.
pub(super) fn fields_along<'a>(
    fields: &'a Fields,
    path: &'a [usize],
) -> impl Iterator<Item = &'a Field> {
    path.iter().scan(Some(fields), |level, &at| {
        let field = (*level)?[at].as_ref();
        *level = struct_fields(field);
        Some(field)
    })
}

/// The field at the end of `names`, as a column of its own: it is named by its whole path, and is
/// nullable if a struct above it is.
pub(crate) fn field_at(fields: &Fields, names: &[String]) -> Option<Field> {
    let (name, below) = names.split_first()?;
    let field = fields.find(name)?.1;
    if below.is_empty() {
        return Some(field.as_ref().clone());
    }
    let inner = field_at(struct_fields(field)?, below)?;
    let nullable = field.is_nullable() || inner.is_nullable();
    Some(inner.with_name(names.join(".")).with_nullable(nullable))
}

pub(super) fn struct_fields(field: &Field) -> Option<&Fields> {
    match field.data_type() {
        DataType::Struct(fields) => Some(fields),
        _ => None,
    }
}
