//! The arithmetic of the mode FloatMult. It is written once for the three float types, and without
//! branches so that loops over it vectorise.

use std::ops::{Add, Mul, Sub};

use half::f16;

use super::number::{NumberType, Word};

/// Evaluates `$body` with `$float` standing for the float type that `$number_type` names.
macro_rules! with_float {
    ($number_type:expr, $float:ident => $body:expr) => {
        match $number_type {
            $crate::codec::NumberType::F16 => {
                type $float = half::f16;
                $body
            }
            $crate::codec::NumberType::F32 => {
                type $float = f32;
                $body
            }
            _ => {
                type $float = f64;
                $body
            }
        }
    };
}
pub(super) use with_float;

pub(super) trait Float:
    Copy + PartialOrd + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self>
{
    const TYPE: NumberType;
    const WIDTH: u32 = Self::TYPE.width();
    /// How many mantissa bits are stored.
    const MANTISSA: u32 = Self::TYPE.mantissa_bits().unwrap();
    /// The bits of `2^MANTISSA`. From there on floats are too coarse for fractions, and up to twice
    /// that the mantissa counts whole numbers. So adding this float rounds a smaller one to an
    /// integer, and subtracting it turns an integer into a float.
    const FIRST_COARSE: u64 =
        ((1 << (Self::WIDTH - Self::MANTISSA - 2)) - 1 + Self::MANTISSA as u64) << Self::MANTISSA;
    /// The quiet NaN that every processor returns unchanged from a multiplication.
    const PLAIN_NAN: u64 = (1 << (Self::WIDTH - 1)) - (1 << (Self::MANTISSA - 1));

    /// The float that has these bits.
    fn from_word<W: Word>(bits: W) -> Self;
    /// The bits of this float.
    fn to_word<W: Word>(self) -> W;
    /// The float of this type that is nearest to `value`.
    fn nearest(value: f64) -> Self;
    /// The same value as an `f64`.
    fn exact(self) -> f64;
    fn is_normal(self) -> bool;

    /// The whole number that a primary latent stands for.
    #[inline(always)]
    fn whole<W: Word>(primary: W) -> Self {
        let sign = !primary & W::middle(Self::WIDTH);
        let negative = W::ZERO.minus(sign >> (Self::WIDTH - 1));
        let magnitude = (primary ^ negative) & W::ones(Self::WIDTH - 1);
        let (coarse, limit) = (W::cut(Self::FIRST_COARSE), W::ONE << Self::MANTISSA);
        let shifted = coarse.plus(magnitude);
        let small = (Self::from_word(shifted) - Self::from_word(coarse)).to_word();
        let bits = if magnitude < limit { small } else { shifted.minus(limit) };
        Self::from_word(bits ^ sign)
    }

    /// The primary latent of the nearest whole number. Every NaN gets that of `PLAIN_NAN`, so that
    /// the result does not depend on how a processor passes payloads on.
    #[inline(always)]
    fn primary<W: Word>(self) -> W {
        let is_nan = self.partial_cmp(&self).is_none();
        let bits = if is_nan { W::cut(Self::PLAIN_NAN) } else { self.to_word() };
        let size = bits & W::ones(Self::WIDTH - 1);
        let (coarse, limit) = (W::cut(Self::FIRST_COARSE), W::ONE << Self::MANTISSA);
        let rounded: W = (Self::from_word(size) + Self::from_word(coarse)).to_word();
        let magnitude = if size < coarse { rounded } else { size.plus(limit) }.minus(coarse);
        let negative = W::ZERO.minus(bits >> (Self::WIDTH - 1));
        ((magnitude | W::middle(Self::WIDTH)) ^ negative) & W::ones(Self::WIDTH)
    }

    /// The latent of `whole(primary) * self`, which the secondary latent corrects.
    #[inline(always)]
    fn multiple<W: Word>(self, primary: W) -> W {
        Self::TYPE.order().latent_of((Self::whole(primary) * self).to_word())
    }
}

macro_rules! floats {
    ($($float:ident $variant:ident $nearest:expr, $exact:expr;)*) => {$(
        impl Float for $float {
            const TYPE: NumberType = NumberType::$variant;

            #[inline(always)]
            fn from_word<W: Word>(bits: W) -> Self {
                Self::from_bits(bits.wide() as _)
            }

            #[inline(always)]
            fn to_word<W: Word>(self) -> W {
                W::cut(self.to_bits().into())
            }

            #[inline(always)]
            fn nearest(value: f64) -> Self {
                $nearest(value)
            }

            #[inline(always)]
            fn exact(self) -> f64 {
                $exact(self)
            }

            fn is_normal(self) -> bool {
                $float::is_normal(self)
            }
        }
    )*};
}

floats! {
    // The `const` conversion is done in software, and so rounds alike on every processor.
    f16 F16 f16::from_f64_const, f16::to_f64;
    f32 F32 |value| value as f32, f64::from;
    f64 F64 f64::from, f64::from;
}
