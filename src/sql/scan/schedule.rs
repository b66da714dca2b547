//! Which pages a partition reads, and in what order.

use std::collections::VecDeque;

use arrow_array::{Array, ArrayRef, BooleanArray};
use arrow_schema::SortOptions;
use datafusion::common::Result;

use super::inputs::Bound;
use crate::Metadata;
use crate::sql::prune::Bounds;

/// How many pages are read one by one, most promising first, to tighten a top-k filter.
const SCOUT_PAGES: usize = 8;
/// Scout pages are sought in this many of the most promising row groups.
const SCOUT_ROW_GROUPS: usize = 32;

/// Some pages of a row group, rising: the unit of fetching.
pub struct Slice {
    pub row_group: usize,
    pub pages: Vec<usize>,
}

impl Slice {
    /// A row group may be cut into several slices, of which only one reports on it.
    pub fn speaks_for_row_group(&self) -> bool {
        self.pages.first() == Some(&0)
    }
}

/// The pages that belong to a byte range of the file.
///
/// The engine cuts files at any byte. Rows are laid evenly over the file's length and a page goes
/// with its first row, so that even a single row group spreads over all partitions.
pub fn slices_in(metadata: &Metadata, (start, end): (u64, u64)) -> VecDeque<Slice> {
    let (size, rows) = (u128::from(metadata.file_size()), u128::from(metadata.row_count().max(1)));
    let offset = |row: u64| (u128::from(row) * size / rows) as u64;
    let slices = metadata.row_groups().iter().enumerate().map(|(row_group, group)| {
        let (mut row, mut pages) = (group.first_row(), Vec::new());
        for (page, &rows) in group.page_rows().iter().enumerate() {
            if (start..end).contains(&offset(row)) {
                pages.push(page);
            }
            row += u64::from(rows);
        }
        Slice { row_group, pages }
    });
    slices.filter(|slice| !slice.pages.is_empty()).collect()
}

/// Keeps just enough pages for `limit` rows.
pub fn cut_to_limit(slices: &mut VecDeque<Slice>, metadata: &Metadata, limit: usize) {
    let mut rows = 0;
    slices.retain_mut(|slice| {
        let page_rows = metadata.row_groups()[slice.row_group].page_rows();
        slice.pages.retain(|&page| {
            let wanted = rows < limit;
            rows += page_rows[page] as usize;
            wanted
        });
        !slice.pages.is_empty()
    });
}

/// Cuts the first slices short, doubling in size, for a scan that may stop early.
pub fn start_small(slices: &mut VecDeque<Slice>) {
    let (mut at, mut size) = (0, 1);
    while let Some(slice) = slices.get_mut(at).filter(|_| size <= 64) {
        if slice.pages.len() > size {
            let rest = Slice { row_group: slice.row_group, pages: slice.pages.split_off(size) };
            slices.insert(at + 1, rest);
        }
        (at, size) = (at + 1, size * 2);
    }
}

/// Puts first the row groups likeliest to hold the first rows in the order of `key`, and before
/// them the few likeliest pages.
pub fn best_first(
    slices: &mut VecDeque<Slice>,
    metadata: &Metadata,
    key: &Bound,
    order: SortOptions,
) -> Result<()> {
    let count = metadata.row_groups().len();
    let bounds = key.bounds(|column| metadata.row_group_statistics(column))?;
    let Some(best) = best_values(&bounds[0], count, order)? else { return Ok(()) };
    // A null here is an unknown bound or a NULL that sorts first: either may beat any value.
    let order_of_best = Some(SortOptions { descending: order.descending, nulls_first: true });
    let mut ranks = vec![0; count];
    let sorted = arrow_ord::sort::sort_to_indices(&best, order_of_best, None)?;
    for (rank, &row_group) in sorted.values().iter().enumerate() {
        let hopeless = !order.nulls_first && !bounds[0].may_have_values(row_group as usize);
        ranks[row_group as usize] = if hopeless { count } else { rank };
    }
    slices.make_contiguous().sort_by_key(|slice| ranks[slice.row_group]);

    let (mut candidates, mut values) = (Vec::new(), Vec::new());
    for slice in slices.iter().take(SCOUT_ROW_GROUPS) {
        let count = metadata.row_groups()[slice.row_group].page_rows().len();
        let bounds = key.bounds(|column| metadata.page_statistics(column, slice.row_group))?;
        let Some(best) = best_values(&bounds[0], count, order)? else { return Ok(()) };
        let pages = slice.pages.iter().copied();
        let pages = pages.filter(|&page| order.nulls_first || bounds[0].may_have_values(page));
        candidates.extend(pages.map(|page| (values.len(), page)));
        values.push(best);
    }
    if candidates.is_empty() {
        return Ok(());
    }
    let values: Vec<&dyn Array> = values.iter().map(AsRef::as_ref).collect();
    let values = arrow_select::interleave::interleave(&values, &candidates)?;
    let chosen = arrow_ord::sort::sort_to_indices(&values, order_of_best, Some(SCOUT_PAGES))?;
    let mut scouts = Vec::new();
    for &candidate in chosen.values() {
        let (at, page) = candidates[candidate as usize];
        slices[at].pages.retain(|&other| other != page);
        scouts.push(Slice { row_group: slices[at].row_group, pages: vec![page] });
    }
    slices.retain(|slice| !slice.pages.is_empty());
    scouts.into_iter().rev().for_each(|scout| slices.push_front(scout));
    Ok(())
}

/// Each container's earliest possible value in this order, if the type has bounds.
fn best_values(bounds: &Bounds, count: usize, order: SortOptions) -> Result<Option<ArrayRef>> {
    let best = if order.descending { &bounds.max } else { &bounds.min };
    if best.len() != count || best.data_type().is_null() {
        return Ok(None);
    }
    let nulls_lead = (0..count).map(|at| order.nulls_first && bounds.may_have_nulls(at));
    let nulls_lead = BooleanArray::from(nulls_lead.collect::<Vec<_>>());
    Ok(Some(arrow_select::nullif::nullif(best, &nulls_lead)?))
}
