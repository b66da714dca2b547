//! Restores predicted values.

use std::sync::Arc;

use arrow_buffer::NullBuffer;
use foldhash::fast::RandomState;
use hashbrown::HashMap;

use super::nearby::PageLayout;
use super::{Links, product};
use crate::codec::with_best_features;
use crate::column::integers::{
    ByLane, Context, Lane, LaneBuffer, Pages, Patches, Stream, by_lane, extremes,
};
use crate::column::nulls;
use crate::column::text::offsets_of;
use crate::column::wanted::{Wanted, make_rising, pick};
use crate::format::{Cursor, Encoding};
use crate::{Error, Result};

/// Where a key's values lie in a table of ranks.
#[derive(Clone, Copy, Default)]
struct Span {
    start: u32,
    count: u32,
}

/// What a chunk's predictors contribute to the pages that are being decoded.
pub(crate) struct Predictors<'a> {
    /// Given a predictor's number and some slots, it returns an integer for each, or 0 for a null.
    pub integers: &'a mut dyn FnMut(usize, Wanted) -> Result<LaneBuffer>,
    /// It returns the links between all the slots when the first predictor alone is the key. They are
    /// made once for all the columns that have that key.
    pub links: &'a mut dyn FnMut() -> Result<Arc<Links>>,
    /// All the slots of the predicted chunk.
    pub layout: PageLayout<'a>,
    /// Those of them that are wanted, and which of these are null.
    pub wanted_slots: Wanted<'a>,
    pub wanted_nulls: Option<&'a NullBuffer>,
}

impl Predictors<'_> {
    /// The key of each of `slots` that `nulls` does not mark.
    fn keys(
        &mut self,
        weights: &[i64],
        slots: Wanted,
        nulls: Option<&NullBuffer>,
    ) -> Result<LaneBuffer> {
        let integers = (0..weights.len()).map(|predictor| (self.integers)(predictor, slots));
        let integers = integers.collect::<Result<Vec<_>>>()?;
        if let ([only], [1]) = (&integers[..], weights) {
            return Ok(only.rearranged(nulls, nulls::compact, nulls::compact));
        }
        let terms: Vec<_> =
            integers.iter().map(LaneBuffer::as_slice).zip(weights.iter().copied()).collect();
        Ok(ByLane::Wide(super::keys(&terms, terms[0].0.len(), nulls).into()))
    }
}

pub(crate) struct Prediction<L: Lane> {
    /// One for each predictor.
    weights: Vec<i64>,
    model: Model<L>,
}

enum Model<L: Lane> {
    /// Every value is stored, as a correction to what its own row's key predicts.
    Corrected(Formula<L>),
    /// The patches hold distances, and only the values without one are stored.
    Reference(Patches<i32>),
    /// This stream holds the first value of each key in a page, and the others are differences.
    Latest(Stream<L>),
}

enum Formula<L> {
    Sum { shift: u8 },
    Lookup(KeyMap<L>),
    Rank { spans: KeyMap<Span>, values: Vec<L> },
    Product { factor: f64 },
}

impl<L: Lane> Prediction<L> {
    pub fn parse(head: &mut Cursor, predictors: usize, context: Context) -> Result<Self> {
        use Encoding::{Latest, Lookup, Product, Rank, Reference, Sum};
        let encoding = Encoding::parse(head)?;
        if !matches!(encoding, Sum | Lookup | Rank | Product | Reference | Latest) {
            return Err(encoding.misplaced());
        }
        let weights = (0..predictors).map(|_| head.signed()).collect::<Result<_>>()?;
        let model = match encoding {
            Reference => Model::Reference(Patches::parse(head, context)?),
            Latest => Model::Latest(Stream::parse(head, context)?),
            _ => Model::Corrected(Formula::parse(encoding, head, context)?),
        };
        Ok(Self { weights, model })
    }

