//! What a caller can tell the encoder.

/// How numbers are split into latents. See [`Mode`](super::Mode) for what each does.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum ModeChoice {
    /// Whichever mode compresses a sample best. `Dict` is never tried.
    #[default]
    Auto,
    /// No split.
    Classic,
    /// For integers. The base is at least 1 and fits the type's width.
    IntMult(u64),
    /// For floats. The base is rounded to the type, where it must be a normal number.
    FloatMult(f64),
    /// For floats. Splits off this many low bits, from 1 to as many as the mantissa has.
    FloatQuant(u8),
    /// A dictionary of the distinct numbers.
    Dict,
}

/// How latents are predicted from earlier ones. See [`Delta`](super::Delta) for what each does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum DeltaChoice {
    /// Whichever delta encoding compresses a sample best.
    #[default]
    Auto,
    /// No prediction.
    None,
    /// Differences of this order, from 1 to 7.
    Consecutive(u8),
    /// Differences from an earlier latent, chosen for each.
    Lookback,
}

/// Options for compressing a chunk. They are checked when it is compressed.
///
/// ```
/// use pcof::codec::{DeltaChoice, EncodeOptions, ModeChoice};
///
/// let whole_seconds = EncodeOptions::default()
///     .with_mode(ModeChoice::IntMult(1000))
///     .with_delta(DeltaChoice::Consecutive(1));
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct EncodeOptions {
    pub(super) level: u8,
    pub(super) mode: ModeChoice,
    pub(super) delta: DeltaChoice,
}

impl Default for EncodeOptions {
    fn default() -> Self {
        Self { level: 8, mode: ModeChoice::Auto, delta: DeltaChoice::Auto }
    }
}

impl EncodeOptions {
    pub(super) const MAX_LEVEL: u8 = 12;

    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Allows up to `2^level` bins. From 0 to 12; the default is 8.
    pub fn with_level(mut self, level: u8) -> Self {
        self.level = level;
        self
    }

    /// Sets the mode. Any choice but `Auto` is used as given, even if it does not pay.
    pub fn with_mode(mut self, mode: ModeChoice) -> Self {
        self.mode = mode;
        self
    }

    /// Sets the delta encoding. Any choice but `Auto` is used as given, even if it does not pay.
    pub fn with_delta(mut self, delta: DeltaChoice) -> Self {
        self.delta = delta;
        self
    }
}
