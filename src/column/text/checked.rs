//! Strings that are checked once, and the Arrow arrays of them.
//!
//! Arrow's own constructors would check every array again, a string at a time, even one that was
//! copied from a dictionary. So this module builds arrays without them, and it is the only one
//! outside the codec's kernels that may. It is sound because the fields of [`CheckedStrings`] are
//! private, and only [`CheckedStrings::new`] and [`CheckedStrings::pick`] fill them.
#![allow(unsafe_code)]

use std::sync::Arc;

use arrow_array::types::{
    BinaryType, BinaryViewType, ByteArrayType, ByteViewType, LargeBinaryType, LargeUtf8Type,
    StringViewType, Utf8Type,
};
use arrow_array::{Array, ArrayRef, FixedSizeBinaryArray, GenericByteArray, GenericByteViewArray};
use arrow_buffer::{Buffer, NullBuffer, OffsetBuffer, ScalarBuffer};
use arrow_schema::DataType;

use super::{Strings, size_mismatch};
use crate::codec::{Filler, all_below, convert, gather, with_best_features};
use crate::column::nulls;
use crate::{Error, Result};

/// A view holds a string of up to this many bytes itself.
const LONGEST_INLINE: usize = 12;

/// The strings are followed by this many spare bytes, so that each can be read as a block of a
/// fixed size. Room for them in a vector of strings saves moving it.
pub(super) const PADDING: usize = 64;

/// Positions are taken this many at a time. A group that equals the one before it, as happens all
/// through a long run, is copied in one piece.
const GROUP: usize = 16;

/// Byte strings end to end. Cloning is cheap.
#[derive(Clone)]
pub(crate) struct CheckedStrings {
    /// They start at 0, never fall, and end at least `PADDING` bytes before the end of `data`.
    offsets: ScalarBuffer<i32>,
    data: Buffer,
    /// No string is shorter than the one or longer than the other.
    shortest: usize,
    longest: usize,
    /// If it is set, each string is UTF-8.
    is_utf8: bool,
}

impl CheckedStrings {
    /// Fails if the offsets are not in order, or if `must_be_utf8` is set and a string is not.
    pub fn new(Strings { offsets, mut data }: Strings, must_be_utf8: bool) -> Result<Self> {
        let (shortest, longest) = length_bounds(&offsets).ok_or_else(size_mismatch)?;
        let text = data.get(..offsets[offsets.len() - 1] as usize).ok_or_else(size_mismatch)?;
        if must_be_utf8 && !text.is_ascii() && !is_each_utf8(text, &offsets) {
            return Err(Error::corrupt("a text value is not valid UTF-8"));
        }
        data.truncate(text.len());
        data.reserve_exact(PADDING);
        data.extend([0; PADDING]);
        // Room is sometimes reserved by a rough bound, and engines count an array by its capacity.
        if data.capacity() > 2 * data.len() + 4 * PADDING {
            data.shrink_to_fit();
        }
        let (offsets, data) = (offsets.into(), Buffer::from_vec(data));
        Ok(Self { offsets, data, shortest, longest, is_utf8: must_be_utf8 })
    }

    pub fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    /// The bytes of all the strings.
    pub fn size(&self) -> usize {
        self.offsets[self.len()] as usize
    }

    /// The offsets, and the bytes that they point into.
    #[inline]
    pub fn parts(&self) -> (&[i32], &[u8]) {
        (&self.offsets, &self.data)
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        self.offsets.windows(2).map(|ends| &self.data[ends[0] as usize..ends[1] as usize])
    }

    /// The bytes of the strings at these positions. Panics on a position past the end.
    pub fn size_at(&self, positions: &[u32]) -> usize {
        if self.shortest == self.longest {
            return positions.len().saturating_mul(self.longest);
        }
        let length = |&at: &u32| self.offsets[at as usize + 1] - self.offsets[at as usize];
        positions.iter().map(length).fold(0, |size, length| size.saturating_add(length as usize))
    }

    /// The strings at these positions, in any order. Fails unless they are all there and total
    /// `size` bytes.
    pub fn pick(&self, positions: &[u32], size: usize) -> Result<Self> {
        let most_bytes = positions.len().saturating_mul(self.longest).min(i32::MAX as usize);
        if size > most_bytes || !all_below(positions, self.len()) {
            return Err(size_mismatch());
        }
        // SAFETY: the positions were just checked, and the block is chosen by the longest string.
        let (offsets, data) = unsafe {
            match self.longest {
                ..=8 => self.copy::<8>(positions, size),
                9..=16 => self.copy::<16>(positions, size),
                17..=32 => self.copy::<32>(positions, size),
                _ => self.copy::<PADDING>(positions, size),
            }
        };
        let mut data = data.filter(|data| data.len() == size).ok_or_else(size_mismatch)?;
        data.extend([0; PADDING]);
        Ok(Self { offsets: offsets.into(), data: Buffer::from_vec(data), ..*self })
    }

