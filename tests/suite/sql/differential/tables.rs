//! Random tables, made so that statistics are often decisive and values are often awkward.

use std::sync::Arc;

use arrow_array::{
    Array, ArrayRef, BinaryArray, BooleanArray, Decimal128Array, FixedSizeBinaryArray,
    Float64Array, IntervalMonthDayNanoArray, RecordBatch, StructArray, UInt32Array, UInt64Array,
};
use arrow_buffer::IntervalMonthDayNano;
use arrow_schema::{DataType, Field, IntervalUnit, SortOptions, TimeUnit};
use arrow_select::take::{take, take_record_batch};
use pcof::datafusion::common::ScalarValue;
use pcof::datafusion::functions::core::expr_ext::FieldAccessor;
use pcof::datafusion::prelude::{Expr, col};
use pcof::sql::PcofReadOptions;
use pcof::{Preset, SortKey};
use rand::prelude::*;

use crate::sql::lab::{Lab, cast, grid, ints, texts};

/// A column or a struct's field.
pub struct Column {
    pub expr: Expr,
    /// Its values and others like them, sorted.
    pub pool: ArrayRef,
}

impl Column {
    pub fn sample(&self, rng: &mut StdRng) -> ScalarValue {
        ScalarValue::try_from_array(&self.pool, rng.random_range(0..self.pool.len())).unwrap()
    }
}

fn types() -> Vec<DataType> {
    use DataType::*;
    use TimeUnit::*;
    let dictionary = |key, value| Dictionary(Box::new(key), Box::new(value));
    let integers = [Int8, Int16, Int32, Int64, UInt8, UInt16, UInt32, UInt64, Boolean];
    let fractions = [Float16, Float32, Float32, Float64, Float64, Float64];
    let decimals = [Decimal32(9, 2), Decimal64(18, 0), Decimal128(38, 3), Decimal256(50, 3)];
    let bytes =
        [Utf8, Utf8, LargeUtf8, Utf8View, Binary, LargeBinary, BinaryView, FixedSizeBinary(3)];
    let times = [Date32, Date64, Time32(Second), Time64(Nanosecond), Duration(Millisecond)];
    let instants = [
        Timestamp(Second, None),
        Timestamp(Nanosecond, None),
        Timestamp(Microsecond, Some("America/New_York".into())),
        Interval(IntervalUnit::MonthDayNano),
    ];
    let dictionaries =
        [dictionary(Int16, Utf8), dictionary(Int32, Int64), dictionary(Int16, Float64)];
    [&integers[..], &fractions, &decimals, &bytes, &times, &instants, &dictionaries].concat()
}

