//! Cuts quotes out of strings.

use std::borrow::Cow;
use std::ops::Range;

use arrow_buffer::NullBuffer;
use memchr::memmem;

use super::NOT_QUOTED;
use crate::Result;
use crate::column::draft::Draft;
use crate::column::integers::{LaneSlice, StreamEncoder};
use crate::column::predict::nearby::Finder;
use crate::column::text::{self, Strings, push_integer, quick_size};
use crate::column::{Effort, nulls, ranges_of};
use crate::format::Encoding;

/// A shorter value turns up by chance, and takes no more than its place would.
const LEAST_LENGTH: usize = 3;

/// A column to quote.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Source {
    pub column: usize,
    /// Whether to look for whole strings anywhere in the page, and not for parts in the same row.
    pub is_nearby: bool,
}

/// A column's text in some slots of one page. That of a null slot is empty.
pub(crate) struct PageText<'a> {
    offsets: Vec<i32>,
    data: Cow<'a, [u8]>,
    nulls: Option<NullBuffer>,
}

impl<'a> PageText<'a> {
    /// `present` are the strings of the slots that `nulls` does not mark.
    pub fn of_strings(
        strings: &'a Strings,
        present: Range<usize>,
        nulls: Option<NullBuffer>,
    ) -> Self {
        let offsets = strings.offsets[present.start..=present.end].to_vec();
        let offsets = nulls::spread_offsets(offsets, nulls.as_ref());
        Self { offsets, data: Cow::Borrowed(&strings.data), nulls }
    }

    /// Like [`Self::of_strings`], for integers in decimal.
    pub fn of_integers(
        integers: LaneSlice,
        present: Range<usize>,
        nulls: Option<NullBuffer>,
    ) -> Self {
        let mut spelled = Strings::default();
        present.for_each(|at| push_integer(&mut spelled, integers.get(at)));
        let offsets = nulls::spread_offsets(spelled.offsets, nulls.as_ref());
        Self { offsets, data: Cow::Owned(spelled.data), nulls }
    }

    pub fn slots(&self) -> usize {
        self.offsets.len() - 1
    }

    /// The bytes of all its text.
    pub fn size(&self) -> usize {
        (self.offsets[self.slots()] - self.offsets[0]) as usize
    }

    #[inline]
    pub fn get(&self, slot: usize) -> &[u8] {
        &self.data[self.offsets[slot] as usize..self.offsets[slot + 1] as usize]
    }

    pub fn finder(&self) -> Finder<&[u8]> {
        Finder::new((0..self.slots()).map(|slot| self.get(slot)))
    }

    /// Where in `string` this column's text of `slot` first stands, unless it is too short to quote.
    pub fn find_in(&self, string: &[u8], slot: usize) -> Option<usize> {
        let quote = self.get(slot);
        if quote.len() < LEAST_LENGTH { None } else { memmem::find(string, quote) }
    }
}

/// A column's strings with their quotes cut out.
pub(crate) struct Quotation {
    sources: Vec<Cuts>,
    rest: Strings,
    /// The strings in each page.
    counts: Vec<usize>,
}

/// The quotes that were taken from one source.
struct Cuts {
    source: Source,
    /// Each string's place, counted from its start and from its end. Only the list that compresses
    /// better is stored.
    from_start: Vec<i32>,
    from_end: Vec<i32>,
    distances: Vec<i32>,
    /// The quotes in each page.
    counts: Vec<usize>,
}

impl Cuts {
    fn places(&self, encoder: StreamEncoder) -> (&[i32], f64) {
        let [start, end] = [&self.from_start, &self.from_end]
            .map(|places| (&places[..], encoder.estimate(places)));
        if end.1 < start.1 { end } else { start }
    }
}

impl Quotation {
    /// Within a string, the quotes are sought in the order of `sources`. `text_size` is about how
    /// many bytes of text will be added.
    pub fn new(sources: &[Source], text_size: usize) -> Self {
        let cuts = |&source| Cuts {
            source,
            from_start: Vec::new(),
            from_end: Vec::new(),
            distances: Vec::new(),
            counts: Vec::new(),
        };
        Self {
            sources: sources.iter().map(cuts).collect(),
            rest: Strings::with_capacity(0, text_size),
            counts: Vec::new(),
        }
    }

