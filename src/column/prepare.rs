//! Encodes a chunk in two steps, between which the writer may find it a prediction.

use std::ops::Range;
use std::sync::OnceLock;

use arrow_buffer::NullBuffer;
use arrow_schema::{DataType, TimeUnit};
use rayon::prelude::*;

use super::draft::Draft;
use super::integers::decimal::Decimals;
use super::integers::{ByLane, Lanes, StreamEncoder, by_lane};
use super::predict::{Clues, Method, Predicted};
use super::shred::{PageSlots, Shredded, Values};
use super::text::{self, Coded, Quotation, Strings, TextDraft};
use super::{Column, Effort, Storage, Tree, bounds, membership, nulls};
use crate::Result;
use crate::format::{BloomFilter, Chunk, Encoding, Page, Region, StoredStatistics};

/// What a column's integers stand for, which decides what can predict them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Meaning {
    /// An amount in units of ten to the minus `scale`.
    Amount {
        scale: i32,
    },
    FloatBits,
    /// Labels, whose differences mean nothing.
    Codes,
}

/// One integer for each value that is not null.
pub(crate) struct Integers {
    pub lanes: Lanes,
    pub meaning: Meaning,
    /// How many there are in each page.
    pub counts: Vec<usize>,
    /// Their draft without a prediction, once it has been needed.
    unpredicted: OnceLock<Draft>,
}

impl Integers {
    fn new(lanes: Lanes, meaning: Meaning, counts: &[usize]) -> Self {
        Self { lanes, meaning, counts: counts.to_vec(), unpredicted: OnceLock::new() }
    }

    /// About the bits that they take without a prediction.
    pub fn estimate(&self, effort: &Effort) -> f64 {
        by_lane!(&self.lanes, values => self.encoder(effort).estimate(values))
    }

    /// Their draft without a prediction. It is kept, since the search and the chunk may both need it.
    pub fn kept_draft(&self, effort: &Effort) -> Result<&Draft> {
        if let Some(draft) = self.unpredicted.get() {
            return Ok(draft);
        }
        let draft = self.draft_alone(effort)?;
        Ok(self.unpredicted.get_or_init(|| draft))
    }

    fn draft_alone(&self, effort: &Effort) -> Result<Draft> {
        match self.unpredicted.get() {
            Some(draft) => Ok(draft.clone()),
            None => {
                by_lane!(&self.lanes, values => self.encoder(effort).encode(values, &self.counts))
            }
        }
    }

    /// Drafts them with the forecast if that makes them smaller, and else alone. Also returns the
    /// predictors that the draft uses.
    fn draft(&self, forecast: Option<Forecast>, effort: &Effort) -> Result<(Draft, Vec<usize>)> {
        let mut best = None;
        let surely_pays_below = forecast.as_ref().map_or(0, |forecast| forecast.surely_pays_below);
        if let Some(Forecast { method, terms, clues, .. }) = forecast {
            let (predictors, weights): (Vec<_>, Vec<_>) = terms.iter().copied().unzip();
            let predicted = by_lane!(&self.lanes, values => {
                Predicted::new(method, values, clues)
                    .map(|predicted| predicted.draft(&weights, &self.counts, self.encoder(effort)))
            });
            best = predicted.transpose()?.map(|draft| (draft, predictors));
        }
        let (stream, predictors) = match best {
            Some(best) if best.0.size() < surely_pays_below => best,
            _ => {
                let alone = self.draft_alone(effort)?;
                best.filter(|(predicted, _)| predicted.size() < alone.size())
                    .unwrap_or((alone, Vec::new()))
            }
        };
        let mut draft = Draft::new(Encoding::Integers);
        draft.head.push(by_lane!(&self.lanes, values => size_of_val(&values[0])) as u8);
        draft.append(stream);
        Ok((draft, predictors))
    }

    pub fn encoder<'a>(&self, effort: &'a Effort) -> StreamEncoder<'a> {
        match self.meaning {
            Meaning::Amount { .. } => StreamEncoder::new(effort),
            Meaning::FloatBits => StreamEncoder::new(effort).with_floats(true),
            Meaning::Codes => StreamEncoder::new(effort).without_dictionary(),
        }
    }
}

/// The prediction that the search has chosen for a chunk.
pub(crate) struct Forecast<'a> {
    pub method: Method,
    /// Each predictor's column and weight.
    pub terms: &'a [(usize, i64)],
    pub clues: Clues,
    /// If the prediction takes more bytes than this, the chunk is also encoded without it, and the
    /// smaller is kept.
    pub surely_pays_below: usize,
}

/// A text column with its quotes cut out, which the search expects to be smaller than without.
pub(crate) struct QuoteForecast {
    pub quotation: Quotation,
    /// Whether a sample showed so large a saving that the text need not be encoded whole to compare.
    pub surely_pays: bool,
}

