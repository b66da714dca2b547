//! Undoes the mode: joins latents into numbers.

use half::f16;

use crate::codec::float::Float;
use crate::codec::kernels::{KernelPath, Output};
use crate::codec::number::{Bits, Word};
use crate::codec::{ChunkMetadata, Mode};
use crate::{Error, Result};

/// Appends a number for each primary latent. Bits of the latents above their width are ignored.
#[inline]
pub(super) fn join<B: Bits>(
    path: KernelPath,
    metadata: &ChunkMetadata,
    primary: &[B::Word],
    secondary: &[B::Word],
    output: &mut Output<B>,
) -> Result<()> {
    let number_type = metadata.number_type;
    let order = number_type.order::<B::Word>();
    let latents = Latents { path, primary, secondary, output };
    match metadata.mode {
        Mode::Classic if !number_type.is_float() => latents.map(move |p, _| p ^ order.always),
        Mode::Classic => latents.map(move |p, _| order.bits_of(p)),
        // Without AVX-512, a product of 64-bit lanes takes three multiplications of halves. It
        // takes two if the compiler can see that the base has no upper half.
        Mode::IntMult(base) if size_of::<B>() == 8 && base <= u32::MAX.into() => {
            let base = base as u32;
            latents.map(move |p, s| p.times(B::Word::cut(base.into())).plus(s) ^ order.always);
        }
        Mode::IntMult(base) => {
            let base = B::Word::cut(base);
            latents.map(move |p, s| p.times(base).plus(s) ^ order.always);
        }
        Mode::FloatMult(base) => match size_of::<B>() {
            2 => latents.multiply(f16::nearest(base)),
            4 => latents.multiply(f32::nearest(base)),
            _ => latents.multiply(base),
        },
        Mode::FloatQuant(bits) => {
            let (bits, middle) = (u32::from(bits), B::Word::middle(number_type.width()));
            let ones = B::Word::ones(bits);
            latents.map(move |p, s| {
                let high = p << bits;
                order.bits_of(high.plus(if high & middle == middle { s } else { ones.minus(s) }))
            });
        }
        Mode::Dict => {
            let dictionary = &metadata.dictionary[..];
            let index = |p: B::Word| p.wide() as u32 as usize;
            if primary.iter().any(|&p| index(p) >= dictionary.len()) {
                return Err(Error::corrupt("a Pco dictionary index is past the last entry"));
            }
            latents.map(move |p, _| order.bits_of(B::Word::cut(dictionary[index(p)])));
        }
    }
    Ok(())
}

/// A batch of latents, and where their numbers go.
struct Latents<'a, 'o, B: Bits> {
    path: KernelPath,
    primary: &'a [B::Word],
    secondary: &'a [B::Word],
    output: &'a mut Output<'o, B>,
}

impl<B: Bits> Latents<'_, '_, B> {
    /// Writes `bits(primary, secondary)` for each pair, in a loop that vectorises.
    #[inline(never)]
    fn map(self, bits: impl Fn(B::Word, B::Word) -> B::Word) {
        let Self { path, primary, secondary, output } = self;
        path.run(
            #[inline(always)]
            move || output.extend(primary, secondary, move |p, s| B::from_word(bits(p, s))),
        );
    }

    /// Joins the latents of FloatMult: the primary one times the base, corrected by the secondary
    /// one.
    #[inline(always)]
    fn multiply<F: Float>(self, base: F) {
        self.map(
            #[inline(always)]
            move |p, s| {
                F::TYPE.order().bits_of(base.multiple(p).plus(s).plus(B::Word::middle(F::WIDTH)))
            },
        );
    }
}
