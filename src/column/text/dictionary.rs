//! Text with few distinct values: each once in the head, and a code for each value.

use std::sync::OnceLock;

use arrow_array::ArrayRef;
use arrow_buffer::NullBuffer;
use arrow_schema::DataType;

use super::checked::CheckedViews;
use super::encode::encode_table;
use super::{CheckedStrings, Strings, TextStream, size_mismatch};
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
            0.6 * entries.len() as f64 * libm::log2(entries.len() as f64 / 2.0).max(0.0);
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
    entries: CheckedStrings,
    views: OnceLock<CheckedViews>,
}

impl Dictionary {
    /// Fails if `is_utf8` is set and an entry is not, whether or not it is used.
    pub fn parse(head: &mut Cursor, is_utf8: bool, context: Context) -> Result<Self> {
        let entries =
            TextStream::parse_table(head, context, context.table_limit, context.text_size)?;
        context.count_memory(entries.len() * size_of::<u128>());
        let entries = CheckedStrings::new(entries, is_utf8)?;
        Ok(Self { entries, views: OnceLock::new() })
    }

    pub fn entries(&self) -> &CheckedStrings {
        &self.entries
    }

    /// The entries as views of one buffer, which every array that is picked from them shares.
    pub fn views(&self) -> &CheckedViews {
        self.views.get_or_init(|| self.entries.views())
    }

    /// The array for checked `codes`, of which there is one for each slot that is not null. Their
    /// entries must total `size` bytes.
    pub fn array(
        &self,
        data_type: &DataType,
        codes: &[i32],
        nulls: Option<NullBuffer>,
        size: impl FnOnce() -> Result<usize>,
    ) -> Result<ArrayRef> {
        let positions = bytemuck::cast_slice(codes);
        if matches!(data_type, DataType::Utf8View | DataType::BinaryView) {
            let views = self.views().pick(positions).ok_or_else(size_mismatch)?;
            return Ok(views.array(data_type, nulls));
        }
        self.entries.pick(positions, size()?)?.array(data_type, nulls)
    }
}
