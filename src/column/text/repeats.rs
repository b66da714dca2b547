//! Text in which many values come again in other pages, though too few for a dictionary.
//!
//! Those values are stored once, in the head, and the others stay in their pages. The head's values
//! lie in blocks that are decoded when first needed, so reading one row decodes at most one block.

use std::ops::Range;
use std::sync::OnceLock;

use foldhash::fast::FixedState;
use hashbrown::HashMap;
use xxhash_rust::xxh3::xxh3_64;

use super::{Strings, StringsBuilder, TextStream, counts_of, size_mismatch};
use crate::Result;
use crate::column::draft::Draft;
use crate::column::integers::{
    Context, Distinct, Pages, Patches, Split, StreamEncoder, check_codes,
};
use crate::column::wanted::Wanted;
use crate::column::{Effort, ranges_of};
use crate::format::{Cursor, Encoding, Put};

/// A block ends once it has this much text.
const BLOCK_BYTES: usize = 1 << 18;

/// A shorter value costs about as much as its code would.
const LEAST_LENGTH: usize = 8;

/// About this many values are followed to estimate how much of the text repeats.
const SAMPLE_VALUES: usize = 4096;

pub(crate) struct Repeats {
    table: Table,
    codes: Patches<i32>,
    others: Box<TextStream>,
}

struct Table {
    stream: Box<TextStream>,
    blocks: Vec<Block>,
}

struct Block {
    codes: Range<usize>,
    text_size: usize,
    encoded: Vec<u8>,
    decoded: OnceLock<Strings>,
}

impl Table {
    fn parse(head: &mut Cursor, context: Context) -> Result<Self> {
        let stream = Box::new(TextStream::parse(head, context)?);
        let (mut blocks, mut entries, mut bytes_left) = (Vec::new(), 0, context.text_size);
        for _ in 0..head.count(context.table_limit, "the number of blocks")? {
            let count = head.count(context.table_limit - entries, "the entries of a block")?;
            let text_size = head.count(bytes_left.min(i32::MAX as usize), "the size of a block")?;
            let (codes, encoded) = (entries..entries + count, head.sized()?.to_vec());
            context.count_memory(encoded.len() + text_size + count * size_of::<i32>());
            blocks.push(Block { codes, text_size, encoded, decoded: OnceLock::new() });
            (entries, bytes_left) = (entries + count, bytes_left - text_size);
        }
        Ok(Self { stream, blocks })
    }

    fn len(&self) -> usize {
        self.blocks.last().map_or(0, |last| last.codes.end)
    }

    /// The block of a checked code, and the code's place in it. Fails if the block does not decode.
    fn find(&self, code: usize) -> Result<(&Strings, usize)> {
        let block = &self.blocks[self.blocks.partition_point(|block| block.codes.end <= code)];
        let entries = match block.decoded.get() {
            Some(entries) => entries,
            None => self.decode(block)?,
        };
        Ok((entries, code - block.codes.start))
    }

    fn decode<'a>(&self, block: &'a Block) -> Result<&'a Strings> {
        let page = &mut [Cursor::new(&block.encoded)];
        let entries = self.stream.decode(page, &[block.codes.len()], None, block.text_size)?;
        page[0].finish()?;
        if entries.size() != block.text_size {
            return Err(size_mismatch());
        }
        Ok(block.decoded.get_or_init(|| entries))
    }
}

impl Repeats {
    pub fn parse(head: &mut Cursor, context: Context) -> Result<Self> {
        Ok(Self {
            table: Table::parse(head, context)?,
            codes: Patches::parse(head, context)?,
            others: Box::new(TextStream::parse(head, context)?),
        })
    }

    /// The wanted strings. All the strings together may have at most `size_limit` bytes.
    pub fn decode(
        &self,
        pages: &mut Pages,
        counts: &[usize],
        wanted: Wanted,
        size_limit: usize,
    ) -> Result<Strings> {
        let repeated = self.codes.decode(pages, counts, wanted)?;
        check_codes(&repeated.values, self.table.len())?;
        let wanted_others = repeated.wanted_others.as_deref();
        let others =
            self.others.decode(pages, &repeated.other_counts, wanted_others, size_limit)?;

        let (mut entries, mut size) = (Vec::with_capacity(repeated.values.len()), others.size());
        for &code in &repeated.values {
            let (block, place) = self.table.find(code as usize)?;
            size = size.saturating_add(block.get(place).len());
            entries.push((block, place));
        }
        let mut merged = StringsBuilder::new(entries.len() + others.len(), size.min(size_limit));
        let mut entries = repeated.positions.iter().zip(entries).peekable();
        let mut next_other = 0;
        for at in 0..entries.len() + others.len() {
            match entries.next_if(|(position, _)| **position as usize == at) {
                Some((_, (block, place))) => merged.push_one_of(block.parts(), place),
                None => {
                    merged.push_one_of(others.parts(), next_other);
                    next_other += 1;
                }
            }
            merged.end_string();
        }
        merged.finish()
    }
}

