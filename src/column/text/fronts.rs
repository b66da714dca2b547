//! Decodes front-coded strings: each starts with some bytes of the one before it.

use super::{Strings, StringsBuilder};
use crate::codec::with_best_features;
use crate::column::ranges_of;
use crate::column::wanted::{Wanted, pick, places_in};
use crate::{Error, Result};

/// `shared` says how many bytes each string takes from the one before it. `rests` is given the
/// strings that are needed, and returns what follows those bytes in each.
pub(super) fn decode(
    shared: Vec<i32>,
    counts: &[usize],
    wanted: Wanted,
    size_limit: usize,
    rests: impl FnOnce(Wanted) -> Result<Strings>,
) -> Result<Strings> {
    let mut pages = ranges_of(counts.iter().copied());
    if pages.any(|page| shared[page].first().is_some_and(|&first| first != 0)) {
        return Err(shares_too_much());
    }
    let Some(wanted) = wanted else { return join(&shared, &rests(None)?, size_limit) };
    let needed = contributors(&shared, wanted);
    let strings = join(&pick(shared, Some(&needed)), &rests(Some(&needed))?, size_limit)?;
    let places = places_in(&needed, wanted).expect("a wanted string is needed");
    Ok(places.into_iter().map(|at| strings.get(at as usize)).collect())
}

/// The wanted strings, and the earlier ones whose own bytes end up in them.
///
/// Each string between two of these keeps all the bytes that the later one shares. So these strings
/// can be joined as if they were neighbours.
fn contributors(shared: &[i32], wanted: &[u32]) -> Vec<u32> {
    let mut needed = Vec::with_capacity(wanted.len());
    for (number, &last) in wanted.iter().enumerate().rev() {
        needed.push(last);
        let mut missing = shared[last as usize];
        let after_previous = number.checked_sub(1).map_or(0, |previous| wanted[previous] + 1);
        for at in (after_previous..last).rev() {
            if missing <= 0 {
                break;
            } else if shared[at as usize] < missing {
                needed.push(at);
                missing = shared[at as usize];
            }
        }
    }
    needed.reverse();
    needed
}

/// Puts before each of `rests` as many bytes of the string before it as `shared` says.
fn join(shared: &[i32], rests: &Strings, size_limit: usize) -> Result<Strings> {
    let shared_size: u64 = shared.iter().map(|&bytes| u64::from(bytes as u32)).sum();
    let size = (shared_size + rests.size() as u64).min(size_limit as u64) as usize;
    with_best_features(
        #[inline(always)]
        || {
            let mut joined = StringsBuilder::new(shared.len(), size);
            let (mut previous_start, mut previous_length) = (0, 0);
            for (&shared, rest) in shared.iter().zip(rests.offsets.windows(2)) {
                let (start, shared) = (joined.data.len(), shared as u32 as usize);
                if shared > previous_length {
                    return Err(shares_too_much());
                }
                joined.data.repeat::<{ StringsBuilder::BLOCK }>(previous_start, shared);
                joined.push_part(&rests.data, rest[0] as usize..rest[1] as usize);
                joined.end_string();
                (previous_start, previous_length) = (start, joined.data.len() - start);
            }
            joined.finish()
        },
    )
}

#[cold]
fn shares_too_much() -> Error {
    Error::corrupt("a value shares more than the one before it has")
}
