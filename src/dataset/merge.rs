//! One schema for files whose columns differ.

use std::collections::HashSet;
use std::sync::Arc;

use arrow_schema::{DataType, Field, FieldRef, Fields};

use super::fields::{extension_type, list_item};
use crate::column::value_type;
use crate::read::fields::{Match, match_fields};
use crate::{Error, Result};

/// Finds types that hold every value of two files exactly.
#[derive(Clone, Copy)]
pub(crate) struct Merger {
    /// Whether one of the two types is taken if it holds the other, as `Float32` does `Int16`.
    /// Otherwise such pairs get the types that engines compute in, here `Float64`.
    pub prefers_stored_types: bool,
    /// What the user can do about types that do not merge.
    pub advice: &'static str,
}

impl Merger {
    pub(super) const FOR_TABLES: Self =
        Self { prefers_stored_types: false, advice: "declare the table's columns to choose one" };

    /// The fields of both, in order of first appearance. One that either lacks becomes nullable.
    pub fn merge(self, earlier: &Fields, later: &Fields) -> Result<Fields> {
        self.merge_fields(earlier, later, "")
    }

    /// `prefix` is the dotted path of the struct that holds the fields.
    fn merge_fields(self, earlier: &Fields, later: &Fields, prefix: &str) -> Result<Fields> {
        if earlier == later {
            return Ok(earlier.clone());
        }
        let nullable = |field: &FieldRef| Field::clone(field).with_nullable(true);
        let mut merged = Vec::new();
        for (field, found) in earlier.iter().zip(match_fields(earlier, later)) {
            merged.push(match found {
                Match::At(at) => {
                    self.merge_field(field, &later[at], &format!("{prefix}{}", field.name()))?
                }
                // An ambiguous column is an error only for those who read it.
                Match::Missing | Match::Ambiguous => nullable(field),
            });
        }
        let known: HashSet<_> = earlier.iter().map(|field| field.name()).collect();
        merged.extend(later.iter().filter(|field| !known.contains(field.name())).map(nullable));
        Ok(merged.into())
    }

    fn merge_field(self, earlier: &Field, later: &Field, path: &str) -> Result<Field> {
        if later.data_type().is_null() {
            return Ok(earlier.clone().with_nullable(true));
        }
        if earlier.data_type().is_null() {
            return Ok(later.clone().with_name(earlier.name()).with_nullable(true));
        }
        if extension_type(earlier) != extension_type(later) {
            let [earlier, later] = [earlier, later].map(|field| {
                extension_type(field).unwrap_or_else(|| format!("plain {}", field.data_type()))
            });
            return Err(self.refusal(&earlier, &later, path));
        }
        // Other metadata can describe values too, as the list of a Polars enum's categories does.
        let mut metadata = earlier.metadata().clone();
        metadata.retain(|key, value| {
            key.starts_with("ARROW:extension:")
                || later.metadata().get(key).is_none_or(|other| other == value)
        });
        let data_type = self.merge_types(earlier.data_type(), later.data_type(), path)?;
        let nullable = earlier.is_nullable() || later.is_nullable();
        Ok(earlier
            .clone()
            .with_data_type(data_type)
            .with_nullable(nullable)
            .with_metadata(metadata))
    }

    fn merge_types(self, earlier: &DataType, later: &DataType, path: &str) -> Result<DataType> {
        use DataType::{FixedSizeList, LargeList, List, Map, Struct};
        if earlier == later {
            return Ok(earlier.clone());
        }
        let refusal = || self.refusal(&earlier.to_string(), &later.to_string(), path);
        let (a, b) = (value_type(earlier), value_type(later));
        if let Some((item, other)) = list_item(a).zip(list_item(b)) {
            let item = Arc::new(self.merge_field(item, other, path)?);
            return Ok(match (a, b) {
                (FixedSizeList(_, size), FixedSizeList(_, other)) if size == other => {
                    FixedSizeList(item, *size)
                }
                (List(_) | FixedSizeList(..), List(_) | FixedSizeList(..)) => List(item),
                _ => LargeList(item),
            });
        }
        match (a, b) {
            (Struct(a), Struct(b)) => Ok(Struct(self.merge_fields(a, b, &format!("{path}."))?)),
            (Map(entries, is_sorted), Map(other, is_other_sorted)) => {
                let (Struct(a), Struct(b)) = (entries.data_type(), other.data_type()) else {
                    return Err(refusal());
                };
                // Writers disagree on what keys and values are called, so they go by position.
                let pair = a.iter().zip(b).map(|(a, b)| self.merge_field(a, b, path));
                let pair = Struct(pair.collect::<Result<_>>()?);
                let entries = Field::clone(entries).with_data_type(pair);
                Ok(Map(Arc::new(entries), *is_sorted && *is_other_sorted))
            }
            _ if self.prefers_stored_types && holds(a, b) => Ok(a.clone()),
            _ if self.prefers_stored_types && holds(b, a) => Ok(b.clone()),
            _ => common_type(a, b).ok_or_else(refusal),
        }
    }

    fn refusal(self, earlier: &str, later: &str, path: &str) -> Error {
        let cause = format!("it is {later} here and {earlier} in an earlier file");
        Error::invalid_argument(format!("{cause}, and no type holds both; {}", self.advice))
            .in_column(path)
    }
}

