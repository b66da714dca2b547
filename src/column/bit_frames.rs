//! Zstd frames of packed bits, whose size the reader knows beforehand. Sequences of integers and null
//! bitmaps are stored so.

use std::cell::RefCell;

use zstd::zstd_safe::{DCtx, get_frame_content_size};

use crate::format::{Cursor, Put};
use crate::{Error, Result};

thread_local! {
    /// The thread's one decompressor, which the frames of text use too.
    pub(super) static ZSTD: RefCell<DCtx<'static>> = RefCell::new(DCtx::create());
}

/// A frame of `bytes`, with its length before it.
pub(super) fn write(bytes: &[u8], level: i32) -> Result<Vec<u8>> {
    let mut sized = Vec::new();
    sized.put_sized(&zstd::bulk::compress(bytes, level)?);
    Ok(sized)
}

/// Reads what [`write()`] wrote. Fails unless the frame holds exactly `size` bytes.
pub(super) fn parse(page: &mut Cursor, size: usize) -> Result<Vec<u8>> {
    let frame = page.sized()?;
    if get_frame_content_size(frame).ok().flatten() != Some(size as u64) {
        return Err(Error::corrupt("a zstd frame disagrees with the number of its values"));
    }
    let mut bytes = Vec::with_capacity(size);
    if ZSTD.with_borrow_mut(|zstd| zstd.decompress(&mut bytes, frame)) != Ok(size) {
        return Err(Error::corrupt("a zstd frame of packed bits does not decompress"));
    }
    Ok(bytes)
}
