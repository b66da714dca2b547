//! Fills in templates.

use std::ops::Range;
use std::sync::Arc;

use arrow_buffer::ScalarBuffer;

use super::field::{Field, Kind};
use super::spell::{ROOM, spell};
use super::{MAIN_STREAM, MAX_SKELETON_BYTES, MAX_SKELETONS};
use crate::Result;
use crate::column::integers::{Context, Pages, Stream, check_codes};
use crate::column::ranges_of;
use crate::column::text::{Strings, Text, TextStream, size_mismatch};
use crate::format::{Cursor, limits};

/// Literals are copied in blocks of this size, which needs no call. The next write covers what a
/// block overshoots.
const BLOCK: usize = 16;

/// A template's head, short of its main stream.
pub(crate) struct Template {
    skeletons: Arc<Skeletons>,
    codes: Stream<i32>,
    /// The values of the text fields.
    texts: Box<TextStream>,
    /// From stream 1 on.
    streams: Vec<Stream<i64>>,
}

struct Skeletons {
    /// Each literal starts a new block.
    literals: Vec<[u8; BLOCK]>,
    pieces: Vec<Piece>,
    by_code: Vec<Skeleton>,
}

struct Skeleton {
    pieces: Range<usize>,
    /// The most bytes that a string of it can have, apart from its text fields.
    longest: usize,
    text_fields: usize,
}

/// A literal, and the field after it unless the skeleton ends there.
struct Piece {
    first_block: u32,
    length: u32,
    field: Option<Field>,
}

impl Skeletons {
    fn parse(table: &Strings, streams: u8) -> Result<Self> {
        let (mut literals, mut pieces) = (Vec::new(), Vec::new());
        let mut by_code = Vec::with_capacity(table.len());
        for entry in table.iter(0..table.len()) {
            let (entry, first_piece, mut longest) = (&mut Cursor::new(entry), pieces.len(), 0);
            while !entry.rest().is_empty() {
                let (first_block, literal) = (literals.len() as u32, entry.sized()?);
                literals.extend(literal.chunks(BLOCK).map(|bytes| {
                    let mut block = [0; BLOCK];
                    block[..bytes.len()].copy_from_slice(bytes);
                    block
                }));
                let has_field = !entry.rest().is_empty();
                let field = has_field.then(|| Field::parse(entry, streams)).transpose()?;
                longest += literal.len() + field.map_or(0, |_| Field::LONGEST);
                pieces.push(Piece { first_block, length: literal.len() as u32, field });
            }
            let is_text = |piece: &&Piece| piece.field == Some(Field::TEXT);
            let text_fields = pieces[first_piece..].iter().filter(is_text).count();
            by_code.push(Skeleton { pieces: first_piece..pieces.len(), longest, text_fields });
        }
        Ok(Self { literals, pieces, by_code })
    }

    #[inline(always)]
    fn pieces_of(&self, code: i32) -> &[Piece] {
        &self.pieces[self.by_code[code as usize].pieces.clone()]
    }

    /// How many text fields the strings with these codes have.
    fn text_fields(&self, codes: &[i32]) -> usize {
        let fields = codes.iter().map(|&code| self.by_code[code as usize].text_fields);
        fields.fold(0, usize::saturating_add)
    }

    /// Adds to `used` the values of each stream that strings with these codes take. The count for
    /// the main stream means nothing, since that has a value for every string.
    fn count_uses(&self, codes: &[i32], used: &mut [usize]) {
        let mut add = |code: i32, strings: usize| {
            for field in self.pieces_of(code).iter().filter_map(|piece| piece.field) {
                let used = &mut used[usize::from(field.stream)];
                *used = used.saturating_add(strings);
            }
        };
        if codes.len() < self.by_code.len() {
            return codes.iter().for_each(|&code| add(code, 1));
        }
        let mut strings = vec![0; self.by_code.len()];
        codes.chunk_by(i32::eq).for_each(|run| strings[run[0] as usize] += run.len());
        (0..)
            .zip(strings)
            .filter(|(_, strings)| *strings > 0)
            .for_each(|(code, strings)| add(code, strings));
    }
}

impl Template {
    pub fn parse(head: &mut Cursor, context: Context) -> Result<Self> {
        let streams = head.byte()?;
        let table = TextStream::parse_table(head, context, MAX_SKELETONS, MAX_SKELETON_BYTES)?;
        Ok(Self {
            skeletons: Arc::new(Skeletons::parse(&table, streams)?),
            codes: Stream::parse(head, context)?,
            texts: Box::new(TextStream::parse(head, context)?),
            streams: (0..streams).map(|_| Stream::parse(head, context)).collect::<Result<_>>()?,
        })
    }

