//! How widely each preset searches for predictions, and how much it asks a prediction to save.

use crate::write::Preset;

/// Smaller savings do not cover a plan's entries in the index, nor the time to find it.
pub(super) const LEAST_SAVING_BITS: f64 = 1024.0;

#[derive(Clone, Copy)]
pub(super) struct SearchLimits {
    /// How many neighbouring columns are searched together.
    pub block_columns: usize,
    /// The most columns that one prediction may use.
    pub predictors: usize,
    /// The most columns that one column of text may quote.
    pub quoted_columns: usize,
    /// If a prediction takes less than this share of what its column was estimated to take alone, it
    /// is kept without encoding the column alone to compare.
    pub sure_share: f64,
    /// How many of the proposals for each column are considered.
    pub trials: usize,
    /// The share of a column's bits that a plan must save.
    pub least_saving: f64,
    /// The bits that a plan must save for each row and each predictor, to be worth its decoding time.
    pub least_bits_per_row: f64,
}

impl SearchLimits {
    /// `None` if the preset does not search.
    pub fn of(preset: Preset) -> Option<Self> {
        match preset {
            Preset::Fast => None,
            Preset::Default => Some(Self {
                block_columns: 24,
                predictors: 2,
                quoted_columns: 3,
                sure_share: 0.25,
                trials: 3,
                least_saving: 0.15,
                least_bits_per_row: 0.2,
            }),
            Preset::Small => Some(Self {
                block_columns: 64,
                predictors: 8,
                quoted_columns: 8,
                sure_share: 0.0,
                trials: 5,
                least_saving: 0.01,
                least_bits_per_row: 0.0,
            }),
        }
    }

    /// The bits that a plan with this many predictors must save on a column of `rows` that takes
    /// `bits` alone.
    pub fn least_saved_bits(&self, bits: f64, rows: usize, predictors: usize) -> f64 {
        let for_reading = self.least_bits_per_row * (rows * predictors) as f64;
        (bits * self.least_saving).max(for_reading).max(LEAST_SAVING_BITS)
    }
}
