//! A chunk's Bloom filter. It is made of blocks of 256 bits, and each value sets eight bits in one
//! block.

use crate::{Error, Result};

const BLOCK_BYTES: usize = 32;

/// This gives about one false match in 800, so a lookup seldom reads a row group that lacks its key.
const BITS_PER_VALUE: usize = 16;

pub(crate) struct BloomFilter<'a>(&'a [u8]);

impl<'a> BloomFilter<'a> {
    pub fn hash(value: &[u8]) -> u64 {
        xxhash_rust::xxh3::xxh3_64(value)
    }

    pub fn build(mut hashes: Vec<u64>) -> Vec<u8> {
        hashes.sort_unstable();
        hashes.dedup();
        let blocks = (hashes.len() * BITS_PER_VALUE).div_ceil(BLOCK_BYTES * 8).max(1);
        let mut filter = vec![0; blocks * BLOCK_BYTES];
        for bit in hashes.into_iter().flat_map(|hash| bits(hash, blocks)) {
            filter[bit / 8] |= 1 << (bit % 8);
        }
        filter
    }

    pub fn new(bytes: &'a [u8]) -> Result<Self> {
        if bytes.is_empty() || !bytes.len().is_multiple_of(BLOCK_BYTES) {
            return Err(Error::corrupt("the Bloom filter is not a whole number of blocks"));
        }
        Ok(Self(bytes))
    }

    pub fn may_contain(&self, hash: u64) -> bool {
        bits(hash, self.0.len() / BLOCK_BYTES).all(|bit| self.0[bit / 8] >> (bit % 8) & 1 == 1)
    }
}

/// The eight bits that a hash sets. Its top 24 bits choose the block. The other 40, five at a time,
/// choose one bit in each of the block's eight 32-bit words.
fn bits(hash: u64, blocks: usize) -> impl Iterator<Item = usize> {
    let block = (((hash >> 40) * blocks as u64) >> 24) as usize;
    (0..8).map(move |word| block * BLOCK_BYTES * 8 + word * 32 + (hash >> (5 * word) & 31) as usize)
}
