//! Puts rows that were read in file order into the order that they were asked for.

use arrow_array::RecordBatch;
use arrow_schema::{DataType, FieldRef};
use arrow_select::interleave::interleave_record_batch;

use crate::Result;
use crate::column::ranges_of;

/// About the most that one reordered batch holds.
const BATCH_BYTES: usize = 64 << 20;

/// Returns the rows in the order of `row_numbers`. `batches` must hold each of those rows once, in
/// file order.
pub(crate) fn reorder(batches: &[RecordBatch], row_numbers: &[u64]) -> Result<Vec<RecordBatch>> {
    let Some(first) = batches.first() else { return Ok(Vec::new()) };
    if batches.len() == 1 && row_numbers.is_sorted_by(|one, next| one < next) {
        return Ok(batches.to_vec());
    }
    let mut rising = row_numbers.to_vec();
    rising.sort_unstable();
    rising.dedup();
    let spans: Vec<_> = ranges_of(batches.iter().map(RecordBatch::num_rows)).collect();
    let place = |number: &u64| {
        let row = rising.partition_point(|other| other < number);
        let batch = spans.partition_point(|span| span.end <= row);
        (batch, row - spans[batch].start)
    };
    let places: Vec<(usize, usize)> = row_numbers.iter().map(place).collect();

    let fields = first.schema_ref().fields();
    if fields.is_empty() || !fields.iter().all(can_join) {
        let stretches = places.chunk_by(|one, next| *next == (one.0, one.1 + 1));
        return Ok(stretches
            .map(|stretch| batches[stretch[0].0].slice(stretch[0].1, stretch.len()))
            .collect());
    }
    let row_bytes =
        batches.iter().map(|batch| batch.get_array_memory_size() / batch.num_rows().max(1)).max();
    let rows = (BATCH_BYTES / row_bytes.unwrap_or(1).max(1)).max(1);
    let batches: Vec<_> = batches.iter().collect();
    places.chunks(rows).map(|places| Ok(interleave_record_batch(&batches, places)?)).collect()
}

/// Whether Arrow can be trusted to join arrays of this field.
///
/// Joining dictionaries can overflow their keys or lose their order, and joining run-end arrays can
/// overflow their run ends. Arrow's kernel also loses the length of arrays whose values take no
/// bytes, such as a struct without fields, and panics on a `Null` field that is not nullable.
pub(super) fn can_join(field: &FieldRef) -> bool {
    use DataType::*;
    match field.data_type() {
        Dictionary(..)
        | RunEndEncoded(..)
        | Union(..)
        | FixedSizeBinary(0)
        | FixedSizeList(_, 0) => false,
        Null => field.is_nullable(),
        List(child) | LargeList(child) | ListView(child) | LargeListView(child) => can_join(child),
        FixedSizeList(child, _) | Map(child, _) => can_join(child),
        Struct(fields) => !fields.is_empty() && fields.iter().all(can_join),
        _ => true,
    }
}
