//! Decodes a stream of integers.

use super::{Lane, extremes};
use crate::codec::{ChunkDecoder, Header, Number, gather, with_best_features};
use crate::column::ranges_of;
use crate::format::{Cursor, Encoding, limits};
use crate::{Error, Result};

/// What parsing a head needs from the rest of the file.
#[derive(Clone, Copy)]
pub(crate) struct Context {
    pco_header: Header,
    /// The most entries that a table in this head can need.
    pub table_limit: usize,
    /// The bytes of all the chunk's strings.
    pub text_size: usize,
    depth: usize,
}

impl Context {
    pub fn new(pco_header: Header, slots: usize, text_size: usize) -> Self {
        // Tables of tokens or lengths can outnumber the strings, but not their bytes too.
        let table_limit = slots.saturating_add(text_size).min(limits::CHUNK_VALUES);
        Self { pco_header, table_limit, text_size, depth: 0 }
    }

    pub fn nested(self) -> Result<Self> {
        if self.depth == limits::ENCODING_DEPTH {
            return Err(Error::corrupt("encodings are nested deeper than the limit"));
        }
        Ok(Self { depth: self.depth + 1, ..self })
    }
}

/// Pages that are decoded together. Each stream takes its part from the front of each.
pub(crate) type Pages<'a> = [Cursor<'a>];

pub(crate) enum Stream<L: Lane> {
    Constant(L),
    Pco(Box<ChunkDecoder<L>>),
    PcoFloats(Box<ChunkDecoder<L::Float>>),
    Runs { values: Box<Stream<L>>, lengths: Box<Stream<i32>> },
    Sparse { usual: L, others: Box<Patches<L>> },
    Dictionary { entries: Vec<L>, codes: Box<Stream<i32>> },
}

impl<L: Lane> Stream<L> {
    pub fn parse(head: &mut Cursor, context: Context) -> Result<Self> {
        fn pco<T: Number>(head: &mut Cursor, context: Context) -> Result<Box<ChunkDecoder<T>>> {
            let (decoder, size) = ChunkDecoder::new(context.pco_header, head.rest())?;
            head.take(size)?;
            Ok(Box::new(decoder))
        }
        let context = context.nested()?;
        Ok(match Encoding::parse(head)? {
            Encoding::Constant => Self::Constant(L::wrap(head.signed()?)),
            Encoding::Pco => match head.byte()? {
                0 => Self::Pco(pco(head, context)?),
                1 => Self::PcoFloats(pco(head, context)?),
                _ => {
                    return Err(Error::corrupt(
                        "a Pco stream is neither of integers nor of floats",
                    ));
                }
            },
            Encoding::Runs => Self::Runs {
                values: Box::new(Stream::parse(head, context)?),
                lengths: Box::new(Stream::parse(head, context)?),
            },
            Encoding::Sparse => Self::Sparse {
                usual: L::wrap(head.signed()?),
                others: Box::new(Patches::parse(head, context)?),
            },
            Encoding::Dictionary => {
                let count = head.count(context.table_limit, "the size of a dictionary")?;
                let entries = Self::parse_table(head, count, context)?;
                Self::Dictionary { entries, codes: Box::new(Stream::parse(head, context)?) }
            }
            other => return Err(other.misplaced()),
        })
    }

    /// A stream whose only page lies in the head.
    pub fn parse_table(head: &mut Cursor, count: usize, context: Context) -> Result<Vec<L>> {
        Self::parse(head, context)?.decode(std::slice::from_mut(head), &[count])
    }

    /// Decodes `counts[i]` values from `pages[i]`, end to end.
    pub fn decode(&self, pages: &mut Pages, counts: &[usize]) -> Result<Vec<L>> {
        let total = counts.iter().sum();
        match self {
            Self::Constant(value) => Ok(vec![*value; total]),
            Self::Pco(decoder) => decode_pco(decoder, pages, counts),
            Self::PcoFloats(decoder) => {
                Ok(decode_pco(decoder, pages, counts)?.into_iter().map(L::from_float).collect())
            }
            Self::Runs { values, lengths } => {
                let runs = inner_counts(pages, counts, "the number of runs")?;
                let (values, lengths) =
                    (values.decode(pages, &runs)?, lengths.decode(pages, &runs)?);
                for (runs, &count) in ranges_of(runs).zip(counts) {
                    let sum: u64 =
                        lengths[runs].iter().map(|&length| u64::from(length as u32)).sum();
                    if sum != count as u64 {
                        return Err(Error::corrupt("the runs do not add up to the page's values"));
                    }
                }
                Ok(expand_runs(&values, &lengths, total))
            }
            Self::Sparse { usual, others } => {
                let (positions, others) = others.decode(pages, counts)?;
                let mut values = vec![*usual; total];
                positions.iter().zip(others).for_each(|(&at, other)| values[at as usize] = other);
                Ok(values)
            }
            Self::Dictionary { entries, codes } => {
                let codes = codes.decode(pages, counts)?;
                gather(entries, bytemuck::cast_slice(&codes)).ok_or_else(|| bad_code(entries.len()))
            }
        }
    }

