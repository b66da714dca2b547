//! Splits text into rows of fields.
//!
//! We do not use a general CSV parser, for two reasons. Those tolerate an unclosed quote by taking
//! the rest of the file as one field. And they do not say whether a field was quoted, which is how
//! an empty string is told from a null.

use crate::Error;
use crate::convert::text::Fault;

/// How fields are told apart.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Dialect {
    pub delimiter: u8,
    /// Several delimiters in a row count as one, and those at the ends of a line as none.
    pub runs: bool,
    pub quote: Option<u8>,
    /// Within quotes, a backslash escapes a quote or a backslash.
    pub backslashes: bool,
}

impl Dialect {
    pub fn without_quotes(self) -> Self {
        Self { quote: None, backslashes: false, ..self }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Field<'a> {
    pub text: &'a str,
    pub quoted: bool,
}

impl<'a> Field<'a> {
    #[inline(always)]
    pub fn trimmed(&self) -> &'a str {
        self.text.trim_ascii()
    }
}

/// The position of a field's text. The stream never holds 1 GiB of text, so the top two bits of the
/// end offset are free for flags.
#[derive(Clone, Copy)]
struct Span {
    start: u32,
    end_and_flags: u32,
}

impl Span {
    const QUOTED: u32 = 1 << 31;
    /// The text is not in the file as it stands, but in [`Fields::unescaped`].
    const UNESCAPED: u32 = 1 << 30;

    fn new(start: usize, end: usize, flags: u32) -> Self {
        Self { start: start as u32, end_and_flags: end as u32 | flags }
    }
}

/// The fields of any number of rows, as places in the text that they were split from.
#[derive(Default)]
pub(super) struct Fields {
    spans: Vec<Span>,
    unescaped: String,
}

impl Fields {
    pub fn len(&self) -> usize {
        self.spans.len()
    }

    #[inline(always)]
    pub fn get<'a>(&'a self, text: &'a str, index: usize) -> Field<'a> {
        let Span { start, end_and_flags } = self.spans[index];
        let source = if end_and_flags & Span::UNESCAPED == 0 { text } else { &self.unescaped };
        let end = end_and_flags & !(Span::QUOTED | Span::UNESCAPED);
        let quoted = end_and_flags & Span::QUOTED != 0;
        Field { text: &source[start as usize..end as usize], quoted }
    }

    /// The fields from number `first` on.
    pub fn iter_from<'a>(
        &'a self,
        text: &'a str,
        first: usize,
    ) -> impl Iterator<Item = Field<'a>> + Clone {
        (first..self.len()).map(move |index| self.get(text, index))
    }

    /// Drops the last fields, or adds empty ones.
    pub fn resize(&mut self, length: usize) {
        self.spans.resize(length, Span::new(0, 0, 0));
    }

    pub fn clear(&mut self) {
        self.spans.clear();
        self.unescaped.clear();
    }

    /// Whether any field had an escape in it.
    pub fn has_escapes(&self) -> bool {
        !self.unescaped.is_empty()
    }

    /// Keeps the contents of a quoted field without its escapes.
    fn unescape(&mut self, mut text: &str, quote: u8, backslashes: bool) -> Span {
        let start = self.unescaped.len();
        let is_escape = |byte: u8| byte == quote || (backslashes && byte == b'\\');
        while let Some(at) = text.bytes().position(is_escape) {
            let escapes_next = text.as_bytes().get(at + 1).is_some_and(|&next| is_escape(next));
            let kept = at + usize::from(escapes_next);
            self.unescaped.push_str(&text[..at]);
            self.unescaped.push_str(&text[kept..=kept]);
            text = &text[kept + 1..];
        }
        self.unescaped.push_str(text);
        Span::new(start, self.unescaped.len(), Span::QUOTED | Span::UNESCAPED)
    }
}

/// Why no row was split off.
#[derive(Clone, Copy)]
pub(super) enum Stop {
    /// The row goes on beyond the text that there is so far.
    Incomplete,
    BadQuote(BadQuote),
}

