//! The process's unpublished uploads, so that none is left behind when it ends.

use std::collections::BTreeMap;
use std::io;
use std::ops::Deref;
use std::sync::{Arc, LazyLock, Mutex};

use tokio::sync::watch;

use crate::store::task::Task;
use crate::threads::lock;
use crate::{Error, Result};

/// What an upload has left in a store so far.
pub(super) trait Leftovers: Send + Sync + 'static {
    /// Removes it or starts to, unless it was published. It may be called more than once.
    fn discard(self: Arc<Self>);
}

struct Registry {
    uploads: BTreeMap<u64, Arc<dyn Leftovers>>,
    next_number: u64,
    is_closed: bool,
}

static REGISTRY: Mutex<Registry> =
    Mutex::new(Registry { uploads: BTreeMap::new(), next_number: 0, is_closed: false });

/// Each abort that is under way holds a receiver of this channel.
static ABORTS: LazyLock<watch::Sender<()>> = LazyLock::new(|| watch::Sender::new(()));

pub(super) fn aborted() -> Error {
    Error::io(io::ErrorKind::Other, "the upload was aborted")
}

/// Makes [`wait_for_aborts`] wait until the value is dropped.
pub(super) fn abort_under_way() -> impl Send + 'static {
    ABORTS.subscribe()
}

/// Owns the `Leftovers` of an upload. They are discarded when this is dropped, or by
/// [`abort_uploads`].
pub(super) struct Pending<T: Leftovers> {
    remains: Arc<T>,
    number: u64,
}

impl<T: Leftovers> Pending<T> {
    pub(super) fn new(remains: T) -> Result<Self> {
        let mut registry = lock(&REGISTRY);
        if registry.is_closed {
            return Err(aborted());
        }
        let (remains, number) = (Arc::new(remains), registry.next_number);
        registry.next_number += 1;
        registry.uploads.insert(number, remains.clone());
        Ok(Self { remains, number })
    }
}

impl<T: Leftovers> Deref for Pending<T> {
    type Target = Arc<T>;

    fn deref(&self) -> &Arc<T> {
        &self.remains
    }
}

impl<T: Leftovers> Drop for Pending<T> {
    fn drop(&mut self) {
        Arc::clone(&self.remains).discard();
        lock(&REGISTRY).uploads.remove(&self.number);
    }
}

/// Waits until the remote uploads that were dropped unfinished have been aborted.
///
/// Dropping cannot wait, so it leaves the abort to a task. Call this before the runtime ends.
pub async fn wait_for_aborts() {
    ABORTS.closed().await;
}

/// Aborts every unpublished upload of the process, whoever holds it, and refuses new ones.
///
/// This is for a process that is about to exit, as on Ctrl-C.
pub async fn abort_uploads() {
    let uploads: Vec<_> = {
        let mut registry = lock(&REGISTRY);
        registry.is_closed = true;
        registry.uploads.values().cloned().collect()
    };
    Task::blocking(|| uploads.into_iter().for_each(Leftovers::discard)).await;
    wait_for_aborts().await;
}
