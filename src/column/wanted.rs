//! The values that a read wants of the pages that it decodes.
//!
//! Each encoding turns the positions that are wanted of it into positions of its inner streams. So
//! values are picked at the innermost stream, and every later step works on the picked ones alone.

use std::ops::Range;

use super::ranges_of;

/// Strictly rising positions, counted through all the pages. `None` stands for all.
pub(crate) type Wanted<'a> = Option<&'a [u32]>;

/// The values at the wanted positions.
pub(crate) fn pick<T: Copy>(values: Vec<T>, wanted: Wanted) -> Vec<T> {
    match wanted {
        Some(wanted) => wanted.iter().map(|&at| values[at as usize]).collect(),
        None => values,
    }
}

/// For each page, given how many values each has: the positions that it holds, and the wanted ones.
pub(crate) fn by_page<'a>(
    counts: &'a [usize],
    mut wanted: &'a [u32],
) -> impl Iterator<Item = (Range<usize>, &'a [u32])> {
    ranges_of(counts.iter().copied()).map(move |page| {
        let inside;
        (inside, wanted) = wanted.split_at(wanted.partition_point(|&at| (at as usize) < page.end));
        (page, inside)
    })
}

/// Picks lists that are given by their offsets. Returns the offsets of the wanted lists alone, and
/// the positions of their items.
pub(crate) fn pick_lists(offsets: Vec<i32>, wanted: Wanted) -> (Vec<i32>, Option<Vec<u32>>) {
    let Some(wanted) = wanted else { return (offsets, None) };
    let (mut picked, mut items) = (Vec::with_capacity(wanted.len() + 1), Vec::new());
    picked.push(0);
    for &list in wanted {
        items.extend(offsets[list as usize] as u32..offsets[list as usize + 1] as u32);
        picked.push(items.len() as i32);
    }
    (picked, Some(items))
}

/// Where each of `some` stands in `all`, or `None` if one is missing. Both must rise.
pub(crate) fn places_in(all: &[u32], some: &[u32]) -> Option<Vec<u32>> {
    let mut all = all.iter().zip(0..);
    some.iter().map(|one| all.find(|(other, _)| *other == one).map(|(_, place)| place)).collect()
}

/// Returns the distinct positions in rising order, and replaces each by its place among those.
pub(crate) fn make_rising(positions: &mut [u32]) -> Vec<u32> {
    let mut rising = positions.to_vec();
    if rising.is_sorted_by(|one, next| one < next) {
        positions.iter_mut().zip(0..).for_each(|(at, place)| *at = place);
        return rising;
    }
    rising.sort_unstable();
    rising.dedup();
    positions.iter_mut().for_each(|at| *at = rising.partition_point(|other| other < at) as u32);
    rising
}
