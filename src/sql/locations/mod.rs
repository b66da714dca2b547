//! Makes a location mean in SQL what it means everywhere else.
//!
//! DataFusion has its own parser for locations, which percent-decodes keys and drops queries, and it
//! keeps only one store for each scheme and host. So every location in a statement is parsed by
//! [`locate`], and DataFusion is handed a URL that it cannot misread.

mod registry;
mod statements;
mod view;

use std::sync::Arc;

use arrow_schema::ArrowError;
use datafusion::catalog::Session;
use datafusion::common::{DataFusionError, Result, plan_err};
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion_datasource::file_sink_config::FileSinkConfig;
use url::Url;

pub(super) use registry::Stores;
pub(super) use statements::{install, without_secret_locations};
use view::View;

use crate::Error;
use crate::store::Location;
use crate::store::root::{root_of, tag};

/// The fragment that marks a URL as having been through our parser already.
const PARSED: &str = "parsed-by-pcof";

/// A location whose store is the one that the session has for it.
pub(crate) fn locate(runtime: &RuntimeEnv, text: &str) -> Result<Location> {
    Ok(Location::parse_with(text, |url| store_for(runtime, url))?)
}

fn store_for(runtime: &RuntimeEnv, url: &Url) -> crate::Result<Arc<dyn object_store::ObjectStore>> {
    let mut url = url.clone();
    url.set_fragment(Some(PARSED));
    runtime.object_store_registry.get_store(&url).map_err(|error| match error {
        DataFusionError::External(error) => Error::from(ArrowError::ExternalError(error)),
        // DataFusion's own registry would quote the whole URL.
        error => Error::invalid_argument(error.message().replace(url.as_str(), "this URL")),
    })
}

/// Registers a location's store for DataFusion's own file sources, and gives the URL for it.
///
/// The URL holds no secret, and is that of no other store. The session must have been set up by
/// [`WithPcof`](super::WithPcof), since DataFusion's registry sees only scheme and host.
pub fn store_url(runtime: &RuntimeEnv, location: &Location) -> ObjectStoreUrl {
    if location.local_path().is_some() {
        return ObjectStoreUrl::local_filesystem();
    }
    let glob = location.glob().map(|glob| (location.path(), glob));
    let mut url = location.root().clone();
    // This fails only for a URL with no host, whose store is then found by its scheme alone.
    if url.set_password(Some(&tag((location.store_identity(), glob)))).is_ok() {
        runtime.register_object_store(&url, Arc::new(View::new(location)));
    }
    ObjectStoreUrl::parse(url).expect("a root has no path")
}

/// The file or folder that a `COPY TO`, or an `INSERT` into a `ListingTable`, writes.
///
/// # Errors
///
/// Fails for a glob, and if the session has no store for the location.
pub fn copy_target(state: &dyn Session, config: &FileSinkConfig) -> Result<Location> {
    let (runtime, text) = (state.runtime_env(), &config.original_url);
    if !text.is_empty() && !is_parsed(text) {
        return writable(locate(runtime, text)?);
    }
    let root = root_of(config.object_store_url.as_ref());
    let path = config.table_paths[0].prefix().clone();
    Ok(Location::in_store(&root, store_for(runtime, &root)?, path))
}

fn is_parsed(text: &str) -> bool {
    text.rsplit_once('#').is_some_and(|(_, fragment)| fragment == PARSED)
}

fn writable(location: Location) -> Result<Location> {
    match location.glob() {
        Some(_) => plan_err!("cannot write to {:?}: it is a glob", location.to_string()),
        None => Ok(location),
    }
}
