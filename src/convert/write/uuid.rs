//! UUIDs as text in their usual form, where Arrow would print their bytes.

use std::fmt::Write;

use arrow_array::cast::AsArray;
use arrow_array::{Array, FixedSizeBinaryArray};
use arrow_cast::display::{
    ArrayFormatter, ArrayFormatterFactory, DisplayIndex, FormatOptions, FormatResult,
};
use arrow_schema::{ArrowError, DataType, Field};

use crate::convert::logical::annotation::is_uuid;

/// The bytes before which a hyphen stands.
const GROUP_STARTS: [usize; 4] = [4, 6, 8, 10];

pub(super) fn holds_uuids(field: &Field, array: &dyn Array) -> bool {
    is_uuid(field) && *array.data_type() == DataType::FixedSizeBinary(16)
}

/// Formats the values of a column as Arrow does, but for UUIDs at any depth.
///
/// # Errors
///
/// Fails if Arrow cannot format the type.
pub fn value_formatter<'a>(
    field: &'a Field,
    array: &'a dyn Array,
    options: &FormatOptions<'a>,
) -> Result<ArrayFormatter<'a>, ArrowError> {
    let options = options.clone().with_formatter_factory(Some(&Uuids));
    let uuids = Uuids.create_array_formatter(array, &options, Some(field))?;
    uuids.map_or_else(|| ArrayFormatter::try_new(array, &options), Ok)
}

#[derive(Debug)]
struct Uuids;

impl ArrayFormatterFactory for Uuids {
    fn create_array_formatter<'a>(
        &self,
        array: &'a dyn Array,
        options: &FormatOptions<'a>,
        field: Option<&'a Field>,
    ) -> Result<Option<ArrayFormatter<'a>>, ArrowError> {
        Ok(field.is_some_and(|field| holds_uuids(field, array)).then(|| {
            let text = UuidText { values: array.as_fixed_size_binary(), null: options.null() };
            ArrayFormatter::new(Box::new(text), options.safe())
        }))
    }
}

struct UuidText<'a> {
    values: &'a FixedSizeBinaryArray,
    null: &'a str,
}

impl DisplayIndex for UuidText<'_> {
    fn write(&self, row: usize, out: &mut dyn Write) -> FormatResult {
        if self.values.is_null(row) {
            return Ok(out.write_str(self.null)?);
        }
        for (at, byte) in self.values.value(row).iter().enumerate() {
            write!(out, "{}{byte:02x}", if GROUP_STARTS.contains(&at) { "-" } else { "" })?;
        }
        Ok(())
    }
}
