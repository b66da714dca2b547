//! The whole reader, on every kernel path. The input is a file whose footer is not compressed.

#![no_main]

use pcof::*;

#[path = "../../src/read/damage_tests/exercise.rs"]
mod exercise;

libfuzzer_sys::fuzz_target!(|loose: &[u8]| {
    exercise::assemble(loose).map(exercise::exercise);
});