/// A chunk that is encoded up to its main integers.
pub(crate) struct Prepared {
    pub page_statistics: Vec<StoredStatistics>,
    pub integers: Option<Integers>,
    /// The columns that its text quotes.
    pub quoted: Vec<usize>,
    pub pages: Vec<PageSlots>,
    is_row_aligned: bool,
    start: Draft,
    bloom_filter: Vec<u8>,
}

pub(crate) struct Encoded {
    pub chunk: Chunk,
    /// Head, pages and Bloom filter.
    pub parts: Vec<Vec<u8>>,
}

impl Prepared {
    pub fn new(
        tree: &Tree,
        column: usize,
        shredded: Shredded,
        bloom_filter: bool,
        quotes: Option<QuoteForecast>,
        effort: &Effort,
    ) -> Result<Self> {
        let coded = match &shredded.values {
            Values::Text(strings) => Coded::of(strings),
            Values::Lanes(_) => None,
        };
        let page_statistics =
            bounds::summarize(tree, column, &shredded, coded.as_ref(), bounds::LONGEST_BOUND)?;
        let column = &tree.columns[column];
        let bloom_filter = match bloom_filter {
            true => BloomFilter::build(membership::hashes(column, &shredded.values)),
            false => Vec::new(),
        };
        let ranges = shredded.page_ranges();
        let counts: Vec<usize> = shredded.pages.iter().map(PageSlots::present).collect();
        let (mut start, integers, quoted) = match shredded.values {
            Values::Text(strings) if strings.len() > 0 => {
                prepare_text(&strings, coded, quotes, &ranges, effort)?
            }
            Values::Lanes(lanes) if lanes.as_slice().len() > 0 => {
                let (start, integers) = prepare_lanes(column, lanes, &counts, effort)?;
                (start, integers, Vec::new())
            }
            _ => (Draft::default(), None, Vec::new()),
        };
        if shredded.kept_dictionary.is_some() {
            start.encodings.insert(Encoding::KeptDictionary);
        }
        let (pages, is_row_aligned) = (shredded.pages, column.is_row_aligned());
        Ok(Self { page_statistics, integers, quoted, pages, is_row_aligned, start, bloom_filter })
    }

    /// Whether it is an Arrow dictionary whose child holds a value for each key.
    pub fn is_expanded_dictionary(&self, column: &Column) -> bool {
        matches!(column.data_type(), DataType::Dictionary(..))
            && !self.start.encodings.contains(Encoding::KeptDictionary)
    }

    /// The nulls of all its pages, end to end.
    pub fn nulls(&self) -> Option<NullBuffer> {
        let mut all = arrow_buffer::NullBufferBuilder::new(0);
        for page in &self.pages {
            match &page.nulls {
                Some(nulls) => all.append_buffer(nulls),
                None => all.append_n_non_nulls(page.count),
            }
        }
        all.finish()
    }

    pub fn encode(&self, forecast: Option<Forecast>, effort: &Effort) -> Result<Encoded> {
        let (main, predictors) = match &self.integers {
            Some(integers) => integers.draft(forecast, effort)?,
            None => (Draft::default(), self.quoted.clone()),
        };
        let write_page = |(number, slots): (usize, &PageSlots)| {
            let mut page = Vec::new();
            let has_compressed_nulls = nulls::write(slots.nulls.as_ref(), effort, &mut page)?;
            self.start.write_page(number, &mut page);
            main.write_page(number, &mut page);
            page.shrink_to_fit();
            Ok((page, has_compressed_nulls))
        };
        let (pages, has_compressed_nulls): (Vec<Vec<u8>>, Vec<bool>) =
            self.pages.par_iter().enumerate().map(write_page).collect::<Result<_>>()?;
        let head = [&self.start.head[..], &main.head].concat();
        let describe = |(page, statistics): (&Vec<u8>, &StoredStatistics)| Page {
            region: Region::of(page),
            statistics: statistics.clone(),
        };
        let mut encodings = self.start.encodings.union(main.encodings);
        if has_compressed_nulls.contains(&true) {
            encodings.insert(Encoding::Sequences);
        }
        if !predictors.is_empty() && !self.is_row_aligned {
            encodings.insert(Encoding::WithinItems);
        }
        let chunk = Chunk {
            encodings,
            predictors,
            head: Region::of(&head),
            pages: pages.iter().zip(&self.page_statistics).map(describe).collect(),
            bloom_filter: Region::of(&self.bloom_filter),
        };
        Ok(Encoded {
            chunk,
            parts: [head].into_iter().chain(pages).chain([self.bloom_filter.clone()]).collect(),
        })
    }
}

