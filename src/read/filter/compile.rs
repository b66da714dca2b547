//! Turns a [`Predicate`] into the conjuncts of a filter on one schema.

use std::cmp::Ordering;
use std::sync::Arc;

use arrow_array::{Array, ArrayRef, BooleanArray, RecordBatch};
use arrow_buffer::BooleanBuffer;
use arrow_schema::{DataType, Field, Fields, Schema};

use super::bounds::{NanOrder, Zeros};
use super::conjunct::{Conjunct, Role};
use super::inputs::Input;
use super::kernels::{self, Comparison, ValueSet};
use super::literal::{self, Fit};
use super::predicate::{Names, Node};
use super::rule::{Rule, Term};
use super::{Condition, FieldPath, Predicate};
use crate::column::no_such_column;
use crate::read::batch_of;
use crate::read::fields::{field_at, fields_along, find_dotted};
use crate::{Error, Result};

impl Predicate {
    /// Fails if it names a column that `schema` lacks, or compares one with a constant of another kind.
    pub(crate) fn conjuncts(&self, schema: &Schema, role: Role) -> Result<Vec<Arc<Conjunct>>> {
        let mut parts = Vec::new();
        split(&self.0, false, &mut parts);
        let compile = |(node, negated)| {
            let mut compiler = Compiler::new(schema);
            let Compiled { rule, find_rows } = compiler.node(node, negated)?;
            let Compiler { inputs, fields, is_cheap, can_fail, .. } = compiler;
            Ok(Arc::new(Conjunct {
                inputs,
                schema: Arc::new(Schema::new(fields)),
                condition: Box::new(CompiledCondition { find_rows, can_fail }),
                rule,
                nan_order: NanOrder::Last,
                role,
                is_cheap,
            }))
        };
        parts.into_iter().map(compile).collect()
    }
}

/// Collects the parts that must all hold, each with whether it is negated.
fn split<'a>(node: &'a Node, negated: bool, parts: &mut Vec<(&'a Node, bool)>) {
    match (node, negated) {
        (Node::Not(inner), _) => split(inner, !negated, parts),
        (Node::All(nodes), false) | (Node::Any(nodes), true) => {
            nodes.iter().for_each(|node| split(node, negated, parts));
        }
        _ => parts.push((node, negated)),
    }
}

/// Marks the rows of a batch of inputs for which something is true.
///
/// `NOT` is pushed down to the single tests, by De Morgan's laws. That leaves only `AND` and `OR` above
/// them, which keep the same rows whether a test is false or null. So one bit for each row is enough.
type FindRows = Box<dyn Fn(&RecordBatch) -> Result<BooleanBuffer> + Send + Sync>;

struct Compiled {
    rule: Rule,
    find_rows: FindRows,
}

impl Compiled {
    fn new(
        rule: Rule,
        find_rows: impl Fn(&RecordBatch) -> Result<BooleanBuffer> + Send + Sync + 'static,
    ) -> Self {
        Self { rule, find_rows: Box::new(find_rows) }
    }

    /// What is true of no row, such as a comparison with null.
    fn never() -> Self {
        Self::new(Rule::Any(Vec::new()), |batch| Ok(BooleanBuffer::new_unset(batch.num_rows())))
    }
}

struct CompiledCondition {
    find_rows: FindRows,
    can_fail: bool,
}

impl Condition for CompiledCondition {
    fn evaluate(&self, columns: &RecordBatch) -> Result<BooleanArray> {
        Ok(BooleanArray::new((self.find_rows)(columns)?, None))
    }

    fn can_fail(&self) -> bool {
        self.can_fail
    }
}

/// Compiles one conjunct, and gathers the inputs that it reads.
struct Compiler<'a> {
    schema: &'a Schema,
    inputs: Vec<Input>,
    fields: Vec<Field>,
    is_cheap: bool,
    can_fail: bool,
}

impl<'a> Compiler<'a> {
    fn new(schema: &'a Schema) -> Self {
        Self { schema, inputs: Vec::new(), fields: Vec::new(), is_cheap: true, can_fail: false }
    }

