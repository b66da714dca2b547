//! Fills in templates.

use std::ops::Range;

use super::field::{Field, Kind};
use super::spell::{LastDate, spell};
use super::{MAIN_STREAM, MAX_SKELETON_BYTES, MAX_SKELETONS};
use crate::Result;
use crate::codec::with_best_features;
use crate::column::integers::{Context, Pages, Stream, check_codes};
use crate::column::ranges_of;
use crate::column::text::{Strings, StringsBuilder, TextStream, size_mismatch};
use crate::column::wanted::{Wanted, pick};
use crate::format::{Cursor, limits};

/// In counts by stream, the text stream takes the place of the main one, which needs no count.
const TEXT_STREAM: usize = MAIN_STREAM as usize;

/// A template's head, short of its main stream.
pub(crate) struct Template {
    skeletons: Skeletons,
    codes: Stream<i32>,
    /// The values of the text fields.
    texts: Box<TextStream>,
    /// From stream 1 on.
    streams: Vec<Stream<i64>>,
}

struct Skeletons {
    /// All the literals, and enough spare bytes that the last can be copied as a block.
    literals: Vec<u8>,
    by_code: Vec<Skeleton>,
}

struct Skeleton {
    /// Each literal, and the field after it unless the skeleton ends there.
    pieces: Vec<(Range<u32>, Option<Field>)>,
    /// The streams that a string of it takes values from, and how many from each.
    uses: Vec<(usize, usize)>,
    /// The most bytes that a string of it can have, apart from its text fields.
    longest: usize,
}

impl Skeletons {
    fn parse(table: &Strings, streams: u8, context: Context) -> Result<Self> {
        let (mut literals, mut by_code) = (Vec::new(), Vec::with_capacity(table.len()));
        for entry in table.iter(0..table.len()) {
            let (entry, mut pieces, mut longest) = (&mut Cursor::new(entry), Vec::new(), 0);
            while !entry.rest().is_empty() {
                let (start, literal) = (literals.len() as u32, entry.sized()?);
                literals.extend_from_slice(literal);
                let has_field = !entry.rest().is_empty();
                let field = has_field.then(|| Field::parse(entry, streams)).transpose()?;
                longest += literal.len() + field.map_or(0, |_| Field::LONGEST);
                pieces.push((start..literals.len() as u32, field));
            }
            let fields = pieces.iter().filter_map(|(_, field)| *field);
            let counted =
                fields.filter(|field| field.stream != MAIN_STREAM || *field == Field::TEXT);
            let mut streams: Vec<usize> = counted.map(|field| field.stream.into()).collect();
            streams.sort_unstable();
            let uses = streams.chunk_by(usize::eq).map(|same| (same[0], same.len())).collect();
            context.count_memory(size_of::<Skeleton>() + 2 * size_of_val(&pieces[..]));
            by_code.push(Skeleton { pieces, uses, longest });
        }
        literals.extend([0; StringsBuilder::BLOCK]);
        Ok(Self { literals, by_code })
    }

    /// Calls `visit` with skeletons and numbers of strings, which together stand for `codes`.
    fn tally(&self, codes: &[i32], mut visit: impl FnMut(&Skeleton, usize)) {
        // Most blocks of this many strings have one skeleton, and that is quick to see.
        const BLOCK: usize = 64;
        if codes.len() < self.by_code.len().max(BLOCK) {
            return codes.iter().for_each(|&code| visit(&self.by_code[code as usize], 1));
        }
        let mut strings = vec![0; self.by_code.len()];
        for block in codes.chunks(BLOCK) {
            if block.iter().fold(true, |is_same, &code| is_same & (code == block[0])) {
                strings[block[0] as usize] += block.len();
            } else {
                block.iter().for_each(|&code| strings[code as usize] += 1);
            }
        }
        let used = self.by_code.iter().zip(strings).filter(|(_, strings)| *strings > 0);
        used.for_each(|(skeleton, strings)| visit(skeleton, strings));
    }

    /// Adds to `used` how many values the strings with these codes take from each stream.
    fn count_uses(&self, codes: &[i32], used: &mut [usize]) {
        self.tally(codes, |skeleton, strings| {
            for &(stream, values) in &skeleton.uses {
                used[stream] = used[stream].saturating_add(values.saturating_mul(strings));
            }
        });
    }

    /// For each of `streams`, the positions of the values that the wanted strings take from it.
    fn values_of(&self, codes: &[i32], wanted: &[u32], streams: usize) -> Vec<Vec<u32>> {
        let (mut positions, mut used, mut passed) =
            (vec![Vec::new(); streams], vec![0; streams], 0);
        for at in wanted.iter().map(|&at| at as usize) {
            self.count_uses(&codes[std::mem::replace(&mut passed, at)..at], &mut used);
            for &(stream, values) in &self.by_code[codes[at] as usize].uses {
                positions[stream].extend(used[stream] as u32..(used[stream] + values) as u32);
            }
        }
        positions
    }
}

