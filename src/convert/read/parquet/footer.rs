//! Reads a Parquet footer, and mends what some writers get wrong in it.

use std::sync::Arc;

use bytes::Bytes;
use parquet::basic::{ConvertedType, LogicalType};
use parquet::errors::ParquetError;
use parquet::file::metadata::{
    ColumnChunkMetaData, FileMetaData, ParquetMetaData, ParquetMetaDataReader, RowGroupMetaData,
};
use parquet::schema::types::{SchemaDescriptor, TypePtr};

use super::{damaged, thrift};
use crate::convert::input::Input;
use crate::convert::logical::annotation::{annotated_leaf, with_children};
use crate::{Error, ErrorKind, Result};

/// What follows the plain footer of a file whose columns are encrypted: a nonce and a tag.
const SIGNATURE_BYTES: usize = 28;

pub(super) fn read(input: &Input) -> Result<ParquetMetaData> {
    let bytes = read_bytes(input)?;
    ParquetMetaDataReader::decode_metadata(&bytes).or_else(|error| {
        let mended = thrift::without_mistyped_fields(&bytes);
        let parsed = mended.and_then(|bytes| ParquetMetaDataReader::decode_metadata(&bytes).ok());
        parsed.ok_or_else(|| damaged(error))
    })
}

/// Whether the `parquet` crate would misread the file unless its footer is [mended](mend).
pub(super) fn has_faults(file: &ParquetMetaData) -> bool {
    let mut chunks = file.row_groups().iter().flat_map(RowGroupMetaData::columns);
    file.file_metadata().num_rows() != row_count(file) || chunks.any(has_false_dictionary_offset)
}

/// Some writers leave the file's row count at 0, and the crate then reads no rows at all.
fn row_count(file: &ParquetMetaData) -> i64 {
    file.row_groups().iter().map(RowGroupMetaData::num_rows).fold(0, i64::saturating_add)
}

/// Some writers give a dictionary offset of 0 to a chunk that has no dictionary page.
fn has_false_dictionary_offset(chunk: &ColumnChunkMetaData) -> bool {
    chunk.dictionary_page_offset() == Some(0)
}

/// The footer that the crate is given: without [faults](has_faults), without the writer's Arrow
/// schema, and with [plain annotations](with_plain_annotations).
pub(super) fn mend(file: &ParquetMetaData) -> Result<ParquetMetaData, ParquetError> {
    let old = file.file_metadata();
    let schema = with_plain_annotations(&old.schema_descr().root_schema_ptr())?;
    let head = FileMetaData::new(
        old.version(),
        row_count(file),
        old.created_by().map(str::to_owned),
        None,
        Arc::new(SchemaDescriptor::new(schema)),
        old.column_orders().cloned(),
    );
    let mut row_groups = file.row_groups().to_vec();
    for chunk in row_groups.iter_mut().flat_map(RowGroupMetaData::columns_mut) {
        if has_false_dictionary_offset(chunk) {
            *chunk = chunk.clone().into_builder().set_dictionary_page_offset(None).build()?;
        }
    }
    Ok(ParquetMetaData::new(head, row_groups))
}

/// Replaces the annotations that the crate handles badly. Intervals and UUIDs become bare bytes,
/// because the crate would drop part of an interval. Enums and JSON become `STRING`, so that the
/// crate checks them for UTF-8. [`super::types`] restores their meaning.
fn with_plain_annotations(node: &TypePtr) -> Result<TypePtr, ParquetError> {
    if node.is_group() {
        let children = node.get_fields().iter().map(with_plain_annotations);
        return Ok(with_children(node, children.collect::<Result<_, _>>()?));
    }
    let info = node.get_basic_info();
    match (info.logical_type_ref(), info.converted_type()) {
        (Some(LogicalType::Uuid), _) | (_, ConvertedType::INTERVAL) => {
            annotated_leaf(node, None, ConvertedType::NONE)
        }
        (_, ConvertedType::ENUM | ConvertedType::JSON) => {
            annotated_leaf(node, Some(LogicalType::String), ConvertedType::UTF8)
        }
        _ => Ok(node.clone()),
    }
}

fn read_bytes(input: &Input) -> Result<Bytes> {
    let size = input.size();
    let tail = input.read_range(size.saturating_sub(64 << 10)..size)?;
    let length = match tail[..] {
        [.., a, b, c, d, b'P', b'A', b'R', b'1'] => u64::from(u32::from_le_bytes([a, b, c, d])),
        [.., b'P', b'A', b'R', b'E'] => return Err(encrypted()),
        _ => {
            return Err(Error::corrupt(
                "not a Parquet file, or cut short: it does not end in PAR1",
            ));
        }
    };
    match (size.checked_sub(length + 8), (tail.len() as u64).checked_sub(length + 8)) {
        (_, Some(start)) => Ok(tail.slice(start as usize..tail.len() - 8)),
        (Some(start), None) => input.read_range(start..size - 8),
        (None, _) => Err(Error::corrupt("the Parquet footer is said to be larger than the file")),
    }
}

fn encrypted() -> Error {
    Error::unsupported(
        "this Parquet file is encrypted; write a decrypted copy with a tool that has its keys",
    )
}

/// Replaces an error about damage if the real cause is encryption. Encrypted columns under an
/// unencrypted footer look like damage, but such a footer is followed by a signature.
pub(super) fn unless_encrypted(input: &Input, error: Error) -> Error {
    let is_signed = |footer: Bytes| {
        let unsigned = &footer[..footer.len().saturating_sub(SIGNATURE_BYTES)];
        ParquetMetaDataReader::decode_metadata(unsigned).is_ok()
    };
    if error.kind() == ErrorKind::Corrupt && read_bytes(input).is_ok_and(is_signed) {
        encrypted()
    } else {
        error
    }
}
