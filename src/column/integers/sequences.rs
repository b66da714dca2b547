//! Integers from a narrow range, packed into a few bits each and then compressed with zstd.
//!
//! Pco prices each value by itself. Zstd instead finds whole stretches that come again, such as the
//! steps of a request in a trace, or the same tags on many items.

use rayon::prelude::*;

use super::{Lane, extremes};
use crate::codec::convert;
use crate::column::draft::Draft;
use crate::column::{bit_frames, ranges_of};
use crate::format::{Cursor, Encoding, Put};
use crate::{Error, Result};

/// No value straddles two bytes unless it fills them, so equal stretches give equal bytes often enough
/// for zstd to find them.
const WIDTHS: [u8; 5] = [1, 2, 4, 8, 16];

/// How the values of a stream are turned into bytes.
#[derive(Clone, Copy)]
pub(crate) struct Sequences<L> {
    /// What is subtracted from each value.
    base: L,
    /// The bits for each value, which is one of `WIDTHS`.
    width: u8,
}

impl<L: Lane> Sequences<L> {
    /// `None` if the values lie too far apart.
    pub fn of(values: &[L]) -> Option<Self> {
        let (base, greatest) = extremes(values);
        let span = base.into().abs_diff(greatest.into());
        WIDTHS.into_iter().find(|width| span >> width == 0).map(|width| Self { base, width })
    }

    /// A page of some of the values that this was made of.
    pub fn compress(self, values: &[L], level: i32) -> Result<Vec<u8>> {
        let offset = move |value: L| value.minus(self.base).into() as u16;
        let bytes = match self.width {
            1 => pack::<8, L>(values, offset),
            2 => pack::<4, L>(values, offset),
            4 => pack::<2, L>(values, offset),
            8 => pack::<1, L>(values, offset),
            _ => convert(values, move |value| offset(value).to_le_bytes()).into_flattened(),
        };
        bit_frames::write(&bytes, level)
    }

    /// Drafts the values that this was made of, cut into pages of `counts`.
    pub fn draft(self, values: &[L], counts: &[usize], level: i32) -> Result<Draft> {
        let write =
            |page: &[L]| if page.is_empty() { Ok(Vec::new()) } else { self.compress(page, level) };
        let pages: Vec<_> = ranges_of(counts.iter().copied()).map(|page| &values[page]).collect();
        let mut draft = Draft::new(Encoding::Sequences);
        draft.head.put_signed(self.base.into());
        draft.head.push(self.width);
        draft.append_bytes(pages.into_par_iter().map(write).collect::<Result<_>>()?);
        Ok(draft)
    }

    /// Reads what follows the id in a head.
    pub fn parse(head: &mut Cursor) -> Result<Self> {
        match (L::wrap(head.signed()?), head.byte()?) {
            (base, width) if WIDTHS.contains(&width) => Ok(Self { base, width }),
            (_, width) => Err(Error::corrupt(format!("sequences cannot be {width} bits wide"))),
        }
    }

    /// All the values, of which `pages[i]` has `counts[i]`.
    pub fn decode(self, pages: &mut [Cursor], counts: &[usize]) -> Result<Vec<L>> {
        let mut values = Vec::new();
        let value = move |offset: u16| self.base.plus(L::wrap(offset.into()));
        for (page, &count) in pages.iter_mut().zip(counts).filter(|(_, count)| **count > 0) {
            let bytes = bit_frames::parse(page, (count * usize::from(self.width)).div_ceil(8))?;
            let mut unpacked = match self.width {
                1 => unpack::<8, L>(&bytes, value),
                2 => unpack::<4, L>(&bytes, value),
                4 => unpack::<2, L>(&bytes, value),
                8 => unpack::<1, L>(&bytes, value),
                _ => convert(bytes.as_chunks().0, move |pair| value(u16::from_le_bytes(pair))),
            };
            unpacked.truncate(count);
            if values.is_empty() {
                values = unpacked;
            } else {
                values.extend(unpacked);
            }
        }
        Ok(values)
    }
}

/// Puts the offsets of `PER_BYTE` values into each byte, the first in its lowest bits.
fn pack<const PER_BYTE: usize, L: Lane>(values: &[L], offset: impl Fn(L) -> u16 + Copy) -> Vec<u8> {
    let byte = move |values: &[L]| {
        let shifted =
            values.iter().enumerate().map(|(at, &one)| offset(one) << (at * 8 / PER_BYTE));
        shifted.fold(0, |byte, bits| byte | bits as u8)
    };
    let (groups, rest) = values.as_chunks::<PER_BYTE>();
    let mut bytes = convert(groups, move |group| byte(&group));
    bytes.extend((!rest.is_empty()).then(|| byte(rest)));
    bytes
}

/// The reverse of [`pack`]. It also returns values for the padding of the last byte.
fn unpack<const PER_BYTE: usize, L: Lane>(bytes: &[u8], value: impl Fn(u16) -> L + Copy) -> Vec<L> {
    let group = move |byte: u8| -> [L; PER_BYTE] {
        let width = 8 / PER_BYTE;
        std::array::from_fn(|at| value(u16::from(byte) >> (at * width) & ((1 << width) - 1)))
    };
    convert(bytes, group).into_flattened()
}
