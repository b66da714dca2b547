//! Text with few distinct values: each once in the head, and a code for each value.

use std::sync::OnceLock;

use arrow_array::ArrayRef;
use arrow_buffer::OffsetBuffer;

use super::encode::encode_table;
use super::{Strings, TextStream, size_mismatch};
use crate::Result;
use crate::column::Effort;
use crate::column::draft::Draft;
use crate::column::integers::{Context, Distinct, renumber};
use crate::format::{Cursor, Encoding};

/// Strings that have been given codes.
pub(crate) struct Coded {
    pub entries: Strings,
    pub codes: Vec<i32>,
    /// Each entry's place in sorted order.
    pub ranks: Vec<i32>,
}

impl Coded {
    /// `None` if too few of the strings repeat.
    pub fn of(strings: &Strings, effort: &Effort) -> Option<Self> {
        let count = strings.len();
        let go_on = |distinct: usize, seen: usize| {
            // If nearly all of the first eighth are new, over half of the whole will be.
            distinct <= count.div_ceil(2) && (seen < count / 8 + 256 || distinct * 10 < seen * 9)
        };
        let longest = strings.iter(0..count).map(<[u8]>::len).max()?;
        let mut distinct = match longest {
            ..8 => Distinct::by_hash((0..count).map(|at| packed(strings, at) as u64), go_on),
            8..16 => Distinct::by_hash((0..count).map(|at| packed(strings, at)), go_on),
            _ => Distinct::by_hash(strings.iter(0..count), go_on),
        }?;

        let entries: Vec<&[u8]> =
            distinct.firsts.iter().map(|&at| strings.get(at as usize)).collect();
        let mut sorted: Vec<u32> = (0..entries.len() as u32).collect();
        sorted.sort_unstable_by_key(|&code| entries[code as usize]);
        // Front coding wins back most of the bits that an arbitrary order holds.
        let disorder_bits =
            0.6 * entries.len() as f64 * (entries.len() as f64 / 2.0).log2().max(0.0);
        let table_bits = |order: &[u32]| if order == sorted { 0.0 } else { disorder_bits };
        let order = renumber(&mut distinct, &sorted, effort, table_bits);

        let mut old_ranks = vec![0; sorted.len()];
        sorted.iter().enumerate().for_each(|(rank, &old)| old_ranks[old as usize] = rank as i32);
        Some(Self {
            entries: order.iter().map(|&old| entries[old as usize]).collect(),
            codes: distinct.codes,
            ranks: order.iter().map(|&old| old_ranks[old as usize]).collect(),
        })
    }

    /// The start of the chunk's head; the codes follow it.
    pub fn draft_entries(&self, effort: &Effort) -> Result<Draft> {
        let mut draft = Draft::new(Encoding::Dictionary);
        encode_table(&self.entries, effort, &mut draft)?;
        Ok(draft)
    }
}

/// A string of under 16 bytes as one number, which hashes and compares far faster. A bit above its
/// last byte marks its length.
#[inline(always)]
fn packed(strings: &Strings, at: usize) -> u128 {
    let (start, end) = (strings.offsets[at] as usize, strings.offsets[at + 1] as usize);
    let bytes = strings.data[start..].first_chunk().copied().unwrap_or_else(|| {
        let mut bytes = [0; 16];
        bytes[..end - start].copy_from_slice(&strings.data[start..end]);
        bytes
    });
    let marker = 1u128 << (8 * (end - start));
    u128::from_le_bytes(bytes) & (marker - 1) | marker
}

/// Entries are copied a block at a time, so this much may be read and written past the last one.
const PADDING: usize = 64;

pub(crate) struct Dictionary {
    entries: Strings,
    /// The start and length of each entry, and of an empty one after them.
    spans: Vec<(u32, u32)>,
    longest: usize,
    /// The entries as a view array, once one is wanted.
    pub views: OnceLock<ArrayRef>,
}

impl Dictionary {
    pub fn parse(head: &mut Cursor, context: Context, size_limit: usize) -> Result<Self> {
        let mut entries = TextStream::parse_table(head, context, context.table_limit, size_limit)?;
        entries.data.extend([0; PADDING]);
        let spans: Vec<_> = entries
            .offsets
            .windows(2)
            .map(|ends| (ends[0] as u32, (ends[1] - ends[0]) as u32))
            .chain([(0, 0)])
            .collect();
        let longest = spans.iter().map(|&(_, length)| length as usize).max().unwrap_or(0);
        Ok(Self { entries, spans, longest, views: OnceLock::new() })
    }

    pub fn entries(&self) -> &Strings {
        &self.entries
    }

    /// The code of an empty string, to stand in null slots.
    pub fn empty_code(&self) -> i32 {
        self.entries.len() as i32
    }

    pub fn size_of(&self, codes: &[i32]) -> usize {
        codes.iter().map(|&code| self.spans[code as usize].1 as usize).sum()
    }

    /// The offsets and bytes of the strings for checked codes, which must total `size`.
    pub fn expand(&self, codes: &[i32], size: usize) -> Result<(OffsetBuffer<i32>, Vec<u8>)> {
        if size > codes.len().saturating_mul(self.longest) {
            return Err(size_mismatch());
        }
        // One byte more than is due, so that too much text shows as such.
        let limit = (size + 1).min(i32::MAX as usize);
        let mut data = vec![0; limit + PADDING];
        let offsets = match self.longest {
            ..=8 => self.copy::<8>(codes, &mut data, limit),
            9..=16 => self.copy::<16>(codes, &mut data, limit),
            17..=32 => self.copy::<32>(codes, &mut data, limit),
            _ => self.copy::<PADDING>(codes, &mut data, limit),
        };
        data.truncate(size);
        if offsets[codes.len()] as usize == size {
            Ok((offsets, data))
        } else {
            Err(size_mismatch())
        }
    }

    /// Copies while Arrow sums the lengths, which spares it a pass to check the offsets.
    fn copy<const BLOCK: usize>(
        &self,
        codes: &[i32],
        data: &mut [u8],
        limit: usize,
    ) -> OffsetBuffer<i32> {
        let (source, spans, mut end) = (&self.entries.data[..], &self.spans[..], 0);
        OffsetBuffer::from_lengths(codes.iter().map(move |&code| {
            let (start, length) = spans[code as usize];
            let (start, mut length) = (start as usize, length as usize);
            if (BLOCK < PADDING || length <= BLOCK) && end + length <= limit {
                data[end..end + BLOCK].copy_from_slice(&source[start..start + BLOCK]);
            } else {
                length = length.min(limit - end);
                data[end..end + length].copy_from_slice(&source[start..start + length]);
            }
            end += length;
            length
        }))
    }
}
