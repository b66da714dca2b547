//! The conjuncts of a scan's filter, bound to one file, with a record of how each has done.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_buffer::BooleanBuffer;
use datafusion::common::cast::as_boolean_array;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::{
    BinaryExpr, CaseExpr, Column, DynamicFilterPhysicalExpr, InListExpr, IsNotNullExpr, IsNullExpr,
    LikeExpr, Literal, NotExpr, TryCastExpr,
};
use datafusion::physical_expr::{PhysicalExpr, split_conjunction};

use super::inputs::{Binder, Bound, batch_of};
use super::integers::IntegerVerdicts;
use crate::Metadata;
use crate::sql::ExprRef;
use crate::sql::prune::{Outcomes, Test, Zeros, value_type};
use crate::threads::lock;

/// A dynamic filter is tried on this many rows before its record counts.
const TRIAL_ROWS: u64 = 16_384;
/// A dynamic filter that passes more of its rows than this costs more than it saves.
const USEFUL_PASS_RATE: f64 = 0.75;
/// A dynamic filter that was dropped gets another trial after this many rows.
const RETRIAL_ROWS: u64 = 1 << 20;
/// A join's filter with no more branches than this is evaluated without routing rows to them.
const FEW_PARTITIONS: usize = 4;

/// What a condition is for.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    /// Nothing above the scan checks it, so every row must.
    Required,
    /// From a join or a top-k, which checks again: rows may be dropped by it or not.
    Optional,
    /// Optional, and used only on statistics.
    PruneOnly,
}

/// One conjunct.
pub struct Condition {
    pub bound: Bound,
    pub test: Test,
    pub role: Role,
    /// It may raise an error, so it must not see rows that the conjuncts before it reject.
    pub can_fail: bool,
    /// It costs less to evaluate on every row than to pick out some rows first.
    pub is_cheap: bool,
    verdicts: Option<IntegerVerdicts>,
    row_group_outcomes: OnceLock<Vec<Outcomes>>,
    rows_seen: AtomicU64,
    rows_passed: AtomicU64,
    rows_bypassed: AtomicU64,
    nanoseconds: AtomicU64,
}

impl Condition {
    fn new(bound: Bound, metadata: &Metadata, required: bool) -> Result<Self> {
        let expr = &bound.exprs[0];
        let types = || bound.schema.fields().iter().map(|field| field.data_type());
        // Sorts and joins tell -0.0 from 0.0 in places where the filters they hand down do not.
        let (role, zeros) = match required {
            true => (Role::Required, Zeros::Equal),
            false if types().any(|of| value_type(of).is_floating() || of.is_nested()) => {
                (Role::PruneOnly, Zeros::MayDiffer)
            }
            false => (Role::Optional, Zeros::MayDiffer),
        };
        let is_cheap =
            types().all(|of| of.is_primitive()) && !expr.exists(|node| Ok(!is_comparison(node)))?;
        let mut verdicts = None;
        if !is_cheap && types().len() == 1 && types().all(IntegerVerdicts::suits) {
            let bounds = bound.bounds(|column| metadata.file_statistics(column))?;
            verdicts = IntegerVerdicts::new(&bounds[0], metadata.row_count());
        }
        Ok(Self {
            test: Test::new(expr, &bound.schema, zeros),
            role,
            can_fail: required && expr.exists(|node| Ok(!never_fails(node)))?,
            is_cheap,
            verdicts,
            bound,
            row_group_outcomes: OnceLock::new(),
            rows_seen: AtomicU64::new(0),
            rows_passed: AtomicU64::new(0),
            rows_bypassed: AtomicU64::new(0),
            nanoseconds: AtomicU64::new(0),
        })
    }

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

    pub fn on_pages(&self, metadata: &Metadata, row_group: usize) -> Result<Vec<Outcomes>> {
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
        statistics: impl Fn(usize) -> crate::Result<crate::Statistics>,
    ) -> Result<Vec<Outcomes>> {
        let bounds = if self.test.is_useful() { self.bound.bounds(statistics)? } else { vec![] };
        Ok(self.test.outcomes(&bounds, count))
    }

