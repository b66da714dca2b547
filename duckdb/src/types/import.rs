//! How a column of a file is shown to DuckDB.
//!
//! DuckDB's Arrow importer does the last step. It lacks some of Arrow's types and silently rounds
//! others. So columns are first cast to types that it reads well, and a cast that would change a
//! value fails.

use std::collections::HashSet;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::IntervalMonthDayNanoType;
use arrow_array::{Array, make_array};
use pcof::arrow_schema::{DataType, Field, FieldRef, IntervalUnit, TimeUnit, UnionMode};

use super::stored::{StoredType, TYPE_KEY, imported_type};
use crate::error::{Error, Result};
use crate::ffi::{Context, Type};

/// The most digits of DuckDB's decimals, and of those that it keeps in 64 bits.
const DECIMAL_DIGITS: u8 = 38;
const NARROW_DECIMAL_DIGITS: u8 = 18;
/// The longest `ARRAY` type. Longer fixed-size lists are read as lists.
const ARRAY_LENGTH: i32 = 100_000;

/// A column of a table function.
pub struct ImportedColumn {
    /// It is unique among the columns even when case is ignored, as it is by DuckDB.
    pub name: String,
    /// What the importer is to be given. An error fails only the queries that use the column.
    pub field: Result<FieldRef>,
    /// The type that queries see. If the importer gives another, that is cast.
    pub declared: Type,
}

impl ImportedColumn {
    pub fn all(context: Context, fields: &[FieldRef]) -> Result<Vec<Self>> {
        let mut taken = HashSet::new();
        let column = |(at, field): (usize, &FieldRef)| {
            let own = if field.name().is_empty() { format!("C{at}") } else { field.name().clone() };
            let (mut name, mut suffix) = (own.clone(), 0);
            while !taken.insert(name.to_ascii_lowercase()) {
                suffix += 1;
                name = format!("{own}_{suffix}");
            }
            Self::new(context, name, field)
        };
        fields.iter().enumerate().map(column).collect()
    }

    fn new(context: Context, name: String, stored: &FieldRef) -> Result<Self> {
        let with_type = |field: FieldRef| Ok((imported_type(context, &field)?, field));
        let (imported, field) = match importable(stored).map(cheapest).and_then(with_type) {
            Ok(both) => both,
            Err(cause) => {
                let message =
                    format!("DuckDB cannot read {}: {}", stored.data_type(), cause.message);
                let field = Err(Error::not_implemented(message).in_column(&name));
                return Ok(Self { name, field, declared: context.parse_type("BLOB")? });
            }
        };
        let declared = written_type(context, stored, &imported).unwrap_or(imported);
        Ok(Self { name, field: Ok(field), declared })
    }
}

/// The type that `COPY TO` recorded in the field's metadata. Returns `None` if that no longer
/// matches the column, as when another program has changed the column and kept its metadata.
fn written_type(context: Context, stored: &Field, imported: &Type) -> Option<Type> {
    let noted = context.parse_type(stored.metadata().get(TYPE_KEY)?).ok()?;
    let as_stored = StoredType::new(context, stored.name(), &noted).ok()?.field;
    imported_type(context, &as_stored).ok()?.equals(imported).ok()?.then_some(noted)
}

/// Changes a field to the layout that is quickest to decode and to import. pcof offers that choice
/// only for top-level columns.
fn cheapest(field: FieldRef) -> FieldRef {
    let data_type = match *field.data_type() {
        _ if field.extension_type_name().is_some() => return field,
        DataType::Utf8 | DataType::LargeUtf8 => DataType::Utf8View,
        DataType::Binary | DataType::LargeBinary => DataType::BinaryView,
        DataType::Decimal128(digits @ ..=NARROW_DECIMAL_DIGITS, scale) => {
            DataType::Decimal64(digits, scale)
        }
        _ => return field,
    };
    Arc::new(Field::clone(&field).with_data_type(data_type))
}

fn importable(field: &FieldRef) -> Result<FieldRef> {
    Ok(Arc::new(Field::clone(field).with_data_type(importable_type(field.data_type())?)))
}

fn importable_type(stored: &DataType) -> Result<DataType> {
    use DataType::*;
    // The values of a dictionary or of runs may be null where their field says that it has no nulls.
    let child =
        |field| Result::Ok(Arc::new(Field::clone(&*importable(field)?).with_nullable(true)));
    Ok(match stored {
        // The importer would convert a dictionary anew for every chunk.
        Dictionary(_, values) => importable_type(values)?,
        RunEndEncoded(_, values) => importable_type(values.data_type())?,
        Float16 => Float32,
        Date64 => Date32,
        Duration(TimeUnit::Nanosecond) => Duration(TimeUnit::Microsecond),
        Interval(IntervalUnit::DayTime) => Interval(IntervalUnit::MonthDayNano),
        Decimal32(digits, scale) | Decimal64(digits, scale)
            if *scale >= 0 && *scale as u8 <= *digits =>
        {
            stored.clone()
        }
        Decimal32(digits, scale)
        | Decimal64(digits, scale)
        | Decimal128(digits, scale)
        | Decimal256(digits, scale) => {
            let whole_digits = (i16::from(*digits) - i16::from(*scale)).max(0);
            let scale = (*scale).clamp(0, DECIMAL_DIGITS as i8);
            Decimal128((whole_digits + i16::from(scale)).min(DECIMAL_DIGITS.into()) as u8, scale)
        }
        List(item) | ListView(item) => List(child(item)?),
        FixedSizeList(item, length @ 1..=ARRAY_LENGTH) => FixedSizeList(child(item)?, *length),
        LargeList(item) | LargeListView(item) | FixedSizeList(item, _) => LargeList(child(item)?),
        Struct(fields) => Struct(fields.iter().map(importable).collect::<Result<_>>()?),
        Map(entries, is_sorted) => Map(importable(entries)?, *is_sorted),
        // The importer assumes that each member's type id equals its position.
        Union(members, UnionMode::Sparse)
            if members.iter().enumerate().all(|(at, (id, _))| id as usize == at) =>
        {
            let members = members.iter().map(|(id, field)| Ok((id, child(field)?)));
            Union(members.collect::<Result<_>>()?, UnionMode::Sparse)
        }
        Union(..) => {
            return Err(Error::not_implemented(
                "a union must be sparse, and number its members from 0",
            ));
        }
        other => other.clone(),
    })
}

/// Fails on the values that the importer would round, and that no cast can catch.
pub fn check_values(array: &dyn Array) -> Result<()> {
    if let Some(intervals) = array.as_primitive_opt::<IntervalMonthDayNanoType>()
        && let Some(interval) = intervals.iter().flatten().find(|it| it.nanoseconds % 1000 != 0)
    {
        let message = format!(
            "an INTERVAL counts microseconds, and one here has {} nanoseconds",
            interval.nanoseconds
        );
        return Err(Error::invalid_input(message));
    }
    if !array.data_type().is_nested() {
        return Ok(());
    }
    array
        .to_data()
        .child_data()
        .iter()
        .try_for_each(|child| check_values(&make_array(child.clone())))
}
