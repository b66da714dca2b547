//! Text and binary values.

mod checked;
mod compress;
mod dictionary;
mod draft;
mod encode;
mod frames;
mod fronts;
mod pattern;
mod quotes;
mod repeats;
mod stream;
mod template;
mod tokens;

use std::ops::Range;

pub(crate) use checked::CheckedStrings;
pub(crate) use compress::quick_size;
pub(crate) use dictionary::{Coded, Dictionary};
pub(crate) use draft::TextDraft;
pub(crate) use encode::{encode, encode_or_keep};
pub(crate) use quotes::{Excerpts, PageText, Quotation, Quotes, Source, Sources};
pub(crate) use stream::TextStream;
pub(crate) use template::{Filled, Template, push_integer};

use super::integers::extremes;
use crate::codec::Filler;
use crate::{Error, Result};

/// Byte strings end to end, as Arrow holds them. They total at most `i32::MAX` bytes.
#[derive(Clone, Debug)]
pub(crate) struct Strings {
    pub offsets: Vec<i32>,
    pub data: Vec<u8>,
}

impl Default for Strings {
    fn default() -> Self {
        Self { offsets: vec![0], data: Vec::new() }
    }
}

impl Strings {
    /// With room for `count` strings of `size` bytes in all.
    pub fn with_capacity(count: usize, size: usize) -> Self {
        let mut offsets = Vec::with_capacity(count + 1);
        offsets.push(0);
        Self { offsets, data: Vec::with_capacity(size) }
    }

    pub fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    pub fn size(&self) -> usize {
        self.offsets[self.len()] as usize
    }

    /// The offsets, and the bytes that they point into.
    #[inline]
    pub fn parts(&self) -> (&[i32], &[u8]) {
        (&self.offsets, &self.data)
    }

    #[inline]
    pub fn get(&self, at: usize) -> &[u8] {
        self.bytes(at..at + 1)
    }

    /// The bytes of several strings.
    #[inline]
    pub fn bytes(&self, strings: Range<usize>) -> &[u8] {
        &self.data[self.offsets[strings.start] as usize..self.offsets[strings.end] as usize]
    }

    #[inline]
    pub fn iter(&self, strings: Range<usize>) -> impl ExactSizeIterator<Item = &[u8]> + Clone {
        let offsets = self.offsets[strings.start..=strings.end].windows(2);
        offsets.map(|ends| &self.data[ends[0] as usize..ends[1] as usize])
    }

    #[inline]
    pub fn push(&mut self, string: &[u8]) {
        self.data.extend_from_slice(string);
        self.offsets.push(self.data.len() as i32);
    }

    /// Adds the strings that end at `ends` within `bytes`.
    pub fn extend(&mut self, bytes: &[u8], ends: impl Iterator<Item = usize>) {
        let start = self.data.len();
        self.data.extend_from_slice(bytes);
        self.offsets.extend(ends.map(|end| (start + end) as i32));
    }
}

impl<'a> FromIterator<&'a [u8]> for Strings {
    fn from_iter<I: IntoIterator<Item = &'a [u8]>>(strings: I) -> Self {
        let mut all = Self::default();
        strings.into_iter().for_each(|string| all.push(string));
        all
    }
}

/// Builds [`Strings`] a piece at a time.
struct StringsBuilder {
    data: Filler<u8>,
    offsets: Filler<i32>,
}

impl StringsBuilder {
    /// A piece of up to this many bytes is copied without a call.
    const BLOCK: usize = 32;

    /// For `count` strings of at most `size_limit` bytes in all.
    #[inline(always)]
    fn new(count: usize, size_limit: usize) -> Self {
        let mut offsets = Filler::new(count + 1);
        offsets.push(0);
        Self { data: Filler::new(size_limit), offsets }
    }

    /// Adds `bytes[piece]` to the current string.
    #[inline(always)]
    fn push_part(&mut self, bytes: &[u8], piece: Range<usize>) {
        self.data.push_part::<{ Self::BLOCK }>(bytes, piece);
    }

    /// Adds one of some other strings, given by their offsets and bytes, to the current string.
    #[inline(always)]
    fn push_one_of(&mut self, (offsets, bytes): (&[i32], &[u8]), at: usize) {
        self.push_part(bytes, offsets[at] as usize..offsets[at + 1] as usize);
    }

    #[inline(always)]
    fn end_string(&mut self) {
        self.offsets.push(self.data.len() as i32);
    }

    /// Fails if the strings have passed their limit.
    #[inline(always)]
    fn finish(self) -> Result<Strings> {
        let parts = self.offsets.finish().zip(self.data.finish());
        parts.map(|(offsets, data)| Strings { offsets, data }).ok_or_else(size_mismatch)
    }
}

fn counts_of(pages: &[Range<usize>]) -> Vec<usize> {
    pages.iter().map(Range::len).collect()
}

/// Turns lengths into offsets, which may not pass `limit`.
pub(crate) fn offsets_of(lengths: &[i32], limit: usize) -> Result<Vec<i32>> {
    let mut offsets = Vec::with_capacity(lengths.len() + 1);
    let mut end = 0i64;
    offsets.push(0);
    offsets.extend(lengths.iter().map(|&length| {
        end += i64::from(length);
        end as i32
    }));
    if extremes(lengths).0 < 0 || end > limit.min(i32::MAX as usize) as i64 {
        return Err(size_mismatch());
    }
    Ok(offsets)
}

#[cold]
pub(crate) fn size_mismatch() -> Error {
    Error::corrupt("the lengths of the values do not add up to their recorded size")
}
