//! The integers and byte strings that indexes, heads and pages are made of.

use crate::{Error, Result};

/// Reads from the front of a slice. Running past its end is an error.
#[derive(Clone, Debug)]
pub(crate) struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    pub fn rest(&self) -> &'a [u8] {
        self.0
    }

    pub fn take(&mut self, count: usize) -> Result<&'a [u8]> {
        self.0.split_off(..count).ok_or_else(ends_early)
    }

    pub fn byte(&mut self) -> Result<u8> {
        self.0.split_off_first().copied().ok_or_else(ends_early)
    }

    pub fn u32(&mut self) -> Result<u32> {
        let (bytes, rest) = self.0.split_first_chunk().ok_or_else(ends_early)?;
        self.0 = rest;
        Ok(u32::from_le_bytes(*bytes))
    }

    pub fn varint(&mut self) -> Result<u64> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 && (shift < 63 || byte < 2) {
                return Ok(value);
            }
        }
        Err(Error::corrupt("a varint exceeds 64 bits"))
    }

    pub fn signed(&mut self) -> Result<i64> {
        let zigzag = self.varint()?;
        Ok((zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))
    }

    /// A varint that may not exceed `limit`; `what` names it in the error.
    pub fn count(&mut self, limit: usize, what: &str) -> Result<usize> {
        let count = self.varint()?;
        if count > limit as u64 {
            return Err(Error::corrupt(format!("{what} is {count}, over the limit of {limit}")));
        }
        Ok(count as usize)
    }

    /// Bytes preceded by their length.
    pub fn sized(&mut self) -> Result<&'a [u8]> {
        let size = self.varint()?;
        self.take(usize::try_from(size).map_err(|_| ends_early())?)
    }

    pub fn finish(&self) -> Result<()> {
        match self.0.len() {
            0 => Ok(()),
            left => Err(Error::corrupt(format!("{left} bytes are left over after the data"))),
        }
    }
}

#[cold]
fn ends_early() -> Error {
    Error::corrupt("the data ends early")
}

/// Writes what a [`Cursor`] reads.
pub(crate) trait Put {
    fn put_varint(&mut self, value: u64);
    fn put_signed(&mut self, value: i64);
    fn put_count(&mut self, count: usize);
    /// How many there are, then each.
    fn put_counts(&mut self, counts: &[usize]);
    fn put_sized(&mut self, bytes: &[u8]);
}

impl Put for Vec<u8> {
    #[inline]
    fn put_varint(&mut self, value: u64) {
        match u8::try_from(value) {
            Ok(byte @ ..0x80) => self.push(byte),
            _ => prost::encoding::encode_varint(value, self),
        }
    }

    fn put_signed(&mut self, value: i64) {
        self.put_varint(((value << 1) ^ (value >> 63)) as u64);
    }

    #[inline]
    fn put_count(&mut self, count: usize) {
        self.put_varint(count as u64);
    }

    fn put_counts(&mut self, counts: &[usize]) {
        self.put_count(counts.len());
        counts.iter().for_each(|&count| self.put_count(count));
    }

    #[inline]
    fn put_sized(&mut self, bytes: &[u8]) {
        self.put_count(bytes.len());
        self.extend_from_slice(bytes);
    }
}