    /// The rows of a batch of its inputs for which it is TRUE.
    pub fn evaluate(&self, inputs: &RecordBatch) -> Result<BooleanBuffer> {
        let evaluate = |values: ArrayRef| {
            let count = values.len();
            self.evaluate_each(&batch_of(&self.bound.schema, vec![values], count)?)
        };
        let known = self.verdicts.as_ref().and_then(|verdicts| {
            verdicts.look_up(inputs.column(0), self.rows_seen.load(Relaxed), &evaluate)
        });
        known.map_or_else(|| self.evaluate_each(inputs), Ok)
    }

    fn evaluate_each(&self, inputs: &RecordBatch) -> Result<BooleanBuffer> {
        let result = self.bound.exprs[0].evaluate(inputs)?.into_array(inputs.num_rows())?;
        let result = arrow_cast::cast(&result, &arrow_schema::DataType::Boolean)?;
        let (values, nulls) = as_boolean_array(&result)?.clone().into_parts();
        Ok(match nulls {
            Some(nulls) => &values & nulls.inner(),
            None => values,
        })
    }

    pub fn record(&self, rows_seen: usize, rows_passed: usize, time: Duration) {
        self.rows_seen.fetch_add(rows_seen as u64, Relaxed);
        self.rows_passed.fetch_add(rows_passed as u64, Relaxed);
        self.nanoseconds.fetch_add(time.as_nanos() as u64, Relaxed);
    }

    /// Notes rows that went by unchecked, which in time earn it a new trial.
    pub fn record_bypass(&self, rows: usize) {
        if self.rows_bypassed.fetch_add(rows as u64, Relaxed) >= RETRIAL_ROWS {
            for count in [&self.rows_seen, &self.rows_passed, &self.rows_bypassed] {
                count.store(0, Relaxed);
            }
            self.nanoseconds.store(0, Relaxed);
        }
    }

    pub fn is_worth_evaluating(&self) -> bool {
        let (seen, passed) = (self.rows_seen.load(Relaxed), self.rows_passed.load(Relaxed));
        match self.role {
            Role::Required => true,
            Role::Optional => seen < TRIAL_ROWS || passed as f64 <= seen as f64 * USEFUL_PASS_RATE,
            Role::PruneOnly => false,
        }
    }

    /// Conditions run in rising order of this: the time they take per row rejected.
    pub fn rank(&self) -> u64 {
        if self.can_fail {
            return u64::MAX;
        }
        let rejected = self.rows_seen.load(Relaxed).saturating_sub(self.rows_passed.load(Relaxed));
        self.nanoseconds.load(Relaxed) * 16 / (rejected + 1) + u64::from(!self.is_cheap)
    }
}

fn is_comparison(node: &ExprRef) -> bool {
    use Operator::*;
    match node.downcast_ref::<BinaryExpr>() {
        Some(binary) => matches!(
            binary.op(),
            And | Or | Eq | NotEq | Lt | LtEq | Gt | GtEq | IsDistinctFrom | IsNotDistinctFrom
        ),
        None => {
            node.is::<Column>()
                || node.is::<Literal>()
                || node.is::<NotExpr>()
                || node.is::<IsNullExpr>()
                || node.is::<IsNotNullExpr>()
        }
    }
}

fn never_fails(node: &ExprRef) -> bool {
    is_comparison(node)
        || node.is::<InListExpr>()
        || node.is::<TryCastExpr>()
        || node.downcast_ref::<LikeExpr>().is_some_and(|like| like.pattern().is::<Literal>())
}

pub type Conditions = Arc<[Arc<Condition>]>;

