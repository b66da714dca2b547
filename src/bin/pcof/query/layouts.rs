//! Gives text and binary columns back the layout that their files have, when a query writes a file.
//!
//! Tables show such columns as views, which are faster to query. Written as they are, a column that
//! pyarrow wrote as `string` would come back to it as `string_view`. Ordered categories
//! are marked as such again too, since DataFusion forgets that.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::array::{Array, AsArray, RecordBatch, RecordBatchOptions};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::streaming::StreamingTable;
use datafusion::common::{Column, Result};
use datafusion::datasource::listing::ListingTable;
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::execution::{SendableRecordBatchStream, SessionState, TaskContext};
use datafusion::logical_expr::dml::CopyTo;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, SortExpr, TableScan};
use datafusion::physical_expr::{PhysicalSortExpr, expressions};
use datafusion::physical_plan::sorts::sort_preserving_merge::SortPreservingMergeExec;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::PartitionStream;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties, execute_stream};
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use futures::{TryStreamExt, stream};
use pcof::sql::internal::stored_schema;

use super::formats::CommandFormat;

/// A batch is halved until no column has more bytes than this, since an array of views can hold more
/// than the 32-bit offsets of its stored layout can address.
const MOST_COLUMN_BYTES: usize = 1 << 30;

/// Runs a statement. Stored layouts are restored in `COPY TO`, and in rows that go to a file.
pub async fn execute(
    state: &SessionState,
    plan: LogicalPlan,
    goes_to_file: bool,
) -> Result<SendableRecordBatchStream> {
    let physical = match plan {
        LogicalPlan::Copy(copy) if can_restore(&copy.input) => plan_copy(state, copy).await?,
        plan if goes_to_file && can_restore(&plan) => {
            return Ok(Restored::plan(state, &plan).await?.execute(state.task_ctx()));
        }
        plan => state.create_physical_plan(&plan).await?,
    };
    execute_stream(physical, state.task_ctx())
}

/// Whether some column has a different layout in its files, and the result's columns all have
/// different names, which they need in order to be read as a table.
fn can_restore(plan: &LogicalPlan) -> bool {
    let (fields, mut names) = (plan.schema().fields(), HashSet::new());
    let differs = |at: usize| {
        stored_field(plan, at).is_some_and(|stored| {
            is_ordered(&stored) || is_view_of(fields[at].data_type(), stored.data_type())
        })
    };
    fields.iter().all(|field| names.insert(field.name())) && (0..fields.len()).any(differs)
}

fn is_ordered(field: &Field) -> bool {
    field.dict_is_ordered() == Some(true)
}

fn is_view_of(view: &DataType, stored: &DataType) -> bool {
    use DataType::*;
    matches!((view, stored), (Utf8View, Utf8 | LargeUtf8) | (BinaryView, Binary | LargeBinary))
}

/// Plans a `COPY TO` in two parts. The query is planned by itself, and `COPY` then reads its rows,
/// with their layouts restored, as a table in this process.
async fn plan_copy(state: &SessionState, mut copy: CopyTo) -> Result<Arc<dyn ExecutionPlan>> {
    let rows = Restored::plan(state, &copy.input).await?;
    let sort_key = |key: &PhysicalSortExpr| {
        let column = Column::from_name(key.expr.downcast_ref::<expressions::Column>()?.name());
        Some(SortExpr::new(column.into(), !key.options.descending, key.options.nulls_first))
    };
    let order = rows.plan.output_ordering().into_iter().flatten().map_while(sort_key).collect();
    let table = StreamingTable::try_new(rows.schema.clone(), vec![Arc::new(rows)])?;
    let source = provider_as_source(Arc::new(table.with_sort_order(order)));
    copy.input = Arc::new(LogicalPlanBuilder::scan("rows", source, None)?.build()?);
    let copy = state.optimize(&LogicalPlan::Copy(copy))?;
    DefaultPhysicalPlanner::default().create_physical_plan(&copy, state).await
}

