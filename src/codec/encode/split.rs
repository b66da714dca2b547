//! Applies a mode: splits numbers into latents.

use hashbrown::HashMap;

use crate::codec::float::{Float, with_float};
use crate::codec::number::{Word, inverse};
use crate::codec::{Mode, NumberType, with_best_features};

/// A mode, with what it needs to be applied to the numbers of one chunk.
pub(super) struct Splitter<W> {
    pub mode: Mode,
    pub dictionary: Vec<u64>,
    number_type: NumberType,
    /// The dictionary index of each number's bits.
    indexes: HashMap<W, u32>,
}

impl<W: Word> Splitter<W> {
    pub fn new(mode: Mode, number_type: NumberType, numbers: &[W]) -> Self {
        let mut splitter =
            Self { mode, dictionary: Vec::new(), number_type, indexes: HashMap::new() };
        if mode == Mode::Dict {
            splitter.build_dictionary(numbers);
        }
        splitter
    }

    /// The commonest numbers get the lowest indexes. Neighbouring indexes are then about equally
    /// common, and so can share a bin.
    fn build_dictionary(&mut self, numbers: &[W]) {
        let order = self.number_type.order();
        numbers.iter().for_each(|&bits| *self.indexes.entry(bits).or_default() += 1);
        let mut entries: Vec<_> = self.indexes.iter_mut().collect();
        entries.sort_unstable_by_key(|(bits, count)| (!**count, order.latent_of(**bits)));
        for (bits, count_then_index) in entries {
            *count_then_index = self.dictionary.len() as u32;
            self.dictionary.push(order.latent_of(*bits).wide());
        }
    }

    pub fn primary_width(&self) -> u32 {
        self.mode.primary_width(self.number_type)
    }

    /// Appends the latents of numbers, which are given as their bits. In a mode without secondary
    /// latents, `secondary` stays as it is.
    pub fn split(&self, numbers: &[W], primary: &mut Vec<W>, secondary: &mut Vec<W>) {
        let (order, width) = (self.number_type.order::<W>(), self.number_type.width());
        match self.mode {
            Mode::Classic => with_best_features(
                #[inline(always)]
                || primary.extend(numbers.iter().map(move |&bits| order.latent_of(bits))),
            ),
            Mode::Dict => {
                primary.extend(numbers.iter().map(|bits| W::cut(self.indexes[bits].into())))
            }
            Mode::IntMult(base) => {
                let base = W::cut(base);
                if !divide_exactly(numbers, order.always, base, primary, secondary) {
                    split_each(numbers, primary, secondary, move |bits| {
                        let latent = bits ^ order.always;
                        (latent.divided_by(base), latent.minus(latent.divided_by(base).times(base)))
                    });
                }
            }
            Mode::FloatMult(base) => with_float!(self.number_type, F => {
                let (base, inverse) = (F::nearest(base), F::nearest(1.0 / base));
                split_each(numbers, primary, secondary, #[inline(always)] move |bits| {
                    let multiplier = (F::from_word(bits) * inverse).primary::<W>();
                    let error = F::TYPE.order().latent_of(bits).minus(base.multiple(multiplier));
                    (multiplier, (error ^ W::middle(F::WIDTH)) & W::ones(F::WIDTH))
                });
            }),
            Mode::FloatQuant(low_bits) => {
                let low_bits = u32::from(low_bits);
                debug_assert!(low_bits < width);
                let mask = W::ones(low_bits);
                split_each(numbers, primary, secondary, move |bits| {
                    (order.latent_of(bits) >> low_bits, bits & mask)
                });
            }
        }
    }
}

#[inline(always)]
fn split_each<W: Word>(
    numbers: &[W],
    primary: &mut Vec<W>,
    secondary: &mut Vec<W>,
    split: impl Fn(W) -> (W, W),
) {
    let (primary, secondary) = (grow(primary, numbers.len()), grow(secondary, numbers.len()));
    with_best_features(
        #[inline(always)]
        move || {
            for index in 0..numbers.len().min(primary.len()).min(secondary.len()) {
                (primary[index], secondary[index]) = split(numbers[index]);
            }
        },
    );
}

fn grow<W: Word>(values: &mut Vec<W>, count: usize) -> &mut [W] {
    let start = values.len();
    values.resize(start + count, W::ZERO);
    &mut values[start..]
}

/// Splits by IntMult without dividing, which does not vectorise. It multiplies by the inverse of
/// the base instead. That only works if all numbers have the same remainder; otherwise this appends
/// nothing and returns false.
fn divide_exactly<W: Word>(
    numbers: &[W],
    flip: W,
    base: W,
    primary: &mut Vec<W>,
    secondary: &mut Vec<W>,
) -> bool {
    let Some(first) = numbers.first().map(|&bits| bits ^ flip) else { return true };
    let remainder = first.minus(first.divided_by(base).times(base));
    let zeros = base.wide().trailing_zeros();
    let inverse = inverse(base >> zeros);
    let start = primary.len();
    let quotients = grow(primary, numbers.len());
    let (low_bits, greatest) = with_best_features(
        #[inline(always)]
        move || {
            let (mut low_bits, mut greatest) = (W::ZERO, W::ZERO);
            for (quotient, &bits) in quotients.iter_mut().zip(numbers) {
                let multiple = (bits ^ flip).minus(remainder);
                *quotient = (multiple >> zeros).times(inverse);
                (low_bits, greatest) = (low_bits | multiple, greatest.max(*quotient));
            }
            (low_bits, greatest)
        },
    );
    // Multiplying by the inverse gives the true quotient of a multiple. Any other number gives a
    // result that is too large to be a quotient.
    let exact = low_bits & W::ones(zeros) == W::ZERO && greatest <= (!remainder).divided_by(base);
    if exact {
        secondary.resize(secondary.len() + numbers.len(), remainder);
    } else {
        primary.truncate(start);
    }
    exact
}