/// Returns the start of the chunk, its main integers if it has any, and the columns that it quotes.
fn prepare_text(
    strings: &Strings,
    coded: Option<Coded>,
    quotes: Option<QuoteForecast>,
    pages: &[Range<usize>],
    effort: &Effort,
) -> Result<(Draft, Option<Integers>, Vec<usize>)> {
    let counts: Vec<usize> = pages.iter().map(Range::len).collect();
    let mut quoted_columns = Vec::new();
    let mut with_quotes = None;
    if let Some(QuoteForecast { quotation, surely_pays }) = quotes {
        let draft = quotation.draft(effort)?;
        quoted_columns = quotation.columns();
        // The sample was judged against zstd, which a dictionary may beat by far.
        if surely_pays && coded.is_none() {
            return Ok((draft, None, quoted_columns));
        }
        with_quotes = Some(TextDraft::from(draft));
    }
    let without_quotes = match coded {
        Some(coded) => {
            let start = coded.draft_entries(effort)?;
            let codes = Integers::new(Lanes::Narrow(coded.codes), Meaning::Codes, &counts);
            // Codes count half, since a prediction may yet shrink them or they may predict others.
            let size = || start.size() + (codes.estimate(effort) / 8.0 / 2.0) as usize;
            let is_smaller = with_quotes.as_ref().is_none_or(|other| size() <= other.size());
            is_smaller.then_some((start, Some(codes)))
        }
        None => text::encode_or_keep(strings, pages, effort, with_quotes.as_ref())?.map(|draft| {
            let integers = draft.main.map(|main| Integers {
                lanes: Lanes::Wide(main.values),
                meaning: Meaning::Amount { scale: main.scale.into() },
                counts,
                unpredicted: main.unpredicted.into(),
            });
            (draft.start, integers)
        }),
    };
    Ok(match without_quotes {
        Some((start, integers)) => (start, integers, Vec::new()),
        None => (with_quotes.expect("only quotes can be smaller").start, None, quoted_columns),
    })
}

fn prepare_lanes(
    column: &Column,
    lanes: Lanes,
    counts: &[usize],
    effort: &Effort,
) -> Result<(Draft, Option<Integers>)> {
    let amount = Meaning::Amount { scale: scale_of(column.data_type()) };
    let (lanes, meaning) = match (column.storage, lanes) {
        (Storage::Float { width: 4 | 8 }, lanes) => {
            let decimals = by_lane!(&lanes, floats => {
                Decimals::of(floats, counts).filter(|decimals| decimals.beat(floats, effort))
            });
            let Some(decimals) = decimals else {
                return Ok((
                    Draft::default(),
                    Some(Integers::new(lanes, Meaning::FloatBits, counts)),
                ));
            };
            let mut draft = Draft::new(Encoding::Decimal);
            draft.head.push(decimals.exponent);
            let mut patches =
                decimals.patch_encoder(effort).encode_patches(&decimals.patches, counts)?;
            // The chunk's list of encodings describes its main values, so those of the patches are
            // left out, unless they decide which releases can read it.
            patches.encodings = patches.encodings.added_after_first_release();
            draft.append(patches);
            let meaning = Meaning::Amount { scale: decimals.exponent.into() };
            return Ok((draft, Some(Integers::new(decimals.integers, meaning, counts))));
        }
        (Storage::Wide { words }, ByLane::Wide(lanes)) => {
            let word = |number: usize| {
                lanes.chunks_exact(words).map(|value| value[number]).collect::<Vec<_>>()
            };
            if !lanes.chunks_exact(words).all(fits_one_word) {
                let mut draft = Draft::new(Encoding::Words);
                for number in 0..words {
                    draft.append(StreamEncoder::new(effort).encode(&word(number), counts)?);
                }
                return Ok((draft, None));
            }
            (Lanes::narrowest(word(0)), amount)
        }
        (Storage::Boolean, lanes) => (lanes, Meaning::Codes),
        (_, lanes) => (lanes, amount),
    };
    Ok((Draft::default(), Some(Integers::new(lanes, meaning, counts))))
}

#[inline]
fn fits_one_word(words: &[i64]) -> bool {
    words[1..].iter().all(|&word| word == words[0] >> 63)
}

fn scale_of(data_type: &DataType) -> i32 {
    use DataType::*;
    match data_type {
        Decimal32(_, scale) | Decimal64(_, scale) | Decimal128(_, scale) | Decimal256(_, scale) => {
            (*scale).into()
        }
        Timestamp(unit, _) | Duration(unit) | Time32(unit) | Time64(unit) => match unit {
            TimeUnit::Second => 0,
            TimeUnit::Millisecond => 3,
            TimeUnit::Microsecond => 6,
            TimeUnit::Nanosecond => 9,
        },
        Date64 => 3,
        _ => 0,
    }
}
