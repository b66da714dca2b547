//! The schema as an Arrow IPC message.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_ipc::writer::{DictionaryTracker, IpcDataGenerator, IpcWriteOptions, write_message};
use arrow_ipc::{self as ipc, Type};
use arrow_schema::{DataType, Field, FieldRef, Fields, Schema};

use crate::{Error, Result};

/// Arrow IPC cannot describe a dictionary whose values are another dictionary. So the inner one is
/// wrapped in a struct, whose one field is marked with this metadata key.
const INNER_DICTIONARY: &str = "pcof:inner_dictionary";

pub(crate) fn to_bytes(schema: &Schema) -> Result<Vec<u8>> {
    let schema = map_dictionaries(schema, &|values| match values {
        DataType::Dictionary(..) => {
            let mark = HashMap::from([(INNER_DICTIONARY.into(), String::new())]);
            DataType::Struct(vec![Field::new("values", values, true).with_metadata(mark)].into())
        }
        _ => values,
    });
    let options = IpcWriteOptions::default();
    let message = IpcDataGenerator::default().schema_to_bytes_with_dictionary_tracker(
        &schema,
        &mut DictionaryTracker::new(false),
        &options,
    );
    let mut bytes = Vec::new();
    write_message(&mut bytes, message, &options)?;
    Ok(bytes)
}

pub(crate) fn parse(bytes: &[u8]) -> Result<Schema> {
    let malformed = || Error::corrupt("the schema is not a valid Arrow IPC schema");
    // Past the continuation marker and the length.
    let message = ipc::root_as_message(bytes.get(8..).ok_or_else(malformed)?);
    let schema =
        message.ok().and_then(|message| message.header_as_schema()).ok_or_else(malformed)?;
    let mut budget = Budget(bytes.len());
    let is_sound = schema.endianness() == ipc::Endianness::Little
        && budget.spend_on(schema.custom_metadata().into_iter().flatten())
        && schema.fields().is_some_and(|fields| fields.iter().all(|field| budget.admits(field)));
    if !is_sound {
        return Err(malformed());
    }
    Ok(map_dictionaries(&ipc::convert::fb_to_schema(schema), &|values| match &values {
        DataType::Struct(fields) => match &fields[..] {
            [inner] if inner.metadata().contains_key(INNER_DICTIONARY) => inner.data_type().clone(),
            _ => values,
        },
        _ => values,
    }))
}

/// Limits the total size of the names and metadata in a schema to the size of its message. A
/// flatbuffer can refer to one field or string many times, so a small message could otherwise expand
/// into an enormous schema.
struct Budget(usize);

impl Budget {
    fn spend(&mut self, text: Option<&str>) -> bool {
        self.0.checked_sub(1 + text.map_or(0, str::len)).map(|left| self.0 = left).is_some()
    }

    fn spend_on<'a>(&mut self, mut metadata: impl Iterator<Item = ipc::KeyValue<'a>>) -> bool {
        metadata.all(|entry| self.spend(entry.key()) && self.spend(entry.value()))
    }

    fn admits(&mut self, field: ipc::Field) -> bool {
        self.spend(field.name())
            && self.spend(field.type_as_timestamp().and_then(|timestamp| timestamp.timezone()))
            && self.spend_on(field.custom_metadata().into_iter().flatten())
            && converts(field)
            && field.children().into_iter().flatten().all(|child| self.admits(child))
    }
}

