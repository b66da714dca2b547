//! An Arrow file has one dictionary per column, while batches may each bring their own.
//! This renumbers keys so that each dictionary extends the one before.

use std::collections::HashMap;

use arrow::row::{RowConverter, SortField};
use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, RecordBatch, UInt64Array, make_array};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_data::ArrayData;
use arrow_schema::DataType;
use arrow_select::concat::concat;
use arrow_select::take::take;

use crate::{Error, Result};

/// The dictionaries written so far, in the order that a walk of the schema meets them.
#[derive(Default)]
pub(super) struct GrowingDictionaries(Vec<Dictionary>);

struct Dictionary {
    values: ArrayRef,
    /// The key of each entry, by its row format; filled once a second dictionary turns up.
    keys: HashMap<Vec<u8>, u64>,
}

impl GrowingDictionaries {
    /// Adds the batch's new entries to the dictionaries, and returns the batch with its keys
    /// renumbered to match.
    pub fn extend(&mut self, batch: &RecordBatch) -> Result<RecordBatch> {
        replace_dictionaries(batch, |at, data| match self.0.get_mut(at) {
            Some(dictionary) => dictionary.extend(data),
            None => {
                let values = make_array(data.child_data()[0].clone());
                self.0.push(Dictionary { values, keys: HashMap::new() });
                Ok(None)
            }
        })
    }

    /// A batch that [`Self::extend`] gave earlier, with the dictionaries as they have grown since.
    pub fn complete(&self, batch: &RecordBatch) -> Result<RecordBatch> {
        replace_dictionaries(batch, |at, data| {
            let values = vec![self.0[at].values.to_data()];
            Ok(Some(data.clone().into_builder().child_data(values).build()?))
        })
    }
}

/// Passes each dictionary array and its position to `replace`, which may give another.
fn replace_dictionaries(
    batch: &RecordBatch,
    mut replace: impl FnMut(usize, &ArrayData) -> Result<Option<ArrayData>>,
) -> Result<RecordBatch> {
    let mut positions = 0..;
    let mut replace = |data: &ArrayData| replace(positions.next().unwrap_or_default(), data);
    let arrays = batch.columns().iter().zip(batch.schema_ref().fields()).map(|(array, field)| {
        let changed =
            walk(&array.to_data(), &mut replace).map_err(|error| error.in_column(field.name()))?;
        Ok(changed.map_or_else(|| array.clone(), make_array))
    });
    super::with_columns(batch, arrays.collect::<Result<_>>()?)
}

/// The array with its dictionaries replaced, if any were.
fn walk(
    data: &ArrayData,
    replace: &mut impl FnMut(&ArrayData) -> Result<Option<ArrayData>>,
) -> Result<Option<ArrayData>> {
    if let DataType::Dictionary(..) = data.data_type() {
        return replace(data);
    }
    let changed: Vec<_> =
        data.child_data().iter().map(|child| walk(child, replace)).collect::<Result<_>>()?;
    if changed.iter().all(Option::is_none) {
        return Ok(None);
    }
    let children = changed
        .into_iter()
        .zip(data.child_data())
        .map(|(new, old)| new.unwrap_or_else(|| old.clone()));
    Ok(Some(data.clone().into_builder().child_data(children.collect()).build()?))
}

impl Dictionary {
    fn extend(&mut self, data: &ArrayData) -> Result<Option<ArrayData>> {
        let array = make_array(data.clone());
        let (old_keys, values) =
            (array.as_any_dictionary().keys(), array.as_any_dictionary().values());
        if values.to_data().ptr_eq(&self.values.to_data()) {
            return Ok(None);
        }
        let converter = RowConverter::new(vec![SortField::new(values.data_type().clone())])?;
        if self.keys.is_empty() {
            for (key, entry) in
                (0..).zip(&converter.convert_columns(std::slice::from_ref(&self.values))?)
            {
                self.keys.entry(entry.data().to_vec()).or_insert(key);
            }
        }
        let (mut added, mut renumbered) = (Vec::new(), Vec::new());
        for (at, entry) in (0..).zip(&converter.convert_columns(std::slice::from_ref(values))?) {
            renumbered.push(*self.keys.entry(entry.data().to_vec()).or_insert_with(|| {
                added.push(at);
                (self.values.len() + added.len() - 1) as u64
            }));
        }
        if !added.is_empty() {
            self.values = concat(&[&self.values, &take(values, &UInt64Array::from(added), None)?])?;
        }
        let keys = take(&UInt64Array::from(renumbered), old_keys, None)?;
        let exactly = CastOptions { safe: false, ..CastOptions::default() };
        let keys = cast_with_options(&keys, old_keys.data_type(), &exactly).map_err(|_| {
            Error::unsupported(format!(
                "the dictionaries together outgrow {} keys, which an Arrow file cannot hold; \
                 write an Arrow stream (.arrows)",
                old_keys.data_type()
            ))
        })?;
        let builder = keys.to_data().into_builder().data_type(data.data_type().clone());
        Ok(Some(builder.child_data(vec![self.values.to_data()]).build()?))
    }
}