    /// A list that includes every value of the stream, if the head holds one.
    pub fn known_values(&self) -> Option<&[L]> {
        match self {
            Self::Constant(value) => Some(std::slice::from_ref(value)),
            Self::Dictionary { entries, .. } => Some(entries),
            Self::Runs { values, .. } => values.known_values(),
            _ => None,
        }
    }
}

/// Values at a few positions, each given by the gap since the one before.
pub(crate) struct Patches<L: Lane> {
    gaps: Stream<i32>,
    values: Stream<L>,
}

impl<L: Lane> Patches<L> {
    pub fn parse(head: &mut Cursor, context: Context) -> Result<Self> {
        Ok(Self { gaps: Stream::parse(head, context)?, values: Stream::parse(head, context)? })
    }

    /// The positions, rising and counted over all the pages, and their values.
    pub fn decode(&self, pages: &mut Pages, counts: &[usize]) -> Result<(Vec<i32>, Vec<L>)> {
        let patches = inner_counts(pages, counts, "the number of exceptions")?;
        let mut positions = self.gaps.decode(pages, &patches)?;
        let values = self.values.decode(pages, &patches)?;
        for (patches, page) in ranges_of(patches).zip(ranges_of(counts.iter().copied())) {
            let mut next = page.start as u64;
            for gap in &mut positions[patches] {
                next += u64::from(*gap as u32) + 1;
                *gap = (next - 1) as i32;
            }
            if next > page.end as u64 {
                return Err(Error::corrupt("an exception lies past the end of its page"));
            }
        }
        Ok((positions, values))
    }
}

/// How many values of each page have no patch, given the positions that [`Patches::decode`] returned.
pub(crate) fn unpatched_counts(positions: &[i32], counts: &[usize]) -> Vec<usize> {
    let before = |value: usize| positions.partition_point(|&at| (at as usize) < value);
    let pages = ranges_of(counts.iter().copied());
    pages.map(|page| page.len() - (before(page.end) - before(page.start))).collect()
}

pub(crate) fn check_codes(codes: &[i32], entries: usize) -> Result<()> {
    let (min, max) = extremes(codes);
    if !codes.is_empty() && (min < 0 || max as usize >= entries) {
        return Err(bad_code(entries));
    }
    Ok(())
}

#[cold]
fn bad_code(entries: usize) -> Error {
    Error::corrupt(format!("a code lies outside its table of {entries} entries"))
}

fn inner_counts(pages: &mut Pages, counts: &[usize], what: &str) -> Result<Vec<usize>> {
    let inner = |(page, &count): (&mut Cursor, &usize)| match count {
        0 => Ok(0),
        _ => page.count(count, what),
    };
    pages.iter_mut().zip(counts).map(inner).collect()
}

fn decode_pco<T: Number>(
    decoder: &ChunkDecoder<T>,
    pages: &mut Pages,
    counts: &[usize],
) -> Result<Vec<T>> {
    let pages: Vec<_> = (pages.iter_mut().zip(counts).filter(|(_, count)| **count > 0))
        .map(|(page, &count)| Ok((page.sized()?, count)))
        .collect::<Result<_>>()?;
    let mut numbers = Vec::new();
    decoder.decode_pages(&pages, &mut numbers)?;
    Ok(numbers)
}

/// The lengths must add up to `total`.
fn expand_runs<L: Lane>(values: &[L], lengths: &[i32], total: usize) -> Vec<L> {
    // Whole blocks may overshoot a run, so that most runs take no unpredictable branch.
    const BLOCK: usize = 32;
    let mut out = vec![L::default(); total + BLOCK];
    let slots = out.as_mut_slice();
    with_best_features(
        #[inline(always)]
        move || {
            let mut start = 0;
            for (&value, &length) in values.iter().zip(lengths) {
                let end = start + length as usize;
                loop {
                    slots[start..start + BLOCK].fill(value);
                    start += BLOCK;
                    if start >= end {
                        break;
                    }
                }
                start = end;
            }
        },
    );
    out.truncate(total);
    out
}
