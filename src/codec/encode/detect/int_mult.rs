//! Proposes an IntMult base from the greatest common divisors of triples.

use crate::codec::encode::log2::log2;

/// The zeta function at 2. Two random integers have no common divisor with a chance of one over
/// this.
const ZETA_2: f32 = 1.644_934;

pub(super) fn gcd(mut a: u64, mut b: u64) -> u64 {
    if a == 0 || b == 0 {
        return a | b;
    }
    let shared_twos = (a | b).trailing_zeros();
    a >>= a.trailing_zeros();
    while b != 0 {
        b >>= b.trailing_zeros();
        (a, b) = (a.min(b), a.abs_diff(b));
    }
    a << shared_twos
}

/// The base that promises to save most, if any does.
///
/// Three latents with the same remainder have differences whose divisor is a multiple of the base,
/// and most often the base itself.
pub(super) fn propose(latents: &[u64]) -> Option<u64> {
    let third = latents.len() / 3;
    let triples = (0..third).map(|at| (latents[at], latents[at + third], latents[at + 2 * third]));
    // If two latents of a triple are equal, the divisor is just their distance from the third,
    // which says nothing about a base.
    let triples = triples.filter(|(a, b, c)| a != b && b != c && a != c);
    let mut divisors: Vec<u64> =
        triples.map(|(a, b, c)| gcd(a.abs_diff(b), a.abs_diff(c))).collect();
    divisors.sort_unstable();
    let triples = divisors.len() as f32;
    let saving = |equal: &[u64]| {
        let (base, hits) = (equal[0] as f32, equal.len() as f32);
        let by_chance = triples / (ZETA_2 * base * base);
        if equal[0] < 2 || hits < 3.0 || hits < by_chance + 3.0 * by_chance.sqrt() {
            return None;
        }
        // This estimates the share of triples whose latents have the same remainder. Taking one
        // standard deviation off the hits keeps a multiple of the true base from winning by luck.
        let congruent = (ZETA_2 * (hits - hits.sqrt()) / triples).min(1.0);
        Some((log2(base) - remainder_bits(base, congruent), equal[0]))
    };
    let best =
        divisors.chunk_by(|a, b| a == b).filter_map(saving).max_by(|a, b| a.0.total_cmp(&b.0));
    best.filter(|(bits, _)| *bits > 0.2).map(|(_, base)| base)
}

/// An upper bound on the bits that a remainder takes, if three remainders are all equal with the
/// chance `congruent`. The worst case is one likely remainder with all others equally unlikely, and
/// bisection finds how likely that one is.
fn remainder_bits(base: f32, congruent: f32) -> f32 {
    let others = base - 1.0;
    let (mut low, mut high) = (1.0 / base, 1.0);
    for _ in 0..16 {
        let likely: f32 = 0.5 * (low + high);
        let rest = 1.0 - likely;
        if likely * likely * likely + rest * rest * rest / others / others < congruent {
            low = likely;
        } else {
            high = likely;
        }
    }
    let rest = (1.0 - low).max(1e-6);
    rest * (log2(others) - log2(rest)) - low * log2(low)
}