/// Whether arrow-ipc can convert this field's own type; it panics on one that it cannot.
fn converts(field: ipc::Field) -> bool {
    let is_int =
        |int: Option<ipc::Int>| int.is_some_and(|int| [8, 16, 32, 64].contains(&int.bitWidth()));
    if field.dictionary().is_some_and(|dictionary| !is_int(dictionary.indexType())) {
        return false;
    }
    let children = field.children().map_or(0, |children| children.len());
    let named = |name: Option<Option<&str>>| name.flatten().is_some();
    match field.type_type() {
        Type::Null | Type::Bool | Type::Struct_ => true,
        Type::Binary | Type::LargeBinary | Type::BinaryView => true,
        Type::Utf8 | Type::LargeUtf8 | Type::Utf8View => true,
        Type::Int => is_int(field.type_as_int()),
        Type::FixedSizeBinary => field.type_as_fixed_size_binary().is_some(),
        Type::FloatingPoint => {
            named(field.type_as_floating_point().map(|float| float.precision().variant_name()))
        }
        Type::Date => named(field.type_as_date().map(|date| date.unit().variant_name())),
        Type::Timestamp => named(field.type_as_timestamp().map(|time| time.unit().variant_name())),
        Type::Interval => named(field.type_as_interval().map(|span| span.unit().variant_name())),
        Type::Duration => named(field.type_as_duration().map(|span| span.unit().variant_name())),
        Type::Time => field.type_as_time().is_some_and(|time| {
            use ipc::TimeUnit as Unit;
            matches!(
                (time.bitWidth(), time.unit()),
                (32, Unit::SECOND | Unit::MILLISECOND) | (64, Unit::MICROSECOND | Unit::NANOSECOND)
            )
        }),
        Type::Decimal => field.type_as_decimal().is_some_and(|decimal| {
            [32, 64, 128, 256].contains(&decimal.bitWidth())
                && u8::try_from(decimal.precision()).is_ok()
                && i8::try_from(decimal.scale()).is_ok()
        }),
        Type::List | Type::LargeList | Type::ListView | Type::LargeListView => children == 1,
        Type::FixedSizeList => children == 1 && field.type_as_fixed_size_list().is_some(),
        Type::Map => children == 1 && field.type_as_map().is_some(),
        Type::RunEndEncoded => children == 2,
        Type::Union => field.type_as_union().is_some_and(|union| {
            let mut seen = [false; 128];
            let mut is_new =
                |id| seen.get_mut(id as usize).is_some_and(|seen| !std::mem::replace(seen, true));
            union.mode().variant_name().is_some()
                && children <= 128
                && union
                    .typeIds()
                    .is_none_or(|ids| ids.len() == children && ids.iter().all(&mut is_new))
        }),
        _ => false,
    }
}

/// Replaces the value type of every dictionary, innermost first.
fn map_dictionaries(schema: &Schema, change: &dyn Fn(DataType) -> DataType) -> Schema {
    let fields: Fields = schema.fields().iter().map(|field| map_field(field, change)).collect();
    Schema::new_with_metadata(fields, schema.metadata().clone())
}

fn map_field(field: &FieldRef, change: &dyn Fn(DataType) -> DataType) -> FieldRef {
    match map_type(field.data_type(), change) {
        Some(data_type) => Arc::new(Field::clone(field).with_data_type(data_type)),
        None => field.clone(),
    }
}

/// `None` for a type without children.
fn map_type(data_type: &DataType, change: &dyn Fn(DataType) -> DataType) -> Option<DataType> {
    use DataType::*;
    let map = |field| map_field(field, change);
    Some(match data_type {
        List(item) => List(map(item)),
        LargeList(item) => LargeList(map(item)),
        ListView(item) => ListView(map(item)),
        LargeListView(item) => LargeListView(map(item)),
        FixedSizeList(item, size) => FixedSizeList(map(item), *size),
        Map(entries, sorted) => Map(map(entries), *sorted),
        Struct(fields) => Struct(fields.iter().map(map).collect()),
        Union(fields, mode) => {
            Union(fields.iter().map(|(id, field)| (id, map(field))).collect(), *mode)
        }
        RunEndEncoded(run_ends, values) => RunEndEncoded(run_ends.clone(), map(values)),
        Dictionary(keys, values) => {
            let values = map_type(values, change).unwrap_or_else(|| DataType::clone(values));
            Dictionary(keys.clone(), Box::new(change(values)))
        }
        _ => return None,
    })
}
