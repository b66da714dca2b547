//! Decodes a stream of strings.

use std::borrow::Cow;
use std::cell::RefCell;
use std::io;
use std::sync::Arc;

use zstd::zstd_safe::{DCtx, get_error_name, get_frame_content_size};

use super::pattern::Pattern;
use super::repeats::{Repeated, Repeats};
use super::template::{Filled, Template};
use super::tokens::{TokenTable, Tokenized};
use super::{Strings, offsets_of, size_mismatch};
use crate::column::integers::{Context, Pages, Stream};
use crate::column::ranges_of;
use crate::format::{Cursor, Encoding};
use crate::{Error, Result};

pub(crate) enum TextStream {
    Plain { lengths: Stream<i32> },
    Zstd { lengths: Stream<i32> },
    Tokens { table: Arc<TokenTable>, lengths: Stream<i32>, codes: Stream<i32> },
    FrontCoded { shared: Stream<i32>, rest: Box<TextStream> },
    Pattern { pattern: Pattern, numbers: Stream<i64> },
    Template { template: Template, main: Stream<i64> },
    Repeats(Repeats),
}

/// Decoded strings. Codes and fields are spelled out only once it is known which strings are wanted.
pub(crate) enum Text {
    Flat(Strings),
    Tokenized(Tokenized),
    Filled(Box<Filled>),
    Repeated(Box<Repeated>),
}

impl Text {
    pub fn into_all(self) -> Result<Strings> {
        match self {
            Self::Flat(strings) => Ok(strings),
            other => other.all().map(Cow::into_owned),
        }
    }

    pub fn all(&self) -> Result<Cow<'_, Strings>> {
        Ok(Cow::Owned(match self {
            Self::Flat(strings) => return Ok(Cow::Borrowed(strings)),
            Self::Tokenized(tokens) => tokens.all()?,
            Self::Filled(template) => template.all()?,
            Self::Repeated(repeats) => repeats.all()?,
        }))
    }

    /// The strings at rising positions.
    pub fn pick(&self, positions: &[u32]) -> Result<Strings> {
        match self {
            Self::Flat(strings) => {
                Ok(positions.iter().map(|&at| strings.get(at as usize)).collect())
            }
            Self::Tokenized(tokens) => tokens.pick(positions),
            Self::Filled(template) => template.pick(positions),
            Self::Repeated(repeats) => repeats.pick(positions),
        }
    }
}

impl TextStream {
    pub fn parse(head: &mut Cursor, context: Context) -> Result<Self> {
        let context = context.nested()?;
        Ok(match Encoding::parse(head)? {
            Encoding::Plain => Self::Plain { lengths: Stream::parse(head, context)? },
            Encoding::Zstd => Self::Zstd { lengths: Stream::parse(head, context)? },
            Encoding::Tokens => Self::Tokens {
                table: Arc::new(TokenTable::parse(head, context)?),
                lengths: Stream::parse(head, context)?,
                codes: Stream::parse(head, context)?,
            },
            Encoding::FrontCoded => Self::FrontCoded {
                shared: Stream::parse(head, context)?,
                rest: Box::new(Self::parse(head, context)?),
            },
            Encoding::Pattern => Self::Pattern {
                pattern: Pattern::parse(head)?,
                numbers: Stream::parse(head, context)?,
            },
            Encoding::Template => Self::Template {
                template: Template::parse(head, context)?,
                main: Stream::parse(head, context)?,
            },
            Encoding::Repeats => Self::Repeats(Repeats::parse(head, context)?),
            other => return Err(other.misplaced()),
        })
    }

    /// Strings that lie in a head: their count, their size, and a stream of one page.
    pub fn parse_table(
        head: &mut Cursor,
        context: Context,
        count_limit: usize,
        size_limit: usize,
    ) -> Result<Strings> {
        let count = head.count(count_limit, "the number of entries in a table")?;
        let size = head.count(size_limit.min(i32::MAX as usize), "the size of a table")?;
        let stream = Self::parse(head, context)?;
        let table = stream.decode(std::slice::from_mut(head), &[count], size)?.into_all()?;
        if table.size() == size { Ok(table) } else { Err(size_mismatch()) }
    }

