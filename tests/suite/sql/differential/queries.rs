//! Random queries over the table `t`.

use arrow_array::Array;
use arrow_schema::{DataType, TimeUnit};
use pcof::datafusion::common::ScalarValue;
use pcof::datafusion::error::Result;
use pcof::datafusion::functions_aggregate::expr_fn::{count, max, min, sum};
use pcof::datafusion::logical_expr::{Operator, binary_expr, cast, try_cast};
use pcof::datafusion::prelude::{DataFrame, Expr, JoinType, col, lit};
use rand::prelude::*;

use super::tables::Column;

pub struct Query {
    pub frame: DataFrame,
    pub is_ordered: bool,
    /// The engine itself may give either zero, depending on the order in which rows reach it.
    pub either_zero: bool,
}

pub struct Generator<'a> {
    pub rng: StdRng,
    pub columns: &'a [Column],
}

impl<'a> Generator<'a> {
    pub fn query(&mut self, table: DataFrame) -> Result<Query> {
        let unordered = |frame| Query { frame, is_ordered: false, either_zero: false };
        Ok(match self.rng.random_range(0..20) {
            0..7 => unordered(self.filtered(table, 1.0)?.select(self.projection())?),
            7..10 => unordered(self.filtered(table, 0.5)?.aggregate(vec![], self.aggregates())?),
            10 => {
                let key = vec![self.column().expr.clone().alias("key")];
                let frame = self.filtered(table, 0.7)?.aggregate(key, vec![sum(col("id"))])?;
                Query { either_zero: true, ..unordered(frame) }
            }
            11 => {
                let limited =
                    self.filtered(table, 0.8)?.limit(0, Some(self.rng.random_range(1..60)))?;
                unordered(limited.aggregate(vec![], vec![count(lit(1))])?)
            }
            12..17 => self.ordered(table)?,
            _ => Query { either_zero: true, ..unordered(self.join(table)?) },
        })
    }

