//! pcof as one of DataFusion's file formats.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_schema::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::{GetExt, Result, Statistics, internal_err, plan_err};
use datafusion::physical_expr::LexRequirement;
use datafusion::physical_plan::ExecutionPlan;
use datafusion_datasource::TableSchema;
use datafusion_datasource::file::FileSource;
use datafusion_datasource::file_compression_type::FileCompressionType;
use datafusion_datasource::file_format::{FileFormat, FileFormatFactory, FileMeta};
use datafusion_datasource::file_groups::FileGroup;
use datafusion_datasource::file_scan_config::{FileScanConfig, FileScanConfigBuilder};
use datafusion_datasource::file_sink_config::FileSinkConfig;
use datafusion_datasource::source::DataSourceExec;
use object_store::{ObjectMeta, ObjectStore};

use super::cache::OpenFile;
use super::locations::copy_target;
use super::options::parse_write_options;
use super::sink::{Destination, PcofSink};
use super::table::listing::footers;
use super::{EXTENSION, PcofSource, rules, statistics};
use crate::WriteOptions;
use crate::dataset::schema::merge_footers;
use crate::dataset::selection::with_views;
use crate::store::{Fetcher, Location};

/// Makes a [`PcofFormat`] from SQL options.
#[derive(Debug)]
pub(super) struct PcofFormatFactory;

impl GetExt for PcofFormatFactory {
    fn get_ext(&self) -> String {
        EXTENSION.to_owned()
    }
}

impl FileFormatFactory for PcofFormatFactory {
    fn create(
        &self,
        _: &dyn Session,
        options: &HashMap<String, String>,
    ) -> Result<Arc<dyn FileFormat>> {
        Ok(Arc::new(PcofFormat::new().with_write_options(parse_write_options(options)?)))
    }

    fn default(&self) -> Arc<dyn FileFormat> {
        Arc::new(PcofFormat::new())
    }
}

/// The [`FileFormat`] behind `COPY TO`, and for a `ListingTable` of one's own.
///
/// ```
/// use std::sync::Arc;
///
/// use pcof::datafusion::datasource::listing::ListingOptions;
/// use pcof::datafusion::prelude::SessionContext;
/// use pcof::sql::{PcofFormat, WithPcof};
///
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let folder = tempfile::tempdir()?;
/// # let location = format!("{}/", folder.path().display());
/// # let copy = format!("COPY (SELECT value AS delay FROM range(10)) TO '{location}' STORED AS PCOF");
/// # pcof::sql::WithPcof::with_pcof(SessionContext::new()).sql(&copy).await?.collect().await?;
/// let context = SessionContext::new().with_pcof();
/// let options = ListingOptions::new(Arc::new(PcofFormat::new()));
/// context.register_listing_table("flights", location, options, None, None).await?;
/// assert_eq!(context.sql("SELECT * FROM flights WHERE delay > 6").await?.count().await?, 3);
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug, Default)]
pub struct PcofFormat {
    write_options: WriteOptions,
}

impl PcofFormat {
    /// The format, writing with the default options.
    pub fn new() -> Self {
        Self::default()
    }

    /// How files are written.
    pub fn with_write_options(mut self, options: WriteOptions) -> Self {
        self.write_options = options;
        self
    }
}

fn fetcher(store: &Arc<dyn ObjectStore>, object: &ObjectMeta) -> Fetcher {
    Fetcher::new(&Location::new(Arc::clone(store), object.location.clone()), object.clone())
}

#[async_trait]
impl FileFormat for PcofFormat {
    fn get_ext(&self) -> String {
        EXTENSION.to_owned()
    }

    fn get_ext_with_compression(&self, compression: &FileCompressionType) -> Result<String> {
        if compression.is_compressed() {
            return plan_err!("a pcof file cannot be compressed as a whole");
        }
        Ok(self.get_ext())
    }

    fn compression_type(&self) -> Option<FileCompressionType> {
        None
    }

    async fn infer_schema(
        &self,
        state: &dyn Session,
        store: &Arc<dyn ObjectStore>,
        objects: &[ObjectMeta],
    ) -> Result<SchemaRef> {
        let mut fetchers: Vec<_> = objects.iter().map(|object| fetcher(store, object)).collect();
        fetchers.sort_by(|a, b| a.meta().location.cmp(&b.meta().location));
        let cache = state.runtime_env().cache_manager.get_file_metadata_cache();
        let (schema, _) = merge_footers(footers(fetchers, cache), true).await?;
        Ok(Arc::new(with_views(&schema)))
    }

    async fn infer_stats(
        &self,
        state: &dyn Session,
        store: &Arc<dyn ObjectStore>,
        schema: SchemaRef,
        object: &ObjectMeta,
    ) -> Result<Statistics> {
        Ok(self.infer_stats_and_ordering(state, store, schema, object).await?.statistics)
    }

    async fn infer_stats_and_ordering(
        &self,
        state: &dyn Session,
        store: &Arc<dyn ObjectStore>,
        schema: SchemaRef,
        object: &ObjectMeta,
    ) -> Result<FileMeta> {
        let cache = state.runtime_env().cache_manager.get_file_metadata_cache();
        let file = OpenFile::open(fetcher(store, object), Some(cache)).await?;
        statistics::describe(file.metadata(), &schema)
    }

    async fn create_physical_plan(
        &self,
        state: &dyn Session,
        mut config: FileScanConfig,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let Some(source) = config.file_source.downcast_ref::<PcofSource>() else {
            return internal_err!("a pcof scan needs a PcofSource");
        };
        let cache = state.runtime_env().cache_manager.get_file_metadata_cache();
        config.file_source = Arc::new(source.clone().with_cache(cache));
        Ok(plan_scan(config, state))
    }

    async fn create_writer_physical_plan(
        &self,
        input: Arc<dyn ExecutionPlan>,
        state: &dyn Session,
        config: FileSinkConfig,
        order: Option<LexRequirement>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let url = &config.table_paths[0];
        let destination = Destination {
            location: copy_target(state, &config)?,
            is_single_file: config.table_partition_cols.is_empty()
                && config.file_output_mode.single_file_output(url),
            partition_by: config.table_partition_cols.into_iter().map(|(name, _)| name).collect(),
            keep_partition_columns: config.keep_partition_by_columns,
        };
        let options = self.write_options.clone();
        PcofSink::plan(input, config.output_schema, destination, options, config.insert_op, order)
    }

    fn file_source(&self, table_schema: TableSchema) -> Arc<dyn FileSource> {
        Arc::new(PcofSource::new(table_schema))
    }
}

/// Makes the plan of a scan, leaving out the exact statistics and the orders from which DataFusion
/// would draw wrong conclusions.
pub(super) fn plan_scan(config: FileScanConfig, state: &dyn Session) -> Arc<dyn ExecutionPlan> {
    let guarded = state.config().get_extension::<rules::Installed>().is_some();
    let orders = statistics::usable_orders(&config.output_ordering, &config.file_groups, guarded);
    let total = statistics::with_inexact_bounds(config.statistics());
    // A group's statistics are marked as estimates, because DataFusion would go on treating them as
    // exact after a filter is pushed down or the group's files are cut into ranges.
    let estimated = |group: &FileGroup| match group.file_statistics(None) {
        Some(exact) => group.clone().with_statistics(Arc::new(exact.clone().to_inexact())),
        None => group.clone(),
    };
    let groups = config.file_groups.iter().map(estimated).collect();
    let config = FileScanConfigBuilder::from(config)
        .with_statistics(total)
        .with_file_groups(groups)
        .with_output_ordering(orders);
    DataSourceExec::from_data_source(config.build())
}
