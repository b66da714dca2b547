//! Copies DuckDB's vectors into Arrow arrays of their [stored types](StoredType).

use std::sync::Arc;

use arrow_array::types::{Decimal128Type, DecimalType, IntervalMonthDayNano};
use arrow_array::*;
use arrow_data::ArrayData;
use bytemuck::Pod;
use pcof::arrow_buffer::{ArrowNativeType, BooleanBuffer, Buffer, NullBuffer, OffsetBuffer};
use pcof::arrow_schema::DataType;

use super::StoredType;
use crate::error::{Class, Error, Result};
use crate::ffi::{Chunk, Context, FlatVector, Kind, Value, Vector, export_vector};

/// An array of one row.
pub fn constant_to_arrow(context: Context, value: &Value) -> Result<ArrayRef> {
    let stored = StoredType::new(context, "constant", &value.own_type()?)?;
    vector_to_arrow(context, &stored, Chunk::of_value(context, value)?.vector(0)?, &[0])
}

/// These rows of a vector, in the order given. Fails on a value that the stored type cannot hold.
pub fn vector_to_arrow(
    context: Context,
    stored: &StoredType,
    vector: Vector,
    rows: &[usize],
) -> Result<ArrayRef> {
    let data_type = stored.field.data_type();
    if rows.is_empty() || stored.kind == Kind::Null {
        return Ok(new_null_array(data_type, rows.len()));
    }
    if matches!(stored.kind, Kind::Geometry | Kind::Variant) {
        let rows = UInt64Array::from_iter_values(rows.iter().map(|&row| row as u64));
        return Ok(arrow_select::take::take(&export_vector(context, &vector)?, &rows, None)?);
    }
    let mut vector = vector.flatten()?;
    let validity = || BooleanBuffer::collect_bool(rows.len(), |at| vector.is_valid(rows[at]));
    let nulls = vector.may_have_nulls().then(validity).map(NullBuffer::new);
    let nulls = nulls.filter(|nulls| nulls.null_count() > 0);
    let child = |parent: &mut FlatVector, at: usize, rows: &[usize]| {
        vector_to_arrow(context, &stored.children[at], parent.child(at)?, rows)
    };
    Ok(match data_type {
        DataType::Boolean => {
            let bytes = vector.slots::<u8>()?;
            let bits = BooleanBuffer::collect_bool(rows.len(), |at| bytes[rows[at]] != 0);
            Arc::new(BooleanArray::new(bits, nulls))
        }
        DataType::Utf8 | DataType::Binary => {
            let values = || rows.iter().map(|&row| vector.bytes(row).unwrap_or_default());
            let offsets = offsets(values().map(<[u8]>::len))?;
            let mut bytes = Vec::with_capacity(offsets[rows.len()] as usize);
            values().for_each(|value| bytes.extend_from_slice(value));
            match data_type {
                DataType::Utf8 => Arc::new(StringArray::try_new(offsets, bytes.into(), nulls)?),
                _ => Arc::new(BinaryArray::try_new(offsets, bytes.into(), nulls)?),
            }
        }
        DataType::Dictionary(..) => {
            let keys = match vector.slot_width() {
                1 => pick(&vector, rows, |key: u8| Ok(i32::from(key))),
                2 => pick(&vector, rows, |key: u16| Ok(i32::from(key))),
                _ => pick(&vector, rows, |key: i32| Ok(key)),
            };
            let labels = stored.labels.clone().expect("only an enum is stored as a dictionary");
            Arc::new(DictionaryArray::try_new(Int32Array::new(keys?.into(), nulls), labels)?)
        }
        DataType::List(item) => {
            let (offsets, items) = list_items(&vector, rows)?;
            Arc::new(ListArray::try_new(
                Arc::clone(item),
                offsets,
                child(&mut vector, 0, &items)?,
                nulls,
            )?)
        }
        DataType::FixedSizeList(item, length) => {
            let size = *length as usize;
            let items: Vec<_> = rows.iter().flat_map(|row| row * size..(row + 1) * size).collect();
            let items = child(&mut vector, 0, &items)?;
            Arc::new(FixedSizeListArray::try_new(Arc::clone(item), *length, items, nulls)?)
        }
        DataType::Map(entries, is_sorted) => {
            let DataType::Struct(fields) = entries.data_type() else {
                unreachable!("entries are pairs")
            };
            let (offsets, items) = list_items(&vector, rows)?;
            let pairs = &mut vector.child(0)?.flatten()?;
            let columns = vec![child(pairs, 0, &items)?, child(pairs, 1, &items)?];
            let pairs = StructArray::try_new(fields.clone(), columns, None)?;
            Arc::new(MapArray::try_new(Arc::clone(entries), offsets, pairs, nulls, *is_sorted)?)
        }
        DataType::Struct(fields) => {
            let columns = (0..fields.len()).map(|at| child(&mut vector, at, rows));
            let columns = columns.collect::<Result<_>>()?;
            Arc::new(StructArray::try_new_with_length(fields.clone(), columns, nulls, rows.len())?)
        }
        _ => {
            let values = fixed_width_values(stored.kind, &vector, rows)?;
            let data = ArrayData::builder(data_type.clone()).len(rows.len()).add_buffer(values);
            make_array(data.nulls(nulls).build()?)
        }
    })
}