    /// Decodes `counts[i]` strings from `pages[i]`. They may total at most `size` bytes.
    pub fn decode(&self, pages: &mut Pages, counts: &[usize], size: usize) -> Result<Text> {
        let strings = match self {
            Self::Plain { lengths } | Self::Zstd { lengths } => {
                let offsets = offsets_of(&lengths.decode(pages, counts)?, size)?;
                let mut parts = Vec::with_capacity(pages.len());
                for (page, strings) in pages.iter_mut().zip(ranges_of(counts.iter().copied())) {
                    match (offsets[strings.end] - offsets[strings.start]) as usize {
                        0 => {}
                        size if matches!(self, Self::Plain { .. }) => parts.push(page.take(size)?),
                        size => parts.push(zstd_frame(page, size)?),
                    }
                }
                let data = match self {
                    Self::Plain { .. } => parts.concat(),
                    _ => decompress(&parts, offsets[offsets.len() - 1] as usize)?,
                };
                Strings { offsets, data }
            }
            Self::Tokens { table, lengths, codes } => {
                // No token is empty, so there are no more tokens than bytes.
                let limit = size.min(crate::format::limits::CHUNK_VALUES);
                let starts = offsets_of(&lengths.decode(pages, counts)?, limit)?;
                let per_page = |strings: std::ops::Range<usize>| {
                    (starts[strings.end] - starts[strings.start]) as usize
                };
                let code_counts: Vec<usize> =
                    ranges_of(counts.iter().copied()).map(per_page).collect();
                let codes = codes.decode(pages, &code_counts)?;
                return Ok(Text::Tokenized(Tokenized::new(table.clone(), starts, codes, size)?));
            }
            Self::FrontCoded { shared, rest } => {
                let shared = shared.decode(pages, counts)?;
                join_fronts(&shared, &rest.decode(pages, counts, size)?.into_all()?, counts, size)?
            }
            Self::Pattern { pattern, numbers } => {
                pattern.format(&numbers.decode(pages, counts)?, size)?
            }
            Self::Template { template, main } => {
                let fields = template.decode(pages, counts, size)?;
                let filled = fields.with_main(main.decode(pages, counts)?.into());
                return Ok(Text::Filled(Box::new(filled)));
            }
            Self::Repeats(repeats) => {
                return Ok(Text::Repeated(Box::new(repeats.decode(pages, counts, size)?)));
            }
        };
        Ok(Text::Flat(strings))
    }
}

fn zstd_frame<'a>(page: &mut Cursor<'a>, size: usize) -> Result<&'a [u8]> {
    // A block of four bytes gives at most 128 KiB.
    const GREATEST_RATIO: usize = 1 << 15;
    let frame = page.sized()?;
    match get_frame_content_size(frame) {
        Ok(Some(recorded)) if recorded == size as u64 && size / GREATEST_RATIO <= frame.len() => {
            Ok(frame)
        }
        _ => Err(Error::corrupt("a zstd frame disagrees with the lengths of its values")),
    }
}

fn decompress(frames: &[&[u8]], size: usize) -> Result<Vec<u8>> {
    thread_local! {
        static CONTEXT: RefCell<DCtx<'static>> = RefCell::new(DCtx::create());
    }
    let mut data = io::Cursor::new(Vec::with_capacity(size));
    for frame in frames {
        data.set_position(data.get_ref().len() as u64);
        CONTEXT.with_borrow_mut(|context| context.decompress(&mut data, frame)).map_err(
            |code| {
                Error::corrupt(format!(
                    "a zstd frame does not decompress: {}",
                    get_error_name(code)
                ))
            },
        )?;
    }
    Some(data.into_inner()).filter(|data| data.len() == size).ok_or_else(size_mismatch)
}

/// Puts before each of `rest` as many bytes of the string before it as `shared` says.
fn join_fronts(shared: &[i32], rest: &Strings, counts: &[usize], size: usize) -> Result<Strings> {
    const BLOCK: usize = 16;
    let mut lengths = Vec::with_capacity(shared.len());
    for page in ranges_of(counts.iter().copied()) {
        let mut before = 0;
        for (&shared, rest) in shared[page.clone()].iter().zip(rest.iter(page)) {
            if !(0..=before).contains(&shared) {
                return Err(Error::corrupt("a value shares more than the one before it has"));
            }
            before = shared.saturating_add(rest.len() as i32);
            lengths.push(before);
        }
    }
    let offsets = offsets_of(&lengths, size)?;
    let size = offsets[lengths.len()] as usize;
    let mut data = vec![0; size + BLOCK];
    let mut before = 0;
    for (at, &shared) in shared.iter().enumerate() {
        let (start, shared) = (offsets[at] as usize, shared as usize);
        // Copies of a fixed size need no call; what they overshoot is written over next.
        if shared <= BLOCK {
            data.copy_within(before..before + BLOCK, start);
        } else {
            data.copy_within(before..before + shared, start);
        }
        let (from, to) = (rest.offsets[at] as usize, rest.offsets[at + 1] as usize);
        match rest.data[from..].first_chunk::<BLOCK>() {
            Some(block) if to - from <= BLOCK => {
                data[start + shared..][..BLOCK].copy_from_slice(block)
            }
            _ => data[start + shared..][..to - from].copy_from_slice(&rest.data[from..to]),
        }
        before = start;
    }
    data.truncate(size);
    Ok(Strings { offsets, data })
}
