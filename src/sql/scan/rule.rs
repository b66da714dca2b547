//! Recognises the parts of an expression that bounds can decide.

use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray};
use arrow_schema::{DataType, Schema};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::{
    BinaryExpr, CaseExpr, CastExpr, Column, InListExpr, IsNotNullExpr, IsNullExpr, LikeExpr,
    Literal, NegativeExpr, NotExpr, TryCastExpr,
};
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr_common::physical_expr::is_volatile;

use crate::column::value_type;
use crate::read::batch_of;
use crate::read::filter::{Bounds, Comparison, Rule, Term, Zeros};
use crate::sql::ExprRef;

/// `zeros` is how the caller wants comparisons of plain floats understood.
pub fn rule_of(predicate: &ExprRef, schema: &Schema, zeros: Zeros) -> Rule {
    Compiler { schema, zeros }.rule(predicate)
}

struct Compiler<'a> {
    schema: &'a Schema,
    zeros: Zeros,
}

impl Compiler<'_> {
    fn rule(&self, expr: &ExprRef) -> Rule {
        self.recognise(expr).unwrap_or(Rule::Unknown)
    }

    fn recognise(&self, expr: &ExprRef) -> Option<Rule> {
        if let Some(binary) = expr.downcast_ref::<BinaryExpr>() {
            self.binary(binary).or_else(|| self.boolean(expr))
        } else if let Some(not) = expr.downcast_ref::<NotExpr>() {
            Some(self.rule(not.arg()).negated_if(true))
        } else if let Some(is_null) = expr.downcast_ref::<IsNullExpr>() {
            Some(Rule::IsNull(term(is_null.arg())?))
        } else if let Some(is_not_null) = expr.downcast_ref::<IsNotNullExpr>() {
            Some(Rule::IsNull(term(is_not_null.arg())?).negated_if(true))
        } else if let Some(list) = expr.downcast_ref::<InListExpr>() {
            Some(in_list(list)?.negated_if(list.negated()))
        } else if let Some(like) = expr.downcast_ref::<LikeExpr>() {
            Some(prefix(like)?.negated_if(like.negated()))
        } else if let Some(case) = expr.downcast_ref::<CaseExpr>() {
            // A partitioned join's filter has a branch per partition.
            let null: ExprRef = Arc::new(Literal::new(ScalarValue::Boolean(None)));
            let branches = case.when_then_expr().iter().map(|(_, then)| then);
            let branches = branches.chain([case.else_expr().unwrap_or(&null)]);
            Some(Rule::Branches(branches.map(|branch| self.rule(branch)).collect()))
        } else {
            self.boolean(expr)
        }
    }

    /// A boolean column or constant.
    fn boolean(&self, expr: &ExprRef) -> Option<Rule> {
        let right = Term::Constant(Arc::new(BooleanArray::from(vec![true])));
        Some(Rule::Compare {
            left: term(expr)?,
            right,
            comparison: Comparison::EQUAL,
            zeros: self.zeros,
        })
    }

    fn binary(&self, binary: &BinaryExpr) -> Option<Rule> {
        let sides = || vec![self.rule(binary.left()), self.rule(binary.right())];
        let (less, equal, greater) = match binary.op() {
            Operator::And => return Some(Rule::All(sides())),
            Operator::Or => return Some(Rule::Any(sides())),
            Operator::Eq | Operator::IsNotDistinctFrom => (false, true, false),
            Operator::NotEq | Operator::IsDistinctFrom => (true, false, true),
            Operator::Lt => (true, false, false),
            Operator::LtEq => (true, true, false),
            Operator::Gt => (false, false, true),
            Operator::GtEq => (false, true, true),
            _ => return None,
        };
        let compares_nulls =
            matches!(binary.op(), Operator::IsDistinctFrom | Operator::IsNotDistinctFrom);
        // The engine equates the zeros only in plain arrays.
        let is_plain =
            |side: &ExprRef| side.data_type(self.schema).is_ok_and(|of| of.is_floating());
        let are_plain = is_plain(binary.left()) && is_plain(binary.right());
        Some(Rule::Compare {
            left: term(binary.left())?,
            right: term(binary.right())?,
            comparison: Comparison { less, equal, greater, compares_nulls },
            zeros: if are_plain { self.zeros } else { Zeros::MayDiffer },
        })
    }
}

