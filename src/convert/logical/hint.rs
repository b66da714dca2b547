//! The Arrow schema that writers leave in a Parquet file's metadata, as a hint to its types.
//!
//! Polars puts integers of 128 bits there, on which arrow-rs panics. So their width is changed in
//! the encoded schema: to 64 before it is parsed, and back to 128 after it is written.

use arrow_cast::base64::{BASE64_STANDARD, Engine};
use arrow_ipc::Int;
use arrow_schema::Schema;

use super::wide_integer;

/// The encoded schema may have a prefix of these four bytes and then four bytes of length.
const CONTINUATION: [u8; 4] = [0xff; 4];
const PREFIX_BYTES: usize = 8;

pub struct Hint {
    pub schema: Schema,
    pub has_wide_integers: bool,
}

/// `None` if the hint is damaged, or has a type that arrow-rs does not know.
pub fn decode(text: &str) -> Option<Hint> {
    let mut bytes = BASE64_STANDARD.decode(text).ok()?;
    let message = message_in(&mut bytes);
    let has_wide_integers = set_widths(message, 64, |_, int| int.bitWidth() == 128)? > 0;
    let schema = arrow_ipc::root_as_message(message).ok()?.header_as_schema()?;
    let schema = crate::convert::guarded(|| Ok(arrow_ipc::convert::fb_to_schema(schema))).ok()?;
    Some(Hint { schema, has_wide_integers })
}

/// Integer fields with the [mark](wide_integer::MARK) are written as 128 bits wide.
pub fn encode(schema: &Schema) -> String {
    let text = parquet::arrow::encode_arrow_schema(schema);
    let mut bytes = BASE64_STANDARD.decode(text).expect("the crate writes base 64");
    set_widths(message_in(&mut bytes), 128, |field, _| {
        let mut metadata = field.custom_metadata().into_iter().flatten();
        metadata.any(|entry| entry.key() == Some(wide_integer::MARK))
    });
    BASE64_STANDARD.encode(bytes)
}

fn message_in(bytes: &mut [u8]) -> &mut [u8] {
    let has_prefix = bytes.len() > PREFIX_BYTES && bytes.starts_with(&CONTINUATION);
    &mut bytes[if has_prefix { PREFIX_BYTES } else { 0 }..]
}

/// Every integer field of an encoded schema, at any depth.
pub fn integers(schema: arrow_ipc::Schema<'_>) -> Vec<(arrow_ipc::Field<'_>, Int<'_>)> {
    let (mut pending, mut found) = (Vec::from_iter(schema.fields().into_iter().flatten()), vec![]);
    while let Some(field) = pending.pop() {
        pending.extend(field.children().into_iter().flatten());
        found.extend(field.type_as_int().map(|int| (field, int)));
    }
    found
}

/// Overwrites the width of the chosen integers, and counts them. `None` if this is not a schema.
fn set_widths(
    message: &mut [u8],
    bits: i32,
    is_chosen: impl Fn(&arrow_ipc::Field, &Int) -> bool,
) -> Option<usize> {
    let schema = arrow_ipc::root_as_message(message).ok()?.header_as_schema()?;
    let chosen = integers(schema).into_iter().filter(|(field, int)| is_chosen(field, int));
    let place = |int: Int| int._tab.loc() + usize::from(int._tab.vtable().get(Int::VT_BITWIDTH));
    let places: Vec<_> = chosen.map(|(_, int)| place(int)).collect();
    for &place in &places {
        message[place..][..size_of::<i32>()].copy_from_slice(&bits.to_le_bytes());
    }
    Some(places.len())
}
