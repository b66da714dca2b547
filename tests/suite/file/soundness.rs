//! The writer's choices are sound: it finds the structure that is there, and more effort never costs
//! size.

use std::sync::Arc;

use arrow_array::*;
use pcof::WriteOptions;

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
