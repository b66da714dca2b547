//! Streams of integers, which every encoding ends in.

mod context;
pub(crate) mod decimal;
mod distinct;
mod encode;
pub(crate) mod estimate;
mod order;
mod sequences;
mod split;
mod stream;

use std::hash::Hash;

use arrow_buffer::{ArrowNativeType, NullBuffer, ScalarBuffer};

pub(crate) use context::Context;
pub(crate) use distinct::Distinct;
pub(crate) use encode::StreamEncoder;
pub(crate) use order::renumber;
pub(crate) use split::Split;
pub(crate) use stream::{Pages, Patched, Patches, Stream, check_codes};

use crate::codec::{Number, convert, with_best_features};

/// The integer type of a stream. Arithmetic on it wraps.
pub(crate) trait Lane: Number + ArrowNativeType + Ord + Hash + Into<i64> {
    /// The float with the same width.
    type Float: Number + Into<f64>;

    fn wrap(value: i64) -> Self;
    fn to_float(self) -> Self::Float;
    fn from_float(float: Self::Float) -> Self;
    /// The bits of the nearest float of this width.
    fn from_f64(float: f64) -> Self;

    #[inline(always)]
    fn plus(self, other: Self) -> Self {
        Self::wrap(self.into().wrapping_add(other.into()))
    }

    #[inline(always)]
    fn minus(self, other: Self) -> Self {
        Self::wrap(self.into().wrapping_sub(other.into()))
    }
}

macro_rules! lane {
    ($integer:ty, $float:ty) => {
        impl Lane for $integer {
            type Float = $float;

            #[inline(always)]
            fn wrap(value: i64) -> Self {
                value as Self
            }

            #[inline(always)]
            fn to_float(self) -> $float {
                <$float>::from_bits(self as _)
            }

            #[inline(always)]
            fn from_float(float: $float) -> Self {
                float.to_bits() as Self
            }

            #[inline(always)]
            fn from_f64(float: f64) -> Self {
                Self::from_float(float as $float)
            }
        }
    };
}

lane!(i32, f32);
lane!(i64, f64);

/// Something in either lane type.
#[derive(Clone, Copy, Debug)]
pub(crate) enum ByLane<N, W> {
    Narrow(N),
    Wide(W),
}

/// Runs the same code on whichever side of a [`ByLane`] is there.
macro_rules! by_lane {
    ($lanes:expr, $name:pat => $body:expr) => {
        match $lanes {
            $crate::column::integers::ByLane::Narrow($name) => $body,
            $crate::column::integers::ByLane::Wide($name) => $body,
        }
    };
}
pub(crate) use by_lane;

pub(crate) type Lanes = ByLane<Vec<i32>, Vec<i64>>;
pub(crate) type LaneSlice<'a> = ByLane<&'a [i32], &'a [i64]>;
pub(crate) type LaneBuffer = ByLane<ScalarBuffer<i32>, ScalarBuffer<i64>>;

impl Lanes {
    /// In narrow lanes if they all fit.
    pub fn narrowest(values: Vec<i64>) -> Self {
        let (min, max) = extremes(&values);
        if i32::try_from(min).is_ok() && i32::try_from(max).is_ok() {
            Self::Narrow(convert(&values, |value| value as i32))
        } else {
            Self::Wide(values)
        }
    }

    pub fn as_slice(&self) -> LaneSlice<'_> {
        match self {
            Self::Narrow(values) => ByLane::Narrow(values),
            Self::Wide(values) => ByLane::Wide(values),
        }
    }
}

/// Moves values between their dense and their slot positions.
type Rearrange<L> = fn(&[L], &NullBuffer) -> Vec<L>;

impl LaneBuffer {
    /// Itself, unless there are nulls.
    pub fn rearranged(
        &self,
        nulls: Option<&NullBuffer>,
        narrow: Rearrange<i32>,
        wide: Rearrange<i64>,
    ) -> Self {
        match (self, nulls) {
            (_, None) => self.clone(),
            (Self::Narrow(values), Some(nulls)) => Self::Narrow(narrow(values, nulls).into()),
            (Self::Wide(values), Some(nulls)) => Self::Wide(wide(values, nulls).into()),
        }
    }

    pub fn as_slice(&self) -> LaneSlice<'_> {
        match self {
            Self::Narrow(values) => ByLane::Narrow(values),
            Self::Wide(values) => ByLane::Wide(values),
        }
    }
}

impl LaneSlice<'_> {
    pub fn len(self) -> usize {
        by_lane!(self, values => values.len())
    }

    #[inline]
    pub fn get(self, at: usize) -> i64 {
        match self {
            Self::Narrow(values) => values[at].into(),
            Self::Wide(values) => values[at],
        }
    }
}

/// The least and greatest value; zeros if there are none.
pub(crate) fn extremes<L: Lane>(values: &[L]) -> (L, L) {
    extremes_by(values, |value| value)
}

#[inline]
pub(crate) fn extremes_by<L: Lane>(values: &[L], key: impl Fn(L) -> L) -> (L, L) {
    with_best_features(
        #[inline(always)]
        || {
            let mut min = values.first().map_or(L::default(), |&first| key(first));
            let mut max = min;
            for &value in values {
                min = Ord::min(min, key(value));
                max = Ord::max(max, key(value));
            }
            (min, max)
        },
    )
}
