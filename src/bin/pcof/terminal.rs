//! Text for people: safe to show, with sizes and types in short words.

use std::borrow::Cow;
use std::io::{self, IsTerminal, Write};
use std::time::Duration;

use arrow::datatypes::{DataType, TimeUnit};
use console::{Term, measure_text_width, style};

/// Characters that move the cursor, start an escape sequence or reorder the text around them.
fn is_control(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{2028}' | '\u{2029}')
}

/// Spells out control characters, so that text from a file cannot command the terminal.
pub fn escape(text: &str) -> Cow<'_, str> {
    escape_except(text, &[])
}

fn escape_except<'a>(text: &'a str, kept: &[char]) -> Cow<'a, str> {
    let is_escaped = |character| is_control(character) && !kept.contains(&character);
    if !text.contains(is_escaped) {
        return text.into();
    }
    let mut escaped = String::new();
    for character in text.chars() {
        match character {
            _ if !is_escaped(character) => escaped.push(character),
            '\n' | '\r' | '\t' => escaped.extend(character.escape_default()),
            // This is how JSON escapes a character, so JSON that is printed on a terminal stays
            // valid.
            _ => escaped.push_str(&format!("\\u{:04x}", u32::from(character))),
        }
    }
    escaped.into()
}

/// Standard output for CSV and JSON: untouched in a pipe, escaped on a terminal.
pub struct DataOutput {
    is_terminal: bool,
}

impl DataOutput {
    pub fn new() -> Self {
        Self { is_terminal: io::stdout().is_terminal() }
    }
}

impl Write for DataOutput {
    /// Text comes in whole rows, so no character is split between calls.
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self.is_terminal {
            true => print(&escape_except(&String::from_utf8_lossy(bytes), &['\n', '\t']))?,
            false => io::stdout().write_all(bytes)?,
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stdout().flush()
    }
}

/// Prints text that is escaped already.
pub fn print(text: &str) -> io::Result<()> {
    io::stdout().write_all(text.as_bytes())
}

/// The columns of the terminal that standard output goes to.
pub fn width() -> Option<usize> {
    let columns = Term::stdout().size_checked().map_or(80, |(_, columns)| columns.into());
    io::stdout().is_terminal().then_some(columns)
}

/// Prints a line on standard error. Nobody may be listening, which is no reason to fail.
pub fn tell(line: impl std::fmt::Display) {
    crate::progress::suspend(|| writeln!(io::stderr(), "{line}").ok());
}

pub fn error(message: &str) {
    tell(format_args!("{} {}", style("error:").for_stderr().red().bold(), escape(message)));
}

/// Prints notes on what was assumed. Only the first few are shown, since a directory of similar
/// files can give the same note for each.
pub fn notes(notes: &[String]) {
    const MOST: usize = 12;
    let label = style("note:").for_stderr().yellow();
    notes.iter().take(MOST).for_each(|note| tell(format_args!("{label} {}", escape(note))));
    if notes.len() > MOST {
        tell(format_args!("{label} and {} more like these", notes.len() - MOST));
    }
}

/// Cuts text to a number of terminal columns, marking the cut.
pub fn cut(text: &str, width: usize) -> Cow<'_, str> {
    if measure_text_width(text) <= width {
        return text.into();
    }
    console::truncate_str(text, width, "…")
}

/// `1234567` as `1,234,567`.
pub fn count(number: u64) -> String {
    indicatif::HumanCount(number).to_string()
}

/// `1 row`, `2 rows`.
pub fn counted(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", count(number), if number == 1 { "" } else { "s" })
}

/// A size in three digits and decimal units.
pub fn size(bytes: u64) -> String {
    let (mut value, mut units) = (bytes as f64, &["B", "kB", "MB", "GB", "TB", "PB"][..]);
    while value >= 999.5 && units.len() > 1 {
        (value, units) = (value / 1000.0, &units[1..]);
    }
    let decimals =
        if bytes < 1000 { 0 } else { usize::from(value < 99.95) + usize::from(value < 9.995) };
    format!("{value:.decimals$} {}", units[0])
}

pub fn duration(time: Duration) -> String {
    match time.as_secs() {
        0 => format!("{} ms", time.as_millis()),
        1..120 => format!("{:.1} s", time.as_secs_f64()),
        seconds => format!("{} min {} s", seconds / 60, seconds % 60),
    }
}

/// A type in one short word; nested types leave out their members.
pub fn type_name(data_type: &DataType) -> String {
    let unit = |unit: &TimeUnit| match unit {
        TimeUnit::Second => "s",
        TimeUnit::Millisecond => "ms",
        TimeUnit::Microsecond => "us",
        TimeUnit::Nanosecond => "ns",
    };
    match data_type {
        _ if data_type.is_string() => "text".into(),
        DataType::Binary | DataType::LargeBinary | DataType::BinaryView => "binary".into(),
        DataType::FixedSizeBinary(length) => format!("binary[{length}]"),
        DataType::Date32 | DataType::Date64 => "date".into(),
        DataType::Time32(of) | DataType::Time64(of) => format!("time[{}]", unit(of)),
        DataType::Duration(of) => format!("duration[{}]", unit(of)),
        DataType::Timestamp(of, None) => format!("timestamp[{}]", unit(of)),
        DataType::Timestamp(of, Some(_)) => format!("timestamptz[{}]", unit(of)),
        DataType::Interval(_) => "interval".into(),
        DataType::Decimal32(precision, scale)
        | DataType::Decimal64(precision, scale)
        | DataType::Decimal128(precision, scale)
        | DataType::Decimal256(precision, scale) => format!("decimal({precision},{scale})"),
        DataType::List(_)
        | DataType::LargeList(_)
        | DataType::ListView(_)
        | DataType::LargeListView(_) => "list".into(),
        DataType::FixedSizeList(_, length) => format!("list[{length}]"),
        DataType::Struct(_) => "struct".into(),
        DataType::Map(..) => "map".into(),
        DataType::Union(..) => "union".into(),
        DataType::Dictionary(_, values) => type_name(values),
        DataType::RunEndEncoded(_, values) => type_name(values.data_type()),
        other => other.to_string().to_lowercase(),
    }
}