    /// Decodes all but the main stream. The strings may total at most `size_limit` bytes.
    pub fn decode(
        &self,
        pages: &mut Pages,
        counts: &[usize],
        size_limit: usize,
    ) -> Result<Unfinished> {
        let codes = self.codes.decode(pages, counts)?;
        check_codes(&codes, self.skeletons.by_code.len())?;
        let uses_in = |page: Range<usize>| {
            let mut used = vec![0; self.streams.len() + 1];
            self.skeletons.count_uses(&codes[page], &mut used);
            used
        };
        let uses: Vec<Vec<usize>> = ranges_of(counts.iter().copied()).map(uses_in).collect();
        let counts_of = |stream: usize| uses.iter().map(|page| page[stream]).collect::<Vec<_>>();
        let text_fields = |page: Range<usize>| self.skeletons.text_fields(&codes[page]);
        let text_counts: Vec<usize> = ranges_of(counts.iter().copied()).map(text_fields).collect();
        let most_texts = codes.len().saturating_add(size_limit).min(limits::CHUNK_VALUES);
        if text_counts.iter().copied().fold(0, usize::saturating_add) > most_texts {
            return Err(size_mismatch());
        }
        let texts = self.texts.decode(pages, &text_counts, size_limit)?;
        // No other field is empty, so there are no more values than bytes.
        let mut values_left = size_limit;
        let mut streams = vec![ScalarBuffer::from(Vec::new())];
        for stream in &self.streams {
            let counts = counts_of(streams.len());
            let total = counts.iter().copied().fold(0, usize::saturating_add);
            if total > values_left.min(limits::CHUNK_VALUES) {
                return Err(size_mismatch());
            }
            values_left -= total;
            streams.push(stream.decode(pages, &counts)?.into());
        }
        Ok(Unfinished(Filled {
            skeletons: self.skeletons.clone(),
            codes,
            texts,
            streams,
            size_limit,
        }))
    }
}

/// Decoded pages that still lack their main stream.
pub(crate) struct Unfinished(Filled);

impl Unfinished {
    /// `main` has a value for each string.
    pub fn with_main(mut self, main: ScalarBuffer<i64>) -> Filled {
        self.0.streams[usize::from(MAIN_STREAM)] = main;
        self.0
    }
}

/// Decoded pages, whose fields are not yet spelled out.
pub(crate) struct Filled {
    skeletons: Arc<Skeletons>,
    codes: Vec<i32>,
    texts: Text,
    streams: Vec<ScalarBuffer<i64>>,
    size_limit: usize,
}

impl Filled {
    pub fn main(&self) -> ScalarBuffer<i64> {
        self.streams[usize::from(MAIN_STREAM)].clone()
    }

    pub fn all(&self) -> Result<Strings> {
        self.spell_out(0..self.codes.len(), &*self.texts.all()?)
    }

    /// The strings at rising positions.
    pub fn pick(&self, wanted: &[u32]) -> Result<Strings> {
        let (mut texts, mut next_text, mut passed) = (Vec::new(), 0, 0);
        for at in wanted.iter().map(|&at| at as usize) {
            next_text += self.skeletons.text_fields(&self.codes[passed..at]) as u32;
            texts.extend(
                next_text..next_text + self.skeletons.text_fields(&self.codes[at..=at]) as u32,
            );
            passed = at;
        }
        self.spell_out(wanted.iter().map(|&at| at as usize), &self.texts.pick(&texts)?)
    }

    /// `texts` are the values of the text fields of the wanted strings.
    fn spell_out(
        &self,
        wanted: impl ExactSizeIterator<Item = usize> + Clone,
        texts: &Strings,
    ) -> Result<Strings> {
        let skeletons = &*self.skeletons;
        let longest = wanted.clone().map(|at| skeletons.by_code[self.codes[at] as usize].longest);
        let limit = longest.fold(texts.size(), usize::saturating_add).min(self.size_limit);
        let (mut data, mut end) = (vec![0; limit + BLOCK.max(ROOM)], 0);
        let mut offsets = Vec::with_capacity(wanted.len() + 1);
        offsets.push(0);
        let streams: Vec<&[i64]> = self.streams.iter().map(|stream| &stream[..]).collect();
        // For each stream, how many of its values the strings before `passed` took.
        let (mut used, mut passed) = (vec![0; streams.len()], 0);
        let mut texts = texts.iter(0..texts.len());
        for at in wanted {
            if at > passed {
                skeletons.count_uses(&self.codes[passed..at], &mut used);
            }
            passed = at + 1;
            for piece in skeletons.pieces_of(self.codes[at]) {
                let literal_end = end + piece.length as usize;
                if literal_end > limit {
                    return Err(size_mismatch());
                }
                let mut block = piece.first_block as usize;
                while end < literal_end {
                    data[end..end + BLOCK].copy_from_slice(&skeletons.literals[block]);
                    (end, block) = (end + BLOCK, block + 1);
                }
                end = literal_end;
                let Some(field) = piece.field else { break };
                if field.kind == Kind::Text {
                    let text = texts.next().ok_or_else(size_mismatch)?;
                    data.get_mut(end..end + text.len())
                        .ok_or_else(size_mismatch)?
                        .copy_from_slice(text);
                    end += text.len();
                } else {
                    let stream = usize::from(field.stream);
                    let next = if field.stream == MAIN_STREAM { at } else { used[stream] };
                    used[stream] += 1;
                    let room = data[end..].first_chunk_mut().ok_or_else(size_mismatch)?;
                    end += spell(field, streams[stream][next], room);
                }
            }
            if end > limit {
                return Err(size_mismatch());
            }
            offsets.push(end as i32);
        }
        data.truncate(end);
        Ok(Strings { offsets, data })
    }
}
