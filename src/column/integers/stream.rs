//! Decodes a stream of integers.

use std::borrow::Cow;

use super::sequences::Sequences;
use super::{Context, Lane};
use crate::codec::{ChunkDecoder, Filler, Number, all_below, gather, with_best_features};
use crate::column::ranges_of;
use crate::column::wanted::{Wanted, by_page, pick};
use crate::format::{Cursor, Encoding};
use crate::{Error, Result};

/// If more than one value in this many is wanted, it is quicker to decode them all and pick after.
const FEW_WANTED: usize = 16;

/// A dictionary's entries are converted in place of its values if there are this many times fewer.
const FEW_ENTRIES: usize = 4;

/// Pages that are decoded together. Each stream takes its part from the front of each.
pub(crate) type Pages<'a> = [Cursor<'a>];

pub(crate) enum Stream<L: Lane> {
    Constant(L),
    Pco(Box<ChunkDecoder<L>>),
    PcoFloats(Box<ChunkDecoder<L::Float>>),
    Runs { values: Box<Stream<L>>, lengths: Box<Stream<i32>> },
    Sparse { usual: L, others: Box<Patches<L>> },
    Dictionary { entries: Vec<L>, codes: Box<Stream<i32>> },
    Sequences(Sequences<L>),
}

impl<L: Lane> Stream<L> {
    pub fn parse(head: &mut Cursor, context: Context) -> Result<Self> {
        fn pco<T: Number>(head: &mut Cursor, context: Context) -> Result<Box<ChunkDecoder<T>>> {
            let (decoder, size) = ChunkDecoder::new(context.pco_header, head.rest())?;
            head.take(size)?;
            context.count_memory(size_of_val(&decoder) + decoder.memory_size());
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
            Encoding::Sequences => Self::Sequences(Sequences::parse(head)?),
            other => return Err(other.misplaced()),
        })
    }

    /// A stream whose only page lies in the head.
    pub fn parse_table(head: &mut Cursor, count: usize, context: Context) -> Result<Vec<L>> {
        context.count_memory(count * size_of::<L>());
        Self::parse(head, context)?.decode(std::slice::from_mut(head), &[count], None)
    }

    /// The wanted ones of the values, of which `pages[i]` has `counts[i]`.
    pub fn decode(&self, pages: &mut Pages, counts: &[usize], wanted: Wanted) -> Result<Vec<L>> {
        self.decode_as(pages, counts, wanted, &|values| values.into_owned())
    }

    /// Like [`Self::decode`], with each value mapped by `map`. A value that is stored once for many
    /// positions is also mapped only once.
    pub fn decode_as<T: Copy>(
        &self,
        pages: &mut Pages,
        counts: &[usize],
        wanted: Wanted,
        map: &dyn Fn(Cow<[L]>) -> Vec<T>,
    ) -> Result<Vec<T>> {
        let total = counts.iter().sum();
        let count = wanted.map_or(total, <[u32]>::len);
        let repeat = |value: &L| vec![map(std::slice::from_ref(value).into())[0]; count];
        match self {
            Self::Constant(value) => Ok(repeat(value)),
            _ if wanted.is_some() && count > total / FEW_WANTED => {
                Ok(map(pick(self.decode(pages, counts, None)?, wanted).into()))
            }
            Self::Pco(decoder) => Ok(map(decode_pco(decoder, pages, counts, wanted)?.into())),
            Self::PcoFloats(decoder) => {
                let floats = decode_pco(decoder, pages, counts, wanted)?;
                Ok(map(floats.into_iter().map(L::from_float).collect()))
            }
            Self::Sequences(sequences) => {
                Ok(map(pick(sequences.decode(pages, counts)?, wanted).into()))
            }
            Self::Runs { values, lengths } => {
                let runs = inner_counts(pages, counts, "the number of runs")?;
                let values = values.decode(pages, &runs, None)?;
                let lengths = lengths.decode(pages, &runs, None)?;
                for (runs, &count) in ranges_of(runs).zip(counts) {
                    let sum: u64 =
                        lengths[runs].iter().map(|&length| u64::from(length as u32)).sum();
                    if sum != count as u64 {
                        return Err(Error::corrupt("the runs do not add up to the page's values"));
                    }
                }
                Ok(match wanted {
                    Some(wanted) => map(pick_from_runs(&values, &lengths, wanted).into()),
                    None => expand_runs(&map(values.into()), &lengths, total),
                })
            }
            Self::Sparse { usual, others } => {
                let patched = others.decode(pages, counts, wanted)?;
                let mut values = repeat(usual);
                for (&at, other) in patched.positions.iter().zip(map(patched.values.into())) {
                    values[at as usize] = other;
                }
                Ok(values)
            }
            Self::Dictionary { entries, codes } => {
                let codes = codes.decode(pages, counts, wanted)?;
                let codes = bytemuck::cast_slice(&codes);
                let values = match entries.len() <= count / FEW_ENTRIES {
                    true => gather(&map(entries.into()), codes),
                    false => gather(entries, codes).map(|values| map(values.into())),
                };
                values.ok_or_else(|| bad_code(entries.len()))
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

    /// The patches of the wanted values.
    pub fn decode(
        &self,
        pages: &mut Pages,
        counts: &[usize],
        wanted: Wanted,
    ) -> Result<Patched<L>> {
        let patches = inner_counts(pages, counts, "the number of patches")?;
        let mut positions = self.gaps.decode(pages, &patches, None)?;
        let spans = ranges_of(patches.iter().copied()).zip(ranges_of(counts.iter().copied()));
        for (patches, page) in spans {
            let mut next = page.start as u64;
            for gap in &mut positions[patches] {
                next += u64::from(*gap as u32) + 1;
                *gap = (next - 1) as i32;
            }
            if next > page.end as u64 {
                return Err(Error::corrupt("a patch lies past the end of its page"));
            }
        }
        let other_counts = counts.iter().zip(&patches).map(|(all, some)| all - some).collect();
        let Some(wanted) = wanted else {
            let values = self.values.decode(pages, &patches, None)?;
            return Ok(Patched { positions, values, other_counts, wanted_others: None });
        };
        let (mut patched, mut wanted_patches, mut others) = (Vec::new(), Vec::new(), Vec::new());
        let mut before = 0;
        for (&at, number) in wanted.iter().zip(0..) {
            before += positions[before..].iter().take_while(|&&patch| patch < at as i32).count();
            if positions.get(before) == Some(&(at as i32)) {
                patched.push(number);
                wanted_patches.push(before as u32);
            } else {
                others.push(at - before as u32);
            }
        }
        let values = self.values.decode(pages, &patches, Some(&wanted_patches))?;
        Ok(Patched { positions: patched, values, other_counts, wanted_others: Some(others) })
    }
}

/// Which of the wanted values have a patch, and where the others are to be found.
pub(crate) struct Patched<L> {
    /// Rising positions among the wanted values.
    pub positions: Vec<i32>,
    /// The patch for each of those.
    pub values: Vec<L>,
    /// How many values without a patch each page has, wanted or not.
    pub other_counts: Vec<usize>,
    /// Which of those are wanted.
    pub wanted_others: Option<Vec<u32>>,
}

pub(crate) fn check_codes(codes: &[i32], entries: usize) -> Result<()> {
    all_below(bytemuck::cast_slice(codes), entries).then_some(()).ok_or_else(|| bad_code(entries))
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
    wanted: Wanted,
) -> Result<Vec<T>> {
    let pages: Vec<_> = (pages.iter_mut().zip(counts).filter(|(_, count)| **count > 0))
        .map(|(page, &count)| Ok((page.sized()?, count)))
        .collect::<Result<_>>()?;
    let mut numbers = Vec::new();
    // From the first wanted value of each page to its last, unless that is most of the page: whole
    // pages are decoded two at a time, which is quicker.
    let is_few = |wanted: &&[u32]| wanted.len() <= 2 * pages.len() || pages.len() == 1;
    let Some(wanted) = wanted.filter(is_few) else {
        decoder.decode_pages(&pages, &mut numbers)?;
        return Ok(pick(numbers, wanted));
    };
    let mut picked = Vec::with_capacity(wanted.len());
    let spans = by_page(counts, wanted).filter(|(page, _)| !page.is_empty());
    for ((page, wanted), (bytes, count)) in spans.zip(pages) {
        if let (Some(&first), Some(&last)) = (wanted.first(), wanted.last()) {
            let span = first as usize - page.start..last as usize + 1 - page.start;
            numbers.clear();
            decoder.decode_range(bytes, count, span, &mut numbers)?;
            picked.extend(wanted.iter().map(|&at| numbers[(at - first) as usize]));
        }
    }
    Ok(picked)
}

/// The runs must reach past the last wanted position.
fn pick_from_runs<L: Copy>(values: &[L], lengths: &[i32], wanted: &[u32]) -> Vec<L> {
    let (mut passed, mut end) = (0, 0);
    let value = |&at: &u32| {
        while end <= at {
            (passed, end) = (passed + 1, end + lengths[passed] as u32);
        }
        values[passed - 1]
    };
    wanted.iter().map(value).collect()
}

/// The lengths must add up to `total`.
fn expand_runs<T: Copy>(values: &[T], lengths: &[i32], total: usize) -> Vec<T> {
    // A block that is longer than most runs saves an unpredictable branch for each.
    #[inline(always)]
    fn in_blocks<T: Copy, const BLOCK: usize>(
        values: &[T],
        lengths: &[i32],
        total: usize,
    ) -> Vec<T> {
        let mut out = Filler::new(total);
        for (&value, &length) in values.iter().zip(lengths) {
            let mut left = length as usize;
            while left > BLOCK {
                out.push_block([value; BLOCK], BLOCK);
                left -= BLOCK;
            }
            out.push_block([value; BLOCK], left);
        }
        out.finish().expect("the lengths add up")
    }
    with_best_features(
        #[inline(always)]
        || match total / values.len().max(1) {
            4.. => in_blocks::<T, 32>(values, lengths, total),
            _ => in_blocks::<T, 8>(values, lengths, total),
        },
    )
}
