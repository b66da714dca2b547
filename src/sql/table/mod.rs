//! A table over pcof files.

pub(super) mod listing;
mod planning;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use arrow_schema::{Fields, Schema, SchemaRef};
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Column, Constraints, Result, SchemaExt, plan_err};
use datafusion::execution::cache::cache_manager::{CacheManager, CacheManagerConfig};
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::{
    CreateExternalTable, Expr, SortExpr, TableProviderFilterPushDown, TableType,
};
use datafusion::physical_expr::{LexOrdering, create_lex_ordering};
use datafusion::physical_plan::ExecutionPlan;
use datafusion_datasource::TableSchema;

use super::PcofReadOptions;
use super::locations::locate;
use super::options::parse_write_options;
use super::sink::{Destination, PcofSink};
use crate::WriteOptions;
use crate::dataset::PartitionType;
use crate::dataset::listing::may_be_directory;
use crate::dataset::schema::TableColumns;
use crate::dataset::selection::with_views;
use crate::store::{Fetcher, ListedFile, Location, StoreOptions};

/// A [`TableProvider`] over a pcof file, directory or glob.
///
/// In a session of your own, [`PcofContext`](super::PcofContext) is the usual way to make one.
/// [`PcofTable::open`] makes one that needs nothing of the session that scans it.
///
/// ```
/// use std::sync::Arc;
///
/// use pcof::datafusion::prelude::SessionContext;
/// use pcof::sql::{PcofReadOptions, PcofTable};
/// use pcof::store::StoreOptions;
///
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let folder = tempfile::tempdir()?;
/// # let location = format!("{}/", folder.path().display());
/// # let copy = format!("COPY (SELECT value AS delay FROM range(10)) TO '{location}' STORED AS PCOF");
/// # pcof::sql::WithPcof::with_pcof(SessionContext::new()).sql(&copy).await?.collect().await?;
/// let table = PcofTable::open(location, &StoreOptions::new(), PcofReadOptions::new()).await?;
/// assert_eq!(SessionContext::new().read_table(Arc::new(table))?.count().await?, 10);
/// # Ok(())
/// # }
/// ```
#[derive(Debug)]
pub struct PcofTable {
    /// All in one store.
    locations: Vec<Location>,
    schema: TableSchema,
    pub(super) stored_schema: SchemaRef,
    sort_order: Vec<Vec<SortExpr>>,
    write_options: WriteOptions,
    caches: Arc<CacheManager>,
    /// Whether its plans must work in any session, relying on neither the session's registry of
    /// stores nor its optimiser rules.
    self_contained: bool,
    constraints: Constraints,
    column_defaults: HashMap<String, Expr>,
    definition: Option<String>,
}

impl PcofTable {
    /// Opens a table that needs nothing from the session that scans it, as is required of one that
    /// is passed through DataFusion's FFI.
    ///
    /// It has its own store and caches, and applies the filters given to `scan` itself.
    ///
    /// # Errors
    ///
    /// Fails if the location or the store options are not valid, if the files cannot be listed or a
    /// footer cannot be read, or if there are no files and no schema was declared. It also fails if
    /// the files' columns cannot be merged, or the options name a column that the table lacks.
    pub async fn open(
        location: impl AsRef<str>,
        stores: &StoreOptions,
        options: PcofReadOptions,
    ) -> Result<Self> {
        let locations = vec![Location::parse(location.as_ref(), stores)?];
        let caches = CacheManager::try_new(&CacheManagerConfig::default())?;
        let files = listing::list(&locations).await?;
        let table = Self::from_files(locations, &files, caches, options).await?;
        Ok(Self { self_contained: true, ..table })
    }

    /// A table that uses a session's stores and caches.
    pub(super) async fn in_session(
        runtime: &RuntimeEnv,
        locations: &[impl AsRef<str> + Sync],
        options: PcofReadOptions,
    ) -> Result<Self> {
        let locations = locations.iter().map(|location| locate(runtime, location.as_ref()));
        let locations = locations.collect::<Result<Vec<_>>>()?;
        let Some(first) = locations.first() else { return plan_err!("a table needs a location") };
        if let Some(other) =
            locations.iter().find(|other| other.store_identity() != first.store_identity())
        {
            return plan_err!("{first} and {other} are in different stores; a table needs one");
        }
        let files = listing::list(&locations).await?;
        Self::from_files(locations, &files, Arc::clone(&runtime.cache_manager), options).await
    }

