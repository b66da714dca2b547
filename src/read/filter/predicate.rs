//! The filter that a caller writes.

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::{fmt, ops};

use arrow_array::{Array, ArrayRef, BooleanArray, RecordBatch, make_array};

use super::Literal;
use super::kernels::Comparison;
use crate::Result;

/// A test on the values of a row, for [`ReadOptions::with_filter`](crate::ReadOptions::with_filter).
///
/// ```
/// use pcof::Predicate;
/// use pcof::arrow_array::StringArray;
///
/// let late = Predicate::greater("delay", 30)
///     .and(Predicate::is_in("route.origin", StringArray::from(vec!["JFK", "LGA"])))
///     .and(!Predicate::is_null("arrival"));
/// ```
///
/// # What it means
///
/// - **Nulls** are as in SQL. A comparison with a null is neither true nor false, and so is its
///   negation. A row is kept only if the whole predicate is true. A field of a null struct is null.
/// - **NaN** equals every NaN and is greater than every other number, and **-0.0** equals 0.0. That is
///   so in PostgreSQL, DuckDB, Spark and Polars too.
/// - **Text and bytes** compare byte by byte. A dictionary compares by its values, even an ordered one.
/// - **A constant** need not have the column's type, only its kind: see [`Literal`]. It is compared
///   exactly, so `less("count", 2.5)` keeps a 2, and `equal("byte", 300)` keeps nothing.
///
/// Building a predicate cannot fail. A scan fails with
/// [`InvalidArgument`](crate::ErrorKind::InvalidArgument) if a name means no column or several, or if
/// a column cannot be compared with its constant.
#[derive(Clone, Debug)]
pub struct Predicate(pub(super) Node);

#[derive(Clone, Debug)]
pub(super) enum Node {
    Compare(FieldPath, Comparison, ArrayRef),
    In(FieldPath, ArrayRef),
    IsNull(FieldPath),
    StartsWith(FieldPath, Vec<u8>),
    Not(Box<Node>),
    All(Vec<Node>),
    Any(Vec<Node>),
    Custom(Vec<FieldPath>, Arc<dyn Condition>),
}

// A predicate never changes, so a panic cannot leave it half changed.
impl UnwindSafe for Predicate {}
impl RefUnwindSafe for Predicate {}

impl Predicate {
    /// `column = value`.
    pub fn equal(column: impl Into<FieldPath>, value: impl Into<Literal>) -> Self {
        Self::compare(column.into(), Comparison::EQUAL, value.into())
    }

    /// `column <> value`.
    pub fn not_equal(column: impl Into<FieldPath>, value: impl Into<Literal>) -> Self {
        Self::compare(column.into(), Comparison::EQUAL.negated(), value.into())
    }

    /// `column < value`.
    pub fn less(column: impl Into<FieldPath>, value: impl Into<Literal>) -> Self {
        Self::compare(column.into(), Comparison::LESS, value.into())
    }

    /// `column <= value`.
    pub fn less_or_equal(column: impl Into<FieldPath>, value: impl Into<Literal>) -> Self {
        Self::compare(column.into(), Comparison::GREATER.negated(), value.into())
    }

    /// `column > value`.
    pub fn greater(column: impl Into<FieldPath>, value: impl Into<Literal>) -> Self {
        Self::compare(column.into(), Comparison::GREATER, value.into())
    }

    /// `column >= value`.
    pub fn greater_or_equal(column: impl Into<FieldPath>, value: impl Into<Literal>) -> Self {
        Self::compare(column.into(), Comparison::LESS.negated(), value.into())
    }

    fn compare(column: FieldPath, comparison: Comparison, value: Literal) -> Self {
        Self(Node::Compare(column, comparison, value.0))
    }

    /// The column equals one of `values`.
    ///
    /// As in SQL, a null among `values` makes the result unknown, and not false, where none is equal.
    pub fn is_in(column: impl Into<FieldPath>, values: impl Array) -> Self {
        Self(Node::In(column.into(), make_array(values.to_data())))
    }

    /// The column, which may have any type, is null. This is always either true or false.
    pub fn is_null(column: impl Into<FieldPath>) -> Self {
        Self(Node::IsNull(column.into()))
    }

    /// The text or binary column starts with these bytes.
    pub fn starts_with(column: impl Into<FieldPath>, prefix: impl AsRef<[u8]>) -> Self {
        Self(Node::StartsWith(column.into(), prefix.as_ref().to_vec()))
    }

