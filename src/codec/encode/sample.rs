//! Deterministic samples.

/// 2^64 over the golden ratio, a good multiplier for hashing.
pub(super) const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

/// One position in each of `count` equal stretches of `0..length`, or every position if there are
/// no more than that. Within its stretch each is pseudo-random, so no period in the data is hit.
pub(super) fn positions(length: usize, count: usize) -> impl Iterator<Item = usize> {
    let count = count.min(length) as u64;
    let stride = ((length as u64) << 32) / count.max(1);
    (0..count).map(move |index| {
        let (start, end) = ((index * stride) >> 32, ((index + 1) * stride) >> 32);
        (start + (((scramble(index) >> 32) * (end - start)) >> 32)) as usize
    })
}

/// Spreads any difference between inputs over the high bits.
fn scramble(value: u64) -> u64 {
    let once = value.wrapping_add(1).wrapping_mul(GOLDEN);
    (once ^ once >> 32).wrapping_mul(GOLDEN)
}
