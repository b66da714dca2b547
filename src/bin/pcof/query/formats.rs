//! DataFusion's file formats as the command has them: written by the converter's writers, so that
//! `COPY TO` and `INSERT` keep types as `convert` does, and appear whole or not at all.

use std::any::Any;
use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use arrow::ipc::CompressionType;
use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::file_options::csv_writer::CsvWriterOptions;
use datafusion::common::{GetExt, Result, Statistics, plan_err};
use datafusion::config::{CsvOptions, ParquetOptions, TableParquetOptions};
use datafusion::datasource::file_format::csv::CsvFormat;
use datafusion::datasource::file_format::json::JsonFormat;
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::execution::SessionStateBuilder;
use datafusion::physical_expr::LexRequirement;
use datafusion::physical_plan::ExecutionPlan;
use datafusion_datasource::TableSchema;
use datafusion_datasource::file::FileSource;
use datafusion_datasource::file_compression_type::FileCompressionType;
use datafusion_datasource::file_format::{FileFormat, FileFormatFactory, FileMeta};
use datafusion_datasource::file_scan_config::FileScanConfig;
use datafusion_datasource::file_sink_config::FileSinkConfig;
use parquet::file::properties::WriterPropertiesBuilder;
use pcof::convert::Format;
use pcof::convert::internal::{FormatSettings, ParquetSettings};
use pcof::object_store::{ObjectMeta, ObjectStore};

use super::parquet::ExactParquet;
use super::sink;

/// Wraps each format that the session has so far in a `CommandFormat`.
pub fn install(builder: &mut SessionStateBuilder) {
    for factory in builder.file_formats().iter_mut().flatten() {
        *factory = Arc::new(Factory(factory.clone()));
    }
}

#[derive(Debug)]
struct Factory(Arc<dyn FileFormatFactory>);

impl GetExt for Factory {
    fn get_ext(&self) -> String {
        self.0.get_ext()
    }
}

impl FileFormatFactory for Factory {
    fn create(
        &self,
        state: &dyn Session,
        options: &HashMap<String, String>,
    ) -> Result<Arc<dyn FileFormat>> {
        Ok(Arc::new(CommandFormat::new(self.0.create(state, options)?)))
    }

    fn default(&self) -> Arc<dyn FileFormat> {
        Arc::new(CommandFormat::new(self.0.default()))
    }
}

#[derive(Debug)]
pub struct CommandFormat {
    /// DataFusion's own format, which holds the statement's options.
    theirs: Arc<dyn FileFormat>,
    reader: Arc<dyn FileFormat>,
}

impl CommandFormat {
    pub fn new(theirs: Arc<dyn FileFormat>) -> Self {
        let reader = match downcast::<ParquetFormat>(&theirs) {
            Some(parquet) => Arc::new(ExactParquet::new(parquet.options().clone())),
            None => theirs.clone(),
        };
        Self { theirs, reader }
    }

    /// The reader of a table's format, if that is our Parquet.
    pub fn parquet_of(format: &Arc<dyn FileFormat>) -> Option<&ExactParquet> {
        downcast(&downcast::<Self>(format)?.reader)
    }

    /// What the statement's options mean for the converter's writers.
    fn output(&self, state: &dyn Session) -> Result<(Format, FormatSettings)> {
        if self.compression_type().is_some_and(|it| it.is_compressed()) {
            return plan_err!(
                "CSV and JSON have no compression option; end the file's name in .gz or .zst"
            );
        }
        let mut settings = FormatSettings::default();
        let format = if let Some(parquet) = downcast::<ParquetFormat>(&self.theirs) {
            settings.parquet = parquet_settings(parquet.options().clone())?;
            Format::Parquet
        } else if let Some(csv) = downcast::<CsvFormat>(&self.theirs) {
            let has_header = csv.options().has_header;
            let has_header = has_header.unwrap_or(state.config_options().catalog.has_header);
            let options = csv.options().clone().with_has_header(has_header);
            if options != CsvOptions::default().with_has_header(true) {
                settings.csv = Some(CsvWriterOptions::try_from(&options)?.writer_options);
            }
            Format::Csv
        } else if let Some(json) = downcast::<JsonFormat>(&self.theirs) {
            if json.options().newline_delimited { Format::JsonLines } else { Format::Json }
        } else {
            settings.arrow =
                settings.arrow.try_with_compression(Some(CompressionType::LZ4_FRAME))?;
            Format::ArrowFile
        };
        Ok((format, settings))
    }
}

fn downcast<T: Any>(format: &Arc<dyn FileFormat>) -> Option<&T> {
    (format.as_ref() as &dyn Any).downcast_ref()
}

fn parquet_settings(mut options: TableParquetOptions) -> Result<ParquetSettings> {
    if options.crypto != Default::default() {
        return plan_err!("encrypted Parquet cannot be written");
    }
    let (ours, defaults) = (ParquetSettings::default().properties, ParquetOptions::default());
    if options.global.created_by == defaults.created_by {
        options.global.created_by = ours.created_by().into();
    }
    // DataFusion fails here if it has not been given the Arrow schema, unless told to skip that. So
    // it is always told to, and our writer adds the schema if the user wanted it.
    let has_hint = !std::mem::replace(&mut options.global.skip_arrow_metadata, true);
    let mut properties = WriterPropertiesBuilder::try_from(&options)?;
    if options.global.max_row_group_size == defaults.max_row_group_size
        && options.global.max_row_group_bytes.is_none()
    {
        properties = properties.set_max_row_group_bytes(ours.max_row_group_bytes());
    }
    Ok(ParquetSettings { properties: properties.build(), has_hint })
}

#[async_trait]
impl FileFormat for CommandFormat {
    fn get_ext(&self) -> String {
        self.reader.get_ext()
    }

    fn get_ext_with_compression(&self, compression: &FileCompressionType) -> Result<String> {
        self.reader.get_ext_with_compression(compression)
    }

    fn compression_type(&self) -> Option<FileCompressionType> {
        self.reader.compression_type()
    }

    async fn infer_schema(
        &self,
        state: &dyn Session,
        store: &Arc<dyn ObjectStore>,
        objects: &[ObjectMeta],
    ) -> Result<SchemaRef> {
        self.reader.infer_schema(state, store, objects).await
    }

    async fn infer_stats(
        &self,
        state: &dyn Session,
        store: &Arc<dyn ObjectStore>,
        schema: SchemaRef,
        object: &ObjectMeta,
    ) -> Result<Statistics> {
        self.reader.infer_stats(state, store, schema, object).await
    }

    async fn infer_stats_and_ordering(
        &self,
        state: &dyn Session,
        store: &Arc<dyn ObjectStore>,
        schema: SchemaRef,
        object: &ObjectMeta,
    ) -> Result<FileMeta> {
        self.reader.infer_stats_and_ordering(state, store, schema, object).await
    }

    async fn create_physical_plan(
        &self,
        state: &dyn Session,
        config: FileScanConfig,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        self.reader.create_physical_plan(state, config).await
    }

    async fn create_writer_physical_plan(
        &self,
        input: Arc<dyn ExecutionPlan>,
        state: &dyn Session,
        config: FileSinkConfig,
        order: Option<LexRequirement>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let (format, settings) = self.output(state)?;
        sink::plan(input, state, config, order, format, settings)
    }

    fn file_source(&self, schema: TableSchema) -> Arc<dyn FileSource> {
        self.reader.file_source(schema)
    }
}
