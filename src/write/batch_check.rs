//! Refuses a batch that does not suit the file, before any of it is taken in.

use arrow_array::{ArrayRef, RecordBatch};

use crate::column::shred::forbidden_nulls;
use crate::column::slots::has_row_past_run_ends;
use crate::column::{Tree, is_same_type};
use crate::{Error, Result};

pub(super) fn check_batch(tree: &Tree, batch: &RecordBatch) -> Result<()> {
    let (given, wanted) = (batch.num_columns(), tree.roots.len());
    if given != wanted {
        let message = format!("the batch has {given} columns and the schema {wanted}");
        return Err(Error::invalid_argument(message));
    }
    let columns = batch.schema_ref().fields().iter().zip(batch.columns());
    tree.roots.iter().zip(columns).try_for_each(|(&root, (given, array))| {
        check_array(tree, root, given.name(), array)
            .map_err(|error| error.in_column(tree.columns[root].path()))
    })
}

fn check_array(tree: &Tree, root: usize, name: &str, array: &ArrayRef) -> Result<()> {
    let field = tree.columns[root].field();
    let (given, wanted) = (array.data_type(), field.data_type());
    if name != field.name() {
        Err(Error::invalid_argument(format!("the batch has {name:?} in its place")))
    } else if !is_same_type(given, wanted) {
        Err(Error::invalid_argument(format!("the batch has {given} where the schema has {wanted}")))
    } else if !field.is_nullable() && array.null_count() > 0 {
        Err(forbidden_nulls())
    } else if tree.has_short_runs_below(root) && has_row_past_run_ends(array, 0..array.len()) {
        Err(Error::unsupported("one row holds more values than its 16-bit run ends can count"))
    } else {
        Ok(())
    }
}
