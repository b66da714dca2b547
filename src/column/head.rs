//! A chunk's head, parsed: all that its pages share.

use std::borrow::Cow;
use std::cell::Cell;

use super::integers::decimal::MAX_EXPONENT;
use super::integers::{
    ByLane, Context, Lane, LaneBuffer, LaneSlice, Pages, Patches, Stream, by_lane,
};
use super::predict::{Prediction, Predictors};
use super::text::{Dictionary, Quotes, Template, TextStream};
use super::wanted::Wanted;
use super::{Column, Storage};
use crate::codec::Header;
use crate::format::{Chunk, Cursor, Encoding};
use crate::{Error, Result};

pub(crate) enum Head {
    /// The chunk stores no values.
    Empty,
    Integers(Integers),
    Decimal {
        exponent: u8,
        patches: Patches<i64>,
        integers: Integers,
    },
    Words(Vec<Stream<i64>>),
    Dictionary {
        dictionary: Dictionary,
        codes: Integers,
    },
    /// A template whose main field can be predicted, and can predict.
    Template {
        template: Template,
        main: Integers,
    },
    Quotes(Quotes),
    Text(TextStream),
}

/// The main integers of a chunk: those that can be predicted, and can predict.
pub(crate) type Integers = ByLane<Predictable<i32>, Predictable<i64>>;

pub(crate) struct Predictable<L: Lane> {
    prediction: Option<Prediction<L>>,
    stream: Stream<L>,
}

/// A range of a chunk's values and how many of them lie in it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Bin {
    /// The least value that the range can hold. A decimal's is unscaled; a date's or time's is in
    /// its unit.
    pub least: f64,
    /// The greatest value that the range can hold.
    pub greatest: f64,
    /// The part of the values that lie in it, from 0 to 1.
    pub share: f64,
}

impl Head {
    /// Also returns about how many bytes of memory the head may come to hold.
    pub fn parse(
        bytes: &[u8],
        column: &Column,
        chunk: &Chunk,
        pco_header: Header,
    ) -> Result<(Self, usize)> {
        chunk.encodings.check_known()?;
        let total =
            |count: fn(&crate::format::Page) -> u64| chunk.pages.iter().map(count).sum::<u64>();
        let size = |total: u64| usize::try_from(total).unwrap_or(usize::MAX);
        let text_size = size(total(|page| page.decoded_size()));
        let (slots, memory) =
            (size(total(|page| page.value_count())), Cell::new(size_of::<Self>()));
        let context = Context::new(pco_header, slots, text_size, &memory);
        let predictors = chunk.predictors.len();
        let head = &mut Cursor::new(bytes);
        let encoding =
            if bytes.is_empty() { None } else { Some(Encoding::parse(&mut head.clone())?) };
        let parsed = match (encoding, column.storage) {
            (None, _) => Self::Empty,
            (Some(Encoding::Decimal), Storage::Float { width: 4 | 8 }) => {
                head.byte()?;
                Self::Decimal {
                    exponent: head.count(MAX_EXPONENT.into(), "a decimal's exponent")? as u8,
                    patches: Patches::parse(head, context)?,
                    integers: Integers::parse(head, predictors, context)?,
                }
            }
            (Some(Encoding::Words), Storage::Wide { words }) => {
                head.byte()?;
                Self::Words(
                    (0..words).map(|_| Stream::parse(head, context)).collect::<Result<_>>()?,
                )
            }
            (Some(Encoding::Dictionary), Storage::Text { utf8 }) => {
                head.byte()?;
                Self::Dictionary {
                    dictionary: Dictionary::parse(head, utf8, context)?,
                    codes: Integers::parse(head, predictors, context)?,
                }
            }
            (Some(Encoding::Template), Storage::Text { .. }) => {
                head.byte()?;
                let template = Template::parse(head, context.nested()?)?;
                let main @ ByLane::Wide(_) = Integers::parse(head, predictors, context)? else {
                    return Err(Error::corrupt("a template's fields must be 8 bytes wide"));
                };
                Self::Template { template, main }
            }
            (Some(Encoding::Quotes), Storage::Text { .. }) => {
                head.byte()?;
                Self::Quotes(Quotes::parse(head, predictors, context)?)
            }
            (_, Storage::Text { .. }) => Self::Text(TextStream::parse(head, context)?),
            (Some(encoding), Storage::Nothing) => return Err(encoding.misplaced()),
            _ => Self::Integers(Integers::parse(head, predictors, context)?),
        };
        head.finish()?;
        Ok((parsed, memory.get()))
    }

