//! The `part_bytes` option of each store that was built with one.
//!
//! A store comes back from DataFusion's registry as a bare `dyn ObjectStore`, which cannot be asked
//! for its options, so this one is kept beside it.

use std::sync::{Arc, Mutex, Weak};

use object_store::ObjectStore;

use crate::threads::lock;

static PART_BYTES: Mutex<Vec<(Weak<dyn ObjectStore>, usize)>> = Mutex::new(Vec::new());

pub(super) fn set_part_bytes(store: &Arc<dyn ObjectStore>, bytes: usize) {
    let mut stores = lock(&PART_BYTES);
    stores.retain(|(store, _)| store.strong_count() > 0);
    stores.push((Arc::downgrade(store), bytes));
}

pub(in crate::store) fn part_bytes_of(store: &Arc<dyn ObjectStore>) -> Option<usize> {
    let is_it = |known: &Weak<_>| std::ptr::addr_eq(known.as_ptr(), Arc::as_ptr(store));
    lock(&PART_BYTES).iter().find(|(known, _)| is_it(known)).map(|&(_, bytes)| bytes)
}
