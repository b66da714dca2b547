//! Writes and parses a page's null bitmap. Also converts between the dense form of values, which
//! leaves out the nulls, and the form with one value for each slot.

use std::ops::Deref;

use arrow_buffer::{BooleanBufferBuilder, NullBuffer};

use crate::format::{Cursor, Put};
use crate::{Error, Result};

const RAW: u8 = 0;
const RUNS: u8 = 1;

/// Writes the bitmap as runs, or raw if that is smaller. It writes nothing when no slot or every
/// slot is null, since the null count in the index is enough to tell that.
pub(crate) fn write(nulls: Option<&NullBuffer>, out: &mut Vec<u8>) {
    let Some(nulls) = nulls.filter(|nulls| (1..nulls.len()).contains(&nulls.null_count())) else {
        return;
    };
    let (start, raw_size) = (out.len(), nulls.len().div_ceil(8));
    out.push(RUNS);
    let mut position = 0;
    for (from, to) in nulls.valid_slices() {
        out.put_count(from - position);
        out.put_count(to - from);
        position = to;
        if out.len() - start > raw_size {
            out.truncate(start);
            out.push(RAW);
            let words = nulls.inner().bit_chunks();
            return out.extend(words.iter_padded().flat_map(u64::to_le_bytes).take(raw_size));
        }
    }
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
        RAW => {
            let bits = page.take(count.div_ceil(8))?;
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
        _ => return Err(Error::corrupt("the null bitmap is neither raw nor run-coded")),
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
