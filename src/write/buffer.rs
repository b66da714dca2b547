//! Collects rows until a row group is full, and decides where its pages end.

use std::ops::Range;

use arrow_array::{ArrayRef, RecordBatch};
use rayon::prelude::*;

use super::WriteOptions;
use super::row_group::Columns;
use crate::Result;
use crate::column::Tree;
use crate::column::shred::{ColumnBuffer, Shredded, common_dictionary};
use crate::column::slots::{SLOT_BYTES, Slots, child_arrays, measure};
use crate::format::limits;
use crate::threads::Threads;

/// The most bytes that one top-level column may have in a row group. Every slot counts for at least
/// `SLOT_BYTES`, so within this size no column can have more slots than a chunk allows.
const COLUMN_BYTES: usize = limits::CHUNK_VALUES * SLOT_BYTES;

/// Copying fewer values than this takes less time than waking other threads would.
const LEAST_FOR_THREADS: usize = 1 << 16;

pub(super) struct RowGroupBuffer {
    fields: Vec<FieldBuffer>,
    page_rows: Vec<u32>,
    rows_in_page: usize,
    rows: usize,
    has_reserved: bool,
    /// Each column that is an ordered dictionary, and the entries that this row group's keys share.
    ordered_dictionaries: Vec<(usize, Option<ArrayRef>)>,
}

struct FieldBuffer {
    column: ColumnBuffer,
    page_bytes: usize,
    bytes: usize,
}

#[derive(PartialEq)]
enum Room {
    Enough,
    PageFull,
    RowGroupFull,
}

