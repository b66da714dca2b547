//! Text with few distinct values: each once in the head, and a code for each value.

use std::sync::{Mutex, OnceLock};

use arrow_array::ArrayRef;

use super::encode::encode_table;
use super::{Strings, TextStream, size_mismatch};
use crate::Result;
use crate::codec::with_best_features;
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
    pub fn of(strings: &Strings) -> Option<Self> {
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
        let order = renumber(&mut distinct, &sorted, table_bits);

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

pub(crate) struct Dictionary {
    entries: Strings,
    shortest: usize,
    longest: usize,
    /// Each entry in a block of one size, whose last byte is its length. A block is copied without
    /// a call or a branch, and what it overshoots is written over by the next.
    blocks: OnceLock<Vec<u8>>,
    /// The entries as a view array, once one is wanted.
    pub views: OnceLock<ArrayRef>,
    /// The last array that repeated one entry throughout, and that entry's code.
    pub repeated: Mutex<Option<(i32, ArrayRef)>>,
}

impl Dictionary {
    pub fn parse(head: &mut Cursor, context: Context) -> Result<Self> {
        let entries =
            TextStream::parse_table(head, context, context.table_limit, context.text_size)?;
        let lengths = || entries.iter(0..entries.len()).map(<[u8]>::len);
        let (shortest, longest) = (lengths().min().unwrap_or(0), lengths().max().unwrap_or(0));
        Ok(Self {
            entries,
            shortest,
            longest,
            blocks: OnceLock::new(),
            views: OnceLock::new(),
            repeated: Mutex::default(),
        })
    }

    pub fn entries(&self) -> &Strings {
        &self.entries
    }

    pub fn size_of(&self, codes: &[i32]) -> usize {
        codes.iter().map(|&code| self.entries.get(code as usize).len()).sum()
    }

    /// The length of every entry, if they all have one.
    pub fn common_length(&self) -> Option<usize> {
        (self.shortest == self.longest).then_some(self.longest)
    }

    /// The strings for checked codes, which must total `size` bytes.
    pub fn expand(&self, codes: &[i32], size: usize) -> Result<Strings> {
        let mut offsets = vec![0; codes.len() + 1];
        let ends = &mut offsets[1..];
        let data =
            self.join(codes.iter().copied().zip(ends), size, |offset, end| *offset = end as i32)?;
        Ok(Strings { offsets, data })
    }

    /// Like [`Self::expand`], without the offsets.
    pub fn concatenate(&self, codes: &[i32], size: usize) -> Result<Vec<u8>> {
        self.join(codes.iter().map(|&code| (code, ())), size, |(), _| {})
    }

    /// Calls `ended` with what came with each code, and where its string ends.
    fn join<T>(
        &self,
        codes: impl ExactSizeIterator<Item = (i32, T)>,
        size: usize,
        ended: impl Fn(T, usize),
    ) -> Result<Vec<u8>> {
        if size > codes.len().saturating_mul(self.longest) {
            return Err(size_mismatch());
        }
        let repays_blocks = self.blocks.get().is_some() || codes.len() >= self.entries.len() / 8;
        let data = match self.longest {
            ..8 if repays_blocks => self.join_blocks::<8, T>(codes, size, ended),
            ..16 if repays_blocks => self.join_blocks::<16, T>(codes, size, ended),
            ..32 if repays_blocks => self.join_blocks::<32, T>(codes, size, ended),
            ..64 if repays_blocks => self.join_blocks::<64, T>(codes, size, ended),
            _ => codes.into_iter().try_fold(Vec::with_capacity(size), |mut data, (code, with)| {
                data.extend_from_slice(self.entries.get(code as usize));
                ended(with, data.len());
                (data.len() <= size).then_some(data)
            }),
        };
        data.filter(|data| data.len() == size).ok_or_else(size_mismatch)
    }

    fn join_blocks<const BLOCK: usize, T>(
        &self,
        codes: impl Iterator<Item = (i32, T)>,
        size: usize,
        ended: impl Fn(T, usize),
    ) -> Option<Vec<u8>> {
        let blocks = self.blocks.get_or_init(|| {
            let mut blocks = vec![0; self.entries.len() * BLOCK];
            for (block, entry) in
                blocks.chunks_mut(BLOCK).zip(self.entries.iter(0..self.entries.len()))
            {
                block[..entry.len()].copy_from_slice(entry);
                block[BLOCK - 1] = entry.len() as u8;
            }
            blocks
        });
        let mut data = vec![0; size + BLOCK];
        let (blocks, out) = (blocks.as_chunks::<BLOCK>().0, &mut data[..]);
        let end = with_best_features(
            #[inline(always)]
            move || {
                // With both known, the loop needs only one check of the position.
                let (last_start, mut end) = (out.len().checked_sub(BLOCK)?, 0);
                for (code, with) in codes {
                    let block = blocks.get(code as usize).filter(|_| end <= last_start)?;
                    // Not an assignment, which the compiler splits around the length byte.
                    out[end..][..BLOCK].copy_from_slice(block);
                    end += usize::from(block[BLOCK - 1]);
                    ended(with, end);
                }
                Some(end)
            },
        )?;
        data.truncate(end);
        (end == size).then_some(data)
    }
}
