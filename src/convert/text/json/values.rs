//! Cuts a JSON array or JSON Lines into rows, and takes a row apart one level at a time.

use std::borrow::Cow;
use std::fmt;

use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::convert::text::Fault;
use crate::convert::text::stream::{TextStream, count_lines};
use crate::{Error, Result};

#[derive(Clone, Copy, PartialEq)]
enum State {
    Start,
    /// Values one after another, as in JSON Lines.
    Sequence,
    BeforeFirstItem,
    AfterComma,
    AfterItem,
    AfterArray,
}

pub(super) struct Rows {
    stream: TextStream,
    state: State,
    /// The first line with half of a surrogate pair, which no Unicode text can hold.
    pub lone_surrogate: Option<u64>,
}

impl Rows {
    /// If the text starts with an array, its items are the rows. But with `arrays_are_rows`, each
    /// top-level array is one row.
    pub fn new(stream: TextStream, arrays_are_rows: bool) -> Self {
        let state = if arrays_are_rows { State::Sequence } else { State::Start };
        Self { stream, state, lone_surrogate: None }
    }

    /// The next row's line and text. Its brackets match, but it is not otherwise checked.
    pub fn next_row(&mut self) -> Result<Option<(u64, Cow<'_, str>)>> {
        loop {
            let next = self.next_byte()?;
            let line = self.stream.line();
            let fault = |what: &str| Err(Error::corrupt(format!("line {line}: {what}")));
            self.state = match (self.state, next) {
                (State::Start | State::Sequence | State::AfterArray, None) => return Ok(None),
                (_, None) => return fault("the file ends before its array does"),
                (_, Some(b'/' | b'#')) => return fault("JSON has no comments; remove this one"),
                (_, Some(b'`')) => return fault("a Markdown code fence is not JSON; remove it"),
                (State::Start, Some(b'[')) => State::BeforeFirstItem,
                (State::AfterItem, Some(b',')) => State::AfterComma,
                (State::AfterComma, Some(b']')) => return fault("a comma follows the last item"),
                (State::BeforeFirstItem | State::AfterItem, Some(b']')) => State::AfterArray,
                (State::AfterItem, _) => return fault("expected , or ] after an item"),
                (State::AfterArray, Some(b'[' | b'n')) => {
                    let what =
                        "text follows the array of rows; if each array is a row, pass --from jsonl";
                    return fault(what).map_err(|error| error.with_source(Fault::SecondArray));
                }
                (State::AfterArray, _) => return fault("text follows the array of rows"),
                (State::Start | State::Sequence, _) => return self.value(State::Sequence),
                _ => return self.value(State::AfterItem),
            };
            self.stream.consume(1, 0);
        }
    }

    /// Skips white space.
    fn next_byte(&mut self) -> Result<Option<u8>> {
        loop {
            let text = self.stream.pending().as_bytes();
            let spaces = text.iter().take_while(|byte| byte.is_ascii_whitespace()).count();
            let next = text.get(spaces).copied();
            if next.is_some() || self.stream.is_complete() {
                let lines = count_lines(&text[..spaces]);
                self.stream.consume(spaces, lines);
                return Ok(next);
            }
            self.stream.widen()?;
        }
    }

    fn value(&mut self, then: State) -> Result<Option<(u64, Cow<'_, str>)>> {
        self.state = then;
        let (line, mut flaws) = (self.stream.line(), Vec::new());
        let length = loop {
            let text = self.stream.pending().as_bytes();
            match value_length(text, &mut flaws) {
                Some(length) => break length,
                None if self.stream.is_complete() => break text.len(),
                None => self.stream.widen()?,
            }
        };
        let lines = count_lines(&self.stream.pending().as_bytes()[..length]);
        let mut text = Cow::from(self.stream.consume(length, lines));
        for flaw in flaws.into_iter().rev() {
            match flaw {
                Flaw::BareWord(word) => {
                    text.to_mut().insert(word.end, '"');
                    text.to_mut().insert(word.start, '"');
                }
                Flaw::LoneSurrogate(at) => {
                    text.to_mut().replace_range(at..at + ESCAPE_BYTES, "\\ufffd");
                    self.lone_surrogate.get_or_insert(line);
                }
            }
        }
        Ok(Some((line, text)))
    }
}

/// The spellings of floats that JSON lacks. Python writes them bare, and we write them as strings.
pub(super) const NON_FINITE: [&str; 3] = ["NaN", "Infinity", "-Infinity"];

