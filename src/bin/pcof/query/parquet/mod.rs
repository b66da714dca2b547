//! Parquet tables that have the converter's types and values.
//!
//! DataFusion's own scan is used for the files from which it reads the same values as the converter,
//! because it can skip row groups and pages. Other files are read by the converter's reader.

mod pinned;
mod stand_in;

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, Mutex, OnceLock};

use arrow::datatypes::{DataType, FieldRef, Schema, SchemaRef};
use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::{ColumnStatistics, Result, Statistics, internal_err};
use datafusion::config::TableParquetOptions;
use datafusion::datasource::file_format::parquet::{ParquetFormat, transform_binary_to_string};
use datafusion::datasource::physical_plan::ParquetSource;
use datafusion::datasource::physical_plan::parquet::metadata::{
    DFParquetMetadata, ordering_from_parquet_metadata,
};
use datafusion::physical_plan::ExecutionPlan;
use datafusion_datasource::TableSchema;
use datafusion_datasource::file::FileSource;
use datafusion_datasource::file_compression_type::FileCompressionType;
use datafusion_datasource::file_format::{FileFormat, FileMeta};
use datafusion_datasource::file_scan_config::{FileScanConfig, FileScanConfigBuilder};
use datafusion_datasource::source::DataSourceExec;
use futures::{StreamExt, TryStreamExt};
use parquet::arrow::parquet_to_arrow_schema;
use parquet::file::metadata::ParquetMetaData;
use pcof::convert::internal::ParquetFile;
use pcof::object_store::path::Path;
use pcof::object_store::{ObjectMeta, ObjectStore};

use self::pinned::PinnedReaders;
use crate::session::external;

type Store = Arc<dyn ObjectStore>;

/// The format of one table.
pub struct ExactParquet {
    theirs: ParquetFormat,
    /// The latest version of each file that has been looked at.
    files: Mutex<HashMap<Path, (ObjectMeta, Arc<ParquetFile>)>>,
    /// The inferred columns before text became views.
    stored: OnceLock<SchemaRef>,
}

impl fmt::Debug for ExactParquet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.theirs.fmt(f)
    }
}

impl ExactParquet {
    pub fn new(options: TableParquetOptions) -> Self {
        let theirs = ParquetFormat::new().with_options(options);
        Self { theirs, files: Mutex::default(), stored: OnceLock::new() }
    }

    /// The columns as the files hold them, unless the table declared its own.
    pub fn stored_schema(&self) -> Option<&SchemaRef> {
        self.stored.get()
    }

    /// Whether all the files that have a column give it the same type.
    pub fn types_agree(&self) -> bool {
        let files = self.files.lock().expect("no holder panics");
        let mut types = HashMap::new();
        let mut fields = files.values().flat_map(|(_, file)| file.schema().fields());
        fields.all(|it| *types.entry(it.name()).or_insert(it.data_type()) == it.data_type())
    }

    async fn file(&self, readers: &PinnedReaders, meta: ObjectMeta) -> Result<Arc<ParquetFile>> {
        let known = self.files.lock().expect("no holder panics").get(&meta.location).cloned();
        if let Some((_, file)) = known.filter(|(version, _)| *version == meta) {
            return Ok(file);
        }

        // If DataFusion cannot parse the footer, its error is dropped. The converter mends some such
        // footers, and gives a clearer error for the others.
        let footer = readers.footer(&meta, self.theirs.metadata_size_hint()).await.ok();
        let file = ParquetFile::open(readers.locate(&meta.location)?, meta.clone(), footer).await;
        let file = Arc::new(file.map_err(external)?);
        let mut files = self.files.lock().expect("no holder panics");
        files.insert(meta.location.clone(), (meta, file.clone()));
        Ok(file)
    }

    async fn files(
        &self,
        state: &dyn Session,
        store: &Store,
        metas: Vec<ObjectMeta>,
    ) -> Result<Vec<Arc<ParquetFile>>> {
        let at_once = state.config_options().execution.meta_fetch_concurrency.get();
        let readers = PinnedReaders::new(state, store);
        let files = futures::stream::iter(metas).map(|meta| self.file(&readers, meta));
        files.boxed().buffered(at_once).try_collect().await
    }
}

#[async_trait]
impl FileFormat for ExactParquet {
    fn get_ext(&self) -> String {
        self.theirs.get_ext()
    }

    fn get_ext_with_compression(&self, compression: &FileCompressionType) -> Result<String> {
        self.theirs.get_ext_with_compression(compression)
    }

    fn compression_type(&self) -> Option<FileCompressionType> {
        None
    }

