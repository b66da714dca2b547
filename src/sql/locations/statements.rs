//! The three places where SQL holds a location: `COPY TO`, `CREATE EXTERNAL TABLE` and `FROM`.

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider, TableProviderFactory};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, TableReference, plan_err};
use datafusion::config::ConfigOptions;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::execution::{SessionStateBuilder, SessionStateDefaults};
use datafusion::logical_expr::dml::CopyTo;
use datafusion::logical_expr::planner::{
    PlannedRelation, RelationPlanner, RelationPlannerContext, RelationPlanning,
};
use datafusion::logical_expr::{CreateExternalTable, LogicalPlan, LogicalPlanBuilder};
use datafusion::optimizer::AnalyzerRule;
use datafusion::sql::sqlparser::ast::TableFactor;
use datafusion_datasource::ListingTableUrl;
use datafusion_datasource::file_format::{FileFormatFactory, file_type_to_format};
use url::Url;

use super::{PARSED, is_parsed, locate, store_url, writable};
use crate::store::Location;
use crate::store::root::name_without_secrets;
use crate::threads::lock;

/// Sets up a session whose file formats are all in place.
pub(in crate::sql) fn install(builder: &mut SessionStateBuilder, runtime: &Arc<RuntimeEnv>) {
    let formats = builder.file_formats().clone().unwrap_or_default();
    let rules = &mut builder.analyzer().get_or_insert_default().rules;
    let rule = CopyTargets { runtime: Arc::clone(runtime), formats };
    let is_first_time = !rules.iter().any(|other| other.name() == rule.name());
    rules.retain(|other| other.name() != rule.name());
    rules.insert(0, Arc::new(rule));
    if !is_first_time {
        return;
    }

    // The location of any other kind of table may be no file at all.
    let kinds_of_file = SessionStateDefaults::default_table_factories();
    for (kind, factory) in builder.table_factories().iter_mut().flatten() {
        if kinds_of_file.contains_key(kind) {
            *factory = Arc::new(ListingTables(Arc::clone(factory)));
        }
    }
    builder.relation_planners().get_or_insert_default().push(Arc::new(SecretNames::default()));
}

/// Whether DataFusion takes a text for the same file or folder as we do.
fn is_read_alike(text: &str, location: &Location) -> bool {
    ListingTableUrl::parse(text).is_ok_and(|theirs| {
        *theirs.get_url() == location.url()
            && theirs.get_glob().is_some() == location.glob().is_some()
    })
}

/// Puts the target of a `COPY TO` into a form that DataFusion reads as we do.
struct CopyTargets {
    runtime: Arc<RuntimeEnv>,
    /// The formats that SQL can name; only their targets are rewritten. Methods such as
    /// `DataFrame::write_csv` make formats of their own. Those keep DataFusion's reading of a URL,
    /// so that they agree with `read_csv`.
    formats: Vec<Arc<dyn FileFormatFactory>>,
}

impl CopyTargets {
    fn rewrite(&self, mut copy: CopyTo) -> Result<CopyTo> {
        let is_known = |format: Arc<_>| self.formats.iter().any(|it| Arc::ptr_eq(it, &format));
        // A plan may be analysed more than once.
        if is_parsed(&copy.output_url) || !file_type_to_format(&copy.file_type).is_ok_and(is_known)
        {
            return Ok(copy);
        }
        let target = writable(locate(&self.runtime, &copy.output_url)?)?;
        if !is_read_alike(&copy.output_url, &target) {
            copy.output_url = format!("{}#{PARSED}", target.url());
        }
        // In `COPY 'location' TO`, the source does not pass through `SecretNames`.
        if let LogicalPlan::TableScan(scan) = copy.input.as_ref()
            && let Some(name) = name_without_secrets(&scan.table_name.to_string())
        {
            let name = TableReference::bare(name);
            copy.input =
                Arc::new(LogicalPlanBuilder::scan(name, Arc::clone(&scan.source), None)?.build()?);
        }
        Ok(copy)
    }
}

impl AnalyzerRule for CopyTargets {
    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let rewritten = plan.transform_down(|node| match node {
            LogicalPlan::Copy(copy) => Ok(Transformed::yes(LogicalPlan::Copy(self.rewrite(copy)?))),
            other => Ok(Transformed::no(other)),
        });
        Ok(rewritten?.data)
    }

    fn name(&self) -> &str {
        "pcof_copy_targets"
    }
}