    /// The offsets and the bytes of whole strings, which are as valid as the originals. There are
    /// no bytes if they would be more than `size`.
    ///
    /// # Safety
    ///
    /// Every position must be less than the number of strings. Unless `BLOCK` is the size of the
    /// padding, no string may be longer than it.
    unsafe fn copy<const BLOCK: usize>(
        &self,
        positions: &[u32],
        size: usize,
    ) -> (Vec<i32>, Option<Vec<u8>>) {
        const { assert!(BLOCK <= PADDING) };
        let ((offsets, data), (groups, rest)) = (self.parts(), positions.as_chunks::<GROUP>());
        // SAFETY: a string starts at `start`, and the padding comes after it.
        let block_at =
            move |start: usize| unsafe { data.as_ptr().add(start).cast::<[u8; BLOCK]>().read() };
        // SAFETY: by this function's contract. There is one more offset than there are strings.
        let offset = move |at: usize| unsafe { *offsets.get_unchecked(at) as u32 as usize };
        let string = move |at: u32| &data[offset(at as usize)..offset(at as usize + 1)];
        let (longest, are_alike) = (self.longest, self.shortest == self.longest);
        with_best_features(
            #[inline(always)]
            move || {
                let (mut ends, mut copied) = (Filler::new(positions.len() + 1), Filler::new(size));
                ends.push(0);
                let (mut previous, mut group_ends) = (None, [0i32; GROUP]);
                for group in groups {
                    let group_start = copied.len();
                    match previous.replace((group, group_start)) {
                        Some((same, start)) if same == group => {
                            let size = group_start - start;
                            copied.repeat::<PADDING>(start, size);
                            group_ends = group_ends.map(|end| end.wrapping_add(size as i32));
                        }
                        _ if are_alike && longest <= BLOCK => {
                            for &at in group {
                                copied.push_block(block_at(at as usize * longest), longest);
                            }
                            group_ends = std::array::from_fn(|at| {
                                (group_start as i32).wrapping_add((at as i32 + 1) * longest as i32)
                            });
                        }
                        _ => {
                            for (&at, end) in group.iter().zip(&mut group_ends) {
                                let start = offset(at as usize);
                                match offset(at as usize + 1) - start {
                                    length if BLOCK == PADDING && length > BLOCK => {
                                        copied.push_slice(string(at));
                                    }
                                    length => copied.push_block(block_at(start), length),
                                }
                                *end = copied.len() as i32;
                            }
                        }
                    }
                    ends.push_block(group_ends, GROUP);
                }
                for &at in rest {
                    copied.push_slice(string(at));
                    ends.push(copied.len() as i32);
                }
                (ends.finish().expect("each string has one end"), copied.finish())
            },
        )
    }

    /// An array of any text or binary type. There must be a string for each slot that `nulls` does
    /// not mark as null.
    pub fn array(&self, data_type: &DataType, nulls: Option<NullBuffer>) -> Result<ArrayRef> {
        assert!(nulls.as_ref().is_none_or(|nulls| nulls.len() - nulls.null_count() == self.len()));
        let widen = |offsets: ScalarBuffer<i32>| convert(&offsets, i64::from).into();
        Ok(match data_type {
            DataType::Utf8 => self.with_offsets::<Utf8Type>(nulls, |offsets| offsets),
            DataType::Binary => self.with_offsets::<BinaryType>(nulls, |offsets| offsets),
            DataType::LargeUtf8 => self.with_offsets::<LargeUtf8Type>(nulls, widen),
            DataType::LargeBinary => self.with_offsets::<LargeBinaryType>(nulls, widen),
            DataType::FixedSizeBinary(width) => self.of_fixed_size(*width, nulls)?,
            _ => self.views().array(data_type, nulls),
        })
    }

