//! Checks a whole file, a row group at a time, with no I/O of its own.

use std::cmp::Ordering;
use std::collections::{BTreeSet, HashSet};
use std::ops::Range;
use std::sync::Arc;

use arrow_array::{Array, ArrayRef};
use arrow_schema::DataType;

use super::{FileBytes, Metadata, Projection, RowGroupReader, Window};
use crate::column::assemble::AssemblyError;
use crate::column::bounds;
use crate::column::membership::Probe;
use crate::column::shred::Shredded;
use crate::column::slots::{Slots, for_each_key};
use crate::format::{MinOrMax, Order, StoredStatistics, trailer};
use crate::write::SortCheck;
use crate::{Error, ErrorKind, Result};

pub(crate) struct Verifier {
    metadata: Arc<Metadata>,
    /// `None` until the indexes are checked.
    next_row_group: Option<usize>,
    sort_check: SortCheck,
    damage: Vec<Error>,
    /// The messages in `damage`. A fault shows up again in every page and column that depends on the
    /// faulty part, and should be reported only once.
    reported: HashSet<String>,
}

impl Verifier {
    pub fn new(metadata: Arc<Metadata>) -> Self {
        let sort_check = SortCheck::new(metadata.sort_order());
        Self {
            metadata,
            next_row_group: None,
            sort_check,
            damage: Vec::new(),
            reported: HashSet::new(),
        }
    }

    /// What to fetch for the next [`Self::check`]; `None` when all is checked.
    pub fn next_ranges(&self) -> Option<Vec<Range<u64>>> {
        let metadata = &self.metadata;
        Some(FileBytes::default().missing(match self.next_row_group {
            None => vec![
                0..trailer::MAGIC.len() as u64,
                metadata.footer.data_end()..metadata.file_size() - metadata.footer_size(),
            ],
            Some(number) => vec![metadata.row_groups().get(number)?.byte_range()],
        }))
    }

    pub fn check(&mut self, fetched: &FileBytes) {
        match self.next_row_group {
            None => self.check_indexes(fetched),
            Some(number) => self.check_row_group(number, fetched),
        }
        self.next_row_group = Some(self.next_row_group.map_or(0, |number| number + 1));
    }

    pub fn finish(mut self) -> Vec<Error> {
        if !self.sort_check.holds() {
            self.record_damage(Err::<(), _>(Error::corrupt(
                "the rows are not in the order that the footer records",
            )));
        }
        self.damage
    }

    /// Returns the value of a success. An error is recorded as damage, unless it was recorded
    /// before.
    fn record_damage<T>(&mut self, result: Result<T>) -> Option<T> {
        let keep = |error: Error| {
            let error = error.in_file(self.metadata.name());
            // Using a column whose index failed to load gives an `InvalidArgument`. That is only a
            // consequence of damage that has been reported already.
            let is_consequence =
                error.kind() == ErrorKind::InvalidArgument && !self.damage.is_empty();
            if !is_consequence && self.reported.insert(error.to_string()) {
                self.damage.push(error);
            }
        };
        result.map_err(keep).ok()
    }

    fn require(&mut self, holds: bool, error: impl FnOnce() -> Error) {
        self.record_damage(if holds { Ok(()) } else { Err(error()) });
    }

    fn check_indexes(&mut self, fetched: &FileBytes) {
        let metadata = self.metadata.clone();
        let has_magic = fetched.get(0..trailer::MAGIC.len() as u64) == Some(trailer::MAGIC);
        self.require(has_magic, || Error::corrupt("the file does not start with PCOF"));
        for (column, entry) in metadata.footer.columns.iter().enumerate() {
            let checked = fetched
                .checked(&entry.index, "index")
                .map_err(|error| metadata.locate(error, column));
            if self
                .record_damage(checked.and_then(|_| metadata.load_index(column, fetched)))
                .is_some()
            {
                let merged = metadata.merge(column, 0..metadata.row_groups().len());
                let error = || Error::corrupt("the footer's statistics disagree with the index");
                self.require(merged.is_ok_and(|merged| merged == entry.statistics), || {
                    metadata.locate(error(), column)
                });
                for number in 0..metadata.row_groups().len() {
                    let statistics = metadata.page_statistics(column, number);
                    self.record_damage(statistics.map_err(|error| error.in_row_group(number)));
                }
            }
        }
    }

    fn check_row_group(&mut self, number: usize, fetched: &FileBytes) {
        let metadata = self.metadata.clone();
        let (row_group, columns) = (&metadata.row_groups()[number], 0..metadata.columns().len());
        let ranges: Result<Vec<_>> =
            columns.clone().map(|column| Ok(metadata.chunk(column, number)?.range())).collect();
        if let Ok(ranges) = ranges {
            let next = |end: u64, range: &Range<u64>| (range.start == end).then_some(range.end);
            let is_tiled = ranges.iter().try_fold(row_group.byte_range().start, next)
                == Some(row_group.byte_range().end);
            self.require(is_tiled, || {
                Error::corrupt("the chunks do not fill the row group exactly").in_row_group(number)
            });
        }
        let mut reader = RowGroupReader::new(metadata.clone(), number);
        reader.supply(fetched.clone());
        for page in 0..row_group.page_rows().len() {
            let (mut window, damage_before) = (reader.window(&[page]), self.damage.len());
            let mut is_sound = true;
            for column in columns.clone() {
                is_sound &= self
                    .record_damage(check_page(&metadata, &reader, &mut window, column))
                    .is_some();
            }
            // Building whole rows from the columns is the only way to check that they agree with one
            // another.
            if is_sound && self.damage.len() == damage_before {
                let batches = reader.read(&mut window, &Projection::all(&metadata), None);
                for batch in self
                    .record_damage(batches.map_err(|error| error.in_page(page)))
                    .into_iter()
                    .flatten()
                {
                    let keys: Vec<_> = metadata
                        .sort_order()
                        .iter()
                        .map(|key| batch.column(key.field).clone())
                        .collect();
                    let checked = self.sort_check.check(&keys);
                    self.record_damage(checked);
                }
            }
        }
    }
}

