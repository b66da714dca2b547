//! The parts of a filter that are joined by `AND`.
//!
//! For each file, a scan counts the rows that each part rejects and the time that it takes. That
//! decides the order in which the parts run, and whether an optional one runs at all.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_buffer::BooleanBuffer;
use arrow_schema::{FieldRef, SchemaRef};

use super::Condition;
use super::bounds::{Bounds, NanOrder};
use super::inputs::{FileInTable, Input, InputReader};
use super::integers::IntegerVerdicts;
use super::kernels::true_rows;
use super::rule::{Outcomes, Rule};
use crate::read::batch_of;
use crate::{Metadata, Result, Statistics};

/// An optional conjunct is tried on this many rows before it may be dropped.
const TRIAL_ROWS: u64 = 16_384;
/// An optional conjunct that passes more of its rows than this costs more than it saves.
const USEFUL_PASS_RATE: f64 = 0.75;
/// An optional conjunct that was dropped gets another trial after this many rows.
const RETRIAL_ROWS: u64 = 1 << 20;

/// What the caller wants of a conjunct.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Role {
    /// No row that fails it may be returned.
    Required,
    /// The caller checks again, as a join does, so it is evaluated only while that saves time.
    Optional,
    /// It skips row groups and pages, and is never evaluated on rows.
    SkipOnly,
}

/// One of the tests that a row must all pass.
pub(crate) struct Conjunct {
    pub inputs: Vec<Input>,
    /// A field for each input.
    pub schema: SchemaRef,
    pub condition: Box<dyn Condition>,
    /// What the bounds of the inputs tell about `condition`.
    pub rule: Rule,
    pub nan_order: NanOrder,
    pub role: Role,
    /// It costs less to evaluate on every row than to pick out some rows first.
    pub is_cheap: bool,
}

impl Conjunct {
    /// Whether a row can pass, if nothing is known but that some columns have these values.
    #[cfg_attr(not(feature = "store"), expect(dead_code, reason = "only datasets have partitions"))]
    pub fn allows(&self, constants: &HashMap<String, ArrayRef>) -> bool {
        let bounds = |(input, field): (&Input, &FieldRef)| {
            let Input::Field(names) = input else { return None };
            let value = constants.get(&names[0]).filter(|_| names.len() == 1)?;
            Some(Bounds::constant(value, self.nan_order).cast(field.data_type()))
        };
        let inputs = self.inputs.iter().zip(self.schema.fields());
        let bounds: Vec<_> = inputs.map(|it| bounds(it).unwrap_or_else(Bounds::unknown)).collect();
        self.rule.outcomes(&bounds, 1)[0].can_match()
    }
}

pub(crate) type FileConjuncts = Arc<[Arc<FileConjunct>]>;

/// The filter of one file's scan. An engine may tighten it while the scan runs.
pub(crate) trait Filter: Send + Sync {
    /// The conjuncts as they are at present. The same `Arc` comes back until they change.
    ///
    /// The required conjuncts never change. One that is added while the scan runs reads only columns
    /// that the scan returns, since the indexes of other columns have not been loaded.
    fn current(&self) -> Result<FileConjuncts>;
}

impl Filter for FileConjuncts {
    fn current(&self) -> Result<FileConjuncts> {
        Ok(Arc::clone(self))
    }
}

/// A conjunct that is tied to the columns of one file, with the counts of how it has done there.
pub(crate) struct FileConjunct {
    pub conjunct: Arc<Conjunct>,
    pub reader: InputReader,
    integer_verdicts: Option<IntegerVerdicts>,
    row_group_outcomes: OnceLock<Vec<Outcomes>>,
    rows_seen: AtomicU64,
    rows_passed: AtomicU64,
    rows_bypassed: AtomicU64,
    nanoseconds: AtomicU64,
}

impl FileConjunct {
    pub fn new(conjunct: Arc<Conjunct>, file: &FileInTable) -> Result<Arc<Self>> {
        let (reader, metadata) = (file.reader(&conjunct.inputs, &conjunct.schema)?, &file.metadata);
        let mut integer_verdicts = None;
        if let [only] = &conjunct.schema.fields()[..]
            && !conjunct.is_cheap
            && IntegerVerdicts::suits(only.data_type())
        {
            let bounds =
                reader.bounds(conjunct.nan_order, |column| metadata.file_statistics(column))?;
            integer_verdicts = IntegerVerdicts::new(&bounds[0], metadata.row_count());
        }
        Ok(Arc::new(Self {
            conjunct,
            reader,
            integer_verdicts,
            row_group_outcomes: OnceLock::new(),
            rows_seen: AtomicU64::new(0),
            rows_passed: AtomicU64::new(0),
            rows_bypassed: AtomicU64::new(0),
            nanoseconds: AtomicU64::new(0),
        }))
    }