    pub fn columns(&self) -> Vec<usize> {
        self.sources.iter().map(|cuts| cuts.source.column).collect()
    }

    /// Adds the next page, given the same slots of each source.
    pub fn add_page(&mut self, page: &PageText, sources: &[&PageText]) {
        let mut finders: Vec<_> = (self.sources.iter().zip(sources))
            .map(|(cuts, text)| cuts.source.is_nearby.then(|| text.finder()))
            .collect();
        let strings_before = self.rest.len();
        let quotes_before: Vec<usize> =
            self.sources.iter().map(|cuts| cuts.distances.len()).collect();
        // For each source, where in the data of the rest this string's quote was cut.
        let mut cut_at = vec![None; sources.len()];
        for slot in (0..page.slots())
            .filter(|&slot| page.nulls.as_ref().is_none_or(|nulls| nulls.is_valid(slot)))
        {
            let mut left = page.get(slot);
            for (number, cuts) in self.sources.iter_mut().enumerate() {
                let found = match &mut finders[number] {
                    Some(_) if left.len() < LEAST_LENGTH => None,
                    Some(finder) => {
                        finder.distance(slot, &left).map(|distance| (0..left.len(), distance))
                    }
                    None => find_quote(left, sources[number], slot, cuts).map(|bytes| (bytes, 0)),
                };
                cuts.from_start
                    .push(found.as_ref().map_or(NOT_QUOTED, |(bytes, _)| bytes.start as i32 + 1));
                cut_at[number] = found.map(|(bytes, distance)| {
                    cuts.distances.push(distance);
                    self.rest.data.extend_from_slice(&left[..bytes.start]);
                    left = &left[bytes.end..];
                    self.rest.data.len()
                });
            }
            self.rest.push(left);
            for (cuts, cut_at) in self.sources.iter_mut().zip(&cut_at) {
                let after = cut_at.map(|at| (self.rest.data.len() - at) as i32);
                cuts.from_end.push(after.map_or(NOT_QUOTED, |after| -after - 1));
            }
        }
        self.counts.push(self.rest.len() - strings_before);
        for (cuts, before) in self.sources.iter_mut().zip(quotes_before) {
            cuts.counts.push(cuts.distances.len() - before);
        }
    }

    /// About the bytes that it takes under the quickest encodings.
    pub fn quick_size(&self) -> Result<f64> {
        let encoder = StreamEncoder::new(&Effort::FAST);
        let bits = |cuts: &Cuts| cuts.places(encoder).1 + encoder.estimate(&cuts.distances);
        let bits: f64 = self.sources.iter().map(bits).sum();
        Ok(bits / 8.0 + quick_size(&self.rest, &self.counts)? as f64)
    }

    pub fn draft(&self, effort: &Effort) -> Result<Draft> {
        let (mut draft, encoder) = (Draft::new(Encoding::Quotes), StreamEncoder::new(effort));
        for cuts in &self.sources {
            draft.append(encoder.encode(cuts.places(encoder).0, &self.counts)?);
            draft.append(encoder.encode(&cuts.distances, &cuts.counts)?);
        }
        let pages: Vec<_> = ranges_of(self.counts.iter().copied()).collect();
        draft.append(text::encode(&self.rest, &pages, effort)?.into_stream());
        Ok(draft)
    }
}

/// The bytes of `string` that are the text of `source` in `slot`.
///
/// The places of the last string are tried first. That spares most searches, and where a quote
/// stands twice it keeps the places alike.
fn find_quote(
    string: &[u8],
    source: &PageText,
    slot: usize,
    earlier: &Cuts,
) -> Option<Range<usize>> {
    let quote = source.get(slot);
    if quote.len() < LEAST_LENGTH {
        return None;
    }
    let last_place = |places: &[i32]| (places.last()?.unsigned_abs() as usize).checked_sub(1);
    let from_start = last_place(&earlier.from_start);
    let from_end = last_place(&earlier.from_end)
        .and_then(|after| string.len().checked_sub(after + quote.len()));
    let stands_at = |&start: &usize| string.get(start..start + quote.len()) == Some(quote);
    let start = [from_start, from_end].into_iter().flatten().find(stands_at);
    let start = start.or_else(|| source.find_in(string, slot))?;
    Some(start..start + quote.len())
}
