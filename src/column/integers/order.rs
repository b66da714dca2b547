//! Chooses the order of a dictionary's entries, which decides how well its codes compress.

use std::cmp::Reverse;

use super::Distinct;
use super::estimate::{Sample, sample_positions};
use super::split::{count_changes, for_each_difference};

/// The pairs of neighbouring codes that each order is priced on. All presets use the same number. The
/// orders are often close in price, so a stronger preset with another sample would sometimes pick a
/// worse one by chance.
const SAMPLE_PAIRS: usize = 1024;

/// Gives the values new codes, and returns the old code of each new one.
///
/// `sorted` lists the old codes by value. Sorted codes suit values that drift, first-seen ones suit
/// keys that arrive in turn, and codes by frequency suit values in no order. `table_bits` prices
/// the entries in a given order.
pub(crate) fn renumber(
    distinct: &mut Distinct,
    sorted: &[u32],
    table_bits: impl Fn(&[u32]) -> f64,
) -> Vec<u32> {
    let counts = distinct.counts();
    let codes = &mut distinct.codes;
    // Where runs are long, only the code that starts each is stored.
    let mut changes = Vec::new();
    let has_runs = count_changes(codes) < codes.len() / 4;
    if has_runs {
        for_each_difference(codes, &codes[1..], |at| changes.push(at));
    }
    let stored = if has_runs { changes.len() } else { codes.len().saturating_sub(1) };
    let pairs: Vec<(i32, i32)> = sample_positions(stored, SAMPLE_PAIRS)
        .map(|at| if has_runs { changes[at] } else { at })
        .map(|at| (codes[at], codes[at + 1]))
        .collect();

    let mut by_frequency = sorted.to_vec();
    by_frequency.sort_by_key(|&code| Reverse(counts[code as usize]));
    let first_seen = (0..sorted.len() as u32).collect();
    let priced =
        [(sorted.to_vec(), 1.0), (by_frequency, 1.01), (first_seen, 1.02)].map(|(order, bias)| {
            let mut new_codes = vec![0; order.len()];
            order.iter().enumerate().for_each(|(new, &old)| new_codes[old as usize] = new as i32);
            let new = |old: i32| i64::from(new_codes[old as usize]);
            let levels = Sample::new(pairs.iter().map(|&(_, code)| new(code)).collect());
            let steps =
                Sample::new(pairs.iter().map(|&(before, code)| new(code) - new(before)).collect());
            let bits =
                levels.binned_bits().min(steps.binned_bits()) * stored as f64 + table_bits(&order);
            (bits * bias, order, new_codes)
        });
    let [first, rest @ ..] = priced;
    let (_, order, new_codes) =
        rest.into_iter().fold(first, |best, next| if next.0 < best.0 { next } else { best });
    codes.iter_mut().for_each(|code| *code = new_codes[*code as usize]);
    order
}
