//! The columns of a row group that can predict or be predicted.

use std::ops::Range;
use std::sync::OnceLock;

use arrow_buffer::NullBuffer;
use rayon::prelude::*;

use super::limits::LEAST_SAVING_BITS;
use super::plan::Plan;
use crate::column::integers::estimate::Sample;
use crate::column::integers::{ByLane, LaneSlice, Lanes, by_lane, extremes};
use crate::column::predict::nearby::Finder;
use crate::column::predict::{self, Clues, Links, Method, Predicted};
use crate::column::prepare::{Integers, Meaning, Prepared};
use crate::column::shred::PageSlots;
use crate::column::{Effort, nulls, ranges_of};

/// Fewer rows than this cannot repay a search.
const LEAST_ROWS: usize = 256;

/// An estimate is typically this share of the real size, since it leaves out what each page adds.
const ESTIMATED_SHARE: f64 = 0.98;

pub(in crate::write) struct Table<'a> {
    prepared: &'a [Prepared],
    effort: &'a Effort,
    /// For each column: whether some text quotes it. It then cannot be predicted itself.
    pub(super) is_quoted: Vec<bool>,
    /// Each is made when first wanted, since a row group that keeps earlier plans needs only a few.
    members: Vec<OnceLock<Option<Member<'a>>>>,
}

/// A column that takes part in the search, with an integer for each slot. The search calls the slots
/// rows, though they may also be the items of a list.
pub(super) struct Member<'a> {
    pub column: usize,
    pub rows: usize,
    pub nulls: Option<NullBuffer>,
    pages: &'a [PageSlots],
    /// About the bits that the whole column takes without a prediction.
    pub bits: f64,
    /// The bits for one value in Pco's bins, without delta encoding.
    pub binned_bits: f64,
    /// The same, or the bits for its code in a dictionary if those are fewer.
    pub value_bits: f64,
    /// A number that divides all differences.
    pub step: f64,
    pub least: i64,
    pub greatest: i64,
    integers: &'a Integers,
    /// The integers with zeros in the null rows, if there are any.
    spread: Option<Lanes>,
}

impl<'a> Table<'a> {
    pub fn new(prepared: &'a [Prepared], effort: &'a Effort) -> Self {
        let mut is_quoted = vec![false; prepared.len()];
        prepared
            .iter()
            .flat_map(|column| &column.quoted)
            .for_each(|&column| is_quoted[column] = true);
        Self {
            prepared,
            effort,
            is_quoted,
            members: prepared.iter().map(|_| OnceLock::new()).collect(),
        }
    }

    pub(super) fn member(&self, column: usize) -> Option<&Member<'a>> {
        let make = || Member::new(column, &self.prepared[column], self.effort);
        self.members[column].get_or_init(make).as_ref()
    }

    /// Those of `columns` that are large enough to be worth predicting, or to tell anything about
    /// another column.
    pub(super) fn members(&self, columns: &[usize]) -> Vec<&Member<'a>> {
        let all = columns.par_iter().filter_map(|&column| self.member(column));
        all.filter(|member| member.bits > LEAST_SAVING_BITS).collect()
    }

    /// `None` if a column of the plan has no integers in this row group.
    pub(super) fn clues(&self, plan: &Plan) -> Option<Clues> {
        let target = self.member(plan.target)?;
        let term = |&(column, weight): &(usize, i64)| Some((self.member(column)?.lanes(), weight));
        let terms: Vec<_> = plan.terms.iter().map(term).collect::<Option<_>>()?;
        if plan.method != Method::Reference {
            let keys = predict::keys(&terms, target.rows, target.nulls.as_ref());
            if plan.method != Method::Latest {
                return Some(Clues::Keys(keys));
            }
            return Some(Clues::Links(Links::new(&keys, &target.integers.counts)));
        }
        let keys = predict::keys(&terms, target.rows, None);
        let mut distances = Vec::with_capacity(target.present());
        for page in target.page_rows() {
            let mut finder = Finder::new(keys[page.clone()].iter().copied());
            let present = page.clone().filter(|&row| !target.is_null(row));
            distances.extend(
                present.map(|row| finder.distance(row - page.start, &target.lanes().get(row))),
            );
        }
        Some(Clues::Distances(distances))
    }

    /// The bits that a member really takes without a prediction, less the share by which estimates
    /// fall short of real sizes. So they can be compared with what [`Self::measure`] gives.
    pub(super) fn measure_alone(&self, member: &Member) -> Option<f64> {
        // An error here comes again when the chunk is encoded, and is reported then.
        let size = member.integers.kept_draft(self.effort).ok()?.size();
        Some(size as f64 * 8.0 * ESTIMATED_SHARE)
    }

    /// About the bits that the target takes under the plan.
    pub(super) fn measure(&self, plan: &Plan) -> Option<f64> {
        let (integers, clues) = (self.member(plan.target)?.integers, self.clues(plan)?);
        let encoder = integers.encoder(self.effort);
        by_lane!(&integers.lanes, values => Some(Predicted::new(plan.method, values, clues)?.estimate(encoder)))
    }
}

impl<'a> Member<'a> {
    fn new(column: usize, prepared: &'a Prepared, effort: &Effort) -> Option<Self> {
        let integers = prepared
            .integers
            .as_ref()
            .filter(|integers| integers.lanes.as_slice().len() >= LEAST_ROWS)?;
        let nulls = prepared.nulls();
        let spread = nulls.as_ref().map(|nulls| match &integers.lanes {
            ByLane::Narrow(values) => ByLane::Narrow(nulls::spread(values, nulls)),
            ByLane::Wide(values) => ByLane::Wide(nulls::spread(values, nulls)),
        });
        let count = integers.lanes.as_slice().len();
        let sample = by_lane!(&integers.lanes, values => Sample::of(values, 512));
        let binned_bits = sample.binned_bits();
        let (least, greatest) = match spread.as_ref().unwrap_or(&integers.lanes) {
            ByLane::Narrow(values) => (extremes(values).0.into(), extremes(values).1.into()),
            ByLane::Wide(values) => extremes(values),
        };
        Some(Self {
            column,
            rows: nulls.as_ref().map_or(count, NullBuffer::len),
            nulls,
            pages: &prepared.pages,
            bits: integers.estimate(effort),
            binned_bits,
            value_bits: binned_bits.min(sample.as_dictionary(count).1 + 0.5),
            step: sample.common_step() as f64,
            least,
            greatest,
            integers,
            spread,
        })
    }

    pub fn meaning(&self) -> Meaning {
        self.integers.meaning
    }

    /// How many rows are not null.
    pub fn present(&self) -> usize {
        self.integers.lanes.as_slice().len()
    }

    /// The rows of each page.
    pub fn page_rows(&self) -> impl Iterator<Item = Range<usize>> {
        ranges_of(self.pages.iter().map(|page| page.count))
    }

    pub fn is_null(&self, row: usize) -> bool {
        self.nulls.as_ref().is_some_and(|nulls| nulls.is_null(row))
    }

    /// Its integer in each row, which is 0 for a null.
    pub fn lanes(&self) -> LaneSlice<'_> {
        self.spread.as_ref().unwrap_or(&self.integers.lanes).as_slice()
    }
}

/// Close to `log2(1 + |value|)`, from the bits of a float, so that loops over it vectorise.
#[inline(always)]
pub(super) fn magnitude_bits(value: f32) -> f32 {
    ((value.abs() + 1.0).to_bits() - 1f32.to_bits()) as i32 as f32 / (1 << 23) as f32
}