    /// The table of a `CREATE EXTERNAL TABLE`.
    pub(super) async fn declared(
        runtime: &RuntimeEnv,
        command: &CreateExternalTable,
    ) -> Result<Self> {
        let mut options = PcofReadOptions::new()
            .with_sort_order(command.order_exprs.clone())
            .with_write_options(parse_write_options(&command.options)?);
        let schema = Some(command.schema.inner()).filter(|schema| !schema.fields().is_empty());
        options.dataset.schema = schema.cloned();
        for name in command.table_partition_cols.iter().map(|name| unquoted(name)) {
            let data_type = match schema {
                Some(schema) => schema.field_with_name(&name)?.data_type().clone(),
                None => {
                    PartitionType::Dictionary.column(&name, &HashSet::new()).data_type().clone()
                }
            };
            options.dataset.partition_columns.get_or_insert_default().push((name, data_type));
        }
        Ok(Self {
            constraints: command.constraints.clone(),
            column_defaults: command.column_defaults.clone(),
            definition: command.definition.clone(),
            ..Self::in_session(runtime, &command.locations, options).await?
        })
    }

    pub(super) async fn from_files(
        locations: Vec<Location>,
        files: &[ListedFile],
        caches: Arc<CacheManager>,
        mut options: PcofReadOptions,
    ) -> Result<Self> {
        options.dataset.widens_keys_of_one_file = true;
        let fetchers = files.iter().map(|file| Fetcher::new(&file.location, file.meta.clone()));
        let footers = listing::footers(fetchers.collect(), caches.get_file_metadata_cache());
        let columns = TableColumns::resolve(&locations, files, footers, &options.dataset).await?;

        // Only what is inferred becomes a view. What is declared keeps its type.
        let shown = match options.views && options.dataset.schema.is_none() {
            true => with_views(&columns.schema),
            false => Schema::clone(&columns.schema),
        };
        let (in_files, mut in_folders) =
            shown.fields.split_at(shown.fields.len() - columns.partition_count);
        if options.dataset.partition_columns.is_some() {
            in_folders = columns.partition_columns();
        }
        let file_schema = Schema::new_with_metadata(in_files, shown.metadata.clone());
        let table = Self {
            locations,
            schema: TableSchema::builder(Arc::new(file_schema))
                .with_table_partition_cols(Fields::from(in_folders))
                .build(),
            stored_schema: columns.schema,
            sort_order: options.sort_order,
            write_options: options.write_options,
            caches,
            self_contained: false,
            constraints: Constraints::default(),
            column_defaults: HashMap::new(),
            definition: None,
        };
        table.declared_orders()?;
        Ok(table)
    }

    fn declared_orders(&self) -> Result<Vec<LexOrdering>> {
        create_lex_ordering(self.schema.table_schema(), &self.sort_order, &Default::default())
    }
}

/// DataFusion's parser leaves the quotes on the names after `PARTITIONED BY`.
fn unquoted(name: &str) -> String {
    match name.starts_with(['"', '`']) {
        true => Column::from_qualified_name_ignore_case(name).name,
        false => name.to_owned(),
    }
}

#[async_trait]
impl TableProvider for PcofTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(self.schema.table_schema())
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn constraints(&self) -> Option<&Constraints> {
        Some(&self.constraints)
    }

    fn get_table_definition(&self) -> Option<&str> {
        self.definition.as_deref()
    }

    fn get_column_default(&self, column: &str) -> Option<&Expr> {
        self.column_defaults.get(column)
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>> {
        Ok(filters.iter().map(|filter| self.route(filter).promise()).collect())
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        self.plan(state, projection, filters, limit).await
    }

    async fn insert_into(
        &self,
        state: &dyn Session,
        input: Arc<dyn ExecutionPlan>,
        operation: InsertOp,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        self.schema().logically_equivalent_names_and_types(&input.schema())?;
        let location = &self.locations[0];
        if !may_be_directory(location) {
            return plan_err!("INSERT adds files to a directory, and {location} is not one");
        }
        let partition_columns = self.schema.table_partition_cols().iter();
        let destination = Destination {
            location: location.clone(),
            is_single_file: false,
            partition_by: partition_columns.map(|field| field.name().clone()).collect(),
            keep_partition_columns: state.config_options().execution.keep_partition_by_columns,
        };
        let order = self.declared_orders()?.into_iter().next().map(Into::into);
        let options = self.write_options.clone();
        PcofSink::plan(input, self.schema(), destination, options, operation, order)
    }
}
