//! What a scan tells an engine about its progress.

use std::time::Duration;

/// In each event, `kept` is true if the file, row group or pages are still to be read, and false if
/// they have been ruled out.
#[cfg_attr(not(feature = "sql"), expect(dead_code, reason = "only SQL has metrics"))]
pub(crate) enum Event {
    File {
        kept: bool,
    },
    /// A row group was judged by its statistics. `by_optional` is true if the conjunct that ruled it
    /// out is not a required one.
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
    /// Every page is reported exactly once, including the pages of row groups that are skipped.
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
