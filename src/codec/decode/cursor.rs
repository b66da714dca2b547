//! A position in a page, which always has the readable bytes after it that the kernels ask for.

use crate::Result;
use crate::codec::bits::{BitReader, cut_short};

/// The kernels check no bounds within a batch, so there must be enough bytes for the longest batch
/// that the bins allow. Near its end a page has fewer. From there on, the cursor reads a copy of
/// the rest of the page that is padded with zeros.
pub(super) struct Cursor<'a> {
    page: &'a [u8],
    /// The byte of the page at which the copy starts, once there is one.
    copied_from: Option<usize>,
    copy: &'a mut Vec<u8>,
    /// The next bit of the page or, once there is one, of the copy.
    position: usize,
}

impl<'a> Cursor<'a> {
    pub fn new(page: &'a [u8], first_byte: usize, copy: &'a mut Vec<u8>) -> Self {
        Self { page, copied_from: None, copy, position: 8 * first_byte }
    }

    /// Makes `room` bytes readable from the position on. No later call may ask for more.
    #[inline]
    pub fn make_room(&mut self, room: usize) {
        let byte = self.position / 8;
        if self.copied_from.is_none() && self.page.len() - byte < room {
            self.copy.clear();
            self.copy.extend_from_slice(&self.page[byte..]);
            self.copy.resize(self.copy.len() + room, 0);
            self.copied_from = Some(byte);
            self.position %= 8;
        }
    }

    #[inline]
    pub fn bytes_and_position(&mut self) -> (&[u8], &mut usize) {
        (if self.copied_from.is_some() { self.copy } else { self.page }, &mut self.position)
    }

    #[inline]
    fn page_position(&self) -> usize {
        8 * self.copied_from.unwrap_or(0) + self.position
    }

    /// Fails if what was read came partly from the padding.
    #[inline]
    pub fn check(&self) -> Result<()> {
        if self.page_position().div_ceil(8) > self.page.len() { Err(cut_short()) } else { Ok(()) }
    }

    /// Ends the page and returns its size in bytes.
    pub fn finish(&self) -> Result<usize> {
        BitReader::at(self.page, self.page_position()).align()
    }
}
