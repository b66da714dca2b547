//! Opens a location in `FROM` as a table, for all the formats other than pcof, which the library
//! handles itself.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;
use std::sync::{Arc, Mutex};

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider, UrlTableFactory};
use datafusion::common::TableReference;
use datafusion::datasource::TableType;
use datafusion::datasource::file_format::FileFormat;
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::datasource::listing::{
    ListingOptions, ListingTable, ListingTableConfig, ListingTableUrl,
};
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::SessionState;
use datafusion::logical_expr::Expr;
use datafusion::physical_plan::ExecutionPlan;
use futures::TryStreamExt;
use pcof::convert::{Format, Source, SourceOptions};
use pcof::object_store::ObjectMeta;
use pcof::sql::internal::store_url;
use pcof::store::internal::url as url_of;
use pcof::store::{ListedFile, Location, StoreOptions};

use super::formats::CommandFormat;
use super::parquet::ExactParquet;
use crate::session::{self, external};
use crate::{scratch, terminal};

type Table = Arc<dyn TableProvider>;

pub struct Files {
    state: SessionState,
    stores: StoreOptions,
    options: SourceOptions,
    format: Option<Format>,
    /// The tables opened so far, with the versions of their files. Finding the types of a CSV file
    /// means reading all of it, so a table is reused while its files are unchanged.
    opened: Mutex<HashMap<String, (Vec<ObjectMeta>, Table)>>,
}

impl std::fmt::Debug for Files {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Files")
    }
}

#[async_trait]
impl UrlTableFactory for Files {
    async fn try_new(&self, name: &str) -> Result<Option<Table>> {
        // A bare word is a table's name, unless a file or folder has it.
        if !name.contains(['.', '/', '*', '?']) && name != "-" && !Path::new(name).exists() {
            return Ok(None);
        }
        // The library takes a name for a folder only if it has a slash.
        if !name.contains('/') && Path::new(name).is_dir() {
            let schema = self.state.schema_for_ref(TableReference::bare(name))?;
            if let Some(table) = schema.table(&format!("{name}/")).await? {
                return Ok(Some(table));
            }
        }
        let known = self.opened.lock().expect("no holder panics").get(name).cloned();
        if let Some((_, table)) = known.as_ref().filter(|_| scratch::is_pipe(name)) {
            return Ok(Some(table.clone()));
        }
        let options =
            self.format.into_iter().fold(self.options.clone(), SourceOptions::with_format);
        let (location, options) = scratch::locate(name, &self.stores, options).map_err(external)?;
        let files = location.list().await.map_err(external)?;
        let versions: Vec<_> = files.iter().map(|file| file.meta.clone()).collect();
        if let Some((_, table)) = known.filter(|(known, _)| *known == versions) {
            return Ok(Some(table));
        }
        if let Some(table) = self.parquet(&location, &files).await? {
            return Ok(Some(table));
        }
        let table = converted(Source::open(&location, &options).await.map_err(external)?);
        self.opened
            .lock()
            .expect("no holder panics")
            .insert(name.to_owned(), (versions, table.clone()));
        Ok(Some(table))
    }
}

impl Files {
    pub fn new(
        state: SessionState,
        stores: StoreOptions,
        options: SourceOptions,
        format: Option<Format>,
    ) -> Self {
        Self { state, stores, options, format, opened: Mutex::default() }
    }

    /// A table that uses DataFusion's own Parquet scan. Returns `None`, so that the converter's
    /// reader is used, unless all the files are Parquet and DataFusion would list the same ones as
    /// the converter.
    async fn parquet(&self, location: &Location, files: &[ListedFile]) -> Result<Option<Table>> {
        let format_of = |file: &&ListedFile| Format::from_name(file.location.file_name()?);
        let tables: Vec<_> = files.iter().filter(|file| format_of(file).is_some()).collect();
        let is_parquet = !tables.is_empty()
            && tables.iter().all(|file| format_of(file) == Some(Format::Parquet));
        if !is_parquet || self.format.is_some_and(|format| format != Format::Parquet) {
            return Ok(None);
        }
        let is_single = files[0].location.path() == location.path();
        let store = store_url(self.state.runtime_env(), location);
        let mut url: url::Url = AsRef::<url::Url>::as_ref(&store).clone();
        url.set_path(url_of(location).path());
        if !is_single && !url.path().ends_with('/') {
            url.set_path(&format!("{}/", url.path()));
        }
        let mut url = ListingTableUrl::try_new(url, None)?;
        if let Some(glob) = location.glob() {
            url = url.with_glob(glob)?;
        }

        let extension = if is_single { "" } else { ".parquet" };
        if !is_single {
            // DataFusion's listing can differ from ours: its globs ignore `key=value` folders, and
            // it does not skip hidden folders.
            let listed =
                url.list_all_files(&self.state, location.store().as_ref(), extension).await?;
            let listed: BTreeSet<_> = listed.map_ok(|file| file.location).try_collect().await?;
            if listed != tables.iter().map(|file| file.meta.location.clone()).collect() {
                return Ok(None);
            }
        }
        let theirs = ParquetFormat::new().with_options(self.state.default_table_options().parquet);
        let format: Arc<dyn FileFormat> = Arc::new(CommandFormat::new(Arc::new(theirs)));
        let listing = ListingOptions::new(format.clone()).with_file_extension(extension);
        let inferred = async {
            let config = ListingTableConfig::new(url).with_listing_options(listing);
            let config = config
                .infer_partitions_from_path(&self.state)
                .await?
                .infer_schema(&self.state)
                .await?;
            let cache = self.state.runtime_env().cache_manager.get_file_statistic_cache();
            Ok::<_, DataFusionError>(ListingTable::try_new(config)?.with_cache(cache))
        };
        // If DataFusion fails here, or the files differ in a column's type, the converter takes
        // over. Its errors are clearer, and its casts never change a value.
        let Ok(table) = inferred.await else { return Ok(None) };
        let types_agree = CommandFormat::parquet_of(&format).is_some_and(ExactParquet::types_agree);
        Ok(types_agree.then(|| Arc::new(table) as Table))
    }
}

fn converted(source: Source) -> Table {
    terminal::notes(source.notes());
    Arc::new(Converted(source))
}

/// A table read by the converter's readers.
#[derive(Debug)]
struct Converted(Source);

#[async_trait]
impl TableProvider for Converted {
    fn schema(&self) -> SchemaRef {
        self.0.schema().clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    async fn scan(
        &self,
        _: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let source =
            projection.map_or_else(|| Ok(self.0.clone()), |columns| self.0.project(columns));
        session::scan(source.map_err(external)?, limit)
    }
}