/// The length of an escape such as `\u00e9`.
const ESCAPE_BYTES: usize = 6;

/// Something that programs write although it is not valid JSON. It is mended before the row is
/// parsed.
enum Flaw {
    BareWord(std::ops::Range<usize>),
    LoneSurrogate(usize),
}

/// The UTF-16 unit that an escape at `at` stands for.
fn escaped_unit(text: &[u8], at: usize) -> Option<u32> {
    let digits = text.get(at..at + ESCAPE_BYTES)?.strip_prefix(b"\\u")?;
    digits.iter().try_fold(0, |unit, &digit| Some(unit * 16 + char::from(digit).to_digit(16)?))
}

/// The length of the value that starts `text`, if it ends there, and its flaws.
fn value_length(text: &[u8], flaws: &mut Vec<Flaw>) -> Option<usize> {
    flaws.clear();
    let (mut at, mut depth) = (0, 0usize);
    loop {
        match *text.get(at)? {
            b'"' => loop {
                at += 1;
                match *text.get(at)? {
                    b'\\' => {
                        match (escaped_unit(text, at), escaped_unit(text, at + ESCAPE_BYTES)) {
                            (Some(0xd800..0xdc00), Some(0xdc00..0xe000)) => at += ESCAPE_BYTES,
                            (Some(0xd800..0xe000), _) => flaws.push(Flaw::LoneSurrogate(at)),
                            _ => {}
                        }
                        at += 1;
                    }
                    b'"' if depth > 0 => break,
                    // A string cannot span lines: stop, and let the parser say so.
                    b'"' | b'\n' => return Some(at + 1),
                    _ => {}
                }
            },
            b'{' | b'[' => depth += 1,
            b'}' | b']' if depth == 1 => return Some(at + 1),
            b'}' | b']' if depth > 1 => depth -= 1,
            b'}' | b']' | b',' | b' ' | b'\t' | b'\r' | b'\n' if depth == 0 => {
                return Some(at.max(1));
            }
            b'N' | b'I' | b'-' => {
                if let Some(word) = NON_FINITE.iter().find(|w| text[at..].starts_with(w.as_bytes()))
                {
                    flaws.push(Flaw::BareWord(at..at + word.len()));
                    at += word.len() - 1;
                }
            }
            _ => {}
        }
        at += 1;
    }
}

/// A value whose members are still text. Numbers stay text too, so that none is rounded.
pub(super) enum Value<'a> {
    Null,
    Boolean,
    Number,
    String(Cow<'a, str>),
    Array(Vec<&'a RawValue>),
    Object(Vec<(Text<'a>, &'a RawValue)>),
}

#[derive(Deserialize)]
pub(super) struct Text<'a>(#[serde(borrow)] pub Cow<'a, str>);

impl<'a> Value<'a> {
    /// Parses a member of a value that was parsed before.
    pub fn member(text: &'a str) -> serde_json::Result<Self> {
        Ok(match text.as_bytes().first() {
            Some(b'{') => {
                let mut parser = serde_json::Deserializer::from_str(text);
                Self::Object(parser.deserialize_map(Members)?)
            }
            Some(b'[') => Self::Array(serde_json::from_str(text)?),
            Some(b'"') => Self::String(serde_json::from_str::<Text>(text)?.0),
            Some(b'n') => Self::Null,
            Some(b't' | b'f') => Self::Boolean,
            _ => Self::Number,
        })
    }

    /// Parses and checks a whole row. One that is not an object becomes `{"value": ...}`.
    pub fn row(text: &'a str) -> serde_json::Result<Self> {
        match text.starts_with('{') {
            true => Self::member(text),
            false => Ok(Self::Object(vec![(Text("value".into()), serde_json::from_str(text)?)])),
        }
    }
}

struct Members;

impl<'a> Visitor<'a> for Members {
    type Value = Vec<(Text<'a>, &'a RawValue)>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect()
    }
}

/// Converts a parser's error, whose lines count from the start of the row, to one that names the
/// line of the file. `line` is the row's first line.
pub(super) fn invalid(line: u64, error: &serde_json::Error) -> Error {
    let message = error.to_string();
    let cause = message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause);
    // An error in column 0 concerns the line end that the parser has just passed, and so the line
    // before.
    let at = line + error.line().saturating_sub(1 + usize::from(error.column() == 0)) as u64;
    let row =
        if at > line { format!(", in the row that starts on line {line}") } else { String::new() };
    Error::corrupt(format!("line {at}: invalid JSON: {cause}{row}"))
}
