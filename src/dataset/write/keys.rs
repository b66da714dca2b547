//! Telling which partition each row of a batch belongs to.

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, StringViewArray};
use arrow_buffer::{Buffer, NullBuffer};
use arrow_schema::{DataType, FieldRef};

use crate::Result;
use crate::column::value_type;
use crate::dataset::cast_exactly;
use crate::dataset::partition::folder_name;

/// One partition column of a batch.
pub(super) struct KeyColumn {
    field: FieldRef,
    plain: ArrayRef,
    nulls: Option<NullBuffer>,
    bytes: ValueBytes,
}

enum ValueBytes {
    Text(StringViewArray),
    Fixed { values: Buffer, width: usize },
}

impl KeyColumn {
    pub fn new(field: &FieldRef, array: &ArrayRef) -> Result<Self> {
        let plain = cast_exactly(array, value_type(array.data_type()))?;
        let bytes = if plain.data_type().is_string() {
            ValueBytes::Text(cast_exactly(&plain, &DataType::Utf8View)?.as_string_view().clone())
        } else {
            let fixed = match plain.data_type().is_primitive() {
                true => plain.to_data(),
                false => arrow_cast::cast(&plain, &DataType::UInt8)?.to_data(),
            };
            let width = fixed.data_type().primitive_width().unwrap_or_default();
            ValueBytes::Fixed { values: fixed.buffers()[0].slice(fixed.offset() * width), width }
        };
        Ok(Self { field: FieldRef::clone(field), nulls: plain.logical_nulls(), plain, bytes })
    }

    /// Appends bytes that are the same for two rows exactly if their values are.
    pub fn append_key(&self, row: usize, key: &mut Vec<u8>) {
        // UTF-8 never holds this byte, so it can end a text.
        const END_OF_TEXT: u8 = 0xFF;
        let is_valid = self.nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
        key.push(is_valid.into());
        match &self.bytes {
            _ if !is_valid => {}
            ValueBytes::Text(texts) => {
                key.extend_from_slice(texts.value(row).as_bytes());
                key.push(END_OF_TEXT);
            }
            ValueBytes::Fixed { values, width } => {
                key.extend_from_slice(&values[row * width..][..*width]);
            }
        }
    }

    pub fn folder_name(&self, row: usize) -> Result<String> {
        folder_name(&self.field, &self.plain.slice(row, 1))
    }
}
