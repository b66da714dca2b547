//! Splits a batch by the values of its partition columns.

use arrow::row::{RowConverter, SortField};
use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, RecordBatch, UInt32Array};
use arrow_schema::{DataType, Field};
use datafusion::common::{Result, ScalarValue, exec_err, plan_err};

use crate::column::value_type;
use crate::sql::NULL_PARTITION;

/// Refuses a column whose name or values cannot be spelled as folder names.
pub fn check_column(field: &Field) -> Result<()> {
    let name = field.name();
    // A listing passes over hidden folders, and cuts the others at their first `=`.
    if name.starts_with('.') || name.contains('=') {
        return plan_err!("cannot partition by {name}: its folders would not be read back");
    }
    let of = value_type(field.data_type());
    if of.is_primitive() || of.is_string() || of.is_null() || *of == DataType::Boolean {
        return Ok(());
    }
    plan_err!("cannot partition by {name}: a {of} makes no folder name")
}

/// The rows of each partition in order of first appearance, with its `name=value` folders.
pub fn split(batch: &RecordBatch, columns: &[usize]) -> Result<Vec<(Vec<String>, UInt32Array)>> {
    let keys: Vec<ArrayRef> = columns.iter().map(|&at| batch.column(at).clone()).collect();
    let fields = keys.iter().map(|key| SortField::new(key.data_type().clone())).collect();
    let rows = RowConverter::new(fields)?.convert_columns(&keys)?;
    let (mut numbers, mut partitions) = (hashbrown::HashMap::new(), Vec::<Vec<u32>>::new());
    for (position, row) in rows.iter().enumerate() {
        let number = *numbers.entry(row).or_insert_with(|| {
            partitions.push(Vec::new());
            partitions.len() - 1
        });
        partitions[number].push(position as u32);
    }
    let with_folders = |rows: Vec<u32>| {
        let folders = columns.iter().map(|&at| {
            folder(batch.schema_ref().field(at), &batch.column(at).slice(rows[0] as usize, 1))
        });
        Ok((folders.collect::<Result<_>>()?, rows.into()))
    };
    partitions.into_iter().map(with_folders).collect()
}

fn folder(field: &Field, value: &ArrayRef) -> Result<String> {
    let name = field.name();
    if value.logical_null_count() > 0 {
        return Ok(format!("{name}={NULL_PARTITION}"));
    }
    let data_type = value_type(field.data_type());
    let value = arrow_cast::cast(value, data_type)?;
    let text = arrow_cast::cast(&value, &DataType::Utf8)?;
    let text = text.as_string::<i32>().value(0);
    let read_back = ScalarValue::try_from_string(text.to_owned(), data_type).ok();
    if text == NULL_PARTITION || read_back != Some(ScalarValue::try_from_array(&value, 0)?) {
        return exec_err!("cannot partition by {name}: {text:?} would read back as another value");
    }
    Ok(format!("{name}={text}"))
}