/// A chunk's strings, split into those that several pages have and the others.
pub(super) struct RepeatedValues {
    /// In order of first appearance, which keeps the entries of a page in few blocks.
    entries: Strings,
    codes: Split<i32>,
    others: Strings,
    counts: Vec<usize>,
}

impl RepeatedValues {
    /// `None` if too little of the text repeats between pages. Zstd finds the repeats within one.
    pub fn find(strings: &Strings, pages: &[Range<usize>], effort: &Effort) -> Option<Self> {
        let is_possible = effort.text_trials && effort.allows(Encoding::Repeats) && pages.len() > 1;
        // A repeated value is seldom as costly as the average one, so more must repeat than be saved.
        if !is_possible || repeated_share(strings, pages) < 0.02 + 2.0 * effort.text_speed_share {
            return None;
        }
        let distinct = Distinct::by_hash(strings.iter(0..strings.len()), |_, _| true)?;
        let mut is_repeated = vec![false; distinct.firsts.len()];
        for page in pages {
            for &value in &distinct.codes[page.clone()] {
                is_repeated[value as usize] |=
                    (distinct.firsts[value as usize] as usize) < page.start;
            }
        }
        let mut entries = Strings::default();
        let add_entry = |(&first, is_repeated): (&u32, bool)| {
            let string = strings.get(first as usize);
            (is_repeated && string.len() >= LEAST_LENGTH).then(|| {
                entries.push(string);
                entries.len() as i32 - 1
            })
        };
        let entry_of: Vec<_> = distinct.firsts.iter().zip(is_repeated).map(add_entry).collect();
        let codes: Vec<_> = distinct.codes.iter().map(|&value| entry_of[value as usize]).collect();
        let others = strings.iter(0..strings.len()).zip(&codes).filter(|(_, code)| code.is_none());
        let (others, counts) = (others.map(|(string, _)| string).collect(), counts_of(pages));
        Some(Self { entries, codes: Split::of_present(&codes, &counts), others, counts })
    }

    /// `encode_text` drafts some strings that are cut into pages.
    pub fn draft(
        &self,
        effort: &Effort,
        encode_text: impl Fn(&Strings, &[Range<usize>]) -> Result<Draft>,
    ) -> Result<Draft> {
        let blocks = blocks_of(&self.entries);
        let table = encode_text(&self.entries, &blocks)?;
        let mut draft = Draft::new(Encoding::Repeats);
        draft.append_head_of(&table);
        draft.head.put_count(blocks.len());
        for (number, block) in blocks.into_iter().enumerate() {
            let mut encoded = Vec::new();
            table.write_page(number, &mut encoded);
            draft.head.put_count(block.len());
            draft.head.put_count(self.entries.bytes(block).len());
            draft.head.put_sized(&encoded);
        }
        draft.append(StreamEncoder::new(effort).encode_patches(&self.codes, &self.counts)?);
        let pages: Vec<_> = ranges_of(self.codes.unpatched_counts(&self.counts)).collect();
        draft.append(encode_text(&self.others, &pages)?);
        Ok(draft)
    }
}

fn blocks_of(entries: &Strings) -> Vec<Range<usize>> {
    let (mut blocks, mut start) = (Vec::new(), 0);
    for end in 1..=entries.len() {
        if end == entries.len() || entries.bytes(start..end).len() >= BLOCK_BYTES {
            blocks.push(start..end);
            start = end;
        }
    }
    blocks
}

/// Of the text that is new to its page, about the share that an earlier page had already.
///
/// A sample of positions would seldom hold the same value twice. So values are sampled by their
/// hash, which picks either all the appearances of a value or none.
fn repeated_share(strings: &Strings, pages: &[Range<usize>]) -> f64 {
    let greatest_hash = u64::MAX / (strings.len() / SAMPLE_VALUES).max(1) as u64;
    let mut last_pages = HashMap::with_hasher(FixedState::default());
    let (mut repeated, mut total) = (0, 0);
    for (number, page) in pages.iter().enumerate() {
        for string in strings.iter(page.clone()) {
            let hash = xxh3_64(string);
            if hash <= greatest_hash {
                let last_page = last_pages.insert(hash, number);
                if last_page != Some(number) {
                    total += string.len();
                    if last_page.is_some() && string.len() >= LEAST_LENGTH {
                        repeated += string.len();
                    }
                }
            }
        }
    }
    repeated as f64 / total.max(1) as f64
}
