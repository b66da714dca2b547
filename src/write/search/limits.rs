//! How widely each preset searches for predictions, and how much it asks a prediction to save.

use super::plan::Plan;
use crate::column::predict::Method;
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
    /// The same under [`Method::Latest`]. It costs more, above all for a single row, which needs the
    /// whole page of both columns.
    pub least_bits_per_row_of_series: f64,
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
                least_bits_per_row_of_series: 6.0,
            }),
            Preset::Small => Some(Self {
                block_columns: 64,
                predictors: 8,
                quoted_columns: 8,
                sure_share: 0.0,
                trials: 5,
                least_saving: 0.01,
                least_bits_per_row: 0.0,
                least_bits_per_row_of_series: 0.0,
            }),
        }
    }

    /// What `plan` is worth if it saves `saved` of the `bits` that a column of `rows` takes alone: the
    /// bits that it saves, less a charge for its decoding time. `None` if it saves too little.
    pub fn worth(&self, plan: &Plan, saved: f64, bits: f64, rows: usize) -> Option<f64> {
        let per_row = match plan.method {
            Method::Latest => self.least_bits_per_row_of_series,
            _ => self.least_bits_per_row,
        };
        let charge = per_row * (rows * plan.terms.len()) as f64;
        let least = (bits * self.least_saving).max(charge).max(LEAST_SAVING_BITS);
        (saved >= least).then_some(saved - charge)
    }

    /// The limits for keeping the plan of an earlier row group. They ask for half the saving, so that
    /// a plan near the limit does not cause one search after another.
    pub fn for_keeping(self) -> Self {
        Self {
            least_saving: self.least_saving / 2.0,
            least_bits_per_row: self.least_bits_per_row / 2.0,
            least_bits_per_row_of_series: self.least_bits_per_row_of_series / 2.0,
            ..self
        }
    }
}
