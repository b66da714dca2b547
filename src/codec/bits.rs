//! Reads and writes fields of any number of bits, packed with the least significant bit first.

use super::number::low_ones;
use crate::{Error, Result};

const CUT_SHORT: &str = "Pco data ends too early";

/// The error for input that ends in the middle of something.
pub(super) fn cut_short() -> Error {
    Error::corrupt(CUT_SHORT)
}

/// Whether more bytes might have avoided this error.
pub(super) fn is_cut_short(error: &Error) -> bool {
    error.message() == CUT_SHORT
}

/// Reads metadata and the start of a page. Latents are read by the kernels.
pub(super) struct BitReader<'a> {
    bytes: &'a [u8],
    position: usize,
}

impl<'a> BitReader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self::at(bytes, 0)
    }

    /// Starts at a bit position within `bytes`.
    pub fn at(bytes: &'a [u8], position: usize) -> Self {
        Self { bytes, position }
    }

    /// Fails unless `count` more bits are there. Calling this before allocating room for them keeps
    /// a damaged count from asking for much memory.
    #[inline]
    pub fn require(&self, count: u64) -> Result<()> {
        if self.position as u64 + count > self.bytes.len() as u64 * 8 {
            return Err(cut_short());
        }
        Ok(())
    }

    /// Reads a field of up to 64 bits.
    #[inline]
    pub fn read(&mut self, count: u32) -> Result<u64> {
        self.require(count.into())?;
        let rest = &self.bytes[self.position / 8..];
        let window = match rest.first_chunk() {
            Some(bytes) => u128::from_le_bytes(*bytes),
            None => rest.iter().rev().fold(0, |window, &byte| window << 8 | u128::from(byte)),
        };
        let value = (window >> (self.position % 8)) as u64 & low_ones(count);
        self.position += count as usize;
        Ok(value)
    }

    /// Skips the padding up to the next byte, and returns how many bytes have been read. Fails
    /// unless the padding is zeros.
    #[inline]
    pub fn align(&mut self) -> Result<usize> {
        if self.read(self.position.wrapping_neg() as u32 % 8)? != 0 {
            return Err(Error::corrupt("Pco padding bits are not zero"));
        }
        Ok(self.position / 8)
    }
}

/// Appends fields to a vector. Bits that do not fill a byte are held back until more follow, or
/// until [`BitWriter::align`] is called.
pub(super) struct BitWriter<'a> {
    out: &'a mut Vec<u8>,
    pending: Pending,
}

/// Fewer than eight bits that do not fill a byte yet.
#[derive(Clone, Copy, Default)]
struct Pending {
    bits: u64,
    count: u32,
}

impl<'a> BitWriter<'a> {
    pub fn new(out: &'a mut Vec<u8>) -> Self {
        Self { out, pending: Pending::default() }
    }

    /// Writes a field of up to 64 bits. `value` must fit in it.
    pub fn write(&mut self, value: u64, count: u32) {
        debug_assert_eq!(value & !low_ones(count), 0);
        let bits = u128::from(self.pending.bits) | u128::from(value) << self.pending.count;
        let count = self.pending.count + count;
        let length = self.out.len() + count as usize / 8;
        self.out.extend_from_slice(&bits.to_le_bytes());
        self.out.truncate(length);
        self.pending = Pending { bits: (bits >> (count & !7)) as u64, count: count % 8 };
    }

    /// Lets `fill` write many fields quickly. They are collected in `buffer`, and then appended
    /// together.
    #[inline(always)]
    pub fn write_burst(&mut self, buffer: &mut BurstBuffer, fill: impl FnOnce(&mut Burst)) {
        let mut burst = Burst { buffer, length: 0, pending: self.pending };
        fill(&mut burst);
        self.pending = burst.pending;
        self.out.extend_from_slice(&burst.buffer[..burst.length]);
    }

    /// Pads with zeros up to the next byte.
    pub fn align(&mut self) {
        self.write(0, self.pending.count.wrapping_neg() % 8);
    }
}

/// The most bytes that a burst can hold. A batch of the longest codes and offsets takes fewer.
const BURST_BYTES: usize = 4096;

/// Each field is stored as eight whole bytes, so the buffer has eight to spare.
pub(super) type BurstBuffer = [u8; BURST_BYTES + 8];

/// A run of fields that fits a fixed buffer, so that no write needs a check.
pub(super) struct Burst<'a> {
    buffer: &'a mut BurstBuffer,
    length: usize,
    pending: Pending,
}

impl Burst<'_> {
    /// The widest field that fits in 64 bits together with the pending ones.
    pub const MAX_FIELD: u32 = 56;

    /// Writes a field for each item, as [`Self::write`] does. `field` gives its value and its count
    /// of bits.
    #[inline(always)]
    pub fn write_each<T>(
        &mut self,
        items: impl Iterator<Item = T>,
        field: impl Fn(T) -> (u64, u32),
    ) {
        // Working on a copy lets the compiler keep the length and the pending bits in registers.
        let mut copy = Burst { buffer: self.buffer, length: self.length, pending: self.pending };
        for item in items {
            let (value, count) = field(item);
            copy.write(value, count);
        }
        (self.length, self.pending) = (copy.length, copy.pending);
    }

    /// Writes a field of up to `MAX_FIELD` bits. `value` must fit in it.
    #[inline(always)]
    pub fn write(&mut self, value: u64, count: u32) {
        let bits = self.pending.bits | value << self.pending.count;
        let count = self.pending.count + count;
        let at = self.length % BURST_BYTES;
        self.buffer[at..at + 8].copy_from_slice(&bits.to_le_bytes());
        self.length += count as usize / 8;
        self.pending = Pending { bits: bits >> (count & 56), count: count % 8 };
    }
}
