//! What a row group's reader makes once for each column.

use std::sync::{Arc, Mutex};

use hashbrown::HashMap;

use crate::Result;
use crate::threads::lock;

/// By column. A thread that wants a value which another is making waits for it.
pub(super) struct Cache<T>(Mutex<HashMap<usize, Arc<Mutex<Option<T>>>>>);

impl<T> Default for Cache<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T: Clone> Cache<T> {
    /// A failure is not kept. `make` must not ask this cache for the same column.
    pub fn get_or_make(&self, column: usize, make: impl FnOnce() -> Result<T>) -> Result<T> {
        let slot = lock(&self.0).entry(column).or_default().clone();
        let mut slot = lock(&slot);
        match &*slot {
            Some(found) => Ok(found.clone()),
            None => Ok(slot.insert(make()?).clone()),
        }
    }
}
