//! Applies conditions to the rows of a window.

use std::sync::Arc;
use std::time::Instant;

use arrow_array::{Array, ArrayRef, new_null_array};
use arrow_buffer::{BooleanBuffer, BooleanBufferBuilder};
use datafusion::common::Result;

use super::condition::{Condition, Role};
use super::inputs::batch_of;
use crate::read::{RowGroupReader, Window};
use crate::sql::prune::Outcomes;

/// The rows of a window that are still in play.
pub enum Selection {
    All(usize),
    /// A bit per row of the window, and how many are set.
    Mask(BooleanBuffer, usize),
    Rows(Vec<u32>),
}

impl Selection {
    pub fn count(&self) -> usize {
        match self {
            Self::All(count) | Self::Mask(_, count) => *count,
            Self::Rows(rows) => rows.len(),
        }
    }

    /// Positions in the window, or `None` for all of it.
    pub fn rows(&mut self) -> Option<&[u32]> {
        if let Self::Mask(mask, count) = self {
            let mut rows = Vec::with_capacity(*count);
            rows.extend(mask.set_indices_u32());
            *self = Self::Rows(rows);
        }
        match self {
            Self::Rows(rows) => Some(rows),
            _ => None,
        }
    }

    /// Returns those of the window's pages that hold a selected row, and renumbers the rows for a
    /// window of only them.
    pub fn drop_empty_pages(&mut self, pages: &[usize], page_rows: &[u32]) -> Vec<usize> {
        let mut pages = pages.to_vec();
        self.rows();
        let Self::Rows(rows) = self else { return pages };
        let (mut rest, mut end, mut dropped) = (rows.as_mut_slice(), 0, 0);
        pages.retain(|&page| {
            end += page_rows[page];
            let count = rest.partition_point(|&row| row < end);
            let of_page = rest.split_off_mut(..count).unwrap_or_default();
            if of_page.is_empty() {
                dropped += page_rows[page];
            } else if dropped > 0 {
                of_page.iter_mut().for_each(|row| *row -= dropped);
            }
            count > 0
        });
        pages
    }

    /// Keeps the rows set in `mask`, which has a bit per row of the window.
    fn intersect(&mut self, mask: BooleanBuffer) {
        let mask = match self {
            Self::All(_) => mask,
            Self::Mask(before, _) => &*before & &mask,
            Self::Rows(rows) => return rows.retain(|&row| mask.value(row as usize)),
        };
        let count = mask.count_set_bits();
        *self = if count == mask.len() { Self::All(count) } else { Self::Mask(mask, count) };
    }

    /// Keeps the rows set in `mask`, which has a bit per selected row.
    fn refine(&mut self, mask: BooleanBuffer) {
        match self.rows() {
            Some(rows) => *self = Self::Rows(mask.set_indices().map(|at| rows[at]).collect()),
            None => self.intersect(mask),
        }
    }
}

/// A condition's result for each entry of a chunk's dictionary.
struct EntryVerdicts {
    column: usize,
    entries: Vec<bool>,
    null: bool,
}

/// A condition at work on one row group.
pub struct Check {
    pub condition: Arc<Condition>,
    /// By page number.
    outcomes: Vec<Outcomes>,
    entry_verdicts: Option<EntryVerdicts>,
}

impl Check {
    pub fn new(condition: Arc<Condition>, outcomes: Vec<Outcomes>) -> Self {
        Self { condition, outcomes, entry_verdicts: None }
    }

    pub fn can_match(&self, page: usize) -> bool {
        self.outcomes[page].can_match()
    }

    pub fn always_matches(&self, pages: &[usize]) -> bool {
        pages.iter().all(|&page| self.outcomes[page].always_matches())
    }

    pub fn uses_dictionary(&self) -> bool {
        self.entry_verdicts.is_some()
    }

    /// Evaluates the condition once per entry, if its one input has a dictionary and that is less
    /// work than `rows` rows. Returns false if this shows that no row can match.
    pub fn consult_dictionary(&mut self, reader: &RowGroupReader, rows: usize) -> Result<bool> {
        let bound = &self.condition.bound;
        let Some(column) = bound.column(0).filter(|_| bound.schema.fields().len() == 1) else {
            return Ok(true);
        };
        let Some(entries) = reader.dictionary(column)?.filter(|entries| entries.len() <= rows)
        else {
            return Ok(true);
        };
        let field = bound.schema.field(0);
        let evaluate = |values: ArrayRef| -> Result<Vec<bool>> {
            let count = values.len();
            let batch = batch_of(&bound.schema, vec![bound.convert(values, field)?], count)?;
            Ok(self.condition.evaluate(&batch)?.iter().collect())
        };
        let null = match field.is_nullable() {
            true => evaluate(new_null_array(field.data_type(), 1)),
            false => Ok(vec![false]),
        };
        // An entry that raises an error may belong only to rows that other conditions reject.
        let (Ok(entries), Ok(null)) = (evaluate(entries), null) else { return Ok(true) };
        let can_match = null[0] || entries.contains(&true);
        self.entry_verdicts = Some(EntryVerdicts { column, entries, null: null[0] });
        Ok(can_match)
    }

    /// Narrows the selection to the rows that meet the condition.
    pub fn apply(
        &self,
        reader: &RowGroupReader,
        row_group: usize,
        window: &mut Window,
        selection: &mut Selection,
    ) -> Result<()> {
        let condition = &self.condition;
        if self.always_matches(window.pages()) {
            return Ok(());
        }
        if !condition.is_worth_evaluating() {
            condition.record_bypass(window.row_count());
            return Ok(());
        }
        let (start, before) = (Instant::now(), selection.count());
        if let Some(verdicts) = &self.entry_verdicts {
            selection.intersect(verdicts.look_up(reader, window)?);
        } else {
            let dense = condition.is_cheap && before * 8 >= window.row_count();
            let rows = if dense { None } else { selection.rows() };
            let inputs = condition.bound.read(reader, row_group, window, rows)?;
            match inputs.iter().map(|batch| condition.evaluate(batch)).collect() {
                Ok(masks) if dense => selection.intersect(concatenate(masks)),
                Ok(masks) => selection.refine(concatenate(masks)),
                Err(error) if condition.role == Role::Required => return Err(error),
                // If the error is real, the operator that made the filter will meet it too.
                Err(_) => {}
            }
        }
        condition.record(before, selection.count(), start.elapsed());
        Ok(())
    }
}

impl EntryVerdicts {
    fn look_up(&self, reader: &RowGroupReader, window: &mut Window) -> Result<BooleanBuffer> {
        let (_, codes, nulls) = reader.dictionary_codes(window, self.column)?.into_parts();
        // The code under a null can be anything.
        let verdict = |code: i32| self.entries.get(code as usize).copied().unwrap_or(false);
        let mask = BooleanBuffer::collect_bool(codes.len(), |row| verdict(codes[row]));
        Ok(match nulls {
            Some(nulls) if self.null => &mask | &!nulls.inner(),
            Some(nulls) => &mask & nulls.inner(),
            None => mask,
        })
    }
}

fn concatenate(mut masks: Vec<BooleanBuffer>) -> BooleanBuffer {
    if masks.len() == 1 {
        return masks.remove(0);
    }
    let mut all = BooleanBufferBuilder::new(masks.iter().map(BooleanBuffer::len).sum());
    masks.iter().for_each(|mask| all.append_buffer(mask));
    all.finish()
}
