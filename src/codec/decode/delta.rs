//! Undoes delta encoding.

use crate::codec::BATCH;
use crate::codec::bits::BitReader;
use crate::codec::kernels::{KernelPath, running_sum};
use crate::codec::metadata::{DeltaCoding, LOOKBACK_WIDTH, MAX_ORDER};
use crate::codec::number::Word;
use crate::{Error, Result};

/// What one variable of a page carries from batch to batch.
pub(super) enum Predictor<W> {
    None,
    /// For consecutive deltas: the next latent, then the next first difference, the next second
    /// difference and so on.
    Totals([W; MAX_ORDER]),
    /// For Lookback and Conv1: every latent of the page so far, starting with the state, and room
    /// for the rest.
    History {
        latents: Vec<W>,
        width: u32,
    },
}

impl<W: Word> Predictor<W> {
    /// Reads the state at the start of a page, of which `count` numbers will be decoded.
    #[inline]
    pub fn parse(
        delta: &DeltaCoding,
        reader: &mut BitReader,
        width: u32,
        count: usize,
    ) -> Result<Self> {
        let length = delta.state_length();
        reader.require(length as u64 * u64::from(width))?;
        let mut predictor = match delta {
            DeltaCoding::Consecutive { .. } => Self::Totals([W::ZERO; MAX_ORDER]),
            _ => Self::History { latents: vec![W::ZERO; count.max(length)], width },
        };
        let state = match &mut predictor {
            Self::Totals(totals) => &mut totals[..length],
            Self::History { latents, .. } => &mut latents[..length],
            Self::None => &mut [],
        };
        for value in state {
            *value = W::cut(reader.read(width)?);
        }
        Ok(predictor)
    }

    /// Replaces a batch of deltas by the `count` latents that follow the first `done`.
    ///
    /// The first latents of a page come from the state and have no deltas, so the deltas run out
    /// that many places before the end of the page. The batch then holds leftovers in their place,
    /// which only affect latents past the end.
    #[inline]
    pub fn undo(
        &mut self,
        path: KernelPath,
        delta: &DeltaCoding,
        batch: &mut [W; BATCH],
        lookbacks: &[W; BATCH],
        done: usize,
        count: usize,
    ) -> Result<()> {
        match self {
            Self::None => {}
            Self::Totals(totals) => {
                for total in totals[..delta.state_length()].iter_mut().rev() {
                    *total = running_sum(path, batch, count, *total);
                }
            }
            Self::History { latents, width } => {
                let start = (done + delta.state_length()).min(latents.len());
                let end = (start + BATCH).min(latents.len());
                let (history, deltas) = (&mut latents[..end], &batch[..end - start]);
                match delta {
                    DeltaCoding::Lookback { window_log, .. } => {
                        let lookbacks = &lookbacks[..deltas.len()];
                        look_back(path, history, deltas, lookbacks, *window_log)?;
                    }
                    DeltaCoding::Conv1 { shift, bias, weights } => {
                        convolve(history, deltas, weights, *bias, *shift, W::ones(*width));
                    }
                    DeltaCoding::None | DeltaCoding::Consecutive { .. } => {}
                }
                batch[..count].copy_from_slice(&latents[done..done + count]);
            }
        }
        Ok(())
    }
}

/// Fills the end of `history` with a latent for each delta.
fn look_back<W: Word>(
    path: KernelPath,
    history: &mut [W],
    deltas: &[W],
    lookbacks: &[W],
    window_log: u32,
) -> Result<()> {
    let distance = |lookback: &W| (*lookback & W::ones(LOOKBACK_WIDTH)).wide() as u32;
    // A lookback lies from 1 to `2^window_log`, so one less than it has no higher bit set.
    let all_bits = path.run(
        #[inline(always)]
        || lookbacks.iter().fold(0, |bits, lookback| bits | distance(lookback).wrapping_sub(1)),
    );
    if all_bits >> window_log != 0 {
        return Err(Error::corrupt("a Pco lookback is outside its window"));
    }
    let start = history.len() - deltas.len();
    for ((index, delta), lookback) in (start..history.len()).zip(deltas).zip(lookbacks) {
        let earlier = history.get(index.wrapping_sub(distance(lookback) as usize));
        history[index] = delta.plus(earlier.copied().unwrap_or(W::ZERO));
    }
    Ok(())
}

/// Fills the end of `history` with a latent for each delta, by Conv1. The sums cannot overflow,
/// since parsing refuses weights with which they could.
fn convolve<W: Word>(
    history: &mut [W],
    deltas: &[W],
    weights: &[i64],
    bias: i64,
    shift: u32,
    mask: W,
) {
    let start = history.len() - deltas.len();
    for (index, delta) in (start..).zip(deltas) {
        let terms = history[index - weights.len()..index].iter().zip(weights);
        let sum = terms.fold(bias, |sum, (latent, weight)| sum + latent.wide() as i64 * weight);
        history[index] = delta.plus(W::cut((sum.max(0) >> shift) as u64)) & mask;
    }
}
