//! Chooses and drafts the encoding of a stream of strings.

use std::ops::Range;

use rayon::prelude::*;

use super::Strings;
use super::pattern::Pattern;
use super::tokens::Tokenizer;
use crate::Result;
use crate::column::Effort;
use crate::column::draft::Draft;
use crate::column::integers::StreamEncoder;
use crate::format::{Encoding, Put};

/// Less text than this cannot repay a table of tokens.
const LEAST_FOR_TOKENS: usize = 1 << 18;

/// The text in each of the stretches that encodings are tried on.
const TRIAL_BYTES: usize = 1 << 17;

/// Drafts all of `strings`, which `pages` cover in order.
pub(crate) fn encode(strings: &Strings, pages: &[Range<usize>], effort: &Effort) -> Result<Draft> {
    if let Some((pattern, numbers)) = Pattern::find(strings) {
        let mut draft = Draft::new(Encoding::Pattern);
        pattern.write(&mut draft.head);
        draft.append(StreamEncoder::new(effort).encode(&numbers, &counts_of(pages))?);
        return Ok(draft);
    }
    let trial = trial_stretches(strings, pages);
    let trial_size: usize = trial.iter().map(|stretch| strings.bytes(stretch.clone()).len()).sum();
    let try_fronts = effort.text_trials && shares_fronts(strings, &trial);
    let try_tokens = effort.text_trials && strings.size() >= LEAST_FOR_TOKENS;
    if !try_fronts && !try_tokens {
        return compress(strings, pages, effort);
    }

    let scale = strings.size() as f64 / trial_size.max(1) as f64;
    let price = |draft: &Draft| draft.head.len() as f64 + draft.pages_size as f64 * scale;
    let mut best = compress(strings, &trial, effort)?;
    if try_fronts {
        let fronts = front_code(strings, &trial, effort)?;
        let joining_bytes = 3.0 * strings.len() as f64 * effort.bits_per_nanosecond / 8.0;
        if price(&fronts) + joining_bytes < price(&best) {
            best = fronts;
        }
    }
    // Text that zstd hardly shrinks has no pieces to learn.
    if try_tokens && price(&best) < 0.9 * strings.size() as f64 {
        let tokenizer = Tokenizer::learn(strings);
        let tokens = tokenizer.encode(strings, &trial, effort)?;
        // Tokens decode about a nanosecond a byte faster.
        let faster_bytes = strings.size() as f64 * effort.bits_per_nanosecond / 8.0;
        if tokens.is_some_and(|tokens| {
            price(&tokens) < price(&best) + faster_bytes.min(0.05 * price(&best))
        }) && let Some(draft) = tokenizer.encode(strings, pages, effort)?
        {
            return Ok(draft);
        }
    }
    match best.encodings.contains(Encoding::FrontCoded) {
        _ if trial == pages => Ok(best),
        true => front_code(strings, pages, effort),
        false => compress(strings, pages, effort),
    }
}

/// Adds `table` to the head of `draft`.
pub(crate) fn encode_table(table: &Strings, effort: &Effort, draft: &mut Draft) -> Result<()> {
    draft.head.put_count(table.len());
    draft.head.put_count(table.size());
    // Tables are small and often sorted, so front coding is always worth a try.
    let effort =
        Effort { text_trials: effort.text_trials || table.size() < LEAST_FOR_TOKENS, ..*effort };
    draft.append_table(encode(table, std::slice::from_ref(&(0..table.len())), &effort)?);
    Ok(())
}

fn counts_of(pages: &[Range<usize>]) -> Vec<usize> {
    pages.iter().map(Range::len).collect()
}

/// The starts of a few pages, or all of them if there is little text.
fn trial_stretches(strings: &Strings, pages: &[Range<usize>]) -> Vec<Range<usize>> {
    if strings.size() <= 2 * TRIAL_BYTES {
        return pages.to_vec();
    }
    let page_at = |byte: usize| {
        &pages[pages.partition_point(|page| strings.offsets[page.end] as usize <= byte)]
    };
    let mut chosen = [page_at(strings.size() / 3), page_at(strings.size() * 2 / 3)].to_vec();
    chosen.dedup();
    let cut = |page: &Range<usize>| {
        let limit = strings.offsets[page.start] as usize + TRIAL_BYTES;
        page.start
            ..page.start
                + strings.offsets[page.clone()].partition_point(|&start| (start as usize) < limit)
    };
    chosen.into_iter().map(cut).collect()
}

#[inline]
fn shared_front(one: &[u8], other: &[u8]) -> usize {
    one.iter().zip(other).take_while(|(one, other)| one == other).count()
}

fn shares_fronts(strings: &Strings, stretches: &[Range<usize>]) -> bool {
    let pairs = stretches.iter().flat_map(|stretch| (stretch.start + 1..stretch.end).take(512));
    let shared = pairs.map(|at| shared_front(strings.get(at - 1), strings.get(at)));
    let (count, sum) = shared.fold((0, 0), |(count, sum), shared| (count + 1, sum + shared));
    count >= 32 && sum >= count
}

fn front_code(strings: &Strings, pages: &[Range<usize>], effort: &Effort) -> Result<Draft> {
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
    let rest_pages: Vec<_> = crate::column::ranges_of(counts.iter().copied()).collect();
    let mut draft = Draft::new(Encoding::FrontCoded);
    draft.append(StreamEncoder::new(effort).without_dictionary().encode(&shared, &counts)?);
    draft.append(compress(&rest, &rest_pages, effort)?);
    Ok(draft)
}

/// Under zstd, or as they are if that saves next to nothing.
fn compress(strings: &Strings, pages: &[Range<usize>], effort: &Effort) -> Result<Draft> {
    let texts = || pages.par_iter().map(|page| strings.bytes(page.clone()));
    let frames: Vec<Vec<u8>> = texts()
        .map_init(zstd::bulk::Compressor::default, |compressor, text| {
            let mut frame = Vec::new();
            if !text.is_empty() {
                compressor.set_compression_level(effort.zstd_level)?;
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
