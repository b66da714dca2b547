//! Small tables that call for the encodings that release 0.1 lacks.
//!
//! Frozen files hold these, so none may change: add a new one instead.

use std::sync::Arc;

use arrow_array::*;
use arrow_buffer::OffsetBuffer;
use arrow_schema::Field;
use pcof::WriteOptions;

use super::generate::Random;
use super::samples::make;
use super::table;

pub const ROWS: usize = 3000;

pub fn options() -> WriteOptions {
    WriteOptions::new().with_page_rows(700)
}

/// A fixed random number for each row.
pub fn draw(seed: u64, row: usize) -> u64 {
    Random(seed << 32 | row as u64).next()
}

/// Words that have no digits and hardly ever repeat.
pub fn words(seed: u64, count: usize) -> String {
    let random = &mut Random(seed);
    let word = |_| (0..7).map(|_| (b'g' + random.below(8) as u8) as char).collect::<String>();
    (0..count).map(word).collect::<Vec<_>>().join(" ")
}

/// Null in one row of `every`.
fn holed<A: Array + FromIterator<Option<T>> + 'static, T>(
    every: usize,
    value: impl Fn(usize) -> T,
) -> ArrayRef {
    Arc::new((0..ROWS).map(|row| (row % every != 3).then(|| value(row))).collect::<A>())
}

/// A time as Arrow spells it, which leaves out a fraction of zero.
pub fn stamp(microseconds: i64) -> String {
    let time = temporal_conversions::timestamp_us_to_datetime(microseconds).unwrap();
    format!("{time:?}Z")
}

/// Columns that stand alone, and columns that follow from others.
pub fn events() -> RecordBatch {
    let micros = |row| draw(1, row) as i64 >> 11;
    let span = |row| format!("{:016x}", draw(2, row));
    let key = |row| draw(3, row) as i64 >> 3;
    let parent = |row: usize| row.saturating_sub(1 + draw(4, row) as usize % 8);
    let metres = |row| (draw(5, row) >> 11) as f64 / 7e9;
    let sensor = |row| draw(6, row) as usize % 20;
    // Each sensor counts up from a start of its own.
    let readings = |seed| {
        let mut latest: Vec<i64> = (0..20).map(|sensor| draw(seed, sensor) as i64 >> 20).collect();
        let next = |row| {
            latest[sensor(row)] += 1000 + (draw(seed, row) % 8) as i64;
            latest[sensor(row)]
        };
        (0..ROWS).map(next).collect::<Vec<_>>()
    };
    let (readings, totals) = (readings(10), readings(11));
    // Requests of 50 steps each, of which there are only three kinds.
    let step = |row: usize| draw(7 + draw(12, row / 50) % 3, row % 50) as u8;
    let message = |row, random: &mut Random| match random.below(5) {
        0 => format!("sent {:06} bytes in {:.3} ms", random.below(99_999), metres(row) % 99.0),
        1 => format!("fault {:016X} on {}", random.next(), &stamp(micros(row))[..10]),
        2 => format!("seen {}", stamp(micros(row) / 2)[..19].replace('T', " ")),
        3 => format!("é {} of {}", random.below(9999), random.next()),
        _ => words(random.next(), 1),
    };
    table([
        ("stamp", holed::<StringArray, _>(50, |row| stamp(micros(row)))),
        ("micros", make::<Int64Array, _>(ROWS, 0, |row, _| micros(row))),
        ("message", make::<LargeStringArray, _>(ROWS, 6, message)),
        ("span", holed::<StringArray, _>(97, span)),
        ("parent span", holed::<StringViewArray, _>(11, |row| span(parent(row)))),
        ("key", make::<Int64Array, _>(ROWS, 0, |row, _| key(row))),
        ("parent key", holed::<Int64Array, _>(13, |row| key(parent(row + 1)))),
        (
            "link",
            make::<StringArray, _>(ROWS, 7, |row, random| {
                format!("/{}/{}?t={}", words(random.next(), 1 + row % 2), key(row), span(row))
            }),
        ),
        ("metres", make::<Float64Array, _>(ROWS, 0, |row, _| metres(row))),
        ("feet", holed::<Float64Array, _>(31, |row| metres(row) / 0.3048)),
        ("description", holed::<StringArray, _>(41, |row| words((row % 2000) as u64, 6))),
        ("tags", tags()),
        ("children", {
            let mut lists = builder::ListBuilder::new(builder::StringBuilder::new());
            (0..ROWS).for_each(|row| {
                lists.append_value((0..row % 5).map(|at| Some(span(row + 3 * at))))
            });
            Arc::new(lists.finish())
        }),
        ("sensor", holed::<Int16Array, _>(1001, |row| sensor(row) as i16)),
        ("reading", holed::<Int64Array, _>(17, |row| readings[row])),
        ("total", make::<Int64Array, _>(ROWS, 0, |row, _| totals[row])),
        ("step", make::<UInt8Array, _>(ROWS, 0, |row, _| step(row))),
    ])
}

