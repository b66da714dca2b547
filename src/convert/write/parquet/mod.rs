//! Parquet with zstd, with metadata where every reader finds it.

mod ordered;
mod types;

use std::collections::BTreeMap;
use std::io::Write;
use std::sync::Arc;

use arrow_array::{Array, ArrayRef, RecordBatch, UInt64Array};
use arrow_schema::{Field, Schema, SchemaRef};
use parquet::arrow::arrow_writer::ArrowWriterOptions;
use parquet::arrow::{ARROW_SCHEMA_META_KEY, ArrowWriter};
use parquet::basic::{Compression, SortOrder, ZstdLevel};
use parquet::errors::ParquetError;
use parquet::file::metadata::{KeyValue, SortingColumn};
use parquet::file::properties::{EnabledStatistics, WriterProperties};

use self::ordered::OrderKeepingWriter;
use self::types::Types;
use crate::column::no_such_column;
use crate::convert::OutputOptions;
use crate::convert::logical::wide_integer::WideInteger;
use crate::convert::logical::{WRITER_NAME, hint, leaves, members, values};
use crate::{Error, Result};

const ROW_GROUP_BYTES: usize = 128 << 20;
const ZSTD_LEVEL: i32 = 3;

/// Settings for Parquet output in the `parquet` crate's own terms, as SQL's options give them.
#[derive(Clone, Debug)]
pub struct ParquetSettings {
    /// The table's metadata and sort order are added to these.
    pub properties: WriterProperties,
    /// Whether the Arrow schema is written as a hint.
    pub has_hint: bool,
}

impl Default for ParquetSettings {
    fn default() -> Self {
        let level = ZstdLevel::try_new(ZSTD_LEVEL).expect("zstd has this level");
        let properties = WriterProperties::builder()
            .set_created_by(format!("{WRITER_NAME} {}", env!("CARGO_PKG_VERSION")))
            .set_compression(Compression::ZSTD(level))
            .set_max_row_group_bytes(Some(ROW_GROUP_BYTES));
        Self { properties: properties.build(), has_hint: true }
    }
}

pub(super) struct ParquetWriter<W: Write + Send> {
    stored: SchemaRef,
    engine: Engine<W>,
    notes: Vec<String>,
}

enum Engine<W: Write + Send> {
    Plain(Box<ArrowWriter<W>>),
    OrderKeeping(Box<OrderKeepingWriter<W>>),
}

impl<W: Write + Send> ParquetWriter<W> {
    /// Fails if Parquet has no type for a column, or the options do not fit the table.
    pub fn new(sink: W, schema: &Schema, options: &OutputOptions) -> Result<Self> {
        if schema.fields().is_empty() {
            return Err(Error::unsupported("Parquet cannot hold a table with no columns"));
        }
        let types = Types::of(schema)?;
        let settings = ArrowWriterOptions::new()
            .with_properties(properties(&types, options)?)
            .with_parquet_schema(types.parquet)
            .with_skip_arrow_metadata(true);
        let stored = Arc::new(types.stored);
        let writer =
            ArrowWriter::try_new_with_options(sink, stored.clone(), settings).map_err(failed)?;
        let engine = match stored.fields().iter().any(|field| ordered::is_ordered(field)) {
            true => Engine::OrderKeeping(OrderKeepingWriter::new(writer, &stored)?.into()),
            false => Engine::Plain(writer.into()),
        };
        Ok(Self { stored, engine, notes: types.notes })
    }

    /// Fails on a value that Parquet cannot hold.
    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let columns = batch.columns().iter().zip(self.stored.fields()).map(|(array, field)| {
            to_stored(array, field).map_err(|error| error.in_column(field.name()))
        });
        let batch = RecordBatch::try_new(self.stored.clone(), columns.collect::<Result<_>>()?)?;
        match &mut self.engine {
            Engine::Plain(writer) => writer.write(&batch).map_err(failed),
            Engine::OrderKeeping(writer) => writer.write(&batch),
        }
    }

    /// Gives back the sink, with a note on each thing that was not kept.
    pub fn finish(self) -> Result<(W, Vec<String>)> {
        let sink = match self.engine {
            Engine::Plain(writer) => writer.into_inner().map_err(failed)?,
            Engine::OrderKeeping(writer) => writer.finish()?,
        };
        Ok((sink, self.notes))
    }
}

