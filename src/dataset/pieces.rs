//! Cutting a dataset into parts that can be read apart.

use std::ops::Range;
use std::sync::Arc;

use super::{Dataset, DatasetFile};
use crate::{Error, Metadata, Result};

/// A row counts as at least one stored bit, since rows that take no bytes still take time to read.
const ROWS_FOR_A_BYTE: u64 = 8;

/// A row group or a page: consecutive rows of one file that are never cut apart.
struct Stretch<'a> {
    file: &'a DatasetFile,
    rows: Range<u64>,
    bytes: u64,
}

impl Dataset {
    /// Cuts the dataset into pieces of about even size, each holding about `bytes` stored bytes or
    /// less. Their rows, one piece after another, are the dataset's.
    ///
    /// Each piece is a dataset with the same columns, which another thread can read, or another
    /// process after [`to_bytes`](Self::to_bytes). Small files share a piece. Large ones are cut
    /// between row groups, or between pages if a row group is too large. No piece is empty.
    ///
    /// # Errors
    ///
    /// `bytes` is 0, or a footer cannot be read.
    pub async fn pieces(&self, bytes: u64) -> Result<Vec<Dataset>> {
        if bytes == 0 {
            return Err(Error::invalid_argument("a piece must hold at least 1 byte"));
        }
        let files = self.files.iter().zip(self.footers().await?);
        let stretches: Vec<_> =
            files.flat_map(|(file, footer)| stretches(file, &footer, bytes)).collect();
        let total: u128 = stretches.iter().map(|stretch| u128::from(stretch.bytes)).sum();
        let count = total.div_ceil(bytes.into());

        let mut pieces: Vec<Vec<DatasetFile>> = Vec::new();
        let (mut offset, mut last_number, mut last_file) = (0, None, std::ptr::null());
        for Stretch { file, rows, bytes } in stretches {
            // Lay all the stretches end to end. Each goes to the piece in which its middle lies.
            let number = (offset + u128::from(bytes / 2)).saturating_mul(count) / total;
            offset += u128::from(bytes);
            if last_number.replace(number) != Some(number) {
                pieces.push(Vec::new());
            }
            let piece = pieces.last_mut().expect("the first stretch has begun a piece");
            let is_same_file = std::ptr::eq(std::mem::replace(&mut last_file, file), file);
            match piece.last_mut().and_then(|part| part.rows.as_mut()) {
                Some(earlier) if is_same_file => earlier.end = rows.end,
                _ => piece.push(file.with(Arc::clone(&file.listed), Some(rows))),
            }
        }
        Ok(pieces.into_iter().map(|files| self.with_files(files)).collect())
    }
}

/// A file's row groups, with the pages in place of each that is larger than `most_bytes`.
fn stretches<'a>(file: &'a DatasetFile, footer: &Metadata, most_bytes: u64) -> Vec<Stretch<'a>> {
    let (own, mut stretches) = (file.rows_in(footer), Vec::new());
    for group in footer.row_groups() {
        let (stored, group_rows) = (group.byte_range(), group.row_count() as u64);
        let group_bytes = (stored.end - stored.start).max(group_rows / ROWS_FOR_A_BYTE);
        let lengths = match group_bytes > most_bytes {
            true => group.page_rows().iter().map(|&rows| u64::from(rows)).collect(),
            false => vec![group_rows],
        };
        let mut start = group.first_row();
        for length in lengths {
            let rows = start.max(own.start)..own.end.min(start + length);
            start += length;
            if !rows.is_empty() {
                let share = u128::from(group_bytes) * u128::from(rows.end - rows.start);
                let bytes = ((share / u128::from(group_rows)) as u64).max(1);
                stretches.push(Stretch { file, rows, bytes });
            }
        }
    }
    stretches
}
