//! The CSV reader, with its detection of the layout and the types.

#![no_main]

mod text;

libfuzzer_sys::fuzz_target!(|input: &[u8]| text::exercise("input.csv", input));
