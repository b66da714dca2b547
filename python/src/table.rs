//! Any number of files as one table, scanned through the crate's DataFusion source.

use std::sync::{Arc, LazyLock};

use arrow_pyarrow::PyArrowType;
use futures::{Stream, StreamExt, TryStreamExt, stream};
use pcof::arrow_array::RecordBatch;
use pcof::arrow_schema::{Schema, SchemaRef};
use pcof::datafusion::catalog::TableProvider;
use pcof::datafusion::common::{DFSchema, Result, project_schema};
use pcof::datafusion::datasource::physical_plan::{FileGroupPartitioner, FileScanConfigBuilder};
use pcof::datafusion::datasource::source::DataSourceExec;
use pcof::datafusion::execution::{SessionState, SessionStateBuilder, TaskContext};
use pcof::datafusion::logical_expr::Expr;
use pcof::datafusion::logical_expr::simplify::SimplifyContext;
use pcof::datafusion::logical_expr::utils::split_conjunction_owned;
use pcof::datafusion::optimizer::simplify_expressions::ExprSimplifier;
use pcof::datafusion::physical_plan::stream::RecordBatchReceiverStreamBuilder;
use pcof::datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use pcof::datafusion::prelude::SessionConfig;
use pcof::sql::{PcofReadOptions, PcofSource, PcofTable};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::batches::Batches;
use crate::condition::Condition;
use crate::errors::{from_datafusion, to_python};
use crate::location::{StorageOptions, store_options};
use crate::provider;
use crate::runtime::wait;

/// Threads take the files in pieces of about this many stored bytes.
const PIECE_BYTES: u64 = 2 << 20;
/// How far each thread may decode ahead of the reader.
const BATCHES_AHEAD: usize = 32;

#[pyclass(module = "pcof._pcof", frozen)]
pub struct Table(Arc<PcofTable>);

#[pymethods]
impl Table {
    #[new]
    fn new(
        py: Python<'_>,
        location: &str,
        storage_options: StorageOptions,
        views: bool,
        schema: Option<PyArrowType<Schema>>,
        partitioning: Option<PyArrowType<Schema>>,
    ) -> PyResult<Self> {
        let mut options = PcofReadOptions::new().with_views(views);
        if let Some(PyArrowType(schema)) = schema {
            options = options.with_schema(Arc::new(schema));
        }
        if let Some(PyArrowType(Schema { fields, .. })) = partitioning {
            let columns = fields.iter().map(|it| (it.name().clone(), it.data_type().clone()));
            options = options.with_partition_columns(columns.collect());
        }
        let stores = store_options(storage_options);
        wait(py, async {
            let table = PcofTable::open(location, &stores, options).await;
            Ok(Self(Arc::new(table.map_err(from_datafusion)?)))
        })
    }

    #[getter]
    fn schema(&self) -> PyArrowType<Schema> {
        PyArrowType(self.0.schema().as_ref().clone())
    }

    fn scan(
        &self,
        columns: Vec<usize>,
        condition: Option<Condition>,
        limit: Option<usize>,
        batch_rows: usize,
        threads: usize,
    ) -> PyResult<Batches> {
        let table = Arc::clone(&self.0);
        let schema = project_schema(&table.schema(), Some(&columns));
        let schema = schema.map_err(|error| to_python(from_datafusion(error)))?;
        // Each piece would apply the limit to itself.
        let threads = if limit.is_some() { 1 } else { threads.max(1) };
        let start = async move {
            let filters = condition.map(|it| coerce(it.0, table.schema())).transpose()?;
            let state: &SessionState = &SESSION;
            let plan =
                table.scan(state, Some(&columns), &filters.unwrap_or_default(), limit).await?;
            let config = state.config().clone().with_batch_size(batch_rows.max(1));
            let context = TaskContext::from(state).with_session_config(config);
            Result::<_>::Ok(in_order(split(plan, threads), Arc::new(context), threads))
        };
        Ok(Batches::new(schema, stream::once(start).try_flatten().map_err(from_datafusion)))
    }

    fn provider<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        let provider = provider::export(self.0.clone()).map_err(to_python)?;
        PyCapsule::new_with_value(py, provider, c"datafusion_table_provider")
    }
}

/// Plans one partition, in which the files are in order.
static SESSION: LazyLock<SessionState> = LazyLock::new(|| {
    let mut config = SessionConfig::new().with_target_partitions(1);
    config.options_mut().execution.enable_file_stream_work_stealing = false;
    SessionStateBuilder::new().with_config(config).build()
});

/// It is not simplified: that merges equalities into lists, which tell -0.0 from 0.0.
fn coerce(condition: Expr, schema: SchemaRef) -> Result<Vec<Expr>> {
    let simplifier = ExprSimplifier::new(SimplifyContext::default());
    Ok(split_conjunction_owned(simplifier.coerce(condition, &DFSchema::try_from(schema)?)?))
}

/// Cuts a scan into partitions whose rows, one partition after another, are in order.
fn split(plan: Arc<dyn ExecutionPlan>, threads: usize) -> Arc<dyn ExecutionPlan> {
    let scan = plan.downcast_ref::<DataSourceExec>().filter(|_| threads > 1);
    let Some((config, _)) = scan.and_then(|it| it.downcast_to_file_source::<PcofSource>()) else {
        return plan;
    };
    let files = config.file_groups.iter().flat_map(|group| group.iter());
    let size: u64 = files.map(|file| file.object_meta.size).sum();
    let pieces = FileGroupPartitioner::new()
        .with_target_partitions(threads.max((size / PIECE_BYTES) as usize))
        .with_repartition_file_min_size(0)
        .repartition_file_groups(&config.file_groups);
    let Some(pieces) = pieces else { return plan };
    let config = FileScanConfigBuilder::from(config.clone()).with_output_ordering(Vec::new());
    DataSourceExec::from_data_source(config.with_file_groups(pieces).build())
}

/// Runs `threads` partitions at a time, and yields their batches partition by partition.
fn in_order(
    plan: Arc<dyn ExecutionPlan>,
    context: Arc<TaskContext>,
    threads: usize,
) -> impl Stream<Item = Result<RecordBatch>> {
    let partitions = 0..plan.output_partitioning().partition_count();
    let start = move |partition| {
        let mut output = RecordBatchReceiverStreamBuilder::new(plan.schema(), BATCHES_AHEAD);
        let (plan, context, sender) = (Arc::clone(&plan), Arc::clone(&context), output.tx());
        output.spawn(async move {
            let mut batches = plan.execute(partition, context)?;
            while let Some(batch) = batches.try_next().await?
                && sender.send(Ok(batch)).await.is_ok()
            {}
            Ok(())
        });
        std::future::ready(output.build())
    };
    stream::iter(partitions).map(start).buffered(threads).flatten()
}