/// Lists whose items have a name that follows from their id, and an address that holds their key.
fn tags() -> ArrayRef {
    let offsets = OffsetBuffer::from_lengths((0..ROWS).map(|row| row % 4));
    let items = offsets[ROWS] as usize;
    let (id, key) = (|item| draw(8, item) % 60, |item| words(draw(9, item), 2));
    let fields = StructArray::from(table([
        ("id", make::<UInt64Array, _>(items, 0, |item, _| id(item) * 7)),
        ("name", make::<StringArray, _>(items, 0, |item, _| words(id(item), 1))),
        ("key", make::<StringArray, _>(items, 0, |item, _| key(item))),
        ("address", make::<StringArray, _>(items, 0, |item, _| format!("tag:{}", key(item)))),
    ]));
    let item = Arc::new(Field::new("item", fields.data_type().clone(), true));
    Arc::new(ListArray::new(item, offsets, Arc::new(fields), None))
}

/// Sequences of every width, and a null bitmap that is compressed.
pub fn packed_bits() -> RecordBatch {
    const ROWS: usize = 16_003;
    // The periods differ, so that no column can be predicted from the others.
    let sequence = |base: i64, range: u64, period: usize| {
        make::<Int64Array, _>(ROWS, 0, |row, _| base + (draw(range, row % period) % range) as i64)
    };
    let seven = |row| (!draw(1, row).is_multiple_of(10)).then_some(7);
    table([
        ("1 bit", sequence(i64::MIN, 2, 1024)),
        ("2 bits", sequence(-1, 4, 1012)),
        ("4 bits", sequence(0, 16, 1018)),
        ("8 bits", sequence(1 << 40, 256, 1021)),
        ("16 bits", sequence(i64::MAX - 999, 1000, 1031)),
        ("nulls", Arc::new(Int32Array::from_iter((0..ROWS).map(seven)))),
    ])
}

/// Long values that repeat in another page, and a product of 32-bit floats.
pub fn long_repeats() -> RecordBatch {
    const ROWS: usize = 1500;
    let text = |row: usize| words(row as u64 % 1000, 8) + &" and so on".repeat(25);
    let small = |row| (draw(1, row) as f32).sqrt() * 1e-24;
    table([
        ("text", make::<StringArray, _>(ROWS, 0, |row, _| text(row))),
        ("small", make::<Float32Array, _>(ROWS, 0, |row, _| small(row))),
        ("scaled", make::<Float32Array, _>(ROWS, 0, |row, _| small(row) * -2.7)),
    ])
}

/// So much text that repeats in another page that it is stored in three blocks.
pub fn blocks_of_repeats() -> RecordBatch {
    let text = |row: usize| words(row as u64 % 1000, 8) + &" and so on".repeat(110);
    table([("text", make::<StringArray, _>(1500, 0, |row, _| text(row)))])
}
