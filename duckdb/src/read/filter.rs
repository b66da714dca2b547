//! Turns DuckDB's filters into pcof's predicates.
//!
//! DuckDB checks every row again. So a predicate may pass rows that the filter rejects, and whatever
//! cannot be translated is left out. It must never reject a row that the filter passes.

use arrow_array::{Array, ArrayRef, Scalar};
use pcof::arrow_schema::{DataType, Fields};
use pcof::{FieldPath, Predicate};

use crate::ffi::{Context, Expression, Kind, Node, Operator, Type};
use crate::types::constant_to_arrow;

pub struct Translator<'a> {
    pub context: Context<'a>,
    pub table: &'a Fields,
}

impl Translator<'_> {
    /// A predicate that is true wherever `filter` has the value `truth`.
    pub fn implied_by(&self, filter: &Expression, truth: bool) -> Option<Predicate> {
        use Operator::*;
        let stated = |predicate: Predicate, truth: bool| if truth { predicate } else { !predicate };
        let operator = match (&filter.node, &filter.children[..]) {
            (Node::Operator(operator), _) => *operator,
            (Node::Function(name), [text, prefix])
                if ["prefix", "starts_with", "^@"].contains(&name.as_str()) =>
            {
                let prefix = self.text_constant(prefix)?;
                return Some(stated(
                    Predicate::starts_with(self.compared_field(text, false)?, prefix),
                    truth,
                ));
            }
            _ => return Some(Predicate::equal(self.field(filter)?, truth)),
        };
        let parts = filter.children.iter().map(|child| self.implied_by(child, truth));
        match (operator, &filter.children[..]) {
            (And | Or, _) if (operator == And) == truth => all_known(parts),
            (And | Or, _) => parts.collect::<Option<Vec<_>>>().map(Predicate::any),
            (Not, [inner]) => self.implied_by(inner, !truth),
            (IsNull | IsNotNull, [value]) => {
                Some(stated(Predicate::is_null(self.field(value)?), truth == (operator == IsNull)))
            }
            // The interface does not say whether the bounds are inclusive, so a value that equals
            // one is always let through.
            (Between, [value, low, high]) if truth => all_known([
                self.compare(value, GreaterOrEqual, low),
                self.compare(value, LessOrEqual, high),
            ]),
            (Between, [value, low, high]) => {
                Some(self.compare(value, LessOrEqual, low)?.or(self.compare(
                    value,
                    GreaterOrEqual,
                    high,
                )?))
            }
            (In | NotIn, [value, list @ ..]) => {
                let field = self.compared_field(value, false)?;
                let list =
                    list.iter().map(|item| self.constant(item)).collect::<Option<Vec<_>>>()?;
                let list: Vec<&dyn Array> = list.iter().map(AsRef::as_ref).collect();
                let is_in = Predicate::is_in(field, arrow_select::concat::concat(&list).ok()?);
                Some(stated(is_in, truth == (operator == In)))
            }
            (DistinctFrom | NotDistinctFrom, [left, right]) => {
                let (value, constant) = if matches!(left.node, Node::Constant(_)) {
                    (right, left)
                } else {
                    (left, right)
                };
                let is_null = Predicate::is_null(self.field(value)?);
                let is_same = match self.constant(constant)?.logical_null_count() {
                    0 => self.compare(value, Equal, constant)?.and(!is_null),
                    _ => is_null,
                };
                Some(stated(is_same, truth == (operator == NotDistinctFrom)))
            }
            (_, [left, right]) => {
                let comparison = self.compare(left, operator, right);
                Some(stated(
                    comparison.or_else(|| self.compare(right, mirrored(operator), left))?,
                    truth,
                ))
            }
            _ => None,
        }
    }

    fn compare(
        &self,
        value: &Expression,
        operator: Operator,
        constant: &Expression,
    ) -> Option<Predicate> {
        let field =
            self.compared_field(value, !matches!(operator, Operator::Equal | Operator::NotEqual))?;
        let constant = Scalar::new(self.constant(constant)?);
        Some(match operator {
            Operator::Equal => Predicate::equal(field, constant),
            Operator::NotEqual => Predicate::not_equal(field, constant),
            Operator::Less => Predicate::less(field, constant),
            Operator::LessOrEqual => Predicate::less_or_equal(field, constant),
            Operator::Greater => Predicate::greater(field, constant),
            Operator::GreaterOrEqual => Predicate::greater_or_equal(field, constant),
            _ => return None,
        })
    }

    /// The field whose stored values compare with constants in the same way as `value` does, if
    /// there is one.
    ///
    /// There is none for a column with a collation, which appears as a function around the column.
    fn compared_field(&self, value: &Expression, needs_order: bool) -> Option<FieldPath> {
        use Kind::*;
        let is_comparable =
            match value.result.kind().ok()? {
                Boolean | Float | Double | Decimal | Varchar | Blob | Uuid | Date | Time
                | TimeNs => true,
                TimestampS | TimestampMs | Timestamp | TimestampNs | TimestampTz
                | TimestampTzNs => true,
                // DuckDB orders an enum by the positions of its labels, but we would compare the
                // labels as text, so only equality agrees.
                Enum => !needs_order,
                other => integer_bits(other).is_some(),
            };
        match (&value.node, &value.children[..]) {
            _ if !is_comparable => None,
            (Node::Operator(Operator::Cast), [inner]) => {
                keeps_values(&inner.result, &value.result)?.then(|| self.field(inner))?
            }
            _ => self.field(value),
        }
    }

    /// The column, or the field of a struct, that `value` is.
    fn field(&self, value: &Expression) -> Option<FieldPath> {
        // A null of these types may be encoded inside the stored value, where our test for nulls
        // would not see it.
        let hides_nulls = matches!(value.result.kind().ok()?, Kind::Variant | Kind::Other);
        self.path(value).filter(|_| !hides_nulls).map(|(names, _)| FieldPath::new(names))
    }

    fn path(&self, value: &Expression) -> Option<(Vec<&str>, &DataType)> {
        let (mut names, siblings, name) = match (&value.node, &value.children[..]) {
            (Node::Column(at), _) => (Vec::new(), self.table, self.table.get(*at)?.name().clone()),
            (Node::Function(function), [parent, key]) if function == "struct_extract" => {
                let (names, DataType::Struct(fields)) = self.path(parent)? else { return None };
                (names, fields, self.text_constant(key)?)
            }
            _ => return None,
        };
        let mut named = siblings.iter().filter(|field| field.name().eq_ignore_ascii_case(&name));
        let (Some(field), None) = (named.next(), named.next()) else { return None };
        names.push(field.name());
        Some((names, field.data_type()))
    }

    fn constant(&self, constant: &Expression) -> Option<ArrayRef> {
        let Node::Constant(value) = &constant.node else { return None };
        constant_to_arrow(self.context, value).ok()
    }

    fn text_constant(&self, constant: &Expression) -> Option<String> {
        let Node::Constant(value) = &constant.node else { return None };
        (constant.result.kind().ok()? == Kind::Varchar).then(|| value.to_text(self.context).ok())?
    }
}

