//! Text and binary values.

mod compress;
mod dictionary;
mod draft;
mod encode;
mod pattern;
mod quotes;
mod repeats;
mod stream;
mod template;
mod tokens;

use std::ops::Range;

pub(crate) use compress::quick_size;
pub(crate) use dictionary::{Coded, Dictionary};
pub(crate) use draft::TextDraft;
pub(crate) use encode::{encode, encode_or_keep};
pub(crate) use quotes::{Excerpts, PageText, Quotation, Quoted, Quotes, Source};
pub(crate) use stream::{Text, TextStream};
pub(crate) use template::{Template, push_integer};

use super::integers::extremes;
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

    /// Adds some consecutive strings of `other`.
    #[inline]
    pub fn extend_from(&mut self, other: &Self, strings: Range<usize>) {
        let start = other.offsets[strings.start];
        let ends = other.offsets[strings.start + 1..=strings.end].iter();
        self.extend(other.bytes(strings), ends.map(|end| (end - start) as usize));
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