    fn column(&mut self) -> &'a Column {
        self.columns.choose(&mut self.rng).unwrap()
    }

    fn filtered(&mut self, table: DataFrame, chance: f64) -> Result<DataFrame> {
        if !self.rng.random_bool(chance) {
            return Ok(table);
        }
        let depth = self.rng.random_range(0..3);
        table.filter(self.predicate(depth))
    }

    fn predicate(&mut self, depth: usize) -> Expr {
        if depth == 0 {
            return self.atom();
        }
        let left = self.predicate(depth - 1);
        match self.rng.random_range(0..8) {
            0..4 => left.and(self.predicate(depth - 1)),
            4..6 => left.or(self.predicate(depth - 1)),
            6 => !left,
            _ => left.is_not_true(),
        }
    }

    fn atom(&mut self) -> Expr {
        use Operator::*;
        let column = self.column();
        let (expr, data_type) = (column.expr.clone(), column.pool.data_type());
        let operators = [Eq, Eq, NotEq, Lt, LtEq, Gt, GtEq, IsDistinctFrom, IsNotDistinctFrom];
        let operator = *operators.choose(&mut self.rng).unwrap();
        let value = column.sample(&mut self.rng);
        let negated = self.rng.random_bool(0.3);
        match self.rng.random_range(0..14) {
            0 if negated => expr.is_not_null(),
            0 => expr.is_null(),
            1 | 2 => {
                let length = self.rng.random_range(1..9);
                let mut items: Vec<_> = (0..length).map(|_| column.sample(&mut self.rng)).collect();
                if self.rng.random_bool(0.1) {
                    items.push(ScalarValue::try_new_null(data_type).unwrap());
                }
                expr.in_list(items.into_iter().map(lit).collect(), negated)
            }
            3 => expr.between(lit(value), lit(column.sample(&mut self.rng))),
            4..7 if data_type.is_string() => {
                let text = value.try_as_str().flatten().unwrap();
                let prefix: String = text.chars().take(self.rng.random_range(0..100)).collect();
                let suffix = ["%", "%", "_%", "%b", "a"].choose(&mut self.rng).unwrap();
                let pattern = lit(prefix + suffix);
                if negated { expr.not_like(pattern) } else { expr.like(pattern) }
            }
            4 | 5 => {
                let to = self.cast_target(data_type);
                let value =
                    value.cast_to(&to).unwrap_or_else(|_| ScalarValue::try_from(&to).unwrap());
                let expr = if negated { cast(expr, to) } else { try_cast(expr, to) };
                binary_expr(expr, operator, lit(value))
            }
            6 if data_type.is_signed_integer() || data_type.is_floating() => {
                binary_expr(-expr, operator, lit(value))
            }
            7 => {
                let comparable = |other: &&Column| {
                    let of = other.pool.data_type();
                    of == data_type || of.is_integer() && data_type.is_numeric()
                };
                let other = self.columns.iter().filter(comparable).choose(&mut self.rng).unwrap();
                binary_expr(expr, operator, other.expr.clone())
            }
            8 => binary_expr(col("id") % lit(self.rng.random_range(2..9i64)), operator, lit(1i64)),
            9 => binary_expr(lit(value), operator, expr),
            _ => binary_expr(expr, operator, lit(value)),
        }
    }

    fn cast_target(&mut self, from: &DataType) -> DataType {
        use DataType::*;
        let targets = match from {
            Date32 | Date64 | Timestamp(..) => vec![
                Date32,
                Timestamp(TimeUnit::Second, None),
                Timestamp(TimeUnit::Millisecond, Some("+02:00".into())),
                Timestamp(TimeUnit::Second, Some("Europe/London".into())),
                Utf8,
            ],
            of if of.is_numeric() => {
                vec![Int8, Int64, UInt32, Float32, Float64, Decimal128(12, 1), Utf8]
            }
            Boolean => vec![Int8, Utf8],
            other => vec![other.clone()],
        };
        targets.choose(&mut self.rng).unwrap().clone()
    }

    fn projection(&mut self) -> Vec<Expr> {
        let one = |number| match self.rng.random_range(0..8) {
            0 => col("c5").alias(format!("p{number}")),
            1 => self.column().expr.clone().is_null().alias(format!("p{number}")),
            _ => self.column().expr.clone().alias(format!("p{number}")),
        };
        let mut projection: Vec<Expr> = (0..3).map(one).collect();
        projection.truncate(self.rng.random_range(1..4));
        projection.extend(self.rng.random_bool(0.7).then(|| col("id")));
        projection
    }

    fn aggregates(&mut self) -> Vec<Expr> {
        let length = self.rng.random_range(1..4);
        let one = |number| {
            let column = self.column();
            let mut argument = column.expr.clone();
            if self.rng.random_bool(0.15) && column.pool.data_type().is_integer() {
                argument = cast(argument, DataType::Utf8);
            }
            let function = [min, max, min, max, count].choose(&mut self.rng).unwrap();
            function(argument).alias(format!("a{number}"))
        };
        (0..length).map(one).collect()
    }

    fn ordered(&mut self, table: DataFrame) -> Result<Query> {
        let column = if self.rng.random() {
            &self.columns[self.rng.random_range(0..3)]
        } else {
            self.column()
        };
        let mut order = vec![col("key").sort(self.rng.random(), self.rng.random())];
        let mut output = vec![column.expr.clone().alias("key")];
        let either_zero = column.pool.data_type().is_floating();
        if !either_zero && self.rng.random() {
            order.push(col("row").sort(self.rng.random(), true));
            output.push(col("id").alias("row"));
            output.extend(self.projection());
        }
        let mut input = self.filtered(table, 0.5)?;
        if self.rng.random_bool(0.2) {
            let by_id = vec![col("id").sort(self.rng.random(), self.rng.random())];
            input = input.sort(by_id)?.limit(0, Some(self.rng.random_range(1..50)))?;
        }
        let limit = self.rng.random_bool(0.8).then(|| self.rng.random_range(1..30));
        let frame =
            input.select(output)?.sort(order)?.limit(self.rng.random_range(0..2) * 3, limit)?;
        Ok(Query { frame, is_ordered: true, either_zero })
    }

    fn join(&mut self, table: DataFrame) -> Result<DataFrame> {
        use JoinType::*;
        let key = self.column().expr.clone();
        let mut side = |name: &str, chance| {
            let output = [key.clone().alias(format!("{name}_key")), col("id").alias(name)];
            self.filtered(table.clone(), chance)?.select(output)?.alias(name)
        };
        let (left, right) = (side("l", 1.0)?, side("r", 0.3)?);
        let kinds = [Inner, Inner, Left, Right, LeftSemi, RightSemi, LeftAnti, RightAnti];
        let kind = *kinds.choose(&mut self.rng).unwrap();
        let equal =
            if self.rng.random_bool(0.7) { Operator::Eq } else { Operator::IsNotDistinctFrom };
        let joined = left.join_on(right, kind, [binary_expr(col("l_key"), equal, col("r_key"))])?;
        let ids = ["l", "r"]
            .into_iter()
            .filter(|id| joined.schema().has_column_with_unqualified_name(id));
        let totals = ids.flat_map(|id| [sum(col(id)), count(col(id))]).collect();
        joined.aggregate(vec![], totals)
    }
}
