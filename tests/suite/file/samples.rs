//! Small tables that between them call for every type and encoding.
//!
//! The frozen files hold these, so none may change: add a new one instead.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use arrow_array::*;
use arrow_schema::{DataType, Field, Schema};
use pcof::{Preset, Release, SortKey, WriteOptions};

use super::generate::{Random, leaf_types, nested_types};
use super::{newer_samples, table};

pub struct Sample {
    pub name: String,
    pub batches: Vec<RecordBatch>,
    /// All but the sort order.
    pub options: WriteOptions,
    pub sort_order: Vec<SortKey>,
    pub user_metadata: BTreeMap<String, String>,
    /// The release that wrote the frozen file.
    pub release: Release,
}

pub fn all() -> Vec<Sample> {
    let sample = |name: &str, batches, options| Sample {
        name: name.into(),
        batches,
        options,
        sort_order: Vec::new(),
        user_metadata: BTreeMap::new(),
        release: Release::V0_1,
    };
    let small_pages = WriteOptions::new().with_page_rows(16).with_row_group_rows(48);
    let item = Arc::new(Field::new("item", DataType::Utf8, true));
    let dictionary = |values| DataType::Dictionary(Box::new(DataType::Int16), Box::new(values));
    let dictionary_item = Arc::new(Field::new("item", dictionary(DataType::Float64), true));
    let mut samples = vec![
        sample(
            "leaf-types",
            of_types(leaf_types()),
            small_pages.clone().with_bloom_filter("c5").with_bloom_filter("c30"),
        ),
        sample("nested-types", of_types(nested_types(&item)), small_pages.clone()),
        sample("nested-dictionaries", of_types(nested_types(&dictionary_item)), small_pages),
        sample("tokens", vec![prose()], WriteOptions::new()),
        sample("no-rows", vec![shapes().slice(0, 0)], WriteOptions::new()),
        Sample {
            sort_order: vec![SortKey::new(1, true, true), SortKey::new(0, false, false)],
            user_metadata: [("", ""), ("source", "é")]
                .map(|(key, value)| (key.into(), value.into()))
                .into(),
            ..sample("footer", vec![sorted_by_two()], WriteOptions::new())
        },
    ];
    for preset in super::PRESETS {
        let options = WriteOptions::new().with_preset(preset).with_page_rows(700);
        samples.push(Sample {
            sort_order: vec![SortKey::new(0, false, true)],
            ..sample(&format!("shapes-{preset}"), vec![shapes()], options.clone())
        });
        if preset != Preset::Fast {
            samples.push(sample(&format!("related-{preset}"), vec![related()], options));
        }
    }
    let newer = [
        sample("events", vec![newer_samples::events()], newer_samples::options()),
        sample("packed-bits", vec![newer_samples::packed_bits()], WriteOptions::new()),
        sample("long-repeats", vec![newer_samples::long_repeats()], newer_samples::options()),
        sample(
            "blocks-of-repeats",
            vec![newer_samples::blocks_of_repeats()],
            newer_samples::options(),
        ),
    ];
    samples.extend(newer.map(|sample| Sample { release: Release::V0_2, ..sample }));
    samples
}

fn sorted_by_two() -> RecordBatch {
    table([
        ("second", Arc::new(Int32Array::from(vec![Some(3), Some(1), None, Some(0)])) as ArrayRef),
        ("first", Arc::new(StringArray::from(vec![None, Some("b"), Some("b"), Some("a")]))),
    ])
}

/// Two batches, so that dictionaries change within a row group.
fn of_types(types: Vec<DataType>) -> Vec<RecordBatch> {
    let metadata = |key: &str| HashMap::from([(key.to_string(), "é".to_string())]);
    let field = |(at, data_type)| {
        let field = Field::new(format!("c{at}"), data_type, true).with_dict_is_ordered(at == 13);
        if at == 1 { field.with_metadata(metadata("of a field")) } else { field }
    };
    let fields: Vec<_> = types.into_iter().enumerate().map(field).collect();
    let schema = Arc::new(Schema::new_with_metadata(fields, metadata("of the schema")));
    let random = &mut Random(1);
    let batch = |count| {
        let arrays = schema.fields().iter().map(|field| random.array(field, count)).collect();
        RecordBatch::try_new(schema.clone(), arrays).unwrap()
    };
    [60, 30].map(batch).to_vec()
}

pub fn make<A: Array + FromIterator<Option<T>> + 'static, T>(
    rows: usize,
    seed: u64,
    mut value: impl FnMut(usize, &mut Random) -> T,
) -> ArrayRef {
    let random = &mut Random(seed);
    Arc::new((0..rows).map(|row| Some(value(row, random))).collect::<A>())
}

