//! Builds a vector from many short pieces, with no zeroing first and no call for each piece.

use std::ops::Range;

/// The most bytes that a block may have.
const SLACK_BYTES: usize = 256;

/// A vector that is filled from the front, up to a limit.
///
/// A short piece is quickest to copy as a *block* of a fixed size, which needs no call. The next
/// piece then covers what the block overshot.
///
/// Passing the limit is not reported at once. It makes all later writes do nothing, and
/// [`finish`](Self::finish) fail, so that the loops need no exit of their own.
pub struct Filler<T> {
    /// Its length stays 0 until the end, and its capacity is at least `limit + SLACK`.
    room: Vec<T>,
    /// Unless this is past `limit`, that many elements of `room` have been written.
    length: usize,
    limit: usize,
}

impl<T: Copy> Filler<T> {
    /// Blocks may have this many elements.
    const SLACK: usize = SLACK_BYTES / size_of::<T>();

    /// Room for at most `limit` elements.
    #[inline(always)]
    pub fn new(limit: usize) -> Self {
        Self { room: Vec::with_capacity(limit.saturating_add(Self::SLACK)), length: 0, limit }
    }

    /// It never falls, even once the limit is passed.
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.length
    }

    /// Appends the first `used` elements of `block`, or all of it if `used` is more.
    #[inline(always)]
    pub fn push_block<const N: usize>(&mut self, block: [T; N], used: usize) {
        const { assert!(N <= Self::SLACK) };
        if self.length <= self.limit {
            // SAFETY: the block starts at or before `limit`, and `SLACK` more elements fit after that.
            unsafe { self.room.as_mut_ptr().add(self.length).cast::<[T; N]>().write(block) };
            self.length += used.min(N);
        }
    }

    #[inline(always)]
    pub fn push(&mut self, element: T) {
        self.push_block([element], 1);
    }

    #[inline(always)]
    pub fn push_slice(&mut self, piece: &[T]) {
        if self.has_room_for(piece.len()) {
            // SAFETY: the piece ends at or before `limit`, and it cannot lie in `room`.
            unsafe {
                let end = self.room.as_mut_ptr().add(self.length);
                end.copy_from_nonoverlapping(piece.as_ptr(), piece.len());
            }
            self.length += piece.len();
        }
    }

    /// Appends `source[piece]`, as a block if it has at most `N` elements.
    #[inline(always)]
    pub fn push_part<const N: usize>(&mut self, source: &[T], piece: Range<usize>) {
        let length = piece.end.wrapping_sub(piece.start);
        match source.get(piece.start..piece.start.wrapping_add(N)).and_then(<[T]>::first_chunk) {
            Some(block) if length <= N => self.push_block::<N>(*block, length),
            _ => self.push_slice(&source[piece]),
        }
    }

    /// Appends `count` elements that were written earlier, from `start` on. Panics if they were not.
    #[inline(always)]
    pub fn repeat<const N: usize>(&mut self, start: usize, count: usize) {
        const { assert!(N <= Self::SLACK) };
        if self.has_room_for(count) {
            assert!(start <= self.length && count <= self.length - start);
            // SAFETY: neither range starts after `limit`, so a block fits in both, and `count`
            // elements were just found to fit. `copy_from` allows overlap and unwritten elements.
            unsafe {
                let room = self.room.as_mut_ptr();
                if count <= N {
                    room.add(self.length).copy_from(room.add(start), N);
                } else {
                    room.add(self.length).copy_from(room.add(start), count);
                }
            }
            self.length += count;
        }
    }

    /// If there is no room, it also marks the limit as passed.
    #[inline(always)]
    fn has_room_for(&mut self, count: usize) -> bool {
        let has_room = self.length.saturating_add(count) <= self.limit;
        if !has_room {
            self.length = self.length.max(self.limit + 1);
        }
        has_room
    }

    /// `None` if the limit was passed.
    #[inline(always)]
    pub fn finish(mut self) -> Option<Vec<T>> {
        (self.length <= self.limit).then(|| {
            // SAFETY: that many elements have been written, as `length` says.
            unsafe { self.room.set_len(self.length) };
            self.room
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fill(limit: usize) -> Option<Vec<u8>> {
        let mut filler = Filler::new(limit);
        filler.push_block(*b"abXX", 2);
        filler.push_part::<4>(b"_cdXXX", 1..3);
        filler.push_part::<4>(b"_e", 1..2);
        filler.push_part::<2>(b"fghX", 0..3);
        filler.repeat::<4>(6, 2);
        filler.repeat::<2>(0, 3);
        filler.push(b'!');
        filler.finish()
    }

    #[test]
    fn pieces_follow_one_another_and_may_not_pass_the_limit() {
        assert_eq!(fill(14).unwrap(), b"abcdefghghabc!");
        assert_eq!(fill(100).unwrap(), b"abcdefghghabc!");
        assert!((0..14).all(|limit| fill(limit).is_none()));
    }

    #[test]
    #[should_panic]
    fn what_has_not_been_written_cannot_be_repeated() {
        let mut filler = Filler::new(10);
        filler.push_block(*b"abXX", 2);
        filler.repeat::<4>(1, 2);
    }
}
