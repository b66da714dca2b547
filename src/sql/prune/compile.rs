//! Recognises the parts of a predicate that bounds can decide.

use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch, RecordBatchOptions};
use arrow_schema::{DataType, Schema};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::{
    BinaryExpr, CaseExpr, CastExpr, Column, InListExpr, IsNotNullExpr, IsNullExpr, LikeExpr,
    Literal, NegativeExpr, NotExpr, TryCastExpr,
};
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr_common::physical_expr::is_volatile;

use super::bounds::{Zeros, value_type};
use super::{Accepts, Term, Test};
use crate::sql::ExprRef;

impl Test {
    /// `zeros` is how the caller wants comparisons of plain floats understood.
    pub fn new(predicate: &ExprRef, schema: &Schema, zeros: Zeros) -> Self {
        Compiler { schema, zeros }.test(predicate)
    }
}

struct Compiler<'a> {
    schema: &'a Schema,
    zeros: Zeros,
}

impl Compiler<'_> {
    fn test(&self, expr: &ExprRef) -> Test {
        self.recognise(expr).unwrap_or(Test::Unknown)
    }

    fn recognise(&self, expr: &ExprRef) -> Option<Test> {
        if let Some(binary) = expr.downcast_ref::<BinaryExpr>() {
            self.binary(binary).or_else(|| self.boolean(expr))
        } else if let Some(not) = expr.downcast_ref::<NotExpr>() {
            Some(self.test(not.arg()).negated_if(true))
        } else if let Some(is_null) = expr.downcast_ref::<IsNullExpr>() {
            Some(Test::IsNull(term(is_null.arg())?))
        } else if let Some(is_not_null) = expr.downcast_ref::<IsNotNullExpr>() {
            Some(Test::IsNull(term(is_not_null.arg())?).negated_if(true))
        } else if let Some(list) = expr.downcast_ref::<InListExpr>() {
            Some(in_list(list)?.negated_if(list.negated()))
        } else if let Some(like) = expr.downcast_ref::<LikeExpr>() {
            Some(prefix(like)?.negated_if(like.negated()))
        } else if let Some(case) = expr.downcast_ref::<CaseExpr>() {
            // A partitioned join's filter has a branch per partition.
            let null: ExprRef = Arc::new(Literal::new(ScalarValue::Boolean(None)));
            let branches = case.when_then_expr().iter().map(|(_, then)| then);
            let branches = branches.chain([case.else_expr().unwrap_or(&null)]);
            Some(Test::OneOf(branches.map(|branch| self.test(branch)).collect()))
        } else {
            self.boolean(expr)
        }
    }

    /// A boolean column or constant.
    fn boolean(&self, expr: &ExprRef) -> Option<Test> {
        let right = Term::Constant(ScalarValue::Boolean(Some(true)));
        Some(Test::Compare { left: term(expr)?, right, accepts: Accepts::EQUAL, zeros: self.zeros })
    }

    fn binary(&self, binary: &BinaryExpr) -> Option<Test> {
        let sides = || Box::new([self.test(binary.left()), self.test(binary.right())]);
        let (less, equal, greater) = match binary.op() {
            Operator::And => return Some(Test::And(sides())),
            Operator::Or => return Some(Test::Or(sides())),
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
        let plain = |side: &ExprRef| side.data_type(self.schema).is_ok_and(|of| of.is_floating());
        let plain = plain(binary.left()) && plain(binary.right());
        Some(Test::Compare {
            left: term(binary.left())?,
            right: term(binary.right())?,
            accepts: Accepts { less, equal, greater, compares_nulls },
            zeros: if plain { self.zeros } else { Zeros::MayDiffer },
        })
    }
}

fn term(expr: &ExprRef) -> Option<Term> {
    if let Some(column) = expr.downcast_ref::<Column>() {
        Some(Term::Input(column.index()))
    } else if let Some(value) = constant(expr) {
        Some(Term::Constant(value))
    } else if let Some(cast) = expr.downcast_ref::<CastExpr>() {
        let (inner, to) = (Box::new(term(cast.expr())?), cast.cast_type().clone());
        Some(if cast.cast_options().safe {
            Term::TryCast(inner, to)
        } else {
            Term::Cast(inner, to)
        })
    } else if let Some(cast) = expr.downcast_ref::<TryCastExpr>() {
        Some(Term::TryCast(Box::new(term(cast.expr())?), cast.cast_type().clone()))
    } else {
        Some(Term::Negate(Box::new(term(expr.downcast_ref::<NegativeExpr>()?.arg())?)))
    }
}

/// The value of an expression that reads no column, such as a scalar subquery.
fn constant(expr: &ExprRef) -> Option<ScalarValue> {
    if let Some(literal) = expr.downcast_ref::<Literal>() {
        return Some(literal.value().clone());
    }
    if is_volatile(expr) || !collect_columns(expr).is_empty() {
        return None;
    }
    let one_row = RecordBatchOptions::new().with_row_count(Some(1));
    let batch = RecordBatch::try_new_with_options(Arc::new(Schema::empty()), vec![], &one_row);
    let array = expr.evaluate(&batch.ok()?).ok()?.into_array(1).ok()?;
    ScalarValue::try_from_array(&array, 0).ok()
}

fn in_list(list: &InListExpr) -> Option<Test> {
    let items = list.list().iter().map(constant).collect::<Option<Vec<_>>>()?;
    let plain = |item: ScalarValue| match item {
        ScalarValue::Dictionary(_, value) => *value,
        other => other,
    };
    let items: ArrayRef = ScalarValue::iter_to_array(items.into_iter().map(plain)).ok()?;
    if items.data_type().is_nested() || value_type(items.data_type()) != items.data_type() {
        return None;
    }
    let nulls = items.logical_null_count();
    // Nulls sort first.
    let sorted = arrow_ord::sort::sort(&items, None).ok()?.slice(nulls, items.len() - nulls);
    Some(Test::In { term: term(list.expr())?, sorted, has_null: nulls > 0 })
}

fn prefix(like: &LikeExpr) -> Option<Test> {
    let pattern = constant(like.pattern()).filter(|_| !like.case_insensitive())?;
    let pattern = pattern.try_as_str()??;
    let (prefix, rest) = pattern.split_at(pattern.find(['%', '_', '\\']).unwrap_or(pattern.len()));
    Some(Test::StartsWith {
        term: Term::Cast(Box::new(term(like.expr())?), DataType::Utf8View),
        prefix: prefix.to_owned(),
        is_sufficient: rest == "%",
    })
}
