//! What a user can say about a text file when the file does not say it itself.

use std::str::FromStr;

use crate::{Error, Result};

/// The order of the parts of a date such as `03/04/2024`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DateOrder {
    /// Day, month, year; parsed from `dmy`.
    DayFirst,
    /// Month, day, year; parsed from `mdy`.
    MonthFirst,
    /// Year, month, day; parsed from `ymd`. Only two-digit years need it.
    YearFirst,
}

impl FromStr for DateOrder {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.to_ascii_lowercase().as_str() {
            "dmy" => Ok(Self::DayFirst),
            "mdy" => Ok(Self::MonthFirst),
            "ymd" => Ok(Self::YearFirst),
            _ => Err(Error::invalid_argument("the date order is dmy, mdy or ymd")),
        }
    }
}

/// The character between a number's whole part and its fraction. The other one groups thousands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DecimalMark {
    /// `1,234.5`; parsed from `point` or `.`.
    Point,
    /// `1.234,5`; parsed from `comma` or `,`.
    Comma,
}

impl FromStr for DecimalMark {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.to_ascii_lowercase().as_str() {
            "point" | "." => Ok(Self::Point),
            "comma" | "," => Ok(Self::Comma),
            _ => Err(Error::invalid_argument("the decimal mark is point or comma")),
        }
    }
}

/// How to read CSV, TSV and JSON. Whatever is not set here is worked out from the files.
///
/// The encoding, the date order and text columns apply to JSON too; the rest is for CSV and TSV.
/// Errors and notes name the command's flags: `--date-order` stands for
/// [`with_date_order`](Self::with_date_order), and so on.
/// [`Source`](crate::convert::Source) has an example.
#[derive(Clone, Debug, Default)]
pub struct TextOptions {
    pub(super) encoding: Option<String>,
    pub(super) delimiter: Option<u8>,
    pub(super) header: Option<bool>,
    pub(super) skip_lines: Option<u64>,
    pub(super) decimal_mark: Option<DecimalMark>,
    pub(super) date_order: Option<DateOrder>,
    pub(super) null_words: Option<Vec<String>>,
    pub(super) text_columns: Vec<String>,
    pub(super) plain_quotes: bool,
    pub(super) keep_spaces: bool,
    pub(super) keep_empty_rows: bool,
}

impl TextOptions {
    /// Options that leave everything to detection.
    pub fn new() -> Self {
        Self::default()
    }

    /// The character encoding, by its WHATWG label: `windows-1251`, `shift_jis`, `gbk` and so on.
    /// A byte-order mark overrides it.
    pub fn with_encoding(mut self, label: impl Into<String>) -> Self {
        self.encoding = Some(label.into());
        self
    }

    /// The ASCII character between fields.
    pub fn with_delimiter(mut self, delimiter: u8) -> Self {
        self.delimiter = Some(delimiter);
        self
    }

    /// Whether the first row names the columns. If not, they are `column1`, `column2` and so on.
    pub fn with_header(mut self, header: bool) -> Self {
        self.header = Some(header);
        self
    }

    /// The number of lines above the table. Setting it, even to 0, turns title detection off.
    pub fn with_skip_lines(mut self, lines: u64) -> Self {
        self.skip_lines = Some(lines);
        self
    }

    /// The decimal mark of every number.
    pub fn with_decimal_mark(mut self, mark: DecimalMark) -> Self {
        self.decimal_mark = Some(mark);
        self
    }

    /// The order of dates that do not begin with a four-digit year. Setting it also admits
    /// two-digit years, as 1969 to 2068.
    pub fn with_date_order(mut self, order: DateOrder) -> Self {
        self.date_order = Some(order);
        self
    }

    /// The words that mean null in every column, in place of the usual ones. An empty field is
    /// always null.
    pub fn with_null_words(mut self, words: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.null_words = Some(words.into_iter().map(Into::into).collect());
        self
    }

    /// Adds a column that stays text whatever it holds; `*` stands for all of them.
    pub fn with_text_column(mut self, name: impl Into<String>) -> Self {
        self.text_columns.push(name.into());
        self
    }

    /// With `false`, `"` is an ordinary character and no field can hold a delimiter or line end.
    pub fn with_quotes(mut self, quotes: bool) -> Self {
        self.plain_quotes = !quotes;
        self
    }

    /// Keeps the spaces around unquoted text, which are otherwise dropped.
    pub fn with_keep_spaces(mut self, keep: bool) -> Self {
        self.keep_spaces = keep;
        self
    }

    /// Reads a row with no values as a row of nulls, where it is otherwise skipped.
    pub fn with_keep_empty_rows(mut self, keep: bool) -> Self {
        self.keep_empty_rows = keep;
        self
    }

    /// Every column as text, for finding names without meeting an ambiguous value.
    pub(in crate::convert) fn untyped(self) -> Self {
        Self { text_columns: vec!["*".into()], ..self }
    }

    pub(super) fn keeps_as_text(&self, column: &str) -> bool {
        self.text_columns.iter().any(|name| name == column || name == "*")
    }
}
