//! Consecutive delta encoding.

use super::variable::Latents;
use crate::codec::number::Word;
use crate::codec::with_best_features;

/// Replaces the values from `start` on, which are one page, by their differences of this order.
pub(super) fn take_differences<W: Word>(latents: &mut Latents<W>, start: usize, order: usize) {
    let mask = W::ones(latents.width);
    for round in 1..=order {
        let page = &mut latents.values[start..];
        latents.states.push(page.first().copied().unwrap_or(W::ZERO));
        if page.is_empty() {
            continue;
        }
        let middle = if round == order { W::middle(latents.width) } else { W::ZERO };
        with_best_features(
            #[inline(always)]
            move || {
                for index in 0..page.len() - 1 {
                    page[index] = (page[index + 1].minus(page[index]) ^ middle) & mask;
                }
            },
        );
        latents.values.pop();
    }
}
