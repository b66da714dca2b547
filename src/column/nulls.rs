//! Writes and parses a page's null bitmap. Also converts between the dense form of values, which
//! leaves out the nulls, and the form with one value for each slot.

use std::borrow::Cow;
use std::ops::Deref;

use arrow_buffer::{BooleanBufferBuilder, NullBuffer};

use super::{Effort, bit_frames};
use crate::format::{Cursor, Encoding, Put};
use crate::{Error, Result};

const RAW: u8 = 0;
const RUNS: u8 = 1;
const COMPRESSED: u8 = 2;

/// A bitmap is compressed only if that saves this many bytes, which repays the time to decompress it.
const LEAST_SAVED_BYTES: usize = 64;

/// Writes the bitmap in its smallest form. It writes nothing when no slot or every slot is null, since
/// the null count in the index is enough to tell that.
///
/// Returns whether it is compressed, in which case the chunk must list [`Encoding::Sequences`].
pub(crate) fn write(
    nulls: Option<&NullBuffer>,
    effort: &Effort,
    out: &mut Vec<u8>,
) -> Result<bool> {
    let Some(nulls) = nulls.filter(|nulls| (1..nulls.len()).contains(&nulls.null_count())) else {
        return Ok(false);
    };
    let (words, raw_size) = (nulls.inner().bit_chunks(), nulls.len().div_ceil(8));
    let raw = || words.iter_padded().flat_map(u64::to_le_bytes).take(raw_size).collect::<Vec<u8>>();
    let (mut form, mut bytes) =
        runs(nulls, raw_size).map_or_else(|| (RAW, raw()), |runs| (RUNS, runs));
    if effort.finds_sequences
        && effort.allows(Encoding::Sequences)
        && bytes.len() > 2 * LEAST_SAVED_BYTES
    {
        let frame = bit_frames::write(&raw(), effort.zstd_level)?;
        if frame.len() + LEAST_SAVED_BYTES <= bytes.len() {
            (form, bytes) = (COMPRESSED, frame);
        }
    }
    out.push(form);
    out.extend(bytes);
    Ok(form == COMPRESSED)
}

/// The lengths of the runs of nulls and of values, or `None` if they take `limit` bytes or more.
fn runs(nulls: &NullBuffer, limit: usize) -> Option<Vec<u8>> {
    let (mut bytes, mut position) = (Vec::new(), 0);
    for (from, to) in nulls.valid_slices() {
        bytes.put_count(from - position);
        bytes.put_count(to - from);
        position = to;
        if bytes.len() >= limit {
            return None;
        }
    }
    Some(bytes)
}

/// Appends a bit for each of a page's `count` slots. The caller checks how many are null.
pub(crate) fn parse(
    page: &mut Cursor,
    count: usize,
    null_count: usize,
    out: &mut BooleanBufferBuilder,
) -> Result<()> {
    let mismatch = || Error::corrupt("the null bitmap disagrees with the index");
    if null_count == 0 || null_count == count {
        out.append_n(count, null_count == 0);
        return Ok(());
    }
    match page.byte()? {
        form @ (RAW | COMPRESSED) => {
            let bits: &Cow<[u8]> = &match form {
                RAW => page.take(count.div_ceil(8))?.into(),
                _ => bit_frames::parse(page, count.div_ceil(8))?.into(),
            };
            let set = arrow_buffer::bit_chunk_iterator::UnalignedBitChunk::new(bits, 0, count);
            if set.count_ones() != count - null_count {
                return Err(mismatch());
            }
            out.append_packed_range(0..count, bits);
        }
        RUNS => {
            let (mut nulls_left, mut values_left) = (null_count, count - null_count);
            while values_left > 0 {
                let nulls = page.count(nulls_left, "a run of nulls")?;
                let values = page.count(values_left, "a run of values")?;
                out.append_n(nulls, false);
                out.append_n(values, true);
                nulls_left -= nulls;
                values_left -= values;
            }
            out.append_n(nulls_left, false);
        }
        _ => return Err(Error::corrupt("the null bitmap has an unknown form")),
    }
    Ok(())
}

/// Whether nulls and values alternate so often that going slot by slot beats going run by run.
fn is_choppy(nulls: &NullBuffer) -> bool {
    let words = nulls.inner().bit_chunks();
    let changes: u32 = words.iter().map(|word| (word ^ word << 1).count_ones()).sum();
    changes as usize * 5 > nulls.len()
}

/// Puts each of `dense` in its slot, and zero in the null slots.
pub(crate) fn spread<T: Copy + Default>(dense: &[T], nulls: &NullBuffer) -> Vec<T> {
    let mut out = Vec::with_capacity(nulls.len().next_multiple_of(64));
    let mut next = 0;
    if is_choppy(nulls) {
        for word in nulls.inner().bit_chunks().iter_padded() {
            out.extend((0..64).map(|bit| {
                let is_valid = word >> bit & 1 == 1;
                let value = dense.get(next).copied().unwrap_or_default();
                next += usize::from(is_valid);
                std::hint::select_unpredictable(is_valid, value, T::default())
            }));
        }
    } else {
        for (from, to) in nulls.valid_slices() {
            out.resize(from, T::default());
            out.extend_from_slice(&dense[next..next + to - from]);
            next += to - from;
        }
    }
    out.resize(nulls.len(), T::default());
    out
}

/// The reverse of [`spread`].
pub(crate) fn compact<T: Copy>(values: &[T], nulls: &NullBuffer) -> Vec<T> {
    let mut dense = Vec::with_capacity(nulls.len() - nulls.null_count());
    nulls.valid_slices().for_each(|(from, to)| dense.extend_from_slice(&values[from..to]));
    dense
}

/// Like [`spread`], for the offsets of strings or lists: a null slot is empty.
///
/// The result has an offset for each slot and one more. They are the offsets of `dense`, in the same
/// order and with some repeated. `CheckedStrings` relies on this for memory safety, since it builds
/// arrays from them without checking them again.
pub(crate) fn spread_offsets<B>(dense: B, nulls: Option<&NullBuffer>) -> B
where
    B: Deref<Target = [i32]> + From<Vec<i32>>,
{
    let Some(nulls) = nulls else { return dense };
    let mut out = Vec::with_capacity(nulls.len() + 1);
    let mut next = 0;
    for (from, to) in nulls.valid_slices() {
        out.resize(from + 1, dense[next]);
        out.extend_from_slice(&dense[next + 1..=next + to - from]);
        next += to - from;
    }
    out.resize(nulls.len() + 1, dense[next]);
    out.into()
}