    async fn infer_schema(
        &self,
        state: &dyn Session,
        store: &Store,
        objects: &[ObjectMeta],
    ) -> Result<SchemaRef> {
        // This option asks for DataFusion's types.
        if self.theirs.coerce_int96().is_some() {
            return self.theirs.infer_schema(state, store, objects).await;
        }
        let mut objects = objects.to_vec();
        objects.sort_by(|a, b| a.location.cmp(&b.location));
        let files = self.files(state, store, objects).await?;
        let mut schema = ParquetFile::merged_schema(&files).map_err(external)?;
        if self.theirs.binary_as_string() {
            schema = transform_binary_to_string(&schema);
        }
        self.stored.get_or_init(|| Arc::new(schema.clone()));
        if self.theirs.force_view_types() {
            schema.fields = schema.fields.iter().map(as_view).collect();
        }
        Ok(Arc::new(schema))
    }

    async fn infer_stats(
        &self,
        state: &dyn Session,
        store: &Store,
        schema: SchemaRef,
        object: &ObjectMeta,
    ) -> Result<Statistics> {
        Ok(self.infer_stats_and_ordering(state, store, schema, object).await?.statistics)
    }

    async fn infer_stats_and_ordering(
        &self,
        state: &dyn Session,
        store: &Store,
        schema: SchemaRef,
        object: &ObjectMeta,
    ) -> Result<FileMeta> {
        let readers = PinnedReaders::new(state, store);
        if !self.file(&readers, object.clone()).await?.parquet_crate_reads_it() {
            return Ok(FileMeta::new(Statistics::new_unknown(&schema)));
        }
        let footer = readers.footer(object, self.theirs.metadata_size_hint()).await?;
        let ordering = ordering_from_parquet_metadata(&footer, &schema)?;
        Ok(FileMeta::new(statistics(&footer, &schema)?).with_ordering(ordering))
    }

    async fn create_physical_plan(
        &self,
        state: &dyn Session,
        config: FileScanConfig,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let store = state.runtime_env().object_store(&config.object_store_url)?;
        let listed = config.file_groups.iter().flat_map(|group| group.iter());
        let metas = listed.map(|file| file.object_meta.clone()).collect();
        let files = self.files(state, &store, metas).await?;
        if !files.iter().all(|file| file.parquet_crate_reads_it()) {
            return stand_in::scan(&config, files);
        }
        let Some(source) = config.file_source.downcast_ref::<ParquetSource>() else {
            return internal_err!("a Parquet scan needs a ParquetSource");
        };
        let readers = Arc::new(PinnedReaders::new(state, &store));
        let mut source = source.clone().with_parquet_file_reader_factory(readers);
        if let Some(bytes) = self.theirs.metadata_size_hint() {
            source = source.with_metadata_size_hint(bytes);
        }
        let config = FileScanConfigBuilder::from(config).with_source(Arc::new(source));
        Ok(DataSourceExec::from_data_source(config.build()))
    }

    fn file_source(&self, schema: TableSchema) -> Arc<dyn FileSource> {
        self.theirs.file_source(schema)
    }
}

fn as_view(field: &FieldRef) -> FieldRef {
    let view = match field.data_type() {
        // An extension type may allow only the layout that it came with.
        _ if field.extension_type_name().is_some() => return field.clone(),
        DataType::Utf8 | DataType::LargeUtf8 => DataType::Utf8View,
        DataType::Binary | DataType::LargeBinary => DataType::BinaryView,
        _ => return field.clone(),
    };
    Arc::new(field.as_ref().clone().with_data_type(view))
}

/// DataFusion's statistics of a file, without those that would lead it to wrong answers.
fn statistics(footer: &ParquetMetaData, table: &Schema) -> Result<Statistics> {
    let head = footer.file_metadata();
    let theirs = parquet_to_arrow_schema(head.schema_descr(), head.key_value_metadata())?;
    // DataFusion does not cast bounds to the table's type. So statistics are asked for in the file's
    // types, and below they are dropped for the columns whose type differs.
    let is_bytes = |it: &DataType| {
        it.is_string()
            || matches!(it, DataType::Binary | DataType::LargeBinary | DataType::BinaryView)
    };
    let asked = table.fields().iter().map(|field| match theirs.fields().find(field.name()) {
        Some((_, it)) if !(is_bytes(it.data_type()) && is_bytes(field.data_type())) => it.clone(),
        _ => field.clone(),
    });
    let asked = Arc::new(Schema::new(asked.collect::<Vec<_>>()));
    let mut statistics = DFParquetMetadata::statistics_from_parquet_metadata(footer, &asked)?;
    let fields = table.fields().iter().zip(asked.fields());
    for (column, (field, asked)) in statistics.column_statistics.iter_mut().zip(fields) {
        let values = match field.data_type() {
            DataType::Dictionary(_, values) => values,
            plain => plain,
        };
        if field.data_type() != asked.data_type() {
            *column = ColumnStatistics::new_unknown().with_null_count(column.null_count);
        } else if values.is_floating() {
            // Parquet's bounds leave out NaN. If they were marked exact and were equal, DataFusion
            // would take every value to be that one, and lose the NaNs.
            column.min_value = column.min_value.clone().to_inexact();
            column.max_value = column.max_value.clone().to_inexact();
        }
    }
    Ok(statistics)
}
