//! Restores predicted values.

use arrow_buffer::NullBuffer;
use foldhash::fast::RandomState;
use hashbrown::HashMap;

use super::nearby::PageLayout;
use super::product;
use crate::codec::{convert, gather, with_best_features};
use crate::column::integers::{
    ByLane, Context, Lane, LaneBuffer, Pages, Patches, Stream, by_lane, extremes, unpatched_counts,
};
use crate::column::nulls;
use crate::column::text::offsets_of;
use crate::format::{Cursor, Encoding};
use crate::{Error, Result};

/// Tables are applied in simple passes, which vectorise, over blocks that stay in the cache.
const BLOCK: usize = 1024;

/// Where a key's values start, and in the high half how many there are.
type Span = u64;

/// What a chunk's predictors contribute to the pages that are being decoded.
pub(crate) struct Predictors<'a> {
    /// For each predictor, an integer for each slot.
    pub integers: Vec<LaneBuffer>,
    /// The slots of the predicted chunk.
    pub layout: PageLayout<'a>,
}

impl Predictors<'_> {
    /// The key of each slot that `nulls` does not mark.
    fn keys(&self, weights: &[i64], nulls: Option<&NullBuffer>) -> LaneBuffer {
        if let ([only], [1]) = (&self.integers[..], weights) {
            return only.rearranged(nulls, nulls::compact, nulls::compact);
        }
        let terms: Vec<_> =
            self.integers.iter().map(LaneBuffer::as_slice).zip(weights.iter().copied()).collect();
        ByLane::Wide(super::keys(&terms, self.layout.slots.iter().sum(), nulls).into())
    }
}

pub(crate) struct Prediction<L> {
    /// One for each predictor.
    weights: Vec<i64>,
    model: Model<L>,
}

enum Model<L> {
    /// Every value is stored, as a correction to what its own row's key predicts.
    Corrected(Formula<L>),
    /// The patches hold distances, and only the values without one are stored.
    Reference(Patches<i32>),
}

enum Formula<L> {
    Sum { shift: u8 },
    Lookup(KeyMap<L>),
    Rank { spans: KeyMap<Span>, values: Vec<L> },
    Product { factor: f64 },
}

impl<L: Lane> Prediction<L> {
    pub fn parse(head: &mut Cursor, predictors: usize, context: Context) -> Result<Self> {
        use Encoding::{Lookup, Product, Rank, Reference, Sum};
        let encoding = Encoding::parse(head)?;
        if !matches!(encoding, Sum | Lookup | Rank | Product | Reference) {
            return Err(encoding.misplaced());
        }
        let weights = (0..predictors).map(|_| head.signed()).collect::<Result<_>>()?;
        let model = match encoding {
            Reference => Model::Reference(Patches::parse(head, context)?),
            _ => Model::Corrected(Formula::parse(encoding, head, context)?),
        };
        Ok(Self { weights, model })
    }

    /// Decodes `stream`, which holds what the prediction leaves to be stored, and returns the values.
    pub fn decode(
        &self,
        stream: &Stream<L>,
        pages: &mut Pages,
        counts: &[usize],
        predictors: &Predictors,
    ) -> Result<Vec<L>> {
        match &self.model {
            Model::Corrected(formula) => {
                let mut values = stream.decode(pages, counts)?;
                let keys = predictors.keys(&self.weights, predictors.layout.nulls);
                by_lane!(keys, keys => formula.restore(&mut values, &keys))?;
                Ok(values)
            }
            Model::Reference(distances) => {
                let (positions, distances) = distances.decode(pages, counts)?;
                let stored = stream.decode(pages, &unpatched_counts(&positions, counts))?;
                let slots =
                    predictors.layout.follow(&positions, &distances, predictors.layout.slots)?;
                let keys = predictors.keys(&self.weights, None);
                let mut values = Vec::with_capacity(positions.len() + stored.len());
                let mut stored = stored.into_iter();
                for (&at, slot) in positions.iter().zip(slots) {
                    values.extend(stored.by_ref().take(at as usize - values.len()));
                    values.push(L::wrap(keys.as_slice().get(slot as usize)));
                }
                values.extend(stored);
                Ok(values)
            }
        }
    }
}