/// Each column is named for what suits it.
pub fn shapes() -> RecordBatch {
    const ROWS: usize = 2000;
    let ids: Vec<i64> = (0..300).map(|seed| (Random(seed).next() >> 2) as i64).collect();
    let words = ["alpha", "beta", "gamma", "delta", "", "épsilon"];
    let mut walk = 0;
    table([
        (
            "delta",
            make::<TimestampMicrosecondArray, _>(ROWS, 1, |_, random| {
                walk += 1_000_000 * (1 + random.below(90) as i64);
                walk
            }),
        ),
        ("constant", make::<Int32Array, _>(ROWS, 2, |_, _| -7)),
        (
            "pco",
            make::<Int64Array, _>(ROWS, 3, |_, random| {
                (random.below(500) * random.below(500)) as i64
            }),
        ),
        (
            "runs",
            make::<Int32Array, _>(ROWS, 4, |row, _| Random(row as u64 / 45).below(9999) as i32),
        ),
        (
            "sparse",
            make::<UInt16Array, _>(ROWS, 5, |_, random| {
                if random.below(40) == 0 { random.next() as u16 } else { 3 }
            }),
        ),
        ("dictionary", make::<Int64Array, _>(ROWS, 6, |_, random| random.one_of(&ids))),
        (
            "decimal",
            make::<Float64Array, _>(ROWS, 7, |row, random| match row % 300 {
                0 => f64::NAN,
                1 => -0.0,
                _ => random.below(90_000) as f64 / 100.0,
            }),
        ),
        (
            "pco floats",
            make::<Float32Array, _>(ROWS, 8, |_, random| {
                (random.below(1 << 30) as f32).sqrt() * 1e-20
            }),
        ),
        (
            "words",
            make::<Decimal128Array, _>(ROWS, 9, |_, random| {
                (random.below(999) as i128 - 500) << 70
            }),
        ),
        ("dictionary text", make::<StringArray, _>(ROWS, 10, |_, random| random.one_of(&words))),
        ("pattern", make::<StringArray, _>(ROWS, 11, |row, _| format!("Clerk#{:09}!", row * 3))),
        (
            "plain",
            make::<BinaryArray, _>(ROWS, 12, |_, random| random.next().to_le_bytes()[..3].to_vec()),
        ),
        (
            "zstd",
            make::<StringArray, _>(ROWS, 13, |_, random| {
                [(); 6].map(|()| random.one_of(&words)).join(" ")
            }),
        ),
    ])
}

/// Columns that follow from others.
pub fn related() -> RecordBatch {
    const ROWS: usize = 4000;
    let draw = |seed: u64, row: usize, limit: usize| Random(seed << 32 | row as u64).below(limit);
    let (fare, tip) = (|row| draw(1, row, 9000), |row| draw(2, row, 2000));
    let (origin, destination) = (|row| draw(3, row, 8), |row| draw(4, row, 12));
    let product = |row| draw(5, row, 60);
    let tips: Float64Array =
        (0..ROWS).map(|row| (row % 50 != 0).then(|| tip(row) as f64 / 100.0)).collect();
    let totals: Float64Array = (0..ROWS)
        .map(|row| (row % 70 != 0).then(|| (fare(row) + tip(row)) as f64 / 100.0))
        .collect();
    table([
        ("fare", make::<Float64Array, _>(ROWS, 0, |row, _| fare(row) as f64 / 100.0)),
        ("tip", Arc::new(tips) as ArrayRef),
        ("total", Arc::new(totals)),
        (
            "origin",
            make::<StringArray, _>(ROWS, 0, |row, _| format!("from {}", "x".repeat(origin(row)))),
        ),
        ("destination", make::<Int8Array, _>(ROWS, 0, |row, _| destination(row) as i8)),
        (
            "distance",
            make::<Int64Array, _>(ROWS, 0, |row, _| {
                draw(6, origin(row) * 12 + destination(row), 70) as i64 * 37
            }),
        ),
        ("product", make::<Int32Array, _>(ROWS, 0, |row, _| product(row) as i32)),
        (
            "weight",
            make::<Int32Array, _>(ROWS, 7, |row, random| {
                (draw(8, product(row), 1 << 22) + random.below(64)) as i32
            }),
        ),
        ("metres", make::<Int32Array, _>(ROWS, 0, |row, _| draw(9, row, 1 << 16) as i32)),
        (
            "feet",
            make::<Int32Array, _>(ROWS, 0, |row, _| (draw(9, row, 1 << 16) * 328 / 100) as i32),
        ),
    ])
}

/// Enough text from a small vocabulary for tokens to pay, and sorted keys that share their starts.
pub fn prose() -> RecordBatch {
    const ROWS: usize = 5000;
    let random = &mut Random(1);
    let mut word = |_| {
        (0..5 + random.below(6))
            .map(|_| (b'a' + random.below(26) as u8) as char)
            .collect::<String>()
    };
    let vocabulary: Vec<String> = (0..40).map(&mut word).collect();
    let mut keys: Vec<String> =
        (0..ROWS).map(|_| [(); 4].map(|()| random.one_of(&vocabulary)).join("/")).collect();
    keys.sort();
    table([
        (
            "tokens",
            make::<StringArray, _>(ROWS, 2, |_, random| {
                [(); 7].map(|()| random.one_of(&vocabulary)).join(" ")
            }),
        ),
        ("front-coded", Arc::new(StringArray::from(keys)) as ArrayRef),
    ])
}
