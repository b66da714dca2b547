//! Where a caller's files are.

use std::collections::HashMap;

use pcof::store::StoreOptions;

pub type StorageOptions = HashMap<String, String>;

pub fn store_options(given: StorageOptions) -> StoreOptions {
    given.into_iter().fold(StoreOptions::new(), |all, (key, value)| all.with_option(key, value))
}
