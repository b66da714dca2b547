//! Ties expressions over a table to the columns of one file.
//!
//! Expressions are first rewritten over a flat list of inputs in the table's types, with a struct
//! field an input like any other. Files then differ only in where each input comes from.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, BooleanArray, Int64Array, RecordBatch, RecordBatchOptions};
use arrow_schema::{DataType, Field, FieldRef, Fields, Schema, SchemaRef};
use datafusion::common::format::DEFAULT_CAST_OPTIONS;
use datafusion::common::nested_struct::cast_column;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, ScalarValue, exec_err};
use datafusion::physical_expr::ScalarFunctionExpr;
use datafusion::physical_expr::expressions::{Column, Literal};
use datafusion_datasource::{PartitionedFile, TableSchema};
use datafusion_physical_expr_adapter::{
    PhysicalExprAdapter, PhysicalExprAdapterFactory, replace_columns_with_literals,
};

use crate::column::child_fields;
use crate::read::{RowGroupReader, Window};
use crate::sql::ExprRef;
use crate::sql::prune::Bounds;
use crate::{Error, Metadata, Projection, Statistics};

#[derive(PartialEq, Eq, Hash, Clone)]
pub enum Input {
    /// A column of the table, then the struct fields that lead down from it.
    Field(Vec<String>),
    RowNumber,
    FileName,
}

/// Expressions whose columns are the inputs.
pub struct Flattened {
    pub exprs: Vec<ExprRef>,
    pub inputs: Vec<Input>,
    pub schema: SchemaRef,
}

pub fn flatten(exprs: impl IntoIterator<Item = ExprRef>, table: &Schema) -> Result<Flattened> {
    let (mut inputs, mut fields, mut numbers) = (Vec::new(), Vec::new(), HashMap::new());
    let mut rewrite = |expr: ExprRef| -> Result<_> {
        let Some((input, field)) = as_input(&expr, table) else { return Ok(Transformed::no(expr)) };
        let name = field.name().clone();
        let number = *numbers.entry(input.clone()).or_insert_with(|| {
            inputs.push(input);
            fields.push(field);
            fields.len() - 1
        });
        let column: ExprRef = Arc::new(Column::new(&name, number));
        Ok(Transformed::new(column, true, TreeNodeRecursion::Jump))
    };
    let exprs = exprs.into_iter().map(|expr| Ok(expr.transform_down(&mut rewrite)?.data));
    let exprs = exprs.collect::<Result<_>>()?;
    Ok(Flattened { exprs, inputs, schema: Arc::new(Schema::new(fields)) })
}

fn as_input(expr: &ExprRef, table: &Schema) -> Option<(Input, Field)> {
    if let Some(column) = expr.downcast_ref::<Column>() {
        let by_index = table.fields().get(column.index()).filter(|of| of.name() == column.name());
        let field = by_index.or_else(|| Some(table.fields().find(column.name())?.1))?;
        return Some((Input::Field(vec![field.name().clone()]), field.as_ref().clone()));
    }
    // By name, since a function that came through the FFI has another type.
    let function = expr.downcast_ref::<ScalarFunctionExpr>()?;
    let generated = || Field::new(function.name(), function.return_type().clone(), true);
    match (function.name(), function.args()) {
        ("file_row_index", []) => Some((Input::RowNumber, generated())),
        ("input_file_name", []) => Some((Input::FileName, generated())),
        ("get_field", [parent, keys @ ..]) => {
            let (Input::Field(mut path), mut field) = as_input(parent, table)? else { return None };
            for key in keys {
                let key = key.downcast_ref::<Literal>()?.value().try_as_str()??;
                let child = children(&field)?.find(key)?.1.as_ref().clone();
                let nullable = field.is_nullable() || child.is_nullable();
                field = child.with_nullable(nullable);
                path.push(key.to_owned());
            }
            let field = field.with_name(path.join("."));
            Some((Input::Field(path), field))
        }
        _ => None,
    }
}

fn children(field: &Field) -> Option<&Fields> {
    match field.data_type() {
        DataType::Struct(fields) => Some(fields),
        _ => None,
    }
}

/// The field numbers that lead along `names`, as far as they exist, and the last field reached.
fn follow<'a>(fields: &'a Fields, names: &[String]) -> (Vec<usize>, Option<&'a FieldRef>) {
    let (mut fields, mut numbers, mut last) = (Some(fields), Vec::new(), None);
    for name in names {
        let Some((number, field)) = fields.and_then(|fields| fields.find(name)) else { break };
        numbers.push(number);
        (fields, last) = (children(field), Some(field));
    }
    (numbers, last)
}

