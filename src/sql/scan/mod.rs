//! Executes a scan, one file or byte range of a file at a time.

mod condition;
mod inputs;
mod metrics;
mod rule;
mod top_k;

use std::error::Error as _;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use datafusion::common::stats::Precision;
use datafusion::common::{ColumnStatistics, DataFusionError, Result, ScalarValue};
use datafusion_datasource::PartitionedFile;
use datafusion_datasource::file::FileSource;
use datafusion_datasource::file_scan_config::FileScanConfig;
use datafusion_datasource::file_stream::{FileOpenFuture, FileOpener};
use datafusion_physical_expr_adapter::PhysicalExprAdapterFactory;
use futures::stream::{self, BoxStream};
use futures::{FutureExt, StreamExt};
use object_store::ObjectStore;
use url::Url;

use super::cache::OpenFile;
use super::{ExprRef, PcofSource};
use crate::read::batch_of;
use crate::read::filter::{Bounds, Input, NanOrder, Zeros};
use crate::read::scan::{Observer, Plan, Scanner};
use crate::store::{Fetcher, Location, ScanDriver, read_ahead};
use crate::{Error, Metadata, ReadOptions, RowSelection};
pub(super) use condition::is_dynamic;
use condition::{EngineFilter, snapshot};
use inputs::{Binder, flatten};
use metrics::ScanMetrics;
use rule::rule_of;

/// These two limits are for each partition, of which the engine runs many at once.
const BATCH_BYTES: usize = 16 << 20;
const BYTES_AHEAD: u64 = 32 << 20;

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
            return Ok(stream::empty().boxed());
        }

        let timer = metrics.metadata_load_time.timer();
        let location = Location::in_store(&self.root, self.store.clone(), file.path().clone());
        let fetcher = Fetcher::new(&location, file.object_meta.clone());
        let opened = OpenFile::open(fetcher, source.cache.clone()).await?;
        drop(timer);
        let metadata = Arc::clone(opened.metadata());
        let table = source.table_schema();
        let binder = Binder::new(metadata.clone(), &file, table, self.adapter.as_ref())?;
        let output = binder.flatten(source.projection.expr_iter().collect())?;
        let inputs = binder.file.reader(&output.inputs, &output.schema)?;
        // Reordering pays only by tightening a top-k's filter.
        let mut top_k = None;
        if let Some(hint) = source.sort_hint.as_ref().filter(|_| filters.iter().any(is_dynamic)) {
            let key = binder.flatten(vec![hint.expr.clone()])?;
            let key = binder.file.reader(&key.inputs, &key.schema)?;
            top_k = key.column(0).map(|column| (key, column, hint.options));
        }

        let mut options = ReadOptions::new()
            .with_projection(inputs.projection.clone())
            .with_rows(rows_in(&metadata, file.range()))
            .with_batch_rows(source.batch_rows)
            .with_batch_bytes(BATCH_BYTES);
        options.limit = self.limit.map(|limit| limit as u64);
        let filter = EngineFilter::new(binder, filters, inputs.projection.columns())?;
        let filter = (!filters.is_empty()).then(|| Box::new(filter) as _);
        let recorder = metrics.clone();
        let observer: Observer = Box::new(move |event| recorder.record(event));
        let plan = Plan::with_filter(Arc::clone(&metadata), &options, filter, Some(observer));
        let plan = Arc::new(plan.map_err(unwrap_error)?);

        let top_k = top_k.filter(|_| plan.slices().next().is_some());
        let timer = metrics.metadata_load_time.timer();
        let key_column = top_k.as_ref().map(|(_, column, _)| *column);
        opened.load_indexes(&[&plan.indexed_columns, key_column.as_slice()].concat()).await?;
        drop(timer);
        let read_ahead = read_ahead(opened.fetcher(), BYTES_AHEAD);
        let scanner = match top_k {
            Some((key, _, order)) => {
                let mut slices = plan.slices().collect();
                top_k::best_first(&mut slices, &metadata, &key, order)?;
                Scanner::of_slices(plan, slices.into_iter(), read_ahead, true)
            }
            None => Scanner::new(plan, read_ahead),
        };

        let project = move |decoded: crate::Result<RecordBatch>| {
            let inputs = inputs.inputs(&decoded.map_err(unwrap_error)?)?;
            let rows = inputs.num_rows();
            let arrays = output.exprs.iter().map(|expr| expr.evaluate(&inputs)?.into_array(rows));
            Ok(batch_of(&self.output_schema, arrays.collect::<Result<_>>()?, rows)?)
        };
        let mut batches = ScanDriver::new(scanner, opened.fetcher().clone()).in_place().boxed();
        let mut bytes_counted = 0;
        let counting_bytes = stream::poll_fn(move |context| {
            let (polled, bytes) =
                (batches.poll_next_unpin(context), opened.fetcher().bytes_fetched());
            self.metrics
                .bytes_scanned
                .add((bytes - std::mem::replace(&mut bytes_counted, bytes)) as usize);
            polled
        });
        Ok(counting_bytes.map(project).boxed())
    }

    /// Whether a row can match, going by what is known of a file without reading it.
    fn planned_statistics_allow(&self, file: &PartitionedFile) -> Result<bool> {
        let Some(statistics) = &file.statistics else { return Ok(true) };
        let table = self.source.table_schema().table_schema();
        let filters = self.filters.iter().map(snapshot).collect::<Result<Vec<_>>>()?;
        let flat = flatten(filters, table, file.path().as_ref())?;
        let bounds = |input: &Input| {
            let Input::Field(names) = input else { return None };
            let [name] = names.as_slice() else { return None };
            let column = statistics.column_statistics.get(table.fields().find(name)?.0)?;
            Some(planned_bounds(column, statistics.num_rows))
        };
        let bounds: Vec<_> =
            flat.inputs.iter().map(|input| bounds(input).unwrap_or_else(Bounds::unknown)).collect();
        let rule = |filter| rule_of(filter, &flat.schema, Zeros::MayDiffer);
        Ok(flat.exprs.iter().all(|filter| rule(filter).outcomes(&bounds, 1)[0].can_match()))
    }
}