    /// Decodes `stream`, which holds what the prediction leaves to be stored, and returns the wanted
    /// values.
    pub fn decode(
        &self,
        stream: &Stream<L>,
        pages: &mut Pages,
        counts: &[usize],
        wanted: Wanted,
        predictors: &mut Predictors,
    ) -> Result<Vec<L>> {
        match &self.model {
            Model::Corrected(formula) => {
                let mut values = stream.decode(pages, counts, wanted)?;
                let (slots, nulls) = (predictors.wanted_slots, predictors.wanted_nulls);
                let keys = predictors.keys(&self.weights, slots, nulls)?;
                by_lane!(keys, keys => formula.restore(&mut values, &keys))?;
                Ok(values)
            }
            Model::Latest(firsts) => {
                let links = match (&self.weights[..], predictors.layout.nulls) {
                    ([1], None) => (predictors.links)()?,
                    (weights, nulls) => {
                        let keys = predictors.keys(weights, None, nulls)?;
                        Arc::new(by_lane!(keys, keys => Links::new(&keys, counts)))
                    }
                };
                let firsts = firsts.decode(pages, &links.first_counts, None)?;
                let differences = stream.decode(pages, &links.follower_counts, None)?;
                Ok(pick(links.join(&firsts, &differences), wanted))
            }
            Model::Reference(distances) => {
                let patched = distances.decode(pages, counts, wanted)?;
                let others = patched.wanted_others.as_deref();
                let mut stored = stream.decode(pages, &patched.other_counts, others)?.into_iter();
                let layout = predictors.layout;
                let mut slots =
                    layout.follow(&patched.positions, wanted, &patched.values, layout.slots)?;
                let rising = wanted.map(|_| make_rising(&mut slots));
                let keys = predictors.keys(&self.weights, rising.as_deref(), None)?;
                let mut values = Vec::with_capacity(slots.len() + stored.len());
                for (&at, slot) in patched.positions.iter().zip(slots) {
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
            Self::Lookup(KeyMap::new(&keys, Stream::parse_table(head, count, context)?, context))
        } else {
            let starts =
                offsets_of(&Stream::parse_table(head, count, context)?, context.table_limit)?;
            let spans = starts
                .windows(2)
                .map(|ends| Span { start: ends[0] as u32, count: (ends[1] - ends[0]) as u32 });
            let values = Stream::parse_table(head, starts[count] as usize, context)?;
            Self::Rank { spans: KeyMap::new(&keys, spans, context), values }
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
                usual.update(stored, keys, |stored, usual| Some(stored.plus(usual)));
            }
            Self::Rank { spans, values } => {
                let values = &values[..];
                let ranked = move |rank: L, span: Span| {
                    let rank = Some(rank.into() as u64).filter(|&rank| rank < span.count.into())?;
                    values.get(span.start as usize + rank as usize).copied()
                };
                let outside = || Error::corrupt("a rank lies outside its key's values");
                spans.update(stored, keys, ranked).ok_or_else(outside)?;
            }
        }
        Ok(())
    }
}

/// A missing key gives the default.
enum KeyMap<V> {
    Dense { least: i64, values: Vec<V> },
    Hashed(HashMap<i64, V, RandomState>),
}

impl<V: Copy + Default> KeyMap<V> {
    fn new(keys: &[i64], values: impl IntoIterator<Item = V>, context: Context) -> Self {
        let (least, greatest) = extremes(keys);
        let span = least.abs_diff(greatest);
        if span > (64 * keys.len() as u64).clamp(1 << 14, 1 << 20) {
            let map: HashMap<_, _, _> = keys.iter().copied().zip(values).collect();
            context.count_memory(map.allocation_size());
            return Self::Hashed(map);
        }
        let mut dense = vec![V::default(); span as usize + 1];
        keys.iter().zip(values).for_each(|(key, value)| dense[(key - least) as usize] = value);
        context.count_memory(size_of_val(&dense[..]));
        Self::Dense { least, values: dense }
    }

    /// Replaces each of `stored` by what `combine` makes of it and of its key's value. It stops
    /// with `None` if `combine` gives that.
    fn update<L: Copy, K: Lane>(
        &self,
        stored: &mut [L],
        keys: &[K],
        combine: impl Fn(L, V) -> Option<L>,
    ) -> Option<()> {
        let pairs = stored.iter_mut().zip(keys);
        match self {
            Self::Dense { least, values } => {
                let (least, values, default) = (*least, &values[..], &V::default());
                for (stored, &key) in pairs {
                    let place = usize::try_from(key.into().wrapping_sub(least) as u64).ok();
                    *stored =
                        combine(*stored, *place.and_then(|at| values.get(at)).unwrap_or(default))?;
                }
            }
            Self::Hashed(values) => {
                for (stored, &key) in pairs {
                    *stored =
                        combine(*stored, values.get(&key.into()).copied().unwrap_or_default())?;
                }
            }
        }
        Some(())
    }
}
