//! Arguments that several verbs share.

use std::num::NonZeroUsize;
use std::str::FromStr;

use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use pcof::convert::{DateOrder, DecimalMark, Format, TextOptions};
use pcof::store::{Location, StoreOptions};

pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, NonZeroUsize::get)
}

/// Parses one of a few words, which help and completions then list.
pub fn one_of<T>(words: &'static [&'static str]) -> impl TypedValueParser<Value = T>
where
    T: FromStr<Err = pcof::Error> + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(words).try_map(|word| word.parse())
}

pub fn format() -> impl TypedValueParser<Value = Format> {
    one_of(&["pcof", "parquet", "arrow", "arrows", "csv", "tsv", "jsonl", "json", "pco"])
}

/// The message for an output whose name tells no format. `otherwise` is what else the user can do.
pub fn unknown_format(output: &Location, otherwise: &str) -> String {
    format!(
        "{output}: the format is unknown; end the name in .pcof, .parquet, .arrow, .arrows, .csv, \
         .tsv, .jsonl, .json or .pco, or {otherwise}"
    )
}

/// Where to write. In a local name, `[` and `*` are ordinary characters.
pub fn output_location(name: &str, stores: &StoreOptions) -> pcof::Result<Location> {
    if name.contains("://") { Location::parse(name, stores) } else { Location::from_path(name) }
}

/// Parses `NAME=VALUE`.
pub fn pair(text: &str) -> Result<(String, String), String> {
    match text.split_once('=') {
        Some((name, value)) if !name.is_empty() => Ok((name.into(), value.into())),
        _ => Err("expected a name, then = and a value".into()),
    }
}

/// Parses a size such as `512M`, `1.5GB` or `2GiB`.
pub fn bytes(text: &str) -> Result<usize, String> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let unit = unit.to_ascii_lowercase();
    let (prefix, base) = match (unit.strip_suffix("ib"), unit.strip_suffix('b')) {
        (Some(prefix), _) => (prefix, 1024f64),
        (None, Some(prefix)) => (prefix, 1000.0),
        (None, None) => (&*unit, 1024.0),
    };
    let power = ["", "k", "m", "g", "t"].iter().position(|known| *known == prefix);
    match (number.trim().parse::<f64>(), power) {
        (Ok(number), Some(power)) if number > 0.0 => {
            Ok((number * base.powi(power as i32)) as usize)
        }
        _ => Err("expected a size such as 512M or 2GB".into()),
    }
}

#[derive(Args)]
#[command(next_help_heading = "Object stores")]
pub struct StoreArguments {
    /// Use this profile of the AWS config and credentials files
    #[arg(long, value_name = "NAME")]
    profile: Option<String>,
    /// Send no credentials, for a public bucket
    #[arg(long)]
    unsigned: bool,
    /// Take credentials from the cloud's instance metadata service
    #[arg(long, conflicts_with = "unsigned")]
    instance_credentials: bool,
    /// Set a store option, such as region=eu-west-1 or endpoint=URL
    #[arg(long, value_name = "KEY=VALUE", value_parser = pair)]
    store_option: Vec<(String, String)>,
}

impl StoreArguments {
    pub fn options(&self) -> StoreOptions {
        let mut options = StoreOptions::new();
        if let Some(profile) = &self.profile {
            options = options.with_profile(profile);
        }
        if self.unsigned {
            options = options.with_unsigned(true);
        }
        if self.instance_credentials {
            options = options.with_instance_credentials(true);
        }
        self.store_option
            .iter()
            .fold(options, |options, (key, value)| options.with_option(key, value))
    }
}

#[derive(Args)]
#[command(next_help_heading = "Reading CSV and JSON (detected unless given)")]
pub struct TextArguments {
    /// The character encoding, such as windows-1251, gbk or shift_jis
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// The character between fields, or "tab"; " " takes runs of spaces
    #[arg(long, value_name = "CHAR", value_parser = delimiter)]
    delimiter: Option<u8>,
    /// The character around fields, such as "'"
    #[arg(long, value_name = "CHAR", value_parser = character, conflicts_with = "no_quotes")]
    quote: Option<u8>,
    /// Skip the lines that start with this character, such as '#'
    #[arg(long, value_name = "CHAR", value_parser = character)]
    comment: Option<u8>,
    /// The first row names the columns
    #[arg(long, conflicts_with = "no_header")]
    header: bool,
    /// The first row is data
    #[arg(long)]
    no_header: bool,
    /// The number of lines above the table
    #[arg(long, value_name = "N")]
    skip_lines: Option<u64>,
    /// The number of lines below the table
    #[arg(long, value_name = "N")]
    skip_footer: Option<u64>,
    /// Fill rows that have too few fields with nulls
    #[arg(long)]
    pad_rows: bool,
    /// How to read a date such as 03/04/2024
    #[arg(long, value_name = "ORDER", value_parser = one_of::<DateOrder>(&["dmy", "mdy", "ymd"]))]
    date_order: Option<DateOrder>,
    /// What stands before the fraction of a number
    #[arg(long, value_name = "MARK", value_parser = one_of::<DecimalMark>(&["point", "comma"]))]
    decimal_mark: Option<DecimalMark>,
    /// A word that means null, in place of the usual ones; '' for none. May be repeated
    #[arg(long, value_name = "WORD", allow_hyphen_values = true)]
    null: Vec<String>,
    /// Columns that stay text whatever they hold; '*' for all
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    text_columns: Vec<String>,
    /// A quote is an ordinary character
    #[arg(long)]
    no_quotes: bool,
    /// Keep the spaces around unquoted text
    #[arg(long)]
    keep_spaces: bool,
    /// Read a row with no values as a row of nulls
    #[arg(long)]
    keep_empty_rows: bool,
}

fn delimiter(text: &str) -> Result<u8, String> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        b"space" => Ok(b' '),
        &[byte] if !b"\"\r\n".contains(&byte) => Ok(byte),
        _ => Err("expected one ASCII character other than a quote, or \"tab\"".into()),
    }
}

fn character(text: &str) -> Result<u8, String> {
    match text.as_bytes() {
        &[byte] if byte.is_ascii_graphic() => Ok(byte),
        _ => Err("expected one visible ASCII character".into()),
    }
}

impl TextArguments {
    pub fn options(&self) -> TextOptions {
        let mut options = TextOptions::new()
            .with_quotes(!self.no_quotes)
            .with_pad_rows(self.pad_rows)
            .with_keep_spaces(self.keep_spaces)
            .with_keep_empty_rows(self.keep_empty_rows);
        options = self.encoding.iter().fold(options, TextOptions::with_encoding);
        options = self.delimiter.into_iter().fold(options, TextOptions::with_delimiter);
        options = self.skip_lines.into_iter().fold(options, TextOptions::with_skip_lines);
        options = self.skip_footer.into_iter().fold(options, TextOptions::with_skip_footer);
        options = self.quote.into_iter().fold(options, TextOptions::with_quote);
        options = self.comment.into_iter().fold(options, TextOptions::with_comment);
        options = self.date_order.into_iter().fold(options, TextOptions::with_date_order);
        options = self.decimal_mark.into_iter().fold(options, TextOptions::with_decimal_mark);
        options = self.text_columns.iter().fold(options, TextOptions::with_text_column);
        if self.header || self.no_header {
            options = options.with_header(self.header);
        }
        if !self.null.is_empty() {
            options = options.with_null_words(&self.null);
        }
        options
    }
}