    pub fn role(&self) -> Role {
        self.conjunct.role
    }

    /// The file's columns that it reads.
    pub fn columns(&self) -> &[usize] {
        self.reader.projection.columns()
    }

    /// The results that it can have on the rows of the whole file, going by statistics.
    pub fn on_file(&self, metadata: &Metadata) -> Result<Outcomes> {
        Ok(self.outcomes(1, |column| metadata.file_statistics(column))?[0])
    }

    pub fn on_row_group(&self, metadata: &Metadata, row_group: usize) -> Result<Outcomes> {
        if let Some(outcomes) = self.row_group_outcomes.get() {
            return Ok(outcomes[row_group]);
        }
        let count = metadata.row_groups().len();
        let outcomes = self.outcomes(count, |column| metadata.row_group_statistics(column))?;
        Ok(self.row_group_outcomes.get_or_init(|| outcomes)[row_group])
    }

    pub(super) fn on_pages(&self, metadata: &Metadata, row_group: usize) -> Result<Vec<Outcomes>> {
        let count = metadata.row_groups()[row_group].page_rows().len();
        let whole = self.on_row_group(metadata, row_group)?;
        if whole.always_matches() || !whole.can_match() {
            return Ok(vec![whole; count]);
        }
        self.outcomes(count, |column| metadata.page_statistics(column, row_group))
    }

    fn outcomes(
        &self,
        count: usize,
        statistics: impl Fn(usize) -> Result<Statistics>,
    ) -> Result<Vec<Outcomes>> {
        let bounds = match &self.conjunct.rule {
            Rule::Unknown => Vec::new(),
            _ => self.reader.bounds(self.conjunct.nan_order, statistics)?,
        };
        Ok(self.conjunct.rule.outcomes(&bounds, count))
    }

    /// The rows of a batch of its inputs for which it is true.
    pub(super) fn evaluate(&self, inputs: &RecordBatch) -> Result<BooleanBuffer> {
        let evaluate =
            |inputs: &RecordBatch| Ok(true_rows(&self.conjunct.condition.evaluate(inputs)?));
        let tabulate = |values: ArrayRef| {
            let count = values.len();
            evaluate(&batch_of(&self.conjunct.schema, vec![values], count)?)
        };
        let known = self.integer_verdicts.as_ref().and_then(|verdicts| {
            verdicts.look_up(inputs.column(0), self.rows_seen.load(Relaxed), &tabulate)
        });
        known.map_or_else(|| evaluate(inputs), Ok)
    }

    pub(super) fn record(&self, rows_seen: usize, rows_passed: usize, time: Duration) {
        self.rows_seen.fetch_add(rows_seen as u64, Relaxed);
        self.rows_passed.fetch_add(rows_passed as u64, Relaxed);
        self.nanoseconds.fetch_add(time.as_nanos() as u64, Relaxed);
    }

    /// Counts rows on which it was not evaluated. After enough of them its counts start again, since
    /// it may reject more in another part of the file.
    pub fn record_bypass(&self, rows: usize) {
        if self.rows_bypassed.fetch_add(rows as u64, Relaxed) >= RETRIAL_ROWS {
            let record =
                [&self.rows_seen, &self.rows_passed, &self.rows_bypassed, &self.nanoseconds];
            record.iter().for_each(|count| count.store(0, Relaxed));
        }
    }

    pub fn is_worth_evaluating(&self) -> bool {
        let (seen, passed) = (self.rows_seen.load(Relaxed), self.rows_passed.load(Relaxed));
        match self.role() {
            Role::Required => true,
            Role::Optional => seen < TRIAL_ROWS || passed as f64 <= seen as f64 * USEFUL_PASS_RATE,
            Role::SkipOnly => false,
        }
    }

    /// Conjuncts run in rising order of this: the time that they take for each row that they reject.
    /// One that can fail runs last, so that it never sees a row that another was meant to keep from it.
    pub fn cost(&self) -> u64 {
        if self.role() == Role::Required && self.conjunct.condition.can_fail() {
            return u64::MAX;
        }
        let rejected = self.rows_seen.load(Relaxed).saturating_sub(self.rows_passed.load(Relaxed));
        self.nanoseconds.load(Relaxed) * 16 / (rejected + 1) + u64::from(!self.conjunct.is_cheap)
    }
}
