//! Checks what a caller asks the encoder to do.

use crate::codec::float::{Float, with_float};
use crate::codec::metadata::MAX_ORDER;
use crate::codec::{DeltaChoice, EncodeOptions, MAX_CHUNK_LENGTH, Mode, ModeChoice, NumberType};
use crate::{Error, Result};

/// Fails unless the pages are not empty and hold exactly `count` numbers, which a chunk can hold.
pub(super) fn check_pages(count: usize, page_lengths: &[usize]) -> Result<()> {
    let total = page_lengths.iter().fold(0usize, |total, &length| total.saturating_add(length));
    let problem = if !(1..=MAX_CHUNK_LENGTH).contains(&count) {
        format!("a Pco chunk holds 1 to {MAX_CHUNK_LENGTH} numbers, not {count}")
    } else if total != count {
        format!("the page lengths sum to {total}, but there are {count} numbers")
    } else if page_lengths.contains(&0) {
        "a Pco page cannot be empty".to_owned()
    } else {
        return Ok(());
    };
    Err(Error::invalid_argument(problem))
}

/// Fails unless the options make sense for the type. Returns the mode that they ask for, or `None`
/// if they leave it to the encoder.
pub(in crate::codec) fn check_options(
    options: &EncodeOptions,
    number_type: NumberType,
) -> Result<Option<Mode>> {
    let mode = match options.mode {
        ModeChoice::Auto => None,
        ModeChoice::Classic => Some(Mode::Classic),
        ModeChoice::IntMult(base) => Some(Mode::IntMult(base)),
        ModeChoice::FloatMult(base) => {
            Some(Mode::FloatMult(normal_base(base, number_type).unwrap_or(0.0)))
        }
        ModeChoice::FloatQuant(bits) => Some(Mode::FloatQuant(bits)),
        ModeChoice::Dict => Some(Mode::Dict),
    };
    let problem = match options.delta {
        DeltaChoice::Consecutive(order) if !(1..=MAX_ORDER).contains(&order.into()) => {
            format!("the order of consecutive deltas is 1 to {MAX_ORDER}, not {order}")
        }
        _ if options.level > EncodeOptions::MAX_LEVEL => {
            format!("the Pco level is 0 to {}, not {}", EncodeOptions::MAX_LEVEL, options.level)
        }
        _ if mode.is_some_and(|mode| !mode.suits(number_type)) => {
            format!("mode {:?} does not suit {number_type} numbers", options.mode)
        }
        _ => return Ok(mode),
    };
    Err(Error::invalid_argument(problem))
}

/// Rounds a FloatMult base to the type. Some decoders refuse a subnormal one, so none is written.
pub(super) fn normal_base(base: f64, number_type: NumberType) -> Option<f64> {
    with_float!(number_type, F => {
        Some(F::nearest(base)).filter(|base| Float::is_normal(*base)).map(Float::exact)
    })
}

/// What the caller asked for one chunk, after the checks.
pub(super) struct Job<'a> {
    pub number_type: NumberType,
    pub page_lengths: &'a [usize],
    /// `None` if the encoder is to choose.
    pub mode: Option<Mode>,
    pub options: &'a EncodeOptions,
}
