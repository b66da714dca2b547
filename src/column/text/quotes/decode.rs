//! Puts quotes back into their strings.

use std::borrow::Cow;

use super::NOT_QUOTED;
use crate::column::integers::{Context, Pages, Stream};
use crate::column::predict::nearby::PageLayout;
use crate::column::ranges_of;
use crate::column::text::{Strings, Text, TextStream, size_mismatch};
use crate::format::Cursor;
use crate::{Error, Result};

/// The head of a chunk that quotes its predictors.
pub(crate) struct Quotes {
    /// For each predictor, the stream of places and the stream of distances.
    sources: Vec<(Stream<i32>, Stream<i32>)>,
    rest: TextStream,
}

impl Quotes {
    pub fn parse(head: &mut Cursor, predictors: usize, context: Context) -> Result<Self> {
        let source = |_| Ok((Stream::parse(head, context)?, Stream::parse(head, context)?));
        let sources = (0..predictors).map(source).collect::<Result<_>>()?;
        Ok(Self { sources, rest: TextStream::parse(head, context)? })
    }

    /// `source_slots` has the slots of each page, for each predictor. The strings may total at most
    /// `size_limit` bytes.
    pub fn decode(
        &self,
        pages: &mut Pages,
        counts: &[usize],
        layout: PageLayout,
        source_slots: &[&[usize]],
        size_limit: usize,
    ) -> Result<Quoted> {
        let mut sources = Vec::with_capacity(self.sources.len());
        for ((places, distances), their_slots) in self.sources.iter().zip(source_slots) {
            let places = places.decode(pages, counts)?;
            let (mut positions, mut quotes) = (Vec::with_capacity(places.len()), Vec::new());
            for page in ranges_of(counts.iter().copied()) {
                let before = positions.len();
                positions.extend(page.filter(|&at| places[at] != NOT_QUOTED).map(|at| at as i32));
                quotes.push(positions.len() - before);
            }
            let slots =
                layout.follow(&positions, &distances.decode(pages, &quotes)?, their_slots)?;
            sources.push(QuotesOfSource { places, positions, slots });
        }
        Ok(Quoted { sources, rest: self.rest.decode(pages, counts, size_limit)?, size_limit })
    }
}

/// Decoded pages, whose quotes are not yet filled in.
pub(crate) struct Quoted {
    sources: Vec<QuotesOfSource>,
    rest: Text,
    size_limit: usize,
}

struct QuotesOfSource {
    /// One for each string.
    places: Vec<i32>,
    /// Which strings have a quote, rising.
    positions: Vec<i32>,
    /// For each of those, the slot of the quoted column.
    slots: Vec<u32>,
}

/// Some values of a quoted column: those of `strings` at `positions`.
pub(crate) struct Excerpts<'a> {
    pub strings: Cow<'a, Strings>,
    pub positions: Vec<u32>,
}

impl Quoted {
    /// `excerpts` is given a predictor's number and some slots, and returns its text in those.
    pub fn all<'a>(
        &self,
        excerpts: impl Fn(usize, &[u32]) -> Result<Excerpts<'a>>,
    ) -> Result<Strings> {
        let mut quotes = Vec::new();
        for (number, source) in self.sources.iter().enumerate() {
            if !source.slots.is_empty() {
                quotes.push((Cow::Borrowed(&source.places[..]), excerpts(number, &source.slots)?));
            }
        }
        join(&*self.rest.all()?, &quotes, self.size_limit)
    }

    /// Like [`Self::all`], for the strings at rising positions.
    pub fn pick<'a>(
        &self,
        wanted: &[u32],
        excerpts: impl Fn(usize, &[u32]) -> Result<Excerpts<'a>>,
    ) -> Result<Strings> {
        let mut quotes = Vec::new();
        for (number, source) in self.sources.iter().enumerate() {
            let quote_of = |&at: &u32| source.positions.binary_search(&(at as i32)).ok();
            let slots: Vec<u32> =
                wanted.iter().filter_map(quote_of).map(|quote| source.slots[quote]).collect();
            if !slots.is_empty() {
                let places = wanted.iter().map(|&at| source.places[at as usize]).collect();
                quotes.push((Cow::Owned(places), excerpts(number, &slots)?));
            }
        }
        join(&self.rest.pick(wanted)?, &quotes, self.size_limit)
    }
}

/// For each quoted column, `quotes` has a place for each of `rests` and the text of each quote.
fn join(rests: &Strings, quotes: &[(Cow<[i32]>, Excerpts)], size_limit: usize) -> Result<Strings> {
    let mut size = rests.size();
    for (_, Excerpts { strings, positions }) in quotes {
        let lengths = positions.iter().map(|&at| strings.get(at as usize).len());
        size = lengths.fold(size, usize::saturating_add);
    }
    if size > size_limit {
        return Err(size_mismatch());
    }
    let mut joined = Strings::with_capacity(rests.len(), size);
    let mut sources: Vec<_> = (quotes.iter())
        .map(|(places, excerpts)| (&places[..], &*excerpts.strings, excerpts.positions.iter()))
        .collect();
    for (at, mut rest) in rests.iter(0..rests.len()).enumerate() {
        for (places, strings, positions) in &mut sources {
            let bytes = (places[at].unsigned_abs() as usize).wrapping_sub(1);
            let before = match places[at] {
                NOT_QUOTED => continue,
                1.. => bytes,
                _ => rest.len().wrapping_sub(bytes),
            };
            let (Some(before), Some(&quote)) = (rest.split_off(..before), positions.next()) else {
                return Err(Error::corrupt("a quote's place lies outside its string"));
            };
            if !before.is_empty() {
                joined.data.extend_from_slice(before);
            }
            joined.data.extend_from_slice(strings.get(quote as usize));
        }
        joined.push(rest);
    }
    Ok(joined)
}
