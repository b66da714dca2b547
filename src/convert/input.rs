//! One version of one file, local or remote, for readers that block.

use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;

use bytes::{Buf, Bytes};
use object_store::ObjectMeta;
use tokio::runtime::Handle;

use crate::Result;
use crate::store::{Fetcher, Location};

/// Reads start at this size, since many callers look only at the start of a file. The size doubles
/// with each further read.
const FIRST_READ_BYTES: u64 = 256 << 10;
const LARGEST_READ_BYTES: u64 = 16 << 20;

/// A file to be read. It holds no file descriptor, so a table may have any number of them.
#[derive(Clone)]
pub(super) struct Input {
    pub location: Location,
    pub meta: ObjectMeta,
    pub runtime: Handle,
    name: String,
}

impl Input {
    pub fn new(location: Location, meta: ObjectMeta, name: Option<&str>) -> Self {
        let name = name.map_or_else(|| location.to_string(), str::to_owned);
        Self { location, meta, runtime: Handle::current(), name }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn size(&self) -> u64 {
        self.meta.size
    }

    /// Fetches the ranges together.
    pub fn read(&self, ranges: &[Range<u64>]) -> Result<Vec<Bytes>> {
        use futures::{StreamExt, TryStreamExt};

        let fetcher = self.fetcher();
        let reads = futures::stream::iter(ranges).map(|range| fetcher.read(range.clone()));
        self.runtime.block_on(reads.buffered(8).try_collect())
    }

    pub fn read_range(&self, range: Range<u64>) -> Result<Bytes> {
        self.runtime.block_on(self.fetcher().read(range))
    }

    pub fn reader(&self) -> InputReader {
        InputReader {
            fetcher: self.fetcher(),
            runtime: self.runtime.clone(),
            position: 0,
            ahead: Bytes::new(),
            read_bytes: FIRST_READ_BYTES,
        }
    }

    fn fetcher(&self) -> Fetcher {
        Fetcher::new(&self.location, self.meta.clone())
    }
}

pub(super) struct InputReader {
    fetcher: Fetcher,
    runtime: Handle,
    position: u64,
    /// The bytes from `position` on that are fetched already.
    ahead: Bytes,
    read_bytes: u64,
}

impl Read for InputReader {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let size = self.fetcher.meta().size;
        if self.ahead.is_empty() && self.position < size {
            let range = self.position..size.min(self.position + self.read_bytes);
            self.ahead = self.runtime.block_on(self.fetcher.read(range))?;
            self.read_bytes = LARGEST_READ_BYTES.min(self.read_bytes * 2);
        }
        let length = out.len().min(self.ahead.len());
        self.ahead.copy_to_slice(&mut out[..length]);
        self.position += length as u64;
        Ok(length)
    }
}

impl Seek for InputReader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let target = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::Current(distance) => self.position.checked_add_signed(distance),
            SeekFrom::End(distance) => self.fetcher.meta().size.checked_add_signed(distance),
        };
        let target = target.ok_or_else(|| crate::Error::corrupt("the file is cut short"))?;
        match target.checked_sub(self.position) {
            Some(distance) if distance <= self.ahead.len() as u64 => {
                self.ahead.advance(distance as usize)
            }
            _ => self.ahead.clear(),
        }
        self.position = target;
        Ok(target)
    }
}
