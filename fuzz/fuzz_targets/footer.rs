//! The footer and its schema. The input is the footer's offset as a `u32`, then its message.

#![no_main]

use pcof::*;

#[path = "../../src/read/damage_tests/exercise.rs"]
#[allow(dead_code)]
mod exercise;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((offset, message)) = input.split_first_chunk() else { return };
    let tail = exercise::tail(message);
    let size = u64::from(u32::from_le_bytes(*offset)) + tail.len() as u64;
    if let Some(Opened::Ready(metadata)) =
        exercise::unless_damaged(Metadata::parse("", size, tail.into()))
    {
        exercise::exercise_footer(&metadata);
        let projection = Projection::all(&metadata).with_views(true);
        let indexes = metadata.index_ranges(projection.columns());
        assert!(indexes.iter().all(|range| range.end <= size - metadata.footer_size()));
    }
});
