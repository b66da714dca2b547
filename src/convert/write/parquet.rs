//! Parquet with zstd, with metadata where every reader finds it.

use std::io::Write;

use arrow_schema::{DataType, SchemaRef};
use parquet::arrow::{ARROW_SCHEMA_META_KEY, ArrowSchemaConverter, ArrowWriter};
use parquet::basic::{Compression, ZstdLevel};
use parquet::errors::ParquetError;
use parquet::file::metadata::{KeyValue, SortingColumn};
use parquet::file::properties::WriterProperties;

use crate::column::no_such_column;
use crate::convert::OutputOptions;
use crate::convert::types::{map_leaves, unpacked};
use crate::{Error, Result};

const ROW_GROUP_BYTES: usize = 128 << 20;

pub(super) fn writer<W: Write + Send>(
    sink: W,
    schema: SchemaRef,
    options: &OutputOptions,
) -> Result<ArrowWriter<W>> {
    if schema.fields().is_empty() {
        return Err(Error::unsupported("Parquet cannot hold a table with no columns"));
    }
    if let Some(field) = schema.fields().iter().find(|field| has_union(field.data_type())) {
        let message =
            "Parquet has no union type; write .arrow, or leave the column out with --columns";
        return Err(Error::unsupported(message).in_column(field.name()));
    }
    if options.page_rows == Some(0) || options.row_group_rows == Some(0) {
        return Err(Error::invalid_argument("a page or a row group holds at least one row"));
    }
    let leaves = ArrowSchemaConverter::new().convert(&schema).map_err(failed)?;

    let mut metadata = options.metadata.clone();
    metadata.extend(schema.metadata().clone());
    metadata.remove(ARROW_SCHEMA_META_KEY);
    let metadata = metadata.into_iter().map(|(key, value)| KeyValue::new(key, value)).collect();
    let sorting = options.sort_order.iter().filter(|_| options.surely_sorted).map_while(|key| {
        let leaf = (0..leaves.num_columns())
            .find(|&leaf| leaves.get_column_root_idx(leaf) == key.field)?;
        let column = SortingColumn {
            column_idx: leaf as i32,
            descending: key.descending,
            nulls_first: key.nulls_first,
        };
        leaves.get_column_root(leaf).is_primitive().then_some(column)
    });
    let mut properties = WriterProperties::builder()
        .set_compression(Compression::ZSTD(ZstdLevel::try_new(3).map_err(failed)?))
        .set_max_row_group_bytes(Some(ROW_GROUP_BYTES))
        .set_key_value_metadata(Some(metadata))
        .set_sorting_columns(Some(sorting.collect::<Vec<_>>()).filter(|keys| !keys.is_empty()));
    if let Some(rows) = options.row_group_rows {
        properties = properties.set_max_row_group_row_count(Some(rows));
    }
    if let Some(rows) = options.page_rows {
        properties =
            properties.set_data_page_row_count_limit(rows).set_write_batch_size(rows.min(1024));
    }
    let paths: Vec<_> = leaves.columns().iter().map(|leaf| leaf.path().string()).collect();
    for name in &options.bloom_filters {
        let Some(leaf) = paths.iter().position(|path| path == name) else {
            return Err(no_such_column(name, paths.iter().map(String::as_str)));
        };
        properties =
            properties.set_column_bloom_filter_enabled(leaves.column(leaf).path().clone(), true);
    }
    ArrowWriter::try_new(sink, schema, Some(properties.build())).map_err(failed)
}

/// arrow-rs panics on these.
fn has_union(data_type: &DataType) -> bool {
    let mut found = false;
    map_leaves(&unpacked(data_type), &mut |leaf| {
        found |= matches!(leaf, DataType::Union(..));
        leaf.clone()
    });
    found
}

pub(super) fn failed(error: ParquetError) -> Error {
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
