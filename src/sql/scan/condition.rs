//! DataFusion's expressions as the conjuncts of a scan's filter.

use std::sync::{Arc, Mutex};

use arrow_array::cast::AsArray;
use arrow_array::{BooleanArray, RecordBatch};
use arrow_schema::DataType;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::{
    BinaryExpr, CaseExpr, Column, DynamicFilterPhysicalExpr, InListExpr, IsNotNullExpr, IsNullExpr,
    LikeExpr, Literal, NotExpr, TryCastExpr,
};
use datafusion::physical_expr::{PhysicalExpr, split_conjunction};

use super::inputs::{Binder, Flattened};
use super::rule::rule_of;
use super::wrap_error;
use crate::Condition;
use crate::column::value_type;
use crate::read::filter::{Conjunct, FileConjunct, FileConjuncts, Filter, NanOrder, Role, Zeros};
use crate::sql::ExprRef;
use crate::threads::lock;

/// A join's filter with no more branches than this is evaluated without routing rows to them.
const FEW_PARTITIONS: usize = 4;

/// A boolean expression over the inputs of its conjunct.
struct Expression {
    expr: ExprRef,
    can_fail: bool,
}

impl Condition for Expression {
    fn evaluate(&self, columns: &RecordBatch) -> crate::Result<BooleanArray> {
        let results = self.expr.evaluate(columns).and_then(|it| it.into_array(columns.num_rows()));
        Ok(arrow_cast::cast(&results.map_err(wrap_error)?, &DataType::Boolean)?
            .as_boolean()
            .clone())
    }

    fn can_fail(&self) -> bool {
        self.can_fail
    }
}

fn conjunct(binder: &Binder, expr: ExprRef, is_required: bool) -> Result<Arc<FileConjunct>> {
    let Flattened { mut exprs, inputs, schema } = binder.flatten(vec![expr])?;
    let (expr, types) = (exprs.remove(0), || schema.fields().iter().map(|field| field.data_type()));
    // Sorts and joins tell -0.0 from 0.0 in places where the filters they hand down do not.
    let (role, zeros) = match is_required {
        true => (Role::Required, Zeros::Equal),
        false if types().any(|of| value_type(of).is_floating() || of.is_nested()) => {
            (Role::SkipOnly, Zeros::MayDiffer)
        }
        false => (Role::Optional, Zeros::MayDiffer),
    };
    let conjunct = Conjunct {
        rule: rule_of(&expr, &schema, zeros),
        is_cheap: types().all(DataType::is_primitive)
            && !expr.exists(|it| Ok(!is_comparison(it)))?,
        condition: Box::new(Expression { can_fail: expr.exists(|it| Ok(!never_fails(it)))?, expr }),
        nan_order: NanOrder::BySign,
        role,
        inputs,
        schema,
    };
    Ok(FileConjunct::new(Arc::new(conjunct), &binder.file)?)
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

/// A scan's filter for one file, with the dynamic filters that joins and top-k sorts keep tightening.
pub struct EngineFilter {
    binder: Binder,
    required: Vec<Arc<FileConjunct>>,
    /// A dynamic filter may use only columns that the scan decodes anyway.
    output_columns: Vec<usize>,
    /// The dynamic filters, and all the conjuncts as they last stood.
    state: Mutex<(Vec<DynamicFilter>, FileConjuncts)>,
}

struct DynamicFilter {
    expr: ExprRef,
    generation: Option<u64>,
    conjuncts: Vec<Arc<FileConjunct>>,
}

impl EngineFilter {
    pub fn new(binder: Binder, filters: &[ExprRef], output_columns: &[usize]) -> Result<Self> {
        let (mut required, mut dynamic) = (Vec::new(), Vec::new());
        for expr in filters.iter().cloned() {
            if is_dynamic(&expr) {
                dynamic.push(DynamicFilter { expr, generation: None, conjuncts: Vec::new() });
            } else {
                required.push(conjunct(&binder, expr, true)?);
            }
        }
        let state = Mutex::new((dynamic, required.as_slice().into()));
        Ok(Self { binder, required, output_columns: output_columns.to_vec(), state })
    }

    fn optional_conjuncts(&self, dynamic: &ExprRef) -> Result<Vec<Arc<FileConjunct>>> {
        let mut conjuncts = Vec::new();
        for expr in split_conjunction(&snapshot(dynamic)?) {
            conjuncts.push(conjunct(&self.binder, without_routing(expr), false)?);
        }
        conjuncts
            .retain(|it| it.columns().iter().all(|column| self.output_columns.contains(column)));
        Ok(conjuncts)
    }
}

impl Filter for EngineFilter {
    fn current(&self) -> crate::Result<FileConjuncts> {
        let (dynamic, current) = &mut *lock(&self.state);
        let mut changed = false;
        for filter in dynamic.iter_mut() {
            let generation = Some(filter.expr.snapshot_generation());
            if generation != filter.generation {
                filter.conjuncts = self.optional_conjuncts(&filter.expr).map_err(wrap_error)?;
                filter.generation = generation;
                changed = true;
            }
        }
        if changed {
            let optional = dynamic.iter().flat_map(|filter| &filter.conjuncts);
            *current = self.required.iter().chain(optional).cloned().collect();
        }
        Ok(Arc::clone(current))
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
