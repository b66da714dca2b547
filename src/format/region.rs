//! A span of the file under one checksum.

use std::ops::Range;

use super::{Cursor, Put};
use crate::{Error, Result};

#[cfg(test)]
thread_local! {
    /// Lets a test damage a file as if every checksum had been recomputed afterwards.
    pub(crate) static IGNORE_CHECKSUMS: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Region {
    pub offset: u64,
    pub size: u64,
    pub checksum: u32,
}

impl Region {
    /// Describes `bytes`. Offsets are never stored, so a writer leaves them at zero.
    pub fn of(bytes: &[u8]) -> Self {
        Self { offset: 0, size: bytes.len() as u64, checksum: crc32fast::hash(bytes) }
    }

    pub fn range(&self) -> Range<u64> {
        self.offset..self.offset + self.size
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        out.put_varint(self.size);
        if self.size > 0 {
            out.extend(self.checksum.to_le_bytes());
        }
    }

    /// Parses a region that lies at the front of `space`, and removes it from `space`.
    pub fn parse(cursor: &mut Cursor, space: &mut Range<u64>) -> Result<Self> {
        let size = cursor.varint()?;
        if size > space.end - space.start {
            return Err(Error::corrupt(format!("a part of {size} bytes overruns its place")));
        }
        let checksum = if size > 0 { cursor.u32()? } else { 0 };
        let offset = space.start;
        space.start += size;
        Ok(Self { offset, size, checksum })
    }

    pub fn check(&self, bytes: &[u8], what: &str) -> Result<()> {
        #[cfg(test)]
        if IGNORE_CHECKSUMS.get() {
            return Ok(());
        }
        // A fuzzer could never get past a checksum to the code behind it.
        if cfg!(fuzzing) || crc32fast::hash(bytes) == self.checksum {
            return Ok(());
        }
        let Range { start, end } = self.range();
        Err(Error::corrupt(format!("the {what} at bytes {start}..{end} fails its checksum")))
    }
}
