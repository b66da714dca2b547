//! Finds which of some ranges each latent falls in.

use crate::codec::number::Word;

/// How many searches advance together, so that their loads overlap.
const TOGETHER: usize = 6;

/// The lower bounds of adjacent ranges, as a complete binary tree stored level by level.
pub struct RangeTree<W> {
    /// Each node holds the greatest latent that belongs to its left side. The root has index 1, and
    /// the children of node `n` are `2n` and `2n + 1`.
    nodes: Vec<W>,
}

impl<W: Word> RangeTree<W> {
    /// `lowers` must be in rising order. The first range also takes any latent below it.
    pub fn new(lowers: &[W]) -> Self {
        let size = lowers.len().next_power_of_two();
        let node = |index: usize| {
            let level = index.max(1).ilog2();
            let first_on_right = (((2 * index + 1) * size) >> (level + 1)).wrapping_sub(size);
            lowers.get(first_on_right).map_or(!W::ZERO, |lower| lower.minus(W::ONE))
        };
        Self { nodes: (0..size).map(node).collect() }
    }

    /// The range of each latent.
    #[inline(always)]
    pub fn find<const N: usize>(&self, latents: &[W; N]) -> [usize; N] {
        let mut indexes = [1; N];
        for _ in 0..self.nodes.len().trailing_zeros() {
            for (index, latent) in indexes.iter_mut().zip(latents) {
                // SAFETY: the nodes number a power of two, and an index gains one bit at each
                // level.
                let node = unsafe { self.nodes.get_unchecked(*index) };
                *index = *index + *index + usize::from(node < latent);
            }
        }
        indexes.map(|index| index - self.nodes.len())
    }

    /// Writes the range of each latent to `ranges`.
    #[inline(never)]
    pub fn find_all(&self, latents: &[W], ranges: &mut [u16]) {
        let (groups, rest) = latents.as_chunks::<TOGETHER>();
        let (group_ranges, rest_ranges) = ranges[..latents.len()].as_chunks_mut::<TOGETHER>();
        for (group, ranges) in groups.iter().zip(group_ranges) {
            *ranges = self.find(group).map(|range| range as u16);
        }
        for (&latent, range) in rest.iter().zip(rest_ranges) {
            *range = self.find(&[latent])[0] as u16;
        }
    }
}
