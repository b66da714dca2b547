//! Checks that rows keep a stated order.

use std::cmp::Ordering;

use arrow_array::{Array, ArrayRef};
use arrow_ord::ord::make_comparator;
use arrow_schema::SortOptions;

use crate::Result;
use crate::format::SortKey;

pub(crate) struct SortCheck {
    keys: Vec<SortKey>,
    /// The key columns of the last row seen.
    last: Option<Vec<ArrayRef>>,
    holds: bool,
}

impl SortCheck {
    pub fn new(keys: &[SortKey]) -> Self {
        Self { keys: keys.to_vec(), last: None, holds: true }
    }

    pub fn holds(&self) -> bool {
        self.holds
    }

    /// Checks the next rows. `columns` has one array for each sort key, in the order of the keys.
    pub fn check(&mut self, columns: &[ArrayRef]) -> Result<()> {
        let Some(last_row) = columns.first().and_then(|first| first.len().checked_sub(1)) else {
            return Ok(());
        };
        if let Some(last) = &self.last {
            self.holds = self.holds && self.in_order(last, columns, std::iter::once((0, 0)))?;
        }
        self.holds = self.holds
            && self.in_order(columns, columns, (0..last_row).map(|row| (row, row + 1)))?;
        self.last = Some(columns.iter().map(|column| column.slice(last_row, 1)).collect());
        Ok(())
    }

    fn in_order(
        &self,
        earlier: &[ArrayRef],
        later: &[ArrayRef],
        mut rows: impl Iterator<Item = (usize, usize)>,
    ) -> Result<bool> {
        let comparators = (self.keys.iter().zip(earlier).zip(later))
            .map(|((key, earlier), later)| {
                make_comparator(earlier, later, SortOptions::new(key.descending, key.nulls_first))
            })
            .collect::<Result<Vec<_>, _>>()?;
        Ok(rows.all(|(one, next)| {
            comparators.iter().map(|compare| compare(one, next)).find(|ordering| ordering.is_ne())
                != Some(Ordering::Greater)
        }))
    }
}
