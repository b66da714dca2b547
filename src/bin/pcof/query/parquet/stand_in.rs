//! A scan of Parquet files by the converter's reader.

use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::compute::cast;
use arrow::datatypes::SchemaRef;
use datafusion::common::{Result, ScalarValue, internal_datafusion_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::projection::ProjectionExpr;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use datafusion_datasource::file_scan_config::FileScanConfig;
use futures::{StreamExt, stream};
use pcof::convert::internal::ParquetFile;

use crate::session::external;

/// `files` are those of the configuration's groups, in order.
pub fn scan(
    config: &FileScanConfig,
    files: Vec<Arc<ParquetFile>>,
) -> Result<Arc<dyn ExecutionPlan>> {
    let (schema, stored) = (config.projected_schema()?, config.file_schema());
    // At this stage the projection has only plain columns. DataFusion pushes expressions down later,
    // and only into file scans, which this is not.
    let columns: Vec<_> = match config.file_source.projection() {
        Some(projection) => {
            let index = |it: &ProjectionExpr| it.expr.downcast_ref().map(Column::index);
            let columns = projection.iter().map(index).collect::<Option<_>>();
            columns.ok_or_else(|| internal_datafusion_err!("a table asked for an expression"))?
        }
        None => (0..schema.fields().len()).collect(),
    };
    let from_files = columns.iter().copied().filter(|&at| at < stored.fields().len());
    let columns = Arc::new(Columns {
        from_files: Arc::new(stored.project(&from_files.collect::<Vec<_>>())?),
        from_folders: columns.iter().map(|at| at.checked_sub(stored.fields().len())).collect(),
        schema: schema.clone(),
    });
    let mut files = files.into_iter();
    let partitions = config.file_groups.iter().map(|group| -> Arc<dyn PartitionStream> {
        let values = group.iter().map(|file| file.partition_values.clone());
        Arc::new(Group { columns: columns.clone(), files: values.zip(files.by_ref()).collect() })
    });
    let plan =
        StreamingTableExec::try_new(schema, partitions.collect(), None, [], false, config.limit);
    Ok(Arc::new(plan?))
}

struct Columns {
    schema: SchemaRef,
    from_files: SchemaRef,
    /// For each column, its position among the partition values if it is one of those.
    from_folders: Vec<Option<usize>>,
}

impl Columns {
    fn assemble(
        &self,
        stored: &RecordBatch,
        partition_values: &[ScalarValue],
    ) -> Result<RecordBatch> {
        let (rows, mut from_files) = (stored.num_rows(), stored.columns().iter());
        let arrays =
            self.from_folders.iter().zip(self.schema.fields()).map(|(at, field)| match at {
                Some(at) => {
                    Ok(cast(&partition_values[*at].to_array_of_size(rows)?, field.data_type())?)
                }
                None => Ok(from_files.next().expect("the others are read from the file").clone()),
            });
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        let arrays = arrays.collect::<Result<_>>()?;
        Ok(RecordBatch::try_new_with_options(self.schema.clone(), arrays, &options)?)
    }
}

struct Group {
    columns: Arc<Columns>,
    /// For each file: the values of its partition columns, and the file.
    files: Vec<(Vec<ScalarValue>, Arc<ParquetFile>)>,
}

impl std::fmt::Debug for Group {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} Parquet files", self.files.len())
    }
}

impl PartitionStream for Group {
    fn schema(&self) -> &SchemaRef {
        &self.columns.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let columns = self.columns.clone();
        let batches = stream::iter(self.files.clone()).flat_map(move |(values, file)| {
            let columns = columns.clone();
            let stored = file.read(columns.from_files.clone());
            stored.map(move |batch| columns.assemble(&batch.map_err(external)?, &values))
        });
        Box::pin(RecordBatchStreamAdapter::new(self.schema().clone(), batches))
    }
}