impl FileOpener for Opener {
    fn open(&self, file: PartitionedFile) -> Result<FileOpenFuture> {
        Ok(self.clone().scan(file).boxed())
    }
}

/// The rows that belong to a byte range of the file.
///
/// The engine cuts files at any byte. Rows are laid evenly over the file's length and a page goes
/// with its first row, so that even a single row group spreads over all partitions.
fn rows_in(metadata: &Metadata, (start, end): (u64, u64)) -> RowSelection {
    let (size, rows) = (u128::from(metadata.file_size()), u128::from(metadata.row_count().max(1)));
    let offset = |row: u64| (u128::from(row) * size / rows) as u64;
    let pages = (0..metadata.row_groups().len()).flat_map(|number| metadata.page_spans(number));
    RowSelection::from_ranges(pages.filter(|page| (start..end).contains(&offset(page.start))))
}

/// The part of a plan's statistics that is certain.
fn planned_bounds(column: &ColumnStatistics, rows: Precision<usize>) -> Bounds {
    let bound = |bound: &Precision<ScalarValue>| {
        let exact = bound.get_value().filter(|_| bound.is_exact() == Some(true));
        let exact = exact.and_then(|value| value.to_array().ok());
        exact.map_or_else(Bounds::unknown, |value| Bounds::constant(&value, NanOrder::BySign)).min
    };
    let all_null = rows.is_exact() == Some(true) && column.null_count == rows;
    Bounds {
        min: bound(&column.min_value),
        max: bound(&column.max_value),
        may_have_values: vec![!all_null],
        may_have_nulls: vec![column.null_count != Precision::Exact(0)],
    }
}

/// Lets an error of the engine's pass through the scan, and come out of [`unwrap_error`] as it was.
fn wrap_error(error: DataFusionError) -> Error {
    Error::invalid_argument(error.to_string()).with_source(Arc::new(error))
}

fn unwrap_error(error: Error) -> DataFusionError {
    let shared = error.source().and_then(|source| source.downcast_ref::<Arc<DataFusionError>>());
    let Some(shared) = shared.cloned() else { return error.into() };
    drop(error);
    Arc::try_unwrap(shared).unwrap_or_else(DataFusionError::Shared)
}
