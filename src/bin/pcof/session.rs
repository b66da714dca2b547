//! The one place where DataFusion is set up, and the bridge from a converter's source to a plan.

use std::num::NonZeroUsize;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use clap::Args;
use datafusion::error::DataFusionError;
use datafusion::execution::disk_manager::{DiskManagerBuilder, DiskManagerMode};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::execution::{SendableRecordBatchStream, SessionStateBuilder, TaskContext};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use datafusion::prelude::SessionConfig;
use futures::TryStreamExt;
use pcof::convert::Source;
use pcof::sql::WithPcof;
use pcof::store::StoreOptions;

use crate::failure::{self, Result};
use crate::query::formats;
use crate::{arguments, memory, scratch};

#[derive(Args, Clone, Copy)]
pub struct SessionArguments {
    /// The number of threads [default: all cores]
    #[arg(long, value_name = "N")]
    pub threads: Option<NonZeroUsize>,
    /// Spill sorts and aggregates to disk past this much memory, such as 512M or 2GB
    #[arg(long, value_name = "SIZE", value_parser = arguments::bytes)]
    pub memory_limit: Option<usize>,
}

impl SessionArguments {
    pub fn threads(&self) -> usize {
        self.threads.map_or_else(arguments::cores, NonZeroUsize::get)
    }

    /// A session that knows pcof and every store, within these limits.
    pub fn builder(&self, stores: &StoreOptions) -> Result<SessionStateBuilder> {
        let mut config = SessionConfig::new()
            .with_target_partitions(self.threads())
            .with_information_schema(true);
        config.options_mut().execution.listing_table_ignore_subdirectory = false;
        // The check fails on a union or join of tables whose metadata differs, which does no harm.
        config.options_mut().execution.skip_physical_aggregate_schema_check = true;
        let mut runtime = RuntimeEnvBuilder::new();
        if let Some(limit) = self.memory_limit {
            // Each sort sets memory aside for merging, and the default would take all of a small limit.
            let execution = &mut config.options_mut().execution;
            execution.sort_spill_reservation_bytes =
                execution.sort_spill_reservation_bytes.min(limit / 8 / self.threads());
            let disk = DiskManagerBuilder::default()
                .with_mode(DiskManagerMode::Directories(vec![scratch::folder()?]))
                .with_max_temp_directory_size(u64::MAX);
            runtime = runtime
                .with_memory_pool(Arc::new(memory::Pool::new(limit)))
                .with_disk_manager_builder(disk);
        }
        let mut builder = SessionStateBuilder::new().with_default_features().with_config(config);
        formats::install(&mut builder);
        Ok(builder.with_runtime_env(runtime.build_arc()?).with_pcof_stores(stores.clone()))
    }
}

/// A plan that reads a source from start to end.
pub fn scan(
    source: Source,
    limit: Option<usize>,
) -> Result<Arc<dyn ExecutionPlan>, DataFusionError> {
    let schema = source.schema().clone();
    let partitions: Vec<Arc<dyn PartitionStream>> = vec![Arc::new(Partition(source))];
    Ok(Arc::new(StreamingTableExec::try_new(schema, partitions, None, [], false, limit)?))
}

pub fn external(error: pcof::Error) -> DataFusionError {
    DataFusionError::External(Box::new(error))
}

/// For writers, which take a stream of the library's results and hand its error back.
pub fn to_library_error(error: DataFusionError) -> pcof::Error {
    pcof::Error::invalid_argument(failure::describe(&error))
}

#[derive(Debug)]
struct Partition(Source);

impl PartitionStream for Partition {
    fn schema(&self) -> &SchemaRef {
        self.0.schema()
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        Box::pin(RecordBatchStreamAdapter::new(
            self.0.schema().clone(),
            self.0.stream().map_err(external),
        ))
    }
}