/// Whether `wide` holds every value of `narrow`, for the pairs where [`common_type`] may choose a
/// third type.
fn holds(wide: &DataType, narrow: &DataType) -> bool {
    use DataType::{BinaryView, LargeBinary, LargeUtf8, Utf8View};
    match wide {
        LargeUtf8 | Utf8View => narrow.is_string(),
        LargeBinary | BinaryView => is_binary(narrow),
        _ => wide.is_floating() && narrow.is_integer() && width(wide) > width(narrow),
    }
}

/// A type that holds the values of two plain types without rounding them.
pub(super) fn common_type(a: &DataType, b: &DataType) -> Option<DataType> {
    use DataType::*;
    let (narrow, wide) = if width(a) <= width(b) { (a, b) } else { (b, a) };
    Some(match (narrow, wide) {
        _ if a == b || b.is_null() => a.clone(),
        _ if a.is_null() => b.clone(),
        _ if a.is_string() && b.is_string() => LargeUtf8,
        _ if is_binary(a) && is_binary(b) => LargeBinary,
        (Timestamp(a, zone), Timestamp(b, other)) if zone.is_some() == other.is_some() => {
            Timestamp(*a.max(b), zone.clone())
        }
        (Duration(a), Duration(b)) => Duration(*a.max(b)),
        (Time32(a), Time32(b)) => Time32(*a.max(b)),
        (Time32(a) | Time64(a), Time64(b)) => Time64(*a.max(b)),
        (Date32, Date64) => Date64,
        _ if a.is_floating() && b.is_floating() => wide.clone(),
        _ if a.is_floating() || b.is_floating() => {
            [a, b].iter().any(|of| of.is_integer() && width(of) <= 4).then_some(Float64)?
        }
        _ if a.is_integer() && b.is_integer() => {
            if a.is_signed_integer() == b.is_signed_integer() {
                return Some(wide.clone());
            }
            let signed_width = |of: &DataType| width(of) << u8::from(of.is_unsigned_integer());
            match signed_width(a).max(signed_width(b)) {
                2 => Int16,
                4 => Int32,
                8 => Int64,
                _ => Decimal128(20, 0),
            }
        }
        _ => {
            let ((whole, scale), (other_whole, other_scale)) = (digits(a)?, digits(b)?);
            let scale = scale.max(other_scale);
            match u8::try_from(whole.max(other_whole) + i16::from(scale)).ok()? {
                precision @ ..=38 if width(wide) <= 16 => Decimal128(precision, scale),
                precision @ ..=76 => Decimal256(precision, scale),
                _ => return None,
            }
        }
    })
}

fn width(data_type: &DataType) -> usize {
    data_type.primitive_width().unwrap_or(0)
}

fn is_binary(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Binary | DataType::LargeBinary | DataType::BinaryView)
}

/// The digits of an exact number before and after the point.
pub(super) fn digits(data_type: &DataType) -> Option<(i16, i8)> {
    use DataType::*;
    Some(match *data_type {
        Decimal32(all, scale)
        | Decimal64(all, scale)
        | Decimal128(all, scale)
        | Decimal256(all, scale) => (i16::from(all) - i16::from(scale), scale),
        Int8 | UInt8 => (3, 0),
        Int16 | UInt16 => (5, 0),
        Int32 | UInt32 => (10, 0),
        Int64 | UInt64 => (20, 0),
        _ => return None,
    })
}

/// The field with 32 bits for the dictionary keys and run ends that cannot count to `count`.
///
/// Each file's own values fit its narrow keys. But a sort or a join puts rows of several files into
/// one array, which needs a key for every value among them.
pub(crate) fn with_room_for(field: &FieldRef, count: u64) -> FieldRef {
    // An extension type may allow only the layout that it came with.
    if field.extension_type_name().is_some() {
        return Arc::clone(field);
    }
    Arc::new(Field::clone(field).with_data_type(type_with_room_for(field.data_type(), count)))
}

fn type_with_room_for(data_type: &DataType, count: u64) -> DataType {
    use DataType::*;
    let child = |field: &FieldRef| with_room_for(field, count);
    let counter = |of: &DataType| match of {
        Int8 if count > i8::MAX as u64 => Int32,
        Int16 if count > i16::MAX as u64 => Int32,
        UInt8 if count > u8::MAX.into() => UInt32,
        UInt16 if count > u16::MAX.into() => UInt32,
        enough => enough.clone(),
    };
    match data_type {
        Dictionary(keys, values) => {
            Dictionary(counter(keys).into(), type_with_room_for(values, count).into())
        }
        RunEndEncoded(ends, values) => {
            let ends = Field::clone(ends).with_data_type(counter(ends.data_type()));
            RunEndEncoded(Arc::new(ends), child(values))
        }
        Struct(fields) => Struct(fields.iter().map(child).collect()),
        Union(fields, mode) => {
            Union(fields.iter().map(|(id, of)| (id, child(of))).collect(), *mode)
        }
        List(item) => List(child(item)),
        LargeList(item) => LargeList(child(item)),
        ListView(item) => ListView(child(item)),
        LargeListView(item) => LargeListView(child(item)),
        FixedSizeList(item, size) => FixedSizeList(child(item), *size),
        Map(entries, is_sorted) => Map(child(entries), *is_sorted),
        plain => plain.clone(),
    }
}
