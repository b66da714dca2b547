//! Drafts text under zstd, with or without front coding. This suits any text, so it is what the
//! other encodings have to beat.

use std::ops::Range;

use rayon::prelude::*;

use super::{Strings, counts_of};
use crate::Result;
use crate::column::draft::Draft;
use crate::column::integers::StreamEncoder;
use crate::column::{Effort, ranges_of};
use crate::format::{Encoding, Put};

/// The bytes that `strings` take under the quickest encoding, when cut into pages of `counts`.
pub(crate) fn quick_size(strings: &Strings, counts: &[usize]) -> Result<usize> {
    let pages: Vec<_> = ranges_of(counts.iter().copied()).collect();
    Ok(compress(strings, &pages, Effort::FAST.zstd_level, &Effort::FAST)?.size())
}

#[inline]
fn shared_front(one: &[u8], other: &[u8]) -> usize {
    one.iter().zip(other).take_while(|(one, other)| one == other).count()
}

/// Whether the strings start like their neighbours often enough for front coding to be worth a try.
pub(super) fn shares_fronts(strings: &Strings, stretches: &[Range<usize>]) -> bool {
    let (mut pairs, mut shared, mut bytes) = (0, 0, 0);
    for at in stretches.iter().flat_map(|stretch| (stretch.start + 1..stretch.end).take(512)) {
        pairs += 1;
        shared += shared_front(strings.get(at - 1), strings.get(at));
        bytes += strings.get(at).len();
    }
    pairs >= 32 && shared >= pairs.max(bytes / 32)
}

pub(super) fn front_code(
    strings: &Strings,
    pages: &[Range<usize>],
    level: i32,
    effort: &Effort,
) -> Result<Draft> {
    let (mut shared, mut rest) = (Vec::new(), Strings::default());
    for page in pages {
        let mut before: &[u8] = &[];
        for string in strings.iter(page.clone()) {
            let front = shared_front(before, string);
            shared.push(front as i32);
            rest.push(&string[front..]);
            before = string;
        }
    }
    let counts = counts_of(pages);
    let rest_pages: Vec<_> = ranges_of(counts.iter().copied()).collect();
    let mut draft = Draft::new(Encoding::FrontCoded);
    draft.append(StreamEncoder::new(effort).without_dictionary().encode(&shared, &counts)?);
    draft.append(compress(&rest, &rest_pages, level, effort)?);
    Ok(draft)
}

/// Under zstd, or as they are if that saves next to nothing.
pub(super) fn compress(
    strings: &Strings,
    pages: &[Range<usize>],
    level: i32,
    effort: &Effort,
) -> Result<Draft> {
    let texts = || pages.par_iter().map(|page| strings.bytes(page.clone()));
    let frames: Vec<Vec<u8>> = texts()
        .map_init(zstd::bulk::Compressor::default, |compressor, text| {
            let mut frame = Vec::new();
            if !text.is_empty() {
                compressor.set_compression_level(level)?;
                frame.put_sized(&compressor.compress(text)?);
            }
            Ok(frame)
        })
        .collect::<Result<_>>()?;
    let plain_size: usize = texts().map(<[u8]>::len).sum();
    let is_smaller = frames.iter().map(Vec::len).sum::<usize>() < plain_size - plain_size / 64;

    let mut lengths = Vec::new();
    for page in pages {
        lengths.extend(
            strings.offsets[page.start..=page.end].windows(2).map(|ends| ends[1] - ends[0]),
        );
    }
    let mut draft = Draft::new(if is_smaller { Encoding::Zstd } else { Encoding::Plain });
    draft.append(StreamEncoder::new(effort).encode(&lengths, &counts_of(pages))?);
    draft.append_bytes(if is_smaller { frames } else { texts().map(<[u8]>::to_vec).collect() });
    Ok(draft)
}