impl<L: Lane> Formula<L> {
    fn parse(encoding: Encoding, head: &mut Cursor, context: Context) -> Result<Self> {
        if encoding == Encoding::Sum {
            return Ok(Self::Sum { shift: head.count(63, "a sum's shift")? as u8 });
        }
        if encoding == Encoding::Product {
            return Ok(Self::Product { factor: f64::from_bits(head.varint()?) });
        }
        let count = head.count(context.table_limit, "the number of keys")?;
        let keys: Vec<i64> = Stream::parse_table(head, count, context)?;
        if !keys.is_sorted_by(|one, next| one < next) {
            return Err(Error::corrupt("the keys of a prediction table do not rise"));
        }
        Ok(if encoding == Encoding::Lookup {
            Self::Lookup(KeyMap::new(&keys, Stream::parse_table(head, count, context)?))
        } else {
            let starts =
                offsets_of(&Stream::parse_table(head, count, context)?, context.table_limit)?;
            let spans =
                starts.windows(2).map(|ends| ((ends[1] - ends[0]) as Span) << 32 | ends[0] as Span);
            let values = Stream::parse_table(head, starts[count] as usize, context)?;
            Self::Rank { spans: KeyMap::new(&keys, spans), values }
        })
    }

    /// Turns what was stored into the values.
    fn restore<K: Lane>(&self, stored: &mut [L], keys: &[K]) -> Result<()> {
        match self {
            Self::Product { factor } => with_best_features(
                #[inline(always)]
                || {
                    let factor = *factor;
                    for (value, &key) in stored.iter_mut().zip(keys) {
                        *value = value.plus(product(key.into(), factor));
                    }
                },
            ),
            Self::Sum { shift } => with_best_features(
                #[inline(always)]
                || {
                    let shift = *shift;
                    for (value, &key) in stored.iter_mut().zip(keys) {
                        *value = value.plus(L::wrap(key.into() >> shift));
                    }
                },
            ),
            Self::Lookup(usual) => {
                for (stored, keys) in stored.chunks_mut(BLOCK).zip(keys.chunks(BLOCK)) {
                    let usual = usual.get(keys);
                    stored
                        .iter_mut()
                        .zip(usual)
                        .for_each(|(value, usual)| *value = value.plus(usual));
                }
            }
            Self::Rank { spans, values } => {
                for (stored, keys) in stored.chunks_mut(BLOCK).zip(keys.chunks(BLOCK)) {
                    let found = gather(values, &positions(stored, &spans.get(keys)));
                    let outside = || Error::corrupt("a rank lies outside its key's values");
                    stored.copy_from_slice(&found.ok_or_else(outside)?);
                }
            }
        }
        Ok(())
    }
}

/// Where each rank's value lies; past any table if its key has no such rank.
fn positions<L: Lane>(ranks: &[L], spans: &[Span]) -> Vec<u32> {
    let mut positions = vec![0; ranks.len()];
    with_best_features(
        #[inline(always)]
        || {
            for ((position, &rank), &span) in positions.iter_mut().zip(ranks).zip(spans) {
                let rank = rank.into() as u64;
                let found = (span as u32).wrapping_add(rank as u32);
                *position = if rank < span >> 32 { found } else { u32::MAX };
            }
        },
    );
    positions
}

/// A missing key gives the default.
enum KeyMap<V> {
    /// The last of `values` is the default.
    Dense {
        least: i64,
        values: Vec<V>,
    },
    Hashed(HashMap<i64, V, RandomState>),
}

impl<V: Copy + Default> KeyMap<V> {
    fn new(keys: &[i64], values: impl IntoIterator<Item = V>) -> Self {
        let (least, greatest) = extremes(keys);
        let span = least.abs_diff(greatest);
        if span > (64 * keys.len() as u64).clamp(1 << 14, 1 << 20) {
            return Self::Hashed(keys.iter().copied().zip(values).collect());
        }
        let mut dense = vec![V::default(); span as usize + 2];
        keys.iter().zip(values).for_each(|(key, value)| dense[(key - least) as usize] = value);
        Self::Dense { least, values: dense }
    }

    fn get<K: Lane>(&self, keys: &[K]) -> Vec<V> {
        match self {
            Self::Dense { least, values } => {
                let (least, last) = (*least, values.len() as u64 - 1);
                let place = move |key: K| (key.into().wrapping_sub(least) as u64).min(last) as u32;
                gather(values, &convert(keys, place)).expect("no place is past the last")
            }
            Self::Hashed(values) => {
                let value = |&key: &K| values.get(&key.into()).copied().unwrap_or_default();
                keys.iter().map(value).collect()
            }
        }
    }
}