/// Some values of a type, extremes among them.
fn pool(rng: &mut StdRng, data_type: &DataType, count: usize) -> ArrayRef {
    use DataType::*;
    let awkward = rng.random_bool(0.6);
    let mut integers = |low: i128, high: i128| -> Vec<i128> {
        let one = |_| match rng.random_range(0..8) {
            0 if awkward => *[low, low + 1, high - 1, high].choose(rng).unwrap(),
            1 if awkward => rng.random_range(low..=high),
            _ => rng.random_range(-60..=60i128).clamp(low, high),
        };
        (0..count).map(one).collect()
    };
    let signed = |values: Vec<i128>, unit: i64| ints(values.into_iter().map(|x| x as i64 * unit));
    let bits = 8 * data_type.primitive_width().unwrap_or(1).min(8);
    let values: ArrayRef = match data_type {
        Dictionary(_, values) => return pool(rng, values, count),
        Boolean => Arc::new(BooleanArray::from(vec![false, true])),
        of if of.is_unsigned_integer() => {
            let values = integers(0, (1 << bits) - 1).into_iter().map(|x| x as u64);
            Arc::new(UInt64Array::from_iter_values(values))
        }
        of if of.is_floating() => {
            let special =
                [f64::NAN, -f64::NAN, 0.0, -0.0, f64::INFINITY, f64::MIN, 5e-324, -5e-324];
            let one = |_| match rng.random_range(0..3) {
                0 if awkward => *special.choose(rng).unwrap(),
                _ => f64::from(rng.random_range(-60..=60)) / 4.0,
            };
            Arc::new(Float64Array::from_iter_values((0..count).map(one)))
        }
        Decimal32(digits, scale)
        | Decimal64(digits, scale)
        | Decimal128(digits, scale)
        | Decimal256(digits, scale) => {
            let most = 10i128.pow((*digits).min(38).into()) - 1;
            let values = Decimal128Array::from(integers(-most, most));
            Arc::new(values.with_precision_and_scale(38, *scale).unwrap())
        }
        of if of.is_string() => {
            let long = ["k".repeat(90), "\u{10FFFF}".repeat(30), "é".repeat(45)];
            let short = ["", "a", "b", "ab", "%", "_", "\\", "é", "1", "05", "zebra crossing"];
            let one = |_| {
                let stem = long.choose(rng).filter(|_| awkward && rng.random_bool(0.3));
                let rest: String = short.choose_multiple(rng, 2).copied().collect();
                stem.cloned().unwrap_or_default() + if rng.random_bool(0.1) { "" } else { &rest }
            };
            texts((0..count).map(one))
        }
        Binary | LargeBinary | BinaryView => {
            let one = |_| {
                let byte = |rng: &mut StdRng| *[0, 1, 0x7F, 0x80, 0xFF].choose(rng).unwrap();
                let mut bytes = vec![byte(rng); *[0, 1, 2, 90].choose(rng).unwrap()];
                bytes.extend(rng.random_bool(0.7).then(|| byte(rng)));
                bytes
            };
            Arc::new(BinaryArray::from_iter_values((0..count).map(one)))
        }
        FixedSizeBinary(_) => {
            let values = (0..count).map(|_| rng.random::<[u8; 3]>());
            Arc::new(FixedSizeBinaryArray::try_from_iter(values).unwrap())
        }
        Interval(_) => {
            let one =
                |x: i128| IntervalMonthDayNano::new(x as i32 / 20, x as i32 % 7, x as i64 % 3);
            Arc::new(IntervalMonthDayNanoArray::from_iter_values(
                integers(-99, 99).into_iter().map(one),
            ))
        }
        Time32(_) => cast(signed(integers(0, 86_399), 1), Int32),
        Time64(_) => signed(integers(0, 86_399), 1_000_000_000),
        Date32 => cast(signed(integers(-90_000, 90_000), 1), Int32),
        Date64 => signed(integers(-90_000, 90_000), 86_400_000),
        Timestamp(TimeUnit::Second, _) => signed(integers(-1_000_000, 1_000_000), 7200),
        Timestamp(TimeUnit::Microsecond, _) => {
            signed(integers(-1_000_000, 1_000_000), 7_200_000_000)
        }
        _ => signed(integers(-1 << (bits - 1), (1 << (bits - 1)) - 1), 1),
    };
    arrow_ord::sort::sort(&cast(values, data_type.clone()), None).unwrap()
}

/// Draws from a pool in rising order, in runs or at random, with nulls in some pattern.
fn draw(rng: &mut StdRng, pool: &ArrayRef, rows: usize) -> ArrayRef {
    let (pattern, nulls) = (rng.random_range(0..4), rng.random_range(0..4));
    let (mut run, mut in_null_run) = (0, false);
    let positions = (0..rows).map(|row| {
        if rng.random_bool(0.1) {
            (run, in_null_run) = (rng.random_range(0..pool.len()), rng.random_bool(0.3));
        }
        let position = match pattern {
            0 => row * pool.len() / rows,
            1 => run,
            2 => (run + rng.random_range(0..3)) % pool.len(),
            _ => rng.random_range(0..pool.len()),
        };
        let is_null = nulls == 0 && rng.random_bool(0.1) || nulls == 1 && in_null_run;
        (!is_null).then_some(position as u32)
    });
    take(pool, &positions.collect::<UInt32Array>(), None).unwrap()
}

