//! Damage whose checksums are right: no panic, no invalid array, and no file that verifies but
//! does not read.

mod exercise;
mod false_claims;
mod newer_encodings;
mod parts;
mod seeds;
mod specimens;

use std::collections::HashSet;
use std::panic::catch_unwind;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use self::exercise::{assemble, exercise};
use crate::Reader;
use crate::format::IGNORE_CHECKSUMS;

/// The reverse of [`assemble`].
fn loosen(file: &[u8]) -> Vec<u8> {
    let (body, message) = parts::unpack(file);
    let size = u16::try_from(message.len()).unwrap().to_le_bytes();
    [&body, &message, &size[..]].concat()
}

/// Changes the bytes of a loosened file that `is_chosen` picks, one at a time.
fn change_bytes(name: &str, file: &[u8], seed: u64, is_chosen: impl Fn(usize) -> bool) {
    IGNORE_CHECKSUMS.set(true);
    let (mut loose, mut random) = (loosen(file), StdRng::seed_from_u64(seed));
    assert!(exercise(assemble(&loose).unwrap()), "{name} is not sound to begin with");
    for at in (0..loose.len() - 2).filter(|&at| is_chosen(at)) {
        let sound = loose[at];
        loose[at] = match random.random_range(0..4) {
            0 => sound.wrapping_add(1),
            1 => sound.wrapping_sub(1),
            2 => sound ^ 1 << random.random_range(0..8),
            _ => sound ^ random.random_range(1..=u8::MAX),
        };
        let outcome = catch_unwind(|| exercise(assemble(&loose).unwrap()));
        assert!(outcome.is_ok(), "{name} with byte {at} set to {}", loose[at]);
        loose[at] = sound;
    }
}

#[test]
fn any_byte_of_any_type_or_encoding_may_change() {
    let mut encodings = HashSet::new();
    for (seed, (name, file)) in specimens::all().into_iter().enumerate() {
        // The footers are much alike, so they take turns at all but the first.
        let body = parts::unpack(&file).0.len();
        change_bytes(&name, &file, seed as u64, |at| at < body || seed == 0 || at % 8 == seed % 8);
        let reader = Reader::from_bytes(file).unwrap();
        let metadata = reader.metadata();
        for column in 0..metadata.columns().len() {
            reader.load_indexes(&[column]).unwrap();
            for group in 0..metadata.row_groups().len() {
                encodings.extend(metadata.chunk(column, group).unwrap().encodings().iter());
            }
        }
    }
    assert_eq!(encodings.len(), 26, "{encodings:?}");
}

#[test]
#[ignore = "takes minutes unoptimised"]
fn heavy_any_byte_of_any_file_or_footer_may_change_in_several_ways() {
    for (name, file) in specimens::all() {
        (0..4).for_each(|seed| change_bytes(&name, &file, seed, |_| true));
    }
}

#[test]
fn bytes_of_long_pages_may_change() {
    for name in ["related-default", "shapes-small", "tokens"] {
        change_bytes(name, &specimens::frozen(name), 0, |at| at % 7001 == 40);
    }
}
