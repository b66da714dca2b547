//! Decodes strings whose bytes lie end to end in each page, as they are or in one zstd frame.

use std::io;
use std::ops::Range;

use zstd::zstd_safe::{
    ErrorCode, InBuffer, OutBuffer, ResetDirective, get_error_name, get_frame_content_size,
};

use super::checked::PADDING;
use super::{Strings, StringsBuilder, size_mismatch};
use crate::column::bit_frames::ZSTD;
use crate::column::integers::Pages;
use crate::column::ranges_of;
use crate::column::wanted::{Wanted, by_page};
use crate::format::Cursor;
use crate::{Error, Result};

/// Zstd decompresses this much at a time, so a frame of no more cannot be left early.
const ZSTD_BLOCK_BYTES: usize = 128 << 10;

/// A frame that is left early passes through a buffer that zstd keeps for the thread. So a larger
/// frame than this is decompressed whole.
const LARGEST_FRAME_LEFT_EARLY: usize = 8 << 20;

/// `offsets` are those of all the strings, of which `pages[i]` has `counts[i]`.
pub(super) fn decode(
    pages: &mut Pages,
    counts: &[usize],
    wanted: Wanted,
    offsets: Vec<i32>,
    is_compressed: bool,
) -> Result<Strings> {
    let bytes_of =
        |strings: Range<usize>| offsets[strings.start] as usize..offsets[strings.end] as usize;
    let mut stored = Vec::with_capacity(pages.len());
    for (page, strings) in pages.iter_mut().zip(ranges_of(counts.iter().copied())) {
        stored.push(match bytes_of(strings).len() {
            size if size > 0 && is_compressed => frame(page, size)?,
            size => page.take(size)?,
        });
    }
    let Some(wanted) = wanted else {
        let size = bytes_of(0..offsets.len() - 1).len();
        if is_compressed {
            return Ok(Strings { offsets, data: decompress(&stored, size)? });
        }
        let mut data = Vec::with_capacity(size + PADDING);
        stored.into_iter().for_each(|text| data.extend_from_slice(text));
        return Ok(Strings { offsets, data });
    };

    let string = |&at: &u32| bytes_of(at as usize..at as usize + 1);
    let size = wanted.iter().map(|at| string(at).len()).sum();
    let mut picked = StringsBuilder::new(wanted.len(), size);
    for ((strings, wanted), mut text) in by_page(counts, wanted).zip(stored) {
        let page = bytes_of(strings);
        let decompressed;
        let needed = wanted.last().map_or(0, |last| string(last).end - page.start);
        if is_compressed && needed > 0 {
            decompressed = decompress_start(text, page.len(), needed)?;
            text = &decompressed;
        }
        for bytes in wanted.iter().map(string) {
            picked.push_part(text, bytes.start - page.start..bytes.end - page.start);
            picked.end_string();
        }
    }
    picked.finish()
}

/// The next frame of a page, which must say that it holds `size` bytes.
fn frame<'a>(page: &mut Cursor<'a>, size: usize) -> Result<&'a [u8]> {
    // A block takes at least four bytes.
    const GREATEST_RATIO: usize = ZSTD_BLOCK_BYTES / 4;
    let frame = page.sized()?;
    match get_frame_content_size(frame) {
        Ok(Some(recorded)) if recorded == size as u64 && size / GREATEST_RATIO <= frame.len() => {
            Ok(frame)
        }
        _ => Err(Error::corrupt("a zstd frame disagrees with the lengths of its values")),
    }
}

/// The text of all the frames, which must be `size` bytes. A page without text has no frame.
fn decompress(frames: &[&[u8]], size: usize) -> Result<Vec<u8>> {
    let mut data = io::Cursor::new(Vec::with_capacity(size + PADDING));
    for frame in frames.iter().filter(|frame| !frame.is_empty()) {
        data.set_position(data.get_ref().len() as u64);
        ZSTD.with_borrow_mut(|zstd| zstd.decompress(&mut data, frame)).map_err(damaged)?;
    }
    Some(data.into_inner()).filter(|data| data.len() == size).ok_or_else(size_mismatch)
}

/// At least the first `needed` bytes of a frame's `size`.
fn decompress_start(frame: &[u8], size: usize, needed: usize) -> Result<Vec<u8>> {
    if needed.next_multiple_of(ZSTD_BLOCK_BYTES) >= size || size > LARGEST_FRAME_LEFT_EARLY {
        return decompress(&[frame], size);
    }
    let mut data = Vec::with_capacity(needed);
    let outcome = ZSTD.with_borrow_mut(|zstd| {
        zstd.reset(ResetDirective::SessionOnly)?;
        zstd.decompress_stream(&mut OutBuffer::around(&mut data), &mut InBuffer::around(frame))
    });
    match outcome {
        Ok(_) if data.len() >= needed => Ok(data),
        // Zstd refuses some sound frames as a stream, such as those with a very large window.
        _ => decompress(&[frame], size),
    }
}

fn damaged(code: ErrorCode) -> Error {
    Error::corrupt(format!("a zstd frame does not decompress: {}", get_error_name(code)))
}