    /// `widen` must keep each offset's value.
    fn with_offsets<T: ByteArrayType>(
        &self,
        nulls: Option<NullBuffer>,
        widen: impl Fn(ScalarBuffer<i32>) -> ScalarBuffer<T::Offset>,
    ) -> ArrayRef {
        assert!(self.is_utf8 || matches!(T::DATA_TYPE, DataType::Binary | DataType::LargeBinary));
        let offsets = nulls::spread_offsets(self.offsets.clone(), nulls.as_ref());
        let data = self.data.slice_with_length(0, self.size());
        // SAFETY: the fields' invariants are what Arrow asks for, and text was asserted to be UTF-8.
        // Spreading only repeats some offsets, until there is one for each slot and one more.
        let array = unsafe {
            let offsets = OffsetBuffer::new_unchecked(widen(offsets));
            GenericByteArray::<T>::new_unchecked(offsets, data, nulls)
        };
        validated_in_tests(array)
    }

    fn of_fixed_size(&self, width: i32, nulls: Option<NullBuffer>) -> Result<ArrayRef> {
        let size = width as usize;
        if self.len() > 0 && (self.shortest, self.longest) != (size, size) {
            return Err(size_mismatch());
        }
        let (count, data) = match &nulls {
            None => (self.len(), self.data.slice_with_length(0, self.size())),
            Some(nulls) => {
                let mut data = vec![0; nulls.len() * size];
                for (slot, value) in nulls.valid_indices().zip(self.iter()) {
                    data[slot * size..][..size].copy_from_slice(value);
                }
                (nulls.len(), Buffer::from_vec(data))
            }
        };
        let array = FixedSizeBinaryArray::try_new_with_len(width, data, nulls, count);
        Ok(Arc::new(array.map_err(|_| size_mismatch())?))
    }

    pub fn views(&self) -> CheckedViews {
        let (offsets, data) = self.parts();
        let view = |ends: &[i32]| {
            let (start, length) = (ends[0] as usize, (ends[1] - ends[0]) as usize);
            let front = *data[start..].first_chunk().expect("the padding follows");
            // After its length a view has either the whole string, padded with zeros, or its first
            // four bytes, the number of its buffer and its offset in that.
            let front = u128::from_le_bytes(front);
            let inline = front & ((1 << (8 * length.min(LONGEST_INLINE))) - 1);
            let pointer = u128::from(front as u32) | (start as u128) << 64;
            let rest = std::hint::select_unpredictable(length <= LONGEST_INLINE, inline, pointer);
            length as u128 | rest << 32
        };
        CheckedViews {
            views: offsets.windows(2).map(view).collect::<Vec<_>>().into(),
            data: (self.longest > LONGEST_INLINE).then(|| self.data.clone()).into_iter().collect(),
            is_utf8: self.is_utf8,
        }
    }
}

/// The same strings in the layout of Arrow's view arrays. Cloning is cheap.
#[derive(Clone)]
pub(crate) struct CheckedViews {
    /// Each is a valid view into `data`.
    views: ScalarBuffer<u128>,
    data: Arc<[Buffer]>,
    is_utf8: bool,
}

impl CheckedViews {
    /// The views at these positions, in any order; `None` if one is past the end.
    pub fn pick(&self, positions: &[u32]) -> Option<Self> {
        let views = gather(&self.views, positions)?.into();
        Some(Self { views, data: self.data.clone(), is_utf8: self.is_utf8 })
    }

    /// A `Utf8View` array if `data_type` is that, and else a `BinaryView` array. There must be a
    /// view for each slot that `nulls` does not mark as null.
    pub fn array(self, data_type: &DataType, nulls: Option<NullBuffer>) -> ArrayRef {
        match data_type {
            DataType::Utf8View => self.array_of::<StringViewType>(nulls),
            _ => self.array_of::<BinaryViewType>(nulls),
        }
    }

    fn array_of<T: ByteViewType>(self, nulls: Option<NullBuffer>) -> ArrayRef {
        assert!(self.is_utf8 || !T::IS_UTF8);
        let views = match &nulls {
            Some(nulls) => nulls::spread(&self.views, nulls).into(),
            None => self.views,
        };
        // SAFETY: the views are valid, and text was asserted to be UTF-8. Spreading makes one for
        // each slot by adding zeros, which are the view of an empty string.
        let array = unsafe { GenericByteViewArray::<T>::new_unchecked(views, self.data, nulls) };
        validated_in_tests(array)
    }
}

/// Builds with debug assertions, as tests and fuzzers are, have Arrow check every array in full.
fn validated_in_tests(array: impl Array + 'static) -> ArrayRef {
    debug_assert_eq!(array.to_data().validate_full().map_err(|error| error.to_string()), Ok(()));
    Arc::new(array)
}

