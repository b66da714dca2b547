//! Bytes to text: the one place that decompresses and decodes.

use std::io::{self, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::{Fault, TextOptions};
use crate::convert::input::Input;
use crate::convert::{compression, foreign};
use crate::{Error, Result};

const READ_BYTES: usize = 256 << 10;
/// Keeps a batch's text within 32-bit offsets, and an unclosed quote from taking all memory.
const MAX_ROW_BYTES: usize = 1 << 30;

/// A text file whose encoding is known.
#[derive(Clone)]
pub(super) struct TextFile {
    input: Input,
    encoding: &'static Encoding,
}

impl TextFile {
    /// Finds the encoding of a file and has `survey` read it through. UTF-8 is tried first, so
    /// only a file that turns out to be something else is read again.
    pub(super) fn survey<T>(
        input: &Input,
        options: &TextOptions,
        notes: &mut Vec<String>,
        mut survey: impl FnMut(&Self) -> Result<T>,
    ) -> Result<T> {
        let mut run = || {
            let declared = declared_encoding(input, options)?;
            let mut file = Self { input: input.clone(), encoding: declared.unwrap_or(UTF_8) };
            let mut outcome = survey(&file);
            if declared.is_none()
                && outcome.as_ref().is_err_and(|e| Fault::of(e) == Some(Fault::Encoding))
            {
                if !looks_western(input)? {
                    return outcome;
                }
                let name = input.name();
                notes.push(format!("{name}: not UTF-8, so read as Windows-1252 (see --encoding)"));
                file.encoding = WINDOWS_1252;
                outcome = survey(&file);
            }
            outcome
        };
        run().map_err(|error: Error| error.in_file(input.name()))
    }

    pub(super) fn name(&self) -> &str {
        self.input.name()
    }

    pub(super) fn open(&self) -> Result<TextStream> {
        Ok(TextStream {
            bytes: decompressed(&self.input)?,
            decoder: self.encoding.new_decoder_with_bom_removal(),
            raw: Vec::new(),
            text: String::new(),
            start: 0,
            line: 1,
            state: State::Reading,
        })
    }
}

/// The first character that is not white space, if it is ASCII and near the start.
pub(in crate::convert) fn first_character(input: &Input) -> Result<Option<u8>> {
    let head = head(input)?;
    let mark = Encoding::for_bom(&head).map_or(0, |(_, length)| length);
    Ok(head[mark..].iter().copied().find(|&byte| byte != 0 && !byte.is_ascii_whitespace()))
}

fn decompressed(input: &Input) -> Result<Box<dyn Read + Send>> {
    Ok(compression::decompressed(input.reader())?)
}

/// The first bytes, or an error if they are those of a format that is not read.
fn head(input: &Input) -> Result<Vec<u8>> {
    let mut head = Vec::new();
    decompressed(input)?.take(foreign::HEAD_BYTES).read_to_end(&mut head).map_err(unreadable)?;
    foreign::refusal(&head).map_or(Ok(head), Err)
}

/// The encoding that the file's first bytes show, or else the one that the user named.
fn declared_encoding(input: &Input, options: &TextOptions) -> Result<Option<&'static Encoding>> {
    let mut head = head(input)?;
    head.truncate(256);
    if head.starts_with(b"\xff\xfe\0\0") || head.starts_with(b"\0\0\xfe\xff") {
        return Err(Error::unsupported("UTF-32 is not supported; save the file as UTF-8"));
    }
    if let Some((encoding, _)) = Encoding::for_bom(&head) {
        return Ok(Some(encoding));
    }
    if let Some(label) = &options.encoding {
        return Encoding::for_label_no_replacement(label.as_bytes()).map(Some).ok_or_else(|| {
            Error::invalid_argument(format!(
                "unknown encoding {label:?}; try utf-8, windows-1252, windows-1251, gbk, \
                 shift_jis or euc-kr"
            ))
        });
    }
    // UTF-16 without a mark: mostly ASCII, so every other byte is zero.
    let zeros = |first| head.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    Ok(match (zeros(0), zeros(1)) {
        (0, odd) if odd * 4 > head.len() => Some(UTF_16LE),
        (even, 0) if even * 4 > head.len() => Some(UTF_16BE),
        _ if head.iter().filter(|byte| (1..=8).contains(*byte)).count() >= 3 => {
            return Err(Error::unsupported("this is not text, nor pcof, Parquet, Arrow or Pco"));
        }
        _ => None,
    })
}

