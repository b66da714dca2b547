//! Rewrites expressions over a table as expressions over a flat list of [`Input`]s.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_schema::{Field, Schema, SchemaRef};
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, ScalarValue};
use datafusion::physical_expr::ScalarFunctionExpr;
use datafusion::physical_expr::expressions::{Column, Literal};
use datafusion_datasource::{PartitionedFile, TableSchema};
use datafusion_physical_expr_adapter::{
    PhysicalExprAdapter, PhysicalExprAdapterFactory, replace_columns_with_literals,
};

use crate::Metadata;
use crate::dataset::EXACT_CASTING;
use crate::read::fields::field_at;
use crate::read::filter::{FileInTable, Input};
use crate::sql::ExprRef;

/// Expressions whose columns are the inputs.
pub struct Flattened {
    pub exprs: Vec<ExprRef>,
    pub inputs: Vec<Input>,
    /// A field for each input.
    pub schema: SchemaRef,
}

/// `path` is that of the file which the expressions will read.
pub fn flatten(exprs: Vec<ExprRef>, table: &Schema, path: &str) -> Result<Flattened> {
    let (mut inputs, mut fields, mut numbers) = (Vec::new(), Vec::new(), HashMap::new());
    let mut rewrite = |expr: ExprRef| -> Result<_> {
        let (input, field) = match call(&expr) {
            Some(("input_file_name", function)) => {
                let name = ScalarValue::from(path).cast_to(function.return_type())?;
                return Ok(Transformed::yes(Arc::new(Literal::new(name)) as ExprRef));
            }
            Some((name @ "file_row_index", function)) => {
                (Input::RowNumber, Field::new(name, function.return_type().clone(), true))
            }
            _ => match names(&expr)
                .and_then(|names| Some((field_at(table.fields(), &names)?, names)))
            {
                Some((field, names)) => (Input::Field(names), field),
                None => return Ok(Transformed::no(expr)),
            },
        };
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

/// A function is known by its name, since one that came through the FFI has another type.
fn call(expr: &ExprRef) -> Option<(&str, &ScalarFunctionExpr)> {
    expr.downcast_ref::<ScalarFunctionExpr>().map(|function| (function.name(), function))
}

/// The name of a column, followed by the keys that the expression looks up within it.
fn names(expr: &ExprRef) -> Option<Vec<String>> {
    if let Some(column) = expr.downcast_ref::<Column>() {
        return Some(vec![column.name().to_owned()]);
    }
    let (parent, keys) =
        call(expr).filter(|(name, _)| *name == "get_field")?.1.args().split_first()?;
    let mut names = names(parent)?;
    for key in keys {
        names.push(key.downcast_ref::<Literal>()?.value().try_as_str()??.to_owned());
    }
    Some(names)
}

/// Rewrites a table's expressions for one of its files, whose partition values and columns it knows.
pub struct Binder {
    pub file: FileInTable,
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
        let partition_values: HashMap<_, _> = names.zip(file.partition_values.clone()).collect();
        let constants =
            partition_values.iter().map(|(name, value)| Ok((name.clone(), value.to_array()?)));
        let adapter = adapter
            .map(|factory| factory.create(table.file_schema().clone(), metadata.schema().clone()))
            .transpose()?;
        let schema = if adapter.is_some() { metadata.schema() } else { table.table_schema() };
        Ok(Self {
            path: file.path().to_string(),
            schema: Arc::clone(schema),
            file: FileInTable {
                metadata,
                constants: constants.collect::<Result<_>>()?,
                casting: EXACT_CASTING,
            },
            partition_values,
            adapter,
        })
    }

    pub fn flatten(&self, mut exprs: Vec<ExprRef>) -> Result<Flattened> {
        if let Some(adapter) = &self.adapter {
            for expr in &mut exprs {
                let replaced = replace_columns_with_literals(expr.clone(), &self.partition_values)?;
                *expr = adapter.rewrite(replaced)?;
            }
        }
        flatten(exprs, &self.schema, &self.path)
    }
}
