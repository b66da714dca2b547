//! `COPY TO` and `INSERT INTO`.
//!
//! DataFusion's own demultiplexer is not used: it hides a failed input from the writers, and puts
//! rows whose partition value is NULL under `0` or the empty string.

mod files;
mod partition;

use std::fmt;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::{Schema, SchemaRef};
use async_trait::async_trait;
use datafusion::common::{Result, not_impl_err};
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

use crate::read::batch_of;
use crate::store::Location;
use crate::{SortKey, WriteOptions, Writer};
use files::Files;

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
    file_schema: SchemaRef,
    partition_columns: Vec<usize>,
    file_columns: Vec<usize>,
    options: WriteOptions,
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
        let mut partition_columns = Vec::new();
        for name in &destination.partition_by {
            partition::check_column(input_schema.field_with_name(name)?)?;
            partition_columns.push(input_schema.index_of(name)?);
        }
        let file_columns: Vec<usize> = (0..input_schema.fields().len())
            .filter(|at| destination.keep_partition_columns || !partition_columns.contains(at))
            .collect();
        let file_schema = Arc::new(input_schema.project(&file_columns)?);
        let keys = order.as_deref().unwrap_or_default();
        let keys = sort_keys(keys, &input_schema, &partition_columns, &file_columns);
        if !keys.is_empty() {
            options = options.with_sort_order(keys);
        }
        // Bad options are reported now, and not after the input has run.
        Writer::new(std::io::sink(), Arc::clone(&file_schema), options.clone())?;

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
            file_schema,
            partition_columns,
            file_columns,
            options,
            metrics,
        };
        Ok(Arc::new(DataSinkExec::new(input, Arc::new(sink), order)))
    }

    async fn stage(
        &self,
        mut data: SendableRecordBatchStream,
        files: &mut Files<'_>,
    ) -> Result<u64> {
        let mut total = 0;
        while let Some(batch) = data.try_next().await? {
            let rows = batch.num_rows();
            if rows == 0 {
                continue;
            }
            total += rows as u64;
            let arrays = self.file_columns.iter().map(|&at| batch.column(at).clone()).collect();
            let stored = batch_of(&self.file_schema, arrays, rows)?;
            let row_bytes = memory_size(&stored).div_ceil(rows);
            if self.partition_columns.is_empty() {
                files.write(Vec::new(), stored, row_bytes * rows).await?;
            } else {
                for (folders, rows) in partition::split(&batch, &self.partition_columns)? {
                    let take = |array| arrow_select::take::take(array, &rows, None);
                    let arrays = stored.columns().iter().map(|array| take(array.as_ref()));
                    let arrays = arrays.collect::<Result<_, _>>()?;
                    let part = batch_of(&self.file_schema, arrays, rows.len())?;
                    files.write(folders, part, row_bytes * rows.len()).await?;
                }
            }
            files.limit_memory().await?;
        }
        files.close_all().await?;
        Ok(total)
    }
}

/// The leading keys of the input's order that a file can record.
fn sort_keys(
    order: &[PhysicalSortRequirement],
    input: &Schema,
    partition_columns: &[usize],
    file_columns: &[usize],
) -> Vec<SortKey> {
    let column =
        |key: &PhysicalSortRequirement| key.expr.downcast_ref::<Column>().map(Column::index);
    // A partition column is constant within a file.
    let varies = |key: &&_| column(key).is_none_or(|at| !partition_columns.contains(&at));
    let keys = order.iter().filter(varies).map_while(|key| {
        let at = column(key).filter(|&at| !input.field(at).data_type().is_nested())?;
        let field = file_columns.iter().position(|&stored| stored == at)?;
        key.options.map(|options| SortKey::new(field, options.descending, options.nulls_first))
    });
    keys.collect()
}

/// The size of a batch's own rows, though it may be a slice of larger buffers.
fn memory_size(batch: &RecordBatch) -> usize {
    let sizes = batch.columns().iter().map(|array| {
        array.to_data().get_slice_memory_size().unwrap_or_else(|_| array.get_array_memory_size())
    });
    sizes.sum()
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
        let mut files = Files::new(self, context);
        match self.stage(data, &mut files).await {
            Ok(rows) => files.publish().await.map(|()| rows),
            Err(error) => {
                files.abort().await;
                Err(error)
            }
        }
    }
}