#[derive(Clone, Copy)]
pub(super) struct BadQuote {
    /// How many lines into the row the quote opens.
    lines: u64,
    fault: &'static str,
}

impl BadQuote {
    /// The error for a row that starts on `line`.
    pub fn error(self, line: u64) -> Error {
        Error::corrupt(format!(
            "line {}: a quote {}; write a quote inside a field twice, or pass --no-quotes if \
             quotes are ordinary characters in this file",
            line + self.lines,
            self.fault
        ))
        .with_source(Fault::Row { line, has_quotes: true })
    }
}

/// The places of the bytes that may end a field or a row, found 64 bytes at a time.
struct Marks<'a> {
    text: &'a [u8],
    wanted: [u8; 3],
    /// Bit `n` of `found` stands for the byte at `base + n`.
    base: usize,
    found: u64,
}

impl Marks<'_> {
    /// The next place, or the length of the text once there is none.
    #[inline(always)]
    fn next(&mut self) -> usize {
        while self.found == 0 {
            if self.base + 64 >= self.text.len() {
                return self.text.len();
            }
            self.seek(self.base + 64);
        }
        let at = self.base + self.found.trailing_zeros() as usize;
        self.found &= self.found - 1;
        at
    }

    #[inline(always)]
    fn seek(&mut self, at: usize) {
        (self.base, self.found) = (at, find_marks(&self.text[at..], self.wanted));
    }
}

/// One bit for each of the first 64 bytes that is a line end or one of `wanted`. The comparisons
/// have no branches, so that the compiler makes vector instructions of them.
#[inline(never)]
fn find_marks(text: &[u8], [a, b, c]: [u8; 3]) -> u64 {
    let is_mark =
        |byte| (byte == a) | (byte == b) | (byte == c) | (byte == b'\n') | (byte == b'\r');
    let Some(bytes) = text.first_chunk::<64>() else {
        return text.iter().rfold(0, |found, &byte| found << 1 | u64::from(is_mark(byte)));
    };
    let mut flags = [0; 64];
    for (flag, &byte) in flags.iter_mut().zip(bytes) {
        *flag = u8::from(is_mark(byte));
    }
    // Multiplying by this moves the lowest bit of each of eight bytes into the highest byte.
    const GATHER: u64 = 0x0102_0408_1020_4080;
    let words = flags.as_chunks().0.iter().map(|&word| u64::from_le_bytes(word));
    words.rfold(0, |found, word| found << 8 | word.wrapping_mul(GATHER) >> 56)
}

pub(super) struct Splitter<'a> {
    text: &'a str,
    /// Whether the text reaches the end of the file.
    complete: bool,
    dialect: Dialect,
    marks: Marks<'a>,
    position: usize,
}

impl<'a> Splitter<'a> {
    pub fn new(text: &'a str, complete: bool, dialect: Dialect) -> Self {
        let quote = dialect.quote.unwrap_or(b'\n');
        let wanted = [dialect.delimiter, quote, if dialect.backslashes { b'\\' } else { quote }];
        let mut marks = Marks { text: text.as_bytes(), wanted, base: 0, found: 0 };
        marks.seek(0);
        Self { text, complete, dialect, marks, position: 0 }
    }

    /// Where the next row starts.
    pub fn position(&self) -> usize {
        self.position
    }

    /// Passes the line that starts at `start`, whatever it holds, if the text has all of it.
    pub fn skip_line(&mut self, start: usize) -> Option<()> {
        self.position = start + line_length(&self.text[start..], self.complete)?;
        self.marks.seek(self.position);
        Some(())
    }

