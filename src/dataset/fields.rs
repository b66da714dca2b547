//! What the merge and the cast both ask of a field.

use arrow_schema::{DataType, Field};

use crate::{Error, Result};

/// Refuses to read a field of one extension type as another, since the same stored value means
/// something else there. A field with no extension type may be read as any, and the reverse.
///
/// [`cast_exactly`](super::cast_exactly) checks the fields nested in these two.
pub(super) fn check_extension_types(stored: &Field, table: &Field) -> Result<()> {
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
