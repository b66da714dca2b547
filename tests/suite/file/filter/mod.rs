//! Filters in the core, with no query engine.

mod differential;
mod meaning;
mod skipping;

use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use arrow_array::types::UInt32Type;

/// The values of the first column, in which these tests number their rows.
fn row_numbers(batches: &[RecordBatch]) -> Vec<u32> {
    let numbers = batches.iter().map(|batch| batch.column(0).as_primitive::<UInt32Type>());
    numbers.flat_map(|numbers| numbers.values().to_vec()).collect()
}
