//! Where the rows of `COPY TO` and `INSERT` go, in every format but pcof.

use std::sync::Arc;
use std::{fmt, io};

use arrow::datatypes::{Schema, SchemaRef};
use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::{Result, not_impl_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::dml::InsertOp;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{LexRequirement, PhysicalSortRequirement};
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan};
use datafusion_datasource::file_sink_config::FileSinkConfig;
use datafusion_datasource::sink::{DataSink, DataSinkExec};
use futures::TryStreamExt;
use pcof::SortKey;
use pcof::convert::internal::{FormatSettings, FormatWriter, with_settings};
use pcof::convert::{Format, OutputOptions};
use pcof::dataset::internal::with_format;
use pcof::dataset::{DatasetWriteOptions, DatasetWriter};
use pcof::sql::internal::copy_target;
use pcof::store::Location;

use crate::session::{external, to_library_error};
use crate::terminal;

pub fn plan(
    input: Arc<dyn ExecutionPlan>,
    state: &dyn Session,
    config: FileSinkConfig,
    order: Option<LexRequirement>,
    format: Format,
    settings: FormatSettings,
) -> Result<Arc<dyn ExecutionPlan>> {
    if config.insert_op != InsertOp::Append {
        return not_impl_err!(
            "{} on a {format} table: rows can only be appended",
            config.insert_op
        );
    }
    let (schema, location) = (config.output_schema.clone(), copy_target(state, &config)?);
    let partition_by: Vec<_> = config.table_partition_cols.iter().map(|(name, _)| name).collect();
    let is_in_files = |&at: &usize| {
        config.keep_partition_by_columns || !partition_by.contains(&schema.field(at).name())
    };
    let file_columns: Vec<_> = (0..schema.fields().len()).filter(is_in_files).collect();
    let keys = sort_keys(order.as_deref().unwrap_or_default(), &file_columns);
    let options = OutputOptions::new().with_format(format).with_overwrite(true);
    let options = with_settings(options.with_sort_order(keys), settings);

    // A type that the format lacks is reported now, and not after the input has run.
    let notes = rehearse(schema.project(&file_columns)?, format, &options)
        .map_err(|error| external(error.in_file(&location)))?;
    let is_one_file = config.file_output_mode.single_file_output(&config.table_paths[0]);
    let target = if is_one_file && partition_by.is_empty() {
        Target::File(options.into())
    } else {
        let execution = &state.config_options().execution;
        let begin = move |sink, schema| FormatWriter::new(sink, format, schema, &options);
        let tree = DatasetWriteOptions::new()
            .with_partition_columns(partition_by)
            .with_keep_partition_columns(config.keep_partition_by_columns)
            .with_file_rows(execution.soft_max_rows_per_output_file.get() as u64);
        Target::Tree(with_format(tree, &config.file_extension, begin).into())
    };
    let sink = FileSink { schema, location, format, target, notes };
    Ok(Arc::new(DataSinkExec::new(input, Arc::new(sink), order)))
}

/// Writes no rows to nowhere, and gives the notes on what the format does not keep.
fn rehearse(schema: Schema, format: Format, options: &OutputOptions) -> pcof::Result<Vec<String>> {
    Ok(FormatWriter::new(io::sink(), format, schema.into(), options)?.finish_with_notes()?.1)
}

/// The leading keys of the input's order that are columns of the files.
fn sort_keys(order: &[PhysicalSortRequirement], file_columns: &[usize]) -> Vec<SortKey> {
    let keys = order.iter().map_while(|key| {
        let column = key.expr.downcast_ref::<Column>()?.index();
        let field = file_columns.iter().position(|&at| at == column)?;
        key.options.map(|options| SortKey::new(field, options.descending, options.nulls_first))
    });
    keys.collect()
}

#[derive(Debug)]
struct FileSink {
    schema: SchemaRef,
    location: Location,
    format: Format,
    target: Target,
    notes: Vec<String>,
}

#[derive(Debug)]
enum Target {
    File(Box<OutputOptions>),
    Tree(Box<DatasetWriteOptions>),
}

impl FileSink {
    async fn write(&self, batches: SendableRecordBatchStream) -> pcof::Result<u64> {
        let (mut batches, schema) = (batches.map_err(to_library_error), self.schema.clone());
        match &self.target {
            Target::File(options) => {
                Ok(pcof::convert::write(batches, schema, &self.location, options).await?.rows)
            }
            Target::Tree(options) => {
                // If the writer is dropped, it discards what it has written.
                let mut writer = DatasetWriter::new(&self.location, schema, *options.clone())?;
                while let Some(batch) = batches.try_next().await? {
                    writer.write(&batch).await?;
                }
                Ok(writer.finish().await?.iter().map(|file| file.rows).sum())
            }
        }
    }
}

impl DisplayAs for FileSink {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "FileSink(format={}, location={})", self.format, self.location)
    }
}

#[async_trait]
impl DataSink for FileSink {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    async fn write_all(
        &self,
        rows: SendableRecordBatchStream,
        _: &Arc<TaskContext>,
    ) -> Result<u64> {
        let count = self.write(rows).await.map_err(external)?;
        terminal::notes(&self.notes);
        Ok(count)
    }
}
