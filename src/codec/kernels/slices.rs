//! Loops over whole slices. In safe code, they would need a bounds check or a second write for each
//! element.

use std::mem::MaybeUninit;

use super::dispatch::with_best_features;

/// Maps a slice with the widest vectors that the CPU has.
#[inline]
pub fn convert<A: Copy, B: Copy>(values: &[A], map: impl Fn(A) -> B) -> Vec<B> {
    // `collect` is not reliably inlined, and code that is not inlined misses the wider vectors.
    let mut out = Vec::with_capacity(values.len());
    let slots = &mut out.spare_capacity_mut()[..values.len()];
    with_best_features(
        #[inline(always)]
        move || fill(slots, values, map),
    );
    // SAFETY: `fill` wrote a slot for each value.
    unsafe { out.set_len(values.len()) };
    out
}

/// This is a function of its own because its parameters tell the compiler that the two slices do
/// not overlap.
#[inline(always)]
fn fill<A: Copy, B>(slots: &mut [MaybeUninit<B>], values: &[A], map: impl Fn(A) -> B) {
    for (slot, &value) in slots.iter_mut().zip(values) {
        slot.write(map(value));
    }
}

/// Whether every index is less than `count`.
pub fn all_below(indexes: &[u32], count: usize) -> bool {
    let greatest = with_best_features(
        #[inline(always)]
        || indexes.iter().fold(0, |greatest, &index| greatest.max(index)),
    );
    indexes.is_empty() || (greatest as usize) < count
}

/// The entry of `table` at each of `indexes`; `None` if one lies outside it.
pub fn gather<T: Copy>(table: &[T], indexes: &[u32]) -> Option<Vec<T>> {
    if !all_below(indexes, table.len()) {
        return None;
    }
    // SAFETY: the indexes were just checked.
    let entry = |&index: &u32| unsafe { *table.get_unchecked(index as usize) };
    Some(indexes.iter().map(entry).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gather_refuses_an_index_past_the_table() {
        assert_eq!(gather(&[7, 8], &[1, 0, 1]), Some(vec![8, 7, 8]));
        assert_eq!(gather(&[7, 8], &[1, 2]), None);
        assert_eq!(gather::<u8>(&[], &[0]), None);
        assert_eq!(gather::<u8>(&[], &[]), Some(Vec::new()));
    }
}
