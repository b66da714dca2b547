//! What a scan tells an engine about its progress.

use std::time::Duration;

/// `kept` says whether something is still to be read, or has been ruled out.
#[cfg_attr(not(feature = "sql"), expect(dead_code, reason = "only SQL has metrics"))]
pub(crate) enum Event {
    File {
        kept: bool,
    },
    /// A row group's statistics were judged. It is ruled out `by_optional` filter if no required
    /// conjunct would have done it.
    RowGroupStatistics {
        kept: bool,
        by_optional: bool,
    },
    BloomFilters {
        kept: bool,
    },
    Dictionaries {
        kept: bool,
    },
    /// Every page is told of once, those of skipped row groups too.
    Pages {
        count: usize,
        rows: usize,
        kept: bool,
    },
    /// Statistics showed that all the rows of so many pages pass.
    PagesFullyMatched(usize),
    RowsFiltered {
        passed: usize,
        rejected: usize,
        time: Duration,
    },
}

pub(crate) type Observer = Box<dyn Fn(Event) + Send + Sync>;
