//! Applies a conjunct to the pages and rows of one row group.

use std::sync::{Arc, OnceLock};
use std::time::Instant;

use arrow_array::{Array, ArrayRef, new_null_array};
use arrow_buffer::{BooleanBuffer, BooleanBufferBuilder};

use super::rule::Outcomes;
use super::{FileConjunct, KeptRows, Role};
use crate::column::{same_values, value_type};
use crate::read::{RowGroupReader, Window, batch_of};
use crate::{Metadata, Result};

/// A cheap conjunct is evaluated on a whole window while at least one row in this many is kept.
const DENSE_ROWS: usize = 8;

/// A conjunct with what the statistics and dictionaries of one row group say about it.
pub(crate) struct RowGroupConjunct {
    pub on_file: Arc<FileConjunct>,
    /// The results that it can have on each page.
    outcomes: Vec<Outcomes>,
    entry_verdicts: OnceLock<EntryVerdicts>,
}

/// A conjunct's result for each entry of a chunk's dictionary, and for a null.
struct EntryVerdicts {
    column: usize,
    entries: Vec<bool>,
    null: bool,
}

impl RowGroupConjunct {
    pub fn new(
        on_file: &Arc<FileConjunct>,
        metadata: &Metadata,
        row_group: usize,
    ) -> Result<Arc<Self>> {
        let outcomes = on_file.on_pages(metadata, row_group)?;
        Ok(Arc::new(Self {
            on_file: Arc::clone(on_file),
            outcomes,
            entry_verdicts: OnceLock::new(),
        }))
    }

    pub fn can_match(&self, page: usize) -> bool {
        self.outcomes[page].can_match()
    }

    pub fn always_matches(&self, pages: &[usize]) -> bool {
        pages.iter().all(|&page| self.outcomes[page].always_matches())
    }

    /// Whether the rows of these pages have to be looked at.
    pub fn needs_rows(&self, pages: &[usize]) -> bool {
        !self.always_matches(pages) && self.on_file.is_worth_evaluating()
    }

    /// The columns whose Bloom filters or dictionaries could show that no row matches.
    ///
    /// They are found by supposing that every value which the conjunct seeks is absent. If a row
    /// could match even then, no lookup can help, and there are none.
    pub fn columns_to_probe(&self) -> Result<Vec<usize>> {
        let mut columns = Vec::new();
        let mut suppose_absent = |input, _: &ArrayRef| {
            let column = self.on_file.reader.column(input);
            columns.extend(column);
            Ok(column.is_none())
        };
        let can_match = self.on_file.conjunct.rule.can_match(&mut suppose_absent)?;
        Ok(if can_match { Vec::new() } else { columns })
    }

    /// Whether a row can match, going by the Bloom filters and dictionaries that `reader` holds.
    pub fn probe(&self, reader: &RowGroupReader) -> Result<bool> {
        self.on_file.conjunct.rule.can_match(&mut |input, values| {
            let Some(column) = self.on_file.reader.column(input) else { return Ok(true) };
            let stored = value_type(reader.metadata().columns()[column].data_type());
            if same_values(stored, values.data_type()) {
                reader.may_contain(column, values)
            } else if stored.is_integer() && values.data_type().is_integer() {
                reader.may_contain(column, &arrow_cast::cast(values, stored)?)
            } else {
                Ok(true)
            }
        })
    }

    /// Evaluates the conjunct once for each entry of a dictionary, if its one input has a dictionary
    /// with no more entries than `rows`. If it did, it returns whether any row can match.
    pub fn consult_dictionary(&self, reader: &RowGroupReader, rows: usize) -> Result<Option<bool>> {
        let inputs = &self.on_file.reader.columns;
        let ([field], Some(column)) = (&inputs.schema.fields()[..], self.on_file.reader.column(0))
        else {
            return Ok(None);
        };
        let Some(entries) = reader.dictionary(column)?.filter(|entries| entries.len() <= rows)
        else {
            return Ok(None);
        };
        let evaluate = |values: ArrayRef| -> Result<Vec<bool>> {
            let count = values.len();
            let batch = batch_of(&inputs.schema, vec![inputs.cast(values, field)?], count)?;
            Ok(self.on_file.evaluate(&batch)?.iter().collect())
        };
        let null = match field.is_nullable() {
            true => evaluate(new_null_array(field.data_type(), 1)),
            false => Ok(vec![false]),
        };
        // An entry that raises an error may belong only to rows that other conjuncts reject.
        let (Ok(entries), Ok(null)) = (evaluate(entries), null) else { return Ok(None) };
        let verdicts =
            self.entry_verdicts.get_or_init(|| EntryVerdicts { column, entries, null: null[0] });
        Ok(Some(verdicts.null || verdicts.entries.contains(&true)))
    }

    /// Narrows `kept` to the rows that pass.
    pub fn apply(
        &self,
        reader: &RowGroupReader,
        window: &mut Window,
        kept: &mut KeptRows,
    ) -> Result<()> {
        let on_file = &self.on_file;
        if self.always_matches(window.pages()) {
            return Ok(());
        }
        if !on_file.is_worth_evaluating() {
            on_file.record_bypass(window.row_count());
            return Ok(());
        }
        let (start, before) = (Instant::now(), kept.count());
        if let Some(verdicts) = self.entry_verdicts.get() {
            kept.intersect(verdicts.look_up(reader, window)?);
        } else {
            let dense = on_file.conjunct.is_cheap && before * DENSE_ROWS >= window.row_count();
            let rows = if dense { None } else { kept.rows() };
            let decoded = reader.read(window, &on_file.reader.projection, rows)?;
            let evaluate = |batch| on_file.evaluate(&on_file.reader.inputs(batch)?);
            match decoded.iter().map(evaluate).collect() {
                Ok(masks) if dense => kept.intersect(concatenate(masks)),
                Ok(masks) => kept.refine(concatenate(masks)),
                Err(error) if on_file.role() == Role::Required => return Err(error),
                // If the error is real, the caller will meet it too when it checks the rows.
                Err(_) => {}
            }
        }
        on_file.record(before, kept.count(), start.elapsed());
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
