//! Takes batches from pyarrow, without copying them.

use std::sync::Arc;

use arrow_data::ArrayData;
use pcof::arrow_array::{Array, RecordBatch, RecordBatchOptions, StructArray};
use pcof::arrow_schema::{ArrowError, DataType, Schema, UnionMode};

/// `data` is a batch as the C interface passes it: a struct of its columns.
pub fn batch(data: &ArrayData) -> Result<RecordBatch, ArrowError> {
    let columns = StructArray::from(window(data, 0, data.len())?);
    let options = RecordBatchOptions::new().with_row_count(Some(columns.len()));
    let (fields, columns, _) = columns.into_parts();
    RecordBatch::try_new_with_options(Arc::new(Schema::new(fields)), columns, &options)
}

/// These rows of `data`, with no offset left that also applies to a child.
///
/// arrow-rs applies such an offset twice to a child that is a struct, and so reads other rows.
fn window(data: &ArrayData, start: usize, length: usize) -> Result<ArrayData, ArrowError> {
    let children = data.child_data().iter();
    let children_per_row = match data.data_type() {
        DataType::Struct(_) | DataType::Union(_, UnionMode::Sparse) => 1,
        DataType::FixedSizeList(_, size) => *size as usize,
        _ if children.len() == 0 => return Ok(data.slice(start, length)),
        _ => {
            let whole = children.map(|child| window(child, 0, child.len()));
            let children = whole.collect::<Result<_, _>>()?;
            return data.slice(start, length).into_builder().child_data(children).build();
        }
    };
    let first = data.offset() + start;
    let children =
        children.map(|child| window(child, first * children_per_row, length * children_per_row));
    // Only a union has a buffer here: a byte for each row.
    let buffers = data.buffers().iter().map(|kinds| kinds.slice_with_length(first, length));
    ArrayData::builder(data.data_type().clone())
        .len(length)
        .nulls(data.nulls().map(|nulls| nulls.slice(start, length)))
        .buffers(buffers.collect())
        .child_data(children.collect::<Result<_, _>>()?)
        .build()
}
