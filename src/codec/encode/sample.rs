//! Chooses samples in a way that looks random, but is the same on every run.

/// 2^64 over the golden ratio, a good multiplier for hashing.
pub(super) const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

/// Cuts `0..length` into `count` equal stretches and picks one position in each, or picks every
/// position if there are no more than `count`. The place within a stretch is pseudo-random, so that
/// the sample cannot fall in step with a period in the data.
pub(super) fn positions(length: usize, count: usize) -> impl Iterator<Item = usize> {
    let count = count.min(length) as u64;
    let stride = ((length as u64) << 32) / count.max(1);
    (0..count).map(move |index| {
        let (start, end) = ((index * stride) >> 32, ((index + 1) * stride) >> 32);
        (start + (((scramble(index) >> 32) * (end - start)) >> 32)) as usize
    })
}

/// A hash whose high bits depend on every bit of the input.
fn scramble(value: u64) -> u64 {
    let once = value.wrapping_add(1).wrapping_mul(GOLDEN);
    (once ^ once >> 32).wrapping_mul(GOLDEN)
}
