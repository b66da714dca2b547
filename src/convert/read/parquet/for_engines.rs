//! What a query engine with a Parquet reader of its own needs in order to agree with ours.

use std::sync::Arc;

use arrow_array::{RecordBatch, RecordBatchOptions, new_null_array};
use arrow_schema::{Field, Schema, SchemaRef};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use object_store::ObjectMeta;
use parquet::file::metadata::ParquetMetaData;

use super::footer::{self, unless_encrypted};
use super::types::Types;
use crate::Result;
use crate::convert::input::Input;
use crate::convert::{Batches, blocking, guarded};
use crate::dataset::{Merger, cast_exactly, with_room_for};
use crate::store::Location;

/// One version of a Parquet file, as the converter sees it.
pub struct ParquetFile {
    input: Input,
    schema: SchemaRef,
    rows: u64,
    parquet_crate_reads_it: bool,
}

impl ParquetFile {
    /// Reads what is needed to know the file's schema. `parsed` is the file's footer, if the
    /// `parquet` crate could parse it.
    ///
    /// # Errors
    ///
    /// `Io` if the file cannot be read, and `Corrupt` if it is not Parquet or is damaged.
    /// `Unsupported` if it is encrypted, or has a column that cannot be read exactly.
    pub async fn open(
        location: Location,
        meta: ObjectMeta,
        parsed: Option<Arc<ParquetMetaData>>,
    ) -> Result<Self> {
        let input = Input::new(location, meta, None);
        blocking(move || {
            let describe = || {
                let footer =
                    parsed.clone().map_or_else(|| footer::read(&input).map(Arc::new), Ok)?;
                let types = Types::of(&input, &footer)?;
                Ok(Self {
                    input: input.clone(),
                    rows: types.stored.metadata().file_metadata().num_rows().max(0) as u64,
                    parquet_crate_reads_it: parsed.is_some() && types.suit_the_crate(&footer),
                    schema: types.schema,
                })
            };
            guarded(describe).map_err(|error| unless_encrypted(&input, error).in_file(input.name()))
        })
        .await
    }

    /// The columns that the converter gives.
    pub fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    /// Whether the `parquet` crate, without our corrections, reads this file correctly: that is, as
    /// values that a cast turns into the converter's.
    pub fn parquet_crate_reads_it(&self) -> bool {
        self.parquet_crate_reads_it
    }

    /// The columns of all the files, with the metadata on which they agree.
    ///
    /// # Errors
    ///
    /// Fails if the files have a column with types that no single type can hold.
    pub fn merged_schema(files: &[Arc<Self>]) -> Result<Schema> {
        let merger = Merger { prefers_stored_types: true, advice: "query the files separately" };
        let Some(first) = files.first() else { return Ok(Schema::empty()) };
        let Schema { mut fields, mut metadata } = Schema::clone(&first.schema);
        for file in &files[1..] {
            let merged = merger.merge(&fields, file.schema.fields());
            fields = merged.map_err(|error| error.in_file(file.input.name()))?;
            metadata.retain(|key, value| file.schema.metadata().get(key) == Some(value));
        }
        if files.len() > 1 {
            // The keys of a dictionary must be wide enough for the values of all the files. A column
            // that is not nested has at most one distinct value for each row.
            let rows = files.iter().map(|file| file.rows).fold(0, u64::saturating_add);
            let values =
                |field: &Field| if field.data_type().is_nested() { u64::MAX } else { rows };
            fields = fields.iter().map(|field| with_room_for(field, values(field))).collect();
        }
        Ok(Schema::new_with_metadata(fields, metadata))
    }

    /// Reads these columns by name with the converter's reader. One that the file lacks is null,
    /// and a cast that would change a value is an error.
    pub fn read(&self, wanted: SchemaRef) -> BoxStream<'static, Result<RecordBatch>> {
        let (input, name) = (self.input.clone(), self.input.name().to_owned());
        let start = blocking(move || {
            let file = super::open(&input)?;
            let is_wanted =
                |&at: &usize| wanted.fields().find(file.schema.field(at).name()).is_some();
            let columns: Vec<_> = (0..file.schema.fields().len()).filter(is_wanted).collect();
            let batches = (file.start)(&columns)?.map(move |batch| conform(&batch?, &wanted));
            Ok(Box::new(batches) as Batches)
        });
        let next = |mut batches: Batches| {
            blocking(move || Ok(batches.next().transpose()?.map(|batch| (batch, batches))))
        };
        let batches = stream::once(start).map_ok(move |batches| stream::try_unfold(batches, next));
        batches.try_flatten().map_err(move |error| error.in_file(&name)).boxed()
    }
}

fn conform(batch: &RecordBatch, wanted: &SchemaRef) -> Result<RecordBatch> {
    let columns = wanted.fields().iter().map(|field| match batch.column_by_name(field.name()) {
        Some(array) => {
            cast_exactly(array, field.data_type()).map_err(|error| error.in_column(field.name()))
        }
        None => Ok(new_null_array(field.data_type(), batch.num_rows())),
    });
    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    Ok(RecordBatch::try_new_with_options(
        wanted.clone(),
        columns.collect::<Result<_>>()?,
        &options,
    )?)
}
