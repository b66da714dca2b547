//! Decodes a stream of strings.

use std::ops::Range;

use super::pattern::Pattern;
use super::repeats::Repeats;
use super::template::Template;
use super::tokens::TokenTable;
use super::{Strings, frames, fronts, offsets_of, size_mismatch};
use crate::Result;
use crate::column::integers::{Context, Pages, Stream};
use crate::column::ranges_of;
use crate::column::wanted::{Wanted, pick_lists};
use crate::format::{Cursor, Encoding, limits};

pub(crate) enum TextStream {
    Plain { lengths: Stream<i32> },
    Zstd { lengths: Stream<i32> },
    Tokens { table: TokenTable, lengths: Stream<i32>, codes: Stream<i32> },
    FrontCoded { shared: Stream<i32>, rest: Box<TextStream> },
    Pattern { pattern: Pattern, numbers: Stream<i64> },
    Template { template: Template, main: Stream<i64> },
    Repeats(Repeats),
}

impl TextStream {
    pub fn parse(head: &mut Cursor, context: Context) -> Result<Self> {
        let context = context.nested()?;
        Ok(match Encoding::parse(head)? {
            Encoding::Plain => Self::Plain { lengths: Stream::parse(head, context)? },
            Encoding::Zstd => Self::Zstd { lengths: Stream::parse(head, context)? },
            Encoding::Tokens => Self::Tokens {
                table: TokenTable::parse(head, context)?,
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
        let table = stream.decode(std::slice::from_mut(head), &[count], None, size)?;
        context.count_memory(size + size_of_val(&table.offsets[..]));
        if table.size() == size { Ok(table) } else { Err(size_mismatch()) }
    }

    /// The wanted ones of the strings, of which `pages[i]` has `counts[i]`. All the strings
    /// together may have at most `size_limit` bytes.
    pub fn decode(
        &self,
        pages: &mut Pages,
        counts: &[usize],
        wanted: Wanted,
        size_limit: usize,
    ) -> Result<Strings> {
        match self {
            Self::Plain { lengths } | Self::Zstd { lengths } => {
                let offsets = offsets_of(&lengths.decode(pages, counts, None)?, size_limit)?;
                frames::decode(pages, counts, wanted, offsets, matches!(self, Self::Zstd { .. }))
            }
            Self::Tokens { table, lengths, codes } => {
                // No token is empty, so there are no more tokens than bytes.
                let limit = size_limit.min(limits::CHUNK_VALUES);
                let starts = offsets_of(&lengths.decode(pages, counts, None)?, limit)?;
                let in_page = |page: Range<usize>| (starts[page.end] - starts[page.start]) as usize;
                let code_counts: Vec<_> = ranges_of(counts.iter().copied()).map(in_page).collect();
                let (starts, wanted_codes) = pick_lists(starts, wanted);
                let codes = codes.decode(pages, &code_counts, wanted_codes.as_deref())?;
                table.spell(starts, codes, size_limit)
            }
            Self::FrontCoded { shared, rest } => {
                let shared = shared.decode(pages, counts, None)?;
                let rests = |needed: Wanted| rest.decode(pages, counts, needed, size_limit);
                fronts::decode(shared, counts, wanted, size_limit, rests)
            }
            Self::Pattern { pattern, numbers } => {
                pattern.format(&numbers.decode(pages, counts, wanted)?, size_limit)
            }
            Self::Template { template, main } => {
                let filled = template.decode(pages, counts, wanted, size_limit)?;
                template.spell(&filled, &main.decode(pages, counts, wanted)?)
            }
            Self::Repeats(repeats) => repeats.decode(pages, counts, wanted, size_limit),
        }
    }
}
