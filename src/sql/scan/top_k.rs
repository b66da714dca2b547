//! The order in which to read pages for `ORDER BY ... LIMIT`, so that its filter tightens soonest.

use std::collections::VecDeque;

use arrow_array::{Array, ArrayRef, BooleanArray};
use arrow_schema::SortOptions;
use datafusion::common::Result;

use crate::Metadata;
use crate::read::filter::{Bounds, InputReader, NanOrder};
use crate::read::scan::Slice;

/// How many "scout" pages are read before all others. They are the likeliest to hold the top rows, so
/// after them the sort's filter is tight enough to skip most of the file.
const SCOUT_PAGES: usize = 8;
/// Scout pages are sought in this many of the most promising row groups.
const SCOUT_ROW_GROUPS: usize = 32;

/// Puts first the row groups likeliest to hold the first rows in the order of `key`, and before
/// them the few likeliest pages.
pub fn best_first(
    slices: &mut VecDeque<Slice>,
    metadata: &Metadata,
    key: &InputReader,
    order: SortOptions,
) -> Result<()> {
    let count = metadata.row_groups().len();
    let bounds = key.bounds(NanOrder::BySign, |column| metadata.row_group_statistics(column))?;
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
        let bounds = key
            .bounds(NanOrder::BySign, |column| metadata.page_statistics(column, slice.row_group))?;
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

/// Each row group's or page's earliest possible value in this order, if the type has bounds.
fn best_values(bounds: &Bounds, count: usize, order: SortOptions) -> Result<Option<ArrayRef>> {
    let best = if order.descending { &bounds.max } else { &bounds.min };
    if best.len() != count || best.data_type().is_null() {
        return Ok(None);
    }
    let nulls_lead = (0..count).map(|at| order.nulls_first && bounds.may_have_nulls(at));
    let nulls_lead = BooleanArray::from(nulls_lead.collect::<Vec<_>>());
    Ok(Some(arrow_select::nullif::nullif(best, &nulls_lead)?))
}
