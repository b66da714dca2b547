//! The writer's choices are sound: it finds the structure that is there, and more effort never costs
//! size.

use std::sync::Arc;

use arrow_array::*;
use pcof::{Preset, WriteOptions};

use super::generate::Random;
use super::newer_samples::{self, draw};
use super::samples::{self, make};
use super::{PRESETS, chunk, column, predictors, round_trip, table, write};

/// Two coordinates that take turns, each on a walk of its own.
fn track() -> RecordBatch {
    let (random, mut position) = (&mut Random(1), [-12_238_479i64, 3_777_979]);
    column(Float64Array::from_iter_values((0..8192).map(|at| {
        position[at % 2] += random.below(64) as i64 - 32;
        position[at % 2] as f64 / 1e5
    })))
}

/// Hashes, each one's parent, and a list of its parents. Each column could quote either of the others.
fn commits() -> RecordBatch {
    let hash = |row: usize| format!("{:016x}{:016x}", draw(1, row), draw(2, row));
    let parent = |row: usize| hash(row + 1 + usize::from(draw(3, row).is_multiple_of(5)) * 7);
    let mut parents = builder::ListBuilder::new(builder::StringBuilder::new());
    (0..2000).for_each(|row| parents.append_value([Some(parent(row))]));
    table([
        ("hash", make::<StringArray, _>(2000, 0, |row, _| hash(row))),
        ("parent", make::<StringArray, _>(2000, 0, |row, _| parent(row))),
        ("parents", Arc::new(parents.finish())),
    ])
}

#[test]
fn columns_that_could_quote_each_other_store_each_value_once() {
    for preset in [Preset::Default, Preset::Small] {
        let reader = round_trip(&commits(), WriteOptions::new().with_preset(preset));
        assert!(reader.metadata().file_size() < 2000 * 16 * 5 / 4);
    }
}

#[test]
fn few_distinct_floats_are_not_split_into_decimals_and_exceptions() {
    let float =
        |code: u64| if code < 4 { 0.1 * (code as f64 + 0.7).sqrt() } else { code as f64 * 17.25 };
    let floats = (0..8000).map(|row| float(draw(1, row) % 16));
    let reader = round_trip(&column(Float64Array::from_iter_values(floats)), WriteOptions::new());
    assert!(chunk(&reader, "x").size() < 8000 * 4 / 8 + 200);
}

#[test]
fn a_stronger_preset_is_at_most_a_hundredth_larger() {
    let hashes = (0..20_000).map(|row| format!("{:016x}", draw(1, row)));
    let tables = [
        track(),
        samples::shapes(),
        samples::related(),
        samples::prose(),
        newer_samples::events(),
        column(StringArray::from_iter_values(hashes)),
    ];
    for (number, batch) in tables.iter().enumerate() {
        let sizes =
            PRESETS.map(|preset| write(batch, WriteOptions::new().with_preset(preset)).len());
        assert!(sizes.windows(2).all(|pair| pair[1] * 100 <= pair[0] * 101), "{number}: {sizes:?}");
    }
}

#[test]
fn series_that_take_turns_cost_little_more_than_their_steps() {
    let reader = round_trip(&track(), WriteOptions::new());
    let bits = chunk(&reader, "x").size() as f64 * 8.0 / 8192.0;
    assert!(bits < 6.5, "{bits} bits for steps of 6");
}

#[test]
fn floats_that_are_decimals_only_by_chance_are_stored_as_floats() {
    let floats = (0..3000).map(|row| (draw(1, row) as f32).sqrt() * -2.7e-24);
    let reader = round_trip(&column(Float32Array::from_iter_values(floats)), WriteOptions::new());
    assert!(chunk(&reader, "x").size() < 3000 * 25 / 8);
}

#[test]
fn a_sum_is_found_when_its_terms_have_other_units() {
    let start = |row| 1_661_257_200_000_000_000 + (draw(1, row) >> 24) as i64;
    let nanoseconds = |row| (draw(2, row) >> 36) as i64;
    let batch = table([
        ("start", make::<Int64Array, _>(4000, 0, |row, _| start(row))),
        ("end", make::<Int64Array, _>(4000, 0, |row, _| start(row) + nanoseconds(row))),
        (
            "microseconds",
            Arc::new(Int64Array::from_iter_values((0..4000).map(|row| nanoseconds(row) / 1000))),
        ),
    ]);
    let reader = round_trip(&batch, WriteOptions::new());
    let predicted = if predictors(&reader, "end").is_empty() { "start" } else { "end" };
    assert!(predictors(&reader, predicted).contains(&"microseconds".to_owned()));
    assert!(chunk(&reader, predicted).size() < 4000 * 11 / 8);
}
