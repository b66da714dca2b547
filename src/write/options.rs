//! The options of a writer.

use std::fmt;
use std::str::FromStr;

use crate::column::Effort;
use crate::format::{Release, SortKey, limits};
use crate::{Error, Result};

/// How much time the writer spends to make the file smaller.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Preset {
    /// Encodes each column on its own, with whichever encoding is estimated to be best.
    Fast,
    /// Also looks for tokens, templates and repeats in text, and predicts a column from a few others
    /// where that saves much.
    #[default]
    Default,
    /// Takes every saving that it finds, at some cost in reading time too.
    Small,
}

impl fmt::Display for Preset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Fast => "fast",
            Self::Default => "default",
            Self::Small => "small",
        })
    }
}

impl FromStr for Preset {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let mut presets = [Self::Fast, Self::Default, Self::Small].into_iter();
        presets.find(|preset| preset.to_string().eq_ignore_ascii_case(name)).ok_or_else(|| {
            Error::invalid_argument(format!(
                "there is no preset {name:?}; choose fast, default or small"
            ))
        })
    }
}

/// Options for a [`Writer`](crate::Writer). They are checked when it is made.
///
/// The same rows and options give the same bytes, whatever the threads or the sizes of the batches.
///
/// ```
/// use pcof::{Preset, WriteOptions};
///
/// let options = WriteOptions::new().with_preset(Preset::Small).with_bloom_filter("order_id");
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct WriteOptions {
    pub(crate) preset: Preset,
    pub(crate) readable_by: Release,
    pub(crate) page_rows: usize,
    pub(crate) page_bytes: usize,
    pub(crate) row_group_rows: usize,
    pub(crate) row_group_bytes: usize,
    pub(crate) threads: Option<usize>,
    pub(crate) bloom_filters: Vec<String>,
    pub(crate) independent_columns: Vec<String>,
    pub(crate) sort_order: Vec<SortKey>,
}

impl Default for WriteOptions {
    fn default() -> Self {
        Self {
            preset: Preset::Default,
            readable_by: Release::NEWEST,
            page_rows: 8192,
            page_bytes: 1 << 20,
            row_group_rows: 1 << 18,
            row_group_bytes: 128 << 20,
            threads: None,
            bloom_filters: Vec::new(),
            independent_columns: Vec::new(),
            sort_order: Vec::new(),
        }
    }
}

impl WriteOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Trades writing time for size.
    pub fn with_preset(self, preset: Preset) -> Self {
        Self { preset, ..self }
    }

    /// Uses only the encodings that this release of pcof knows, so that it and all later ones read
    /// the file. By default the writer may use any encoding, and an older release then fails on the
    /// columns that have a newer one.
    pub fn with_readable_by(self, readable_by: Release) -> Self {
        Self { readable_by, ..self }
    }

    /// The most rows in a page, which is the unit of skipping and decoding. The default is 8,192.
    pub fn with_page_rows(self, page_rows: usize) -> Self {
        Self { page_rows, ..self }
    }

    /// Ends a page before any column's values in it pass this size, unencoded. A larger row gets a
    /// page of its own. The default is 1 MiB.
    pub fn with_page_bytes(self, page_bytes: usize) -> Self {
        Self { page_bytes, ..self }
    }

    /// The most rows in a row group. The default is 262,144.
    pub fn with_row_group_rows(self, row_group_rows: usize) -> Self {
        Self { row_group_rows, ..self }
    }

    /// Ends a row group before its values pass this size, unencoded. This is the writer's memory
    /// budget: encoding takes up to about twice as much again. The default is 128 MiB.
    pub fn with_row_group_bytes(self, row_group_bytes: usize) -> Self {
        Self { row_group_bytes, ..self }
    }

    /// How many threads encode. The default is rayon's global pool, which has one for each core.
    pub fn with_threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// Adds a Bloom filter to each chunk of a column, at two bytes for each distinct value. It lets
    /// a lookup skip row groups where statistics cannot. `s.x` names a struct's field.
    pub fn with_bloom_filter(mut self, column: impl Into<String>) -> Self {
        self.bloom_filters.push(column.into());
        self
    }

    /// Never predicts this column from others, so that reading it reads nothing else.
    pub fn with_independent_column(mut self, column: impl Into<String>) -> Self {
        self.independent_columns.push(column.into());
        self
    }

    /// States the order of the rows. The writer does not sort them. It checks the order, and records
    /// it only if all the rows are in it. [`WriteSummary::sorted`](crate::WriteSummary::sorted) says
    /// whether it was recorded.
    pub fn with_sort_order(self, sort_order: Vec<SortKey>) -> Self {
        Self { sort_order, ..self }
    }

    pub(crate) fn effort(&self) -> Effort {
        let effort = match self.preset {
            Preset::Fast => Effort::FAST,
            Preset::Default => Effort::DEFAULT,
            Preset::Small => Effort::SMALL,
        };
        Effort { readable_by: self.readable_by, ..effort }
    }

    pub(crate) fn check(&self) -> Result<()> {
        let sizes = [
            ("page rows", self.page_rows, limits::PAGE_ROWS),
            ("row group rows", self.row_group_rows, limits::CHUNK_VALUES),
            ("page bytes", self.page_bytes, usize::MAX),
            ("row group bytes", self.row_group_bytes, usize::MAX),
            ("threads", self.threads.unwrap_or(1), usize::MAX),
        ];
        match sizes.into_iter().find(|&(_, size, limit)| size == 0 || size > limit) {
            Some((name, 0, _)) => {
                Err(Error::invalid_argument(format!("{name} must be at least 1")))
            }
            Some((name, size, limit)) => {
                Err(Error::invalid_argument(format!("{name} can be at most {limit}, not {size}")))
            }
            None => Ok(()),
        }
    }
}
