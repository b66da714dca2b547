//! The JSON reader, with its detection of the types.

#![no_main]

mod text;

libfuzzer_sys::fuzz_target!(|input: &[u8]| text::exercise("input.json", input));
