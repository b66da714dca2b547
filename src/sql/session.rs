//! Setting up a session.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::{
    DynamicFileCatalog, MemoryCatalogProviderList, Session, TableProvider, TableProviderFactory,
    UrlTableFactory,
};
use datafusion::common::{Result, TableReference};
use datafusion::dataframe::DataFrame;
use datafusion::execution::SessionStateBuilder;
use datafusion::execution::context::SessionContext;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::logical_expr::CreateExternalTable;

use super::format::PcofFormatFactory;
use super::locations::{self, Stores, locate};
use super::table::listing;
use super::{EXTENSION, PcofReadOptions, PcofTable, rules};
use crate::store::StoreOptions;

/// Only this crate implements the two traits, so that they can gain methods.
mod sealed {
    pub trait Sealed {}

    impl Sealed for super::SessionContext {}
    impl Sealed for super::SessionStateBuilder {}
}

/// Teaches a session about pcof: `STORED AS PCOF`, `COPY TO`, `INSERT INTO` and `FROM 'x.pcof'`.
///
/// The locations in `COPY TO` and `CREATE EXTERNAL TABLE` are read as [`Location::parse`] reads
/// them, in DataFusion's own formats too.
///
/// [`Location::parse`]: crate::store::Location::parse
///
/// It also turns off two things in DataFusion that give wrong answers: the cache of directory
/// listings, and the dynamic filter that `MIN` and `MAX` push into scans.
///
/// On a [`SessionStateBuilder`], call it last, once the configuration and runtime are set.
///
/// ```
/// use pcof::datafusion::execution::SessionStateBuilder;
/// use pcof::datafusion::prelude::{SessionConfig, SessionContext};
/// use pcof::sql::WithPcof;
///
/// let state = SessionStateBuilder::new_with_default_features()
///     .with_config(SessionConfig::new().with_target_partitions(4))
///     .with_pcof()
///     .build();
/// let context = SessionContext::new_with_state(state);
/// ```
pub trait WithPcof: Sized + sealed::Sealed {
    /// Sets up the session, with object stores configured by the environment.
    fn with_pcof(self) -> Self {
        self.with_pcof_stores(StoreOptions::default())
    }

    /// Sets up the session. A URL with no registered store gets one built from `stores` when it is
    /// first used, whatever the format of its files.
    fn with_pcof_stores(self, stores: StoreOptions) -> Self;
}

impl WithPcof for SessionStateBuilder {
    fn with_pcof_stores(mut self, stores: StoreOptions) -> Self {
        let config = self.config().get_or_insert_default();
        // This option gives wrong answers, and while it is on, a pcof scan has to refuse every
        // dynamic filter. See `PcofSource::try_pushdown_filters`.
        config.options_mut().optimizer.enable_aggregate_dynamic_filter_pushdown = false;
        config.set_extension(Arc::new(rules::Installed));

        let mut runtime = self.runtime_env().take().unwrap_or_default().as_ref().clone();
        let registered = Arc::clone(&runtime.object_store_registry);
        runtime.object_store_registry = Arc::new(Stores::new(registered, stores));
        if let Some(listings) = runtime.cache_manager.get_list_files_cache() {
            listings.update_cache_limit(0);
        }
        let runtime = Arc::new(runtime);

        let formats = self.file_formats().get_or_insert_default();
        formats.retain(|format| format.get_ext() != EXTENSION);
        formats.push(Arc::new(PcofFormatFactory));

        locations::install(&mut self, &runtime);
        rules::install(&mut self.physical_optimizers().get_or_insert_default().rules);

        let catalogs = self.catalog_list().take();
        let catalogs = catalogs.unwrap_or_else(|| Arc::new(MemoryCatalogProviderList::new()));
        let by_location = Arc::new(TablesByLocation(Arc::clone(&runtime)));
        self.with_catalog_list(Arc::new(DynamicFileCatalog::new(catalogs, by_location)))
            .with_table_factory(EXTENSION.to_uppercase(), Arc::new(DeclaredTables))
            .with_runtime_env(runtime)
    }
}

impl WithPcof for SessionContext {
    fn with_pcof_stores(self, stores: StoreOptions) -> Self {
        let session_id = self.session_id();
        let builder = self.into_state_builder().with_session_id(session_id);
        Self::new_with_state(builder.with_pcof_stores(stores).build())
    }
}

