//! A session's stores, told apart by their whole roots and built when they are first used.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use datafusion::common::{Result, plan_err};
use datafusion::execution::object_store::ObjectStoreRegistry;
use object_store::ObjectStore;
use url::Url;

use super::PARSED;
use crate::store::StoreOptions;
use crate::store::root::{hides_secrets, is_http, is_tag, root_of, shown};
use crate::threads::lock;

type Store = Arc<dyn ObjectStore>;

#[derive(Debug)]
pub(in crate::sql) struct Stores {
    /// The registry that the session came with, which sees only scheme and host.
    by_host: Arc<dyn ObjectStoreRegistry>,
    options: StoreOptions,
    state: Mutex<State>,
}

#[derive(Debug, Default)]
struct State {
    /// Those that were registered with more than a host: an Azure container, or a tag.
    by_authority: HashMap<Url, Store>,
    /// The stores that were built here, by their roots.
    built: HashMap<Url, Store>,
    /// See [`State::restore_query`].
    with_query: HashMap<Url, Url>,
}

impl Stores {
    pub fn new(by_host: Arc<dyn ObjectStoreRegistry>, options: StoreOptions) -> Self {
        Self { by_host, options, state: Mutex::default() }
    }

    /// The store that the caller registered for a root's host. Returns `None` if that store would
    /// read something other than what the URL names.
    fn registered_for_host(&self, url: &Url, root: &Url) -> Option<Store> {
        // A store that the caller built would not send the query.
        let store = self.by_host.get_store(url).ok().filter(|_| url.query().is_none())?;
        // The only way to learn an Azure store's container is from the text that it displays as.
        let name = store.to_string();
        let container = name
            .strip_prefix("MicrosoftAzure")
            .and_then(|rest| rest.split_once("container: ")?.1.split(' ').next());
        let fits = container.is_none_or(|it| ["", it].contains(&root.username()));
        fits.then_some(store)
    }
}

/// The key of a URL in `by_authority`, unless it belongs in the registry by host.
fn authority_key(url: &Url) -> Option<Url> {
    let mut key = root_of(url);
    let _ = key.set_password(url.password().filter(|password| is_tag(password)));
    (key.password().is_some() || !key.username().is_empty() && !is_http(&key)).then_some(key)
}

impl State {
    /// The root for a URL that did not come through our parser, such as one given to `read_parquet`.
    ///
    /// DataFusion asks for the store with the whole URL while it plans, but without the query when
    /// it reads. So the query is remembered here, by server, and only one query can be used with
    /// each server.
    fn restore_query(&mut self, url: &Url) -> Result<Url> {
        let (root, mut bare) = (root_of(url), url.clone());
        bare.set_query(None);
        if url.path() == "/" && url.query().is_none() {
            return Ok(self.with_query.get(&root).unwrap_or(&root).clone());
        }
        if *self.with_query.entry(root_of(&bare)).or_insert_with(|| root.clone()) != root {
            let server = shown(&root);
            return plan_err!(
                "DataFusion's own readers cannot tell apart two URLs on {server} with different \
                 queries; declare the tables with CREATE EXTERNAL TABLE"
            );
        }
        Ok(root)
    }
}

impl ObjectStoreRegistry for Stores {
    fn register_store(&self, url: &Url, store: Store) -> Option<Store> {
        match authority_key(url) {
            Some(key) => lock(&self.state).by_authority.insert(key, store),
            None => self.by_host.register_store(url, store),
        }
    }

    fn deregister_store(&self, url: &Url) -> Result<Store> {
        let mut state = lock(&self.state);
        let built = state.built.remove(&root_of(url));
        match authority_key(url).and_then(|key| state.by_authority.remove(&key)) {
            Some(store) => Ok(store),
            None => self.by_host.deregister_store(url).or_else(|error| built.ok_or(error)),
        }
    }

    fn get_store(&self, url: &Url) -> Result<Store> {
        let mut state = lock(&self.state);
        if let Some(store) = authority_key(url).and_then(|key| state.by_authority.get(&key)) {
            return Ok(Arc::clone(store));
        }
        let root = match is_http(url) && url.fragment() != Some(PARSED) {
            true => state.restore_query(url)?,
            false => root_of(url),
        };
        let built = state.built.get(&root).cloned();
        let registered = || self.registered_for_host(url, &root);
        // For a URL with a login or query, the store that was built here comes first, because only
        // it knows those secrets. Otherwise a store that the caller registered comes first.
        let found = match hides_secrets(&root) {
            true => built.or_else(registered),
            false => registered().or(built),
        };
        if let Some(store) = found {
            return Ok(store);
        }
        // A tag in the place of the password was made by `store_url` in another process.
        let is_tagged = url.password().is_some_and(is_tag);
        let store = self.options.build_store(if is_tagged { &root } else { url })?;
        state.built.insert(root, Arc::clone(&store));
        Ok(store)
    }
}