fn check_page(
    metadata: &Metadata,
    reader: &RowGroupReader,
    window: &mut Window,
    id: usize,
) -> Result<()> {
    let (column, page) = (&metadata.columns()[id], window.pages()[0]);
    let stored = &reader.chunk(id)?.pages[page].statistics;
    let count = stored.slot_count as usize;
    reader.decode(window, id, count, None)?;
    let bloom_filter = reader.bloom_filter(id)?;
    let in_page = |error: Error| reader.locate(error.in_page(page), id);
    let confirm = |actual: &StoredStatistics| match is_true_of(stored, actual, column.order()) {
        true => Ok(()),
        false => Err(in_page(Error::corrupt("the statistics disagree with the values"))),
    };
    let is_dictionary = matches!(column.data_type(), DataType::Dictionary(..));
    if count == 0 || !(column.children().is_empty() || is_dictionary) {
        return confirm(&StoredStatistics {
            null_count: stored.null_count,
            ..StoredStatistics::default()
        });
    }
    let (mut actual, mut pending) =
        (StoredStatistics::default(), vec![(0..count as u32).collect::<Vec<_>>()]);
    while let Some(slots) = pending.pop() {
        let array = match reader.assemble(
            window,
            &[],
            id,
            column.data_type(),
            count,
            Some(&slots[..]).filter(|slots| slots.len() < count),
        ) {
            Err(AssemblyError::Overflow) if slots.len() > 1 => {
                pending.extend(slots.chunks(slots.len().div_ceil(2)).map(<[u32]>::to_vec));
                continue;
            }
            result => result.map_err(|failure| in_page(failure.into()))?,
        };
        actual.merge(
            &summarize(metadata, id, &array).map_err(in_page)?,
            column.order().unwrap_or(Order::Bytes),
        );
        if let Some(filter) = &bloom_filter {
            let values = arrow_select::filter::filter(&array, &is_valid(&array))?;
            if Probe::new(&metadata.tree, id, &values)?
                .is_some_and(|probe| probe.count_passing(filter) < values.len())
            {
                return Err(in_page(Error::corrupt(
                    "the Bloom filter lacks a value that the page holds",
                )));
            }
        }
    }
    if column.counts_its_nulls() { confirm(&actual) } else { Ok(()) }
}

fn is_valid(array: &ArrayRef) -> arrow_array::BooleanArray {
    (0..array.len()).map(|slot| Some(array.is_valid(slot))).collect()
}

/// Works out the statistics of a leaf or a dictionary from its values. The bounds are not shortened,
/// and the null count includes keys that point to a null entry.
fn summarize(metadata: &Metadata, id: usize, array: &ArrayRef) -> Result<StoredStatistics> {
    let (tree, all) = (&metadata.tree, Slots::of(0..array.len()));
    let mut statistics = StoredStatistics::default();
    if tree.columns[id].order().is_some() {
        let leaf = tree.values_of(id);
        let shredded = match arrow_array::cast::AsArray::as_any_dictionary_opt(array) {
            Some(dictionary) => {
                // Each entry that is in use is taken once. Copying a long entry for each of its keys
                // could take a great deal of memory.
                let mut used = BTreeSet::new();
                for_each_key(array, &all.present(all.nulls_of(array).as_ref()), |key| {
                    used.insert(key);
                });
                let entries = used.into_iter().map(|key| key..key + 1).collect();
                Shredded::from_slots(tree, leaf, dictionary.values(), &entries)?
            }
            None => Shredded::from_slots(tree, leaf, array, &all)?,
        };
        statistics = bounds::summarize(tree, leaf, &shredded, None, usize::MAX)?.remove(0);
    }
    Ok(StoredStatistics { null_count: array.logical_null_count() as u64, ..statistics })
}

/// Whether the `stored` statistics are true of values whose exact statistics are `actual`.
///
/// A writer may shorten a bound as it likes, as long as the bound still encloses the values and is
/// not marked as exact. It may also leave out the maximum, but not the minimum.
fn is_true_of(stored: &StoredStatistics, actual: &StoredStatistics, order: Option<Order>) -> bool {
    let bounds = |stored: &Option<MinOrMax>, actual: &Option<MinOrMax>, outward| match (
        stored, actual, order,
    ) {
        (Some(stored), Some(actual), Some(order)) => match stored.compare(actual, order) {
            Ordering::Equal => true,
            ordering => ordering == outward && !stored.exact,
        },
        (None, Some(_), _) => outward == Ordering::Greater,
        (stored, ..) => stored.is_none(),
    };
    stored.logical_null_count() == actual.null_count
        && (stored.negative_nan, stored.positive_nan) == (actual.negative_nan, actual.positive_nan)
        && bounds(&stored.min, &actual.min, Ordering::Less)
        && bounds(&stored.max, &actual.max, Ordering::Greater)
}
