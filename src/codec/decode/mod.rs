//! From bytes to numbers: the kernels read latents, `delta` undoes the prediction, `join` undoes
//! the mode, and `page` drives the three a batch at a time.

mod cursor;
mod delta;
mod join;
mod page;
mod value_bins;

use std::fmt;
use std::marker::PhantomData;
use std::ops::Range;

use self::page::{Chunk, Request};
use super::number::{Bits, Word};
use super::{ChunkMetadata, Header, MAX_CHUNK_LENGTH, Number, kernels};
use crate::{Error, Result};

/// Decodes the pages of one chunk, in any order and from any thread.
///
/// See the [module](super) for an example.
pub struct ChunkDecoder<T: Number> {
    chunk: Chunk,
    number: PhantomData<T>,
}

impl<T: Number> ChunkDecoder<T> {
    /// Reads chunk metadata from the start of `bytes`, and says how many of them it took.
    ///
    /// The metadata does not record the number type: `T` must be the one that was encoded.
    ///
    /// # Errors
    /// [`ErrorKind::Corrupt`](crate::ErrorKind::Corrupt) if the metadata is cut short or invalid
    /// for `T`, and [`ErrorKind::Unsupported`](crate::ErrorKind::Unsupported) if it uses a feature
    /// that this implementation lacks.
    pub fn new(header: Header, bytes: &[u8]) -> Result<(Self, usize)> {
        let (metadata, used) = ChunkMetadata::parse(header, T::TYPE, bytes)?;
        Ok((Self { chunk: Chunk::new(metadata), number: PhantomData }, used))
    }

    /// How the chunk is encoded.
    pub fn metadata(&self) -> &ChunkMetadata {
        &self.chunk.metadata
    }

    /// Appends the `count` numbers of the page at the start of `page` to `out`, and says how many
    /// bytes they took. After an error `out` holds what it held before.
    ///
    /// # Errors
    /// [`ErrorKind::Corrupt`](crate::ErrorKind::Corrupt) if the page is cut short or visibly
    /// damaged, or if `count` is more than a chunk can hold. Pco has no checksum, so other damage
    /// gives wrong numbers and no error.
    pub fn decode_page(&self, page: &[u8], count: usize, out: &mut Vec<T>) -> Result<usize> {
        check_count(count)?;
        let [used] = self.decode_together([(page, count)], out)?;
        Ok(used)
    }

    /// Appends the numbers of several pages to `out`, in order. Each is given as exactly its bytes
    /// and its count. After an error `out` holds what it held before.
    ///
    /// This is faster than a page at a time, because two pages are decoded in lockstep.
    ///
    /// # Errors
    /// Fails as [`Self::decode_page`] does, and also with
    /// [`ErrorKind::Corrupt`](crate::ErrorKind::Corrupt) if a page has bytes left after its last
    /// number, and with [`ErrorKind::Unsupported`](crate::ErrorKind::Unsupported) if there is no
    /// memory for the numbers.
    pub fn decode_pages(&self, pages: &[(&[u8], usize)], out: &mut Vec<T>) -> Result<()> {
        pages.iter().try_for_each(|&(_, count)| check_count(count))?;
        let total = pages.iter().fold(0usize, |total, &(_, count)| total.saturating_add(count));
        out.try_reserve(total)
            .map_err(|_| Error::unsupported(format!("no memory for {total} numbers")))?;
        let length = out.len();
        let (pairs, last) = pages.as_chunks::<2>();
        pairs
            .iter()
            .try_for_each(|&pair| self.decode_exactly(pair, out))
            .and_then(|()| last.iter().try_for_each(|&page| self.decode_exactly([page], out)))
            .inspect_err(|_| out.truncate(length))
    }

    /// Appends the numbers at the positions `wanted` of a page of `count` numbers to `out`.
    ///
    /// Decoding stops after the batch that holds the last of them, so damage beyond that batch goes
    /// unnoticed. The batches before the first of them are passed over as cheaply as possible.
    ///
    /// # Errors
    /// Fails as [`Self::decode_page`] does, and if `wanted` does not lie within the page.
    pub(crate) fn decode_range(
        &self,
        page: &[u8],
        count: usize,
        wanted: Range<usize>,
        out: &mut Vec<T>,
    ) -> Result<()> {
        check_count(count)?;
        if wanted.start > wanted.end || wanted.end > count {
            let message = format!("a Pco page of {count} numbers has no numbers {wanted:?}");
            return Err(Error::invalid_argument(message));
        }
        kernels::append(out, [wanted.len()], |outputs| {
            self.chunk.decode([Request { bytes: page, count, wanted }], outputs).map(drop)
        })
    }

    /// About how many bytes the metadata and the tables take on the heap.
    pub(crate) fn memory_size(&self) -> usize {
        self.chunk.memory_size()
    }

    /// An estimate of the numbers' distribution that costs no decoding: the least number, the
    /// greatest number and the share of the chunk for each bin.
    ///
    /// `None` if the bins describe something else, as they do with delta encoding or a dictionary.
    pub fn value_bins(&self) -> Option<Vec<(T, T, f64)>> {
        let number = |latent| {
            bytemuck::cast(T::Bits::from_word(Word::cut(T::TYPE.order::<u64>().bits_of(latent))))
        };
        let bins = value_bins::latent_ranges(self.metadata())?.into_iter();
        Some(
            bins.map(|(least, greatest, share)| (number(least), number(greatest), share)).collect(),
        )
    }

    /// Decodes pages in lockstep, and fails unless each uses all its bytes.
    fn decode_exactly<const N: usize>(
        &self,
        pages: [(&[u8], usize); N],
        out: &mut Vec<T>,
    ) -> Result<()> {
        if self.decode_together(pages, out)? != pages.map(|(bytes, _)| bytes.len()) {
            return Err(Error::corrupt("a Pco page has bytes after its last number"));
        }
        Ok(())
    }

    /// Decodes pages in lockstep, and returns how many bytes each took.
    fn decode_together<const N: usize>(
        &self,
        pages: [(&[u8], usize); N],
        out: &mut Vec<T>,
    ) -> Result<[usize; N]> {
        kernels::append(out, pages.map(|(_, count)| count), |outputs| {
            self.chunk.decode(
                pages.map(|(bytes, count)| Request { bytes, count, wanted: 0..count }),
                outputs,
            )
        })
    }
}

impl<T: Number> fmt::Debug for ChunkDecoder<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ChunkDecoder").field(self.metadata()).finish()
    }
}

fn check_count(count: usize) -> Result<()> {
    if count > MAX_CHUNK_LENGTH {
        return Err(Error::corrupt(format!("a Pco page cannot hold {count} numbers")));
    }
    Ok(())
}

#[cfg(test)]
mod tests;
