//! What a row group's reader makes once for each column.

use std::sync::{Mutex, OnceLock};

use crate::Result;
use crate::threads::lock;

/// Room is made for this many columns at a time, so that reading a few of very many costs little.
const GROUP: usize = 16;

/// A `T` for each column, which starts as the default.
pub(super) struct ByColumn<T>(Box<[OnceLock<Box<[T; GROUP]>>]>);

impl<T: Default> ByColumn<T> {
    pub fn new(columns: usize) -> Self {
        Self((0..columns.div_ceil(GROUP)).map(|_| OnceLock::new()).collect())
    }

    pub fn get(&self, column: usize) -> &T {
        &self.0[column / GROUP].get_or_init(Box::default)[column % GROUP]
    }
}

/// A value that is made when first wanted. A thread that wants it while another is making it waits.
pub(super) struct Lazy<T> {
    value: OnceLock<T>,
    making: Mutex<()>,
}

impl<T> Default for Lazy<T> {
    fn default() -> Self {
        Self { value: OnceLock::new(), making: Mutex::default() }
    }
}

impl<T> Lazy<T> {
    pub fn get(&self) -> Option<&T> {
        self.value.get()
    }

    /// Does nothing if there is a value already.
    pub fn set(&self, value: T) {
        drop(self.value.set(value));
    }

    /// A failure is not kept. `make` must not ask for this same value.
    pub fn get_or_make(&self, make: impl FnOnce() -> Result<T>) -> Result<&T> {
        if let Some(value) = self.get() {
            return Ok(value);
        }
        let _making = lock(&self.making);
        match self.get() {
            Some(value) => Ok(value),
            None => make().map(|value| self.value.get_or_init(|| value)),
        }
    }
}