/// The least and the greatest length; `None` unless the offsets start at 0 and never fall.
fn length_bounds(offsets: &[i32]) -> Option<(usize, usize)> {
    let ends = offsets.strip_prefix(&[0])?;
    with_best_features(
        #[inline(always)]
        || {
            let (mut shortest, mut longest, mut sign_bits) = (i32::MAX, 0, 0);
            for (&start, &end) in offsets.iter().zip(ends) {
                shortest = shortest.min(end.wrapping_sub(start));
                longest = longest.max(end.wrapping_sub(start));
                sign_bits |= end;
            }
            // With no negative offset, no subtraction has wrapped.
            (shortest >= 0 && sign_bits >= 0)
                .then_some((shortest.min(longest) as usize, longest as usize))
        },
    )
}

/// Each string is UTF-8 if their text as a whole is, and none starts in the middle of a character.
fn is_each_utf8(text: &[u8], offsets: &[i32]) -> bool {
    let is_continuation = |&at: &i32| text.get(at as usize).is_some_and(|byte| byte >> 6 == 0b10);
    simdutf8::basic::from_utf8(text).is_ok()
        && !offsets.iter().fold(false, |any, at| any | is_continuation(at))
}

#[cfg(test)]
mod tests {
    use arrow_array::StringArray;
    use rand::rngs::StdRng;
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn it_accepts_just_what_arrow_does() {
        let data = "aé€😀".as_bytes();
        let ends = || (-1..=data.len() as i32 + 1).chain([i32::MIN, i32::MAX]);
        let mut accepted = 0;
        for offsets in ends().flat_map(|one| ends().map(move |other| vec![0, one, other])) {
            let arrows = arrow_data::ArrayData::builder(DataType::Utf8)
                .len(2)
                .buffers(vec![Buffer::from_vec(offsets.clone()), data.into()]);
            let strings = Strings { offsets: offsets.clone(), data: data.to_vec() };
            let is_accepted = CheckedStrings::new(strings, true).is_ok();
            assert_eq!(is_accepted, arrows.build().is_ok(), "{offsets:?}");
            accepted += usize::from(is_accepted);
        }
        assert_eq!(accepted, 15);
        for offsets in [vec![], vec![1, 1], vec![0, i32::MAX, i32::MIN, -1, 0]] {
            assert!(CheckedStrings::new(Strings { offsets, data: vec![0; 4] }, false).is_err());
        }
    }

    #[test]
    fn picked_strings_of_any_length_make_the_arrays_that_arrow_makes() {
        let mut random = StdRng::seed_from_u64(1);
        for (longest, is_fixed) in (0..70).flat_map(|longest| [(longest, false), (longest, true)]) {
            let string = |at: u8| {
                let length = if is_fixed { longest } else { random.random_range(0..=longest) };
                "é".repeat(length / 2) + &char::from(b'a' + at).to_string().repeat(length % 2)
            };
            let entries: Vec<String> = (0..9).map(string).collect();
            let checked = entries.iter().map(String::as_bytes).collect();
            let checked = CheckedStrings::new(checked, true).unwrap();
            let slots: Vec<_> =
                (0..40).map(|_| Some(random.random_range(0..12)).filter(|&at| at < 9)).collect();
            let expected: StringArray =
                slots.iter().map(|at| at.map(|at| &entries[at as usize])).collect();

            let positions: Vec<u32> = slots.iter().flatten().copied().collect();
            let (size, nulls) = (checked.size_at(&positions), || expected.nulls().cloned());
            let picked = checked.pick(&positions, size).unwrap();
            for data_type in [DataType::Utf8, DataType::LargeBinary, DataType::Utf8View] {
                let expected = arrow_cast::cast(&expected, &data_type).unwrap();
                assert_eq!(&picked.array(&data_type, nulls()).unwrap(), &expected);
            }
            let views = checked.views().pick(&positions).unwrap();
            let expected_views = arrow_cast::cast(&expected, &DataType::Utf8View).unwrap();
            assert_eq!(&views.array(&DataType::Utf8View, nulls()), &expected_views);
            assert!(checked.pick(&positions, size + 1).is_err());
            assert!(size == 0 || checked.pick(&positions, size - 1).is_err());
            assert!(checked.pick(&[9], longest).is_err() && checked.views().pick(&[9]).is_none());
        }
    }
}