fn term(expr: &ExprRef) -> Option<Term> {
    if let Some(column) = expr.downcast_ref::<Column>() {
        Some(Term::Input(column.index()))
    } else if let Some(value) = constant(expr) {
        Some(Term::Constant(plain(value).to_array().ok()?))
    } else if let Some(cast) = expr.downcast_ref::<CastExpr>() {
        Some(cast_term(term(cast.expr())?, cast.cast_type(), cast.cast_options().safe))
    } else if let Some(cast) = expr.downcast_ref::<TryCastExpr>() {
        Some(cast_term(term(cast.expr())?, cast.cast_type(), true))
    } else {
        let inner = term(expr.downcast_ref::<NegativeExpr>()?.arg())?;
        Some(Term::Derived(Box::new(inner), Box::new(negate)))
    }
}

fn cast_term(inner: Term, to: &DataType, failure_gives_null: bool) -> Term {
    let to = to.clone();
    let cast = move |bounds: Bounds| match failure_gives_null {
        true => Bounds { may_have_nulls: vec![true], ..bounds.cast(&to) },
        false => bounds.cast(&to),
    };
    Term::Derived(Box::new(inner), Box::new(cast))
}

fn negate(bounds: Bounds) -> Bounds {
    // The least integer wraps round, which leaves neither bound standing.
    let negate = |bound: &ArrayRef| arrow::compute::kernels::numeric::neg(bound).ok();
    let has_min = bounds.min.logical_null_count() == 0;
    let Bounds { min, max, .. } = Bounds::unknown();
    let negated = negate(&bounds.max).zip(negate(&bounds.min)).filter(|_| has_min);
    let (min, max) = negated.unwrap_or((min, max));
    Bounds { min, max, ..bounds }
}

/// The value of an expression that reads no column, such as a scalar subquery.
fn constant(expr: &ExprRef) -> Option<ScalarValue> {
    if let Some(literal) = expr.downcast_ref::<Literal>() {
        return Some(literal.value().clone());
    }
    if is_volatile(expr) || !collect_columns(expr).is_empty() {
        return None;
    }
    let one_row = batch_of(&Arc::new(Schema::empty()), Vec::new(), 1).ok()?;
    let array = expr.evaluate(&one_row).ok()?.into_array(1).ok()?;
    ScalarValue::try_from_array(&array, 0).ok()
}

fn plain(value: ScalarValue) -> ScalarValue {
    match value {
        ScalarValue::Dictionary(_, value) => plain(*value),
        other => other,
    }
}

fn in_list(list: &InListExpr) -> Option<Rule> {
    let items = list.list().iter().map(constant).collect::<Option<Vec<_>>>()?;
    let items: ArrayRef = ScalarValue::iter_to_array(items.into_iter().map(plain)).ok()?;
    if items.data_type().is_nested() || value_type(items.data_type()) != items.data_type() {
        return None;
    }
    let nulls = items.logical_null_count();
    // Nulls sort first.
    let sorted = arrow_ord::sort::sort(&items, None).ok()?.slice(nulls, items.len() - nulls);
    Some(Rule::In { term: term(list.expr())?, sorted, has_null: nulls > 0 })
}

fn prefix(like: &LikeExpr) -> Option<Rule> {
    let pattern = constant(like.pattern()).filter(|_| !like.case_insensitive())?;
    let pattern = pattern.try_as_str()??;
    let (prefix, rest) = pattern.split_at(pattern.find(['%', '_', '\\']).unwrap_or(pattern.len()));
    Some(Rule::StartsWith {
        term: cast_term(term(like.expr())?, &DataType::Utf8View, false),
        prefix: prefix.into(),
        is_sufficient: rest == "%",
    })
}