/// Whether a file that is not UTF-8 reads plausibly as Windows-1252. Any bytes decode in it, so
/// this looks at their pattern: Western accents stand alone or in pairs among ASCII letters,
/// while other scripts fill whole words, and UTF-8 with a stray byte still has UTF-8 sequences.
fn looks_western(input: &Input) -> Result<bool> {
    let (mut short_runs, mut long_runs, mut utf8_runs) = (0u64, 0u64, 0u64);
    let mut run = Vec::new();
    for byte in io::BufReader::new(decompressed(input)?.chain(&b"\n"[..])).bytes() {
        match byte.map_err(unreadable)? {
            0x81 | 0x8d | 0x8f | 0x90 | 0x9d => return Ok(false),
            byte @ 0x80.. if run.len() < 64 => run.push(byte),
            0x80.. => {}
            _ if run.is_empty() => {}
            _ => {
                let letters = run.iter().filter(|&&byte| byte != 0xa0).count();
                match std::str::from_utf8(&run) {
                    Ok(_) => utf8_runs += 1,
                    Err(_) if letters > 3 => long_runs += 1,
                    Err(_) => short_runs += 1,
                }
                run.clear();
            }
        }
    }
    Ok((long_runs + utf8_runs) * 50 < short_runs)
}

/// Tells a broken compressed stream from a failure to fetch it.
fn unreadable(error: io::Error) -> Error {
    match error.downcast::<Error>() {
        Ok(ours) => ours,
        Err(error) => {
            Error::corrupt(format!("the compressed data is damaged or cut short: {error}"))
        }
    }
}

#[derive(PartialEq)]
enum State {
    Reading,
    Ended,
    /// What follows the decoded text is not valid in the encoding.
    Malformed,
}

/// A window on decoded text, which a parser widens until it holds a whole row.
pub(super) struct TextStream {
    bytes: Box<dyn Read + Send>,
    decoder: Decoder,
    raw: Vec<u8>,
    text: String,
    start: usize,
    line: u64,
    state: State,
}

impl TextStream {
    /// The text decoded and not yet consumed.
    pub fn pending(&self) -> &str {
        &self.text[self.start..]
    }

    /// The line on which the pending text starts, counted from 1.
    pub fn line(&self) -> u64 {
        self.line
    }

    /// Whether the pending text reaches the end of the file.
    pub fn is_complete(&self) -> bool {
        self.state == State::Ended
    }

    /// Takes the first `length` pending bytes, which hold `lines` line ends.
    pub fn consume(&mut self, length: usize, lines: u64) -> &str {
        self.start += length;
        self.line += lines;
        &self.text[self.start - length..self.start]
    }

    /// Decodes more text. The amount grows with what is pending, so that a parser that starts a long
    /// row afresh after each call still takes linear time overall.
    pub fn widen(&mut self) -> Result<()> {
        if self.state == State::Malformed {
            let line = self.line + count_lines(self.pending().as_bytes());
            return Err(Error::corrupt(format!(
                "line {line} is not valid {}; name the file's encoding with --encoding, such as \
                 windows-1252, windows-1251, gbk, shift_jis or euc-kr",
                self.decoder.encoding().name()
            ))
            .with_source(Fault::Encoding));
        }
        if self.pending().len() > MAX_ROW_BYTES / 2 {
            let message =
                format!("line {}: a row passes 512 MiB; is a quote left open?", self.line);
            let fault = Fault::Row { line: self.line, has_quotes: true };
            return Err(Error::unsupported(message).with_source(fault));
        }
        self.text.drain(..self.start);
        self.start = 0;
        let wanted = self.text.len().clamp(READ_BYTES, MAX_ROW_BYTES / 8);
        let raw = &mut self.raw;
        raw.clear();
        raw.reserve(wanted);
        self.bytes.by_ref().take(wanted as u64).read_to_end(raw).map_err(unreadable)?;
        let last = raw.len() < wanted;
        let room = self.decoder.max_utf8_buffer_length_without_replacement(raw.len());
        self.text.reserve(room.expect("the length is far from overflowing"));
        match self.decoder.decode_to_string_without_replacement(raw, &mut self.text, last).0 {
            DecoderResult::Malformed(..) => self.state = State::Malformed,
            _ if last => self.state = State::Ended,
            _ => {}
        }
        Ok(())
    }
}

/// The line ends in `text`, of any of the three kinds.
pub(super) fn count_lines(text: &[u8]) -> u64 {
    let ends_line = |(at, &byte): (usize, &u8)| {
        byte == b'\n' || (byte == b'\r' && text.get(at + 1) != Some(&b'\n'))
    };
    text.iter().enumerate().filter(|&pair| ends_line(pair)).count() as u64
}
