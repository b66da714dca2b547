//! Puts quotes back into their strings.

use super::NOT_QUOTED;
use crate::codec::with_best_features;
use crate::column::integers::{Context, Pages, Stream};
use crate::column::predict::nearby::PageLayout;
use crate::column::ranges_of;
use crate::column::text::{CheckedStrings, Strings, StringsBuilder, TextStream};
use crate::column::wanted::{Wanted, pick};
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

    /// The wanted strings. All the strings together may have at most `size_limit` bytes.
    pub fn decode(
        &self,
        pages: &mut Pages,
        counts: &[usize],
        wanted: Wanted,
        size_limit: usize,
        sources: Sources,
    ) -> Result<Strings> {
        let mut quotes = Vec::with_capacity(self.sources.len());
        for (number, (places, distances)) in self.sources.iter().enumerate() {
            let places = places.decode(pages, counts, None)?;
            let quote_counts: Vec<usize> =
                ranges_of(counts.iter().copied()).map(|page| count_quotes(&places[page])).collect();
            let wanted_quotes = wanted.map(|wanted| quotes_of(&places, wanted));
            let distances = distances.decode(pages, &quote_counts, wanted_quotes.as_deref())?;
            if !distances.is_empty() {
                let places = pick(places, wanted);
                let mut positions = Vec::with_capacity(distances.len());
                positions.extend(
                    (0..places.len() as i32).filter(|&at| places[at as usize] != NOT_QUOTED),
                );
                let their_slots = &sources.page_slots[number];
                let slots = sources.layout.follow(&positions, wanted, &distances, their_slots)?;
                quotes.push((places, (sources.excerpts)(number, slots)?));
            }
        }
        let rests = self.rest.decode(pages, counts, wanted, size_limit)?;
        let size = (quotes.iter().map(|(_, quoted)| quoted.strings.size_at(&quoted.positions)))
            .fold(rests.size(), usize::saturating_add);
        with_best_features(
            #[inline(always)]
            || join(&rests, &quotes, size.min(size_limit)),
        )
    }
}

/// The columns that a chunk quotes.
pub(crate) struct Sources<'a> {
    /// The slots of the chunk itself.
    pub layout: PageLayout<'a>,
    /// For each quoted column, how many slots it has in each page.
    pub page_slots: &'a [Vec<usize>],
    /// Given a quoted column's number and some slots in any order, it returns the text in those.
    pub excerpts: &'a mut dyn FnMut(usize, Vec<u32>) -> Result<Excerpts>,
}

/// Some values of a quoted column: those of `strings` at `positions`.
pub(crate) struct Excerpts {
    pub strings: CheckedStrings,
    pub positions: Vec<u32>,
}

fn count_quotes(places: &[i32]) -> usize {
    places.iter().map(|&place| u32::from(place != NOT_QUOTED)).sum::<u32>() as usize
}

/// For each wanted string that has a quote, the number of that quote among all the strings' quotes.
fn quotes_of(places: &[i32], wanted: &[u32]) -> Vec<u32> {
    let (mut passed, mut quotes_before) = (0, 0);
    let with_a_quote = wanted.iter().map(|&at| at as usize).filter(|&at| places[at] != NOT_QUOTED);
    let number = |at: usize| {
        quotes_before += count_quotes(&places[std::mem::replace(&mut passed, at)..at]);
        quotes_before as u32
    };
    with_a_quote.map(number).collect()
}

/// For each quoted column, `quotes` has a place for each of `rests` and the text of each quote.
#[inline(always)]
fn join(rests: &Strings, quotes: &[(Vec<i32>, Excerpts)], size_limit: usize) -> Result<Strings> {
    let mut joined = StringsBuilder::new(rests.len(), size_limit);
    let mut sources: Vec<_> = (quotes.iter())
        .map(|(places, quoted)| (&places[..], quoted.strings.parts(), quoted.positions.iter()))
        .collect();
    for (at, ends) in rests.offsets.windows(2).enumerate() {
        let mut rest = ends[0] as usize..ends[1] as usize;
        for (places, strings, positions) in &mut sources {
            let bytes = (places[at].unsigned_abs() as usize).wrapping_sub(1);
            let before = match places[at] {
                NOT_QUOTED => continue,
                1.. => bytes,
                _ => rest.len().wrapping_sub(bytes),
            };
            let Some(&quote) = positions.next().filter(|_| before <= rest.len()) else {
                return Err(Error::corrupt("a quote's place lies outside its string"));
            };
            if before > 0 {
                joined.push_part(&rests.data, rest.start..rest.start + before);
                rest.start += before;
            }
            joined.push_one_of(*strings, quote as usize);
        }
        if !rest.is_empty() {
            joined.push_part(&rests.data, rest);
        }
        joined.end_string();
    }
    joined.finish()
}
