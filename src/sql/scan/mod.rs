//! Executes a scan, one file or byte range of a file at a time.

mod check;
mod condition;
mod file_scan;
mod inputs;
mod integers;
mod metrics;
mod schedule;
mod slice;
mod stream;

use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use datafusion::common::Result;
use datafusion_datasource::PartitionedFile;
use datafusion_datasource::file::FileSource;
use datafusion_datasource::file_scan_config::FileScanConfig;
use datafusion_datasource::file_stream::{FileOpenFuture, FileOpener};
use datafusion_physical_expr_adapter::PhysicalExprAdapterFactory;
use futures::stream::BoxStream;
use futures::{FutureExt, StreamExt};
use object_store::ObjectStore;
use url::Url;

use super::cache::OpenFile;
use super::prune::{Bounds, Test, Zeros};
use super::{ExprRef, PcofSource};
use crate::store::{Fetcher, Location};
pub(super) use condition::is_dynamic;
use condition::{Filter, snapshot};
use file_scan::{Experience, FileScan};
pub(super) use inputs::batch_of;
use inputs::{Binder, Input, flatten};
use metrics::{ScanMetrics, count};
use stream::ScanStream;

/// Opens the files of one partition.
#[derive(Clone)]
pub(super) struct Opener {
    source: Arc<PcofSource>,
    filters: Arc<[ExprRef]>,
    root: Url,
    store: Arc<dyn ObjectStore>,
    output_schema: SchemaRef,
    limit: Option<usize>,
    adapter: Option<Arc<dyn PhysicalExprAdapterFactory>>,
    metrics: ScanMetrics,
}

impl Opener {
    pub fn new(
        source: &PcofSource,
        (root, store): (Url, Arc<dyn ObjectStore>),
        config: &FileScanConfig,
        partition: usize,
    ) -> Result<Self> {
        // A dynamic filter comes from above the limit, and must not decide which rows reach it.
        let applies = |filter: &&ExprRef| config.limit.is_none() || !is_dynamic(filter);
        Ok(Self {
            source: Arc::new(source.clone()),
            filters: source.filters.iter().filter(applies).cloned().collect(),
            root,
            store,
            output_schema: config.projected_schema()?,
            limit: config.limit,
            adapter: config.expr_adapter_factory.clone(),
            metrics: ScanMetrics::new(source.metrics(), partition),
        })
    }

    async fn scan(self, file: PartitionedFile) -> Result<BoxStream<'static, Result<RecordBatch>>> {
        let Self { source, filters, metrics, .. } = &self;
        // An adapter may give a column another meaning than the one the plan's statistics assume.
        if self.adapter.is_none() && !self.planned_statistics_allow(&file)? {
            metrics.files.add_pruned(1);
            return Ok(futures::stream::empty().boxed());
        }

        let timer = metrics.metadata_load_time.timer();
        let location = Location::in_store(&self.root, self.store.clone(), file.path().clone());
        let fetcher = Fetcher::new(&location, file.object_meta.clone());
        let opened = OpenFile::open(fetcher, source.cache.clone()).await?;
        drop(timer);
        let metadata = Arc::clone(opened.metadata());
        let table = source.table_schema();
        let binder = Binder::new(metadata.clone(), &file, table, self.adapter.as_ref())?;
        let output = binder.bind(source.projection.expr_iter().collect())?;
        // Reordering pays only by tightening a top-k's filter.
        let top_k = source
            .sort_hint
            .as_ref()
            .filter(|_| filters.iter().any(is_dynamic))
            .map(|hint| binder.bind(vec![hint.expr.clone()]).map(|key| (key, hint.options)))
            .transpose()?
            .filter(|(key, _)| key.column(0).is_some());
        let scan = Arc::new(FileScan {
            file: opened,
            filter: Filter::new(binder, filters, &output)?,
            output,
            output_schema: self.output_schema.clone(),
            batch_rows: source.batch_rows,
            metrics: metrics.clone(),
            experience: Experience::default(),
        });

        let mut slices = schedule::slices_in(&metadata, file.range());
        let mut can_match = true;
        for condition in scan.filter.current()?.iter() {
            can_match = can_match && condition.on_file(&metadata)?.can_match();
        }
        count(&metrics.files, 1, can_match);
        if !can_match {
            for slice in slices.drain(..) {
                metrics.count_pages(scan.page_rows(slice.row_group), &slice.pages, false);
            }
        }
        if !slices.is_empty() {
            let _timer = metrics.metadata_load_time.timer();
            let mut columns = scan.output.projection.columns().to_vec();
            columns.extend(scan.filter.columns());
            columns.extend(top_k.as_ref().and_then(|(key, _)| key.column(0)));
            scan.file.load_indexes(&columns).await?;
            match (&top_k, self.limit) {
                (Some((key, order)), _) => {
                    schedule::best_first(&mut slices, &metadata, key, *order)?;
                }
                (_, Some(limit)) if filters.is_empty() => {
                    schedule::cut_to_limit(&mut slices, &metadata, limit);
                }
                (_, Some(_)) => schedule::start_small(&mut slices),
                (None, None) => {}
            }
        }
        scan.count_bytes();
        let cautious = top_k.is_some() || self.limit.is_some() && !filters.is_empty();
        Ok(ScanStream::start(scan, slices, cautious))
    }

    /// Whether a row can match, going by what is known of a file without reading it.
    fn planned_statistics_allow(&self, file: &PartitionedFile) -> Result<bool> {
        let Some(statistics) = &file.statistics else { return Ok(true) };
        let table = self.source.table_schema().table_schema();
        let filters = self.filters.iter().map(snapshot).collect::<Result<Vec<_>>>()?;
        let flat = flatten(filters, table)?;
        let bounds = |input: &Input| {
            let Input::Field(names) = input else { return None };
            let [name] = names.as_slice() else { return None };
            let column = statistics.column_statistics.get(table.fields().find(name)?.0)?;
            Some(Bounds::from_plan(column, statistics.num_rows))
        };
        let bounds: Vec<_> =
            flat.inputs.iter().map(|input| bounds(input).unwrap_or_else(Bounds::unknown)).collect();
        let test = |filter| Test::new(filter, &flat.schema, Zeros::MayDiffer);
        Ok(flat.exprs.iter().all(|filter| test(filter).outcomes(&bounds, 1)[0].can_match()))
    }
}

impl FileOpener for Opener {
    fn open(&self, file: PartitionedFile) -> Result<FileOpenFuture> {
        Ok(self.clone().scan(file).boxed())
    }
}