/// Whether some step along `names` could lead to more than one field.
fn is_ambiguous(fields: &Fields, names: &[String]) -> bool {
    let Some((name, rest)) = names.split_first() else { return false };
    let mut named = fields.iter().filter(|field| field.name() == name);
    let below = named.next().and_then(|field| children(field));
    named.next().is_some() || below.is_some_and(|below| is_ambiguous(below, rest))
}

/// Whether a struct anywhere in the type has two fields of one name.
fn repeats_a_name(data_type: &DataType) -> bool {
    let fields = child_fields(data_type);
    let names: HashSet<_> = fields.iter().map(|field| field.name()).collect();
    matches!(data_type, DataType::Struct(_)) && names.len() < fields.len()
        || fields.iter().any(|field| repeats_a_name(field.data_type()))
}

/// Binds expressions to one file.
pub struct Binder {
    pub metadata: Arc<Metadata>,
    path: String,
    schema: SchemaRef,
    partition_values: HashMap<String, ScalarValue>,
    /// A caller's own way to map the table's columns to the file's.
    adapter: Option<Arc<dyn PhysicalExprAdapter>>,
}

impl Binder {
    pub fn new(
        metadata: Arc<Metadata>,
        file: &PartitionedFile,
        table: &TableSchema,
        adapter: Option<&Arc<dyn PhysicalExprAdapterFactory>>,
    ) -> Result<Self> {
        let names = table.table_partition_cols().iter().map(|field| field.name().clone());
        let adapter = adapter
            .map(|factory| factory.create(table.file_schema().clone(), metadata.schema().clone()))
            .transpose()?;
        let schema = if adapter.is_some() { metadata.schema() } else { table.table_schema() };
        Ok(Self {
            path: file.path().to_string(),
            schema: Arc::clone(schema),
            partition_values: names.zip(file.partition_values.iter().cloned()).collect(),
            adapter,
            metadata,
        })
    }

    pub fn bind(&self, mut exprs: Vec<ExprRef>) -> Result<Bound> {
        if let Some(adapter) = &self.adapter {
            for expr in &mut exprs {
                let replaced = replace_columns_with_literals(expr.clone(), &self.partition_values)?;
                *expr = adapter.rewrite(replaced)?;
            }
        }
        let Flattened { exprs, inputs, schema } = flatten(exprs, &self.schema)?;
        let (mut sources, mut paths, mut views) = (Vec::new(), Vec::new(), false);
        for (input, field) in inputs.iter().zip(schema.fields()) {
            sources.push(match input {
                Input::RowNumber => Source::RowNumber,
                Input::FileName => Source::Constant(self.path.as_str().into()),
                Input::Field(names) => match self.partition_values.get(&names[0]) {
                    Some(value) => Source::Constant(value.clone()),
                    None => self.locate(names, field, &mut paths)?,
                },
            });
            views |= matches!(field.data_type(), DataType::Utf8View | DataType::BinaryView);
        }
        let projection = Projection::by_paths(&self.metadata, &paths)?.with_views(views);
        for (source, input) in sources.iter_mut().zip(&inputs) {
            if let (Source::Column { route, .. }, Input::Field(names)) = (source, input) {
                *route = follow(projection.schema().fields(), names).0;
            }
        }
        Ok(Bound { exprs, schema, sources, projection, metadata: Arc::clone(&self.metadata) })
    }

    fn locate(
        &self,
        names: &[String],
        field: &Field,
        paths: &mut Vec<Vec<usize>>,
    ) -> Result<Source> {
        let fail = |cause: &str| {
            let error = Error::invalid_argument(cause).in_column(field.name());
            Err(error.in_file(self.metadata.name()).into())
        };
        if is_ambiguous(self.metadata.schema().fields(), names) {
            return fail("more than one column has this name, and a table finds them by name");
        }
        let (path, last) = follow(self.metadata.schema().fields(), names);
        if let Some(column) = self.metadata.column_at(&path).filter(|_| path.len() == names.len()) {
            paths.push(path);
            return Ok(Source::Column { column, route: Vec::new() });
        }
        if last.is_some_and(|last| children(last).is_none() && !last.data_type().is_null()) {
            return fail("the table has a struct where the file has another type");
        }
        if !field.is_nullable() {
            return fail("the file lacks this column, and the table declares it NOT NULL");
        }
        Ok(Source::Constant(ScalarValue::try_new_null(field.data_type())?))
    }
}

enum Source {
    /// A column of the file, and the field numbers that lead to it in a decoded batch.
    Column {
        column: usize,
        route: Vec<usize>,
    },
    /// A partition value, the file's name, or the NULL of a missing column.
    Constant(ScalarValue),
    RowNumber,
}