    /// Appends the fields of the next row, and returns how many lines it spans. After an error some
    /// fields may have been appended, and splitting can be resumed only by [`Self::skip_line`].
    #[inline(always)]
    pub fn row(&mut self, fields: &mut Fields) -> Result<u64, Stop> {
        let Dialect { delimiter, runs, quote, .. } = self.dialect;
        let bytes = self.text.as_bytes();
        let (mut start, mut lines) = (self.position, 0);
        loop {
            let mut end = self.marks.next();
            if bytes.get(end) == Some(&delimiter) && !runs {
                fields.spans.push(Span::new(start, end, 0));
                start = end + 1;
                continue;
            }
            if quote.is_some() && bytes.get(end).copied() == quote && is_blank(&bytes[start..end]) {
                end = self.quoted(end, &mut lines, fields)?;
            } else {
                while !self.ends_field(end) {
                    end = self.marks.next();
                }
                if start < end || !runs {
                    fields.spans.push(Span::new(start, end, 0));
                }
            }
            self.position = match bytes[end..] {
                [] | [b'\r'] if !self.complete => return Err(Stop::Incomplete),
                [] => end,
                [b'\r', b'\n', ..] => self.marks.next() + 1,
                [b'\r' | b'\n', ..] => end + 1,
                _ => {
                    start = end + 1;
                    continue;
                }
            };
            return Ok(lines + 1);
        }
    }

    #[inline(always)]
    fn ends_field(&self, at: usize) -> bool {
        let ends = |&byte: &u8| byte == self.dialect.delimiter || byte == b'\n' || byte == b'\r';
        self.text.as_bytes().get(at).is_none_or(ends)
    }

    /// Appends the field whose quote opens at `open`, and gives the place of what ends it.
    #[inline(always)]
    fn quoted(&mut self, open: usize, lines: &mut u64, fields: &mut Fields) -> Result<usize, Stop> {
        let bytes = self.text.as_bytes();
        let (quote, backslashes) = (bytes[open], self.dialect.backslashes);
        let lines_before = *lines;
        let bad = |fault| Err(Stop::BadQuote(BadQuote { lines: lines_before, fault }));
        let mut has_escapes = false;
        let close = loop {
            let at = self.marks.next();
            match bytes[at..] {
                [] if self.complete => return bad("is never closed"),
                [] => return Err(Stop::Incomplete),
                [first, ref rest @ ..] if first == quote && rest.first() != Some(&quote) => {
                    break at;
                }
                [b'\r', b'\n', ..] => {}
                [b'\r' | b'\n', ..] => *lines += 1,
                [first, next, ..]
                    if first == quote
                        || (backslashes && first == b'\\' && (next == quote || next == b'\\')) =>
                {
                    has_escapes = true;
                    self.marks.next();
                }
                _ => {}
            }
        };
        let end = self.marks.next();
        if !self.ends_field(end) || !is_blank(&bytes[close + 1..end]) {
            return bad("closes in the middle of a field");
        }
        let span = match has_escapes {
            true => fields.unescape(&self.text[open + 1..close], quote, backslashes),
            false => Span::new(open + 1, close, Span::QUOTED),
        };
        fields.spans.push(span);
        Ok(end)
    }
}

#[inline(always)]
fn is_blank(bytes: &[u8]) -> bool {
    bytes.iter().all(|&byte| byte == b' ')
}

/// The length of the first line, including its line end. Returns `None` if the line may go on beyond
/// `text`.
pub(super) fn line_length(text: &str, complete: bool) -> Option<usize> {
    let end = text.find(['\r', '\n']).unwrap_or(text.len());
    match text.as_bytes()[end..] {
        [] | [b'\r'] if !complete => None,
        [] => Some(end),
        [b'\r', b'\n', ..] => Some(end + 2),
        _ => Some(end + 1),
    }
}

/// The text above its last `count` lines. Blank lines at the very end are not counted.
pub(super) fn without_last_lines(text: &str, count: u64) -> &str {
    let mut above = text;
    for skipped in 0..count {
        let line_end = match skipped {
            0 => above.trim_ascii_end().len(),
            _ => above.len() - if above.ends_with("\r\n") { 2 } else { 1 },
        };
        match above[..line_end].rfind(['\r', '\n']) {
            Some(at) => above = &above[..=at],
            None => return "",
        }
    }
    above
}