fn fixed_width_values(kind: Kind, vector: &FlatVector, rows: &[usize]) -> Result<Buffer> {
    // DuckDB's 128-bit integers are aligned to only 8 bytes, so they are read as two halves.
    let join = |[low, high]: [u64; 2]| i128::from(high as i64) << 64 | i128::from(low);
    Ok(match (kind, vector.slot_width()) {
        (Kind::Decimal, 2) => pick(vector, rows, |value: i16| Ok(i128::from(value)))?.into(),
        (Kind::Decimal, 4) => pick(vector, rows, |value: i32| Ok(i128::from(value)))?.into(),
        (Kind::Decimal, 8) => pick(vector, rows, |value: i64| Ok(i128::from(value)))?.into(),
        (Kind::HugeInt, _) => pick(vector, rows, |halves| within_38_digits(join(halves)))?.into(),
        // DuckDB flips a UUID's first bit, so that it sorts as a signed number.
        (Kind::Uuid, _) => {
            pick(vector, rows, |halves| Ok((join(halves) ^ i128::MIN).to_be()))?.into()
        }
        (Kind::Interval, _) => pick(vector, rows, interval)?.into(),
        (_, 1) => pick(vector, rows, Ok::<u8, _>)?.into(),
        (_, 2) => pick(vector, rows, Ok::<u16, _>)?.into(),
        (_, 4) => pick(vector, rows, Ok::<u32, _>)?.into(),
        (_, 8) => pick(vector, rows, Ok::<u64, _>)?.into(),
        _ => pick(vector, rows, |halves| Ok(join(halves)))?.into(),
    })
}

/// Converts the slot of each row that is not null. A null gets zero.
fn pick<Slot: Pod, T: ArrowNativeType>(
    vector: &FlatVector,
    rows: &[usize],
    convert: impl Fn(Slot) -> Result<T>,
) -> Result<Vec<T>> {
    let (slots, mut values) = (vector.slots()?, Vec::with_capacity(rows.len()));
    for &row in rows {
        values.push(if vector.is_valid(row) { convert(slots[row])? } else { T::default() });
    }
    Ok(values)
}

fn within_38_digits(value: i128) -> Result<i128> {
    if Decimal128Type::is_valid_decimal_precision(value, Decimal128Type::MAX_PRECISION) {
        return Ok(value);
    }
    let message =
        format!("pcof stores a HUGEINT of up to 38 digits, and {value} has 39; cast it to BIGNUM");
    Err(Error::invalid_input(message))
}

/// The slot has 32 bits of months, 32 of days, and 64 of microseconds.
fn interval([months_and_days, microseconds]: [i64; 2]) -> Result<IntervalMonthDayNano> {
    let nanoseconds = microseconds.checked_mul(1000).ok_or_else(|| {
        Error::invalid_input(format!(
            "pcof stores an INTERVAL with up to 292 years in its time part, and one has {microseconds} microseconds"
        ))
    })?;
    Ok(IntervalMonthDayNano::new(
        months_and_days as i32,
        (months_and_days >> 32) as i32,
        nanoseconds,
    ))
}

/// The offsets of these lists, and the rows of the child that hold their items.
fn list_items(vector: &FlatVector, rows: &[usize]) -> Result<(OffsetBuffer<i32>, Vec<usize>)> {
    let slots = vector.slots::<[u64; 2]>()?;
    let lists = || {
        let slots = rows.iter().map(|&row| if vector.is_valid(row) { slots[row] } else { [0, 0] });
        slots.map(|[start, length]| start as usize..(start + length) as usize)
    };
    Ok((offsets(lists().map(|list| list.len()))?, lists().flatten().collect()))
}

fn offsets(lengths: impl Iterator<Item = usize>) -> Result<OffsetBuffer<i32>> {
    let lengths: Vec<_> = lengths.collect();
    if lengths.iter().sum::<usize>() > i32::MAX as usize {
        let message = "pcof stores up to 2 GiB of one column in a row".into();
        return Err(Error { class: Class::TooLarge, message });
    }
    Ok(OffsetBuffer::from_lengths(lengths))
}