impl Template {
    pub fn parse(head: &mut Cursor, context: Context) -> Result<Self> {
        let streams = head.byte()?;
        let table = TextStream::parse_table(head, context, MAX_SKELETONS, MAX_SKELETON_BYTES)?;
        Ok(Self {
            skeletons: Skeletons::parse(&table, streams, context)?,
            codes: Stream::parse(head, context)?,
            texts: Box::new(TextStream::parse(head, context)?),
            streams: (0..streams).map(|_| Stream::parse(head, context)).collect::<Result<_>>()?,
        })
    }

    /// Decodes all but the main stream, for the wanted strings. All the strings together may have
    /// at most `size_limit` bytes.
    pub fn decode(
        &self,
        pages: &mut Pages,
        counts: &[usize],
        wanted: Wanted,
        size_limit: usize,
    ) -> Result<Filled> {
        let codes = self.codes.decode(pages, counts, None)?;
        check_codes(&codes, self.skeletons.by_code.len())?;
        let stream_count = self.streams.len() + 1;
        let uses_in = |page: Range<usize>| {
            let mut used = vec![0; stream_count];
            self.skeletons.count_uses(&codes[page], &mut used);
            used
        };
        let uses: Vec<Vec<usize>> = ranges_of(counts.iter().copied()).map(uses_in).collect();
        let counts_of = |stream: usize| uses.iter().map(|page| page[stream]).collect::<Vec<_>>();
        let total = |stream| uses.iter().map(|page| page[stream]).fold(0, usize::saturating_add);
        // Only a text field can be empty, so the others have no more values than there are bytes.
        if total(TEXT_STREAM) > codes.len().saturating_add(size_limit)
            || (1..stream_count).map(total).fold(0, usize::saturating_add) > size_limit
            || (0..stream_count).any(|stream| total(stream) > limits::CHUNK_VALUES)
        {
            return Err(size_mismatch());
        }

        let positions = wanted.map(|wanted| self.skeletons.values_of(&codes, wanted, stream_count));
        let wanted_of = |stream: usize| positions.as_ref().map(|positions| &positions[stream][..]);
        let texts = self.texts.decode(
            pages,
            &counts_of(TEXT_STREAM),
            wanted_of(TEXT_STREAM),
            size_limit,
        )?;
        let streams = (self.streams.iter().zip(1..))
            .map(|(stream, number)| stream.decode(pages, &counts_of(number), wanted_of(number)))
            .collect::<Result<_>>()?;
        Ok(Filled { codes: pick(codes, wanted), texts, streams, size_limit })
    }

    /// `main` has a value for each string of `filled`. Fails if the strings pass their limit.
    pub fn spell(&self, filled: &Filled, main: &[i64]) -> Result<Strings> {
        let Skeletons { literals, by_code } = &self.skeletons;
        let mut longest = filled.texts.size();
        self.skeletons.tally(&filled.codes, |skeleton, strings| {
            longest = longest.saturating_add(skeleton.longest.saturating_mul(strings));
        });
        with_best_features(
            #[inline(always)]
            || {
                let mut out = StringsBuilder::new(main.len(), longest.min(filled.size_limit));
                let mut streams: Vec<_> =
                    filled.streams.iter().map(|stream| stream.iter()).collect();
                let (mut next_text, mut last_date) = (0, LastDate::NONE);
                for (&code, &main) in filled.codes.iter().zip(main) {
                    for (literal, field) in &by_code[code as usize].pieces {
                        if !literal.is_empty() {
                            out.push_part(literals, literal.start as usize..literal.end as usize);
                        }
                        let Some(field) = *field else { break };
                        let value = match field.stream {
                            MAIN_STREAM if field.kind == Kind::Text => {
                                out.push_one_of(filled.texts.parts(), next_text);
                                next_text += 1;
                                continue;
                            }
                            MAIN_STREAM => main,
                            stream => *streams[usize::from(stream) - 1]
                                .next()
                                .ok_or_else(size_mismatch)?,
                        };
                        let mut put =
                            |word: u64, used| out.data.push_block(word.to_le_bytes(), used);
                        spell(field, value, &mut last_date, &mut put);
                    }
                    out.end_string();
                    if out.data.len() > filled.size_limit {
                        break;
                    }
                }
                out.finish()
            },
        )
    }
}

/// The skeletons and the fields of some strings, apart from the main stream's.
pub(crate) struct Filled {
    codes: Vec<i32>,
    texts: Strings,
    /// From stream 1 on.
    streams: Vec<Vec<i64>>,
    size_limit: usize,
}