/// Makes the table `t` in both sessions: a unique `id`, random columns and a struct.
pub async fn create(lab: &Lab, rng: &mut StdRng) -> Vec<Column> {
    let (rows, types) = (rng.random_range(40..240), types());
    let mut columns = vec![Column { expr: col("id"), pool: ints(0..rows as i64) }];
    let mut arrays = vec![("id".to_owned(), Arc::clone(&columns[0].pool))];
    for number in 0..6 {
        let (data_type, count) = (types.choose(rng).unwrap(), rng.random_range(2..40));
        let pool = pool(rng, data_type, count);
        let values = cast(draw(rng, &pool, rows), data_type.clone());
        let name = format!("c{number}");
        if number < 5 {
            columns.push(Column { expr: col(&name), pool });
            arrays.push((name, values));
        } else {
            // The field is null wherever the struct is, or memory would show what lies beneath.
            let validity = values.logical_nulls().filter(|_| rng.random());
            let field = Field::new("f", data_type.clone(), true);
            let structs = StructArray::new(vec![field].into(), vec![values], validity);
            columns.push(Column { expr: col(&name).field("f"), pool });
            arrays.push((name, Arc::new(structs)));
        }
    }
    let all = RecordBatch::try_from_iter(arrays).unwrap();

    let key = rng
        .random_bool(0.4)
        .then(|| SortKey::new(rng.random_range(0..3), rng.random(), rng.random()));
    let sort = |batch: RecordBatch| {
        let Some(key) = &key else { return batch };
        let options = SortOptions { descending: key.descending, nulls_first: key.nulls_first };
        let order = arrow_ord::sort::sort_to_indices(batch.column(key.field), Some(options), None);
        take_record_batch(&batch, &order.unwrap()).unwrap()
    };
    let all = if rng.random() { sort(all) } else { all };
    let mut cuts: Vec<usize> =
        (0..rng.random_range(0..4)).map(|_| rng.random_range(0..rows)).collect();
    cuts.extend([0, rows]);
    cuts.sort();
    let mut files = Vec::new();
    for (number, cut) in cuts.windows(2).enumerate() {
        let mut file = sort(all.slice(cut[0], cut[1] - cut[0]));
        let preset = [Preset::Fast, Preset::Default, Preset::Small].choose(rng).unwrap();
        let mut options =
            grid(rng.random_range(1..12), rng.random_range(12..90)).with_preset(*preset);
        if let Some(key) = key.filter(|key| is_sortable(file.column(key.field).data_type())) {
            options = options.with_sort_order(vec![key]);
        } else if number > 0 && rng.random_bool(0.4) {
            file = evolve(rng, &file);
        }
        for field in file.schema().fields().iter().filter(|field| is_sortable(field.data_type())) {
            if *field.data_type() != DataType::Boolean && rng.random_bool(0.3) {
                options = options.with_bloom_filter(field.name());
            }
        }
        lab.write(&format!("t/{number}.pcof"), std::slice::from_ref(&file), options);
        files.push(file);
    }
    lab.register("t", &files, PcofReadOptions::new().with_views(rng.random_bool(0.7))).await;
    columns
}

fn is_sortable(data_type: &DataType) -> bool {
    !data_type.is_nested() && !matches!(data_type, DataType::Interval(_))
}

/// The same rows with the columns in another order, one missing and some narrower.
fn evolve(rng: &mut StdRng, file: &RecordBatch) -> RecordBatch {
    let schema = file.schema();
    let columns = schema.fields().iter().zip(file.columns()).map(|(field, column)| {
        let narrow = match column.data_type() {
            DataType::Int64 | DataType::Int32 => DataType::Int16,
            DataType::Float64 => DataType::Float32,
            DataType::Timestamp(TimeUnit::Microsecond, zone) => {
                DataType::Timestamp(TimeUnit::Second, zone.clone())
            }
            other => other.clone(),
        };
        (field.name(), cast(Arc::clone(column), narrow))
    });
    let mut columns: Vec<_> = columns.collect();
    columns.remove(rng.random_range(1..columns.len()));
    columns.shuffle(rng);
    RecordBatch::try_from_iter(columns).unwrap()
}