/// The `AND` of the parts that could be translated, or `None` if none could.
fn all_known(parts: impl IntoIterator<Item = Option<Predicate>>) -> Option<Predicate> {
    parts.into_iter().flatten().reduce(Predicate::and)
}

/// The operator that says the same with its sides swapped.
fn mirrored(operator: Operator) -> Operator {
    match operator {
        Operator::Less => Operator::Greater,
        Operator::LessOrEqual => Operator::GreaterOrEqual,
        Operator::Greater => Operator::Less,
        Operator::GreaterOrEqual => Operator::LessOrEqual,
        other => other,
    }
}

/// Whether a cast gives each value exactly, unless it fails or gives a null.
fn keeps_values(from: &Type, to: &Type) -> Option<bool> {
    let scale = |of: &Type| of.parameter(1).ok()?.1.to_integer().ok();
    let (from_kind, to_kind) = (from.kind().ok()?, to.kind().ok()?);
    Some(match (from_kind, to_kind, integer_bits(from_kind)) {
        (Kind::Float, Kind::Double, _) | (Kind::Enum, Kind::Varchar, _) => true,
        (Kind::Decimal, Kind::Decimal, _) => scale(from)? <= scale(to)?,
        (_, Kind::Float, Some(bits)) => bits <= f32::MANTISSA_DIGITS,
        (_, Kind::Double, Some(bits)) => bits <= f64::MANTISSA_DIGITS,
        (_, _, Some(_)) => to_kind == Kind::Decimal || integer_bits(to_kind).is_some(),
        _ => false,
    })
}

/// The width of an integer type that is stored as a number.
fn integer_bits(kind: Kind) -> Option<u32> {
    Some(match kind {
        Kind::TinyInt | Kind::UTinyInt => 8,
        Kind::SmallInt | Kind::USmallInt => 16,
        Kind::Integer | Kind::UInteger => 32,
        Kind::BigInt | Kind::UBigInt => 64,
        Kind::HugeInt => 128,
        _ => return None,
    })
}
