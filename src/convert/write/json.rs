//! Rows as JSON objects.
//!
//! arrow-json does the work, except where it would lose a value or refuse a type: it writes NaN as
//! null and a date out of range as an error's text, and has no unions or maps with other keys than
//! text.

use std::sync::{Arc, Mutex};

use arrow::json::writer::{Encoder, EncoderFactory, EncoderOptions, NullableEncoder, make_encoder};
use arrow_array::cast::AsArray;
use arrow_array::types::{Float16Type, Float32Type, Float64Type};
use arrow_array::{Array, RecordBatch};
use arrow_cast::display::FormatOptions;
use arrow_schema::{ArrowError, DataType, FieldRef};

use super::uuid::{holds_uuids, value_formatter};
use crate::convert::logical::annotation::is_uuid;
use crate::{Error, Result};

pub(super) struct JsonEncoder {
    as_array: bool,
    has_rows: bool,
}

impl JsonEncoder {
    pub fn new(as_array: bool) -> Self {
        Self { as_array, has_rows: false }
    }

    pub fn encode(&mut self, batch: &RecordBatch) -> Result<Vec<u8>> {
        let json = JsonValues::new();
        let mut columns = Vec::new();
        for (field, array) in batch.schema_ref().fields().iter().zip(batch.columns()) {
            let mut key = Vec::new();
            push_string(field.name(), &mut key);
            key.push(b':');
            columns.push((key, json.encoder(field, array)?));
        }
        let mut out = Vec::new();
        for row in 0..batch.num_rows() {
            if self.as_array {
                out.extend(if self.has_rows { b",\n" } else { b"[\n" });
            }
            self.has_rows = true;
            out.push(b'{');
            for (at, (key, values)) in columns.iter_mut().enumerate() {
                out.extend((at > 0).then_some(b','));
                out.extend_from_slice(key);
                push_value(values, row, &mut out);
            }
            out.extend_from_slice(if self.as_array { b"}" } else { b"}\n" });
        }
        json.check()?;
        Ok(out)
    }

    pub fn finish(self) -> &'static str {
        match (self.as_array, self.has_rows) {
            (false, _) => "",
            (true, false) => "[]\n",
            (true, true) => "\n]\n",
        }
    }
}

/// Makes encoders of single values.
pub(super) struct JsonValues {
    options: EncoderOptions,
    overrides: Arc<Overrides>,
}

impl JsonValues {
    pub fn new() -> Self {
        let overrides = Arc::new(Overrides::default());
        let options = EncoderOptions::default()
            .with_explicit_nulls(true)
            .with_encoder_factory(overrides.clone());
        Self { options, overrides }
    }

    pub fn encoder<'a>(
        &'a self,
        field: &'a FieldRef,
        array: &'a dyn Array,
    ) -> Result<NullableEncoder<'a>> {
        make_encoder(field, array, &self.options)
            .map_err(|error| Error::from(error).in_column(field.name()))
    }

    /// Encoders cannot fail, so the first value that could not be written is reported here.
    pub fn check(&self) -> Result<()> {
        self.overrides.failure.lock().expect("no holder panics").take().map_or(Ok(()), Err)
    }
}

#[derive(Debug, Default)]
struct Overrides {
    failure: Arc<Mutex<Option<Error>>>,
}

struct EncodeWith<F>(F);

impl<F: FnMut(usize, &mut Vec<u8>)> Encoder for EncodeWith<F> {
    fn encode(&mut self, row: usize, out: &mut Vec<u8>) {
        (self.0)(row, out);
    }
}

