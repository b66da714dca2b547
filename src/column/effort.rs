//! How hard the encoders look for the smallest encoding.

use crate::format::{Encoding, Encodings, Release};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Effort {
    /// The most values that an estimate looks at.
    pub sample_size: usize,
    /// How many of the best estimates are checked by encoding for real.
    pub trials: usize,
    /// An estimate this many times the best is not worth a trial.
    pub trial_margin: f64,
    /// The bits that a slower encoding must save for each nanosecond that it adds to decoding.
    pub bits_per_nanosecond: f64,
    /// Whether to look for integers that resemble those a fixed distance before them.
    pub finds_periods: bool,
    /// Whether to try zstd on null bitmaps, and on integers from a narrow range.
    pub finds_sequences: bool,
    /// Whether to also try Pco's own detection, which finds higher orders and lookbacks.
    pub pco_detection: bool,
    pub pco_level: u8,
    pub zstd_level: i32,
    /// The zstd level where a deeper search gains most: for long values such as documents, and for
    /// sequences of integers.
    pub long_text_zstd_level: i32,
    /// Whether to try anything but zstd on text that has no dictionary and no pattern.
    pub text_trials: bool,
    /// Whether templates are among those trials.
    pub templates: bool,
    /// The least size that tokens are expected to reach, as a share of what zstd takes for the same
    /// strings in no order. Tokens are not learned for text that zstd already stores in less.
    pub least_token_share: f64,
    /// The share of a text column's size that is worth giving up for an encoding that decodes
    /// faster than zstd. One that decodes slower must save this share.
    pub text_speed_share: f64,
    /// The oldest release that must be able to read what is written.
    pub readable_by: Release,
}

impl Effort {
    pub const FAST: Self = Self {
        sample_size: 512,
        trials: 1,
        trial_margin: 1.0,
        bits_per_nanosecond: 0.1,
        finds_periods: false,
        finds_sequences: false,
        pco_detection: false,
        pco_level: 8,
        zstd_level: 1,
        long_text_zstd_level: 1,
        text_trials: false,
        templates: false,
        least_token_share: 0.67,
        text_speed_share: 0.05,
        readable_by: Release::NEWEST,
    };

    pub const DEFAULT: Self = Self {
        sample_size: 1024,
        trials: 2,
        trial_margin: 1.05,
        finds_periods: true,
        finds_sequences: true,
        zstd_level: 3,
        long_text_zstd_level: 6,
        text_trials: true,
        templates: true,
        ..Self::FAST
    };

    pub const SMALL: Self = Self {
        sample_size: 2048,
        trials: 3,
        trial_margin: 1.25,
        bits_per_nanosecond: 0.02,
        pco_detection: true,
        zstd_level: 9,
        long_text_zstd_level: 12,
        least_token_share: 0.5,
        text_speed_share: 0.005,
        ..Self::DEFAULT
    };

    /// Whether the release that must read the file knows `encoding`.
    pub fn allows(&self, encoding: Encoding) -> bool {
        let mut alone = Encodings::default();
        alone.insert(encoding);
        alone.oldest_reader() <= self.readable_by
    }
}
