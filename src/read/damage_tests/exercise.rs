//! Does all that a reader can to a file that may be damaged. The fuzz targets include this too.

use std::hash::{DefaultHasher, Hash, Hasher};

use crate::arrow_array::{Array, ArrayRef, RecordBatch, Scalar, make_array};
use crate::codec::KernelPath;
use crate::{ErrorKind, Metadata, Predicate, ReadOptions, Reader, Result, RowSelection};

/// A few sound bytes can stand for millions of values, which would only slow the search.
const MOST_CLAIMED: u64 = 1 << 16;

/// The footer and trailer for a footer's message, in a zstd frame of one raw block.
pub fn tail(message: &[u8]) -> Vec<u8> {
    let size = message.len() as u32;
    let mut tail = vec![0x28, 0xb5, 0x2f, 0xfd, 0xa0];
    tail.extend(size.to_le_bytes());
    tail.extend(&(size << 3 | 1).to_le_bytes()[..3]);
    tail.extend(message);
    tail.extend([tail.len() as u32, 0, 1].map(u32::to_le_bytes).concat());
    tail.extend(b"PCOF");
    tail
}

/// The file for a *loose* one: a file up to its footer, then the footer's message uncompressed, then
/// the size of that as a `u16`.
pub fn assemble(loose: &[u8]) -> Option<Vec<u8>> {
    let (rest, size) = loose.split_last_chunk()?;
    let (body, message) = rest.split_at(rest.len().checked_sub(u16::from_le_bytes(*size).into())?);
    Some([body, &tail(message)].concat())
}

/// Damage is never the caller's fault, nor the disk's.
pub fn unless_damaged<T>(result: Result<T>) -> Option<T> {
    let check = |error: crate::Error| {
        assert!(matches!(error.kind(), ErrorKind::Corrupt | ErrorKind::Unsupported), "{error:?}");
    };
    result.map_err(check).ok()
}

/// Returns whether all the statistics that need no index could be read.
pub fn exercise_footer(metadata: &Metadata) -> bool {
    let statistics = |column| unless_damaged(metadata.file_statistics(column));
    let found: Vec<_> = (0..metadata.columns().len()).filter_map(statistics).collect();
    found.iter().flat_map(|found| [&found.min, &found.max]).for_each(validate);
    found.len() == metadata.columns().len()
}

/// Panics on an invalid array, if kernel paths disagree, or if a file that verifies does not read.
/// Returns whether it verifies.
pub fn exercise(file: Vec<u8>) -> bool {
    let size = file.len() as u64;
    let Some(reader) = unless_damaged(Reader::from_bytes(file)) else { return false };
    let metadata = reader.metadata();
    let mut all_read = exercise_footer(metadata);
    let mut claimed = metadata.row_count();
    for column in 0..metadata.columns().len() {
        all_read &= unless_damaged(reader.load_indexes(&[column])).is_some();
        for group in 0..metadata.row_groups().len() {
            let Ok(chunk) = metadata.chunk(column, group) else { break };
            let sizes = chunk.pages().iter().map(|page| page.value_count() + page.decoded_size());
            claimed += sizes.sum::<u64>();
            for found in [metadata.page_statistics(column, group)]
                .into_iter()
                .chain((group == 0).then(|| metadata.row_group_statistics(column)))
            {
                let found = unless_damaged(found);
                all_read &= found.is_some();
                found.iter().flat_map(|found| [&found.min, &found.max]).for_each(validate);
            }
        }
    }
    if claimed > MOST_CLAIMED + 16 * size {
        return false;
    }

    let scan = |options: ReadOptions| {
        let batches = reader.scan(&options).and_then(|scan| Ok(scan.collect::<Result<_, _>>()?));
        unless_damaged::<Vec<_>>(batches).map(|batches| fingerprint(&batches))
    };
    let whole: Vec<_> =
        KernelPath::available().map(|path| path.force(|| scan(ReadOptions::new()))).collect();
    assert!(whole.iter().all(|other| *other == whole[0]), "the kernel paths disagree: {whole:?}");
    let rows = metadata.row_count();
    let some = RowSelection::from_rows((0..rows).filter(|row| row % 7 % 3 == 1));
    all_read &= whole[0].is_some();
    all_read &= scan(ReadOptions::new().with_rows(some).with_views(true)).is_some();
    if rows > 0 {
        let taken = unless_damaged(reader.take(&[rows - 1, 0, rows / 2, 0], &ReadOptions::new()));
        all_read &= taken.map(|batches| fingerprint(&batches)).is_some();
    }
    exercise_filters(&reader);
    let damage = reader.verify().unwrap();
    let verifies = damage.is_empty();
    for error in damage {
        unless_damaged::<()>(Err(error));
    }
    assert!(all_read || !verifies, "the file verifies but does not read");
    verifies
}

/// Seeks the least value of each column. A damaged schema may repeat a name or lack a type's order,
/// so any error is allowed here.
fn exercise_filters(reader: &Reader) {
    let metadata = reader.metadata();
    for (id, column) in metadata.columns().iter().enumerate() {
        let Ok(statistics) = metadata.file_statistics(id) else { continue };
        let least = Predicate::equal(column.path(), Scalar::new(statistics.min));
        let options = ReadOptions::new().with_columns([column.path()]).with_filter(least);
        let batches = reader.scan(&options).into_iter().flatten().flatten();
        batches.for_each(|batch| batch.columns().iter().for_each(validate));
    }
}

fn validate(array: &ArrayRef) {
    array.to_data().validate_full().unwrap();
}

/// Validates the batches, and hashes their buffers.
fn fingerprint(batches: &[RecordBatch]) -> u64 {
    fn add(array: &ArrayRef, hasher: &mut DefaultHasher) {
        let data = array.to_data();
        data.buffers().iter().for_each(|buffer| buffer.as_slice().hash(hasher));
        data.nulls().map(|nulls| nulls.validity()).hash(hasher);
        data.child_data().iter().for_each(|child| add(&make_array(child.clone()), hasher));
    }
    let mut hasher = DefaultHasher::new();
    for array in batches.iter().flat_map(RecordBatch::columns) {
        validate(array);
        add(array, &mut hasher);
    }
    hasher.finish()
}
