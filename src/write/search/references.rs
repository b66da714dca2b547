//! Proposes that a column's values are those of another column some rows away.

use std::ops::Range;

use foldhash::fast::FixedState;
use hashbrown::HashMap;

use super::plan::{Plan, Proposal};
use super::table::{Member, magnitude_bits};
use crate::column::integers::estimate::sample_positions;
use crate::column::predict::Method;
use crate::column::prepare::Meaning;

/// The consecutive rows in which values are sought, and how many values are sought there.
const STRETCH_ROWS: usize = 1024;
const PROBES: usize = 64;

/// A value from a narrower range is found in a stretch by chance, and costs no more than its distance.
const LEAST_RANGE: f64 = 4096.0;

/// What a distance costs beyond the bits of its size.
const DISTANCE_OVERHEAD_BITS: f64 = 2.5;

/// The same stretch of rows in each column that might be a key.
pub(super) struct Stretches {
    rows: Range<usize>,
    /// Each column, and a row for each of its values.
    columns: Vec<(usize, HashMap<i64, usize, FixedState>)>,
}

fn may_be_keys(member: &Member) -> bool {
    matches!(member.meaning(), Meaning::Amount { .. })
        && member.greatest.abs_diff(member.least) as f64 >= LEAST_RANGE * member.step
}

impl Stretches {
    pub fn new(block: &[&Member]) -> Self {
        let start = block[0].rows.saturating_sub(STRETCH_ROWS) / 2;
        let rows = start..block[0].rows.min(start + STRETCH_ROWS);
        let values = |member: &&Member| {
            (member.column, rows.clone().map(|row| (member.lanes().get(row), row)).collect())
        };
        let columns = block.iter().filter(|member| may_be_keys(member)).map(values).collect();
        Self { rows, columns }
    }

    pub fn propose(&self, target: &Member) -> Vec<Proposal> {
        let probes: Vec<usize> = sample_positions(self.rows.len(), PROBES)
            .map(|at| self.rows.start + at)
            .filter(|&row| may_be_keys(target) && !target.is_null(row))
            .collect();
        let unfound_bits = target.value_bits.max(target.bits / target.present() as f64);
        let proposal = |(column, rows_by_value): &(usize, HashMap<i64, usize, FixedState>)| {
            let (mut elsewhere, mut bits) = (0, 0.0);
            for &row in &probes {
                let distance =
                    rows_by_value.get(&target.lanes().get(row)).map(|found| found.abs_diff(row));
                elsewhere += usize::from(distance.is_some_and(|distance| distance > 0));
                bits += distance.map_or(unfound_bits, |distance| {
                    f64::from(magnitude_bits(distance as f32)) + DISTANCE_OVERHEAD_BITS
                });
            }
            let plan = Plan {
                target: target.column,
                method: Method::Reference,
                terms: vec![(*column, 1)],
            };
            // Values that are only ever found in their own row are for `sums` to propose.
            (elsewhere > probes.len() / 8)
                .then(|| (plan, bits / probes.len() as f64 * target.present() as f64))
        };
        self.columns
            .iter()
            .filter(|(column, _)| *column != target.column)
            .filter_map(proposal)
            .collect()
    }
}
