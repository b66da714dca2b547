//! Compares arrays by what they mean, bit for bit, however they are batched or laid out.

use arrow_array::cast::AsArray;
use arrow_array::{Array, RecordBatch, downcast_dictionary_array, downcast_run_array};
use arrow_buffer::ArrowNativeType;
use arrow_schema::DataType;

#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Null,
    Bytes(Vec<u8>),
    /// A list's items, a struct's fields, or the entry that a key points to.
    Group(Vec<Value>),
    Variant(i8, Box<Value>),
}

pub fn value(array: &dyn Array, at: usize) -> Value {
    let group =
        |items: &dyn Array| Value::Group((0..items.len()).map(|at| value(items, at)).collect());
    match array.data_type() {
        DataType::Null => Value::Null,
        _ if array.is_null(at) => Value::Null,
        DataType::Boolean => Value::Bytes(vec![array.as_boolean().value(at).into()]),
        DataType::Utf8 => Value::Bytes(array.as_string::<i32>().value(at).into()),
        DataType::LargeUtf8 => Value::Bytes(array.as_string::<i64>().value(at).into()),
        DataType::Utf8View => Value::Bytes(array.as_string_view().value(at).into()),
        DataType::Binary => Value::Bytes(array.as_binary::<i32>().value(at).into()),
        DataType::LargeBinary => Value::Bytes(array.as_binary::<i64>().value(at).into()),
        DataType::BinaryView => Value::Bytes(array.as_binary_view().value(at).into()),
        DataType::FixedSizeBinary(_) => Value::Bytes(array.as_fixed_size_binary().value(at).into()),
        DataType::List(_) => group(&array.as_list::<i32>().value(at)),
        DataType::LargeList(_) => group(&array.as_list::<i64>().value(at)),
        DataType::ListView(_) => group(&array.as_list_view::<i32>().value(at)),
        DataType::LargeListView(_) => group(&array.as_list_view::<i64>().value(at)),
        DataType::FixedSizeList(..) => group(&array.as_fixed_size_list().value(at)),
        DataType::Map(..) => group(&array.as_map().value(at)),
        DataType::Struct(_) => {
            Value::Group(array.as_struct().columns().iter().map(|field| value(field, at)).collect())
        }
        DataType::Union(..) => {
            let (union, id) = (array.as_union(), array.as_union().type_id(at));
            Value::Variant(id, Box::new(value(union.child(id), union.value_offset(at))))
        }
        DataType::Dictionary(..) => downcast_dictionary_array!(
            array => Value::Group(vec![value(array.values(), array.keys().value(at).as_usize())]),
            _ => unreachable!()
        ),
        DataType::RunEndEncoded(..) => downcast_run_array!(
            array => value(array.values(), array.get_physical_index(at)),
            _ => unreachable!()
        ),
        primitive => {
            let (data, width) = (array.to_data(), primitive.primitive_width().unwrap());
            Value::Bytes(data.buffers()[0][(data.offset() + at) * width..][..width].into())
        }
    }
}

pub fn rows(batches: &[RecordBatch]) -> Vec<Vec<Value>> {
    let row =
        |batch: &RecordBatch, at| batch.columns().iter().map(|array| value(array, at)).collect();
    batches.iter().flat_map(|batch| (0..batch.num_rows()).map(move |at| row(batch, at))).collect()
}

#[track_caller]
pub fn assert_same(found: &[RecordBatch], expected: &[RecordBatch]) {
    let count = |batches: &[RecordBatch]| batches.iter().map(RecordBatch::num_rows).sum::<usize>();
    assert_eq!(count(found), count(expected), "rows");
    // Arrow compares flat columns bit for bit too, and far faster.
    let is_flat = |batch: &RecordBatch| {
        batch
            .columns()
            .iter()
            .all(|array| array.data_type().is_primitive() || array.data_type() == &DataType::Utf8)
    };
    if let Some(first) = found.first().filter(|first| is_flat(first) && first.num_columns() > 0) {
        let whole = |batches: &[RecordBatch]| {
            arrow_select::concat::concat_batches(first.schema_ref(), batches).ok()
        };
        if whole(found).is_some_and(|found| Some(found) == whole(expected)) {
            return;
        }
    }
    for (at, (found, expected)) in rows(found).iter().zip(rows(expected)).enumerate() {
        assert_eq!(*found, expected, "row {at}");
    }
}