/// A scan's filter, for one file.
pub struct Filter {
    binder: Binder,
    required: Vec<Arc<Condition>>,
    /// A dynamic filter may use only columns that the scan decodes anyway.
    output_columns: Vec<usize>,
    dynamic: Mutex<(Vec<Dynamic>, Conditions)>,
}

struct Dynamic {
    source: ExprRef,
    generation: Option<u64>,
    conditions: Vec<Arc<Condition>>,
}

impl Filter {
    pub fn new(binder: Binder, filters: &[ExprRef], output: &Bound) -> Result<Self> {
        let (mut required, mut dynamic) = (Vec::new(), Vec::new());
        for filter in filters {
            let source = Arc::clone(filter);
            if is_dynamic(filter) {
                dynamic.push(Dynamic { source, generation: None, conditions: Vec::new() });
            } else {
                required.push(Arc::new(Condition::new(
                    binder.bind(vec![source])?,
                    &binder.metadata,
                    true,
                )?));
            }
        }
        let dynamic = Mutex::new((dynamic, required.as_slice().into()));
        Ok(Self { binder, required, output_columns: output.projection.columns().to_vec(), dynamic })
    }

    /// The columns that the filter reads besides those of the output.
    pub fn columns(&self) -> impl Iterator<Item = usize> {
        self.required.iter().flat_map(|condition| condition.bound.projection.columns()).copied()
    }

    /// The conditions as they stand. The same `Arc` comes back until a dynamic filter changes.
    pub fn current(&self) -> Result<Conditions> {
        let mut state = lock(&self.dynamic);
        let (dynamic, current) = &mut *state;
        let mut changed = false;
        for filter in dynamic.iter_mut() {
            let generation = Some(filter.source.snapshot_generation());
            if generation != filter.generation {
                filter.conditions = self.optional_conditions(&snapshot(&filter.source)?)?;
                filter.generation = generation;
                changed = true;
            }
        }
        if changed {
            let optional = dynamic.iter().flat_map(|filter| &filter.conditions);
            *current = self.required.iter().chain(optional).cloned().collect();
        }
        Ok(Arc::clone(current))
    }

    fn optional_conditions(&self, snapshot: &ExprRef) -> Result<Vec<Arc<Condition>>> {
        let mut conditions = Vec::new();
        for conjunct in split_conjunction(snapshot) {
            let bound = self.binder.bind(vec![without_routing(conjunct)])?;
            let mut columns = bound.projection.columns().iter();
            if columns.all(|column| self.output_columns.contains(column)) {
                conditions.push(Arc::new(Condition::new(bound, &self.binder.metadata, false)?));
            }
        }
        Ok(conditions)
    }
}

/// A partitioned join's filter routes each row to its partition's test. With few partitions it is
/// cheaper to try them all, and letting more rows through does no harm.
fn without_routing(filter: &ExprRef) -> ExprRef {
    let case = filter.downcast_ref::<CaseExpr>();
    let Some(case) = case.filter(|case| case.when_then_expr().len() <= FEW_PARTITIONS) else {
        return Arc::clone(filter);
    };
    let can_pass = |branch: &&ExprRef| {
        branch.downcast_ref::<Literal>().is_none_or(|it| *it.value() != ScalarValue::from(false))
    };
    let branches = case.when_then_expr().iter().map(|(_, then)| then).chain(case.else_expr());
    let either = |a, b| Arc::new(BinaryExpr::new(a, Operator::Or, b)) as ExprRef;
    branches.filter(can_pass).cloned().reduce(either).unwrap_or_else(|| Arc::clone(filter))
}

pub fn is_dynamic(filter: &ExprRef) -> bool {
    filter.is::<DynamicFilterPhysicalExpr>()
}

/// A dynamic filter's present value; any other filter as it is.
pub fn snapshot(filter: &ExprRef) -> Result<ExprRef> {
    Ok(PhysicalExpr::snapshot(filter.as_ref())?.unwrap_or_else(|| Arc::clone(filter)))
}
