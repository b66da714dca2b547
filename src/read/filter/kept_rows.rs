//! Which rows of a window a scan returns, in whichever form is cheapest so far.

use arrow_buffer::BooleanBuffer;

/// The rows of a window that no conjunct has rejected so far.
pub(crate) enum KeptRows {
    All(usize),
    /// A bit per row of the window, and how many are set.
    Mask(BooleanBuffer, usize),
    /// Rising positions in the window.
    Rows(Vec<u32>),
}

impl KeptRows {
    pub fn count(&self) -> usize {
        match self {
            Self::All(count) | Self::Mask(_, count) => *count,
            Self::Rows(rows) => rows.len(),
        }
    }

    /// Positions in the window, or `None` for all of it.
    pub fn rows(&mut self) -> Option<&[u32]> {
        if let Self::Mask(mask, count) = self {
            let mut rows = Vec::with_capacity(*count);
            rows.extend(mask.set_indices_u32());
            *self = Self::Rows(rows);
        }
        match self {
            Self::Rows(rows) => Some(rows),
            _ => None,
        }
    }

    /// Returns those of the window's pages that hold a kept row, and renumbers the rows for a
    /// window of only them.
    pub fn drop_empty_pages(&mut self, pages: &[usize], page_rows: &[u32]) -> Vec<usize> {
        let mut pages = pages.to_vec();
        self.rows();
        let Self::Rows(rows) = self else { return pages };
        let (mut rest, mut end, mut dropped) = (rows.as_mut_slice(), 0, 0);
        pages.retain(|&page| {
            end += page_rows[page];
            let count = rest.partition_point(|&row| row < end);
            let of_page = rest.split_off_mut(..count).unwrap_or_default();
            if of_page.is_empty() {
                dropped += page_rows[page];
            } else if dropped > 0 {
                of_page.iter_mut().for_each(|row| *row -= dropped);
            }
            count > 0
        });
        pages
    }

    /// Keeps the rows set in `mask`, which has a bit per row of the window.
    pub(super) fn intersect(&mut self, mask: BooleanBuffer) {
        let mask = match self {
            Self::All(_) => mask,
            Self::Mask(before, _) => &*before & &mask,
            Self::Rows(rows) => return rows.retain(|&row| mask.value(row as usize)),
        };
        let count = mask.count_set_bits();
        *self = if count == mask.len() { Self::All(count) } else { Self::Mask(mask, count) };
    }

    /// Keeps the rows set in `mask`, which has a bit per kept row.
    pub(super) fn refine(&mut self, mask: BooleanBuffer) {
        match self.rows() {
            Some(rows) => *self = Self::Rows(mask.set_indices().map(|at| rows[at]).collect()),
            None => self.intersect(mask),
        }
    }
}