/// Expressions and the way to get their inputs from a file.
pub struct Bound {
    pub exprs: Vec<ExprRef>,
    pub schema: SchemaRef,
    pub projection: Projection,
    sources: Vec<Source>,
    metadata: Arc<Metadata>,
}

impl Bound {
    /// The file's column behind an input.
    pub fn column(&self, input: usize) -> Option<usize> {
        match self.sources.get(input)? {
            Source::Column { column, .. } => Some(*column),
            _ => None,
        }
    }

    /// The bounds of each input, from some level of the file's statistics.
    pub fn bounds(
        &self,
        statistics: impl Fn(usize) -> crate::Result<Statistics>,
    ) -> Result<Vec<Bounds>> {
        let of = |(source, field): (&Source, &FieldRef)| match source {
            Source::Column { column, .. } => {
                Ok(Bounds::from_file(&statistics(*column)?, field.data_type()))
            }
            Source::Constant(value) => Ok(Bounds::constant(value)),
            Source::RowNumber => Ok(Bounds::unknown()),
        };
        self.sources.iter().zip(self.schema.fields()).map(of).collect()
    }

    /// Decodes the inputs for `rows` of a window, or for all of it.
    pub fn read(
        &self,
        reader: &RowGroupReader,
        row_group: usize,
        window: &mut Window,
        rows: Option<&[u32]>,
    ) -> Result<Vec<RecordBatch>> {
        let mut batches = reader.read(window, &self.projection, rows)?;
        let mut done = 0;
        for batch in &mut batches {
            let count = batch.num_rows();
            let array = |(source, field): (&Source, &FieldRef)| match source {
                Source::Column { route, .. } => self.convert(descend(batch, route)?, field),
                Source::Constant(value) => self.convert(value.to_array_of_size(count)?, field),
                Source::RowNumber => {
                    let numbers = self.row_numbers(row_group, window.pages(), rows);
                    Ok(Arc::new(numbers.slice(done, count)) as ArrayRef)
                }
            };
            let arrays = self.sources.iter().zip(self.schema.fields()).map(array);
            *batch = batch_of(&self.schema, arrays.collect::<Result<_>>()?, count)?;
            done += count;
        }
        Ok(batches)
    }

    /// Casts decoded values to the table's type.
    pub fn convert(&self, array: ArrayRef, field: &Field) -> Result<ArrayRef> {
        let (from, to) = (array.data_type(), field.data_type());
        if from == to {
            return Ok(array);
        }
        // A cast matches fields by name, and would fill both from the first.
        let cast = match repeats_a_name(from) {
            true => exec_err!("more than one field has the same name"),
            false => cast_column(&array, to, &DEFAULT_CAST_OPTIONS),
        };
        cast.map_err(|error| {
            let cause = format!("cannot read {from} as {to}: {}", error.message());
            let error = Error::invalid_argument(cause).in_column(field.name());
            error.in_file(self.metadata.name()).into()
        })
    }

    fn row_numbers(&self, row_group: usize, pages: &[usize], rows: Option<&[u32]>) -> Int64Array {
        let group = &self.metadata.row_groups()[row_group];
        let of_page = |&page: &usize| {
            let before: i64 = group.page_rows()[..page].iter().map(|&rows| i64::from(rows)).sum();
            let start = group.first_row() as i64 + before;
            start..start + i64::from(group.page_rows()[page])
        };
        let all: Vec<i64> = pages.iter().flat_map(of_page).collect();
        match rows {
            Some(rows) => rows.iter().map(|&row| all[row as usize]).collect(),
            None => all.into(),
        }
    }
}

/// A field within structs, which is null wherever a struct above it is.
fn descend(batch: &RecordBatch, route: &[usize]) -> Result<ArrayRef> {
    let mut array = Arc::clone(batch.column(route[0]));
    for &number in &route[1..] {
        let parent = array.as_struct();
        let child = parent.column(number);
        array = match parent.nulls().filter(|nulls| nulls.null_count() > 0) {
            // These types have no validity of their own to change.
            Some(_) if !has_validity(child.data_type()) => Arc::clone(child),
            Some(nulls) => {
                arrow_select::nullif::nullif(child, &BooleanArray::new(!nulls.inner(), None))?
            }
            None => Arc::clone(child),
        };
    }
    Ok(array)
}

fn has_validity(data_type: &DataType) -> bool {
    !matches!(data_type, DataType::Null | DataType::Union(..) | DataType::RunEndEncoded(..))
}

/// A batch that knows its length even without columns.
pub fn batch_of(schema: &SchemaRef, arrays: Vec<ArrayRef>, rows: usize) -> Result<RecordBatch> {
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(Arc::clone(schema), arrays, &options)?)
}