/// Reads pcof files from Rust, as `register_parquet` and `read_parquet` do Parquet.
///
/// A location is a path or URL of a file, a directory or a glob.
///
/// ```
/// use pcof::datafusion::prelude::SessionContext;
/// use pcof::sql::{PcofContext, PcofReadOptions, WithPcof};
///
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let folder = tempfile::tempdir()?;
/// # let location = format!("{}/", folder.path().display());
/// # let copy = format!("COPY (SELECT value AS delay FROM range(10)) TO '{location}' STORED AS PCOF");
/// # pcof::sql::WithPcof::with_pcof(SessionContext::new()).sql(&copy).await?.collect().await?;
/// let context = SessionContext::new().with_pcof();
/// context.register_pcof("flights", location, PcofReadOptions::new()).await?;
/// assert_eq!(context.sql("SELECT * FROM flights WHERE delay > 6").await?.count().await?, 3);
/// # Ok(())
/// # }
/// ```
pub trait PcofContext: sealed::Sealed {
    /// Registers the files at `location` as a table.
    ///
    /// # Errors
    ///
    /// Fails if the name is taken, and otherwise as `PcofTable::open` does.
    fn register_pcof(
        &self,
        name: impl Into<TableReference> + Send,
        location: impl AsRef<str> + Send + Sync,
        options: PcofReadOptions,
    ) -> impl Future<Output = Result<()>> + Send;

    /// The files at `location` as a data frame.
    ///
    /// # Errors
    ///
    /// As for `PcofTable::open`.
    fn read_pcof(
        &self,
        location: impl AsRef<str> + Send + Sync,
        options: PcofReadOptions,
    ) -> impl Future<Output = Result<DataFrame>> + Send;
}

impl PcofContext for SessionContext {
    async fn register_pcof(
        &self,
        name: impl Into<TableReference> + Send,
        location: impl AsRef<str> + Send + Sync,
        options: PcofReadOptions,
    ) -> Result<()> {
        let table = PcofTable::in_session(&self.runtime_env(), &[location], options).await?;
        self.register_table(name, Arc::new(table)).map(drop)
    }

    async fn read_pcof(
        &self,
        location: impl AsRef<str> + Send + Sync,
        options: PcofReadOptions,
    ) -> Result<DataFrame> {
        let table = PcofTable::in_session(&self.runtime_env(), &[location], options).await?;
        self.read_table(Arc::new(table))
    }
}

/// `CREATE EXTERNAL TABLE ... STORED AS PCOF`.
#[derive(Debug)]
struct DeclaredTables;

#[async_trait]
impl TableProviderFactory for DeclaredTables {
    async fn create(
        &self,
        state: &dyn Session,
        command: &CreateExternalTable,
    ) -> Result<Arc<dyn TableProvider>> {
        let command = locations::without_secret_locations(command);
        Ok(Arc::new(PcofTable::declared(state.runtime_env(), &command).await?))
    }
}

/// `FROM 'x.pcof'`, and directories and globs that hold pcof files.
#[derive(Debug)]
struct TablesByLocation(Arc<RuntimeEnv>);

#[async_trait]
impl UrlTableFactory for TablesByLocation {
    async fn try_new(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        // This is called for every unknown table name. A plain word is not taken for a path.
        let is_pcof = |name: &str| name.to_ascii_lowercase().ends_with(".pcof");
        if !is_pcof(name) && !name.contains(['/', '*', std::path::MAIN_SEPARATOR]) {
            return Ok(None);
        }
        let locations = vec![locate(&self.0, name)?];
        // An HTTP URL may end in a query, and is never a directory.
        let is_http = locations[0].is_http();
        let is_ours = is_pcof(name) || is_http && locations[0].file_name().is_some_and(is_pcof);
        if !is_ours && (is_http || listing::extension(&locations[0]).is_some()) {
            return Ok(None);
        }
        let files = listing::list(&locations).await?;
        if !is_ours && !files.iter().any(|file| file.meta.location.extension() == Some(EXTENSION)) {
            return Ok(None);
        }
        let caches = Arc::clone(&self.0.cache_manager);
        let table =
            PcofTable::from_files(locations, &files, caches, PcofReadOptions::new()).await?;
        Ok(Some(Arc::new(table)))
    }
}