impl EncoderFactory for Overrides {
    fn make_default_encoder<'a>(
        &self,
        field: &'a FieldRef,
        array: &'a dyn Array,
        options: &'a EncoderOptions,
    ) -> Result<Option<NullableEncoder<'a>>, ArrowError> {
        let encoder: Box<dyn Encoder + 'a> = match array.data_type() {
            DataType::Float16 => {
                let values = array.as_primitive::<Float16Type>();
                Box::new(EncodeWith(|row, out: &mut _| push_float(values.value(row).to_f32(), out)))
            }
            DataType::Float32 => {
                let values = array.as_primitive::<Float32Type>();
                Box::new(EncodeWith(|row, out: &mut _| push_float(values.value(row), out)))
            }
            DataType::Float64 => {
                let values = array.as_primitive::<Float64Type>();
                Box::new(EncodeWith(|row, out: &mut _| push_float(values.value(row), out)))
            }
            data_type if data_type.is_temporal() || holds_uuids(field, array) => {
                let values =
                    value_formatter(field, array, &FormatOptions::new().with_display_error(false))?;
                let (failure, mut text) = (self.failure.clone(), String::new());
                Box::new(EncodeWith(move |row, out: &mut _| {
                    text.clear();
                    if let Err(error) = values.value(row).write(&mut text) {
                        let error = Error::from(error).in_column(field.name());
                        failure.lock().expect("no holder panics").get_or_insert(error);
                    }
                    push_string(&text, out);
                }))
            }
            // The encoder of arrow-json does not check whether a dictionary's entry is null.
            DataType::Dictionary(..) if !array.as_any_dictionary().values().is_empty() => {
                let dictionary = array.as_any_dictionary();
                let keys = dictionary.normalized_keys();
                let mut values = make_encoder(field, dictionary.values(), options)?;
                Box::new(EncodeWith(move |row: usize, out: &mut _| {
                    push_value(&mut values, keys[row], out)
                }))
            }
            // The encoder of arrow-json gives a list's items the list's field, which hides their
            // extension type.
            DataType::List(item)
            | DataType::LargeList(item)
            | DataType::ListView(item)
            | DataType::LargeListView(item)
            | DataType::FixedSizeList(item, _)
                if is_uuid(item) && !Arc::ptr_eq(field, item) =>
            {
                return make_encoder(item, array, options).map(Some);
            }
            DataType::Map(..)
                if !array.as_map().key_type().is_string()
                    || is_uuid(&array.as_map().entries().fields()[1]) =>
            {
                let map = array.as_map();
                let parts = map.entries().fields();
                let mut keys = make_encoder(&parts[0], map.keys(), options)?;
                let mut values = make_encoder(&parts[1], map.values(), options)?;
                Box::new(EncodeWith(move |row: usize, out: &mut Vec<u8>| {
                    let entries = map.offsets()[row] as usize..map.offsets()[row + 1] as usize;
                    out.push(b'{');
                    for (at, entry) in entries.enumerate() {
                        out.extend((at > 0).then_some(b','));
                        let mut key = Vec::new();
                        push_value(&mut keys, entry, &mut key);
                        match key.starts_with(b"\"") {
                            true => out.append(&mut key),
                            false => push_string(&String::from_utf8_lossy(&key), out),
                        }
                        out.push(b':');
                        push_value(&mut values, entry, out);
                    }
                    out.push(b'}');
                }))
            }
            DataType::Union(members, _) => {
                let union = array.as_union();
                let member = |(id, _)| Ok((id, make_encoder(field, union.child(id), options)?));
                let members: Result<std::collections::HashMap<_, _>, ArrowError> =
                    members.iter().map(member).collect();
                let mut members = members?;
                Box::new(EncodeWith(move |row, out: &mut _| {
                    let member =
                        members.get_mut(&union.type_id(row)).expect("Arrow checks type ids");
                    push_value(member, union.value_offset(row), out);
                }))
            }
            _ => return Ok(None),
        };
        Ok(Some(NullableEncoder::new(encoder, array.logical_nulls())))
    }
}

fn push_value(values: &mut NullableEncoder, row: usize, out: &mut Vec<u8>) {
    if values.is_null(row) { out.extend(b"null") } else { values.encode(row, out) }
}

fn push_string(text: &str, out: &mut Vec<u8>) {
    serde_json::to_writer(out, text).expect("a vector takes any string");
}

fn push_float<T: serde::Serialize + Into<f64> + Copy>(value: T, out: &mut Vec<u8>) {
    match value.into() {
        f64::INFINITY => push_string("Infinity", out),
        f64::NEG_INFINITY => push_string("-Infinity", out),
        wide if wide.is_nan() => push_string("NaN", out),
        _ => serde_json::to_writer(out, &value).expect("a vector takes any number"),
    }
}