    /// A condition of your own, which is given these columns.
    ///
    /// Statistics cannot judge it. To skip pages as well, join it by [`and`](Self::and) to a
    /// predicate that it implies.
    pub fn custom(
        columns: impl IntoIterator<Item = impl Into<FieldPath>>,
        condition: impl Condition,
    ) -> Self {
        Self(Node::Custom(columns.into_iter().map(Into::into).collect(), Arc::new(condition)))
    }

    /// All of `parts` are true. With no parts, that is true of every row.
    pub fn all(parts: impl IntoIterator<Item = Self>) -> Self {
        Self(Node::All(flattened(parts, |node| match node {
            Node::All(parts) => parts,
            other => vec![other],
        })))
    }

    /// At least one of `parts` is true. With no parts, that is false of every row.
    pub fn any(parts: impl IntoIterator<Item = Self>) -> Self {
        Self(Node::Any(flattened(parts, |node| match node {
            Node::Any(parts) => parts,
            other => vec![other],
        })))
    }

    /// Both are true.
    pub fn and(self, other: Self) -> Self {
        Self::all([self, other])
    }

    /// At least one is true.
    pub fn or(self, other: Self) -> Self {
        Self::any([self, other])
    }
}

/// Keeps a chain of thousands of `and`s or `or`s one level deep, so that it cannot overflow the stack.
fn flattened(parts: impl IntoIterator<Item = Predicate>, open: fn(Node) -> Vec<Node>) -> Vec<Node> {
    let lists = parts.into_iter().map(|part| open(part.0));
    let append = |mut all: Vec<Node>, more| {
        all.extend(more);
        all
    };
    lists.reduce(append).unwrap_or_default()
}

impl ops::Not for Predicate {
    type Output = Self;

    fn not(self) -> Self {
        Self(match self.0 {
            Node::Not(inner) => *inner,
            other => Node::Not(Box::new(other)),
        })
    }
}

/// A column, or a field within its structs.
///
/// Text converts to one: `"s.x"` is the field `x` of the struct `s`, unless a column has that very
/// name. [`FieldPath::new`] leaves no such doubt.
#[derive(Clone, Debug)]
pub struct FieldPath(pub(super) Names);

#[derive(Clone, Debug)]
pub(super) enum Names {
    Dotted(String),
    Each(Vec<String>),
}

impl FieldPath {
    /// The name of a top-level column, then those of the struct fields that lead down from it.
    pub fn new(names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self(Names::Each(names.into_iter().map(Into::into).collect()))
    }
}

impl From<&str> for FieldPath {
    fn from(name: &str) -> Self {
        name.to_owned().into()
    }
}

impl From<&String> for FieldPath {
    fn from(name: &String) -> Self {
        name.clone().into()
    }
}

impl From<String> for FieldPath {
    fn from(name: String) -> Self {
        Self(Names::Dotted(name))
    }
}

/// A test on rows that a [`Predicate`] cannot express. A closure will do.
///
/// ```
/// use pcof::Predicate;
/// use pcof::arrow_array::cast::AsArray;
/// use pcof::arrow_array::types::Int64Type;
/// use pcof::arrow_array::{BooleanArray, RecordBatch};
///
/// let is_even = Predicate::custom(["id"], |columns: &RecordBatch| {
///     let ids = columns.column(0).as_primitive::<Int64Type>();
///     Ok(BooleanArray::from_unary(ids, |id| id % 2 == 0))
/// });
/// ```
///
/// Each row's result must depend on that row's values alone. To save work, a scan may ask about the
/// entries of a dictionary, or about every integer in a column's range, in place of the rows. An
/// error on those is not reported: the scan then asks about the rows themselves.
pub trait Condition: Send + Sync + 'static {
    /// A result for each row. Null means unknown, as in SQL.
    ///
    /// `columns` are those that were named to [`Predicate::custom`], in that order and with the types
    /// of the schema.
    ///
    /// # Errors
    ///
    /// Any that you choose. It ends the scan, as does a result of another length than `columns`.
    fn evaluate(&self, columns: &RecordBatch) -> Result<BooleanArray>;

    /// Whether some values make [`evaluate`](Self::evaluate) fail.
    ///
    /// If so, which is the default, it sees only the rows that have passed the conditions joined to it
    /// by `and`, so that those can guard it. Several conditions that can fail run in the order written.
    /// A condition that cannot fail runs whenever that is fastest.
    fn can_fail(&self) -> bool {
        true
    }
}

impl<F> Condition for F
where
    F: Fn(&RecordBatch) -> Result<BooleanArray> + Send + Sync + 'static,
{
    fn evaluate(&self, columns: &RecordBatch) -> Result<BooleanArray> {
        self(columns)
    }
}

impl fmt::Debug for dyn Condition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Condition")
    }
}
