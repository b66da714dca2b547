//! How hard the encoders look for the smallest encoding.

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
    /// Whether to also try Pco's own detection, which finds higher orders and lookbacks.
    pub pco_detection: bool,
    pub pco_level: u8,
    pub zstd_level: i32,
    /// Whether to try learned tokens and front coding on text.
    pub text_trials: bool,
}

impl Effort {
    pub const FAST: Self = Self {
        sample_size: 512,
        trials: 1,
        trial_margin: 1.0,
        bits_per_nanosecond: 0.1,
        pco_detection: false,
        pco_level: 8,
        zstd_level: 1,
        text_trials: false,
    };

    pub const DEFAULT: Self = Self {
        sample_size: 1024,
        trials: 2,
        trial_margin: 1.05,
        zstd_level: 3,
        text_trials: true,
        ..Self::FAST
    };

    pub const SMALL: Self = Self {
        sample_size: 2048,
        trials: 3,
        trial_margin: 1.25,
        bits_per_nanosecond: 0.02,
        pco_detection: true,
        zstd_level: 9,
        ..Self::DEFAULT
    };
}
