//! `COPY TO` and `INSERT INTO`.
//!
//! DataFusion's own code for dividing rows among output files is not used. It does not tell the
//! writers when the input has failed, and it puts rows whose partition value is NULL under `0` or
//! the empty string.

use std::fmt;
use std::sync::Arc;

use arrow_schema::{Schema, SchemaRef};
use async_trait::async_trait;
use datafusion::common::{Result, not_impl_err};
use datafusion::execution::memory_pool::MemoryConsumer;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::dml::InsertOp;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{LexRequirement, PhysicalSortRequirement};
use datafusion::physical_plan::metrics::{
    Count, ExecutionPlanMetricsSet, MetricBuilder, MetricCategory, MetricType, MetricsSet,
};
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan};
use datafusion_datasource::sink::{DataSink, DataSinkExec};
use futures::TryStreamExt;

use crate::dataset::{DatasetWriteOptions, DatasetWriter, cast_exactly};
use crate::read::batch_of;
use crate::store::Location;
use crate::{SortKey, WriteOptions};

/// Where a statement's rows go.
#[derive(Debug)]
pub(super) struct Destination {
    pub location: Location,
    /// The location names the file, and not a directory to put files in.
    pub is_single_file: bool,
    pub partition_by: Vec<String>,
    pub keep_partition_columns: bool,
}

#[derive(Debug)]
pub(super) struct PcofSink {
    destination: Destination,
    input_schema: SchemaRef,
    options: DatasetWriteOptions,
    metrics: ExecutionPlanMetricsSet,
    rows_written: Count,
    bytes_written: Count,
}

impl PcofSink {
    pub fn plan(
        input: Arc<dyn ExecutionPlan>,
        input_schema: SchemaRef,
        destination: Destination,
        mut options: WriteOptions,
        operation: InsertOp,
        order: Option<LexRequirement>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        if operation != InsertOp::Append {
            return not_impl_err!("{operation} on a pcof table: rows can only be appended");
        }
        let keys = sort_keys(order.as_deref().unwrap_or_default(), &input_schema, &destination);
        if !keys.is_empty() {
            options = options.with_sort_order(keys);
        }
        let mut options = DatasetWriteOptions::new()
            .with_partition_columns(&destination.partition_by)
            .with_keep_partition_columns(destination.keep_partition_columns)
            .with_write_options(options);
        options.is_single_file = destination.is_single_file;
        // Bad options are reported now, and not after the input has run.
        DatasetWriter::new(&destination.location, Arc::clone(&input_schema), options.clone())?;

        let metrics = ExecutionPlanMetricsSet::new();
        let count = |name: &'static str, category| {
            let summary = MetricBuilder::new(&metrics).with_type(MetricType::Summary);
            summary.with_category(category).global_counter(name)
        };
        let sink = Self {
            rows_written: count("rows_written", MetricCategory::Rows),
            bytes_written: count("bytes_written", MetricCategory::Bytes),
            destination,
            input_schema,
            options,
            metrics,
        };
        Ok(Arc::new(DataSinkExec::new(input, Arc::new(sink), order)))
    }

    /// Gives the writer every row, and keeps it within the session's memory limit.
    async fn feed(
        &self,
        mut data: SendableRecordBatchStream,
        writer: &mut DatasetWriter,
        context: &TaskContext,
    ) -> Result<()> {
        let reservation = MemoryConsumer::new("PcofSink").register(context.memory_pool());
        while let Some(batch) = data.try_next().await? {
            // DataFusion treats types that differ only in layout as the same, so a batch may not
            // have exactly the schema's types.
            let columns = batch.columns().iter().zip(self.input_schema.fields());
            let arrays = columns.map(|(array, field)| cast_exactly(array, field.data_type()));
            let arrays = arrays.collect::<crate::Result<_>>()?;
            writer.write(&batch_of(&self.input_schema, arrays, batch.num_rows())?).await?;
            while reservation.try_resize(writer.memory_size()).is_err()
                && writer.release_memory().await?
            {}
        }
        Ok(())
    }
}

/// The leading keys of the input's order that a file can record.
fn sort_keys(order: &[PhysicalSortRequirement], input: &Schema, to: &Destination) -> Vec<SortKey> {
    let column =
        |key: &PhysicalSortRequirement| key.expr.downcast_ref::<Column>().map(Column::index);
    let is_partition = |at: usize| to.partition_by.contains(input.field(at).name());
    // A partition column is constant within a file.
    let varies = |key: &&_| !column(key).is_some_and(is_partition);
    let keys = order.iter().filter(varies).map_while(|key| {
        let at = column(key).filter(|&at| !input.field(at).data_type().is_nested())?;
        let field = (0..at).filter(|&at| to.keep_partition_columns || !is_partition(at)).count();
        key.options.map(|options| SortKey::new(field, options.descending, options.nulls_first))
    });
    keys.collect()
}

impl DisplayAs for PcofSink {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "PcofSink(location={})", self.destination.location)
    }
}

#[async_trait]
impl DataSink for PcofSink {
    fn schema(&self) -> &SchemaRef {
        &self.input_schema
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }

    async fn write_all(
        &self,
        data: SendableRecordBatchStream,
        context: &Arc<TaskContext>,
    ) -> Result<u64> {
        let mut options = self.options.clone();
        if !self.destination.is_single_file {
            let execution = &context.session_config().options().execution;
            options = options.with_file_rows(execution.soft_max_rows_per_output_file.get() as u64);
        }
        let schema = Arc::clone(&self.input_schema);
        let mut writer = DatasetWriter::new(&self.destination.location, schema, options)?;
        if let Err(error) = self.feed(data, &mut writer, context).await {
            writer.abort().await;
            return Err(error);
        }
        let files = writer.finish().await?;
        let rows: u64 = files.iter().map(|file| file.rows).sum();
        self.rows_written.add(rows as usize);
        self.bytes_written.add(files.iter().map(|file| file.bytes as usize).sum());
        Ok(rows)
    }
}
