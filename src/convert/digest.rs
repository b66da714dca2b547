//! A fingerprint of a table's values that does not depend on how they are batched or laid out.

use arrow::row::{RowConverter, SortField};
use arrow_array::RecordBatch;
use arrow_schema::{DataType, SchemaRef};
use xxhash_rust::xxh3::Xxh3;

use super::logical::without_views;
use super::types::{map_leaves, unpacked};
use crate::{Error, Result};

/// Rows are converted to Arrow's row format this many at a time, which bounds the memory that it
/// takes.
const STEP_ROWS: usize = 8192;

pub(super) struct Digest {
    schema: SchemaRef,
    rows: u64,
    columns: Vec<(RowConverter, Xxh3)>,
}

impl Digest {
    pub fn new(schema: &SchemaRef) -> Result<Self> {
        let columns = schema.fields().iter().map(|field| {
            Ok((RowConverter::new(vec![SortField::new(plain(field.data_type()))])?, Xxh3::new()))
        });
        Ok(Self { schema: schema.clone(), rows: 0, columns: columns.collect::<Result<_>>()? })
    }

    pub fn update(&mut self, batch: &RecordBatch) -> Result<()> {
        self.rows += batch.num_rows() as u64;
        for (array, (converter, hash)) in batch.columns().iter().zip(&mut self.columns) {
            for start in (0..array.len()).step_by(STEP_ROWS) {
                // In Arrow's row format equal values have equal bytes, and a float keeps every bit.
                let part = array.slice(start, STEP_ROWS.min(array.len() - start));
                let part = arrow_cast::cast(&part, &plain(part.data_type()))?;
                converter.convert_columns(&[part])?.iter().for_each(|row| hash.update(row.data()));
            }
        }
        Ok(())
    }

    /// Checks that a file that was read back has the types that were written, in any layout.
    pub fn check_types(&self, found: &SchemaRef) -> Result<()> {
        let (ours, theirs) = (self.schema.fields(), found.fields());
        if ours.len() != theirs.len() {
            return Err(differs(format!(
                "{} columns were read back, not {}",
                theirs.len(),
                ours.len()
            )));
        }
        match ours
            .iter()
            .zip(theirs)
            .find(|(a, b)| !plain(a.data_type()).equals_datatype(&plain(b.data_type())))
        {
            Some((a, b)) => {
                let fault = format!("{} was read back as {}", a.data_type(), b.data_type());
                Err(differs(fault).in_column(a.name()))
            }
            None => Ok(()),
        }
    }

    pub fn check_values(&self, found: &Self) -> Result<()> {
        if self.rows != found.rows {
            return Err(differs(format!("{} rows were read back, not {}", found.rows, self.rows)));
        }
        let mut columns = self.columns.iter().zip(&found.columns);
        match columns.position(|((_, ours), (_, theirs))| ours.digest128() != theirs.digest128()) {
            Some(at) => Err(differs("other values were read back".into())
                .in_column(self.schema.field(at).name())),
            None => Ok(()),
        }
    }
}

/// The one type that stands for all layouts of the same values.
fn plain(data_type: &DataType) -> DataType {
    map_leaves(&unpacked(data_type), &mut without_views)
}

fn differs(fault: String) -> Error {
    Error::corrupt(format!("verification failed, so nothing was written: {fault}"))
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow_array::{ArrayRef, Float64Array};

    use super::*;

    fn digest(batches: &[&[Option<f64>]]) -> Digest {
        let batch = |values: &[Option<f64>]| {
            let array: ArrayRef = Arc::new(Float64Array::from(values.to_vec()));
            RecordBatch::try_from_iter_with_nullable([("x", array, true)]).unwrap()
        };
        let mut digest = Digest::new(&batch(&[]).schema()).unwrap();
        batches.iter().for_each(|values| digest.update(&batch(values)).unwrap());
        digest
    }

    #[test]
    fn notices_any_change_but_that_of_batching() {
        let written = digest(&[&[Some(0.0), None, Some(1.0)]]);
        written.check_values(&digest(&[&[Some(0.0)], &[None, Some(1.0)]])).unwrap();
        for changed in [
            &[Some(-0.0), None, Some(1.0)][..],
            &[Some(0.0), Some(0.0), Some(1.0)],
            &[None, Some(0.0), Some(1.0)],
            &[Some(0.0), None],
        ] {
            assert!(written.check_values(&digest(&[changed])).is_err(), "{changed:?}");
        }
    }
}