impl RowGroupBuffer {
    pub fn new(tree: &Tree) -> Self {
        let field =
            |&root| FieldBuffer { column: ColumnBuffer::new(tree, root), page_bytes: 0, bytes: 0 };
        let is_ordered = |&id: &usize| tree.columns[id].field().dict_is_ordered() == Some(true);
        Self {
            fields: tree.roots.iter().map(field).collect(),
            page_rows: Vec::new(),
            rows_in_page: 0,
            rows: 0,
            has_reserved: false,
            ordered_dictionaries: (0..tree.columns.len())
                .filter(is_ordered)
                .map(|id| (id, None))
                .collect(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.rows == 0
    }

    /// Takes as many rows as fit from the front of `rows`, and removes them from that range. If any
    /// are left, the caller has to end the row group.
    pub fn fill(
        &mut self,
        tree: &Tree,
        batch: &RecordBatch,
        rows: &mut Range<usize>,
        options: &WriteOptions,
        threads: Option<&Threads>,
    ) -> Result<()> {
        if !self.shares_ordered_dictionaries(tree, batch) {
            return Ok(());
        }
        while rows.start < rows.end && self.rows < options.row_group_rows {
            // The bytes of each field in some of the next rows.
            let sizes = |next: Range<usize>| -> Vec<usize> {
                let slots = Slots::of(rows.start + next.start..rows.start + next.end);
                batch.columns().iter().map(|array| measure(array, &slots)).collect()
            };
            let mut count = rows
                .len()
                .min(options.page_rows - self.rows_in_page)
                .min(options.row_group_rows - self.rows);
            let mut added = sizes(0..count);
            if self.room(&added, options) != Room::Enough {
                match self.room(&sizes(0..1), options) {
                    Room::RowGroupFull if self.rows > 0 => return Ok(()),
                    Room::PageFull if self.rows_in_page > 0 => {
                        self.end_page();
                        continue;
                    }
                    _ => (count, added) = self.rows_that_fit(count, sizes, options),
                }
            }
            let slots = Slots::of(rows.start..rows.start + count);
            let append = |((field, array), bytes): ((&mut FieldBuffer, &ArrayRef), &usize)| {
                field.page_bytes = field.page_bytes.saturating_add(*bytes);
                field.bytes = field.bytes.saturating_add(*bytes);
                field.column.append(tree, array, &slots, None)
            };
            if let Some(threads) = threads.filter(|_| count * added.len() >= LEAST_FOR_THREADS) {
                threads.run(|| {
                    self.fields.par_iter_mut().zip(batch.columns()).zip(&added).try_for_each(append)
                })?;
            } else {
                self.fields.iter_mut().zip(batch.columns()).zip(&added).try_for_each(append)?;
            }
            rows.start += count;
            self.rows += count;
            self.rows_in_page += count;
            self.reserve(options);
            if self.rows_in_page == options.page_rows {
                self.end_page();
            }
        }
        Ok(())
    }

    pub fn finish(mut self, tree: &Tree) -> Result<Columns<Shredded>> {
        if self.rows_in_page > 0 {
            self.end_page();
        }
        let mut columns = Vec::with_capacity(tree.columns.len());
        self.fields.into_iter().try_for_each(|field| field.column.finish(tree, &mut columns))?;
        Ok(Columns { page_rows: self.page_rows, columns })
    }

    /// Sizes the buffers for a full row group, once enough rows have come to tell how large that is.
    /// If they grew by doubling instead, the thousands of buffers of a wide table would take several
    /// times the memory budget.
    fn reserve(&mut self, options: &WriteOptions) {
        if self.has_reserved {
            return;
        }
        let bytes = || self.fields.iter().map(|field| field.bytes as f64);
        let factor = (options.row_group_rows as f64 / self.rows as f64)
            .min(options.row_group_bytes as f64 / bytes().sum::<f64>())
            .min(COLUMN_BYTES as f64 / bytes().fold(0.0, f64::max));
        self.has_reserved = factor <= 32.0;
        if self.has_reserved {
            // It reserves a little extra, since later text may be longer.
            self.fields.iter_mut().for_each(|field| field.column.reserve(factor * 1.05));
        }
    }

    /// Finds by bisection how many of the next rows fit, given that `too_many` of them do not.
    /// Returns that number, and the bytes of each field in those rows. The number is at least 1,
    /// even if a single row does not fit.
    fn rows_that_fit(
        &self,
        mut too_many: usize,
        sizes: impl Fn(Range<usize>) -> Vec<usize>,
        options: &WriteOptions,
    ) -> (usize, Vec<usize>) {
        let (mut count, mut added) = (1, sizes(0..1));
        while count + 1 < too_many {
            // Sizes add up over rows, so those that are known to fit are not measured again.
            let middle = count.midpoint(too_many);
            let mut more = sizes(count..middle);
            more.iter_mut()
                .zip(&added)
                .for_each(|(more, &added)| *more = more.saturating_add(added));
            if self.room(&more, options) == Room::Enough {
                (count, added) = (middle, more);
            } else {
                too_many = middle;
            }
        }
        (count, added)
    }

    fn room(&self, added: &[usize], options: &WriteOptions) -> Room {
        let fields = || self.fields.iter().zip(added);
        let bytes = || fields().map(|(field, &added)| field.bytes.saturating_add(added));
        if bytes().fold(0, usize::saturating_add) > options.row_group_bytes
            || bytes().any(|bytes| bytes > COLUMN_BYTES)
        {
            Room::RowGroupFull
        } else if fields().any(|(field, &added)| field.page_bytes + added > options.page_bytes) {
            Room::PageFull
        } else {
            Room::Enough
        }
    }

    fn end_page(&mut self) {
        self.page_rows.push(std::mem::take(&mut self.rows_in_page) as u32);
        for field in &mut self.fields {
            field.column.end_page();
            field.page_bytes = 0;
        }
    }

    /// Whether the batch's ordered dictionaries agree with those of the rows so far. A row group stores
    /// each of them once, so a batch that orders the entries differently must start a new row group.
    fn shares_ordered_dictionaries(&mut self, tree: &Tree, batch: &RecordBatch) -> bool {
        self.ordered_dictionaries.iter_mut().all(|(column, shared)| {
            let entries = array_of(tree, batch, *column + 1);
            *shared = shared
                .as_ref()
                .map_or(Some(entries.clone()), |shared| common_dictionary(shared, &entries));
            shared.is_some()
        })
    }
}

fn array_of(tree: &Tree, batch: &RecordBatch, column: usize) -> ArrayRef {
    let position = |siblings: &[usize]| siblings.partition_point(|&sibling| sibling < column);
    match tree.columns[column].parent() {
        Some(parent) => child_arrays(&array_of(tree, batch, parent))
            .swap_remove(position(tree.columns[parent].children())),
        None => batch.column(position(&tree.roots)).clone(),
    }
}
