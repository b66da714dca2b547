//! What we know about each store that we built.
//!
//! A store comes back from DataFusion's registry as a bare `dyn ObjectStore`, which cannot be asked
//! where it leads or what its options were. So these facts are kept beside it.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, Weak};

use object_store::ObjectStore;

use crate::Result;
use crate::threads::lock;

#[derive(Default)]
pub(in crate::store) struct StoreInfo {
    /// The service, endpoint, account and bucket, with no secret among them. Two stores with the
    /// same address hold the same objects.
    pub address: String,
    /// The Azure account that the store was asked for.
    pub account: Option<String>,
    /// Whether it is a plain HTTP server, whose URLs are sent as they were typed.
    pub is_link: bool,
    /// Whether a multipart upload can be completed on the condition that the file is new.
    pub completes_on_condition: bool,
    pub part_bytes: Option<usize>,
}

/// A store and its facts. Stores are looked up by their address in memory, and the weak pointer
/// keeps that address from being reused for another store while the entry exists.
type Known = (Weak<dyn ObjectStore>, Arc<StoreInfo>);

static KNOWN: Mutex<BTreeMap<usize, Known>> = Mutex::new(BTreeMap::new());

fn place_in_memory(store: &Arc<dyn ObjectStore>) -> usize {
    Arc::as_ptr(store).addr()
}

impl StoreInfo {
    pub(super) fn at(address: String) -> Self {
        Self { address, ..Self::default() }
    }

    /// Records these facts for `store`.
    ///
    /// Fails if a store for a different Azure account is in use at the same address, since URLs that
    /// name different accounts would then lead to the same objects.
    pub(super) fn attach_to(self, store: &Arc<dyn ObjectStore>) -> Result<()> {
        let mut known = lock(&KNOWN);
        known.retain(|_, (store, _)| store.strong_count() > 0);
        let neighbours = known.values().filter(|(_, other)| other.address == self.address);
        let mut accounts = neighbours.filter_map(|(_, other)| other.account.as_ref());
        if let Some(ours) = &self.account
            && let Some(other) = accounts.find(|other| *other != ours)
        {
            return Err(super::azure::wrong_account(ours, other));
        }
        known.insert(place_in_memory(store), (Arc::downgrade(store), Arc::new(self)));
        Ok(())
    }

    /// `None` for a store that somebody else built.
    pub(in crate::store) fn of(store: &Arc<dyn ObjectStore>) -> Option<Arc<Self>> {
        lock(&KNOWN).get(&place_in_memory(store)).map(|(_, facts)| Arc::clone(facts))
    }
}
