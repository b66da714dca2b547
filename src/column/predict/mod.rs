//! Storing a column as its difference from what other columns of the same rows predict.
//!
//! The predictors' integers are first combined into one number for each row, the *key*. A method
//! then turns the key into a prediction.

mod decode;
mod encode;
mod latest;
pub(crate) mod nearby;

use arrow_buffer::NullBuffer;

pub(crate) use decode::{Prediction, Predictors};
pub(crate) use encode::{Clues, Predicted};
pub(crate) use latest::Links;

use super::integers::{ByLane, Lane, LaneSlice};
use super::nulls;
use crate::codec::{convert, with_best_features};
use crate::format::Encoding;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Method {
    /// The key, shifted right, is the prediction.
    Sum { shift: u8 },
    /// A table gives the prediction for each key.
    Lookup,
    /// A table lists each key's values, commonest first, and the rank among them is stored.
    Rank,
    /// The key is the bits of a float, and the prediction is the bits of that float times `factor`.
    Product { factor: f64 },
    /// A value that is the key of some row in its page is stored as the distance to that row.
    Reference,
    /// The latest value in the page that has the same key is the prediction.
    Latest,
}

impl Method {
    pub fn encoding(self) -> Encoding {
        match self {
            Self::Sum { .. } => Encoding::Sum,
            Self::Lookup => Encoding::Lookup,
            Self::Rank => Encoding::Rank,
            Self::Product { .. } => Encoding::Product,
            Self::Reference => Encoding::Reference,
            Self::Latest => Encoding::Latest,
        }
    }
}

/// The bits of `factor` times the float whose bits are `key`. It is 0 where that is no number, since
/// processors disagree on the bits of a NaN.
#[inline(always)]
pub(crate) fn product<L: Lane>(key: i64, factor: f64) -> L {
    let product = L::wrap(key).to_float().into() * factor;
    if product.is_nan() { L::default() } else { L::from_f64(product) }
}

/// The key of each row where the predicted column has a value. Each predictor has a lane for each
/// of `rows`, zero where it is null.
pub(crate) fn keys(
    terms: &[(LaneSlice, i64)],
    rows: usize,
    nulls: Option<&NullBuffer>,
) -> Vec<i64> {
    let mut keys = Vec::new();
    with_best_features(
        #[inline(always)]
        || {
            for &(lanes, weight) in terms {
                match (lanes, i32::try_from(weight)) {
                    // Vectors multiply 32 bits by 32 in one step, but 64 by 64 in three.
                    (ByLane::Narrow(lanes), Ok(weight)) => add(&mut keys, lanes, weight),
                    (ByLane::Narrow(lanes), Err(_)) => add(&mut keys, lanes, weight),
                    (ByLane::Wide(lanes), _) => add(&mut keys, lanes, weight),
                }
            }
        },
    );
    keys.resize(rows, 0);
    match nulls {
        Some(nulls) => nulls::compact(&keys, nulls),
        None => keys,
    }
}

/// Adds a term to each key. The first term starts the keys.
#[inline(always)]
fn add<L: Copy + Into<i64>>(keys: &mut Vec<i64>, lanes: &[L], weight: impl Copy + Into<i64>) {
    let term = move |lane: L| weight.into().wrapping_mul(lane.into());
    if keys.is_empty() {
        return *keys = convert(lanes, term);
    }
    for (key, &lane) in keys.iter_mut().zip(lanes) {
        *key = key.wrapping_add(term(lane));
    }
}
