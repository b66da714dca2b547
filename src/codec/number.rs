//! The number types, and the unsigned words in which their latents are held.

use std::fmt::{self, Debug};
use std::hash::Hash;
use std::ops::{BitAnd, BitOr, BitXor, Not, Shl, Shr};

use bytemuck::Pod;
use half::f16;

/// A type that Pco can compress: `u8` to `u64`, `i8` to `i64`, [`f16`](struct@f16), `f32` or `f64`.
pub trait Number: Sealed + Copy + Debug + PartialOrd + Send + Sync + 'static {
    /// This type, as a value.
    const TYPE: NumberType;
}

/// Other crates cannot name this trait, so they cannot implement [`Number`] for types of their own.
pub trait Sealed: Pod {
    /// The unsigned integer of the same size.
    type Bits: Bits;
}

/// Names a [`Number`] type at run time. It displays as in Rust: `u8`, `f64` and so on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum NumberType {
    // The discriminants are the type bytes of a standalone file.
    U32 = 1,
    U64,
    I32,
    I64,
    F32,
    F64,
    U16,
    I16,
    F16,
    U8,
    I8,
}

macro_rules! numbers {
    ($($number:ident $variant:ident $bits:ident,)*) => {
        $(impl Sealed for $number {
            type Bits = $bits;
        }

        impl Number for $number {
            const TYPE: NumberType = NumberType::$variant;
        })*

        impl NumberType {
            pub(super) fn from_byte(byte: u8) -> Option<Self> {
                [$(Self::$variant),*].into_iter().find(|found| *found as u8 == byte)
            }

            pub(super) const fn width(self) -> u32 {
                match self {
                    $(Self::$variant => $bits::BITS,)*
                }
            }
        }

        impl fmt::Display for NumberType {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(match self {
                    $(Self::$variant => stringify!($number),)*
                })
            }
        }
    };
}

numbers! {
    u8 U8 u8, u16 U16 u16, u32 U32 u32, u64 U64 u64,
    i8 I8 u8, i16 I16 u16, i32 I32 u32, i64 I64 u64,
    f16 F16 u16, f32 F32 u32, f64 F64 u64,
}

impl NumberType {
    /// The stored mantissa bits of a float; `None` for an integer.
    pub(super) const fn mantissa_bits(self) -> Option<u32> {
        match self {
            Self::F16 => Some(10),
            Self::F32 => Some(23),
            Self::F64 => Some(52),
            _ => None,
        }
    }

    pub(super) const fn is_float(self) -> bool {
        self.mantissa_bits().is_some()
    }

    /// The map between this type's bits and its latents.
    #[inline(always)]
    pub(super) fn order<W: Word>(self) -> Order<W> {
        let width = self.width();
        let unsigned = matches!(self, Self::U8 | Self::U16 | Self::U32 | Self::U64);
        Order {
            top: width - 1,
            always: if unsigned { W::ZERO } else { W::middle(width) },
            when_negative: if self.is_float() { W::ones(width - 1) } else { W::ZERO },
        }
    }
}

/// Maps between a number's bits and its latent, by flipping bits so that latents sort as the
/// numbers do.
#[derive(Clone, Copy)]
pub(super) struct Order<W> {
    /// The position of the sign bit.
    top: u32,
    /// The bits that are flipped in every number: the sign bit, if the type has one.
    pub always: W,
    /// The bits that are also flipped in a negative number: all the others, if the type is a float.
    when_negative: W,
}

impl<W: Word> Order<W> {
    #[inline(always)]
    fn flip_negative(self, bits: W) -> W {
        bits ^ (W::ZERO.minus((bits >> self.top) & W::ONE) & self.when_negative)
    }

    #[inline(always)]
    pub fn latent_of(self, bits: W) -> W {
        self.flip_negative(bits) ^ self.always
    }

    /// Bits of `latent` above the type's width pass through unchanged.
    #[inline(always)]
    pub fn bits_of(self, latent: W) -> W {
        self.flip_negative(latent ^ self.always)
    }
}

/// The unsigned integer that holds the bits of a number.
pub trait Bits: Pod + Send + Sync {
    /// The word in which this number's latents are held.
    type Word: Word;

    /// Keeps the low bits.
    fn from_word(word: Self::Word) -> Self;

    /// Extends with zeros.
    fn to_word(self) -> Self::Word;
}

macro_rules! bits {
    ($($bits:ident in $word:ident),*) => {$(
        impl Bits for $bits {
            type Word = $word;

            #[inline(always)]
            fn from_word(word: $word) -> Self {
                word as Self
            }

            #[inline(always)]
            fn to_word(self) -> $word {
                self as $word
            }
        }
    )*};
}

bits!(u8 in u32, u16 in u32, u32 in u32, u64 in u64);

/// `u32` or `u64`, with wrapping arithmetic. Narrower latents sit in the low bits of a `u32`, so
/// that the codec is compiled for two widths and not four.
#[allow(missing_docs)]
pub trait Word:
    Pod
    + Debug
    + Ord
    + Hash
    + Send
    + Sync
    + BitAnd<Output = Self>
    + BitOr<Output = Self>
    + BitXor<Output = Self>
    + Not<Output = Self>
    + Shl<u32, Output = Self>
    + Shr<u32, Output = Self>
{
    const BITS: u32;
    const ZERO: Self;
    const ONE: Self;

    /// Keeps the low bits.
    fn cut(value: u64) -> Self;
    /// Extends with zeros.
    fn wide(self) -> u64;
    fn plus(self, other: Self) -> Self;
    fn minus(self, other: Self) -> Self;
    fn times(self, other: Self) -> Self;
    fn divided_by(self, other: Self) -> Self;

    /// A mask of the low `width` bits.
    #[inline(always)]
    fn ones(width: u32) -> Self {
        Self::cut(low_ones(width))
    }

    /// The top bit of a `width`-bit latent.
    #[inline(always)]
    fn middle(width: u32) -> Self {
        Self::ONE << (width - 1)
    }
}

macro_rules! words {
    ($($word:ident),*) => {$(
        impl Word for $word {
            const BITS: u32 = $word::BITS;
            const ZERO: Self = 0;
            const ONE: Self = 1;

            #[inline(always)]
            fn cut(value: u64) -> Self {
                value as Self
            }

            #[inline(always)]
            fn wide(self) -> u64 {
                self as u64
            }

            #[inline(always)]
            fn plus(self, other: Self) -> Self {
                self.wrapping_add(other)
            }

            #[inline(always)]
            fn minus(self, other: Self) -> Self {
                self.wrapping_sub(other)
            }

            #[inline(always)]
            fn times(self, other: Self) -> Self {
                self.wrapping_mul(other)
            }

            #[inline(always)]
            fn divided_by(self, other: Self) -> Self {
                self / other
            }
        }
    )*};
}

words!(u32, u64);

/// A mask of the low `count` bits, for 0 to 64 of them.
#[inline(always)]
pub(super) const fn low_ones(count: u32) -> u64 {
    if count >= 64 { u64::MAX } else { (1 << count) - 1 }
}

/// The number that gives 1 when multiplied by `odd`, with wrapping.
#[inline(always)]
pub(super) fn inverse<W: Word>(odd: W) -> W {
    // An odd number is its own inverse in the low three bits, and each round of Newton's method
    // doubles the number of correct bits.
    (0..5).fold(odd, |inverse, _| inverse.times(W::cut(2).minus(odd.times(inverse))))
}

/// How many bits it takes to write `value`.
#[inline(always)]
pub(super) const fn bit_length(value: u64) -> u32 {
    64 - value.leading_zeros()
}