fn to_stored(array: &ArrayRef, field: &Field) -> Result<ArrayRef> {
    let parts = leaves(members(field.data_type()));
    let is_examined = array.data_type() != field.data_type()
        || parts.iter().any(|leaf| leaf.data_type().is_decimal());
    // A slice of a list array still holds the items of rows outside the slice. Those must not cause
    // an error, so only the rows of the slice are copied out.
    let array = match is_examined && !parts.is_empty() {
        true => {
            let rows = UInt64Array::from_iter_values(0..array.len() as u64);
            &arrow_select::take::take(array, &rows, None)?
        }
        false => array,
    };
    let stored = values::convert(array, field)?;
    values::check_decimals(&stored)?;
    Ok(stored)
}

fn properties(types: &Types, options: &OutputOptions) -> Result<WriterProperties> {
    if options.page_rows == Some(0) || options.row_group_rows == Some(0) {
        return Err(Error::invalid_argument("a page or a row group holds at least one row"));
    }
    let (settings, columns) = (&options.settings.parquet, &types.parquet);
    let mut metadata: BTreeMap<_, _> = (options.metadata.iter().chain(types.hint.metadata()))
        .map(|(key, value)| (key.clone(), Some(value.clone())))
        .collect();
    let given = settings.properties.key_value_metadata().into_iter().flatten();
    metadata.extend(given.map(|entry| (entry.key.clone(), entry.value.clone())));
    metadata.remove(ARROW_SCHEMA_META_KEY);
    if settings.has_hint {
        metadata.insert(ARROW_SCHEMA_META_KEY.into(), Some(hint::encode(&types.hint)));
    }
    let metadata = metadata.into_iter().map(|(key, value)| KeyValue { key, value }).collect();

    // These columns get no statistics and cannot be sort keys, because their stored bytes do not
    // sort as their values do.
    let stored = leaves(types.stored.fields());
    let has_no_order = |leaf: usize| {
        WideInteger::marked_on(stored[leaf]).is_some()
            || columns.column(leaf).sort_order() == SortOrder::UNDEFINED
    };
    let sorting = options.sort_order.iter().filter(|_| options.surely_sorted).map_while(|key| {
        let leaf = (0..columns.num_columns())
            .find(|&leaf| columns.get_column_root_idx(leaf) == key.field)?;
        let column = SortingColumn {
            column_idx: leaf as i32,
            descending: key.descending,
            nulls_first: key.nulls_first,
        };
        (columns.get_column_root(leaf).is_primitive() && !has_no_order(leaf)).then_some(column)
    });
    let mut properties = (settings.properties.clone().into_builder())
        .set_key_value_metadata(Some(metadata))
        .set_sorting_columns(Some(sorting.collect::<Vec<_>>()).filter(|keys| !keys.is_empty()));
    for leaf in (0..columns.num_columns()).filter(|&leaf| has_no_order(leaf)) {
        let path = columns.column(leaf).path().clone();
        properties = properties.set_column_statistics_enabled(path, EnabledStatistics::None);
    }
    if let Some(rows) = options.row_group_rows {
        properties = properties.set_max_row_group_row_count(Some(rows));
    }
    if let Some(rows) = options.page_rows {
        properties =
            properties.set_data_page_row_count_limit(rows).set_write_batch_size(rows.min(1024));
    }
    let paths: Vec<_> = columns.columns().iter().map(|leaf| leaf.path().string()).collect();
    for name in &options.bloom_filters {
        let Some(leaf) = paths.iter().position(|path| path == name) else {
            return Err(no_such_column(name, paths.iter().map(String::as_str)));
        };
        properties =
            properties.set_column_bloom_filter_enabled(columns.column(leaf).path().clone(), true);
    }
    Ok(properties.build())
}

fn failed(error: ParquetError) -> Error {
    let cause = match error {
        ParquetError::External(error) => match error.downcast::<std::io::Error>() {
            Ok(error) => return (*error).into(),
            Err(error) => error.to_string(),
        },
        ParquetError::General(cause)
        | ParquetError::NYI(cause)
        | ParquetError::ArrowError(cause) => cause,
        other => other.to_string(),
    };
    Error::unsupported(format!("the table cannot be written as Parquet: {cause}"))
}
