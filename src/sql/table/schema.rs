//! One schema for files whose columns differ.

use std::collections::HashSet;
use std::sync::Arc;

use arrow_schema::{DataType, Field, FieldRef, Fields, Schema};
use datafusion::common::Result;
use datafusion::execution::cache::cache_manager::FileMetadataCache;
use futures::{StreamExt, TryStreamExt};

use crate::Error;
use crate::column::{same_values, value_type};
use crate::sql::cache::OpenFile;
use crate::store::Fetcher;

const CONCURRENT_FOOTERS: usize = 32;

/// The columns of all the files in order of first appearance, each in a type that holds them all,
/// and the names of those that some file lacks.
pub async fn infer_schema(
    files: Vec<Fetcher>,
    cache: Arc<FileMetadataCache>,
    views: bool,
) -> Result<(Schema, HashSet<String>)> {
    let open = |file| OpenFile::open(file, Some(Arc::clone(&cache)));
    let mut files = futures::stream::iter(files).map(open).buffered(CONCURRENT_FOOTERS).boxed();
    let mut lacking = HashSet::new();
    let Some(first) = files.try_next().await? else { return Ok((Schema::empty(), lacking)) };
    let mut schema = first.metadata().schema().as_ref().clone();
    while let Some(file) = files.try_next().await? {
        let metadata = file.metadata();
        let fields = metadata.schema().fields();
        if *fields != schema.fields {
            let [earlier, later] = [&schema.fields, fields]
                .map(|of| of.iter().map(|field| field.name()).collect::<HashSet<_>>());
            lacking.extend(earlier.symmetric_difference(&later).map(|&name| name.clone()));
            schema.fields = merge_fields(&schema.fields, fields)
                .map_err(|error| error.in_file(metadata.name()))?;
        }
    }
    if views {
        schema.fields = schema.fields.iter().map(as_view).collect();
    }
    Ok((schema, lacking))
}

fn as_view(field: &FieldRef) -> FieldRef {
    let view = match field.data_type() {
        // An extension type may allow only the layout it came with.
        _ if field.extension_type_name().is_some() => return Arc::clone(field),
        DataType::Utf8 | DataType::LargeUtf8 => DataType::Utf8View,
        DataType::Binary | DataType::LargeBinary => DataType::BinaryView,
        _ => return Arc::clone(field),
    };
    Arc::new(field.as_ref().clone().with_data_type(view))
}

fn merge_fields(earlier: &Fields, later: &Fields) -> crate::Result<Fields> {
    if earlier == later {
        return Ok(earlier.clone());
    }
    let nullable = |field: &FieldRef| field.as_ref().clone().with_nullable(true);
    let mut merged = Vec::new();
    for field in earlier {
        merged.push(match later.find(field.name()) {
            Some((_, other)) => merge_field(field, other)?,
            None => nullable(field),
        });
    }
    merged.extend(later.iter().filter(|field| earlier.find(field.name()).is_none()).map(nullable));
    Ok(merged.into())
}

fn merge_field(earlier: &Field, later: &Field) -> crate::Result<Field> {
    use DataType::{FixedSizeList, LargeList, List, Struct};
    let item = |a: &FieldRef, b: &FieldRef| merge_field(a, b).map(Arc::new);
    let data_type = match (earlier.data_type(), later.data_type()) {
        (Struct(a), Struct(b)) => Struct(merge_fields(a, b)?),
        (List(a), List(b)) => List(item(a, b)?),
        (List(a) | LargeList(a), List(b) | LargeList(b)) => LargeList(item(a, b)?),
        (FixedSizeList(a, size), FixedSizeList(b, other)) if size == other => {
            FixedSizeList(item(a, b)?, *size)
        }
        (a, b) => widen(a, b).ok_or_else(|| {
            let cause = format!(
                "it is {b} here and {a} in an earlier file, and no type holds both; declare the \
                 table's columns to choose one"
            );
            Error::invalid_argument(cause).in_column(earlier.name())
        })?,
    };
    let nullable = [earlier, later].iter().any(|of| of.is_nullable() || of.data_type().is_null());
    Ok(earlier.clone().with_data_type(data_type).with_nullable(nullable))
}

/// A type that holds the values of both without rounding them.
fn widen(a: &DataType, b: &DataType) -> Option<DataType> {
    use DataType::*;
    if a == b || b.is_null() {
        return Some(a.clone());
    }
    if a.is_null() {
        return Some(b.clone());
    }
    let (a, b) = (value_type(a), value_type(b));
    let width = |of: &DataType| of.primitive_width().unwrap_or(0);
    let (narrow, wide) = if width(a) <= width(b) { (a, b) } else { (b, a) };
    Some(match (narrow, wide) {
        _ if a == b => a.clone(),
        _ if same_values(a, b) && a.is_string() => LargeUtf8,
        _ if same_values(a, b) => LargeBinary,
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

/// The digits of an exact number before and after the point.
fn digits(data_type: &DataType) -> Option<(i16, i8)> {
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
