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
    pub(super) quote: Option<u8>,
    pub(super) comment: Option<u8>,
    pub(super) header: Option<bool>,
    pub(super) skip_lines: Option<u64>,
    pub(super) skip_footer: Option<u64>,
    pub(super) pad_rows: bool,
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

    /// The ASCII character between fields. A space stands for any run of spaces, unless only
    /// single ones give a table.
    pub fn with_delimiter(mut self, delimiter: u8) -> Self {
        self.delimiter = Some(delimiter);
        self
    }

    /// The ASCII character around fields that hold a delimiter or a line end. It is otherwise `"`,
    /// or `'` if the file shows that.
    pub fn with_quote(mut self, quote: u8) -> Self {
        (self.quote, self.plain_quotes) = (Some(quote), false);
        self
    }

    /// Skips every line that starts with this ASCII character, unless it is within quotes.
    pub fn with_comment(mut self, mark: u8) -> Self {
        self.comment = Some(mark);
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

    /// The number of lines below the table, not counting blank ones at the very end. Setting it,
    /// even to 0, turns footer detection off.
    pub fn with_skip_footer(mut self, lines: u64) -> Self {
        self.skip_footer = Some(lines);
        self
    }

    /// Fills every row that has too few fields with nulls. Otherwise such a row is an error, unless
    /// the file plainly leaves out the empty fields at the end of each row.
    pub fn with_pad_rows(mut self, pad: bool) -> Self {
        self.pad_rows = pad;
        self
    }

    /// The decimal mark of every number. Setting it also makes numbers of values that could be
    /// codes or lists, such as `12E10` and `101,102`.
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

    /// With `false`, quotes are ordinary characters and no field can hold a delimiter or line end.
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

    /// The same options, but with every column read as text. That finds a file's column names
    /// without failing on an ambiguous date or number.
    pub(in crate::convert) fn untyped(self) -> Self {
        Self { text_columns: vec!["*".into()], ..self }
    }

    /// Checks that the delimiter, the quote and the comment mark can be told from each other and
    /// from the text around them.
    pub(super) fn check_characters(&self) -> Result<()> {
        let Self { delimiter, quote, comment, .. } = *self;
        let is_mark = |byte: Option<u8>| byte.is_none_or(|byte| byte.is_ascii_punctuation());
        let fault = if delimiter.is_some_and(|byte| !byte.is_ascii() || b"\"\r\n".contains(&byte)) {
            "the delimiter is one ASCII character, and not a quote or a line end"
        } else if !is_mark(quote) || quote == Some(b'\\') {
            "the quote is one ASCII punctuation mark, and not a backslash"
        } else if !comment.is_none_or(|byte| byte.is_ascii_graphic()) {
            "the comment mark is one visible ASCII character"
        } else if (quote.is_some() && quote == delimiter)
            || (comment.is_some() && [delimiter, quote].contains(&comment))
        {
            "the delimiter, the quote and the comment mark must all differ"
        } else {
            return Ok(());
        };
        Err(Error::invalid_argument(fault))
    }

    pub(super) fn keeps_as_text(&self, column: &str) -> bool {
        self.text_columns.iter().any(|name| name == column || name == "*")
    }
}
