//! Splits text into rows of fields.
//!
//! General CSV parsers forgive an unclosed quote by swallowing the rest of the file, and do not
//! say whether a field was quoted, which is what tells an empty string from a null.

use std::borrow::Cow;
use std::ops::Range;

use crate::convert::text::Fault;
use crate::convert::text::stream::{TextStream, count_lines};
use crate::{Error, Result};

#[derive(Clone, Copy)]
pub(super) struct Dialect {
    pub delimiter: u8,
    pub quotes: bool,
}

struct Span {
    bytes: Range<usize>,
    quoted: bool,
    has_doubled_quotes: bool,
}

pub(super) struct Row<'a> {
    pub line: u64,
    pub text: &'a str,
    spans: &'a [Span],
}

pub(super) struct Field<'a> {
    pub text: Cow<'a, str>,
    pub quoted: bool,
}

impl Field<'_> {
    pub fn trimmed(&self) -> &str {
        self.text.trim_ascii()
    }
}

impl<'a> Row<'a> {
    pub fn width(&self) -> usize {
        self.spans.len()
    }

    pub fn fields(&self) -> impl Iterator<Item = Field<'a>> + use<'a> {
        let whole = self.text;
        self.spans.iter().map(move |span| {
            let text = &whole[span.bytes.clone()];
            let text = match span.has_doubled_quotes {
                true => text.replace("\"\"", "\"").into(),
                false => text.into(),
            };
            Field { text, quoted: span.quoted }
        })
    }
}

pub(super) struct Rows {
    stream: TextStream,
    dialect: Dialect,
    spans: Vec<Span>,
}

impl Rows {
    /// The rows after the first `skip` lines, whatever those hold.
    pub fn new(stream: TextStream, dialect: Dialect, skip: u64) -> Result<Self> {
        let mut rows =
            Self { stream, dialect: Dialect { quotes: false, ..dialect }, spans: vec![] };
        while rows.stream.line() <= skip && rows.next_row()?.is_some() {}
        rows.dialect = dialect;
        Ok(rows)
    }

    /// The line on which the next row starts.
    pub fn line(&self) -> u64 {
        self.stream.line()
    }

    pub fn next_row(&mut self) -> Result<Option<Row<'_>>> {
        let line = self.stream.line();
        loop {
            let (text, complete) = (self.stream.pending().as_bytes(), self.stream.is_complete());
            if text.is_empty() && complete {
                return Ok(None);
            }
            match split(text, complete, line, self.dialect, &mut self.spans)? {
                Some((length, lines)) => {
                    let text = self.stream.consume(length, lines);
                    return Ok(Some(Row { line, text, spans: &self.spans }));
                }
                None => self.stream.widen()?,
            }
        }
    }
}

/// Splits the first row of `text`: its length and line count, or `None` if more text is needed.
fn split(
    text: &[u8],
    complete: bool,
    line: u64,
    Dialect { delimiter, quotes }: Dialect,
    spans: &mut Vec<Span>,
) -> Result<Option<(usize, u64)>> {
    let skip_spaces = |from: usize| {
        from + text[from..].iter().take_while(|&&byte| byte == b' ' && byte != delimiter).count()
    };
    let ends_field = |byte: u8| byte == delimiter || byte == b'\n' || byte == b'\r';
    spans.clear();
    let (mut at, mut lines) = (0, 0);
    loop {
        let first = skip_spaces(at);
        if quotes && text.get(first) == Some(&b'"') {
            let (mut end, mut has_doubled_quotes) = (first + 1, false);
            loop {
                match text[end..].iter().position(|&byte| byte == b'"') {
                    Some(distance) => end += distance,
                    None if complete => return Err(bad_quote(line + lines, "is never closed")),
                    None => return Ok(None),
                }
                if text.get(end + 1) != Some(&b'"') {
                    break;
                }
                (end, has_doubled_quotes) = (end + 2, true);
            }
            at = skip_spaces(end + 1);
            if text.get(at).is_some_and(|&byte| !ends_field(byte)) {
                return Err(bad_quote(line + lines, "closes in the middle of a field"));
            }
            lines += count_lines(&text[first..end]);
            spans.push(Span { bytes: first + 1..end, quoted: true, has_doubled_quotes });
        } else {
            let end = first + text[first..].iter().take_while(|&&byte| !ends_field(byte)).count();
            spans.push(Span { bytes: at..end, quoted: false, has_doubled_quotes: false });
            at = end;
        }
        match text[at..] {
            [] | [b'\r'] if !complete => return Ok(None),
            [] => return Ok(Some((at, lines + 1))),
            [b'\r', b'\n', ..] => return Ok(Some((at + 2, lines + 1))),
            [b'\r' | b'\n', ..] => return Ok(Some((at + 1, lines + 1))),
            _ => at += 1,
        }
    }
}

fn bad_quote(line: u64, fault: &str) -> Error {
    Error::corrupt(format!(
        "line {line}: a quote {fault}; write a quote inside a field as \"\", or pass --no-quotes \
         if quotes are ordinary characters in this file"
    ))
    .with_source(Fault::Quote)
}