/// The field that a column of the plan has in its files, if the column comes from them unchanged.
fn stored_field(plan: &LogicalPlan, at: usize) -> Option<Field> {
    let named = |column: &Column| {
        let mut inputs = plan.inputs().into_iter();
        inputs.find_map(|input| stored_field(input, input.schema().maybe_index_of_column(column)?))
    };
    match plan {
        LogicalPlan::TableScan(scan) => in_table(scan, plan.schema().field(at).name()),
        LogicalPlan::Projection(projection) => match projection.expr[at].clone().unalias() {
            Expr::Column(column) => named(&column),
            _ => None,
        },
        LogicalPlan::SubqueryAlias(_) | LogicalPlan::Union(_) => stored_field(plan.inputs()[0], at),
        _ => named(&plan.schema().qualified_field(at).into()),
    }
}

fn in_table(scan: &TableScan, name: &str) -> Option<Field> {
    let table = source_as_provider(&scan.source).ok()?;
    let stored = match table.downcast_ref::<ListingTable>() {
        Some(table) => CommandFormat::parquet_of(&table.options().format)?.stored_schema()?.clone(),
        None => table.downcast_ref().map_or_else(|| table.schema(), stored_schema),
    };
    stored.field_with_name(name).ok().cloned()
}

/// A query's rows in their stored layouts.
#[derive(Debug)]
struct Restored {
    plan: Arc<dyn ExecutionPlan>,
    schema: SchemaRef,
}

impl Restored {
    async fn plan(state: &SessionState, query: &LogicalPlan) -> Result<Self> {
        let mut plan = state.create_physical_plan(query).await?;
        if let Some(order) = plan.output_ordering().cloned() {
            plan = Arc::new(SortPreservingMergeExec::new(order, plan));
        }
        let shown = plan.schema();
        let fields = shown.fields().iter().enumerate().map(|(at, field)| {
            let Some(stored) = stored_field(query, at) else { return Field::clone(field) };
            match is_view_of(field.data_type(), stored.data_type()) {
                true => Field::clone(field).with_data_type(stored.data_type().clone()),
                // The order of categories is claimed only if the query merely copies rows. Any step
                // that gathers rows from several batches may merge their dictionaries in a different
                // order.
                false => Field::clone(field)
                    .with_dict_is_ordered(is_ordered(&stored) && super::only_copies_rows(query)),
            }
        });
        let schema =
            Schema::new_with_metadata(fields.collect::<Vec<_>>(), shown.metadata().clone());
        Ok(Self { plan, schema: Arc::new(schema) })
    }
}

impl PartitionStream for Restored {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, context: Arc<TaskContext>) -> SendableRecordBatchStream {
        let schema = self.schema.clone();
        let batches = stream::iter([execute_stream(self.plan.clone(), context)]).try_flatten();
        let batches = batches.map_ok(move |batch| {
            let schema = schema.clone();
            stream::iter(cut(batch).into_iter().map(move |part| restore(&part, &schema)))
        });
        Box::pin(RecordBatchStreamAdapter::new(self.schema.clone(), batches.try_flatten()))
    }
}

fn cut(batch: RecordBatch) -> Vec<RecordBatch> {
    let bytes = |array: &dyn Array| match array.data_type() {
        DataType::Utf8View => array.as_string_view().total_bytes_len(),
        DataType::BinaryView => array.as_binary_view().total_bytes_len(),
        _ => 0,
    };
    let (rows, half) = (batch.num_rows(), batch.num_rows() / 2);
    match half > 0 && batch.columns().iter().any(|array| bytes(array) > MOST_COLUMN_BYTES) {
        true => [cut(batch.slice(0, half)), cut(batch.slice(half, rows - half))].concat(),
        false => vec![batch],
    }
}

fn restore(batch: &RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
    let columns = batch.columns().iter().zip(schema.fields());
    let columns = columns.map(|(array, field)| cast(array, field.data_type()));
    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    let columns = columns.collect::<Result<_, _>>()?;
    Ok(RecordBatch::try_new_with_options(schema.clone(), columns, &options)?)
}
