//! Drafts a template.

use std::ops::Range;

use super::MAIN_STREAM;
use super::skeletons::{Extent, Scanned, assign_streams, write_text_field};
use crate::Result;
use crate::column::draft::Draft;
use crate::column::integers::StreamEncoder;
use crate::column::text::draft::{EncodeText, MainField, append_table};
use crate::column::text::{Strings, TextDraft, counts_of};
use crate::column::{Effort, ranges_of};
use crate::format::Encoding;

/// The code of the skeleton that is one text field, for the strings that have no common skeleton.
const ALL_TEXT: i32 = 0;

/// Drafts the strings in `pages`, or returns `None` if no skeleton is common enough to keep.
/// `encode_text` drafts the table of skeletons and the text fields.
pub(crate) fn encode(
    strings: &Strings,
    pages: &[Range<usize>],
    extent: Extent,
    effort: &Effort,
    encode_text: EncodeText,
) -> Result<Option<TextDraft>> {
    let all = || pages.iter().flat_map(|page| strings.iter(page.clone()));
    let counts = counts_of(pages);
    let mut scanned = Scanned::new(all(), extent);
    let count = scanned.chosen.len();
    let mut kept = scanned.keep_commonest();
    let (stream_count, scale) = assign_streams(&mut kept, count, pages.len());
    if kept.is_empty() {
        return Ok(None);
    }
    let mut table = Strings::default();
    write_text_field(&mut table.data);
    table.push(&[]);
    for candidate in kept {
        candidate.write(&mut table.data);
        table.push(&[]);
    }

    let (mut codes, mut texts) = (Vec::with_capacity(count), Strings::default());
    let mut streams: Vec<Vec<i64>> = vec![Vec::new(); usize::from(stream_count) + 1];
    // After each page, the length of each stream and then the number of texts.
    let mut page_ends: Vec<Vec<usize>> = Vec::new();
    let (mut rows, mut values_left) = (all().zip(&scanned.chosen), &scanned.values[..]);
    for &page_count in &counts {
        for (string, chosen) in rows.by_ref().take(page_count) {
            let candidate = chosen.map(|(at, _)| &scanned.candidates[at as usize]);
            let values;
            (values, values_left) =
                values_left.split_at(candidate.map_or(0, |found| found.slots.len()));
            let candidate = candidate.filter(|found| found.spells(values));
            match (candidate, candidate.and_then(|found| found.code), chosen) {
                (Some(candidate), Some(code), Some((_, covered))) => {
                    codes.push(code);
                    if extent != Extent::Whole {
                        texts.push(&string[usize::from(*covered)..]);
                    }
                    for (slot, value) in candidate.slots.iter().zip(values) {
                        streams[usize::from(slot.field.stream)].push(value.value);
                    }
                }
                _ => {
                    codes.push(ALL_TEXT);
                    texts.push(string);
                }
            }
            // A string without a main field repeats the last value, which costs next to nothing.
            let main = &mut streams[usize::from(MAIN_STREAM)];
            if main.len() < codes.len() {
                main.push(main.last().copied().unwrap_or(0));
            }
        }
        page_ends.push(streams.iter().map(Vec::len).chain([texts.len()]).collect());
    }
    let counts_in = |stream: usize| -> Vec<usize> {
        let starts = [0].into_iter().chain(page_ends.iter().map(|ends| ends[stream]));
        page_ends.iter().zip(starts).map(|(ends, start)| ends[stream] - start).collect()
    };

    let encoder = StreamEncoder::new(effort);
    let mut start = Draft::new(Encoding::Template);
    start.head.push(stream_count);
    append_table(&mut start, &table, encode_text)?;
    start.append(encoder.without_dictionary().encode(&codes, &counts)?);
    let text_pages: Vec<_> = ranges_of(counts_in(streams.len())).collect();
    start.append(encode_text(&texts, &text_pages)?);
    for (number, stream) in streams.iter().enumerate().skip(1) {
        start.append(encoder.encode(stream, &counts_in(number))?);
    }
    let values = streams.swap_remove(MAIN_STREAM.into());
    let main = MainField { unpredicted: encoder.encode(&values, &counts)?, values, scale };
    Ok(Some(TextDraft { start, main: Some(main) }))
}