    fn node(&mut self, node: &Node, negated: bool) -> Result<Compiled> {
        match node {
            Node::Not(inner) => self.node(inner, !negated),
            Node::All(parts) => self.join(parts, negated, !negated),
            Node::Any(parts) => self.join(parts, negated, negated),
            Node::Custom(columns, condition) => self.custom(columns, condition, negated),
            Node::IsNull(column) => {
                let input = self.input(column, literal::comparable_type)?;
                let rule = Rule::IsNull(Term::Input(input)).negated_if(negated);
                Ok(Compiled::new(rule, move |batch| {
                    let nulls = batch.column(input).logical_nulls();
                    let all = || BooleanBuffer::new_set(batch.num_rows());
                    let valid = nulls.map_or_else(all, |nulls| nulls.into_inner());
                    Ok(if negated { valid } else { !&valid })
                }))
            }
            Node::Compare(column, comparison, constant) => self.on_values(column, |input, of| {
                let comparison = if negated { comparison.negated() } else { *comparison };
                compare(input, of, comparison, constant)
            }),
            Node::In(column, values) => {
                self.is_cheap = false;
                self.on_values(column, |input, of| is_in(input, of, values, negated))
            }
            Node::StartsWith(column, prefix) => {
                self.on_values(column, |input, of| starts_with(input, of, prefix.clone(), negated))
            }
        }
    }

    /// The AND of the parts if `needs_all`, or else their OR.
    fn join(&mut self, parts: &[Node], negated: bool, needs_all: bool) -> Result<Compiled> {
        let parts =
            parts.iter().map(|part| self.node(part, negated)).collect::<Result<Vec<_>>>()?;
        let (rules, finders): (_, Vec<_>) =
            parts.into_iter().map(|part| (part.rule, part.find_rows)).unzip();
        let rule = if needs_all { Rule::All(rules) } else { Rule::Any(rules) };
        Ok(Compiled::new(rule, move |batch| {
            let start = if needs_all { BooleanBuffer::new_set } else { BooleanBuffer::new_unset };
            finders.iter().try_fold(start(batch.num_rows()), |rows, find_rows| {
                let more = find_rows(batch)?;
                Ok(if needs_all { &rows & &more } else { &rows | &more })
            })
        }))
    }

    fn custom(
        &mut self,
        columns: &[FieldPath],
        condition: &Arc<dyn Condition>,
        negated: bool,
    ) -> Result<Compiled> {
        let inputs = columns.iter().map(|column| self.input(column, DataType::clone));
        let inputs = inputs.collect::<Result<Vec<_>>>()?;
        let fields = inputs.iter().map(|&input| self.fields[input].clone());
        let (schema, condition) =
            (Arc::new(Schema::new(Fields::from_iter(fields))), condition.clone());
        self.is_cheap = false;
        self.can_fail |= condition.can_fail();
        Ok(Compiled::new(Rule::Unknown, move |batch| {
            let (columns, rows) =
                (inputs.iter().map(|&at| batch.column(at).clone()), batch.num_rows());
            let results = condition.evaluate(&batch_of(&schema, columns.collect(), rows)?)?;
            if results.len() != rows {
                let cause = format!("a condition gave {} results for {rows} rows", results.len());
                return Err(Error::invalid_argument(cause));
            }
            let (values, nulls) = results.into_parts();
            Ok(kernels::true_rows(&BooleanArray::new(
                if negated { !&values } else { values },
                nulls,
            )))
        }))
    }

    /// A test on the values of one column. `compile` is given its input and that input's type.
    fn on_values(
        &mut self,
        column: &FieldPath,
        compile: impl FnOnce(usize, &DataType) -> Result<Compiled>,
    ) -> Result<Compiled> {
        let input = self.input(column, literal::comparable_type)?;
        let field = &self.fields[input];
        if crate::column::value_type(field.data_type()).is_null() {
            return Ok(Compiled::never());
        }
        compile(input, field.data_type()).map_err(|error| error.in_column(field.name()))
    }