    /// Pco's bins, if they are of the values themselves.
    pub fn distribution(&self, column: &Column) -> Option<Vec<Bin>> {
        let (integers, divisor) = match self {
            Self::Integers(integers) => (integers, 1.0),
            Self::Decimal { exponent, integers, .. } => (integers, 10f64.powi((*exponent).into())),
            _ => return None,
        };
        let are_bits = matches!((self, column.storage), (Self::Integers(_), Storage::Float { .. }));
        let bins: Vec<(f64, f64, f64)> = by_lane!(integers, integers => match &integers.stream {
            _ if integers.prediction.is_some() => return None,
            Stream::Pco(pco) if !are_bits => {
                pco.value_bins()?.into_iter().map(|(least, greatest, share)| (least as f64, greatest as f64, share)).collect()
            }
            Stream::PcoFloats(pco) if are_bits => {
                pco.value_bins()?.into_iter().map(|(least, greatest, share)| (least as _, greatest as _, share)).collect()
            }
            _ => return None,
        });
        // Unsigned values past the signed range are stored as negative ones.
        let is_unsigned = matches!(column.storage, Storage::Integer { signed: false, .. });
        if is_unsigned && bins.iter().any(|bin| bin.0 < 0.0) {
            return None;
        }
        let bin = |(least, greatest, share)| Bin {
            least: least / divisor,
            greatest: greatest / divisor,
            share,
        };
        Some(bins.into_iter().map(bin).collect())
    }
}

impl Integers {
    fn parse(head: &mut Cursor, predictors: usize, context: Context) -> Result<Self> {
        match (Encoding::parse(head)?, head.byte()?) {
            (Encoding::Integers, 4) => {
                Ok(Self::Narrow(Predictable::parse(head, predictors, context)?))
            }
            (Encoding::Integers, 8) => {
                Ok(Self::Wide(Predictable::parse(head, predictors, context)?))
            }
            (Encoding::Integers, width) => {
                Err(Error::corrupt(format!("integers cannot be {width} bytes wide")))
            }
            (other, _) => Err(other.misplaced()),
        }
    }

    pub fn decode(
        &self,
        pages: &mut Pages,
        counts: &[usize],
        wanted: Wanted,
        predictors: &mut Predictors,
    ) -> Result<LaneBuffer> {
        Ok(match self {
            Self::Narrow(integers) => ByLane::Narrow(
                integers
                    .decode_as(pages, counts, wanted, predictors, &|it| it.into_owned())?
                    .into(),
            ),
            Self::Wide(integers) => ByLane::Wide(
                integers
                    .decode_as(pages, counts, wanted, predictors, &|it| it.into_owned())?
                    .into(),
            ),
        })
    }

    /// Like [`Self::decode`], with the values mapped as [`Stream::decode_as`] does it.
    pub fn decode_as<T: Copy>(
        &self,
        pages: &mut Pages,
        counts: &[usize],
        wanted: Wanted,
        predictors: &mut Predictors,
        map: impl Fn(LaneSlice) -> Vec<T>,
    ) -> Result<Vec<T>> {
        match self {
            Self::Narrow(integers) => {
                integers.decode_as(pages, counts, wanted, predictors, &|values| {
                    map(ByLane::Narrow(&values))
                })
            }
            Self::Wide(integers) => {
                integers.decode_as(pages, counts, wanted, predictors, &|values| {
                    map(ByLane::Wide(&values))
                })
            }
        }
    }

    pub fn known_values(&self) -> Option<LaneSlice<'_>> {
        match self {
            Self::Narrow(Predictable { prediction: None, stream }) => {
                stream.known_values().map(ByLane::Narrow)
            }
            Self::Wide(Predictable { prediction: None, stream }) => {
                stream.known_values().map(ByLane::Wide)
            }
            _ => None,
        }
    }
}

impl<L: Lane> Predictable<L> {
    fn parse(head: &mut Cursor, predictors: usize, context: Context) -> Result<Self> {
        let prediction =
            (predictors > 0).then(|| Prediction::parse(head, predictors, context)).transpose()?;
        Ok(Self { prediction, stream: Stream::parse(head, context)? })
    }

    fn decode_as<T: Copy>(
        &self,
        pages: &mut Pages,
        counts: &[usize],
        wanted: Wanted,
        predictors: &mut Predictors,
        map: &dyn Fn(Cow<[L]>) -> Vec<T>,
    ) -> Result<Vec<T>> {
        match &self.prediction {
            Some(prediction) => {
                Ok(map(prediction.decode(&self.stream, pages, counts, wanted, predictors)?.into()))
            }
            None => self.stream.decode_as(pages, counts, wanted, map),
        }
    }
}