impl fmt::Debug for CopyTargets {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// `CREATE EXTERNAL TABLE` in DataFusion's own formats.
#[derive(Debug)]
struct ListingTables(Arc<dyn TableProviderFactory>);

#[async_trait]
impl TableProviderFactory for ListingTables {
    async fn create(
        &self,
        state: &dyn Session,
        command: &CreateExternalTable,
    ) -> Result<Arc<dyn TableProvider>> {
        // An unbounded table opens its location as a path, and uses no store.
        let is_on = |(key, value): (&String, &String)| {
            key.eq_ignore_ascii_case("unbounded") && value.eq_ignore_ascii_case("true")
        };
        if command.unbounded || command.options.iter().any(is_on) {
            return self.0.create(state, command).await;
        }
        let mut command = without_secret_locations(command);
        let is_alone = command.locations.len() == 1;
        for text in &mut command.locations {
            let location = locate(state.runtime_env(), text)?;
            if location.glob().is_some() && location.local_path().is_none() && !is_alone {
                return plan_err!(
                    "a glob in a bucket, as {location} is, must be the only location"
                );
            }
            *text = listing_url(state.runtime_env(), text, &location)?;
        }
        self.0.create(state, &command).await
    }
}

/// Spells a location so that a `ListingTable` understands it as we do. `text` is what the user
/// typed.
fn listing_url(runtime: &RuntimeEnv, text: &str, location: &Location) -> Result<String> {
    let Some(folder) = location.local_path() else {
        let store = store_url(runtime, location);
        let mut url = Url::clone(store.as_ref());
        url.set_path(location.url().path());
        return Ok(url.into());
    };
    let text = match location.glob() {
        _ if is_read_alike(text, location) => return Ok(text.to_owned()),
        None => return Ok(location.url().into()),
        Some(glob) => folder.join(glob).display().to_string(),
    };
    match is_read_alike(&text, location) {
        true => Ok(text),
        false => plan_err!("{location}: the folder of this glob has *, ? or [ in its name"),
    }
}

/// A command whose definition, which `SHOW CREATE TABLE` prints, holds no login or query.
pub(in crate::sql) fn without_secret_locations(
    command: &CreateExternalTable,
) -> CreateExternalTable {
    let mut command = command.clone();
    for text in &command.locations {
        if let Some((definition, name)) =
            command.definition.as_mut().zip(name_without_secrets(text))
        {
            *definition = definition.replace(text, &name).replace(&text.replace('\'', "''"), &name);
        }
    }
    command
}

/// Names the table of a URL without its login and query.
///
/// DataFusion prints a table's name in plans, in errors and in the names of result columns, so the
/// name must hold no secret. But it also takes two scans of one name for the same scan, so URLs that
/// differ only in their secrets are told apart by a number: `https://host/a#1`.
#[derive(Default)]
struct SecretNames {
    /// For each name, the URLs that have had it so far.
    urls: Mutex<HashMap<String, Vec<String>>>,
}

impl SecretNames {
    fn name_for(&self, url: &str) -> Option<String> {
        let name = name_without_secrets(url)?;
        let mut urls = lock(&self.urls);
        let urls = urls.entry(name.clone()).or_default();
        let index = urls.iter().position(|known| known == url).unwrap_or_else(|| {
            urls.push(url.to_owned());
            urls.len() - 1
        });
        Some(format!("{name}#{}", index + 1))
    }
}

impl RelationPlanner for SecretNames {
    fn plan_relation(
        &self,
        relation: TableFactor,
        context: &mut dyn RelationPlannerContext,
    ) -> Result<RelationPlanning> {
        if let TableFactor::Table { name, alias, args: None, .. } = &relation
            && let typed = context.object_name_to_table_reference(name.clone())?
            && let Some(name) = self.name_for(typed.table())
        {
            let Ok(source) = context.context_provider().get_table_source(typed) else {
                return plan_err!("table '{name}' not found");
            };
            let scan =
                LogicalPlanBuilder::scan(TableReference::bare(name), source, None)?.build()?;
            return Ok(RelationPlanning::Planned(Box::new(PlannedRelation::new(
                scan,
                alias.clone(),
            ))));
        }
        Ok(RelationPlanning::Original(Box::new(relation)))
    }
}

impl fmt::Debug for SecretNames {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("SecretNames")
    }
}