    /// The position among the inputs of a column, which is added if it is new. `read_as` turns the
    /// column's type into the type in which it is to be read.
    fn input(&mut self, column: &FieldPath, read_as: fn(&DataType) -> DataType) -> Result<usize> {
        let top_level = self.schema.fields();
        let names = match &column.0 {
            Names::Dotted(name) => fields_along(top_level, &find_dotted(top_level, name)?)
                .map(|field| field.name().clone())
                .collect(),
            Names::Each(names) => names.clone(),
        };
        let missing = || {
            no_such_column(&names.join("."), top_level.iter().map(|field| field.name().as_str()))
        };
        let field = field_at(top_level, &names).ok_or_else(missing)?;
        // A dictionary's null entries become plain nulls, even where its field has none.
        let (data_type, input) = (read_as(field.data_type()), Input::Field(names));
        let nullable = field.is_nullable()
            || crate::column::value_type(field.data_type()) != field.data_type();
        let field = field.with_data_type(data_type).with_nullable(nullable);

        let mut known = self.inputs.iter().zip(&self.fields);
        Ok(known.position(|other| other == (&input, &field)).unwrap_or_else(|| {
            self.is_cheap &= field.data_type().is_primitive();
            self.inputs.push(input);
            self.fields.push(field);
            self.fields.len() - 1
        }))
    }
}

fn compare(
    input: usize,
    data_type: &DataType,
    wanted: Comparison,
    constant: &ArrayRef,
) -> Result<Compiled> {
    let (nearest, fits) = literal::convert(constant, data_type)?;
    // For integers, `x < 2.5` becomes `x <= 2`. The constant is greater than `nearest`, so a value that
    // equals `nearest` is less than the constant, and passes if lesser values do. A constant outside
    // the type has all values on one side: `IN ()` then passes none, and `NOT IN ()` all but nulls.
    let passes = |side: Ordering| if side.is_lt() { wanted.greater } else { wanted.less };
    let comparison = match fits[0] {
        Fit::Null => return Ok(Compiled::never()),
        Fit::Beside(Ordering::Equal) => wanted,
        Fit::Beside(side) => Comparison { equal: passes(side), ..wanted },
        Fit::Outside(side) => return is_in(input, data_type, &nearest.slice(0, 0), passes(side)),
    };
    let (left, right) = (Term::Input(input), Term::Constant(nearest.clone()));
    let rule = Rule::Compare { left, right, comparison, zeros: Zeros::Equal };
    Ok(Compiled::new(rule, move |batch| {
        kernels::compare(batch.column(input), comparison, &nearest)
    }))
}

fn is_in(input: usize, data_type: &DataType, values: &ArrayRef, negated: bool) -> Result<Compiled> {
    let (nearest, fits) = literal::convert(values, data_type)?;
    if negated && fits.contains(&Fit::Null) {
        return Ok(Compiled::never());
    }
    let is_exact = fits.iter().map(|&fit| fit == Fit::Beside(Ordering::Equal));
    let exact =
        arrow_select::filter::filter(&nearest, &BooleanArray::new(is_exact.collect(), None))?;
    let (set, sorted) = (ValueSet::new(&exact), arrow_ord::sort::sort(&exact, None)?);
    let rule = Rule::In { term: Term::Input(input), sorted, has_null: false }.negated_if(negated);
    Ok(Compiled::new(rule, move |batch| Ok(set.find(batch.column(input), !negated))))
}

fn starts_with(
    input: usize,
    data_type: &DataType,
    prefix: Vec<u8>,
    negated: bool,
) -> Result<Compiled> {
    if !matches!(data_type, DataType::Utf8View | DataType::BinaryView) {
        return Err(Error::invalid_argument("only text and bytes can start with a prefix"));
    }
    let rule =
        Rule::StartsWith { term: Term::Input(input), prefix: prefix.clone(), is_sufficient: true };
    Ok(Compiled::new(rule.negated_if(negated), move |batch| {
        let passes = |bytes: &[u8]| bytes.starts_with(&prefix) != negated;
        Ok(kernels::mark_by_bytes(batch.column(input), passes))
    }))
}
